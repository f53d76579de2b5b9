"""Likely slips get a warning, and sound scenarios get none."""

import warnings

import numpy as np
import pytest
from support import run_to_arrays

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    ("service", "slot_s", "swings"),
    [
        ({"name": "droop", "droop": 0.002, "deadband_hz": 0}, 1, True),
        ({"name": "droop", "droop": 0.002, "deadband_hz": 0}, 0.2, False),
        ({"name": "droop", "droop": 0.005, "deadband_hz": 0}, 1, False),
        ({"name": "inertia", "inertia_s": 200, "filter_s": 0}, 1, True),
        ({"name": "inertia", "inertia_s": 200, "filter_s": 3}, 1, False),
    ],
)
def test_the_warning_of_an_unstable_loop_agrees_with_the_run(service, slot_s, swings):
    """A step of 10 kW has died away after five minutes, unless the loop swings up."""
    scenario = {"area": {}, "load": {"synthetic": "step", "peak_kw": 10}, "flywheel": {"count": 50}}
    with warnings.catch_warnings(record=True) as given:
        warnings.simplefilter("always")
        arrays = run_to_arrays(scenario | {"service": service, "slot_s": slot_s, "duration_s": 300})[1]
    assert (np.ptp(arrays["power_kw"][-10:]) > 100) == swings
    assert any("loop is unstable" in str(warning.message) for warning in given) == swings


def test_a_standby_loss_in_watts():
    with pytest.warns(fwsim.AssumptionWarning, match="would lose 1500 kW at top speed"):
        fwsim.run("fcr-day", overrides={"duration_s": 1, "flywheel.standby_loss_kw": 1500})


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("area.droop", 5, "such as 0.05 for 5%"),
        ("service.droop", 5, "such as 0.05 for 5%"),
        ("service.deadband_hz", 36, "0.036 for 36 mHz"),
        ("record_every_s", 1e30, "too many steps"),
        ("service.nominal_hz", 60, "but the grid runs at 50 Hz"),
    ],
)
def test_a_slip_of_the_unit_is_refused(key, value, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run("load-step", overrides={key: value})


@pytest.mark.parametrize(
    ("scenario", "overrides", "sentence"),
    [
        ("load-step", {"area.base_mw": 1}, "its linear model does not hold"),
        ("fcr-day", {"service.reserve_kw": 101}, "above the plant's rating"),
        ("peak-shaving", {"service.limit_kw": 1e4}, "The load keeps to it alone"),
    ],
)
def test_the_verdict_says_when_its_figures_mislead(scenario, overrides, sentence):
    for changes, expected in (({}, False), (overrides, True)):
        figures = fwsim.run(scenario, overrides={"duration_s": 600} | changes)
        assert any(sentence in text for _, text in verdict(figures)) == expected


def test_another_simulator_may_feed_60_hz():
    """5% of 60 Hz is 3 Hz, so 0.3 Hz asks for a tenth of the reserve."""
    meter = {"name": "meter", "python": "simulators:Script", "model": "Script", "feeds": {"out": "signal"}}
    scenario = {"duration_s": 2, "simulator": meter | {"model_params": {"values": [59.7]}}}
    service = {"name": "droop", "deadband_hz": 0, "nominal_hz": 60}
    assert run_to_arrays(scenario | {"service": service})[1]["command_kw"] == pytest.approx(-10)
