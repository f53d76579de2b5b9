"""`[site]`, judged from the meter. Expected values come from pandas and SciPy, or by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from support import DATA, IDEAL, needs_data, run_to_arrays, signal_table

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

IDLE = {"name": "follow"}


def site_of(load_kw, site, slot_s=1.0, schedule_kw=None, flywheel=IDEAL, **tables):
    """A site whose plant follows a schedule, so that the meter is known beforehand."""
    schedule_kw = np.zeros(len(load_kw)) if schedule_kw is None else schedule_kw
    return {
        "slot_s": slot_s,
        "load": signal_table(".", "power", load_kw, slot_s, "load"),
        "signal": signal_table(".", "power", schedule_kw, slot_s),
        "service": IDLE,
        "flywheel": flywheel,
        "site": site,
        **tables,
    }


def swing_of(power_kw, slot_s, window_s, above_hz=None):
    if above_hz:
        power_kw = signal.sosfilt(
            signal.butter(2, above_hz, "high", fs=1 / slot_s, output="sos"), power_kw - power_kw[0]
        )
    windows = pd.Series(power_kw).rolling(round(window_s / slot_s) + 1, min_periods=1)
    return (windows.max() - windows.min()).to_numpy()


@pytest.mark.parametrize("seed", range(4))
def test_figures_are_those_of_the_meter(seed):
    random = np.random.default_rng(seed)
    load, schedule = np.cumsum(random.normal(0, 8, 5000)), random.uniform(-90, 90, 5000)
    swings = [
        {"kw": 150, "window_s": 0.5 * random.integers(1, 400)},
        {"kw": 120, "window_s": 5, "above_hz": 0.1},
    ]
    site = {"import_limit_kw": 120, "export_limit_kw": 2000, "billing_s": 100, "swings": swings}
    figures, arrays = run_to_arrays(site_of(load, site, 0.5, schedule))
    for case, power in (("", load + schedule), ("_without", load)):
        assert arrays[f"site/power{case}_kw"] == pytest.approx(power)
        expected = [swing_of(power, 0.5, one["window_s"], one.get("above_hz")).max() for one in swings]
        assert figures[f"swing{case}_kw"] == pytest.approx(expected)
        assert figures[f"swing_share{case}"] == pytest.approx(max(expected[0] / 150, expected[1] / 120))
        assert figures[f"site_peak{case}_kw"] == pytest.approx(max(power.max(), 0))
        assert figures[f"site_export{case}_kw"] == pytest.approx(max(-power.min(), 0))
        assert figures[f"over_limit{case}_s"] == 0.5 * (power > 120).sum()
        assert figures[f"over_limit{case}_kwh"] == pytest.approx(np.maximum(power - 120, 0).sum() / 7200)
        assert figures[f"billed_peak{case}_kw"] == pytest.approx(
            max(power.reshape(-1, 200).mean(axis=1).max(), 0)
        )


def test_one_breach_fails_it_and_the_verdict_gives_the_first_and_the_worst():
    load = np.full(4000, 100.0)
    load[[70, 3000]] = 150.5, -42
    figures = fwsim.run(site_of(load, {"import_limit_kw": 150, "export_limit_kw": 30}))
    assert figures["meets_site_limits"] is False
    assert figures["spilled_kwh"] == pytest.approx(12 / 3600)
    mark, text = verdict(figures)[0]
    assert mark is False
    assert "first breach is 0.5000 kW over the import limit, at 1 min 10 s" in text
    assert "worst is 12.00 kW over the export limit, at 50 min" in text


def test_a_site_with_no_limit_is_not_said_to_meet_any():
    figures = fwsim.run(site_of(np.full(1800, 100.0), {}))
    assert figures["meets_site_limits"] is None
    assert not any(mark for mark, _ in verdict(figures))


def test_a_users_controller_is_judged_alike():
    class Lazy(fwsim.Controller):
        def step(self, now):
            return min(200 - now.load_kw, 0.0)

    scenario = {"signal": signal_table(".", "power", [100, 260, 180]), "flywheel": IDEAL}
    figures = fwsim.run(scenario | {"site": {"import_limit_kw": 190}}, controller=Lazy())
    assert (figures["site_peak_kw"], figures["over_limit_s"], figures["site_peak_without_kw"]) == (
        200,
        1,
        260,
    )


@pytest.mark.parametrize(("count", "rides"), [(4, True), (2, False)])
def test_an_outage_needs_the_energy_and_the_power(count, rides):
    figures = fwsim.run("ups", overrides={"flywheel.count": count})
    assert figures["meets_site_limits"] is rides
    assert figures["unserved_without_kwh"] == pytest.approx(1000 * 15 / 3600)
    assert figures["ride_through_without_s"] == 0
    assert figures["ride_through_s"] == 15 if rides else figures["ride_through_s"] < 0.1


def test_wheels_that_are_empty_before_the_generator_starts_fail():
    wheels = {"flywheel.round_trip_efficiency": 1, "flywheel.t_loss_s": "inf", "flywheel.capacity_kwh": 1}
    figures = fwsim.run("ups", overrides=wheels)
    assert figures["ride_through_s"] == pytest.approx(4 * 3600 / 1000, abs=0.05)
    assert figures["unserved_kwh"] + figures["unserved_by_lag_kwh"] == pytest.approx(15_000 / 3600 - 4)
    assert not any(mark for mark, _ in verdict(figures))
    assert any("empty for 0.5" in text for _, text in verdict(figures))


def test_what_the_lag_leaves_at_the_start_of_an_outage_is_reported_apart():
    figures = fwsim.run("ups", overrides={"service.compensate_lag": False})
    assert figures["meets_site_limits"] is True
    assert figures["unserved_kwh"] == 0
    assert figures["unserved_by_lag_kwh"] == pytest.approx(1000 * 0.05 / 3600, rel=1e-3)


def dated(values, start, period, name="dated"):
    index = pd.date_range(start, periods=len(values), freq=period, name="time")
    pd.Series(values, index, name="power_kw").to_csv(f"{name}.csv")
    return {"file": f"{name}.csv", "kind": "power"}, index


def test_the_bill_goes_by_the_clock_and_by_the_month():
    random = np.random.default_rng(1)
    load, schedule = random.uniform(0, 400, 6000), random.uniform(-80, 20, 6000)
    table, index = dated(load, "2025-01-30 10:07", "1min")
    scenario = site_of(load, {}, 60, schedule, economics={"demand_charge_per_kw_month": 10}) | {"load": table}
    figures = fwsim.run(scenario)
    peaks = [
        (pd.Series(power, index).resample("15min").sum() / 15).resample("MS").max()
        for power in (load, load + schedule)
    ]
    assert figures["billed_peak_without_kw"] == pytest.approx(peaks[0].max())
    assert figures["demand_saving"] == pytest.approx(10 * (peaks[0] - peaks[1]).sum())
    minutes = pd.Series(1, index).resample("MS").sum()
    assert figures["net_per_year"] == pytest.approx(120 * np.average(peaks[0] - peaks[1], weights=minutes))


def test_an_outage_may_be_given_by_its_dates():
    table, _ = dated(np.full(60, 50.0), "2025-01-30 10:00", "1min")
    site = {"outages": [["2025-01-30T10:30", "2025-01-30T10:36"]]}
    figures = fwsim.run({"signal": table, "site": site, "flywheel": IDEAL}, "run.h5")
    assert (figures["unserved_without_kwh"], figures["ride_through_s"]) == (pytest.approx(5), 360)
    assert fwsim.run("run.h5")["ride_through_s"] == 360


def test_energy_that_would_have_been_spilled_costs_nothing():
    load, schedule = np.repeat([-100.0, 100.0], 1800), np.repeat([90.0, -30.0], 1800)
    scenario = site_of(load, {"export_limit_kw": 20}, 1, schedule, economics={"energy_price_per_mwh": 1000})
    # It takes 80 kW that would be burnt and 10 kW that would be sold, and then saves 30 kW of import.
    assert fwsim.run(scenario)["energy_cost"] == pytest.approx(0.5 * 10 - 0.5 * 30)


def test_the_edge_of_a_gap_in_the_load_is_no_swing():
    rows = "".join(f"{time},500\n" for time in (*range(100), *range(1000, 1100)))
    with open("gap.csv", "w") as file:
        file.write("time_s,power_kw\n" + rows)
    figures = fwsim.run({"signal": {"file": "gap.csv"}, "site": {"swings": {"kw": 10, "window_s": 5}}})
    assert figures["meets_site_limits"] is True
    assert figures["load_unknown_s"] > 800
    assert any("has a gap" in text for _, text in verdict(figures))


@pytest.mark.parametrize(
    ("site", "key"),
    [
        ({"import_limit_kw": -1}, "site.import_limit_kw"),
        ({"export_limit_kw": -5}, "site.export_limit_kw"),
        ({"billing_s": 7}, "billing_s"),
        ({"billing_s": 0.5}, "site.billing_s"),
        ({"swings": [{"kw": 0, "window_s": 5}]}, "site.swings.0.kw"),
        ({"swings": [{"kw": 5, "window_s": 0.5}]}, "site.swings.0.window_s"),
        ({"swings": [{"kw": 5, "window_s": 5, "above_hz": 0.5}]}, "site.swings.0.above_hz"),
        ({"outages": [[5, 2]]}, "site.outages"),
        ({"outages": [1, 2]}, "site.outages"),
        ({"outages": [[1, 4], [3, 6]]}, "site.outages"),
        ({"outages": [[1.5, 4]]}, "site.outages"),
        ({"outages": [[50, 60]]}, "site.outages"),
        ({"outages": [["2025-01-01T00:00", "2025-01-01T00:01"]]}, "site.outages"),
    ],
)
def test_an_impossible_limit_is_refused_by_its_key(site, key):
    with pytest.raises(fwsim.InputError, match=key):
        fwsim.run(site_of(np.zeros(10), site))


@needs_data
def test_the_training_load_has_its_published_swings_and_is_held():
    load = {"file": str(DATA / "gpu_training_w.csv"), "scale": 5000}
    scenario = {
        "slot_s": 0.1,
        "duration_s": 698,
        "signal": load,
        "flywheel": {"preset": "dea-162", "count": 16},
    }
    swings = [
        {"kw": 2000, "window_s": 5},
        {"kw": 1e5, "window_s": 5, "above_hz": 0.1},
        {"kw": 1e5, "window_s": 60},
    ]
    figures, arrays = run_to_arrays(scenario | {"site": {"swings": swings}})
    assert figures["swing_without_kw"] == pytest.approx([16948.75, 13272.52, 19856.45], abs=0.01)
    assert swing_of(arrays["site/power_kw"], 0.1, 5).max() <= 2000
    assert figures["meets_site_limits"] is True


def test_a_slow_start_is_not_excused_as_a_lag():
    assert fwsim.run("ups", overrides={"flywheel.t_cont_s": 5})["meets_site_limits"] is False


def test_a_plant_that_is_too_small_drops_only_what_its_rating_lacks():
    figures = fwsim.run("ups", overrides={"flywheel.count": 3, "flywheel.capacity_kwh": 5})
    assert figures["worst_breach_kw"] == pytest.approx(100, abs=1)
    assert figures["unserved_kwh"] == pytest.approx(100 * 15 / 3600, rel=0.01)


def test_a_file_takes_the_place_of_synthetic_loads_and_is_never_counted_twice():
    table = signal_table(".", "power", [100, 470, 100])
    flags = {"signal.file": table["file"], "signal.kind": "power"}
    assert fwsim.run("fast-charger", overrides=flags)["site_peak_without_kw"] == 470
    with pytest.raises(fwsim.InputError, match="count it twice"):
        fwsim.run({"load": {"file": table["file"]}, "site": {"import_limit_kw": 150}}, overrides=flags)


@pytest.mark.parametrize(("load_kw", "text"), [(200, "itself above the import limit"), (-200, "scale = -1")])
def test_a_mean_that_no_plant_can_mend_is_named(load_kw, text):
    figures = fwsim.run(site_of(np.full(10, load_kw), {"import_limit_kw": 150}))
    assert any(text in sentence for _, sentence in verdict(figures))


def test_without_a_site_a_controllers_power_signal_is_no_load():
    class Mirror(fwsim.Controller):
        def step(self, now):
            return -now.load_kw

    tables = {
        name: signal_table(".", "power", [kw] * 2, name=name) for name, kw in (("signal", 7), ("load", 30))
    }
    assert fwsim.Plant(tables, controller=Mirror()).advance(2).request_kw.tolist() == [-30, -30]
