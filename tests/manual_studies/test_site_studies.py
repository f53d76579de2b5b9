"""Five studies as a reader of the manual sets them up, each against a sum by hand or SciPy."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import butter, lfilter
from support import DATA, needs_data

import fwsim

GPU_SCALE = 4300  # The eight GPUs peak at 4.66 kW, which this makes 20 MW.


def load_file(folder, times, kw):
    path = folder / "load.csv"
    column = "time" if isinstance(times, pd.DatetimeIndex) else "time_s"
    pd.DataFrame({column: times, "load_kw": kw}).to_csv(path, index=False)
    return [{"file": str(path)}]


def data_centre(**swing):
    return {
        "slot_s": 0.1,
        "signal": {"file": str(DATA / "gpu_training_w.csv"), "scale": GPU_SCALE},
        "site": {"swings": [{"window_s": 5, **swing}]},
        "flywheel": {"preset": "dea-162"},
    }


def gpu_load_kw():
    """Means over 0.1 s, with each reading held until the next."""
    rows = pd.read_csv(DATA / "gpu_training_w.csv")
    held = np.searchsorted((rows["time_seconds"] * 1000).round(), np.arange(698_800), "right") - 1
    return rows["power_watts"].to_numpy()[held].reshape(-1, 100).mean(axis=1) * GPU_SCALE / 1000


def swing_kw(kw):
    window = pd.Series(kw).rolling(51, min_periods=1)
    return (window.max() - window.min()).max()


@needs_data
def test_a_data_centre_needs_a_flywheel_for_each_mw_of_excess_swing():
    scenario = data_centre(kw=2000)
    count = math.ceil((swing_kw(gpu_load_kw()) - 2000) / 1000)
    assert fwsim.size(scenario, targets=["meets_site_limits"]).count == count == 13


@needs_data
@pytest.mark.parametrize(("count", "holds"), [(1, False), (4, True)])
def test_a_data_centres_fast_swing_is_that_of_its_filtered_meter(tmp_path, count, holds):
    def fast_swing_kw(kw):
        return swing_kw(lfilter(*butter(2, 0.1, "highpass", fs=10), kw - kw[0]))

    scenario = data_centre(kw=10_000, above_hz=0.1)
    figures = fwsim.run(scenario, tmp_path / "run.h5", overrides={"flywheel.count": count})
    load = gpu_load_kw()
    with fwsim.open_archive(tmp_path / "run.h5") as run:
        metered = fast_swing_kw(load + run["power_kw"].sum(axis=1))
    assert figures["swing_without_kw"] == pytest.approx([fast_swing_kw(load)])
    assert figures["swing_kw"] == pytest.approx([metered])
    assert figures["meets_site_limits"] == (metered <= 10_000) == holds


def test_a_fast_charger_saves_on_each_months_billed_peak(tmp_path):
    times = pd.date_range("2025-01-01", "2025-03-01", freq="5min", inclusive="left")
    load = pd.Series(np.where((times.hour == 8) & (times.minute < 10), 320, 20), times)
    load["2025-02-14 19:00":"2025-02-14 19:05"] = 470
    billed = load.resample("15min").mean().resample("MS").max()
    scenario = {
        "slot_s": "5min",
        "load": load_file(tmp_path, times, load.to_numpy()),
        "site": {"import_limit_kw": 150},
        "flywheel": {"count": 4, "soc": 1},
        "economics": {"demand_charge_per_kw_month": 15},
    }
    figures = fwsim.run(scenario)
    assert figures["meets_site_limits"]
    assert figures["billed_peak_without_kw"] == pytest.approx(billed.max())
    assert figures["billed_peak_kw"] == pytest.approx(150)
    assert figures["demand_saving"] == pytest.approx(15 * (billed - 150).sum())
    # 300 kW cannot take 470 kW down to 150 kW.
    assert not fwsim.run(scenario, overrides={"flywheel.count": 3})["meets_site_limits"]


@pytest.mark.parametrize(("count", "taken_kw"), [(1, 100), (5, 400)])
def test_a_trams_braking_energy_is_worth_what_comes_back(tmp_path, count, taken_kw):
    second = np.arange(1200) % 120
    load = np.select([second < 15, second < 60], [-400, 600], 30)
    # Without lag and standing loss, only the two conversions stand between braking and the meter.
    wheels = {"count": count, "soc": 0, "t_cont_s": 0, "t_loss_s": "inf"}
    figures = fwsim.run(
        {
            "load": load_file(tmp_path, np.arange(1200), load),
            "site": {"export_limit_kw": 0},
            "flywheel": wheels,
            "economics": {"energy_price_per_mwh": 150},
        }
    )
    braking_h = 10 * 15 / 3600
    returned_kwh = taken_kw * braking_h * 0.92**2 - figures["stored_kwh"] * 0.92
    assert figures["spilled_without_kwh"] == pytest.approx(400 * braking_h)
    assert figures["spilled_kwh"] == pytest.approx((400 - taken_kw) * braking_h, abs=1e-6)
    assert figures["energy_cost"] == pytest.approx(-0.15 * returned_kwh)
    assert figures["meets_site_limits"] == (taken_kw == 400)


def test_a_load_rides_through_on_enough_power_and_enough_energy(tmp_path):
    scenario = {
        "slot_s": 0.1,
        "load": load_file(tmp_path, np.arange(60), 1000),
        "site": {"outages": [[30, 45]]},
        "flywheel": {"preset": "vycon-vdc", "soc": 1},
    }
    assert fwsim.size(scenario, targets=["ride_through_s>=15"]).count == math.ceil(1000 / 300)
    half_full = fwsim.run(
        scenario, overrides={"flywheel.count": 4, "flywheel.soc": 0.5, "service.recharge": "none"}
    )
    lasts_s = 0.5 * 4 * 1.67 * math.sqrt(0.85) / 1000 * 3600
    assert not half_full["meets_site_limits"]
    assert half_full["ride_through_s"] == pytest.approx(lasts_s, abs=scenario["slot_s"])


def island_nadir_hz(rating_kw):
    """The manual's area of 10 MW after a step of 1 MW, with the plant in continuous time."""

    def slopes(_, state):
        speed, reheated, filtered, plant_kw = state
        rocof = (speed - filtered) / 0.5
        asked_kw = np.clip(-600 * speed / 0.01, -600, 600) + np.clip(-2 * 25 * 200 * rocof, -200, 200)
        turbines = -0.95 / 0.05 * (0.3 * speed + 0.7 * reheated)
        return [
            (turbines + (plant_kw - 1000) / 10_000 - speed) / (2 * 3),
            (speed - reheated) / 8,
            rocof,
            (np.clip(asked_kw, -rating_kw, rating_kw) - plant_kw) / 0.1,
        ]

    return 50 * (1 + solve_ivp(slopes, (0, 5), [0, 0, 0, 0], max_step=0.01).y[0].min())


def test_droop_and_inertia_hold_an_island_within_half_a_hertz(tmp_path):
    scenario = {
        "slot_s": 0.02,
        "load": load_file(tmp_path, np.arange(20), [0] * 5 + [1000] * 15),
        "area": {"base_mw": 10, "inertia_s": 3},
        "service": [
            {"name": "droop", "droop": 0.01, "deadband_hz": 0, "reserve_kw": 600},
            {"name": "inertia", "reserve_kw": 200},
        ],
    }
    nadirs = {count: island_nadir_hz(100 * count) for count in (0, 1, 2, 8)}
    assert nadirs[1] < 49.5 < nadirs[2]
    assert fwsim.size(scenario, targets=["nadir_hz>=49.5", "zenith_hz<=50.5"]).count == 2
    for count in (1, 2, 8):
        figures = fwsim.run(scenario, overrides={"flywheel.count": count})
        assert figures["nadir_hz"] == pytest.approx(nadirs[count], abs=1e-3)
        assert figures["nadir_without_hz"] == pytest.approx(nadirs[0], abs=1e-3)
