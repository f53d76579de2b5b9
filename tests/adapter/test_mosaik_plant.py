"""`PlantSim` in real mosaik worlds, and `coupling_step_s`."""

import sys
from contextlib import ExitStack

import numpy as np
import pytest
from simulators import feed, new_world, watch
from support import (
    IDEAL,
    ROOT,
    arrays_of,
    assert_identical,
    needs_grid,
    run_to_arrays,
    served,
    shell,
    signal_table,
)

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

FLEET = {"flywheel.copies": 2, "flywheel.spread": 0.3, "flywheel.capacity_kwh": 1, "record_every_s": 10}


def figures_of(path):
    with fwsim.open_archive(path) as archive:
        return archive.figures


@pytest.mark.parametrize(
    ("name", "step"), [("fcr-day", 7), ("fcr-day", 900), ("fcr-day", 5000), ("hybrid", 60)]
)
def test_its_archive_is_that_of_the_simpy_engine_at_any_step(name, step):
    expected = run_to_arrays(name, overrides=FLEET | {"duration_s": 2700})[1]
    with new_world() as world:
        world.start("Plant", step_size=step).Plant(scenario=name, overrides=FLEET, archive="plant.h5")
        world.run(2700, print_progress=False)
    assert_identical(arrays_of("plant.h5"), expected)
    assert figures_of("plant.h5") == figures_of("run.h5")
    fwsim.run("plant.h5", "again.h5")
    assert_identical(arrays_of("again.h5"), expected)


def test_a_step_that_spans_the_end_of_a_chunk_is_still_one_step():
    expected = run_to_arrays("fcr-day", overrides={"duration_s": 72000})[1]
    with new_world() as world:
        plant = world.start("Plant", step_size=900).Plant(scenario="fcr-day", archive="plant.h5")
        seen = watch(world, [plant], "P[MW]", "P_min[MW]", step_size=900)
        world.run(72000, print_progress=False)
    assert_identical(arrays_of("plant.h5"), expected)
    power_mw = expected["power_kw"].sum(axis=1).reshape(80, 900) / 1000
    assert np.ravel(seen["P[MW]"]) == pytest.approx(power_mw.mean(axis=1), abs=1e-14)
    assert np.ravel(seen["P_min[MW]"]) == pytest.approx(power_mw.min(axis=1), abs=1e-14)


def test_outputs_are_the_steps_means_extremes_and_end_state():
    overrides = {"duration_s": 120, "flywheel": [{"name": "a", "soc": 0.2}, {"name": "b", "count": 3}]}
    arrays = run_to_arrays("fcr-day", overrides=overrides)[1]
    with new_world(time_resolution=0.5) as world:
        plant = world.start("Plant", step_size=60).Plant(scenario="fcr-day", overrides=overrides)
        seen = watch(
            world, [plant], "P[MW]", "P_gen[MW]", "P_min[MW]", "P_max[MW]", "SoC", "E[MWh]", step_size=60
        )
        world.run(240, print_progress=False)
    power_mw = arrays["power_kw"].sum(axis=1).reshape(4, 30) / 1000
    expected = {
        "P[MW]": power_mw.mean(axis=1),
        "P_gen[MW]": -power_mw.mean(axis=1),
        "P_min[MW]": power_mw.min(axis=1),
        "P_max[MW]": power_mw.max(axis=1),
        "SoC": arrays["soc"][29::30] @ [0.25, 0.75],
        "E[MWh]": arrays["energy_kwh"][29::30].sum(axis=1) / 1000,
    }
    for attr, values in expected.items():
        assert np.ravel(seen[attr]) == pytest.approx(values, abs=1e-14), attr


def test_a_schedule_that_is_not_kept_fails_the_verdict():
    """An hour at 100 kW, from a wheel that holds 12.5 kWh."""
    with new_world() as world:
        scenario = {"flywheel": IDEAL | {"capacity_kwh": 25}}
        plant = world.start("Plant", step_size=900).Plant(scenario=scenario, archive="plant.h5")
        order = world.start("Signal", step_size=900).Signal(synthetic="step", scale=-1)
        world.connect(order, plant, ("P[MW]", "P_set[MW]"))
        world.run(3600, print_progress=False)
    figures = figures_of("plant.h5")
    assert (figures["declared_kwh"], figures["declared_missed_kwh"]) == pytest.approx((100, 87.5))
    assert [good for good, text in verdict(figures) if "declared" in text] == [False]


def test_the_world_gives_signal_schedule_and_voltage():
    scenario = {"flywheel": IDEAL, "voltage_control": {"curve": [[0.9, -1], [1.1, 1]]}}
    with new_world() as world:
        plant = world.start("Plant", step_size=10).Plant(scenario=scenario, archive="plant.h5")
        feed(world, [None, 49.9, None], plant, "f[Hz]", 10)
        feed(world, [0.02, 0.02, 0], plant, "P_set[MW]", 10)
        feed(world, [1.0, 1.02, 0.9], plant, "Vm[pu]", 10)
        seen = watch(world, [plant], "P[MW]", "Q[MVar]", step_size=10)
        world.run(30, print_progress=False)
    assert np.ravel(seen["P[MW]"]) == pytest.approx([0.02, -0.03, -0.05])
    assert np.ravel(seen["Q[MVar]"]) == pytest.approx([0, 0.02, -(0.0075**0.5)])
    figures = figures_of("plant.h5")
    assert (figures["idle_s"], figures["tracking"]) == pytest.approx((10, 1))
    assert arrays_of("plant.h5")["control/baseline_kw"].tolist() == [20] * 20 + [0] * 10


