"""Several services on one plant. Expected values are worked out by hand, or are those of one service."""

import os
from itertools import permutations

import numpy as np
import pytest
from support import IDEAL, assert_identical, interrupted_and_resumed, run_to_arrays, signal_table

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

WHEEL = IDEAL | {"capacity_kwh": 25}
CONTROLLER = """
import fwsim

class Creep(fwsim.Controller):
    step_kw: float = 0.01
    asked_kw: float = 0.0

    def step(self, now):
        self.asked_kw = 0.99 * self.asked_kw + self.step_kw
        return self.asked_kw
"""


def sells(name, reserve_kw, **keys):
    return {"name": name, "reserve_kw": reserve_kw, **keys}


def run(frequency, services, wheel=IDEAL, slot_s=1, **top):
    signal = signal_table(".", "frequency", frequency, slot_s)
    return run_to_arrays({"signal": signal, "slot_s": slot_s, "service": services, "flywheel": wheel, **top})


def picked(figures, name, *labels):
    return [figures[f"{label}.{name}"] for label in labels]


def test_requests_add_up():
    arrays = run([49.95, 49.7, 50.5], [sells("fcr-n", 20), sells("fcr-d", 40)])[1]
    assert arrays["power_kw"][:, 0] == pytest.approx([-10, -20 - 20, 20 + 40])


def test_a_shortfall_is_shared_in_proportion_and_each_has_its_own_income():
    """In the second quarter hour, 150 kW are asked of 100, and two thirds of each reserve are backed."""
    prices = {"reserve_price_per_mw_h": {"fcr-n": 30, "fcr-d": 6}}
    figures = run([49.9, 49.5], [sells("fcr-n", 30), sells("fcr-d", 120)], slot_s=900, economics=prices)[0]
    assert picked(figures, "requested_kwh", "fcr-n", "fcr-d") == pytest.approx([15, 30])
    assert picked(figures, "undelivered_kwh", "fcr-n", "fcr-d") == pytest.approx([2.5, 10])
    incomes = [0.020 * 30 / 4, 0.080 * 6 / 4]
    assert picked(figures, "reserve_income", "fcr-n", "fcr-d") == pytest.approx(incomes)
    assert (figures["undelivered_kwh"], figures["reserve_income"]) == pytest.approx((12.5, sum(incomes)))


def test_a_service_that_asks_the_other_way_has_no_part_in_the_shortfall():
    against = sells("droop", 20, curve=[[-1, 1], [-0.1, 1], [0, 0]])
    figures = run([49.8] * 2, [sells("fcr", 50), against], WHEEL | {"soc": 0})[0]
    assert picked(figures, "delivered_share", "fcr", "droop") == pytest.approx([20 / 50, 1])


@pytest.mark.parametrize(
    ("services", "rating_kw", "energy_kwh"),
    [
        # Table 10 of the Nordic requirements, with its columns summed.
        ([sells("fcr-n", 10), sells("fcr-d", 30, direction="up")], 13.4 + 30, 20 + 10),
        (
            [sells("fcr-n", 10), sells("fcr-d", 30, direction="up"), sells("fcr-d", 60, direction="down")],
            13.4 + 6 + 60,
            20 + 10 + 20,
        ),
        ([sells("dc", 80, direction="up"), sells("dc", 80, direction="down")], 88, 40),
        ([sells("dc", 80, direction="up"), sells("dr", 20, direction="down")], 88, 20 + 20),
        ([sells("fcr", 40), sells("inertia", 30)], 50 + 30, 20),
    ],
)
def test_eligibility_adds_the_needs_of_power_and_energy(services, rating_kw, energy_kwh):
    total_kw = sum(one["reserve_kw"] for one in services)
    for power, energy in ((1, 1), (0.9, 1), (1, 0.9), (2, 2)):
        wheel = IDEAL | {"power_kw": power * rating_kw, "capacity_kwh": energy * energy_kwh}
        figures = run([50, 50], services, wheel)[0]
        assert figures["eligible_reserve_kw"] == pytest.approx(min(power, energy) * total_kw)
        assert figures["meets_power_rule"] == (power >= 1)
        assert any(good is False for good, _ in verdict(figures)) == (min(power, energy) < 1)


def test_the_strictest_speed_rule_decides():
    slow = IDEAL | {"t_cont_s": 2}
    assert run([50, 50], [sells("dr", 10), sells("fcr", 10)], slow)[0]["meets_speed_rule"]
    assert not run([50, 50], [sells("dr", 10), sells("dc", 10)], slow)[0]["meets_speed_rule"]


