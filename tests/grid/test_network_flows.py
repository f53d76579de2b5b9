"""The power flows against plain pandapower, and against what pandapower gets wrong."""

import dataclasses
import json
import math
from pathlib import Path

import numpy as np
import pytest
from network_support import CABLE, Study, assert_as_pandapower, feeder, needs_simbench, solved, with_profiles

import fwsim
from fwsim.grid.cases import Demand
from fwsim.grid.flows import Diverged
from fwsim.grid.settings import NetworkSettings, VoltageControl

pp = pytest.importorskip("pandapower")

WHEEL = (4, 100, 0)
SIMBENCH = json.loads((Path(__file__).parents[1] / "reference" / "simbench.json").read_text())


def branch_loss_kw(net):
    tables = (net.res_line, net.res_trafo, net.res_trafo3w, net.res_impedance)
    return 1000 * sum(table.pl_mw.sum() for table in tables)


@pytest.fixture(params=["fast", "mosaik"])
def solver(request):
    from mosaik_adapter.engine.power_flow import through_mosaik

    return through_mosaik if request.param == "mosaik" else None


@pytest.mark.parametrize(
    ("name", "bus", "power_kw"),
    [
        ("create_cigre_network_mv", 11, 900),
        ("create_cigre_network_lv", 16, 40),
        pytest.param("mv_oberrhein", 190, 1500, marks=pytest.mark.long),
        ("case33bw", 17, 300),
        ("case14", 13, 2e4),
        ("case118", 43, 5e4),
    ],
)
def test_published_networks_agree_with_runpp(name, bus, power_kw):
    study = Study(None, [(bus, 2 * power_kw, 0)], name=name)
    rows = study.add([power_kw, -power_kw], reactive_kvar=[0, power_kw / 2])
    assert study.flows.notes == []
    expected = solved(study.grid.net, [(bus, -power_kw + 0.5j * power_kw)])
    assert_as_pandapower(rows, 1, expected)
    assert rows["loss_kw"][1] == pytest.approx(branch_loss_kw(expected), abs=1e-3 * expected.sn_mva)
    assert_as_pandapower(rows, 1, solved(study.grid.net), "_without")


@pytest.fixture(scope="module")
def awkward():
    """All that changes how pandapower numbers its buses and branches."""
    net = pp.create_empty_network(sn_mva=2)
    buses = {30: 110, 2: 20, 9: 10, 5: 20, 6: 20, 7: 20, 8: 20, 11: 20, 12: 0.4, 13: 20, 14: 20, 15: 20}
    pp.create_buses(net, len(buses), list(buses.values()), index=list(buses))
    net.bus.loc[11, "in_service"] = False
    pp.create_ext_grid(net, 30, 1.02)
    pp.create_transformer3w(net, 30, 2, 9, "63/25/38 MVA 110/20/10 kV", in_service=False)
    pp.create_transformer3w(net, 30, 2, 9, "63/25/38 MVA 110/20/10 kV", tap_pos=2)
    pp.create_transformer(net, 6, 12, "0.4 MVA 20/0.4 kV", parallel=2, df=0.9, tap_pos=-1)
    pp.create_transformer(net, 5, 12, "0.4 MVA 20/0.4 kV", in_service=False)
    cable = "NA2XS2Y 1x95 RM/25 12/20 kV"
    for index, ends in {
        8: (2, 5),
        3: (5, 6),
        4: (2, 6),
        5: (6, 8),
        6: (6, 11),
        7: (2, 7),
        9: (8, 15),
    }.items():
        pp.create_line(net, *ends, 2.0, cable, index=index, parallel=1 + (index == 8), df=0.8)
    net.line.loc[7, "in_service"] = False
    pp.create_switch(net, 6, 4, "l", closed=False)
    pp.create_switch(net, 6, 5, "l", closed=False)
    pp.create_switch(net, 6, 7, "b")
    pp.create_switch(net, 7, 13, "b", z_ohm=0.5)
    pp.create_impedance(net, 5, 14, 0.01, 0.02, 1)
    pp.create_loads(net, [9, 7, 8, 12, 13, 30, 5], [4, 1, 1, 0.3, 0.5, 2, 9], 0.1, scaling=0.7)
    net.load.loc[6, "in_service"] = False
    pp.create_sgen(net, 5, 1.0, 0.2, scaling=0.5)
    pp.create_gen(net, 14, 0.8, 1.0, scaling=0.5)
    pp.create_gen(net, 30, 1.5, 1.02)
    pp.create_storage(net, 6, 0.2, 1)
    pp.create_shunt(net, 5, 0.3, 0.05)
    pp.create_ward(net, 6, 0.1, 0.1, 0.1, 0.1)
    pp.create_motor(net, 9, 0.5, 0.9)
    return net


