"""The service `buffer`, `compensate_lag`, and what the released services do on a load."""

import numpy as np
import pytest
from support import IDEAL, assert_identical, interrupted_and_resumed, run_to_arrays, signal_table
from test_site import swing_of

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

ALL = {
    "import_limit_kw": 260,
    "export_limit_kw": 20,
    "swings": [{"kw": 60, "window_s": 10}, {"kw": 50, "window_s": 5, "above_hz": 0.05}],
    "outages": [[900, 930]],
}


def jumpy(seed, low=-200, high=500, slots=3000):
    random = np.random.default_rng(seed)
    return np.repeat(random.uniform(low, high, slots), random.integers(1, 30, slots))[:slots]


@pytest.mark.parametrize(
    ("seed", "stores"),
    [
        (0, {"flywheel": {"count": 12}}),
        (1, {"flywheel": {"count": 300, "preset": "beacon-25-plant", "aux_kw": 0.1}}),
        (2, {"flywheel": {"count": 3, "copies": 4, "spread": 0.2}}),
        (3, {"flywheel": {"count": 8}, "battery": {"power_kw": 500, "capacity_kwh": 500}}),
    ],
)
def test_a_plant_that_is_large_enough_keeps_to_all_limits_at_once(seed, stores):
    figures, arrays = run_to_arrays(
        {"signal": signal_table(".", "power", jumpy(seed)), "site": ALL, **stores}
    )
    power = arrays["site/power_kw"]
    assert figures["service"] == "buffer"
    assert power.max() <= 260
    assert power.min() >= -20
    assert power[901:930] == pytest.approx(0, abs=1e-6)
    for part in (power[:900], power[930:]):
        assert swing_of(part, 1, 10).max() <= 60
        assert swing_of(part, 1, 5, 0.05).max() <= 50
    assert (figures["meets_site_limits"], figures["meets_site_limits_without"]) == (True, False)
    assert (
        fwsim.run(
            "run.h5", overrides={"flywheel.power_kw": 0.5, "flywheel.t_loss_s": "inf", "battery": None}
        )["meets_site_limits"]
        is False
    )


@pytest.mark.parametrize(
    ("site", "lowest_kw", "soc"),
    [
        ({"import_limit_kw": 400}, 100, 1),
        ({"outages": [[10, 12]]}, 100, 1),
        ({"import_limit_kw": 400, "export_limit_kw": 0}, 100, 1),
        ({"import_limit_kw": 400, "export_limit_kw": 0}, -10, 0.5),
        ({"export_limit_kw": 0}, 100, 0),
        ({"swings": [{"kw": 50, "window_s": 5}]}, 100, 0.5),
    ],
)
def test_between_calls_it_returns_to_the_charge_that_the_site_needs(site, lowest_kw, soc):
    load = signal_table(".", "power", [lowest_kw, *[100] * 30], 300)
    _, arrays = run_to_arrays({"signal": load, "site": site, "flywheel": {"soc": 0.3}})
    assert arrays["soc"][-1] == pytest.approx(soc, abs=0.002)


@pytest.mark.parametrize("seed", range(8))
def test_its_recharging_breaks_no_limit_that_the_load_keeps(seed):
    slot_s = [1, 0.1, 0.02, 0.2][seed % 4]
    load = np.round(jumpy(seed, 0, 1)) * 150
    site = {"import_limit_kw": 150, "export_limit_kw": 0} | (
        {"swings": {"kw": 150, "window_s": 2}} if seed > 3 else {}
    )
    scenario = {"slot_s": slot_s, "signal": signal_table(".", "power", load, slot_s), "site": site}
    figures = fwsim.run(scenario | {"flywheel": {"soc": 0.05, "capacity_kwh": 5 * slot_s}})
    assert figures["meets_site_limits_without"]
    assert figures["meets_site_limits"]
    assert figures["stored_kwh"] > 0.2 * slot_s


def test_a_tram_plant_that_catches_all_braking_energy_is_marked_good():
    load = np.tile(np.repeat([600.0, 50, -700, 50], [20, 40, 10, 30]), 60)
    scenario = {"signal": signal_table(".", "power", load), "site": {"export_limit_kw": 0}}
    figures = fwsim.run(scenario | {"flywheel": {"preset": "stornetic-240", "count": 4, "soc": 0}})
    assert (figures["spilled_without_kwh"], figures["spilled_kwh"]) == (pytest.approx(60 * 7000 / 3600), 0)
    assert {mark for mark, _ in verdict(figures)} == {True, None}


@pytest.mark.parametrize(("compensates", "peak_kw"), [(True, 150.0), (False, 185.0)])
def test_two_chargers_behind_150_kw(compensates, peak_kw):
    load = signal_table(".", "power", [0, 350, 700, 350, 0], 60)
    scenario = {"signal": load, "site": {"import_limit_kw": 150}, "flywheel": {"count": 7}}
    assert fwsim.run(scenario, overrides={"service.compensate_lag": compensates})[
        "site_peak_kw"
    ] == pytest.approx(peak_kw, abs=0.01)


