"""Whole runs on a network, on both engines, and their charts."""

import re
import shlex
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
from network_support import assert_as_pandapower, feeder, solved, with_profiles
from support import IDEAL, arrays_of, run_to_arrays, signal_table, started

import fwsim
from fwsim.report.network_charts import network_plots

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.usefixtures("here")

ENGINES = ["simpy", "mosaik"]


def scenario(commands, bus="end", step_s=1, **top):
    plant = {"bus": bus, **IDEAL}
    return {
        "signal": signal_table(".", "power", commands),
        "network": {"step_s": step_s},
        "flywheel": plant,
    } | top


def grid_rows(arrays):
    return {name.removeprefix("grid/"): values for name, values in arrays.items()}


def test_pandapowers_time_series_agrees_with_a_run():
    from pandapower.timeseries import OutputWriter, run_timeseries

    commands, net = [80, 100, -100, -20], feeder()
    arrays = run_to_arrays(scenario(commands, flywheel={"bus": "end"}), network=net)[1]
    assert net.sgen.empty
    control = fwsim.pandapower_controller(net, "end", fwsim.preset("beacon-25"), commands)
    log = OutputWriter(net, log_variables=[("res_bus", "vm_pu"), ("storage", "soc_percent")])
    for _ in range(2):  # A second series starts afresh.
        run_timeseries(net, range(4), verbose=False, numba=False)
        np.testing.assert_allclose(log.output["res_bus.vm_pu"], arrays["grid/voltage_pu"], rtol=0, atol=1e-7)
        soc = log.output["storage.soc_percent"][control.element_index] / 100
        np.testing.assert_allclose(soc, arrays["soc"][:, 0], atol=1e-12)


@pytest.mark.parametrize("engine", ENGINES)
def test_each_power_flow_gets_its_windows_means(engine):
    load = signal_table(".", "power", [0, 0, 90, 30, 0, 0], name="load") | {"bus": 4, "power_factor": 0.8}
    pv = signal_table(".", "power", [15] * 6, name="pv") | {"bus": 4, "power_factor": -0.6}
    tables = scenario([60, 0, 0, -30, -30, 0], step_s=3, load=load, pv=pv, engine=engine)
    rows = grid_rows(run_to_arrays(tables, network=feeder())[1])
    for case, means_kva in (("", [35 + 2.5j, -25 - 12.5j]), ("_without", [15 + 2.5j, -5 - 12.5j])):
        for row, mean_kva in enumerate(means_kva):
            assert_as_pandapower(rows, row, solved(feeder(), [(4, mean_kva)]), case)


def test_both_engines_agree_on_the_bundled_year_with_voltage_control():
    changes = {"duration_s": "10min", "voltage_control.curve": [[0.94, -0.6], [0.98, 0]]}
    (figures, one), (mosaik_figures, other) = (
        run_to_arrays("grid-year", overrides=changes | {"engine": engine}) for engine in ENGINES
    )
    assert (one["grid/reactive_kvar"] < -100).all()
    for name in (name for name in one if name.startswith("grid/")):
        np.testing.assert_allclose(one[name], other[name], rtol=0, atol=1e-7 if "_pu" in name else 1e-4)
    assert figures["voltage_min_pu"] == pytest.approx(mosaik_figures["voltage_min_pu"], abs=1e-7)


def test_a_slack_generator_is_the_outer_grid():
    net = feeder()
    net.ext_grid = net.ext_grid[:0]
    pp.create_gen(net, 0, 0, slack=True)
    assert_as_pandapower(
        grid_rows(run_to_arrays(scenario([50, 50]), network=net)[1]), 0, solved(net, [(4, 50)])
    )


def test_a_run_lasts_as_long_as_the_profiles_of_its_file():
    pp.to_json(with_profiles(), "net.json")
    network = {"file": "net.json", "profiles": True, "step_s": 900}
    tables = {"signal": {"synthetic": "frequency"}, "network": network, "flywheel": {"bus": 4}}
    figures, arrays = run_to_arrays(tables)
    assert figures["duration_s"] == 2700
    assert arrays["grid/import_without_kw"] == pytest.approx([30, -10, 2], abs=0.5)
    with pytest.raises(fwsim.InputError, match="profiles last 2700 s"):
        fwsim.run(tables | {"duration_s": 3600})


