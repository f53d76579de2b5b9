"""`fwsim.Plant`, stepped by hand."""

import numpy as np
import pytest
from support import IDEAL, run_to_arrays, signal_table

import fwsim

pytestmark = pytest.mark.usefixtures("here")

FLEET = {"duration_s": 4000, "flywheel.copies": 3, "flywheel.spread": 0.3, "flywheel.capacity_kwh": 0.5}


@pytest.mark.parametrize("name", ["fcr-day", "hybrid", "peak-shaving", "load-step"])
def test_any_cut_into_spans_gives_the_bits_of_a_run(name):
    overrides = FLEET | ({"duration_s": 40} if name == "load-step" else {})
    arrays = run_to_arrays(name, overrides=overrides)[1]
    plant = fwsim.Plant(name, overrides)
    spans = [plant.advance(slots * plant.slot_s) for slots in (1, 7, 900, 2, 3090)]
    for series in ("command_kw", "power_kw", "energy_kwh", "soc", "control/baseline_kw"):
        joined = np.concatenate([getattr(span, series.rpartition("/")[2]) for span in spans])
        assert np.array_equal(joined, arrays[series]), series
    assert [event.time_s for span in spans for event in span.events] == arrays["events"]["time_s"].tolist()
    assert len(arrays["events"]) > 0
    assert spans[1].time_s == pytest.approx(np.arange(1, 8) * plant.slot_s)


def test_the_caller_decides_how_long_it_runs():
    plant = fwsim.Plant("fcr-day", {"flywheel.count": 10})
    assert plant.advance("4d").power_kw.shape == (4 * 86400, 1)
    assert (plant.time_s, plant.units) == (4 * 86400, ["flywheel"])


def test_an_input_holds_for_its_span_and_then_the_scenarios_signal_goes_on():
    scenario = {"signal": signal_table(".", "frequency", [50.1] * 6), "flywheel": IDEAL}
    plant = fwsim.Plant(scenario)
    assert plant.advance(2, frequency_hz=49.9).power_kw[:, 0] == pytest.approx([-50, -50])
    assert plant.advance(2).power_kw[:, 0] == pytest.approx([50, 50])


def test_a_schedule_is_shared_out_and_declared():
    plant = fwsim.Plant({"flywheel": [IDEAL | {"name": "a"}, IDEAL | {"name": "b", "count": 3}]})
    span = plant.advance(1, frequency_hz=49.95, schedule_kw=40)
    assert span.power_kw[0] == pytest.approx([-15, -45])
    assert (span.request_kw[0], span.baseline_kw[0], span.meter_kw[0]) == pytest.approx((-100, 40, -60))
    assert plant.advance(1, schedule_kw=40).meter_kw[0] == pytest.approx(40)


def test_generation_is_a_negative_load():
    plant = fwsim.Plant({"service": {"name": "smoothing", "ramp_kw_per_s": 10}, "flywheel": IDEAL})
    plant.advance(1, load_kw=0)
    assert plant.advance(3, load_kw=-30).meter_kw == pytest.approx([20, 10, 0])


def test_reactive_power_follows_the_curve_within_what_the_active_power_leaves():
    scenario = {"flywheel": IDEAL, "voltage_control": {"curve": [[0.9, -1], [1.1, 1]]}}
    plant = fwsim.Plant(scenario)
    assert plant.advance(1, voltage_pu=1.03, reactive_kvar=5).reactive_kvar == pytest.approx([35])
    assert plant.advance(1, voltage_pu=0.9, schedule_kw=80).reactive_kvar == pytest.approx([-60])


@pytest.mark.parametrize(
    ("seconds", "inputs", "message"),
    [
        (1.5, {}, r"the span \(1.5 s\) must be a whole number of steps of 1 s"),
        (0, {}, "positive"),
        (1, {"frequency_hz": float("nan")}, "frequency_hz is NaN at 2 s"),
        (1, {"schedule_kw": "5"}, "schedule_kw is '5'"),
        (1, {"regulation": 0.5}, "regulation has no use here: the service fcr takes frequency_hz"),
        (1, {"voltage_pu": 1.0}, r"no \[voltage_control\]"),
        (1, {"frequency_hz": 60}, "is 60 at 2 s, but the service is set for 50 Hz"),
        (9, {}, "the signal lasts 6 s"),
    ],
)
def test_a_refused_span_leaves_the_plant_as_it_was(seconds, inputs, message):
    scenario = {"signal": signal_table(".", "frequency", [50.1, 50, 49.9, 49.8, 50, 50])}
    plant = fwsim.Plant(scenario)
    plant.advance(2)
    with pytest.raises(fwsim.InputError, match=message):
        plant.advance(seconds, **inputs)
    assert np.array_equal(plant.advance(4).soc, run_to_arrays(scenario)[1]["soc"][2:])


def test_steering_never_undoes_a_schedule():
    plant = fwsim.Plant(
        {"service": {"name": "ffr", "reserve_kw": 50}, "flywheel": IDEAL | {"capacity_kwh": 25}}
    )
    assert plant.advance(600, frequency_hz=50, schedule_kw=-50).meter_kw == pytest.approx(-50)


@pytest.mark.parametrize(("load_kw", "schedule_kw"), [(50, 30), (90, 30), (150, -20)])
def test_peak_shaving_counts_a_schedule_against_its_limit(load_kw, schedule_kw):
    plant = fwsim.Plant(
        {"service": {"name": "peak-shaving", "limit_kw": 100}, "flywheel": IDEAL | {"soc": 0.1}}
    )
    assert load_kw + plant.advance(5, load_kw=load_kw, schedule_kw=schedule_kw).meter_kw == pytest.approx(100)


@pytest.mark.parametrize(("span", "message"), [(None, "must be seconds"), (1e13, "would not fit in memory")])
def test_an_impossible_span(span, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.Plant("fcr-day").advance(span)
