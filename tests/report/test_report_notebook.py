"""A `Trace` and an `Archive` in a notebook."""

import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT

import fwsim


@pytest.fixture
def trace():
    """It fills its 12.5 kWh of room after 450 s at 100 kW, and then gives 40 kW for 5 min."""
    lossless = fwsim.preset("beacon-25", t_cont_s=0, t_loss_s=np.inf, round_trip_efficiency=1)
    return fwsim.simulate(lossless, [100] * 300 + [-40] * 150, slot_s=2)


def lines(figure):
    return {line.name: line for line in figure.data}


def test_a_trace_as_a_frame(trace):
    frame = trace.to_pandas().set_index("time_s")
    assert list(frame) == ["power_kw", "energy_kwh", "soc", "rpm"]
    assert frame.loc[500, ["power_kw", "soc", "rpm"]].tolist() == pytest.approx([0, 1, 16000])
    assert frame.loc[898, "soc"] == pytest.approx(1 - 40 / 12 / 25)


def test_a_trace_sums_itself_up(trace):
    text = trace._repr_html_()
    for part in ("15 min · 450 slots of 2 s", "12.50 kWh", "3.333 kWh", "100.0%"):
        assert part in text


def test_a_trace_is_drawn_whole_or_in_part(trace):
    assert lines(trace.plot())["Reached full"].x == pytest.approx([7.5])
    part = lines(trace.plot("10min", 700))
    assert (part["Power"].x0, part["Power"].dx) == (600, 2)
    assert part["Power"].y == pytest.approx([-40] * 51)
    assert "Reached full" not in part
    with pytest.raises(fwsim.InputError, match="not within the run of 15 min"):
        trace.plot("1h")


def test_a_long_trace_keeps_its_one_spike():
    commands = np.zeros(500_000)
    commands[123_456] = -80
    trace = fwsim.simulate(fwsim.preset("beacon-25", t_cont_s=0, t_loss_s=np.inf), commands)
    band = lines(trace.plot())["Power, extremes"]
    assert (min(band.y), len(band.y) <= 3000) == (pytest.approx(-80), True)


def test_a_trace_of_no_slots():
    trace = fwsim.simulate(fwsim.preset("beacon-25"), [])
    assert "0 slots" in trace._repr_html_()
    assert trace.to_pandas().empty
    with pytest.raises(fwsim.InputError, match="no slots"):
        trace.plot()


def test_an_archive_keeps_users_text_as_text_even_when_closed(here):
    odd = "<img src=x onerror=alert(1)>"
    overrides = {"duration_s": 60, "description": odd, "economics.currency": "<script>"}
    fwsim.run("hybrid", "run.h5", overrides=overrides)
    with fwsim.open_archive("run.h5") as run:
        request = lines(run.plot(stop_s="30s"))["Request"].y
        assert request[:-1].tolist() == run["control/request_kw"][:30].tolist()
    text = run._repr_html_()
    assert "The plant delivered" in text
    assert "&lt;img src=x onerror=alert(1)&gt;" in text
    assert "&lt;script&gt;" in text
    assert "<img" not in text
    assert "<script" not in text


def test_the_views_cost_nothing_until_they_are_used():
    code = "import sys, fwsim; fwsim.Trace, fwsim.open_archive; sys.exit('plotly' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], env=ENVIRONMENT).returncode == 0