@pytest.mark.parametrize("options", [{}, {"trafo_loading": "power", "trafo3w_losses": "star"}])
def test_switches_islands_and_three_windings_agree_with_runpp(awkward, solver, options):
    awkward.user_pf_options = options
    study = Study(awkward, [(7, 900, 0), (30, 900, 0)], [Demand(12, 0.8), Demand(6, -0.6)], solver=solver)
    rows = study.add([[0, 0], [800, -500]], [[0, 0], [100, -300]])
    assert study.flows.notes == []
    demands = [(12, 100 + 75j), (6, -300 - 400j)]
    expected = solved(awkward, [(7, 800), (30, -500), *demands])
    assert_as_pandapower(rows, 1, expected)
    assert_as_pandapower(rows, 1, solved(awkward, demands), "_without")
    assert np.isnan(rows["voltage_pu"][1]).sum() == 3
    # All that the buses take in and do not give out is lost between them.
    assert rows["loss_kw"][1] == pytest.approx(-1000 * expected.res_bus.p_mw.sum(), abs=1e-3)


def with_extended_ward(net):
    pp.create_xward(net, 4, 0.01, 0.01, 0.01, 0.0, 0.1, 0.5, 1.0)


def with_dc_line(net):
    pp.create_dcline(net, 0, 4, 0.02, 2, 0.001, 1.0, 0.99)


def with_statcom(net):
    pp.create_ssc(net, 4, r_ohm=0.01, x_ohm=0.05, set_vm_pu=0.99)


def with_reactive_limits(net):
    pp.create_gen(net, 4, 0.01, 1.0, min_q_mvar=-0.005, max_q_mvar=0.005)
    pp.set_user_pf_options(net, enforce_q_lims=True)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (with_extended_ward, "extended wards"),
        (with_dc_line, "DC parts"),
        (with_statcom, "FACTS devices"),
        (with_reactive_limits, "enforce_q_lims"),
    ],
)
def test_what_the_fast_solver_lacks_goes_through_runpp_with_a_note(change, reason):
    change(net := feeder())
    study = Study(net, [WHEEL], baseline=False)
    assert_as_pandapower(study.add([60]), 0, solved(net, [(4, 60)]))
    assert [reason in note and "runpp" in note for note in study.flows.notes] == [True]


def test_the_first_power_flow_is_checked_against_runpp():
    study = Study(feeder(), [WHEEL])
    matrices = study.grid.matrices
    vars(study.grid)["matrices"] = dataclasses.replace(matrices, admittance=matrices.admittance * 1.001)
    with pytest.raises(fwsim.RunError, match=r"differs from pandapower's.* in voltage_pu; --engine mosaik"):
        study.add([60])


@pytest.mark.parametrize("beside", ["same bus", "switched bus"])
def test_the_scenario_stays_at_constant_power_beside_a_voltage_dependent_load(solver, beside):
    net = feeder(0.4)
    pp.create_switch(net, 4, 7, "b")
    plain = solved(net)
    pp.create_shunt(plain, 4, 0, 0.001)  # The same load, in a form that touches nothing else.
    pp.create_load(net, 4 if beside == "same bus" else 7, 0.001, const_z_p_percent=100)
    rows = Study(net, [WHEEL], [Demand(4, 1)], solver=solver).add([70], [30])
    assert_as_pandapower(rows, 0, solved(plain, [(4, 100)]))
    assert_as_pandapower(rows, 0, solved(plain, [(4, 30)]), "_without")


def test_a_networks_own_elements_share_a_voltage_dependence_as_in_pandapower():
    net = feeder()
    pp.create_loads(net, [4, 4, 0], [0.05, 0.02, 0.03], const_i_p_percent=[100, 0, 50])
    pp.create_sgen(net, 4, 0.01)
    net.ext_grid.vm_pu = 1.05
    study = Study(net, [WHEEL], baseline=False)
    assert_as_pandapower(study.add([0]), 0, solved(net))
    assert "at bus 4, pandapower spreads" in study.grid.notes[0]


