"""`source` gives what the same data gives from a file."""

import signal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from support import arrays_of, assert_identical, run_to_arrays

import fwsim
from fwsim.planning.loading import load_scenario
from fwsim.planning.plan import make_plan
from fwsim.study.runner import Study
from fwsim.study.watch import Watch

pytestmark = pytest.mark.usefixtures("here")

TIMES = pd.date_range("2025-04-28 10:00", periods=4, freq="h", name="time")
HERTZ = pd.Series([49.9, 50.1, 50.05, 49.8], TIMES, name="frequency_hz")


@pytest.mark.parametrize("engine", ["simpy", "mosaik"])
@pytest.mark.parametrize(
    "table",
    [
        {"source": HERTZ},
        {"source": HERTZ.to_frame()},
        {"source": pl.DataFrame({"time": TIMES.to_numpy(), "frequency_hz": HERTZ.to_numpy()})},
        {"source": HERTZ.to_numpy(), "period_s": "1h"},
        {"source": HERTZ.tolist(), "period_s": "1h"},
        {"source": fwsim.read_signal(HERTZ)},
        {"source": "f.csv"},
    ],
    ids=lambda table: type(table["source"]).__name__,
)
def test_a_signal(table, engine):
    HERTZ.to_csv("f.csv")
    top = {"slot_s": "10min", "engine": engine}
    assert_identical(*(run_to_arrays({"signal": one, **top})[1] for one in (table, {"file": "f.csv"})))


def test_loads_prices_and_a_controllers_inputs_are_lined_up_too():
    class Follow(fwsim.Controller):
        wanted_kw: float = 0.0

        def step(self, now):
            return self.wanted_kw + now.load_kw

    def hours(first, factor, name):
        times = pd.date_range(f"2025-04-28 {first}:00", "2025-04-28 12:00", freq="h")
        return pd.Series(factor * times.hour, times, name=name)

    scenario = {
        "slot_s": "1h",
        "load": {"source": hours(11, 3.0, "Load (kW)")},
        "pv": {"source": fwsim.read_signal(hours(8, 1.0, "PV (kW)"), "power")},
        "service": {"inputs": {"wanted_kw": {"source": hours(9, 1.0, "kW"), "kind": "power"}}},
        "economics": {"energy_price_per_mwh": hours(5, 1000.0, "Price")},
        "flywheel": {"capacity_kwh": 1e3, "t_cont_s": 0},
    }
    figures, arrays = run_to_arrays(scenario, controller=Follow())
    assert arrays["power_kw"][:, 0] == pytest.approx([33, 36])
    assert figures["energy_cost"] == pytest.approx(33 * 11 + 36 * 12)
    with fwsim.open_archive("run.h5") as archive:
        assert len(set(archive.inputs.values())) == archive.scenario.count("sha256:") == 4


def test_a_source_takes_the_place_of_a_file_or_a_synthetic_signal():
    assert fwsim.run("fcr-day", overrides={"signal.source": HERTZ, "slot_s": 60})["slots"] == 240
    assert fwsim.run({"signal": {"file": "none.csv"}}, overrides={"signal.source": HERTZ})["slots"] == 14400


def test_only_the_same_data_resumes():
    scenario = {"signal": {"source": HERTZ}, "slot_s": 0.1}
    watch = Watch(lambda done, total: setattr(watch, "stop_signal", signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        Study(make_plan(load_scenario(scenario)), watch).execute("cut.h5")
    for other in (HERTZ.replace(49.8, 49.81), HERTZ.shift(freq="1D")):
        with pytest.raises(fwsim.InputError, match="<frequency in memory> has changed"):
            fwsim.run(scenario, "cut.h5", overrides={"signal.source": other}, resume=True)
    fwsim.run(scenario, "cut.h5", overrides={"signal.source": HERTZ.to_frame()}, resume=True)
    assert_identical(arrays_of("cut.h5"), run_to_arrays(scenario)[1])


def test_an_archive_asks_for_its_data_again(cli):
    figures = fwsim.run({"signal": {"source": HERTZ}}, "run.h5")
    assert "keeps only its hash" in cli("run", "run.h5", status=2).err
    assert fwsim.run("run.h5", "run.h5", overrides={"signal.source": HERTZ}, force=True) == figures
    cli("report", "run.h5")


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"signal": {"file": HERTZ}}, "give data in memory as source"),
        ({"signal": {"file": "f.csv", "source": HERTZ}}, "either file or source"),
        ({"signal": {"source": fwsim.read_signal(HERTZ), "unit": "mHz"}}, "give unit to read_signal"),
        ({"signal": {"source": fwsim.read_signal(HERTZ), "kind": "power"}}, "where a power is needed"),
        ({"signal": {"source": fwsim.synthetic("frequency", 1)}}, "under the key synthetic"),
        ({"signal": {"source": np.array([])}}, "the array"),
        ({"load": {"source": fwsim.read_signal(HERTZ)}}, "is a power, not a frequency"),
        ({"signal": {"source": HERTZ}, "remote": {"signal": "cmd"}}, "cannot take a source"),
    ],
)
def test_mistakes(scenario, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run(scenario)
