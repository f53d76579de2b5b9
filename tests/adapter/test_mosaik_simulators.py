"""Our simulators in real mosaik worlds."""

import numpy as np
import pytest
import simpy
from hypothesis import given, settings
from hypothesis import strategies as st
from simulators import feed, new_world, watch
from support import IDEAL, signal_table

import fwsim

pytestmark = pytest.mark.usefixtures("here")


def run(world, until):
    world.run(until, print_progress=False)


def column(seen, attr):
    return np.array(seen[attr])[:, 0]


@settings(max_examples=25, derandomize=True, deadline=None, database=None)
@given(
    commands=st.lists(st.floats(-150, 150), min_size=1, max_size=25),
    resolution=st.sampled_from([0.001, 0.1, 1.0, 60.0]),
    step_size=st.integers(1, 7),
    soc=st.floats(0, 1),
    method=st.sampled_from(["exact", "slotted", "approx", "truncated"]),
)
@pytest.mark.filterwarnings("ignore::fwsim.AssumptionWarning")
def test_simulate_simpy_and_mosaik_agree(commands, resolution, step_size, soc, method):
    slot_s = resolution * step_size
    device = {"capacity_kwh": slot_s / 20, "aux_kw": 0.5}
    spec = fwsim.preset("beacon-25", **device)
    trace = fwsim.simulate(spec, commands, slot_s, soc, method)
    process, stepped = fwsim.Flywheel(simpy.Environment(), spec, slot_s, soc, method), []
    for command in commands:
        process.command_kw = command
        process.env.run(process.slot)
        stepped.append(process.energy_kwh)
    with new_world(time_resolution=resolution) as world:
        wheel = world.start("Flywheel", step_size=step_size).Flywheel(soc=soc, method=method, **device)
        feed(world, [kw / 1000 for kw in commands], wheel, "P_set[MW]", step_size)
        seen = watch(world, [wheel], "P[MW]", "P_gen[MW]", "E[MWh]", "SoC", "speed[rpm]", step_size=step_size)
        run(world, len(commands) * step_size)
    assert stepped == pytest.approx(trace.energy_kwh, abs=1e-9 * spec.capacity_kwh)
    assert 1000 * column(seen, "E[MWh]") == pytest.approx(trace.energy_kwh, abs=1e-9 * spec.capacity_kwh)
    assert 1000 * column(seen, "P[MW]") == pytest.approx(trace.power_kw, abs=1e-7)
    assert np.array_equal(column(seen, "P_gen[MW]"), -column(seen, "P[MW]"))
    assert column(seen, "SoC") == pytest.approx(trace.soc, abs=1e-9)
    assert column(seen, "speed[rpm]") == pytest.approx(trace.rpm, rel=1e-9)


@pytest.mark.filterwarnings("ignore:A connection between the non-persistent")
def test_sources_add_up_and_each_stands_until_it_changes():
    with new_world() as world:
        wheel = world.start("Flywheel").Flywheel(**IDEAL)
        feed(world, [0.01, None, 0.02, None, None, 0], wheel, "P_set[MW]")
        events = world.start("Events", "events").Events(values={1: 0.05, 4: -0.03})
        world.set_initial_event("events", 1)
        world.connect(events, wheel, ("out", "P_set[MW]"))
        seen = watch(world, [wheel], "P[MW]")
        run(world, 6)
    assert column(seen, "P[MW]") == pytest.approx([0.01, 0.06, 0.07, 0.07, -0.01, -0.03])


@pytest.mark.parametrize(
    ("value", "named"), [(float("nan"), "NaN"), (float("inf"), "infinite"), ("1", "'1'")]
)
def test_bad_set_point_names_entity_source_and_time(value, named):
    with new_world() as world:
        feed(world, [0, 0, value], world.start("Flywheel", "plant").Flywheel(), "P_set[MW]")
        message = rf"plant.Flywheel-0: P_set\[MW\] from Script-0.script-0 is {named} at time 2"
        with pytest.raises(fwsim.InputError, match=message):
            run(world, 5)