def test_a_bus_behind_a_dc_line_is_refused_and_would_fail_the_balance(solver):
    net = feeder()
    pp.create_dcline(net, 4, 7, 0.02, 0, 0, 1.0, 1.0)
    study = Study(net, [(7, 100, 0)], solver=solver)
    with pytest.raises(fwsim.InputError, match="needs an AC path"):
        study.grid.bus_index(7, "flywheel.bus")
    with pytest.raises(fwsim.RunError, match="from 60 s to 120 s: its import differs by -50 kW"):
        study.add([0, 50])
    assert len(study.rows["import_kw"]) == 1


def test_the_fast_solver_checks_the_balance_too():
    with pytest.raises(fwsim.RunError, match="its import differs by -50 kW"):
        Study(feeder(), [(7, 100, 0)]).add([50])


def test_figures_are_those_of_the_rows():
    study = Study(feeder(), [(4, 300, 0)], [Demand(4, 1)], step_s=900, voltage_band_pu=[0.97, 1.03])
    rows, figures = study.add([0, 130, 200, -250], [10] * 4), study.flows.figures()
    assert figures["voltage_violation_s"] == 3 * 900
    assert figures["overload_s"] == 2 * 900  # The cable carries 187 kVA.
    assert figures["peak_export_kw"] == -rows["import_kw"][3] > 220
    assert figures["line_loading_max_percent"] == rows["line_loading_percent"].max()
    assert figures["network_loss_kwh"] == pytest.approx((rows["import_kw"].sum() - 120) / 4)
    assert figures["trafo_loading_max_percent"] is None
    assert figures["peak_export_without_kw"] == figures["overload_without_s"] == 0


def test_a_network_that_only_exports_has_no_import():
    study = Study(feeder(), [WHEEL], [Demand(4, 1)])
    study.add([10], [-50])
    assert study.flows.figures()["peak_import_kw"] == study.flows.figures()["peak_import_without_kw"] == 0


def test_results_depend_neither_on_the_cuts_nor_on_a_resume(awkward):
    random = np.random.default_rng(0)
    power_kw, load_kw = random.uniform(-900, 900, (600, 2)), random.uniform(0, 200, (600, 1))
    power_kw[300:303] = 1e7  # A divergence must leave no trace either.

    def new(grid=None):
        wheels, curve = [(7, 1000, 5), (12, 950, 0)], [[0.97, -0.3], [1.0, 0.3]]
        keys = {"slot_s": 1, "step_s": 3, "on_divergence": "skip", "grid": grid}
        return Study(awkward, wheels, [Demand(6, 0.9)], curve, **keys)

    whole, first = new(), new()
    expected, second = whole.add(power_kw, load_kw), new(whole.grid)
    for begin, end in ((0, 1), (1, 4), (4, 6), (6, 401)):
        first.add(power_kw[begin:end], load_kw[begin:end])
    second.flows.restore(first.flows.state, 401)
    second.add(power_kw[401:], load_kw[401:])
    for name, values in expected.items():
        np.testing.assert_array_equal(np.concatenate([first.rows[name], second.rows[name]]), values, name)
    assert second.flows.figures() == whole.flows.figures()
    assert whole.flows.figures()["diverged_steps"] == 1


def test_a_run_that_the_first_release_began_gives_no_figure_of_a_part():
    study = Study(feeder(), [WHEEL], file="net.json", baseline=False)
    study.flows.restore({"grid": np.array([0.5, 1.2, 999.0])}, 7)
    study.add([10])
    figures = study.flows.figures()
    assert (figures["voltage_min_pu"], figures["peak_import_kw"]) == (0.5, 999)
    assert figures["network_loss_kwh"] is figures["overload_s"] is figures["peak_export_kw"] is None


def test_a_skipped_step_is_nan_and_the_next_starts_afresh(solver):
    study = Study(feeder(), [(4, 1e6, 0)], on_divergence="skip", solver=solver)
    rows = study.add([40, 1e5, 40])
    for name, values in rows.items():
        assert np.isnan(values[1]).all() != ("without" in name)
        np.testing.assert_array_equal(values[0], values[2])
    figures = study.flows.figures()
    assert (figures["diverged_steps"], figures["diverged_steps_without"]) == (1, 0)
    assert figures["network_loss_kwh"] == pytest.approx(2 * rows["loss_kw"][0] / 60)


def test_a_divergence_without_the_plant_is_named():
    study = Study(feeder(), [(4, 1e6, 0)], [Demand(4, 1)])
    with pytest.raises(Diverged, match="without the plant failed in the step from 60 s to 120 s"):
        study.add([0, -1e5], [0, 1e5])


