"""Power flow through mosaik-pandapower-2, and through pandapower's own time series."""

import json
from copy import deepcopy

import numpy as np
import pytest
from support import IDEAL, arrays_of, needs_grid, run_to_arrays, signal_table

import fwsim
from fwsim.grid.network import load_grid

pytestmark = [needs_grid, pytest.mark.usefixtures("here")]


@pytest.fixture
def net(here):
    import pandapower as pp

    net = pp.create_empty_network()
    for index, name in ((0, "station"), (4, "end"), (7, "island")):
        pp.create_bus(net, 0.4, name, index)
    pp.create_ext_grid(net, 0)
    pp.create_line(net, 0, 4, 0.2, "NAYY 4x150 SE")
    pp.to_json(net, "net.json")
    return net


def scenario(commands, bus="end", step_s=1, **top):
    network = {"file": "net.json", "step_s": step_s}
    return {
        "signal": signal_table(".", "power", commands),
        "network": network,
        "flywheel": {"bus": bus},
    } | top


def test_time_series_controller_agrees_with_mosaik(net):
    from pandapower.timeseries import OutputWriter, run_timeseries

    commands = [80, 100, -100, -20, 0, 60]
    arrays = run_to_arrays(scenario(commands))[1]
    control = fwsim.pandapower_controller(net, "end", fwsim.preset("beacon-25"), commands)
    log = OutputWriter(
        net, log_variables=[("res_bus", "vm_pu"), ("res_ext_grid", "p_mw"), ("storage", "soc_percent")]
    )
    for _ in range(2):  # A second series starts afresh.
        run_timeseries(net, range(6), verbose=False)
        np.testing.assert_allclose(log.output["res_bus.vm_pu"], arrays["grid/voltage_pu"], atol=1e-7)
        np.testing.assert_allclose(
            1000 * log.output["res_ext_grid.p_mw"][0], arrays["grid/import_kw"], atol=1e-4
        )
        soc = log.output["storage.soc_percent"][control.element_index] / 100
        np.testing.assert_allclose(soc, arrays["soc"][:, 0], atol=1e-12)


def test_time_series_controller_takes_a_function_and_refuses_a_skip(net):
    from pandapower.timeseries import OutputWriter, run_timeseries

    spec = fwsim.preset("beacon-25", **IDEAL | {"capacity_kwh": 100})
    fwsim.pandapower_controller(net, 4, spec, lambda step, soc: 100 * (1 - soc), slot_s=1800, soc=0)
    log = OutputWriter(net, log_variables=[("res_storage", "p_mw")])
    run_timeseries(net, range(3), verbose=False)
    assert log.output["res_storage.p_mw"][0].tolist() == pytest.approx([0.1, 0.05, 0.025])
    with pytest.raises(fwsim.InputError, match="cannot skip time steps"):
        run_timeseries(net, [0, 2], verbose=False)


def test_slower_power_flow_gets_each_windows_mean(net):
    import pandapower as pp

    load = signal_table(".", "power", [0, 0, 90, 30, 0, 0], name="load") | {"bus": 4}
    pv = signal_table(".", "power", [15] * 6, name="pv") | {"bus": 4}
    plant = {"bus": 4, **IDEAL}
    arrays = run_to_arrays(scenario([60, 0, 0, -30, -30, 0], step_s=3, load=load, pv=pv, flywheel=plant))[1]
    element = pp.create_load(net, 4, 0)
    for case, means_kw in (("", [35, -25]), ("_without", [15, -5])):
        for row, mean_kw in enumerate(means_kw):
            net.load.at[element, "p_mw"] = mean_kw / 1000
            pp.runpp(net)
            np.testing.assert_allclose(arrays[f"grid/voltage{case}_pu"][row], net.res_bus.vm_pu, atol=1e-9)
            assert arrays[f"grid/import{case}_kw"][row] == pytest.approx(1000 * net.res_ext_grid.p_mw[0])


def test_a_networks_own_loads_and_slack_act_as_in_pandapower(net):
    import pandapower as pp

    net.ext_grid = net.ext_grid[:0]
    pp.create_gen(net, 0, 0, slack=True)
    pp.create_load(net, 4, 0.2, const_z_p_percent=100)
    pp.to_json(net, "net.json")
    arrays = run_to_arrays(scenario([0, 0]))[1]
    pp.runpp(net)
    np.testing.assert_allclose(arrays["grid/voltage_pu"][0], net.res_bus.vm_pu, atol=1e-8)
    assert arrays["grid/import_kw"][0] == pytest.approx(1000 * net.res_gen.p_mw[0])


def test_a_network_that_is_drawn_at_random_is_the_same_in_every_run():
    one, other = (load_grid("create_kerber_dorfnetz", {}, None).net.line for _ in range(2))
    assert one.equals(other)


def test_a_net_is_saved_with_its_controller(net):
    import pandapower as pp
    from pandapower.timeseries import OutputWriter, run_timeseries

    fwsim.pandapower_controller(net, 4, fwsim.preset("beacon-25", t_cont_s=0), [30, -40])
    copy = deepcopy(net)
    log = OutputWriter(copy, log_variables=[("res_storage", "p_mw")])
    run_timeseries(copy, range(2), verbose=False)
    assert log.output["res_storage.p_mw"][0].tolist() == pytest.approx([0.03, -0.04])
    assert "capacity_kwh" in pp.to_json(net)


@pytest.mark.parametrize(
    ("bus", "message"),
    [
        (5, r"no bus is 5; there are 0 \('station'\), 4 \('end'\), 7"),
        ("island", "cut off"),
        (None, "bus is missing"),
    ],
)
def test_bad_bus(net, bus, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run(scenario([1, 2], bus))


def test_divergence_names_its_time_and_keeps_what_came_before(net):
    load = signal_table(".", "power", [10, 10, 10, 10, 1e5, 1e5], name="load") | {"bus": 4}
    with pytest.raises(
        fwsim.RunError, match=r"power flow.* failed in the step from 4 s to 6 s: .*not converge"
    ):
        fwsim.run(scenario([5] * 6, step_s=2, load=load), "run.h5")
    arrays = arrays_of("run.h5")
    assert len(arrays["grid/import_kw"]) == 2
    assert arrays["command_kw"][:4, 0] == pytest.approx([5] * 4)


def test_network_file_that_names_code_is_refused(net, here):
    document = json.loads((here / "net.json").read_text())
    table = document["_object"]["bus"]
    rows = json.loads(table["_object"])
    rows["data"][0][1] = {"_module": "this", "_class": "s", "_object": "1"}
    table["_object"] = json.dumps(rows)
    (here / "net.json").write_text(json.dumps(document))
    with pytest.raises(fwsim.InputError, match=r"holds a this\.s, which is code"):
        fwsim.run(scenario([1, 2]))


def test_unknown_network_suggests_the_near_one():
    with pytest.raises(fwsim.InputError, match="did you mean 'create_cigre_network_mv'"):
        fwsim.run("feeder", overrides={"network.name": "cigre_network_mv"})


def test_feeder_raises_the_lowest_voltage():
    figures, arrays = run_to_arrays("feeder", overrides={"duration_s": 100})
    assert arrays["grid/voltage_pu"].shape == (10, 15)
    assert (
        figures["voltage_min_pu"]
        == arrays["grid/voltage_pu"].min()
        > figures["voltage_min_without_pu"] + 0.01
    )
