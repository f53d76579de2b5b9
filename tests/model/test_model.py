"""`simulate` against numerical integration and against sums that can be done by hand."""

import math
import warnings

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from strategies import BEACON, IDEAL, METHODS

import fwsim
from fwsim.model.records import new_unit
from fwsim.model.trace import follow

SMALL = BEACON.replace(capacity_kwh=0.04, discharge_efficiency=0.8, t_loss_s=60, t_cont_s=0.4)
DEVICES = {
    "far from the limits": BEACON.replace(t_cont_s=0.4),
    "small": SMALL,
    "equal time constants": SMALL.replace(t_loss_s=3, t_cont_s=3),
    "lag longer than loss": SMALL.replace(t_loss_s=2, t_cont_s=5),
    "no lag": SMALL.replace(t_cont_s=0),
    "no loss": SMALL.replace(t_loss_s=math.inf),
    "neither": SMALL.replace(t_loss_s=math.inf, t_cont_s=0),
    "runs down to rest": SMALL.replace(rpm_min=0),
}


@pytest.mark.parametrize("soc", [0.0, 0.6, 1.0])
@pytest.mark.parametrize("spec", DEVICES.values(), ids=DEVICES)
def test_energy_events_and_each_loss_match_integration(spec, soc):
    noise = np.random.default_rng(7).uniform(-100, 100, 10)
    commands = np.concatenate([[90, 150, 100, 100, 0, -70, -150, -100, -20, 40], noise])
    expected, trace = oracle.integrate(spec, commands, 1.0, soc), fwsim.simulate(spec, commands, 1.0, soc)
    assert_allclose(trace.energy_kwh, expected.energy_kwh, rtol=0, atol=1e-9 * spec.capacity_kwh)
    assert_allclose(trace.power_kw, expected.power_kw, rtol=0, atol=1e-9 * spec.power_kw)
    assert trace.events == [(kind, pytest.approx(time_s, abs=1e-6)) for kind, time_s in expected.events]
    for term in ("drawn_kwh", "delivered_kwh", "conversion_loss_kwh", "standing_loss_kwh"):
        assert getattr(trace.books, term) == pytest.approx(getattr(expected, term), abs=1e-10), term

    unit = new_unit(spec, 1.0, soc)
    follow(unit, commands)
    assert unit["full_s"][0] == pytest.approx(expected.full_s, abs=1e-6)
    assert unit["empty_s"][0] == pytest.approx(expected.empty_s, abs=1e-6)


@pytest.mark.parametrize("method", METHODS)
def test_the_ideal_store_adds_up_its_commands(method):
    trace = fwsim.simulate(IDEAL, [36, -72, 360, 0], slot_s=100, method=method)
    assert_allclose(trace.soc * 25, [13.5, 11.5, 11.5 + 100 / 36, 11.5 + 100 / 36], rtol=1e-14)
    assert_array_equal(trace.power_kw, [36, -72, 100, 0])


def test_a_command_held_for_900_s_gives_the_same_in_one_slot_as_in_9000():
    one, many = fwsim.simulate(BEACON, [-100], 900), fwsim.simulate(BEACON, np.full(9000, -100), 0.1)
    assert many.energy_kwh[-1] == pytest.approx(one.energy_kwh[0], abs=1e-9 * 25)
    assert many.events == [("empty", pytest.approx(one.events[0].time_s, abs=1e-6))]


@pytest.mark.parametrize("slot_s", [0.1, 1, 10, 50, 450])
@pytest.mark.parametrize(("command", "kind", "soc"), [(100, "full", 1), (-100, "empty", 0)])
def test_an_arrival_on_a_boundary_belongs_to_the_slot_that_ends_there(command, kind, soc, slot_s):
    trace = fwsim.simulate(IDEAL, np.full(round(450 / slot_s), command), slot_s)  # 12.5 kWh at 100 kW
    assert trace.events == [(kind, pytest.approx(450, abs=1e-6))]
    assert trace.soc[-1] == soc


