"""`sweep` and `size` on a user's controller, and on a service that is registered from outside."""

import importlib
import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import shell, signal_table

import fwsim
from fwsim.metrics.figure import SHARE, Figure, Metric, declare
from fwsim.services.service import SERVICES, Service
from fwsim.services.terms import Terms

DRAIN = """
import fwsim

class Drain(fwsim.Controller):
    power_kw: float = 10.0

    def step(self, now):
        return -self.power_kw
"""
HOUR = """
slot_s = 60
duration_s = "1h"
service.python = "drain.py:Drain"
flywheel = { t_cont_s = 0, t_loss_s = inf, round_trip_efficiency = 1 }
"""


@pytest.fixture
def drain(here):
    (here / "study").mkdir()
    (here / "study/drain.py").write_text(DRAIN)
    (here / "study/hour.toml").write_text(HOUR)
    return "study/hour.toml"


def test_a_sweep_of_a_controllers_settings_is_reused_until_its_class_changes(cli, drain):
    command = ("sweep", drain, "--vary", "service.params.power_kw=2,5", "--workers", 1, "--json")
    assert [row["delivered_kwh"] for row in json.loads(cli(*command).out)] == pytest.approx([2, 5])
    assert "0 run, 2 reused" in cli(*command).err
    Path("study/drain.py").write_text(DRAIN.replace("-self", "-2 * self"))
    assert [row["delivered_kwh"] for row in json.loads(cli(*command).out)] == pytest.approx([4, 10])


def test_a_setting_that_the_controller_lacks_stops_the_sweep(cli, drain):
    assert (
        "did you mean 'power_kw'" in cli("sweep", drain, "--vary", "service.params.power=2,5", status=2).err
    )


def test_size_with_a_controller(cli, drain):
    """40 kWh take four units, which have 12.5 kWh each at half charge."""
    done = cli("size", drain, "--set", "service.params.power_kw=40", "--target", "empty_s<=0", "--json")
    assert json.loads(done.out)["count"] == 4


@pytest.fixture
def outside(here, monkeypatch):
    """A service that no worker could import."""

    class Depth(Metric):
        def __init__(self):
            self.state = {"depth": np.zeros(1)}

        def add(self, block, first):
            self.state["depth"][0] = max(self.state["depth"][0], 0.5 - block.soc.min())

        def values(self):
            return {"depth": self.state["depth"][0]}

    class Backup(Service):
        FIGURES = declare("Service", depth=Figure("Depth of discharge", SHARE))
        HEADLINE = ("depth",)

        @staticmethod
        def step(s, now):
            return -now.share * now.signal

        def metrics(self, plant):
            yield Depth()

    monkeypatch.setitem(SERVICES, "backup", (Backup, Terms("Carry a load", "power")))
    file = signal_table(here, "power", [10, 10], 1800)["file"]
    ideal = ("t_cont_s=0", "t_loss_s=inf", "round_trip_efficiency=1")
    flags = [word for setting in ideal for word in ("--set", f"flywheel.{setting}")]
    return ("--power", file, "--service", "backup", "--slot", 60, *flags)


def test_an_outside_service_has_its_figure_in_every_command(cli, outside):
    """10 kWh are 40% of one unit."""
    assert "Carry a load" in cli("list").out
    assert "Depth of discharge 40.0%" in " ".join(cli("run", *outside).out.split())
    assert "meet depth <= 0.15: 3." in cli("size", *outside, "--target", "depth<=15%").out
    assert "write 0.15 or 15%" in cli("size", *outside, "--target", "depth<=15", status=2).err
    table = cli("sweep", *outside, "--vary", "flywheel.count=1,2", "--workers", 1).out
    assert [line.split()[1] for line in table.splitlines()] == ["depth", "40.0%", "20.0%"]


NOTEBOOK = """
import numpy as np
import fwsim

class Drain(fwsim.Controller):
    factor: float = 1.0

    def step(self, now):
        return SIGN * self.factor * now.signal

print("begun")
signal = {"source": np.full(2, 4.0), "kind": "power", "unit": "kW", "period_s": 1800}
scenario = {"slot_s": 60, "signal": signal, "flywheel": {"t_cont_s": 0}}
for SIGN in (-1.0, -1.0, 1.0):
    vary = {"service.params.factor": np.arange(1, 3)}
    found = fwsim.sweep(scenario, vary, controller=Drain(), output="out", workers=1)
    frame = found.to_pandas()
    print(found.reused, (frame["drawn_kwh"] - frame["delivered_kwh"]).round(6).tolist())
"""


@pytest.mark.parametrize("how", [pytest.param("script", marks=pytest.mark.long), "no file"])
def test_a_sweep_of_a_class_that_only_this_process_has(here, how):
    """A script with no guard on `__main__` runs once, and a notebook has no file at all."""
    Path("study.py").write_text(NOTEBOOK)
    done = shell(sys.executable, *(["study.py"] if how == "script" else ["-c", NOTEBOOK]))
    assert done.stdout.splitlines() == ["begun", "0 [-4.0, -8.0]", "2 [-4.0, -8.0]", "0 [4.0, 8.0]"]
    assert not done.stderr


def test_a_result_of_code_that_was_edited_after_its_import_is_not_kept(here, drain, monkeypatch):
    monkeypatch.syspath_prepend(here / "study")
    monkeypatch.setitem(sys.modules, "drain", importlib.import_module("drain"))
    Path("study/drain.py").write_text(DRAIN.replace("-self", "-2 * self"))
    found = fwsim.sweep(drain, {"seed": [1]}, controller=sys.modules["drain"].Drain(), output="out")
    assert "changed since it was imported" in str(found.notes)
    assert not list(here.glob("out/cases/*"))


def test_a_sweep_over_data_and_plants_writes_nothing_unless_asked(here):
    plant = {"signal": {"kind": "power", "unit": "kW", "period_s": 3600}, "flywheel": {"t_cont_s": 0}}
    scenario = {"slot_s": 60, "plant": [plant | {"name": "a"}, plant | {"name": "b"}]}
    vary = {"b.signal.source": [np.array([2.0]), np.array([3.0])]}
    found = fwsim.sweep(scenario, vary, overrides={"a.signal.source": np.array([1.0])}, workers=1)
    assert [row["b.signal.source"] for row in found.rows] == ["data 1", "data 2"]
    first, second = found.plot("a.drawn_kwh", "b.drawn_kwh").data
    assert [*first.y, *second.y] == pytest.approx([1, 1, 2, 3])
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "vary needs"),
        ({"seed": 3}, "a list of values"),
        ({"seed": "12"}, "a list of"),
        ({"seed": []}, "no values"),
    ],
)
def test_what_is_no_list_of_values(vary, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.sweep("fcr-day", vary)