@pytest.mark.parametrize("name", ["dc", "fcr-d"])
def test_up_with_down_is_the_service_both_ways_and_each_is_paid_in_full(name):
    frequency = 50 + 0.4 * np.sin(np.arange(1500) / 90) ** 3
    wheel, top = {"capacity_kwh": 50, "soc": 0.3}, {"economics": {"reserve_price_per_mw_h": 10}}
    whole, alone = run(frequency, sells(name, 80, recharge="operator"), wheel, 10, **top)
    ways = [sells(name, 80, direction=way, recharge="operator") for way in ("up", "down")]
    figures, arrays = run(frequency, ways, wheel, 10, **top)
    assert alone["control/baseline_kw"].any()
    assert arrays["power_kw"] == pytest.approx(alone["power_kw"], abs=1e-9)
    assert figures["availability"] == pytest.approx(whole["availability"])
    quiet = run([50] * 360, ways, wheel, 10, **top)[0]
    assert picked(quiet, "reserve_income", f"{name}-up", f"{name}-down") == pytest.approx([0.8, 0.8])


NORDIC = [sells("fcr-n", 10, recharge="operator"), sells("fcr-d", 30, direction="up")]
NORDIC_WHEEL = IDEAL | {"capacity_kwh": 30}


@pytest.mark.parametrize(("soc", "shift_kw"), [(0.4, 3.4 + 6), (0.51, 0), (0.9, -3.4)])
def test_nordic_shifts_add_up_each_in_its_direction(soc, shift_kw):
    """It starts under 10 + 5 kWh, and where there is room for less than 5."""
    arrays = run([50] * 310, NORDIC, NORDIC_WHEEL | {"soc": soc})[1]
    assert arrays["control/baseline_kw"][300] == pytest.approx(shift_kw)


def test_a_store_that_just_meets_the_energy_rules_comes_to_hold_what_they_need():
    """20 kWh upward, of which 2.5 minutes of fcr-n may be missing, and 10 downward."""
    figures, arrays = run([50] * 360, NORDIC, NORDIC_WHEEL | {"soc": 0.4}, slot_s=10)
    assert 30 * arrays["soc"][-1, 0] == pytest.approx(20, abs=0.1)
    assert [name for name in figures if name.endswith("declared_kwh")] == ["declared_kwh"]


def test_fcr_n_never_takes_the_energy_of_fcr_d():
    """Of 15 kWh, 10 are kept for fcr-d. Alert starts after 25 minutes, and the fade takes 2.5 more."""
    figures, arrays = run([49.9] * 3000, NORDIC, NORDIC_WHEEL)
    assert 30 * arrays["soc"][-1, 0] == pytest.approx(10 + 10 * 2.5 / 60, abs=0.01)
    assert picked(figures, "availability", "fcr-n", "fcr-d") == pytest.approx([0.5, 1], abs=1e-3)


def test_after_an_alert_each_nordic_product_keeps_to_its_own_power():
    """Back at 49.9 Hz, fcr-n is at its reference and asks nothing. fcr-d may not use what that leaves."""
    arrays = run([49.5] * 1800 + [49.9] * 60, NORDIC, NORDIC_WHEEL)[1]
    assert arrays["power_kw"][1800:, 0] == pytest.approx(0.2 * 30)


def test_droop_with_inertia_on_an_area():
    """25 s of inertia on 500 kW are as 1.25 s more on the area's 10 MW."""
    droop, inertia = sells("droop", 500, deadband_hz=0), sells("inertia", 500, filter_s=0)

    def on_area(service, inertia_s):
        load = {"synthetic": "step", "at_s": 1, "peak_kw": 200}
        scenario = {"slot_s": 0.01, "duration_s": 30, "load": load, "flywheel": IDEAL | {"power_kw": 1000}}
        area = {"base_mw": 10, "inertia_s": inertia_s}
        return run_to_arrays(scenario | {"area": area, "service": service})[1]["area/frequency_hz"]

    both = on_area([droop, inertia], 5)
    assert both == pytest.approx(on_area(droop, 6.25), abs=5e-4)
    assert np.abs(both - on_area(droop, 5)).max() > 5e-3