@pytest.mark.parametrize("width_pu", [0.1, 0.002, 1e-5])
def test_voltage_control_is_consistent_however_steep_the_curve(width_pu):
    """Taking turns between the curve and the power flow would swing between the limits on the steep ones."""
    net = feeder(0.5)
    pp.create_line(net, 4, 7, 0.05, CABLE)
    curve = [[1 - width_pu, -1], [1 + width_pu, 1]]
    ratings = np.array([150, 60, 40])
    power_kw = np.random.default_rng(1).uniform(-0.5, 0.5, (200, 3)) * ratings
    study = Study(net, [(4, 150, 0), (7, 60, 0), (7, 40, 0)], curve=curve)
    rows = study.add(power_kw)
    room_kvar = np.sqrt(ratings**2 - power_kw**2)
    share = (rows["voltage_pu"][:, [1, 2, 2]] - 1) / width_pu
    asked_kvar = np.clip(share * ratings, -room_kvar, room_kvar)
    np.testing.assert_allclose(rows["reactive_kvar"], asked_kvar.sum(axis=1), atol=250 * 1e-9 / width_pu)
    for row in (0, 199) if width_pu > 1e-3 else ():
        drawn = zip((4, 7, 7), power_kw[row] + 1j * asked_kvar[row], strict=True)
        assert_as_pandapower(rows, row, solved(net, drawn))


def test_voltage_control_is_the_same_through_mosaik():
    from mosaik_adapter.engine.power_flow import through_mosaik

    curve = [[0.96, -0.9], [0.99, 0], [1.01, 0], [1.04, 0.9]]
    one, other = (
        Study(feeder(), [WHEEL], curve=curve, solver=s).add([70, 0]) for s in (None, through_mosaik)
    )
    assert one["reactive_kvar"][0] < -10
    assert one["reactive_kvar"][1] == 0
    np.testing.assert_allclose(one["voltage_pu"], other["voltage_pu"], rtol=0, atol=1e-7)


def test_reactive_power_gets_only_the_room_that_each_slot_leaves():
    study = Study(feeder(), [(4, 100, 5)], slot_s=30)
    rows = study.add([105, -95, 65, -55, 5, 5], reactive_kvar=[90, 90, 90, 90, -20, -40])
    assert rows["reactive_kvar"] == pytest.approx([0, 80, -30])


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ([[0.95, 0.4], [1.05, -0.4]], "positive absorbs"),
        ([[1.05, -0.4], [0.95, 0.4]], "must rise"),
        ([[380, -0.4], [420, 0.4]], "per unit"),
        ([[0.95, -40], [1.05, 40]], "between -1 and 1"),
        ([[1.0, 0.0]], "at least 2"),
        ([[0.95, math.nan], [1.05, 0.4]], "finite"),
    ],
)
def test_bad_curve(curve, message):
    with pytest.raises(fwsim.InputError, match=message):
        VoltageControl.parse({"curve": curve})


def test_a_curve_is_level_beyond_its_ends():
    control = VoltageControl(curve=[[0.95, -0.4], [1.05, 0.2]])
    assert [control.share_at(pu) for pu in (0.5, 1.0, 1.5)] == pytest.approx([-0.4, -0.1, 0.2])


@pytest.mark.parametrize(
    "keys", [{"name": "case14", "simbench": "x"}, {"voltage_band_pu": [1.1, 0.9]}, {"on_divergence": "go"}]
)
def test_bad_settings(keys):
    with pytest.raises(fwsim.InputError):
        NetworkSettings.parse(keys)


