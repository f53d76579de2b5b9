"""`sweep` and `size` on a user's controller, and on a service that is registered from outside."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import signal_table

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
