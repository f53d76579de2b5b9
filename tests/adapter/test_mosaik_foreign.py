"""Coupling to other people's simulators."""

import json
import sys

import h5py
import numpy as np
import pytest
import tomli_w
from simulators import feed, new_world
from support import IDEAL, arrays_of, run_to_arrays, signal_table

import fwsim

pytestmark = pytest.mark.usefixtures("here")
needs_312 = pytest.mark.skipif(sys.version_info < (3, 12), reason="the simulator needs Python 3.12")

START = "2024-06-21 12:00:00"


def csv_simulator(folder, attr, values):
    rows = "".join(f"2024-06-21 12:{minute:02}:00,{value}\n" for minute, value in enumerate(values))
    (folder / "series.csv").write_text(f"Series\nDate,{attr}\n{rows}")
    params = {"sim_start": START, "datafile": "series.csv"}
    return {"name": "csv", "python": "mosaik_csv:CSV", "params": params, "model": "Series"}


def test_csv_feeds_the_frequency(here):
    simulator = csv_simulator(here, "f", [50.1, 49.95, 50.0, 50.0]) | {"feeds": {"f": "signal"}}
    scenario = {"slot_s": 30, "duration_s": 180, "service": {"name": "fcr"}, "simulator": simulator}
    assert run_to_arrays(scenario)[1]["command_kw"][:, 0] == pytest.approx([50, 50, -25, -25, 0, 0])


def test_an_event_based_source_is_started(here):
    simulator = csv_simulator(here, "f", [50.1, 49.95, 50.0, 50.0]) | {"feeds": {"f": "signal"}}
    simulator["params"]["type"] = "event-based"
    scenario = {"slot_s": 30, "duration_s": 180, "service": {"name": "fcr"}, "simulator": simulator}
    assert run_to_arrays(scenario)[1]["command_kw"][:, 0] == pytest.approx([50, 50, -25, -25, 0, 0])


def test_a_source_that_never_gives_a_value_does_not_pass_unseen():
    silent = SCRIPT | {"model_params": {"values": [None]}, "feeds": {"out": "signal"}}
    with pytest.raises(fwsim.RunError, match="out of the simulator 'other' never gave a value"):
        fwsim.run({"duration_s": 3, "service": {"name": "fcr"}, "simulator": silent})
    with pytest.warns(UserWarning, match="never gave a value, and was taken as 0"):
        fwsim.run(
            "load-step", overrides={"duration_s": 0.1, "simulator": silent | {"feeds": {"out": "load"}}}
        )


def test_a_simulator_that_exits_fails_the_run_and_keeps_its_results(cli):
    exiting = SCRIPT | {"model_params": {"values": [1.0], "fail": ["exit", 5]}, "record": "out"}
    with open("s.toml", "wb") as file:
        tomli_w.dump({"duration_s": 20, "signal": {"synthetic": "frequency"}, "simulator": exiting}, file)
    assert "the simulator 'other' failed at" in (err := cli("run", "s.toml", status=1).err)
    assert "it called sys.exit(0)" in err
    assert 4 <= len(arrays_of("s.h5")["soc"]) <= 5
    with pytest.raises(fwsim.RunError, match=r"'other' failed: it called sys.exit\('no licence'\)"):
        fwsim.run("fcr-day", overrides={"simulator": SCRIPT | {"python": "simulators:Quitter"}})


def test_households_are_peak_shaved(here):
    meta = {"start_date": "2024-06-21 12:00", "resolution": 15, "unit": "W", "num_profiles": 2}
    lines = ["# meta", json.dumps(meta), "# id_list", '{"street": ["a", "b"]}', "# attrs", "num_hh,1,1"]
    lines += ["num_residents,2,3", "# profiles", "2024-06-21 12:00,1000,2000", "2024-06-21 12:15,4000,3000"]
    (here / "houses.data").write_text("\n".join(lines))
    houses = {
        "name": "street",
        "python": "mosaik_components.household:Simulator",
        "model": "ResidentialLoads",
        "model_params": {"sim_start": START, "profile_file": "houses.data", "grid_name": "street"},
        "children": "House",
        "feeds": {"P_out": "load"},
        "feed_scale": 1e-6,
        "record": "P_out",
    }
    service = {"name": "peak-shaving", "limit_kw": 5, "manage_soc": False}
    arrays = run_to_arrays({"slot_s": 450, "duration_s": 1800, "service": service, "simulator": houses})[1]
    assert arrays["command_kw"][:, 0] == pytest.approx([0, 0, -2, -2])
    assert arrays["foreign/street.House_1.P_out"].tolist() == [2000, 2000, 3000, 3000]


