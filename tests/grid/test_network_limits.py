"""The range that a network's limits leave, against pandapower's `runpp` at the corners of that range."""

import sys
from functools import cache
from itertools import product

import numpy as np
import pytest
from network_support import CABLE, feeder, needs_simbench, solved, with_profiles
from support import (
    IDEAL,
    ROOT,
    arrays_of,
    assert_identical,
    interrupted_and_resumed,
    needs_grid,
    run_to_arrays,
    shell,
    signal_table,
    started,
)

import fwsim
from fwsim.planning.loading import load_scenario
from fwsim.planning.plan import make_plan
from fwsim.plant.on_network import RangeAhead, limits_of
from fwsim.report.summary import verdict

pytestmark = [needs_grid, pytest.mark.usefixtures("here")]
LINES, TRAFOS = {"line_percent": 100}, {"trafo_percent": 100}
CIGRE = {"name": "create_cigre_network_mv"}


@cache
def cigre():
    from pandapower.networks import create_cigre_network_mv

    return create_cigre_network_mv()


def plant(bus, power_kw, name=None, **tables):
    wheel = IDEAL | {"bus": bus, "power_kw": power_kw, "aux_kw": 0} | tables.pop("flywheel", {})
    return {"service": {"name": "relief"}, "flywheel": wheel, **tables} | ({"name": name} if name else {})


def scenario(limits, plants, loads=(), **network):
    """`plants` and `loads` are pairs of bus and kW, or else tables."""
    plants = [one if isinstance(one, dict) else plant(*one) for one in plants]
    tables = {"plant": [one | {"name": f"p{k}"} for k, one in enumerate(plants)]} if plants[1:] else plants[0]
    tables["load"] = [{"synthetic": "step", "bus": bus, "peak_kw": kw} for bus, kw in loads]
    return {"duration_s": 20, "network": {"step_s": 10, "limits": limits} | network, **tables}


def ranges(net, limits, plants, loads=()):
    """The lower and the upper ends of the first step."""
    plan = make_plan(load_scenario(scenario(limits, plants, loads), None, True), net=net)
    return RangeAhead(plan, limits_of(plan)).slots(0, 1)[:, 0]


def loading(net, *drawn):
    return solved(net, drawn).res_line.loading_percent.max()


def told(figures, mark):
    return " ".join(text for one, text in verdict(figures) if one is mark)


@pytest.mark.parametrize(("load_kw", "expected_kw"), [(0, 136.29), (600, -463.56)])
def test_a_line_binds_tightly_and_relief_keeps_to_it(load_kw, expected_kw):
    figures, arrays = run_to_arrays(scenario(LINES, [(11, 1000)], [(10, load_kw)]), network=cigre())
    upper_kw = arrays["control/upper_kw"][0]
    assert upper_kw == pytest.approx(expected_kw, abs=1)
    assert 99.97 < loading(cigre(), (10, load_kw), (11, upper_kw)) <= 100
    np.testing.assert_allclose(arrays["power_kw"], min(upper_kw, 0), atol=1e-9)
    assert (arrays["control/lower_kw"] == -1000).all()
    assert figures["relief_kwh"] == pytest.approx(max(-expected_kw, 0) * 20 / 3600, abs=0.01)
    assert "The network stays within its limits" in told(figures, True)


def test_both_ends_bind_where_the_flow_can_turn():
    net = feeder()
    (lower_kw,), (upper_kw,) = ranges(net, LINES, [(4, 800)], [(4, 300)])
    assert lower_kw < -400 < upper_kw < -100
    for end_kw in (lower_kw, upper_kw):
        assert 99.97 < loading(net, (4, 300 + end_kw)) <= 100


def test_voltages_bind_on_a_network_that_needs_runpp_and_has_no_solution_at_the_rating():
    import pandapower as pp

    net = feeder()
    pp.create_load(net, 4, 0.05, const_z_p_percent=100)
    (lower_kw,), (upper_kw,) = ranges(net, {"voltage_pu": [0.95, 1.03]}, [(4, 1500)])
    net.load.const_z_p_percent = 0  # pandapower would make the plant follow the voltage too.
    for end_kw, limit_pu in ((lower_kw, 1.03), (upper_kw, 0.95)):
        net.load.p_mw = 0.05 * limit_pu**2
        assert solved(net, [(4, end_kw)]).res_bus.vm_pu[4] == pytest.approx(limit_pu, abs=3e-5)


