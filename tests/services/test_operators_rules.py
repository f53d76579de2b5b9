"""Selling one way, Nordic alert, the recovery of ffr and the speed rules. The values are from the rules."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import IDEAL, run_to_arrays, signal_table

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

WHEEL = IDEAL | {"capacity_kwh": 25}
ONE_WAY = ["dc", "dm", "dr", "fcr-d"]


def run(frequency, service, soc=0.5, slot_s=1, wheel=WHEEL, **top):
    scenario = {"signal": signal_table(".", "frequency", frequency, slot_s), "slot_s": slot_s, **top}
    return run_to_arrays(
        scenario | {"service": {"recharge": "operator", **service}, "flywheel": wheel | {"soc": soc}}
    )


def steps(*pairs):
    return np.concatenate([np.full(seconds, hz) for seconds, hz in pairs])


@pytest.mark.parametrize("direction", ["up", "down"])
@pytest.mark.parametrize("name", ONE_WAY)
def test_sold_one_way_the_whole_rating_is_eligible(name, direction):
    figures = run([50, 50], {"name": name, "direction": direction}, wheel=IDEAL)[0]
    assert [figures[key] for key in ("reserve_kw", "eligible_reserve_kw", "power_rule")] == [100, 100, 1]


def test_an_amber_may_sell_its_8_kw_of_upward_moderation():
    service = {"name": "dm", "direction": "up"}
    assert run([50, 50], service, wheel={"preset": "amber-m32"})[0]["eligible_reserve_kw"] == 8


@pytest.mark.parametrize(("direction", "side"), [("up", 1), ("down", -1)])
@pytest.mark.parametrize(
    ("name", "recharge", "expected_kw"),
    [
        ("dc", "operator", 10),
        ("dm", "operator", 20),
        ("dr", "operator", 40),
        ("fcr-d", "operator", 20),
        ("dr", "steer", 80),  # 0.8 of the capacity is missing, and is made good at the rating over all of it
    ],
)
def test_a_plant_that_sells_its_whole_rating_one_way_recharges(name, recharge, expected_kw, direction, side):
    service = {"name": name, "direction": direction, "reserve_kw": 100, "recharge": recharge}
    figures, arrays = run([50] * 180, service, 0.5 - 0.3 * side, 30, IDEAL | {"capacity_kwh": 100})
    assert (side * arrays["power_kw"]).max() == pytest.approx(expected_kw)
    assert not any("no power free" in note for note in figures.get("notes", ()))


def test_a_baseline_leaves_the_reserve_free_in_the_direction_that_is_sold():
    service = {"name": "dr", "direction": "up", "reserve_kw": 90, "target_soc": 0.2}
    arrays = run([50] * 180, service, 0.9, 30, IDEAL)[1]
    assert arrays["control/baseline_kw"].min() == pytest.approx(-10)


@pytest.mark.parametrize(("direction", "side"), [("up", 1), ("down", -1), (None, 1), (None, -1)])
def test_after_an_alert_fcr_d_swings_back_with_no_more_than_its_management_power(direction, side):
    """The operators' own test sequence. Equations 25 and 26 allow a fifth of the reserve."""
    deviation = steps((30, 0.09), (600, 0.5), (150, 0.09), (900, 0.5), (900, 0.09))
    service = {"name": "fcr-d", "direction": direction, "reserve_kw": 75}
    power_kw = side * run(50 - side * deviation, service, (1 + side) / 2)[1]["power_kw"][:, 0]
    assert (power_kw[500], power_kw.max()) == pytest.approx((-75, 15))
    assert power_kw[1680:1900] == pytest.approx(15)


@pytest.mark.parametrize("side", [1, -1])
def test_after_an_alert_fcr_n_keeps_within_its_reserve_and_its_management_power(side):
    """The reference has followed the frequency to one end, which then jumps to the other. Equation 24."""
    frequency = 50 - side * steps((2000, 0.1), (60, -0.1))
    power_kw = side * run(frequency, {"name": "fcr-n", "reserve_kw": 25})[1]["power_kw"][:, 0]
    assert power_kw[2000:] == pytest.approx(1.34 * 25)


@pytest.mark.parametrize(
    "plant", [{}, {"dispatch": "soc"}, {"battery": {"power_kw": 50, "capacity_kwh": 10, "soc": 0.02}}]
)
def test_a_plant_in_alert_is_neither_available_nor_paid_though_nothing_is_asked(plant):
    """Alert ends at 10 minutes of endurance. The shift of 12 kW loses 150 s to its moving mean."""
    service = {
        "name": "fcr-d",
        "direction": "up",
        "reserve_kw": 60,
        "dispatch": plant.get("dispatch", "rating"),
    }
    top = {"economics": {"reserve_price_per_mw_h": 1000}}
    if "battery" in plant:
        top["battery"] = plant["battery"] | {"charge_efficiency": 1, "discharge_efficiency": 1}
    figures = run([50] * 3600, service, 0.02, wheel=WHEEL | {"copies": 2}, **top)[0]
    alert_s = (10 - 0.02 * figures["capacity_kwh"]) / 12 * 3600 + 150
    assert figures["availability"] == pytest.approx(1 - alert_s / 3600, abs=1e-3)
    assert figures["reserve_income"] == pytest.approx(60 * (1 - alert_s / 3600), abs=0.06)


