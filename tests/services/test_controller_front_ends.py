"""A user's class wherever a service runs, and where its code must not."""

import copy
import csv
import json
import pickle
import re
import sys
import time
import tomllib
from contextlib import ExitStack
from pathlib import Path

import mosaik
import numpy as np
import pytest
import tomli_w
from support import (
    ENVIRONMENT,
    IDEAL,
    ROOT,
    arrays_of,
    assert_identical,
    assert_same_run,
    interrupted_and_resumed,
    needs_grid,
    run_to_arrays,
    served,
    shell,
    started,
)

import fwsim
from fwsim.services.controller_code import load_class

FWSIM = (sys.executable, "-m", "fwsim")
LAWS = """
import pathlib
import numpy as np
import fwsim

pathlib.Path(__file__).with_name("loaded").touch()


def washed(deviation_hz, slow_hz):
    return 400 * (deviation_hz - slow_hz)


class Washout(fwsim.Controller):
    filter_s: float = 60.0
    slow_hz: float = 0.0
    last_kw: np.ndarray = np.zeros(3)
    slots: int = 0

    def step(self, now):
        self.slow_hz += (now.signal - 50 - self.slow_hz) * now.slot_s / self.filter_s
        self.slots += 1
        self.last_kw[self.slots % 3] = now.power_kw
        return washed(now.signal - 50, self.slow_hz) + 0.1 * self.last_kw[0] + 50 * (0.5 - now.soc)


class SlowWashout(Washout):
    def step(self, now):
        return super().step(now)


class Regulation(fwsim.Controller):
    def step(self, now):
        return -now.reserve_kw * now.signal


class Shaver(fwsim.Controller):
    def step(self, now):
        return min(300 - now.load_kw, 0.0)


class Steady(fwsim.Controller):
    request_kw: float = 0.0

    def step(self, now):
        return self.request_kw
"""
both_ways = pytest.mark.parametrize("name", ["Washout", "SlowWashout"])


@pytest.fixture(autouse=True)
def laws(here):
    (here / "laws.py").write_text(LAWS)
    return here / "laws.py"


def law(name):
    return load_class(f"laws.py:{name}")()


def scenario_of(name="Washout", **tables):
    service = {"python": f"laws.py:{name}", "reserve_kw": 50, "recharge": "operator"}
    return {"duration_s": 3600, "signal": {"synthetic": "frequency"}, "service": service} | tables


def written(scenario, path="own.toml"):
    Path(path).write_text(tomli_w.dumps(scenario))
    return path


@pytest.mark.parametrize("bundled", ["regulation", "hybrid"])
@pytest.mark.parametrize("recharge", ["operator", "steer", "none"])
def test_a_built_in_law_as_a_class_gives_the_same_run_and_income(bundled, recharge):
    overrides = {"duration_s": "2h", "service.recharge": recharge, "economics.reserve_price_per_mw_h": 30}
    figures, arrays = run_to_arrays(bundled, overrides=overrides)
    own_figures, own_arrays = run_to_arrays(bundled, overrides=overrides, controller=law("Regulation"))
    assert_same_run(own_arrays, arrays)
    assert own_figures["reserve_income"] > 0
    for name in own_figures.keys() - {"service"}:
        assert own_figures[name] == pytest.approx(figures[name]), name


@needs_grid
def test_on_a_network():
    overrides = {"duration_s": "2min", "service.recharge": "none"}
    figures, own = (fwsim.run("feeder", overrides=overrides, controller=one) for one in (None, law("Shaver")))
    assert own["voltage_min_pu"] == pytest.approx(figures["voltage_min_pu"], abs=1e-9)
    assert own["voltage_min_pu"] > own["voltage_min_without_pu"]


def test_a_file_is_found_beside_its_scenario_and_may_import_its_neighbours(here):
    (here / "study").mkdir()
    (here / "study/neighbouring_gains.py").write_text("def doubled(x): return 2 * x")
    (here / "study/law.py").write_text(
        "import fwsim, neighbouring_gains\nclass Law(fwsim.Controller):\n"
        " def step(self, now): return neighbouring_gains.doubled(4)"
    )
    path = written({"duration_s": 2, "service": {"python": "law.py:Law"}}, "study/own.toml")
    plant = fwsim.Plant(path)
    assert plant.advance(2).request_kw.tolist() == [8, 8]
    assert not plant.notes


def in_a_world(scenario, simulator=None):
    config = {"Plant": simulator or {"python": "mosaik_adapter:PlantSim"}}
    with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
        world.start("Plant", step_size=900).Plant(scenario=scenario, archive="world.h5")
        world.run(3600, print_progress=False)
    return arrays_of("world.h5")


@both_ways
def test_all_front_ends_give_the_same_numbers(name):
    scenario = scenario_of(name)
    expected = run_to_arrays(scenario)[1]
    assert_identical(in_a_world(scenario), expected)
    assert_identical(run_to_arrays(scenario | {"engine": "mosaik", "coupling_step_s": 600})[1], expected)
    for plant in (fwsim.Plant(scenario), fwsim.Plant(scenario, controller=law(name))):
        powers_kw = np.concatenate([plant.advance(span_s).power_kw for span_s in (1, 599, 3000)])
        assert np.array_equal(powers_kw, expected["power_kw"])


def test_in_the_federate():
    pytest.importorskip("helics")
    from federation import Federation

    expected, path = run_to_arrays(scenario_of())[1], written(scenario_of())
    with ExitStack() as processes:
        federation = Federation(lambda *command: processes.enter_context(started(*command)))
        federation.broker(federates=1)
        shell(*FWSIM, *federation.plant(), path, "--step", "15min", "-o", "federate.h5")
    assert_same_run(arrays_of("federate.h5"), expected)