def test_a_plant_rescues_a_network_that_has_no_solution_without_it():
    net = feeder()
    _, (upper_kw,) = ranges(net, {"voltage_pu": [0.9, 1.1]}, [(4, 1500)], [(4, 1500)])
    assert solved(net, [(4, 1500 + upper_kw)]).res_bus.vm_pu[4] == pytest.approx(0.9, abs=3e-5)


def test_the_range_holds_with_voltage_control():
    control = {"voltage_control": {"curve": [[0.9, -1], [1.0, 0]]}}
    _, (upper_kw,) = ranges(feeder(), {"voltage_pu": [0.95, 1.1]}, [plant(4, 400, **control)])
    # At 0.95 pu the curve asks for half the rating.
    assert solved(feeder(), [(4, upper_kw - 200j)]).res_bus.vm_pu[4] == pytest.approx(0.95, abs=3e-5)


def test_a_breach_out_of_reach_does_not_make_the_plant_act_and_is_named():
    figures, arrays = run_to_arrays(scenario(TRAFOS, [(14, 1000)]), network=cigre())
    assert not arrays["power_kw"].any()
    assert (arrays["control/upper_kw"] == 1000).all()
    assert "For 20 s there is a breach that the plant cannot affect: Trafo 0-1." in told(figures, None)
    assert (figures["lessened_breach_s"], figures["avoidable_breach_s"]) == (0, 0)


def test_a_breach_that_can_only_be_lessened_gets_the_whole_rating_and_is_named():
    figures, arrays = run_to_arrays(scenario(TRAFOS, [(11, 100)]), network=cigre())
    assert (arrays["power_kw"] == -100).all()
    assert "can only lessen: Trafo 0-1." in told(figures, False)
    assert (figures["unaffected_breach_s"], figures["avoidable_breach_s"]) == (0, 0)


def test_a_reactive_overload_gets_only_what_helps():
    import pandapower as pp

    net = feeder()
    pp.create_load(net, 4, 0.1, 0.2)
    ends_kw = ranges(net, LINES, [(4, 400)])[:, 0]
    least = min(loading(net, (4, kw)) for kw in range(-135, -100, 5))
    assert least > 100
    for end_kw in ends_kw:
        assert loading(net, (4, end_kw)) < least + 0.11


def test_relief_stops_where_it_would_cause_another_breach():
    import pandapower as pp

    net = feeder()
    pp.create_line(net, 4, 7, 0.05, "NAYY 4x50 SE")
    ends_kw = ranges(net, LINES, [(7, 400)], [(4, 400)])[:, 0]
    for end_kw in ends_kw:
        near, far = solved(net, [(4, 400), (7, end_kw)]).res_line.loading_percent
        assert near > 100 >= far > 99.9


def test_plants_share_a_line_by_rating_and_one_elsewhere_stays_free():
    lower_kw, upper_kw = ranges(cigre(), LINES, [(11, 300), (5, 900), (14, 500)], [(10, 600)])
    assert upper_kw[1] == pytest.approx(3 * upper_kw[0])
    assert 99.97 < loading(cigre(), (10, 600), (11, upper_kw[0]), (5, upper_kw[1]), (14, 500)) <= 100
    assert np.isinf([*lower_kw, upper_kw[2]]).all()


@cache
def ring():
    import pandapower as pp

    net = pp.create_empty_network()
    pp.create_buses(net, 5, 0.4)
    pp.create_ext_grid(net, 0)
    for start, cable in enumerate([CABLE, CABLE, "NAYY 4x50 SE", CABLE, CABLE]):
        pp.create_line(net, start, (start + 1) % 5, 0.05, cable)
    return net


@pytest.mark.parametrize(
    ("plants", "loads"),
    [([(2, 400), (3, 300)], []), ([(1, 100), (2, 250), (3, 200), (4, 150)], [(3, 260)])],
    ids=["two", "four"],
)
def test_in_a_mesh_every_corner_is_safe_and_every_end_is_tight(plants, loads):
    buses, ratings_kw = np.transpose(plants)
    found_kw = ranges(ring(), LINES, plants, loads)
    ends_kw, worst = np.clip(found_kw, -ratings_kw, ratings_kw), np.zeros(found_kw.shape)
    for corner in product((0, 1), repeat=len(plants)):
        at = corner, range(len(plants))
        worst[at] = np.maximum(worst[at], loading(ring(), *loads, *zip(buses, ends_kw[at], strict=True)))
    assert np.isfinite(found_kw).sum() >= len(plants)
    assert worst.max() <= 100 + 1e-5
    assert (worst[np.isfinite(found_kw)] > 99.9).all()