def test_pv_behind_csv_weather_is_smoothed(here):
    pv = {
        "name": "roof",
        "python": "mosaik_components.pv.pvsimulator:PVSimulator",
        "params": {"start_date": START, "step_size": 60},
        "model": "PV",
        "model_params": {"latitude": 50, "area": 500, "efficiency": 0.2, "el_tilt": 30, "az_tilt": 0},
        "inputs": {"DNI[W/m2]": "csv.DNI"},
        "feeds": {"P[MW]": "pv"},
        "record": ["P[MW]"],
    }
    scenario = {
        "duration_s": 180,
        "service": {"name": "smoothing", "ramp_kw_per_s": 1},
        "flywheel": IDEAL,
        "simulator": [csv_simulator(here, "DNI", [800, 200, 700, 700]), pv],
    }
    figures, arrays = run_to_arrays(scenario)
    generation_kw = 1000 * arrays["foreign/roof.PV_0.P[MW]"]
    assert np.abs(np.diff(generation_kw)).max() > 30
    assert np.abs(np.diff(generation_kw - arrays["power_kw"][:, 0])).max() == pytest.approx(1)
    assert (figures["ramp_violations"], figures["ramp_violations_without"]) == (0, 2)


@needs_312
def test_pypower_sees_the_flywheel(here):
    buses = [["source", "REF", 0.4], ["end", "PQ", 0.4]]
    case = {
        "base_mva": 1,
        "bus": buses,
        "trafo": [],
        "branch": [["line", "source", "end", 1, 0.1, 0, 0, 400]],
    }
    (here / "grid.json").write_text(json.dumps(case))
    grid = {
        "name": "pypower",
        "python": "mosaik_components.mosaik_pypower.mosaik:PyPower",
        "params": {"step_size": 1},
        "model": "Grid",
        "model_params": {"gridfile": "grid.json"},
        "children": "PQBus",
        "inputs": {"P": "flywheel.P[MW]"},
        "input_scale": 1e6,
        "record": ["Vm"],
    }
    power_kw = np.array([0, 50, -50])
    scenario = {"signal": signal_table(".", "power", power_kw), "flywheel": IDEAL, "simulator": grid}
    # On a purely resistive line, U² − U₀·U + R·P = 0.
    expected = 200 + np.sqrt(200**2 - 0.1 * 1000 * power_kw)
    assert run_to_arrays(scenario)[1]["foreign/pypower.0-end.Vm"] == pytest.approx(expected, rel=1e-6)


@needs_312
def test_mosaik_hdf5_gets_floats_from_the_first_step():
    with new_world({"HDF5": {"python": "mosaik_components.hdf5:Simulator"}}) as world:
        wheel = world.start("Flywheel", "plant").Flywheel(**IDEAL)
        feed(world, [0, 0.07, -0.014], wheel, "P_set[MW]")
        world.connect(wheel, world.start("HDF5", step_size=1, duration=3).Database(filename="db.h5"), "P[MW]")
        world.run(3, print_progress=False)
    with h5py.File("db.h5") as file:
        assert file["Series/plant.Flywheel-0/P[MW]"][:] == pytest.approx([0, 0.07, -0.014])


SCRIPT = {"name": "other", "python": "simulators:Script", "model": "Script"}


def test_simulator_in_a_loop_sees_the_last_slots_end():
    echo = {"name": "echo", "python": "simulators:Echo", "model": "Script", "feeds": {"out": "signal"}}
    echo |= {"inputs": {"SoC": "flywheel.SoC"}, "input_scale": -0.036}
    plant = IDEAL | {"capacity_kwh": 0.02, "soc": 0.8}
    scenario = {"duration_s": 3, "service": {"name": "follow"}, "flywheel": plant, "simulator": echo}
    # 36 kW for a second is half the capacity.
    assert run_to_arrays(scenario)[1]["soc"][:, 0] == pytest.approx([0.4, 0.2, 0.1])


def test_foreign_state_cannot_be_resumed_nor_started_from_an_archive():
    stopping = SCRIPT | {"model_params": {"values": [1.0], "fail": ["interrupt", 5]}, "record": "out"}
    overrides = {"duration_s": 20, "simulator": [stopping]}
    with pytest.raises(KeyboardInterrupt):
        fwsim.run("fcr-day", "run.h5", overrides=overrides)
    assert 4 <= len(arrays_of("run.h5")["foreign/other.script-0.out"]) <= 7
    with pytest.raises(fwsim.InputError, match="state of the foreign simulator 'other' cannot be restored"):
        fwsim.run("fcr-day", "run.h5", overrides=overrides, resume=True)
    with pytest.raises(fwsim.InputError, match="never does on an archive's word"):
        fwsim.run("run.h5")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"python": "no_such_module:Sim"}, "could not import module `no_such_module`"),
        ({"model": "Skript"}, "did you mean 'Script'"),
        ({"inputs": {"x": "wheel.SoC"}}, "did you mean 'flywheel'"),
        ({"record": "nothing"}, "source attribute does not exist"),
        ({"cmd": "true"}, "exactly one of python, cmd and connect"),
    ],
)
def test_mistakes_in_a_simulator_table(changes, message, here):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run("fcr-day", "run.h5", overrides={"duration_s": 5, "simulator": [SCRIPT | changes]})
    assert not list(here.iterdir())
