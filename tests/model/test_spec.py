"""Specs, the ways to build one, and the presets."""

import math
import pickle

import pytest
from strategies import BEACON

import fwsim
from fwsim import FlywheelSpec
from fwsim.model.presets import PRESETS, Device

# Power, usable energy and top speed as published; None where the source gives none.
PUBLISHED = {
    "beacon-25-curves": (100, 25, 16000),
    "beacon-25": (100, 25, 16000),
    "beacon-25-plant": (100, 25, 16000),
    "amber-m32": (8, 32, None),
    "stornetic-240": (240, 9.2, 45000),
    "vycon-vdc": (300, 1.67, 36750),
    "dea-162": (1000, 100, None),
}


def fields_without(*names):
    return BEACON.model_dump(exclude=set(names))


def test_capacity_is_the_energy_between_the_two_speeds():
    assert (BEACON.energy_min_kwh, BEACON.energy_max_kwh) == pytest.approx((25 / 3, 100 / 3))


def test_a_spec_is_a_frozen_value():
    with pytest.raises(ValueError, match="frozen"):
        BEACON.power_kw = 1
    assert {BEACON, pickle.loads(pickle.dumps(BEACON)), BEACON.replace(t_loss_s="20h")} == {BEACON}


def test_a_scaled_spec_acts_as_that_many_wheels():
    one = BEACON.replace(aux_kw=1, rpm_base=14000)
    single, plant = fwsim.simulate(one, [100, -30], 600), fwsim.simulate(one.scaled(200), [20000, -6000], 600)
    assert plant.power_kw == pytest.approx(200 * single.power_kw)
    assert plant.rpm == pytest.approx(single.rpm)


@pytest.mark.parametrize(("q_loss_nms", "t_loss_s"), [(0.001, 40000), (0, math.inf)])
def test_from_inertia(q_loss_nms, t_loss_s):
    others = fields_without("capacity_kwh", "t_loss_s") | {
        "rpm_min": 30000 / math.pi,
        "rpm_max": 60000 / math.pi,
    }
    spec = FlywheelSpec.from_inertia(inertia_kgm2=80, q_loss_nms=q_loss_nms, **others)
    assert spec.energy_max_kwh * 3.6e6 == pytest.approx(80 * 2000**2 / 2)
    assert spec.energy_min_kwh * 3.6e6 == pytest.approx(80 * 1000**2 / 2)
    assert spec.t_loss_s == pytest.approx(t_loss_s)


def test_a_datasheets_round_trip_is_what_a_cycle_returns():
    others = fields_without("charge_efficiency", "discharge_efficiency", "t_loss_s")
    spec = FlywheelSpec.from_datasheet(round_trip_efficiency=0.81, standby_loss_kw=0, **others)
    books = fwsim.simulate(spec, [100, -100], slot_s=3600, soc=0).books
    assert books.delivered_kwh / books.drawn_kwh == pytest.approx(0.81)
    assert spec.charge_efficiency == spec.discharge_efficiency


def test_a_standby_loss_in_kw_is_what_the_rotor_loses_at_top_speed():
    spec = FlywheelSpec.from_datasheet(standby_loss_kw=2, **fields_without("t_loss_s"))
    assert fwsim.simulate(spec, [0], soc=1).books.standing_loss_kwh * 3600 == pytest.approx(2, rel=1e-4)


@pytest.mark.parametrize("percent", [0, 5, 50])
def test_a_standby_loss_in_percent_is_what_an_hour_takes(percent):
    spec = FlywheelSpec.from_datasheet(standby_loss_percent_per_hour=percent, **fields_without("t_loss_s"))
    left_kwh = fwsim.simulate(spec, [0], slot_s=3600, soc=1).energy_kwh[0]
    assert left_kwh == pytest.approx(100 / 3 * (1 - percent / 100))


@pytest.mark.parametrize("name", PRESETS)
def test_each_preset_gives_its_published_figures_and_says_what_is_assumed(name):
    spec, (source, sourced, assumed) = fwsim.preset(name), PRESETS[name]
    power_kw, capacity_kwh, rpm_max = PUBLISHED[name]
    assert (spec.power_kw, spec.capacity_kwh, sourced.get("rpm_max")) == (power_kw, capacity_kwh, rpm_max)
    assert source
    assert "t_cont_s" in assumed
    assert not sourced.keys() & assumed.keys()
    assert [event.kind for event in fwsim.simulate(spec, [1e4, -1e4], "6h").events] == ["full", "empty"]