def test_each_plant_has_its_own_curve_and_the_case_without_has_no_plant():
    curves = [[0.8, -0.5], [1.0, 0]], [[0.85, -0.3], [0.9, -0.3], [1.05, 0]]
    plants = [plant(11, 400, voltage_control={"curve": curve}) for curve in curves] + [plant(11, 900)]
    _, arrays = run_to_arrays(scenario({"line_percent": 200}, plants), network=cigre())
    voltage_pu = arrays["grid/voltage_pu"][0, 11]
    kvar = sum(400 * np.interp(voltage_pu, *np.transpose(curve)) for curve in curves)
    assert voltage_pu == pytest.approx(solved(cigre(), [(11, 1j * kvar)]).res_bus.vm_pu[11], abs=1e-7)
    np.testing.assert_allclose(arrays["grid/voltage_without_pu"][0], solved(cigre()).res_bus.vm_pu, atol=1e-7)


def test_the_range_follows_profiles_and_a_last_step_that_is_cut_short():
    net, tables = with_profiles(), scenario({"line_percent": 20}, [(4, 100)], step_s=600, profiles=True)
    _, arrays = run_to_arrays(tables | {"duration_s": 2700, "slot_s": 60}, network=net)
    for slot, (p, q, sun) in {9: (1, 0.1, 0), 10: (0.75, 0.15, 0.5), 44: (0.2, 0.6, 0.4)}.items():
        net.load.loc[0, ["p_mw", "q_mvar"]], net.sgen.p_mw = (0.04 * p, 0.02 * q), 0.03 * sun
        assert 19.97 < loading(net, (4, arrays["control/upper_kw"][slot])) <= 20


@needs_simbench
@pytest.mark.long
def test_a_simbench_day_stays_within_its_limits(here):
    limits = {"voltage_pu": [0.99, 1.08], "line_percent": 60}
    tables = scenario(limits, [plant(60, 8000, flywheel={"capacity_kwh": 1e6})], simbench="1-MV-rural--0-sw")
    tables |= {"signal": signal_table(here, "power", [8000, -8000] * 48, 900), "service": {"name": "follow"}}
    _, arrays = run_to_arrays(tables, overrides={"duration_s": "1d", "slot_s": 60, "network.step_s": 900})
    voltage_pu, percent = arrays["grid/voltage_pu"], arrays["grid/line_loading_percent"].max(axis=1)
    nearest = np.max(
        [1e4 * (0.99 - voltage_pu.min(1)), 1e4 * (voltage_pu.max(1) - 1.08), 10 * (percent - 60)], 0
    )
    assert -1 < nearest.min() <= nearest.max() <= 1e-4


def test_what_a_limit_holds_back_is_not_delivered(here):
    tables = scenario(LINES, [(11, 1000)]) | {"service": {"name": "follow"}}
    tables["signal"] = signal_table(here, "power", [500] * 10 + [-500] * 10)
    figures = fwsim.run(tables, network=cigre())
    assert figures["curtailed_kwh"] == pytest.approx((500 - 136.29) * 10 / 3600, abs=0.003)
    assert figures["undelivered_kwh"] == pytest.approx(figures["curtailed_kwh"])
    assert figures["relief_kwh"] == figures["outside_range_kwh"] == 0


def test_relief_steers_back_to_its_start_within_the_range_despite_its_lag(here):
    wheel = {"preset": "beacon-25", "count": 10, "soc": 0.7, "bus": 11}
    load = signal_table(here, "power", [600, 0, 0, 0, 0, 600] + [0] * 30, 60) | {"bus": 10}
    tables = scenario(LINES, [(11, 1)], step_s=2) | {"flywheel": wheel, "load": load, "duration_s": 2160}
    figures, arrays = run_to_arrays(tables, network=cigre())
    assert arrays["soc"].min() < 0.67
    assert arrays["power_kw"].max() > 135
    assert arrays["soc"][-1] == pytest.approx(0.7, abs=1e-4)
    assert figures["line_loading_max_percent"] <= 100
    assert "kept to the range" in told(figures, True)
    assert not told(figures, False)
    _, arrays = run_to_arrays(tables, overrides={"service.target_soc": 0.6}, network=cigre())
    assert arrays["soc"][-1] == pytest.approx(0.6, abs=1e-4)