@pytest.mark.parametrize(
    ("scenario", "attr", "value", "message"),
    [
        ("regulation", "P_set[MW]", 0, r"its step \(3 s\) must be a whole number of steps of 2 s"),
        (
            "fcr-day",
            "f[Hz]",
            50,
            r"f\[Hz\] has no use here: the service acts on the scenario's own \[signal\]",
        ),
        (None, "regulation", 0.5, r"regulation has no use here: the service fcr takes f\[Hz\]"),
        (None, "Vm[pu]", 1, r"Vm\[pu\] has no use here: the scenario has no \[voltage_control\]"),
        (None, "f[Hz]", float("nan"), r"f\[Hz\] from Script-0.script-0 is NaN at time 0"),
        (
            {"simulator": {"name": "s", "cmd": "x", "model": "M"}},
            "f[Hz]",
            50,
            r"\[simulator\] is for `fwsim run`",
        ),
    ],
)
def test_an_error_names_the_entity_and_the_cause(scenario, attr, value, message):
    def simulate():
        with new_world() as world:
            feed(world, [value], world.start("Plant", "p", step_size=3).Plant(scenario=scenario), attr, 3)
            world.run(6, print_progress=False)

    with pytest.raises(fwsim.InputError, match=rf"p\.Plant-0: {message}"):
        simulate()


def test_a_world_that_fails_leaves_a_readable_archive_with_its_figures():
    def simulate():
        with new_world() as world:
            plant = world.start("Plant", step_size=10).Plant(archive="plant.h5")
            feed(world, [49.9, 49.9, float("inf")], plant, "f[Hz]", 10)
            world.run(100, print_progress=False)

    with pytest.raises(fwsim.InputError, match="infinite at time 20"):
        simulate()
    with fwsim.open_archive("plant.h5") as archive:
        assert (archive.status, len(archive["soc"]), archive.figures["slots"]) == ("interrupted", 20, 20)


def test_an_archive_is_not_replaced_unasked(here):
    (here / "plant.h5").write_text("mine")
    with new_world() as world, pytest.raises(fwsim.InputError, match="already exists"):
        world.start("Plant").Plant(archive="plant.h5")


@pytest.mark.parametrize("how", ["cmd", "connect"])
def test_in_another_process(how):
    expected = run_to_arrays("fcr-day", overrides={"duration_s": 1800})[1]
    with ExitStack() as stack:
        place = "%(python)s -m mosaik_adapter plant %(addr)s"
        place = place if how == "cmd" else stack.enter_context(served("plant"))[1]
        with new_world({"Remote": {how: place}}, mosaik_config={"start_timeout": 120}) as world:
            plant = world.start("Remote", step_size=900).Plant(scenario="fcr-day", archive="plant.h5")
            seen = watch(world, [plant], "SoC", step_size=900)
            world.run(1800, print_progress=False)
    assert_identical(arrays_of("plant.h5"), expected)
    assert np.ravel(seen["SoC"]) == pytest.approx(expected["soc"][899::900, 0], abs=1e-15)


def test_a_scenario_meets_its_simulators_at_the_coupling_step():
    """The meter's load is shaved in every slot, and it sees each step's mean power one step later."""
    meter = {"name": "meter", "python": "simulators:Script", "model": "Script", "params": {"step_size": 60}}
    meter |= {"model_params": {"values": [0.13, 0.08, 0.16]}, "feeds": {"out": "load"}, "record": "out"}
    echo = {"name": "echo", "python": "simulators:Echo", "model": "Script", "record": "out"}
    scenario = {
        "duration_s": 150,
        "coupling_step_s": 60,
        "service": {"name": "peak-shaving", "limit_kw": 100, "manage_soc": False},
        "flywheel": IDEAL,
        "simulator": [meter, echo | {"inputs": {"P": "flywheel.P[MW]"}}],
    }
    seen = run_to_arrays(scenario)[1]
    assert seen["power_kw"][:, 0] == pytest.approx([-30] * 60 + [0] * 60 + [-60] * 30)
    assert seen["foreign/meter.script-0.out"].tolist() == [0.13, 0.08, 0.16]
    assert seen["foreign/echo.script-0.out"] == pytest.approx([-0.03, 0, -0.06])


def test_a_loop_is_closed_one_coupling_step_late():
    echo = {"name": "echo", "python": "simulators:Echo", "model": "Script", "feeds": {"out": "signal"}}
    echo |= {"inputs": {"SoC": "flywheel.SoC"}, "input_scale": -0.036}
    scenario = {"duration_s": 30, "coupling_step_s": 10, "service": {"name": "follow"}, "simulator": echo}
    # 36 kW for ten seconds is half the capacity.
    soc = run_to_arrays(scenario | {"flywheel": IDEAL | {"capacity_kwh": 0.2, "soc": 0.8}})[1]["soc"]
    assert soc[9::10, 0] == pytest.approx([0.4, 0.2, 0.1])


@needs_grid
@pytest.mark.long
def test_the_script_couples_it_to_pandapower_and_a_load():
    path = signal_table(".", "frequency", 50 + 0.05 * np.sin(np.arange(500) / 40))["file"]
    out = shell(sys.executable, ROOT / "scenarios/mosaik_plant.py", path, 0.125).stdout
    assert "in 10,800 slots" in out
    service = {"reserve_kw": 500, "recharge": "operator"}
    alone = {"signal": {"file": path, "repeat": True}, "service": service, "flywheel": {"count": 10}}
    assert np.array_equal(arrays_of("plant.h5")["soc"], run_to_arrays(alone | {"duration_s": "3h"})[1]["soc"])
    assert np.ptp(arrays_of("grid.h5")["foreign/grid.Bus-11.Vm[pu]"]) > 1e-3
