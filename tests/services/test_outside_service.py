"""A service that is written outside the package, and known to it only by `register`."""

import json

import numpy as np
import pytest
from support import IDEAL, signal_table

import fwsim
from fwsim.metrics.figure import SHARE, Figure, Metric, declare
from fwsim.metrics.panels import BLUE, CloseUp, Line, Panel, combined
from fwsim.services.service import SERVICES, Service, register
from fwsim.services.terms import Terms


class Burnt(Metric):
    def __init__(self, slot_s):
        self.hours, self.state = slot_s / 3600, {"braking": np.zeros(2)}

    def add(self, block, first):
        self.state["braking"] += (-block.signal).clip(0).sum(), (-block.signal - block.meter_kw).clip(0).sum()

    def values(self):
        braked_kwh, burnt_kwh = self.state["braking"] * self.hours
        return {"burnt_kwh": burnt_kwh, "burnt_without_kwh": braked_kwh, "caught": 1 - burnt_kwh / braked_kwh}


class Braking(Service):
    """Catches what a tram gives back, as far as that is more than `floor_kw`."""

    floor_kw: float = 0.0

    FIGURES = declare("Trams", burnt_kwh="Burnt in resistors", caught=Figure("Braking energy caught", SHARE))
    HEADLINE = ("caught",)

    def constants(self, duty):
        return {"floor_kw": self.floor_kw * duty.share}

    @staticmethod
    def step(s, now):
        return max(-now.share * now.signal - s.floor_kw, 0.0)

    def metrics(self, plant):
        yield Burnt(plant.slot_s)

    def verdict(self, figures, say):
        yield figures["caught"] > 0.9, f"The plant catches {say('caught')} of the braking energy."

    def panels(self, run):
        yield Panel("The <resistor>", "kW", [Line("Burnt", BLUE, burnt_kw(run))])

    def close_ups(self, run):
        yield CloseUp("The hottest moment", "kW", burnt_kw(run), 1)


def burnt_kw(run):
    return combined(lambda tram, meter: (-tram - meter).clip(0), run.series("inputs/power_kw"), run.meter)


@pytest.fixture
def scenario(here):
    """A tram brakes with 400 kW for 90 s, which is 10 kWh. A wheel takes 100 kW."""
    register("braking", Braking, Terms("Catch a tram's braking", "power", load_sign=1.0))
    signal = signal_table(here, "power", [0] * 3000 + [-400] * 90 + [0] * 3000)
    yield {"signal": signal, "service": {"name": "braking", "floor_kw": 20}, "flywheel": IDEAL}
    SERVICES.pop("braking", None)


FLAGS = ("run.h5", "--set", "flywheel.count=2")


def test_its_figures_are_in_the_summary(cli, scenario):
    assert fwsim.run(scenario, "run.h5")["burnt_kwh"] == pytest.approx(7.5)
    printed = " ".join(cli("run", *FLAGS, "-o", "two.h5").out.split())
    assert "The plant catches 50.0% of the braking energy." in printed
    assert (
        "Trams Burnt in resistors 5.000 kWh … without the plant 10.00 kWh Braking energy caught 50.0%"
        in printed
    )


def test_its_figure_panel_and_close_up_are_in_the_report(cli, scenario, here):
    fwsim.run(scenario, "run.h5")
    cli("report", "run.h5")
    page = (here / "run.html").read_text()
    assert "<h1>Catch a tram&#39;s braking</h1>" in page
    assert '<li class="bad">The plant catches 25.0% of the braking energy.</li>' in page
    assert "<div><b>25.0%</b>Braking energy caught</div>" in page
    assert "The hottest moment on record is 300.0 kW, at 50 min." in page
    with fwsim.open_archive("run.h5") as archive:
        figure = archive.plot(3000, 3090)
    assert figure.layout.annotations[0].text == "<b>The &lt;resistor&gt;</b>"
    assert figure.data[0].y == pytest.approx([300] * 91)


def test_size_takes_its_figure_as_a_target(cli, scenario):
    fwsim.run(scenario, "run.h5")
    found = json.loads(cli("size", "run.h5", "--target", "caught>=70%", "--json").out)
    assert found["count"] == 3


def test_its_archive_gets_a_report_where_it_is_not_registered(cli, scenario, here):
    fwsim.run(scenario, "run.h5")
    del SERVICES["braking"]
    cli("report", "run.h5")
    page = (here / "run.html").read_text()
    assert "<h1>braking</h1>" in page
    assert "is not known here, so only its delivery is judged" in page
    assert "<td>burnt_kwh</td><td>7.500 kWh</td>" in page
