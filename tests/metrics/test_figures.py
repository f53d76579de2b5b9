"""Key figures and scores, on cases with known answers."""

import numpy as np
import pytest
from support import DATA, IDEAL, needs_data, run_to_arrays, signal_table

import fwsim
from fwsim.metrics.wording import percent, span
from fwsim.report.summary import verdict
from fwsim.services.pjm_scores import add_to_scores, new_scores, score_figures

pytestmark = pytest.mark.usefixtures("here")


def wave(time_s):
    return 60 * np.sin(2 * np.pi * time_s / 1800) + 30 * np.sin(2 * np.pi * time_s / 137)


TIME_S = np.arange(0, 7200, 2.0)


def scores(request, response, slot_s=2.0):
    state = new_scores(100.0)
    for part in np.array_split(np.arange(len(request)), 7):
        add_to_scores(state, request[part], response[part], slot_s)
    return score_figures(state)


def test_perfect_response_scores_1():
    assert list(scores(wave(TIME_S), wave(TIME_S)).values()) == pytest.approx([1] * 5)


NOISE = np.random.default_rng(2).uniform(-100, 100, 800)


@pytest.mark.parametrize(("delay_s", "expected"), [(10, 1.0), (60, 250 / 300), (90, 220 / 300)])
def test_delayed_response(delay_s, expected):
    """Noise correlates with itself at one shift alone."""
    got = scores(NOISE[30:750], np.roll(NOISE, delay_s // 10)[30:750], 10.0)
    assert (got["pjm_accuracy"], got["pjm_delay"]) == pytest.approx((1, expected))


def test_ten_seconds_of_latency_cost_nothing():
    request = np.r_[NOISE[0], NOISE[:719]]
    assert list(scores(request, np.r_[request[0], request[:-1]], 10.0).values()) == pytest.approx([1] * 5)


def test_the_newer_score_leaves_out_the_first_10_minutes_and_has_no_floor():
    request = np.full(360, 100.0)
    assert scores(request, request * (np.arange(360) >= 60), 10.0)["pjm_score"] == 1
    assert scores(request, request * (np.arange(360) >= 72), 10.0)["pjm_score"] == pytest.approx(1.9 / 2)
    assert scores(request, -request, 10.0)["pjm_score"] == pytest.approx(1 - 200 / 100)


def test_precision_is_by_the_hour():
    """An hour of a small signal that is missed counts as much as one of a large signal that is met."""
    got = scores(np.repeat([100.0, 1.0], 360), np.repeat([100.0, 0.0], 360), 10.0)
    assert got["pjm_precision"] == pytest.approx(0.5)


@pytest.mark.parametrize("delay_s", [30, 160])
def test_the_shift_is_chosen_by_correlation_and_delay_together_in_sliding_windows(delay_s):
    time_s = TIME_S[:1000:5]
    asked, given = wave(time_s), wave(time_s - delay_s) + NOISE[:200] / 10
    parts = []
    for start in range(200 - 59):
        each = [
            (np.corrcoef(asked[start:][:30], given[start + k :][:30])[0, 1], min((310 - 10 * k) / 300, 1))
            for k in range(31)
        ]
        parts.append(max((pair for pair in each if pair[0] > 0), key=sum))
    got = scores(asked, given, 10.0)
    assert (got["pjm_accuracy"], got["pjm_delay"]) == pytest.approx(np.mean(parts, axis=0))


def test_half_amplitude_and_no_response():
    square = np.where(np.random.default_rng(1).random(720) < 0.5, 80.0, -80.0).repeat(5)
    half, none = scores(square, square / 2), scores(square, 0 * square)
    assert (half["pjm_legacy_score"], half["pjm_score"]) == pytest.approx((2.5 / 3, 1 - 40 / (40 + 50)))
    assert (none["pjm_legacy_score"], none["pjm_score"]) == pytest.approx((0, 1 - 80 / (40 + 50)))


def test_scores_take_slots_that_do_not_divide_10_s():
    request = np.sin(np.arange(600))
    assert scores(request, 0.7 * request, 6.0) == pytest.approx(
        scores(request.repeat(3), 0.7 * request.repeat(3))
    )


def test_short_run_has_no_score():
    assert scores(wave(TIME_S[:100]), wave(TIME_S[:100]))["pjm_legacy_score"] is None


@needs_data
def test_a_day_of_regd():
    signal = {"kind": "regulation", "file": DATA / "pjm_regd_day_2s.csv"}
    figures = fwsim.run({"signal": signal, "slot_s": 2})
    assert figures["mileage"] == pytest.approx(665.671, abs=5e-4)
    assert figures["tracking"] == pytest.approx(0.902, abs=5e-4)


def test_books_and_availability_of_one_cycle():
    """100 kW fills 25 kWh at 80% in 1,125 s, and drains it at 90% in 810 s."""
    device = {
        "t_cont_s": 0,
        "t_loss_s": "inf",
        "charge_efficiency": 0.8,
        "discharge_efficiency": 0.9,
        "soc": 0,
    }
    figures = fwsim.run({"signal": signal_table(".", "power", [100, -100], 1500), "flywheel": device})
    expected = {
        "drawn_kwh": 31.25,
        "delivered_kwh": 22.5,
        "conversion_loss_kwh": 8.75,
        "standing_loss_kwh": 0,
        "round_trip_efficiency": 0.72,
        "full_cycles": 1,
        "full_s": 375,
        "empty_s": 690,
        "availability": 1935 / 3000,
        "delivered_share": 1935 / 3000,
        "undelivered_kwh": 1065 / 36,
        "soc_min": 0,
        "soc_max": 1,
        "full_events": 1,
        "empty_events": 1,
    }
    assert {name: figures[name] for name in expected} == pytest.approx(expected, abs=1e-8)


def with_a_gap(kind, before, after):
    """Two stretches of 1 s samples, the second from 10,000 s on."""
    signal = signal_table(".", kind, [*before, *[np.nan] * (10_000 - len(before)), *after])
    return {"signal": signal, "flywheel": {**IDEAL, "capacity_kwh": 25}}


def test_a_gap_earns_no_score():
    """A plant of half the reserve answers ±1 with half of it: 1 − 50 / (50 + 50)."""
    square = np.tile(np.repeat([1.0, -1.0], 60), 15)
    figures = fwsim.run(with_a_gap("regulation", square, square), overrides={"service.reserve_kw": 200})
    assert (figures["idle_s"], figures["pjm_score"]) == pytest.approx((8200, 0.5))


@pytest.mark.parametrize(("first_kw", "blocked_s"), [(0, 550), (-100, 550 + 100), (100, 550 + 1000)])
def test_availability_is_of_the_time_with_a_signal(first_kw, blocked_s):
    """100 kW fills or drains half the wheel in 450 s, and all of it in 900 s."""
    figures = fwsim.run(with_a_gap("power", [first_kw] * 1000, [100] * 1000))
    assert figures["availability"] == pytest.approx(1 - blocked_s / 2000)
    assert "For 2 h 30 min there was no signal" in verdict(figures)[1][1]


def test_round_trip_allows_for_the_energy_left_in_the_rotor():
    figures = fwsim.run(
        {"signal": signal_table(".", "power", [50, -20], 100), "flywheel": {"t_loss_s": "inf"}}
    )
    assert figures["round_trip_efficiency"] == pytest.approx(0.92**2)


@pytest.mark.parametrize(
    ("service", "largest_kw", "meets"),
    [
        ({"name": "fcr"}, 50, False),
        ({"name": "fcr", "reserve_kw": 50}, 50, True),
        ({"name": "fcr", "energy_rule_s": "0.415h"}, 12.5 / 0.415, False),
        ({"name": "dm"}, 25, False),
        ({"name": "fcr-n", "reserve_kw": 12}, 12.5, True),
        ({"name": "fcr-n", "energy_rule_s": 60}, 100 / 1.34, False),
        ({"name": "ffr"}, 100, True),
    ],
)
def test_energy_rule(service, largest_kw, meets):
    figures = fwsim.run({"signal": {"synthetic": "frequency"}, "duration_s": 5, "service": service})
    assert (figures["largest_reserve_kw"], figures["meets_energy_rule"]) == (pytest.approx(largest_kw), meets)


def test_energy_rule_of_a_mixed_plant_is_that_of_its_weakest_unit():
    """Equal ratings take equal shares, and 100 kWh holds 200 kW for 15 minutes each way."""
    plants = [{"count": 10}, {"preset": "dea-162"}]
    figures = fwsim.run({"signal": {"synthetic": "frequency"}, "duration_s": 5, "flywheel": plants})
    assert figures["largest_reserve_kw"] == pytest.approx(400)


def test_nadir_and_rocof_use_the_files_own_period():
    figures = fwsim.run({"signal": signal_table(".", "frequency", [50, 49.7, 49.4, 49.9], 10)})
    got = [figures[name] for name in ("nadir_hz", "nadir_time_s", "zenith_hz", "rocof_hz_per_s")]
    assert got == pytest.approx([49.4, 20, 50, 0.05])


def test_peak_reduction_stops_at_the_rating():
    service = {"name": "peak-shaving", "limit_kw": 200}
    figures = fwsim.run(
        {"signal": signal_table(".", "power", [0, 350, 0]), "service": service, "flywheel": IDEAL}
    )
    assert (figures["peak_kw"], figures["peak_without_kw"], figures["peak_reduction_kw"]) == (250, 350, 100)


def test_extremes_count_in_a_slot_that_the_signal_covers_in_part():
    """The second minute has 30 s of signal."""
    service = {"name": "peak-shaving", "limit_kw": 200}
    load = {"signal": signal_table(".", "power", [100, 100, 700], 30), "service": service}
    figures = fwsim.run(load | {"slot_s": 60, "flywheel": IDEAL})
    assert (figures["peak_without_kw"], figures["peak_kw"]) == pytest.approx((350, 250))
    figures = fwsim.run({"signal": signal_table(".", "frequency", [49.9, 49.9, 49.6], 30), "slot_s": 60})
    assert (figures["nadir_hz"], figures["zenith_hz"]) == pytest.approx((49.6, 49.9))


def test_ramp_violations_are_counted_with_and_without():
    signal = signal_table(".", "power", [0, 50, 0, 0, 300, 300])
    figures = fwsim.run(
        {"signal": signal, "service": {"name": "smoothing", "ramp_kw_per_s": 10}, "flywheel": IDEAL}
    )
    assert (figures["ramp_violations"], figures["ramp_violations_without"]) == (1, 3)
    assert figures["steepest_ramp_kw_per_s"] == pytest.approx(200)


@pytest.mark.parametrize("engine", ["simpy", "mosaik"])
def test_recording_less_often_keeps_means_ends_and_every_figure(engine):
    overrides = {"duration_s": 250, "flywheel.copies": 2, "flywheel.spread": 0.2, "engine": engine}
    figures, full = run_to_arrays("fcr-day", overrides=overrides)
    thin_figures, thin = run_to_arrays("fcr-day", overrides=overrides | {"record_every_s": "1min"})
    assert "last recorded row is shorter" in thin_figures.pop("notes")[-1]
    assert thin_figures == {name: value for name, value in figures.items() if name != "notes"}
    means = [full["power_kw"][first : first + 60].mean(axis=0) for first in range(0, 250, 60)]
    np.testing.assert_allclose(thin["power_kw"], means, rtol=1e-13, atol=1e-13)
    assert np.array_equal(thin["soc"], full["soc"][[59, 119, 179, 239, 249]])


def test_wording_of_times_and_shares():
    assert [span(s) for s in (0, 0.25, 125, 3599.9, 10680, 86400 * 365)] == [
        *("0 s", "0.25 s", "2 min 5 s", "1 h", "2 h 58 min", "365 d")
    ]
    assert [percent(share) for share in (0.5, 0.99999, 1)] == ["50.0%", "99.99%", "100.0%"]