def test_weak_loop_does_not_integrate_twice():
    offers = [[0.1, -0.1, 0.04], [0.08], [-0.1, -0.06], [0.0, 0.1, 0.1, 0.02]]
    with new_world() as world:
        with world.group():
            wheel = world.start("Flywheel", iterate=True).Flywheel(mean_window_s=2)
            haggler = world.start("Haggler").Haggler(offers=offers)
        world.connect(wheel, haggler, "SoC")
        world.connect(haggler, wheel, ("out", "P_set[MW]"), weak=True)
        seen = watch(world, [wheel], "E[MWh]", "P_mean[MW]")
        run(world, 4)
    trace = fwsim.simulate(fwsim.preset("beacon-25"), [40, 80, -60, 20])
    assert 1000 * column(seen, "E[MWh]") == pytest.approx(trace.energy_kwh, abs=1e-12)
    assert 1000 * column(seen, "P_mean[MW]")[1::2] == pytest.approx(trace.power_kw.reshape(2, 2).mean(axis=1))


def test_a_thousand_different_entities():
    capacities = np.linspace(0.01, 1, 1000).tolist()
    with new_world() as world:
        factory, source = world.start("Flywheel"), world.start("Script").Script(values=[0.1, 0.1, -0.1])
        wheels = [factory.Flywheel(capacity_kwh=capacity) for capacity in capacities]
        for wheel in wheels:
            world.connect(source, wheel, ("out", "P_set[MW]"))
        seen = watch(world, wheels, "SoC")
        run(world, 3)
    specs = [fwsim.preset("beacon-25", capacity_kwh=capacity) for capacity in capacities]
    expected = np.array([fwsim.simulate(spec, [100, 100, -100]).soc for spec in specs])
    np.testing.assert_allclose(seen["SoC"], expected.T, atol=1e-12)


def test_reactive_power_gets_what_active_power_leaves():
    with new_world() as world:
        wheel = world.start("Flywheel").Flywheel(apparent_kva=125, **IDEAL)
        feed(world, [0, 0.1, -0.1, 0.1], wheel, "P_set[MW]")
        feed(world, [0.2, 0.2, -0.2, 0.03], wheel, "Q_set[MVar]")
        seen = watch(world, [wheel], "P[MW]", "Q[MVar]")
        run(world, 4)
    assert column(seen, "P[MW]") == pytest.approx([0, 0.1, -0.1, 0.1])
    assert column(seen, "Q[MVar]") == pytest.approx([0.125, 0.075, -0.075, 0.03])


def test_slower_grid_sees_all_the_energy():
    commands = np.random.default_rng(2).uniform(-0.1, 0.1, 30)
    with new_world() as world:
        wheel = world.start("Flywheel").Flywheel(mean_window_s=10, **IDEAL)
        feed(world, commands.tolist(), wheel, "P_set[MW]")
        seen = watch(world, [wheel], "P_mean[MW]", step_size=10)
        run(world, 31)
    assert column(seen, "P_mean[MW]") == pytest.approx([0, *commands.reshape(3, 10).mean(axis=1)])


def test_power_limits_look_one_slot_ahead():
    """0.01 kWh is 36 kW for a second."""
    with new_world() as world:
        wheel = world.start("Flywheel").Flywheel(**IDEAL | {"capacity_kwh": 0.1, "soc": 0.9})
        seen = watch(world, [wheel], "P_charge_max[MW]", "P_discharge_max[MW]", "SoC")
        run(world, 2)
    assert [column(seen, attr)[-1] for attr in ("P_charge_max[MW]", "P_discharge_max[MW]", "SoC")] == (
        pytest.approx([0.036, 0.1, 0.9])
    )


@pytest.mark.parametrize(
    ("start", "params", "message"),
    [
        ({"step_size": 0.5}, {}, "step_size must be a whole number"),
        ({}, {"soc": 2}, "soc must be less than or equal to 1"),
        ({}, {"preset": "beacon"}, "did you mean 'beacon-25'"),
        ({"step_size": 2}, {"mean_window_s": 5}, "mean_window_s .* whole number"),
    ],
)
def test_bad_parameters(start, params, message):
    with new_world() as world, pytest.raises(fwsim.InputError, match=message):
        world.start("Flywheel", **start).Flywheel(**params)