@pytest.mark.parametrize(("hold_s", "recovers_s"), [(30, 30), (5, 20)])
def test_ffr_recovers_with_a_quarter_of_its_reserve_and_the_short_form_waits_15_s(hold_s, recovers_s):
    service = {"name": "ffr", "reserve_kw": 80, "hold_s": hold_s, "soc_time_s": 5}
    arrays = run([49.5] + [50] * 899, service, 1)[1]
    power_kw = arrays["power_kw"][:, 0]
    assert (np.argmax(power_kw > 0), power_kw.max()) == (recovers_s, pytest.approx(20))
    assert arrays["soc"][-1, 0] == pytest.approx(1)
    assert run([49.5] + [50] * 99, service | {"recharge": "steer"}, 1)[1]["power_kw"].max() > 20


def speed_figures(service, flywheel, **top):
    scenario = {"signal": {"synthetic": "frequency"}, "duration_s": 1, "flywheel": flywheel, **top}
    return fwsim.run(scenario | {"service": {"reserve_kw": 50, **service}})


@pytest.mark.parametrize(
    ("service", "within_s"),
    [
        ({"name": "dc"}, 1),
        ({"name": "dm"}, 1),
        ({"name": "dr"}, 10),
        ({"name": "fcr"}, 30),
        ({"name": "ffr"}, 1.3),
        ({"name": "ffr", "trigger_hz": 49.6}, 1),
        ({"name": "ffr", "trigger_hz": 49.5}, 0.7),
    ],
)
def test_a_step_must_be_answered_in_time(service, within_s):
    """A lag gets to 95% in ln 20 time constants."""
    quick, slow = (
        speed_figures(service, IDEAL | {"t_cont_s": k * within_s / math.log(20)}) for k in (0.99, 1.01)
    )
    assert quick["meets_speed_rule"]
    assert quick["eligible_reserve_kw"] == pytest.approx(100 / quick["power_rule"])
    assert (slow["meets_speed_rule"], slow["eligible_reserve_kw"]) == (False, 0)
    assert any(good is False and "breaks the speed rule" in text for good, text in verdict(slow))


def test_fcr_d_must_pass_its_ramp_test():
    def passes(lag_s):
        def rates(t, y):
            return [(min(0.24 * t / 0.4, 1) - y[0]) / lag_s, y[0]]

        power, energy_s = solve_ivp(rates, (0, 7.5), [0, 0], rtol=1e-9, atol=1e-9).y[:, -1]
        return bool(power >= 0.86 and energy_s >= 3.2)

    lags_s = (0.1, 3.3, 3.36, 3.39, 10)
    got = [
        speed_figures({"name": "fcr-d"}, IDEAL | {"t_cont_s": lag_s})["meets_speed_rule"] for lag_s in lags_s
    ]
    assert got == [*map(passes, lags_s)] == [True, True, True, False, False]


@pytest.mark.parametrize(
    ("count", "dispatch", "meets"), [(19, "rating", True), (9, "rating", False), (19, "soc", False)]
)
def test_a_slow_unit_counts_by_its_share_unless_it_may_get_the_whole_step(count, dispatch, meets):
    """It gives 9.5% within a second."""
    units = [IDEAL | {"name": "quick", "count": count}, IDEAL | {"name": "slow", "t_cont_s": 10}]
    assert speed_figures({"name": "dc", "dispatch": dispatch}, units)["meets_speed_rule"] is meets


def test_spare_power_makes_up_for_a_lag_if_it_is_used():
    wheel, service = IDEAL | {"t_cont_s": 2}, {"name": "dc", "compensate_lag": True}
    eligible_kw = speed_figures(service, wheel)["eligible_reserve_kw"]
    assert eligible_kw == pytest.approx(100 * (1 - math.exp(-1 / 2)) / 0.95)
    figures, arrays = run([49.5] * 101, service | {"reserve_kw": eligible_kw}, slot_s=0.01, wheel=wheel)
    assert figures["meets_speed_rule"]
    assert -arrays["power_kw"][99:, 0].mean() == pytest.approx(0.95 * eligible_kw, rel=1e-4)


def test_a_service_with_no_speed_rule_has_no_such_figure():
    assert "meets_speed_rule" not in speed_figures({"name": "droop"}, {"t_cont_s": 100})
