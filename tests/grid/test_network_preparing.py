"""Networks that pandapower would stumble over, or solve too loosely."""

import numpy as np
import pytest
from network_support import Study, assert_as_pandapower, feeder, needs_simbench, solved

import fwsim

pp = pytest.importorskip("pandapower")

WHEEL = (4, 100, 0)
SCENARIO = {"duration_s": 1, "signal": {"synthetic": "step"}, "network": {"step_s": 1}}


def test_columns_of_python_objects_and_a_nan_out_of_service_do_no_harm():
    net = feeder()
    pp.create_load(net, 4, np.nan, in_service=False)
    net.line = net.line.astype({"in_service": object, "length_km": object})
    assert_as_pandapower(Study(net, [WHEEL]).add([50]), 0, solved(feeder(), [(4, 50)]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_gen(net, 4, np.nan), "gen 0 has no number for p_mw"),
        (lambda net: pp.create_line(net, 0, 4, 0, "NAYY 4x50 SE"), "line 1 has no impedance"),
        (lambda net: net.update(line=net.line.assign(length_km="far")), "column length_km"),
    ],
)
def test_what_would_look_like_a_divergence_is_named(change, message):
    net = feeder()
    change(net)
    with pytest.raises(fwsim.InputError, match=message):
        Study(net, [WHEEL])


def test_a_base_power_that_dwarfs_the_network_does_not_loosen_the_result():
    from mosaik_adapter.engine.power_flow import through_mosaik

    net = feeder(0.5)
    net.sn_mva = 10_000
    exact = solved(feeder(0.5), [(4, 90)])
    for solver in (None, through_mosaik):
        assert_as_pandapower(Study(net, [WHEEL], solver=solver).add([90]), 0, exact)


def test_a_dc_power_flow_is_left_to_pandapower():
    net = feeder()
    pp.set_user_pf_options(net, ac=False)
    figures = fwsim.run(SCENARIO | {"flywheel": {"bus": np.int64(4), "t_cont_s": 0}}, network=net)
    assert figures["peak_import_kw"] == pytest.approx(100)
    assert any("runpp" in note for note in figures["notes"])


def test_voltage_control_finds_a_solution_that_exists_only_with_its_support():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 0.4)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.8, 0, 0.5)
    with pytest.raises(pp.LoadflowNotConverged):
        solved(net, [(1, 95)])
    rows = Study(net, [(1, 200, 0)], curve=[[0.9, -0.6], [1, 0]]).add([95])
    (kvar,) = rows["reactive_kvar"]
    assert kvar == pytest.approx(-1200 * (1 - solved(net, [(1, 95 + 1j * kvar)]).res_bus.vm_pu[1]), abs=1e-4)


@pytest.mark.parametrize(
    "options", [{"ac": False}, {"init_results": True}, {"only_v_results": True}], ids=str
)
def test_no_option_makes_a_row_depend_on_the_one_before(options):
    net = feeder()
    net.ext_grid.vm_pu = 1.03
    expected = solved(net, [(4, 50)]) if "ac" not in options else None
    pp.set_user_pf_options(net, **options)
    rows = Study(net, [WHEEL], baseline=False).add([50, -80, 50])
    for row in (0, 2):
        assert_as_pandapower(rows, row, expected or solved(net, [(4, 50)]))


def test_a_tolerance_near_the_rounding_still_has_the_fast_solver():
    from pandapower.networks import create_cigre_network_mv

    net = create_cigre_network_mv()
    pp.set_user_pf_options(net, tolerance_mva=2e-12)
    study = Study(net, [(11, 500, 0)], baseline=False)
    assert study.flows.notes == []
    assert_as_pandapower(study.add([300]), 0, solved(net, [(11, 300)]))


@needs_simbench
@pytest.mark.long
def test_an_extra_high_voltage_network_has_the_fast_solver():
    study = Study(None, [(10, 500, 0)], simbench="1-EHV-mixed--0-sw", profiles=False)
    assert study.flows.notes == []
    assert_as_pandapower(study.add([300]), 0, solved(study.grid.net, [(10, 300)]))
