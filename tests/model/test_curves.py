"""Losses that depend on load and speed."""

import json

import numba
import numpy as np
import pytest
import simpy
from scipy.integrate import solve_ivp
from support import ROOT

import fwsim
from fwsim.model.records import joined_units, new_unit
from fwsim.model.slot import step
from fwsim.model.trace import follow

REFERENCE = json.loads((ROOT / "tests/reference/loss_curves.json").read_text())
SPEC = fwsim.FlywheelSpec(**REFERENCE["spec"])
BEACON = fwsim.preset("beacon-25")


def assert_balanced(trace):
    books = trace.books
    assert books.drawn_kwh - books.delivered_kwh == pytest.approx(trace.power_kw.sum() * trace.slot_s / 3600)
    assert books.drawn_kwh - books.delivered_kwh == pytest.approx(sum(books[2:]), abs=1e-9)


@pytest.mark.parametrize("parts", [1, 7, 900])
@pytest.mark.parametrize("case", REFERENCE["cases"], ids=lambda case: case["name"])
def test_the_reference_is_met_at_every_slot_length(case, parts):
    trace = fwsim.simulate(SPEC, np.repeat(case["command_kw"], parts), case["slot_s"] / parts, case["soc"])
    limit = 1e-6 * (case["conversion_loss_kwh"] + case["standing_loss_kwh"])
    assert trace.energy_kwh[parts - 1 :: parts] == pytest.approx(case["energy_kwh"], abs=limit)
    for name in ("conversion_loss_kwh", "standing_loss_kwh"):
        assert getattr(trace.books, name) == pytest.approx(case[name], abs=limit)
    assert_balanced(trace)


def random_case(seed):
    """A small wheel that meets both limits often, with commands that also rest and hit the curve's points."""
    random = np.random.default_rng(seed)
    rotor = {
        "capacity_kwh": random.choice([0.02, 0.3, 5]),
        "t_cont_s": random.choice([0, 0.01, 0.4, 5]),
        "rpm_min": random.choice([0, 8000, 9000]),
    }
    commands = np.where(
        random.random(60) < 0.5, random.uniform(-120, 120, 60), random.choice([0, 1, -1, 5, -10, 100], 60)
    )
    return rotor, commands, random.choice([0.05, 1, 30, 900]), random.choice([0, 0.4, 1])


@pytest.mark.parametrize(
    "given", [["efficiency_curve"], ["standing_loss_curve"], ["efficiency_curve", "standing_loss_curve"]]
)
def test_curves_of_one_point_are_the_papers_model(given):
    for seed in range(150):
        rotor, commands, slot_s, soc = random_case(seed)
        loss_kw = [0, 0.7, 30][seed % 3]
        paper = fwsim.preset("beacon-25", **rotor, standby_loss_kw=loss_kw)
        curves = {"efficiency_curve": [[1, 0.92]], "standing_loss_curve": [[16000, loss_kw]]}
        curved = paper.replace(**{name: curves[name] for name in given})
        expected, trace = (fwsim.simulate(spec, commands, slot_s, soc) for spec in (paper, curved))
        assert trace.energy_kwh == pytest.approx(expected.energy_kwh, abs=1e-9 * paper.capacity_kwh), seed
        assert trace.power_kw == pytest.approx(expected.power_kw, abs=1e-7), seed
        assert trace.books == pytest.approx(expected.books, abs=1e-9), seed
        assert [event.kind for event in trace.events] == [event.kind for event in expected.events], seed
        assert [t for _, t in trace.events] == pytest.approx([t for _, t in expected.events], abs=1e-6), seed


def test_the_result_does_not_depend_on_the_slot_length():
    for seed in range(300):
        rotor, commands, slot_s, soc = random_case(seed)
        spec, times_empty = SPEC.replace(**rotor), []
        whole, cut = (fwsim.simulate(spec, commands.repeat(n), slot_s / n, soc) for n in (1, 50))
        assert cut.energy_kwh[49::50] == pytest.approx(whole.energy_kwh, abs=1e-9 * spec.capacity_kwh), seed
        assert cut.books == pytest.approx(whole.books, abs=1e-9), seed
        assert_balanced(whole)
        for n in (1, 50):
            follow(unit := new_unit(spec, slot_s / n, soc), commands.repeat(n))
            times_empty.append(unit["full_s"][0])
        assert times_empty[0] == pytest.approx(times_empty[1], abs=1e-6), seed


def test_curves_go_on_along_their_last_piece():
    spec = SPEC.replace(efficiency_curve=[[0.1, 0.8], [0.5, 0.9]], standing_loss_curve=[[4000, 1], [8000, 2]])

    def change(time_s, energy_kwh):
        power_kw = 80 * -np.expm1(-time_s / 0.1)
        converter_kw = np.interp(power_kw, [0, 10, 90], [0, 2, 8])
        return (power_kw - converter_kw - (2 + (energy_kwh * 0.03 - 0.25) / 0.1875)) / 3600

    solved = solve_ivp(change, (0, 60), [25 / 3 + 12.5], rtol=1e-11, atol=1e-12)
    assert fwsim.simulate(spec, [80], 60).energy_kwh[0] == pytest.approx(solved.y[0, -1], abs=1e-7)


def test_a_unit_without_curves_keeps_its_bits_beside_one_with_them():
    rotor, commands, *_ = random_case(0)
    spec = BEACON.replace(**rotor)
    (units,) = joined_units([new_unit(spec, 1), new_unit(SPEC, 1)])
    assert np.array_equal(follow(units[:1], commands)[1], fwsim.simulate(spec, commands).energy_kwh)