def test_presets_keep_the_figures_that_their_sources_give_indirectly():
    assert fwsim.preset("stornetic-240").energy_max_kwh == pytest.approx(16)
    assert fwsim.self_discharge_factor(fwsim.preset("dea-162"), 86400) == pytest.approx(0.95)


def test_a_datasheet_figure_replaces_the_presets_fields():
    spec = fwsim.preset("beacon-25", round_trip_efficiency=0.64, standby_loss_kw=1, power_kw=50)
    assert (spec.charge_efficiency, spec.t_loss_s, spec.power_kw) == pytest.approx((0.8, 120000, 50))


def test_a_device_takes_both_time_constants_as_text():
    spec = Device.parse({"t_loss_s": "2h", "t_cont_s": "50ms"}).spec()
    assert (spec.t_loss_s, spec.t_cont_s) == (7200, 0.05)


def test_a_rotor_that_runs_down_within_a_slot_comes_to_rest():
    trace = fwsim.simulate(BEACON.replace(t_loss_s=0.09), [100, 0], slot_s=600)
    assert trace.rpm[-1] == pytest.approx(0, abs=1e-3)


def test_a_device_spelled_out_no_longer_depends_on_its_preset():
    device = Device.parse({"preset": "vycon-vdc", "count": 3, "standby_loss_kw": 1})
    assert device.spec().power_kw == 900
    assert Device.parse(device.spelled_out().model_dump() | {"preset": "amber-m32"}).spec() == device.spec()


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"discharge_efficiency": 1.09}, "discharge_efficiency must be less than or equal to 1, not 1.09"),
        ({"charge_efficiency": 0}, "charge_efficiency must be greater than 0, not 0"),
        ({"capacity_kwh": -25}, "capacity_kwh must be greater than 0, not -25"),
        ({"power_kw": math.nan}, "power_kw must be a finite number"),
        ({"power_kw": True}, "power_kw: must be a number, not True"),
        ({"rpm_min": 16000}, r"rpm_min \(16000\) must be below rpm_max \(16000\)"),
        ({"rpm_base": 20000}, r"rpm_base \(20000\) must not be above rpm_max"),
        ({"rpm_base": 9000, "rpm_min": 0}, "rpm_base needs an rpm_min above 0"),
        ({"apparent_kva": 50}, r"apparent_kva \(50\) is below power_kw"),
        ({"t_loss_s": 0}, "t_loss_s must be greater than 0"),
        ({"t_loss_s": math.nan}, "t_loss_s must be greater than 0"),
        ({"t_cont_s": "quick"}, "t_cont_s: 'quick' is not a duration"),
        ({"capacity": 30}, "unknown key 'capacity', did you mean 'capacity_kwh'"),
        ({"aux_kw": -1, "t_cont_s": -1}, "t_cont_s must .*; aux_kw must"),
        ({"round_trip_efficiency": 85}, "round_trip_efficiency must be less than or equal to 1, not 85"),
        ({"round_trip_efficiency": 0.8, "charge_efficiency": 0.9}, "or charge_efficiency, not both"),
        ({"standby_loss_kw": 1, "t_loss_s": 9}, "give standby_loss_kw or t_loss_s, not both"),
        ({"standby_loss_kw": 1, "standby_loss_percent_per_hour": 1}, "not both"),
        ({"standby_loss_percent_per_hour": 100}, "must be below 100"),
    ],
)
def test_a_bad_field_is_named(bad, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.preset("beacon-25", **bad)


def test_other_mistakes_are_named():
    with pytest.raises(fwsim.InputError, match="unknown preset 'beacon25'; did you mean 'beacon-25'"):
        fwsim.preset("beacon25")
    with pytest.raises(fwsim.InputError, match=r"^t_loss_s is missing$"):
        FlywheelSpec(**fields_without("t_loss_s"))
    with pytest.raises(fwsim.InputError, match="give inertia_kgm2 or capacity_kwh, not both"):
        FlywheelSpec.from_inertia(inertia_kgm2=80, q_loss_nms=0, **fields_without("t_loss_s"))
    with pytest.raises(fwsim.InputError, match="inertia_kgm2 must be greater than 0"):
        FlywheelSpec.from_inertia(inertia_kgm2=0, q_loss_nms=0, **fields_without("t_loss_s", "capacity_kwh"))
