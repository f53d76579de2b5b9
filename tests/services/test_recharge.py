"""The operators' rules for restoring charge, and for eligibility. Expected values are worked out by hand."""

import os

import numpy as np
import pytest
from support import IDEAL, assert_same_run, interrupted_and_resumed, run_to_arrays, signal_table

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

WHEEL = IDEAL | {"capacity_kwh": 25}


def run(frequency, service, soc=0.5, slot_s=1, wheel=WHEEL, **top):
    scenario = {"signal": signal_table(".", "frequency", frequency, slot_s), "slot_s": slot_s, **top}
    return run_to_arrays(
        scenario | {"service": {"recharge": "operator", **service}, "flywheel": wheel | {"soc": soc}}
    )


def blocks(arrays, slots):
    baseline = arrays["control/baseline_kw"].reshape(-1, slots)
    assert not np.ptp(baseline, axis=1).any()
    return baseline[:, 0]


def test_a_quarter_hour_is_traded_15_minutes_ahead():
    """5 kWh are missing at the start. 6.25 kWh more go in the second block, and are seen at its end."""
    frequency = np.r_[np.full(900, 50), np.full(900, 49.9), np.full(2700, 50)]
    figures, arrays = run(frequency, {"reserve_kw": 50}, soc=0.3)
    assert blocks(arrays, 900) == pytest.approx([0, 20, 0, 25, 0], abs=1e-9)
    assert (figures["tracking"], arrays["soc"][-1, 0]) == pytest.approx((1, 0.5))


def test_a_trade_keeps_to_the_free_power_and_allows_for_losses():
    wheel = WHEEL | {"round_trip_efficiency": 0.64}
    arrays = run(np.full(3600, 50), {"reserve_kw": 70, "lead_s": "20min"}, soc=0.1, wheel=wheel)[1]
    # 10 kWh take 12.5 kWh, and 30 kW are free. The first deadline that can be met is that of the third block.
    assert blocks(arrays, 900) == pytest.approx([0, 0, 30, 20])


def test_a_trade_covers_the_standing_loss():
    arrays = run(np.full(1440, 50), {"reserve_kw": 50}, slot_s=30, wheel={})[1]
    assert blocks(arrays, 30)[-1] == pytest.approx((25 / 3 + 12.5) / 20 / 0.92, rel=1e-4)


def test_blocks_follow_the_clock(here):
    rows = "".join(f"2025-04-28 12:{minute:02}:00,50\n" for minute in range(7, 60))
    (here / "f.csv").write_text("time,frequency_hz\n" + rows)
    scenario = {"signal": {"file": "f.csv"}, "service": {"recharge": "operator"}, "slot_s": 60}
    baseline = run_to_arrays(scenario | {"flywheel": WHEEL | {"soc": 0.4}})[1]["control/baseline_kw"]
    assert (7 + np.flatnonzero(baseline > 1e-9)).tolist() == list(range(30, 45))


def test_a_baseline_is_kept_through_a_gap():
    frequency = np.r_[np.full(800, 50), np.full(1200, np.nan), np.full(700, 50)]
    arrays = run(frequency, {"reserve_kw": 50}, soc=0.3)[1]
    assert arrays["power_kw"][900:1800, 0] == pytest.approx(20)


@pytest.mark.parametrize(("name", "most_kw"), [("dc", 4), ("dm", 8), ("dr", 16)])
def test_great_britain_makes_good_a_fifth_of_the_contracted_energy_a_half_hour(name, most_kw):
    arrays = run(np.full(240, 50), {"name": name, "reserve_kw": 40}, soc=0.1, slot_s=30)[1]
    assert blocks(arrays, 60) == pytest.approx([0, 0, most_kw, min(most_kw, 20 - most_kw)])