@pytest.mark.parametrize("method", METHODS)
def test_a_full_wheel_draws_its_standing_loss_and_leaves_from_there(method):
    hold_kw = 100 / 3 * 3600 / 72000 / 0.92
    trace = fwsim.simulate(BEACON, [100, 100, 100, 0], slot_s=10, soc=0.999, method=method)
    assert [event.kind for event in trace.events] == ["full"]
    assert_allclose(trace.power_kw[1:], [hold_kw, hold_kw, hold_kw * 0.1 / 10], rtol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_an_empty_wheel_starts_again_from_zero_power(method):
    trace = fwsim.simulate(BEACON, [-100, -100, 50], slot_s=10, soc=0.001, method=method)
    assert [event.kind for event in trace.events] == ["empty"]
    assert_allclose(trace.power_kw[1:], [0, 50 * (10 - 0.1) / 10], rtol=1e-12)


def test_coasting_through_the_bottom_is_no_event():
    trace = fwsim.simulate(BEACON, np.zeros(48), slot_s=3600)
    hours = np.arange(1, 49)
    assert_allclose(trace.rpm, 16000 * math.sqrt(5 / 8) * np.exp(-hours / 40), rtol=1e-13)
    assert (trace.soc[-1], trace.events) == (0, [])


@pytest.mark.parametrize("slot_s", [1, 900])
@pytest.mark.parametrize("method", ["exact", "slotted"])
@pytest.mark.parametrize("soc", [0.5, 1e-5])
def test_a_command_that_has_decayed_to_a_denormal_acts_as_zero(method, slot_s, soc):
    tiny, zero = (
        fwsim.simulate(BEACON, [rest, -0.1, 10, -rest], slot_s, soc, method) for rest in (5e-324, 0.0)
    )
    assert_allclose(tiny.energy_kwh, zero.energy_kwh, rtol=1e-14)


def test_events_keep_their_times_in_a_long_run():
    commands = np.tile(np.repeat([100, -100], 1000), 70)
    times = [event.time_s for event in fwsim.simulate(IDEAL, commands, soc=0).events]
    assert_allclose(times, 900 + 1000 * np.arange(140), rtol=0, atol=1e-6)


def test_auxiliaries_add_to_the_power_and_never_touch_the_rotor():
    commands = [100, -100, -100, 0]
    plain, fed = (
        fwsim.simulate(BEACON, commands, 900),
        fwsim.simulate(BEACON.replace(aux_kw=2), commands, 900),
    )
    assert_array_equal(fed.energy_kwh, plain.energy_kwh)
    assert_array_equal(fed.power_kw, plain.power_kw + 2)
    assert fed.books.aux_kwh == 2
    assert fed.books.drawn_kwh - fed.books.delivered_kwh == pytest.approx(fed.power_kw.sum() / 4)


@pytest.mark.parametrize("command", [100, -100])
@pytest.mark.parametrize(("rpm", "limit_kw"), [(9000, 75), (12000, 100), (15000, 100)])
def test_below_the_base_speed_the_limit_follows_the_speed_at_the_slots_start(rpm, limit_kw, command):
    soc = (rpm**2 - 8000**2) / (16000**2 - 8000**2)
    trace = fwsim.simulate(IDEAL.replace(rpm_base=12000), [command], slot_s=10, soc=soc)
    assert trace.power_kw[0] == pytest.approx(math.copysign(limit_kw, command), rel=1e-12)


def test_no_commands_give_an_empty_trace():
    trace = fwsim.simulate(BEACON, [])
    assert (len(trace.soc), trace.events, trace.books) == (0, [], (0,) * 6)


@pytest.mark.parametrize(
    ("method", "slot_s", "doubt"),
    [
        ("exact", 0.01, None),
        ("exact", 86400, None),
        ("slotted", 86400, None),
        ("truncated", 1, None),
        ("slotted", 0.1, "longer than t_cont_s"),
        ("approx", 0.1, "longer than t_cont_s"),
        ("truncated", 0.1, "longer than t_cont_s"),
        ("approx", 3600, "shorter than t_loss_s"),
        ("truncated", 3600, "shorter than t_loss_s"),
    ],
)
def test_a_broken_assumption_warns_once_at_the_callers_line(method, slot_s, doubt):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fwsim.simulate(BEACON, np.ones(100), slot_s, method=method)
    expected = [(fwsim.AssumptionWarning, __file__, True)] if doubt else []
    assert [(w.category, w.filename, str(doubt) in str(w.message)) for w in caught] == expected


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"command_kw": [0, 1, math.nan]}, "command_kw is NaN at index 2"),
        ({"command_kw": [0, None]}, "command_kw is NaN at index 1"),
        ({"command_kw": np.ma.array([1, 2], mask=[0, 1])}, "command_kw is NaN at index 1"),
        ({"command_kw": [-math.inf]}, "command_kw is infinite at index 0"),
        ({"command_kw": 50}, "command_kw must have one value a slot"),
        ({"command_kw": [[1, 2]]}, r"shape \(1, 2\)"),
        ({"command_kw": ["fast"]}, "command_kw must be numbers"),
        ({"soc": 50}, "soc must be between 0 and 1, not 50"),
        ({"soc": math.nan}, "soc must be between 0 and 1, not nan"),
        ({"soc": "half"}, "soc must be between 0 and 1, not 'half'"),
        ({"slot_s": 0}, "slot_s must be a positive, finite time, not 0"),
        ({"slot_s": None}, "slot_s"),
        ({"method": "sloted"}, "unknown method 'sloted'; did you mean 'slotted'"),
        ({"spec": "beacon-25"}, r"spec must be a FlywheelSpec such as fwsim.preset\("),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.simulate(**{"spec": BEACON, "command_kw": [1.0], **bad})
