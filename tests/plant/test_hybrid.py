"""Dispatch by charge, and a battery beside the flywheels. Expected values are worked out by hand."""

import itertools
import os

import numpy as np
import pytest
import rainflow
from support import IDEAL, assert_same_run, interrupted_and_resumed, run_to_arrays, signal_table

import fwsim
from fwsim.metrics.rainflow import DEPTH_EDGES, add_to_count, counted, new_count
from fwsim.planning.loading import read_tables
from fwsim.planning.overrides import overridden
from fwsim.report.summary import sections

pytestmark = pytest.mark.usefixtures("here")

WHEEL = IDEAL | {"capacity_kwh": 25}
BATTERY = {"power_kw": 100, "capacity_kwh": 100, "charge_efficiency": 1, "discharge_efficiency": 1}


def follow(schedule_kw, period_s=1, **tables):
    return run_to_arrays({"signal": signal_table(".", "power", schedule_kw, period_s), **tables})


@pytest.mark.parametrize(("dispatch", "share"), [("rating", 0.57), ("soc", 1.0)])
def test_an_empty_unit_does_not_hold_a_full_one_back(dispatch, share):
    units = [{"name": "low", "soc": 0.05}, {"name": "high", "soc": 0.95}]
    figures = follow([-100] * 600, service={"dispatch": dispatch}, flywheel=units)[0]
    assert figures["delivered_share"] == pytest.approx(share, abs=0.005)
    assert (figures["availability"] == 1) == (dispatch == "soc")