@pytest.mark.parametrize(
    ("service", "known_s"),
    [
        ({"name": "fcr"}, 4500),
        ({"name": "fcr", "lead_s": 1800, "overfulfil": True, "use_deadband": True}, 5400),
        ({"name": "dr"}, 7200),
        ({"name": "droop"}, 4500),
        ({"name": "fcr-n"}, 3002),
    ],
)
def test_a_baseline_depends_on_nothing_later_than_its_deadline(service, known_s):
    """Two signals part at 3,000 s. A block is fixed by the lead time before it starts."""
    common = 50 + np.random.default_rng(1).normal(0, 0.02, 3000)
    soc = 0.24 if service["name"] == "fcr-n" else 0.5
    one, other = (
        run(np.r_[common, np.full(6000, later)], service | {"reserve_kw": 12}, soc)[1]["control/baseline_kw"]
        for later in (49.95, 50.15)
    )
    assert np.flatnonzero(one != other)[0] >= known_s - 1
    if service["name"] != "fcr-n":
        assert np.flatnonzero(one != other)[0] == known_s


@pytest.mark.parametrize(
    ("options", "soc", "expected_kw"),
    [
        ({"overfulfil": True}, 0.2, [30, -25, 0, 0]),
        ({"overfulfil": True}, 0.8, [25, -30, 0, 0]),
        ({"use_deadband": True}, 0.2, [25, -25, 2, 0]),
        ({"use_deadband": True}, 0.8, [25, -25, 0, -2]),
        ({"overfulfil": True, "use_deadband": True}, 0.5, [25, -25, 0, 0]),
    ],
)
def test_the_freedoms_of_fcr_only_ever_go_with_the_frequency(options, soc, expected_kw):
    figures, arrays = run([50.1, 49.9, 50.008, 49.992], {"reserve_kw": 50, **options}, soc)
    assert arrays["power_kw"][:, 0] == pytest.approx(expected_kw)
    assert figures["delivered_share"] == pytest.approx(1)


def test_nordic_normal_management_starts_under_30_minutes_and_stops_at_57_5():
    """10 kW for 30 minutes is SoC 0.2. The shift is 3.4 kW, through a mean over 300 s."""
    arrays = run(np.full(7000, 50), {"name": "fcr-n", "reserve_kw": 10}, soc=0.199)[1]
    baseline, soc = arrays["control/baseline_kw"], arrays["soc"][:, 0]
    assert baseline[:400] == pytest.approx(3.4 * np.minimum(np.arange(400) / 300, 1))
    stop = np.argmax(soc >= 57.5 / 150) + 1
    assert baseline[stop : stop + 400] == pytest.approx(3.4 * np.maximum(1 - np.arange(400) / 300, 0))
    assert not run(np.full(400, 50), {"name": "fcr-n", "reserve_kw": 10}, 0.201)[1][
        "control/baseline_kw"
    ].any()


def test_nordic_shift_ramps_to_zero_outside_the_normal_band():
    frequency = np.r_[np.full(300, 50), np.full(400, 50.12)]
    baseline = run(frequency, {"name": "fcr-d", "reserve_kw": 30}, soc=0.9)[1]["control/baseline_kw"]
    assert baseline[[150, 300, 450, 600, 699]] == pytest.approx([-3, -6, -3, 0, 0])


def test_nordic_alert_fades_the_response_and_that_counts_as_not_delivered():
    """Five minutes of endurance are left after 25 of the 30. The fade takes five, and half their energy."""
    figures, arrays = run(np.full(2400, 49.9), {"name": "fcr-n", "reserve_kw": 25})
    assert arrays["power_kw"][[1400, 1650, 1900], 0] == pytest.approx([-25, -12.5, 0], abs=0.1)
    assert arrays["soc"][-1, 0] == pytest.approx(2.5 / 60, abs=1e-3)
    assert figures["delivered_share"] == pytest.approx(1650 / 2400, abs=1e-3)
    assert figures["availability"] == pytest.approx(1500 / 2400, abs=1e-3)


@pytest.mark.parametrize(("direction", "asked_kw", "soc"), [("up", [-20, 0], 1), ("down", [0, 20], 0)])
def test_one_direction_answers_one_way_and_waits_at_its_end(direction, asked_kw, soc):
    service = {"name": "dr", "reserve_kw": 20, "direction": direction}
    figures, arrays = run([49.7, 50.3, *[50] * 400], service, slot_s=60)
    assert arrays["control/request_kw"][:2] == pytest.approx(asked_kw)
    assert arrays["soc"][-1, 0] == pytest.approx(soc, abs=1e-9)
    assert (figures["availability"], figures["largest_reserve_kw"]) == pytest.approx((1, 25))