def test_without_the_compiler():
    scenario = scenario_of(duration_s=50)
    shell(*FWSIM, "run", written(scenario), "-o", "plain.h5", env=ENVIRONMENT | {"NUMBA_DISABLE_JIT": "1"})
    assert_same_run(arrays_of("plain.h5"), run_to_arrays(scenario)[1])


@both_ways
def test_saved_copied_and_pickled_plants_go_on_alike_and_apart(name):
    scenario = scenario_of(name, battery={"power_kw": 50, "capacity_kwh": 50}, flywheel={})
    plant = fwsim.Plant(scenario)
    plant.advance(1000)
    others = [
        fwsim.Plant(scenario, state=json.loads(json.dumps(plant.save_state()))),
        copy.copy(plant),
        copy.deepcopy(plant),
        pickle.loads(pickle.dumps(plant)),
    ]
    copy.copy(plant).advance(500, frequency_hz=49.8)
    expected_kw = fwsim.Plant(scenario).advance(3000).meter_kw[1000:]
    for one in (plant, *others):
        assert np.array_equal(one.advance(2000).meter_kw, expected_kw)


def test_a_pickled_plant_opens_in_another_process(here):
    plant = fwsim.Plant(scenario_of())
    plant.advance(100)
    (here / "plant.pickle").write_bytes(pickle.dumps(plant))
    program = "import pickle; p = pickle.load(open('plant.pickle', 'rb')); p.advance(50); print(p.soc)"
    plant.advance(50)
    assert float(shell(sys.executable, "-c", program).stdout) == plant.soc


def test_a_state_leaves_the_settings_as_they_are_given():
    plant = fwsim.Plant(scenario_of("Steady"))
    plant.advance(10)
    other = fwsim.Plant(
        scenario_of("Steady"), overrides={"service.params.request_kw": 7}, state=plant.save_state()
    )
    assert other.advance(1).request_kw.tolist() == [7]


def test_a_sweep_varies_a_field_and_notices_a_changed_class(cli, laws):
    path = written({"duration_s": "1h", "service": {"python": "laws.py:Steady"}, "flywheel": IDEAL})

    def drawn_kwh():
        cli("sweep", path, "--vary", "service.params.request_kw=10,20", "--workers", 1)
        with open("sweep/sweep.csv", encoding="utf-8-sig") as table:
            return [float(row["drawn_kwh"]) for row in csv.DictReader(table)]

    assert drawn_kwh() == pytest.approx([10, 20])
    laws.write_text(LAWS.replace("return self.request_kw", "return 3 * self.request_kw"))
    assert drawn_kwh() == pytest.approx([30, 60])


def test_sizing(cli):
    service = {"python": "laws.py:Steady", "params": {"request_kw": 250}}
    path = written({"duration_s": 60, "service": service, "flywheel": IDEAL})
    assert json.loads(cli("size", path, "--target", "delivered_share>=0.999", "--json").out)["count"] == 3


def test_interrupted_as_python_and_resumed():
    scenario = scenario_of("SlowWashout", duration_s="2h")
    figures, arrays = run_to_arrays(scenario)
    resumed_figures, resumed = interrupted_and_resumed(scenario, 1)
    assert resumed_figures == figures
    assert_identical(resumed, arrays)


def test_killed_it_resumes_to_the_bit_but_not_with_another_class_or_setting(cli, laws, here):
    scenario = scenario_of(duration_s="30d", record_every_s=60)
    path, folder = written(scenario), here / "cut.h5.partial"
    hasty = "import fwsim.archive.writing.writer as w, fwsim.cli; w.SEAL_EVERY_S = 0; fwsim.cli.main()"
    with started(sys.executable, "-c", hasty, "run", path, "-o", "cut.h5") as process:
        while len([*folder.glob("0*.h5")]) < 3:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)
    resume = ("run", path, "-o", "cut.h5", "--resume")
    assert "filter_s" in cli(*resume, "--set", "service.params.filter_s=61", status=2).err
    laws.write_text(LAWS.replace("400 *", "401 *"))
    assert "class" in cli(*resume, status=2).err
    laws.write_text(f"# A comment changes nothing.\n{LAWS}")
    assert folder.is_dir()
    cli(*resume)
    assert_identical(arrays_of("cut.h5"), run_to_arrays(scenario)[1])


def test_an_archive_says_what_ran_and_runs_no_code(cli, laws, here):
    fwsim.run(scenario_of(), "own.h5")
    with fwsim.open_archive("own.h5") as archive:
        service = tomllib.loads(archive.scenario)["service"]
    assert (service["python"], service["params"]["filter_s"]) == (f"{laws}:Washout", 60)
    (here / "loaded").unlink()
    laws.write_text(f"{LAWS}\n")
    assert "never does on an archive's word" in " ".join(cli("run", "own.h5", status=2).err.split())
    cli("report", "own.h5")
    cli("init", "--from", "own.h5")
    assert not (here / "loaded").exists()


def test_a_server_runs_no_code_for_a_connection(here):
    with (
        served("plant") as (_, address),
        pytest.raises(Exception, match="never runs code on a connection's word"),
    ):
        in_a_world(str(here / written(scenario_of())), {"connect": address})
    assert not (here / "loaded").exists()


def test_the_script_runs_its_controller_in_a_world():
    printed = shell(sys.executable, ROOT / "scenarios/own_controller.py", "", 0.25).stdout
    assert re.search(r"Delivered 9\d\.\d% in 21,600 slots", printed)