def test_a_relief_that_runs_empty_fails():
    small = plant(11, 1000, flywheel={"capacity_kwh": 2})
    figures = fwsim.run(scenario(LINES, [small], [(10, 600)]), network=cigre())
    assert figures["relief_kwh"] == pytest.approx(1)
    assert figures["outside_range_kwh"] == pytest.approx(463.56 * 20 / 3600 - 1, abs=0.01)
    assert (figures["outside_range_s"], figures["avoidable_breach_s"]) == (13, 20)
    assert "outside the range" in told(figures, False)
    assert "Line 1-2" in told(figures, False)


def test_a_range_from_outside_narrows_the_networks_but_cannot_widen_it():
    stepped = fwsim.Plant(scenario(LINES, [(11, 1000)], **CIGRE))
    span = stepped.advance(3, schedule_kw=500, upper_kw=[50, 400, 400], lower_kw=[0, 0, 300])
    np.testing.assert_allclose(span.meter_kw, [50, 136.29, 136.29], atol=1)


def test_resumed_within_a_network_step_is_identical():
    tables = load_scenario("congestion", {"duration_s": 400, "network.step_s": 7}).model_dump(
        exclude_unset=True
    )
    tables["plant"][1]["voltage_control"] = {"curve": [[0.9, -0.3], [1.0, 0]]}
    (figures, arrays), (resumed_figures, resumed) = (
        run_to_arrays(tables),
        interrupted_and_resumed(tables, 100),
    )
    assert figures["reliever.relief_kwh"] > 0
    assert figures | {"notes": []} == resumed_figures | {"notes": []}
    assert_identical(arrays, resumed)


@pytest.mark.long
def test_killed_and_resumed_is_identical(here):
    crashes = pytest.importorskip("test_crashes")
    changes = {"duration_s": "12h", "network.step_s": 7}
    program = (
        "import fwsim, fwsim.archive.writing.writer as writer; writer.SEAL_EVERY_S = 0.05; "
        f"fwsim.run('congestion', 'run.h5', overrides={changes})"
    )
    with started(sys.executable, "-c", program) as process:
        crashes.wait_for_segments(process, here / "run.h5", 4)
    assert not (here / "run.h5").exists()
    fwsim.run("congestion", "run.h5", overrides=changes, resume=True)
    fwsim.run("congestion", "whole.h5", overrides=changes)
    crashes.assert_identical(here / "run.h5", "whole.h5")


def test_the_mosaik_engine_has_the_same_ranges():
    tables = scenario(LINES, [(11, 1000)], [(10, 600)])
    (_, ours), (figures, theirs) = (
        run_to_arrays(tables | {"engine": engine}, network=cigre()) for engine in ("simpy", "mosaik")
    )
    assert np.array_equal(ours["power_kw"], theirs["power_kw"])
    assert 99.97 < figures["line_loading_max_percent"] <= 100


@pytest.mark.long
def test_the_script_keeps_a_line_near_its_limit_from_outside():
    pytest.importorskip("mosaik_csv")
    shell(sys.executable, ROOT / "scenarios/mosaik_limits.py", 0.6)
    loading_percent = next(iter(arrays_of("grid.h5").values()))
    assert 99.9 < loading_percent.max() < 100.6 < loading(cigre(), (10, 300)) - 3
    with fwsim.open_archive("plant.h5") as run:
        assert run["control/upper_kw"].min() == pytest.approx(136.29 - 300, abs=5)
        assert run.figures["relief_kwh"] > 10


@pytest.mark.parametrize(
    ("limits", "tables", "message"),
    [
        ({}, {}, "give any of line_percent"),
        ({"line_percent": 0.8}, {}, "in percent, such as 100"),
        ({"voltage_pu": [1.05, 0.95]}, {}, "must rise"),
        (TRAFOS, {}, "no element of the kinds"),
        (
            LINES,
            {"simulator": {"name": "house", "python": "a:B", "model": "C", "feeds": {"P": "load"}, "bus": 4}},
            "the simulator 'house' tells its power only as the run goes",
        ),
        (
            LINES,
            {"remote": {"flywheel": "cmd"}, "service": {}, "signal": {"synthetic": "frequency"}},
            "remote",
        ),
    ],
)
def test_limits_that_cannot_hold_are_refused(limits, tables, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run(scenario(limits, [(4, 100)]) | tables, network=feeder())


def test_limits_on_a_network_with_controllers_are_refused():
    from pandapower.control import ConstControl

    net = feeder()
    ConstControl(net, "ext_grid", "vm_pu", [0])
    with pytest.raises(fwsim.InputError, match="controllers do depends on the plant"):
        fwsim.run(scenario(LINES, [(4, 100)]), network=net)