def test_the_peak_is_the_real_meters_when_fcr_charges_beside_peak_shaving():
    services = [sells("fcr", 40, recharge="none"), {"name": "peak-shaving", "limit_kw": 200}]
    load = signal_table(".", "power", [100, 230, 230], name="load")
    figures, arrays = run([50, 50, 50.1], services, load=load)
    assert arrays["power_kw"][:, 0] == pytest.approx([0, -30, -30 + 20])
    assert figures["peak-shaving.peak_kw"] == pytest.approx(220)
    assert picked(figures, "delivered_share", "fcr", "peak-shaving") == pytest.approx([1, 1])
    assert any(good is False and text.startswith("peak-shaving: The peak") for good, text in verdict(figures))


def test_a_baseline_leaves_room_for_a_reserve_on_call():
    services = [sells("fcr-n", 20, recharge="operator"), sells("ffr", 78)]
    assert run([50] * 400, services, WHEEL | {"soc": 0.7})[1]["control/baseline_kw"].min() == pytest.approx(
        -2
    )


def test_a_users_controller_is_one_of_them(here):
    (here / "own.py").write_text(CONTROLLER)
    figures, arrays = run(
        [50.1] * 3, [sells("fcr", 40), {"python": "own.py:Creep", "params": {"step_kw": 1}}]
    )
    assert arrays["power_kw"][:, 0] == pytest.approx(20 + np.array([1, 1.99, 2.9701]))
    assert figures["custom.requested_kwh"] == pytest.approx(5.9601 / 3600)


def three(here, **top):
    (here / "own.py").write_text(CONTROLLER)
    own = [{"python": "own.py:Creep", "params": {"step_kw": step_kw}} for step_kw in (-0.01, -0.07)]
    return {
        "signal": {"synthetic": "frequency"},
        "duration_s": 600,
        "service": [*NORDIC, *own],
        "flywheel": {"copies": 2, "spread": 0.3, "capacity_kwh": 8, "soc": 0.7},
        "economics": {"reserve_price_per_mw_h": {"fcr-n": 30, "fcr-d": 6}},
        **top,
    }


def test_the_order_changes_no_bit(here):
    scenario = three(here)
    figures, arrays = run_to_arrays(scenario)
    for order in [*permutations(scenario["service"])][5::6]:
        other_figures, other = run_to_arrays(scenario | {"service": [*order]})
        assert_identical(arrays, other)
        assert other_figures == figures


@pytest.mark.parametrize(
    "top", [{"duration_s": "7d"}, {"engine": "mosaik", "slot_s": 20, "duration_s": "2h"}]
)
def test_a_resumed_run_is_the_same_to_the_bit(here, top):
    scenario = three(here, record_every_s=600, **top)
    figures, arrays = run_to_arrays(scenario)
    resumed_figures, resumed = interrupted_and_resumed(scenario, 100)
    os.remove("cut.h5")
    assert_identical(arrays, resumed)
    assert resumed_figures == figures
    assert 0 < figures["fcr-n.availability"] < figures["fcr-d.availability"]


@pytest.mark.parametrize(
    ("services", "message"),
    [
        (
            [sells("fcr", 9, recharge="operator"), sells("droop", 9, recharge="steer")],
            "recharge is 'operator' and",
        ),
        ([sells("fcr", 9, manage_soc=False), sells("droop", 9, recharge="steer")], "recharge is 'none' and"),
        ([sells("fcr", 9, target_soc=0.4), sells("droop", 9, target_soc=0.6)], "target_soc is 0.4 and 0.6"),
        ([sells("fcr", 9, recharge="operator"), sells("dc", 9)], "rules of dc and fcr conflict"),
        (
            [sells("fcr-n", 9, recharge="operator"), sells("inertia", 9)],
            "rules of fcr-n and inertia conflict",
        ),
        ([sells("fcr", 9, recharge="operator", overfulfil=True), sells("droop", 9)], "drop overfulfil"),
        ([sells("fcr", 9), {"name": "inertia"}], "inertia shares the plant .* give its reserve_kw"),
        ([sells("fcr", 9), {"reserve_kw": 9}], "needs its name"),
        (
            [sells("fcr", 9), sells("regulation", 9)],
            "regulation acts on a regulation signal, and there is none",
        ),
    ],
)
def test_services_that_do_not_fit_together(services, message):
    with pytest.raises(fwsim.InputError, match=message):
        run([50, 50], services)


@pytest.mark.parametrize(
    ("prices", "message"), [({"fcr-n": 1}, "no price for fcr-d"), ({"fcr-n": 1, "fcrd": 1}, "fcrd.*fcr-d")]
)
def test_each_reserve_needs_its_price(prices, message):
    with pytest.raises(fwsim.InputError, match=message):
        run([50, 50], NORDIC, economics={"reserve_price_per_mw_h": prices})