def test_a_kernel_that_has_met_a_unit_without_curves_still_sees_those_of_the_next():
    inner = numba.njit(lambda unit: step(unit, 5.0))
    outer = numba.njit(lambda units: inner(units[0]))
    for spec in (BEACON, SPEC):
        outer(unit := new_unit(spec, 1))
        assert unit["energy_kwh"][0] == fwsim.simulate(spec, [5]).energy_kwh[0]


def test_the_simpy_flywheel_has_the_curves_within_a_slot_too():
    wheel = fwsim.Flywheel(simpy.Environment(), SPEC, slot_s=900, soc=0.43)
    wheel.command_kw = 100
    wheel.env.run(300)
    trace = fwsim.simulate(SPEC, [100, 100, 100], 300, 0.43)
    assert wheel.energy_kwh == pytest.approx(trace.energy_kwh[0], abs=1e-9)
    assert wheel.env.run(wheel.full).time_s == pytest.approx(trace.events[0].time_s)


def test_a_curve_and_its_constants_take_each_others_place():
    curve = REFERENCE["spec"]["standing_loss_curve"]
    for spec in (
        fwsim.preset("beacon-25", standing_loss_curve=curve),
        BEACON.replace(standing_loss_curve=np.array(curve)),
    ):
        assert (spec.t_loss_s, spec.charge_efficiency) == (None, 0.92)
        assert spec.replace(t_loss_s="20h") == BEACON
    constant = fwsim.preset("beacon-25-curves", round_trip_efficiency=0.81, standby_loss_kw=0)
    assert (constant.has_curves, constant.charge_efficiency) == (False, 0.9)


def test_a_plant_of_many_is_many_times_one():
    one, ten = (fwsim.simulate(SPEC.scaled(n), [3 * n, -40 * n, 0], 900) for n in (1, 10))
    assert ten.energy_kwh == pytest.approx(10 * one.energy_kwh)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"efficiency_curve": [[0.5, 0.9], [0.1, 0.8]]},
            "0.1 comes after 0.5; write each share once, the lowest",
        ),
        ({"efficiency_curve": [[0, 0.5], [1, 0.9]]}, "only points above 0.*aux_kw"),
        ({"efficiency_curve": [[1, 92]]}, "for 92% write 0.92"),
        ({"efficiency_curve": [[1, 0]]}, "above 0 and at most 1, not 0$"),
        ({"efficiency_curve": [[1, 0.6], [50, 0.9]]}, "a share of power_kw, up to 1; for 50% write 0.5"),
        ({"efficiency_curve": [[0.5, 0.9], [0.6, 0.5]]}, "more power at the grid would be less at the store"),
        ({"efficiency_curve": [[0.5, 0.9], [0.6, 0.99]]}, "add a point at the share 1"),
        ({"efficiency_curve": [1, 0.9]}, r"a list of points \[share of power_kw, efficiency\]"),
        ({"efficiency_curve": []}, "a list of points"),
        ({"efficiency_curve": [[1, np.nan]]}, "finite"),
        ({"efficiency_curve": [[k / 40, 0.9] for k in range(1, 41)]}, "40 points; keep 32 at most"),
        (
            {"efficiency_curve": [[1, 0.9]], "charge_efficiency": 0.9},
            "efficiency_curve or charge_efficiency, not",
        ),
        ({"standing_loss_curve": [[9000, 1], [9000, 2]]}, "write each speed once"),
        ({"standing_loss_curve": [[9000, 2], [16000, 1]]}, "falls to 1 kW at 16000 rpm"),
        ({"standing_loss_curve": [[16000, 1151]]}, r"only 92 kW; write its points as \[rpm, kW\], not in W"),
        (
            {"standing_loss_curve": [[16000, 1]], "standby_loss_kw": 1},
            "standby_loss_kw or standing_loss_curve",
        ),
    ],
)
def test_a_bad_curve_is_told_what_to_write(changes, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.preset("beacon-25", **changes)


@pytest.mark.parametrize("method", ["slotted", "approx", "truncated"])
def test_the_papers_methods_refuse_curves(method):
    with pytest.raises(fwsim.InputError, match='knows no efficiency_curve; write method = "exact"'):
        fwsim.simulate(SPEC, [1], method=method)


def test_the_papers_formulas_refuse_curves():
    for formula, arguments in (
        (fwsim.slot_energy_kwh, (1, 0)),
        (fwsim.error_bound_kwh, ([1],)),
        (fwsim.self_discharge_factor, ()),
    ):
        with pytest.raises(fwsim.InputError, match="_curve"):
            formula(SPEC, *arguments)


@pytest.mark.parametrize("spec", [BEACON, SPEC], ids=["constants", "curves"])
def test_runs_that_are_chained_by_their_state_are_one_run(spec):
    commands = np.repeat([-100.0, 0, 60, -30], [600, 21600, 900, 3])
    whole = fwsim.simulate(spec, commands)
    for cut in (0, 1, 22200, 23101, len(commands)):
        first = fwsim.simulate(spec, commands[:cut])
        second = fwsim.simulate(spec, commands[cut:], state=json.loads(json.dumps(first.state)))
        assert np.array_equal(np.r_[first.energy_kwh, second.energy_kwh], whole.energy_kwh)
        assert np.add(first.books, second.books) == pytest.approx(whole.books)
        assert second.state == whole.state
    assert fwsim.Flywheel(simpy.Environment(), spec, state=whole.state).save_state() == whole.state
    with pytest.raises(fwsim.InputError, match="does not fit"):
        fwsim.simulate(spec.scaled(0.1), [0], state=whole.state)