@pytest.mark.parametrize(
    ("name", "headroom"),
    [("fcr", 1.25), ("dc", 1.1), ("dm", 1.2), ("dr", 1.4), ("fcr-n", 1.34), ("fcr-d", 1.2)],
)
def test_the_power_rule(name, headroom):
    figures = run([50, 50], {"name": name}, wheel=IDEAL)[0]
    assert (figures["reserve_kw"], figures["eligible_reserve_kw"]) == pytest.approx((100 / headroom,) * 2)
    assert figures["meets_power_rule"]
    figures = run([50, 50], {"name": name, "reserve_kw": 101 / headroom}, wheel=IDEAL)[0]
    assert not figures["meets_power_rule"]
    assert any(good is False and "breaks the power rule" in text for good, text in verdict(figures))


def test_eligible_is_the_lesser_of_both_rules():
    assert run([50, 50], {"name": "fcr"})[0]["eligible_reserve_kw"] == 50


def test_a_torque_limit_takes_the_slow_part_of_the_store_from_the_energy_rule():
    """At 50 kW the speed must stay above half of rpm_base, which leaves 25 kWh of the 33.3."""
    wheel = IDEAL | {
        "rpm_min": 1000,
        "rpm_max": 16000,
        "rpm_base": 16000,
        "capacity_kwh": 100 / 3 * 255 / 256,
    }
    assert run([50, 50], {"name": "fcr"}, wheel=wheel)[0]["eligible_reserve_kw"] == pytest.approx(50)


@pytest.mark.parametrize(("direction", "soc"), [("up", 0.9), ("down", 0.1)])
def test_a_shift_never_declares_what_a_store_at_its_limit_could_not_take(direction, soc):
    service = {"name": "fcr-d", "direction": direction, "reserve_kw": 75}
    figures, arrays = run([50] * 7200, service, soc, wheel={"t_cont_s": 0})
    assert figures["declared_kwh"] > 1
    assert arrays["power_kw"][:, 0] == pytest.approx(arrays["control/baseline_kw"])


@pytest.mark.parametrize(
    "service",
    [{"name": "fcr", "overfulfil": True, "use_deadband": True}, {"name": "dm"}, {"name": "fcr-n"}],
    ids=lambda service: service["name"],
)
def test_a_rule_is_the_same_on_every_engine_and_after_a_resume(service):
    scenario = {
        "signal": {"synthetic": "frequency"},
        "slot_s": 20,
        "duration_s": "2h",
        "service": {"recharge": "operator", "reserve_kw": 60, **service},
        "flywheel": {"copies": 2, "spread": 0.3, "capacity_kwh": 10, "soc": 0.1},
    }
    figures, arrays = run_to_arrays(scenario)
    assert arrays["control/baseline_kw"].any()
    for wiring in ({"engine": "mosaik"}, {"remote": {}}):
        resumed_figures, resumed = interrupted_and_resumed(scenario | wiring, 100)
        os.remove("cut.h5")
        assert_same_run(arrays, resumed)
        for name in ("tracking", "availability", "management_drawn_kwh"):
            assert resumed_figures[name] == pytest.approx(figures[name], rel=1e-9)


@pytest.mark.parametrize(
    ("service", "message"),
    [
        ({"recharge": "operator", "manage_soc": False}, "manage_soc = false contradicts"),
        ({"recharge": "trade"}, "service.recharge must be 'none', 'steer' or 'operator'"),
        ({"lead_s": 900}, 'lead_s needs recharge = "operator"'),
        ({"name": "fcr-n", "recharge": "operator", "lead_s": 60}, "fcr-n recharges without them"),
        ({"name": "dc", "recharge": "operator", "overfulfil": True}, "belongs to the service 'fcr'"),
        ({"name": "fcr", "direction": "up"}, "dc, dm, dr, fcr-d"),
        ({"recharge": "operator", "lead_s": "3d"}, "48 h at most"),
    ],
)
def test_settings_that_do_not_fit(service, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run({"signal": {"synthetic": "frequency"}, "duration_s": 1, "service": service})