def test_signal_gives_means_and_refuses_to_run_past_its_end():
    table = signal_table(".", "power", [100, 300, 500, 900])
    with new_world(time_resolution=0.5) as world:
        signals = world.start("Signal", step_size=4)
        from_array = signals.Signal(source=np.array([1.0, 2]), kind="power", unit="MW", period_s=4)
        seen = watch(world, [signals.Signal(**table), from_array], "P[MW]", step_size=4)
        with pytest.raises(fwsim.InputError, match="lasts 4 s"):
            run(world, 12)
    assert seen["P[MW]"] == [[0.2, 1], [0.7, 1]]


@pytest.mark.parametrize(
    ("params", "attr", "value", "message"),
    [
        ({}, "f[Hz]", 60.0, "is 60, but fcr is set for 50 Hz"),
        ({}, "regulation", 0.5, r"fcr takes f\[Hz\], but gets regulation"),
        ({"manage_soc": True}, "f[Hz]", 50.0, "connect the flywheel's SoC"),
    ],
)
def test_controller_catches_wrong_wiring(params, attr, value, message):
    with new_world() as world:
        feed(world, [value], world.start("Controller").Controller(**params), attr)
        with pytest.raises(fwsim.InputError, match=message):
            run(world, 2)


def test_recorder_keeps_floats_odd_names_units_and_time():
    names = ["a/b", "=1+1", "Süd 1.2", "a%2Fb"]
    with new_world(time_resolution=0.1) as world:
        script = world.start("Script", "s", step_size=2)
        recorder = world.start("Recorder", step_size=2).Recorder(path="r.h5", start="2025-01-01T00:00:00")
        for k, name in enumerate(names):
            world.connect(script.Script(eid=name, values=[k, 0.7, None, True]), recorder, ("out", "U[kV]"))
        run(world, 8)
    with fwsim.open_archive("r.h5") as archive:
        assert archive.status == "finished"
        assert archive.time_s("foreign").tolist() == [0, 0.2, 0.4, 0.6]
        found = {series.attrs["source"]: series for series in archive.series.values()}
        for k, name in enumerate(names):
            assert found[f"s.{name}"].units == "kV"
            np.testing.assert_array_equal(archive[found[f"s.{name}"].path], [k, 0.7, np.nan, 1])


def test_recorder_keeps_a_failed_run_as_interrupted():
    def record():
        with new_world() as world:
            recorder = world.start("Recorder").Recorder(path="r.h5")
            world.connect(world.start("Script", "s").Script(values=[1.5, 2.5, "text"]), recorder, "out")
            run(world, 10)

    with pytest.raises(fwsim.InputError, match=r"cannot record out from s\.script-0 at 2 s"):
        record()
    with fwsim.open_archive("r.h5") as archive:
        assert (archive.status, archive["foreign/s.script-0.out"].tolist()) == ("interrupted", [1.5, 2.5])
    with pytest.raises(fwsim.InputError, match="unfinished run"):
        record()


def test_a_recorder_that_begins_late_keeps_its_time_axis(tmp_path):
    with new_world() as world:
        recorder = world.start("Recorder", "log").Recorder(path=tmp_path / "late.h5")
        world.set_initial_event("log", 2)
        feed(world, [1, 2, 3, 4], recorder, "x")
        world.run(4, print_progress=False)
    with fwsim.open_archive(tmp_path / "late.h5") as archive:
        np.testing.assert_array_equal(archive["foreign/Script-0.script-0.x"], [np.nan, np.nan, 3, 4])


@pytest.mark.parametrize(
    ("service", "attr", "values"),
    [("fcr", "f[Hz]", [50.1, 0.0, 0.0]), ("regulation", "regulation", [1, 50, 50])],
)
def test_an_impossible_signal_gets_one_warning(service, attr, values):
    with new_world() as world:
        feed(world, values, world.start("Controller", "c").Controller(service=service), attr)
        with pytest.warns(UserWarning, match=f"c.Controller-0 acts on {values[1]:g} at 1 s") as given:
            world.run(3, print_progress=False)
    assert sum("acts on" in str(warning.message) for warning in given) == 1