def test_controllers_act_on_each_case_as_in_pandapowers_time_series(solver):
    import pandas as pd
    from pandapower.control import ConstControl, DiscreteTapControl
    from pandapower.timeseries import DFData, OutputWriter, run_timeseries

    net = feeder()
    net.ext_grid.bus = pp.create_bus(net, 20)
    pp.create_transformer(net, 8, 0, "0.25 MVA 20/0.4 kV")
    DiscreteTapControl(net, 0, 0.985, 1.015)
    loads = DFData(pd.DataFrame({"p": [0.01, 0.06, 0.03]}))
    ConstControl(net, "load", "p_mw", [pp.create_load(net, 4, 0, 0.02)], ["p"], loads)
    study = Study(net, [(4, 200, 0)], solver=solver)
    rows = study.add([0, 170, 0])
    assert net.trafo.tap_pos[0] == 0
    assert study.grid.unresumable == "the network's controllers"
    for case, plant_mw in (("", [0, 0.17, 0]), ("_without", [0, 0, 0])):
        own = solved(net)
        ConstControl(
            own, "storage", "p_mw", [pp.create_storage(own, 4, 0, 1)], [0], DFData(pd.DataFrame(plant_mw))
        )
        log = OutputWriter(own, log_variables=[("res_bus", "vm_pu"), ("trafo", "tap_pos")])
        run_timeseries(own, range(3), verbose=False, numba=False)
        np.testing.assert_allclose(rows[f"voltage{case}_pu"], log.output["res_bus.vm_pu"], rtol=0, atol=1e-7)
        assert log.output["trafo.tap_pos"][0].any() == (case == "")
    with pytest.raises(fwsim.RunError, match="a controller of the network failed at its time step 3"):
        study.add([0])


def test_a_step_gets_the_mean_of_the_profiles(solver):
    net = with_profiles()
    study = Study(net, [WHEEL], profiles=True, step_s=600, baseline=False, solver=solver)
    rows = study.add([0] * 4)
    assert (study.grid.duration_s, study.grid.start.isoformat()) == (2700, "2016-01-01T00:00:00")
    for row, (p, q, sun) in {0: (1, 0.1, 0), 1: (0.75, 0.15, 0.5), 3: (0.2, 0.6, 0.4)}.items():
        net.load.loc[0, ["p_mw", "q_mvar"]], net.sgen.p_mw = (0.04 * p, 0.02 * q), 0.03 * sun
        assert_as_pandapower(rows, row, solved(net))
    with pytest.raises(fwsim.InputError, match="profiles end after 2700 s"):
        study.add([0, 0])


def test_profiles_that_are_not_asked_for_get_a_note():
    assert "profiles = true" in Study(with_profiles(), [WHEEL]).grid.notes[0]
    assert Study(with_profiles(), [WHEEL], profiles=False).grid.notes == []


def test_bad_profiles():
    unknown, hole = with_profiles(), with_profiles()
    unknown.sgen.profile = "moon"
    hole.profiles["renewables"].loc[1, "sun"] = np.nan
    for net, message in (
        (feeder(), "carries none"),
        (unknown, "sgen 0 follows a profile 'moon' that it lacks"),
        (hole, "'sun' has no number in row 1"),
        (with_profiles(["2016-01-01 00:00", "2016-01-01 00:15", "2016-01-01 02:00"]), "even steps"),
        (with_profiles([0, 1, 2]), "need times like"),
    ):
        with pytest.raises(fwsim.InputError, match=message):
            Study(net, [WHEEL], profiles=True)


@needs_simbench
def test_simbench_gives_the_reference_through_its_whole_year():
    study = Study(None, [(11, 100, 0)], simbench="1-MV-rural--0-sw", step_s=900, baseline=False)
    assert study.grid.duration_s == 366 * 86400
    for index, (row, expected) in enumerate(SIMBENCH["rows"].items()):
        study.flows.restore(study.flows.state, int(row))
        rows = {name: values[index] for name, values in study.add([0]).items()}
        voltages = [rows["voltage_pu"].min(), rows["voltage_pu"].max()]
        assert voltages == pytest.approx(expected[:2], abs=1e-7)
        others = ("line_loading_percent", "trafo_loading_percent", "import_kw", "loss_kw")
        assert [rows[name].max() for name in others] == pytest.approx(expected[2:], abs=1e-4)


@needs_simbench
@pytest.mark.long
def test_a_simbench_network_with_storage_follows_simbenchs_own_values():
    import simbench

    net = simbench.get_simbench_net("1-LV-rural1--2-no_sw")
    study = Study(net, [(5, 100, 0)], profiles=True, step_s=900)
    study.flows.restore(study.flows.state, 17_330)
    for (table, column), values in simbench.get_absolute_values(net, True).items():
        if len(net[table]):
            net[table][column] = values.loc[17_330]
    del net["profiles"]
    assert net.storage.p_mw.abs().sum() > 0
    assert_as_pandapower(study.add([20]), 0, solved(net, [(5, 20)]))


@needs_simbench
def test_unknown_simbench_code_suggests_the_near_one():
    with pytest.raises(fwsim.InputError, match="did you mean '1-MV-rural--0-sw'"):
        Study(None, [WHEEL], simbench="1-MV-rural-0-sw")