def test_compensation_gives_the_mean_that_was_asked_as_far_as_the_rating_allows():
    asked = np.array([50.0, -50, 20, 20, 0, 100])
    scenario = {"slot_s": 0.5, "signal": signal_table(".", "power", asked, 0.5)}
    _, arrays = run_to_arrays(scenario | {"service": {"compensate_lag": True}})
    assert arrays["power_kw"][:-1, 0] == pytest.approx(asked[:-1], abs=1e-9)
    assert arrays["command_kw"][-1, 0] == 100
    assert arrays["power_kw"][-1, 0] < 90


def test_it_resumes_bit_for_bit():
    scenario = {"slot_s": 0.1, "duration_s": "8h", "signal": {"synthetic": "training", "peak_kw": 250}}
    scenario |= {"site": ALL | {"outages": [[26210, 26220]]}, "flywheel": {"count": 4}}
    scenario |= {"economics": {"demand_charge_per_kw_month": 9, "energy_price_per_mwh": 80}}
    figures, arrays = run_to_arrays(scenario)
    resumed, again = interrupted_and_resumed(scenario, 262_144)
    assert_identical(again, arrays)
    assert resumed == figures


def test_a_plant_that_is_stepped_from_outside_buffers_the_load_that_it_is_given():
    plant = fwsim.Plant(
        {"site": {"import_limit_kw": 150}, "service": {"name": "buffer"}, "flywheel": {"count": 3}}
    )
    load = np.array([100.0, 300, 200, 150])
    assert load + plant.advance(4, load_kw=load).meter_kw == pytest.approx([150] * 4)


def test_a_column_that_names_a_load_is_a_load_to_smoothing():
    load = jumpy(1, 100, 180, 600)
    with open("load.csv", "w") as file:
        file.write("time_s,load_kw\n" + "".join(f"{k},{value}\n" for k, value in enumerate(load)))
    scenario = {"signal": {"file": "load.csv"}, "service": {"name": "smoothing", "ramp_kw_per_s": 2}}
    figures, arrays = run_to_arrays(scenario | {"flywheel": IDEAL})
    assert np.abs(np.diff(load + arrays["power_kw"][:, 0])).max() == pytest.approx(2)
    assert figures["ramp_violations"] == 0
    assert any("takes the signal for a load" in note for note in figures["notes"])

    _, arrays = run_to_arrays(scenario | {"flywheel": IDEAL}, overrides={"service.signal_is": "generation"})
    assert np.abs(np.diff(load - arrays["power_kw"][:, 0])).max() == pytest.approx(2)


def test_the_advice_on_smoothing_is_true():
    scenario = {"signal": signal_table(".", "power", jumpy(2, 0, 70, 600))}
    scenario |= {"service": {"name": "smoothing", "ramp_kw_per_s": 2}}
    figures = fwsim.run(scenario)
    assert figures["ramp_violations"] > 0
    assert any("takes the signal for generation" in note for note in figures["notes"])
    assert any("service.compensate_lag=true" in note for note in figures["notes"])
    assert fwsim.run(scenario, overrides={"service.compensate_lag": True})["ramp_violations"] == 0


def test_steering_never_acts_against_a_schedule():
    scenario = {
        "signal": signal_table(".", "power", [-1000] * 10),
        "service": {"recharge": "steer", "target_soc": 1},
    }
    _, arrays = run_to_arrays(scenario | {"flywheel": IDEAL | {"power_kw": 1200, "soc": 0.1}})
    assert arrays["power_kw"][:, 0] == pytest.approx([-1000] * 10)


@pytest.mark.parametrize(
    ("service", "mark"), [({"name": "peak-shaving", "limit_kw": 0}, False), ({"name": "regulation"}, True)]
)
def test_a_verdict_says_for_how_long_the_plant_was_empty_against_a_request(service, mark):
    call = np.r_[np.zeros(2000), np.ones(100), np.zeros(5)]
    table = signal_table(".", "regulation", call) if mark else signal_table(".", "power", 100 * call)
    wheel = IDEAL | {"capacity_kwh": 97.5 / 36, "soc": 1 - 1e-6 * mark}
    lines = verdict(fwsim.run({"signal": table, "service": service, "flywheel": wheel}))
    assert lines[0][0] is mark
    assert (None, "The plant was empty for 2.5 s while it was asked to discharge.") in lines


def test_slots_that_average_a_file_away_and_an_area_out_of_balance_get_notes():
    load = signal_table(".", "power", np.full(1800, 400.0))
    notes = fwsim.run({"signal": load, "slot_s": 900})["notes"]
    assert any("average away" in note and "slot_s=1" in note for note in notes)
    assert not any("average away" in note for note in fwsim.run({"signal": load})["notes"])
    assert any("400 kW" in note for note in fwsim.run({"load": load, "area": {}})["notes"])
    assert not any(
        "in balance" in note for note in fwsim.run("load-step", overrides={"duration_s": 2})["notes"]
    )