@pytest.mark.parametrize(
    ("bus", "message"),
    [
        (5, r"no bus is 5; there are 0 \('station'\), 4 \('end'\), 7"),
        ("island", "cut off"),
        (None, "bus is missing"),
    ],
)
def test_bad_bus(bus, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run(scenario([1, 2], bus), network=feeder())


@pytest.mark.parametrize(
    ("network", "message"),
    [({"name": "cigre_network_mv"}, "did you mean 'create_cigre_network_mv'"), ({}, "give a name")],
)
def test_unknown_network(network, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run(scenario([1, 2], network=network))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_divergence_keeps_what_came_before_and_its_advice_works(cli, engine):
    import tomli_w

    pp.to_json(feeder(), "net.json")
    load = signal_table(".", "power", [10, 10, 10, 10, 1e5, 1e5, 10, 10], name="load") | {"bus": 4}
    tables = scenario([5] * 8, load=load, engine=engine, network={"file": "net.json", "step_s": 2})
    Path("run.toml").write_text(tomli_w.dumps(tables))
    message = " ".join(cli("run", "run.toml", "-o", "run.h5", status=1).err.split())
    assert "failed in the step from 4 s to 6 s: it did not converge" in message
    assert "resume" not in message
    assert len(arrays_of("run.h5")["grid/import_kw"]) == 2
    advice = shlex.split(re.search(r"--set \S+ --force", message)[0])
    summary = " ".join(cli("run", "run.toml", "-o", "run.h5", *advice).out.split())
    assert "1 power flow diverged (1 without the plant)" in summary
    assert np.isnan(arrays_of("run.h5")["grid/import_kw"]).tolist() == [False, False, True, False]
    cli("report", "run.h5")


def test_a_run_resumes_only_on_the_object_that_it_began_with():
    from fwsim.planning.loading import load_scenario
    from fwsim.planning.plan import make_plan
    from fwsim.study.runner import Study
    from fwsim.study.watch import Watch

    tables, watch = scenario(np.arange(40), step_s=4), Watch()
    watch.on_progress = lambda done, total: setattr(watch, "stop_signal", signal.SIGINT * (done > 1))
    with pytest.raises(KeyboardInterrupt):
        Study(make_plan(load_scenario(tables), None, net=feeder()), watch).execute("run.h5")
    with pytest.raises(fwsim.InputError, match="not the one that this run began with"):
        fwsim.run(tables, "run.h5", resume=True, network=feeder(0.3))
    resumed = fwsim.run(tables, "run.h5", resume=True, network=feeder())
    figures, arrays = run_to_arrays(tables, "whole.h5", network=feeder())
    assert resumed == figures
    assert arrays_of("run.h5")["grid/loss_kw"].tobytes() == arrays["grid/loss_kw"].tobytes()


@pytest.mark.long
def test_killed_and_resumed_the_bundled_year_is_identical(here):
    crashes = pytest.importorskip("test_crashes")

    path = here / "run.h5"
    changes = {"duration_s": "1d", "network.step_s": 7, "voltage_control.curve": [[0.94, -0.6], [0.96, 0]]}
    program = (
        "import fwsim, fwsim.archive.writing.writer as writer; writer.SEAL_EVERY_S = 0.05; "
        f"fwsim.run('grid-year', 'run.h5', overrides={changes})"
    )
    with started(sys.executable, "-c", program) as process:
        crashes.wait_for_segments(process, path, 4)
    with fwsim.open_archive(path) as archive:
        assert archive.status == "interrupted"
        assert len(network_plots(archive)) == 3
    fwsim.run("grid-year", path, overrides=changes, resume=True)
    fwsim.run("grid-year", "whole.h5", overrides=changes)
    crashes.assert_identical(path, "whole.h5")


def test_feeder_raises_the_lowest_voltage():
    figures, arrays = run_to_arrays("feeder", overrides={"duration_s": 100})
    assert arrays["grid/voltage_pu"].shape == (10, 15)
    assert (
        figures["voltage_min_pu"]
        == arrays["grid/voltage_pu"].min()
        > figures["voltage_min_without_pu"] + 0.01
    )


@pytest.mark.parametrize(
    ("load_kw", "command_kw", "mark", "text"),
    [
        (10, 20, True, "Every voltage stays within its band, and nothing is overloaded."),
        (150, 60, False, "A line or transformer is overloaded for 2 s, against 0 s without the plant."),
        (200, -60, True, "A line or transformer is overloaded for 0 s, against 2 s without the plant."),
        (220, -10, None, "A line or transformer is overloaded for 2 s, against 2 s without the plant."),
    ],
)
def test_the_verdict_blames_the_plant_for_what_it_adds(load_kw, command_kw, mark, text):
    from fwsim.report.summary import verdict

    load = signal_table(".", "power", [load_kw] * 2, name="load") | {"bus": 4}
    assert verdict(fwsim.run(scenario([command_kw] * 2, load=load), network=feeder()))[-1] == (mark, text)


def test_the_charts_keep_the_extremes_and_a_name_stays_text():
    net = feeder()
    net.bus.loc[4, "name"] = "<b>end"
    commands = np.random.default_rng(0).uniform(-50, 50, 5000)
    commands[1234], commands[4321] = 100, -100
    figures, arrays = run_to_arrays(scenario(commands, bus=4), network=net)
    with fwsim.open_archive("run.h5") as archive:
        band, duration, drawing = network_plots(archive).values()
    lowest, highest = (trace.y for trace in band.data if trace.name == "With the plant")
    assert (lowest.min(), highest.max()) == (figures["voltage_min_pu"], figures["voltage_max_pu"])
    (curve,) = (trace for trace in duration.data if trace.name == "With the plant")
    falling = np.sort(arrays["grid/line_loading_percent"][:, 0])[::-1]
    assert curve.y == pytest.approx(falling[np.minimum(np.rint(60 * curve.x), 4999).astype(int)], abs=0.0051)
    texts = [text for trace in drawing.data for text in trace.text or ()]
    assert f"Bus &lt;b&gt;end: {lowest.min():.4f} to {highest.max():.4f} pu" in texts
    assert f"Line 0: up to {falling[0]:.1f}%" in texts
    assert "Bus island: no supply" in texts


def test_an_archive_of_the_first_release_gets_its_voltage_band():
    with fwsim.open_archive(Path(__file__).parents[1] / "release" / "0.1.0" / "feeder.h5") as archive:
        (band,) = network_plots(archive).values()
        assert band.data[2].y.min() == archive.figures["voltage_min_pu"]