def test_the_fullest_goes_first_until_they_are_even():
    units = [WHEEL | {"name": "a", "soc": 0.5}, WHEEL | {"name": "b", "soc": 0.7, "count": 3}]
    arrays = follow([-100] * 1500, service={"dispatch": "soc"}, flywheel=units)[1]
    assert arrays["power_kw"][0] == pytest.approx([0, -100])
    assert arrays["soc"][-1] == pytest.approx([(65 - 1500 / 36) / 100] * 2, abs=1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_the_request_is_met_whenever_the_units_together_can(seed):
    random = np.random.default_rng(seed)
    ratings, capacities, socs = random.uniform([10, 0.1, 0], [100, 3, 1], (7, 3)).T
    units = [
        IDEAL | {"name": str(k), "power_kw": ratings[k], "capacity_kwh": capacities[k], "soc": socs[k]}
        for k in range(7)
    ]
    schedule = random.uniform(-1, 1, 40).repeat(15) * ratings.sum()
    arrays = follow(schedule, service={"dispatch": "soc"}, flywheel=units)[1]
    before = np.vstack([socs, arrays["soc"][:-1]])
    most_in, most_out = (
        np.minimum(room * capacities * 3600, ratings).sum(axis=1) for room in (1 - before, before)
    )
    np.testing.assert_allclose(arrays["power_kw"].sum(axis=1), schedule.clip(-most_out, most_in), atol=1e-7)
    assert (arrays["power_kw"] * schedule[:, None] >= 0).all()
    assert (np.abs(schedule.clip(-most_out, most_in) - schedule) > 1).any()


def test_a_battery_alone_is_a_plant():
    """100 kW fills 50 kWh at 80% in 2,250 s, and drains 100 kWh at 90% in 3,240 s."""
    battery = BATTERY | {"charge_efficiency": 0.8, "discharge_efficiency": 0.9}
    figures, arrays = follow([100, -100], 3600, battery=battery)
    expected = {
        "drawn_kwh": 62.5,
        "delivered_kwh": 90,
        "battery_throughput_kwh": 152.5,
        "battery_full_cycles": 1,
        "battery_reversals": 1,
        "delivered_share": 5490 / 7200,
        "battery_wear": 5.24e-4 * (0.5 * 0.5**2.03 + 0.5),
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert figures["availability"] == pytest.approx(5490 / 7200, abs=2.1 / 7200)
    assert "soc" not in arrays
    assert "battery_wear_without" not in figures
    assert any("default curve" in note for note in figures["notes"])


def test_self_discharge():
    arrays = follow([0, 0], 43200, slot_s=600, battery=BATTERY | {"self_discharge_percent_per_day": 2})[1]
    assert arrays["battery/soc"][-1] == pytest.approx(0.49)


def test_flywheels_take_the_fast_part_of_a_step():
    tables = {"flywheel": IDEAL, "battery": BATTERY | {"split_s": 30}, "service": {"soc_time_s": 1e12}}
    arrays = follow([60] * 200, **tables)[1]
    fast_kw = 60 * np.exp(-np.arange(1, 201) / 30)
    assert arrays["power_kw"][:, 0] == pytest.approx(fast_kw, abs=1e-6)
    assert arrays["battery/power_kw"] == pytest.approx(60 - fast_kw, abs=1e-6)
    assert arrays["battery/power_without_kw"] == pytest.approx(60)


@pytest.mark.parametrize(
    ("wheel", "battery"),
    [({"soc": 0}, {}), ({}, {"soc": 0}), ({"power_kw": 10}, {}), ({}, {"power_kw": 10})],
    ids=["flywheel empty", "battery empty", "flywheel small", "battery small"],
)
def test_each_covers_for_the_other(wheel, battery):
    figures, arrays = follow([-80] * 400, flywheel=WHEEL | wheel, battery=BATTERY | battery)
    assert arrays["power_kw"][:, 0] + arrays["battery/power_kw"] == pytest.approx(-80)
    assert figures["availability"] == 1


@pytest.mark.parametrize(("wheel", "held_back_kw"), [({"power_kw": 8}, 8 / np.e), ({"soc": 0}, 0)])
def test_flywheels_delay_only_what_they_can_take(wheel, held_back_kw):
    """With T_cont as long as the slot, the first slot lacks 1 − 1/e of a step."""
    arrays = follow([-90], flywheel=WHEEL | wheel | {"t_cont_s": 1}, battery=BATTERY, duration_s=1)[1]
    meter_kw = arrays["power_kw"][0, 0] + arrays["battery/power_kw"][0]
    assert meter_kw == pytest.approx(-90 + held_back_kw * (np.e - 1))


@pytest.mark.parametrize(("battery_kw", "availability"), [(5, 5 / 40), (30, 30 / 40), (40, 1)])
def test_a_pool_is_available_as_far_as_its_other_stores_can_give_the_reserve(battery_kw, availability):
    scenario = {"signal": signal_table(".", "frequency", [49.8] * 60), "service": {"reserve_kw": 40}}
    scenario["service"] |= {"target_soc": 0}
    figures = fwsim.run(
        scenario | {"flywheel": WHEEL | {"soc": 0}, "battery": BATTERY | {"power_kw": battery_kw}}
    )
    assert (figures["availability"], figures["delivered_share"]) == pytest.approx((availability,) * 2)


def test_a_peak_is_compared_with_no_plant_and_a_share_with_the_battery_alone():
    figures = fwsim.run("peak-shaving", overrides={"duration_s": 300, "battery": BATTERY})
    labels = [label for label, _ in sections(figures)["Service"]]
    assert labels[labels.index("Peak") + 1] == "… without the plant"
    assert labels[labels.index("Share delivered") + 1] == "… without flywheels"


def test_a_plant_whose_stores_are_both_empty_fails():
    """12.5 kWh and 2.5 kWh last 540 s at 100 kW."""
    figures = follow([-100] * 1080, flywheel=WHEEL, battery=BATTERY | {"capacity_kwh": 5})[0]
    assert figures["delivered_share"] == pytest.approx(0.5)
    assert figures["availability"] == pytest.approx(0.5, abs=1e-3)
    assert figures["delivered_share_without"] == pytest.approx(90 / 1080)


def test_the_meter_does_not_see_the_battery_keep_the_flywheels_charged():
    figures, arrays = follow([0] * 100, 100, flywheel={"soc": 0.1}, battery=BATTERY)
    assert np.abs(arrays["power_kw"][:, 0] + arrays["battery/power_kw"]).max() < 1e-10
    assert arrays["soc"][-1, 0] == pytest.approx(0.5, abs=1e-4)
    assert figures["drawn_kwh"] == pytest.approx(0, abs=1e-3)
    standing_kwh = (25 / 3 + 25 * arrays["soc"].mean()) * 10_000 / 72_000
    assert figures["flywheel_standing_loss_kwh"] == pytest.approx(standing_kwh, rel=1e-4)


@pytest.mark.parametrize(
    ("tables", "largest_kw"),
    [
        ({"battery": BATTERY | {"capacity_kwh": 30}, "flywheel": {}}, 50 + 60),
        ({"battery": BATTERY, "flywheel": {}}, 50 + 100),
        ({"battery": BATTERY, "flywheel": {"count": 0}}, 100),
        ({"flywheel": [{"count": 10}, {"preset": "dea-162"}], "service": {"dispatch": "soc"}}, 500 + 200),
    ],
)
def test_the_energy_rule_counts_every_store(tables, largest_kw):
    figures = fwsim.run({"signal": {"synthetic": "frequency"}, "duration_s": 1} | tables)
    assert figures["largest_reserve_kw"] == pytest.approx(largest_kw)


def by_depth(series):
    depths, counts = np.array([(depth, n) for depth, _, n, *_ in rainflow.extract_cycles(series) if depth]).T
    return np.bincount(np.searchsorted(DEPTH_EDGES, depths), counts, len(DEPTH_EDGES)), depths, counts


@pytest.mark.parametrize("seed", range(5))
def test_the_streamed_count_is_that_of_the_rainflow_package(seed):
    random = np.random.default_rng(seed)
    soc = (0.5 + np.cumsum(random.normal(0, 0.02, 3000))).clip(0, 1).round(2 + seed)
    count, life = new_count(soc[0]), np.log([[0.01, 1e6], [0.2, 1e4], [1, 2000]])
    for part in np.split(soc, np.sort(random.integers(0, 3000, 9))):
        add_to_count(count, part, life)
        counted(count, life)
    expected, depths, counts = by_depth(soc)
    lives = np.where(depths < 0.2, 1e4 * (depths / 0.2) ** -np.emath.logn(20, 100), 2000 / depths)
    assert counted(count, life) == (pytest.approx(expected), pytest.approx((counts / lives).sum()))


def test_a_spiral_longer_than_the_counts_memory_loses_no_cycle():
    soc = 0.5 + 0.5 * (-0.999) ** np.arange(5000)
    count, life = new_count(soc[0]), np.log([[0.1, 1e4], [1, 1e3]])
    add_to_count(count, soc, life)
    assert counted(count, life)[0] == pytest.approx(by_depth(soc)[0])


def test_the_case_without_is_the_run_of_the_battery_alone():
    figures, arrays = run_to_arrays("hybrid", overrides={"duration_s": "4h"})
    alone, alone_arrays = run_to_arrays("hybrid", overrides={"duration_s": "4h", "flywheel.count": 0})
    assert arrays["battery/soc_without"] == pytest.approx(alone_arrays["battery/soc"], abs=1e-12)
    assert figures["battery_throughput_without_kwh"] == pytest.approx(alone["battery_throughput_kwh"])
    assert figures["battery_throughput_kwh"] < 0.9 * figures["battery_throughput_without_kwh"]
    assert arrays["battery/baseline_without_kw"] == pytest.approx(alone_arrays["control/baseline_kw"])
    for case in ("", "_without"):
        power_kw, soc = arrays[f"battery/power{case}_kw"], np.r_[0.5, arrays[f"battery/soc{case}"]]
        assert figures[f"battery_cycles_by_depth{case}"] == pytest.approx(by_depth(soc)[0])
        assert figures[f"battery_throughput{case}_kwh"] == pytest.approx(np.abs(power_kw).sum() / 3600)
        assert figures[f"battery_reversals{case}"] == np.count_nonzero(
            np.diff(power_kw[abs(power_kw) > 1e-3] > 0)
        )


def test_a_hybrid_is_the_same_on_both_engines_and_after_a_resume():
    changes = {
        "duration_s": "1h",
        "slot_s": 10,
        "service.dispatch": "soc",
        "flywheel.copies": 3,
        "flywheel.spread": 0.3,
    }
    figures, arrays = run_to_arrays("hybrid", overrides=changes)
    resumed_figures, resumed = interrupted_and_resumed(
        overridden(read_tables("hybrid"), changes | {"engine": "mosaik"}), 130
    )
    assert os.path.exists("cut.h5")
    assert resumed_figures == figures
    assert_same_run(arrays, resumed, 0, 0)


def test_a_function_commands_the_whole_of_a_pooled_plant():
    scenario = {"duration_s": 3, "flywheel": WHEEL | {"soc": 0.1}, "battery": BATTERY}
    arrays = run_to_arrays(scenario, controller=lambda time_s, signal, soc: 100 * soc)[1]
    assert arrays["power_kw"][0, 0] + arrays["battery/power_kw"][0] == pytest.approx(42)
    calls = itertools.count()
    arrays = run_to_arrays(scenario, controller=lambda *_: next(calls))[1]
    assert arrays["control/request_kw"].tolist() == arrays["battery/power_without_kw"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("battery.power_kw", 0, "battery.power_kw must be greater than 0"),
        ("battery.charge_efficiency", 95, "battery.charge_efficiency must be less than or equal to 1"),
        ("battery.split_s", -1, "battery.split_s"),
        ("battery.cycle_life", [[80, 3000], [20, 9000]], "battery.cycle_life: a point is"),
        ("battery.cycle_life", [[0.2, 3000], [0.8, 9000]], "battery.cycle_life: .* fewer cycles"),
        ("battery.bus", 3, r"battery.bus needs a \[network\]"),
        ("service.dispatch", "even", "service.dispatch must be 'rating' or 'soc'"),
        ("remote.flywheel", "cmd", r"cannot have a \[battery\]"),
    ],
)
def test_an_impossible_setting_is_named(key, value, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run("hybrid", overrides={key: value})


def test_no_flywheels_and_no_battery_is_no_plant():
    with pytest.raises(fwsim.InputError, match=r"flywheel\.count must be at least 1, unless"):
        fwsim.run("fcr-day", overrides={"flywheel.count": 0})
