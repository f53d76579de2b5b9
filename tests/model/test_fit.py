"""The spin-down fit, on logs built from known losses and on a measured one."""

import math
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from support import DATA

import fwsim

MEASURED = DATA / "spin_down.txt"
TIME_S = np.arange(0, 2000, 0.5)


def noisy(rpm, sigma, seed=0):
    return rpm + np.random.default_rng(seed).normal(0, sigma, len(rpm))


def coast(time_s, t_loss_s=600, top_rpm=9000):
    return top_rpm * np.exp(-time_s / (2 * t_loss_s))


def slowed_by(deceleration):
    return solve_ivp(lambda _, rpm: -deceleration(rpm), (0, 2000), [9000], t_eval=TIME_S, rtol=1e-10).y[0]


@pytest.mark.parametrize("samples", [10, 50, 4000])
def test_a_clean_exponential_gives_the_time_constant_of_the_energy(samples):
    time_s = np.linspace(0, 2000, samples)
    fit = fwsim.fit_spin_down(time_s + 1.7e9, coast(time_s))
    assert (fit.t_loss_s, fit.linear_t_loss_s) == pytest.approx((600, 600), rel=1e-6)
    assert (fit.rms_rpm, fit.linear_rpm_per_s, fit.outliers) == pytest.approx((0, 0, 0), abs=1e-3)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("sigma", [1, 30, 200])
def test_noise_alone_draws_no_warning(sigma, seed):
    fit = fwsim.fit_spin_down(TIME_S, noisy(coast(TIME_S), sigma, seed))
    assert fit.t_loss_s == pytest.approx(600, rel=0.01)
    assert fit.rms_rpm == pytest.approx(sigma, rel=0.05)
    assert fit.samples > 0.7 * len(TIME_S)


def test_a_good_wheel_that_loses_a_few_whole_rpm():
    fit = fwsim.fit_spin_down(TIME_S, np.round(coast(TIME_S, t_loss_s=468 * 3600, top_rpm=45000)))
    assert fit.t_loss_s == pytest.approx(468 * 3600, rel=0.01)


def test_uneven_sampling_and_a_gap():
    time_s = np.sort(np.random.default_rng(0).uniform(0, 2000, 3000))
    time_s = time_s[(time_s < 700) | (time_s > 1000)]
    fit = fwsim.fit_spin_down(time_s, noisy(coast(time_s), 3))
    assert fit.t_loss_s == pytest.approx(600, rel=1e-3)
    assert fit.stop_s - fit.start_s > 1900


def test_false_readings_are_counted_and_left_out():
    rpm = noisy(coast(TIME_S), 2)
    rpm[[100, 900, 3000]], rpm[1500:1560], rpm[2000], rpm[[400, 401]], rpm[2500] = 0, 0, math.nan, 65535, 900
    fit = fwsim.fit_spin_down(TIME_S, rpm)
    assert fit.outliers == 3 + 60 + 1 + 2 + 1
    assert (fit.t_loss_s, fit.rms_rpm) == (pytest.approx(600, rel=1e-3), pytest.approx(2, rel=0.05))


@pytest.mark.parametrize("sigma", [0, 5])
@pytest.mark.parametrize(
    "before",
    [
        [(0, 0), (300, 0), (1000, 9000)],
        [(-5000, 0), (-4000, 9000), (1000, 9000)],
        [(0, 8000), (300, 6000), (1000, 9000)],
        [(0, 14000), (900, 14000), (1000, 9000)],
    ],
    ids=["spin-up", "long steady run", "shorter coast", "discharge"],
)
@pytest.mark.parametrize("after_rpm", [0, 1700, 9000], ids=["braked to rest", "held", "spun up again"])
def test_the_longest_coast_is_found_among_other_things(before, after_rpm, sigma):
    time_s = np.arange(before[0][0], 6000, 0.5)
    rpm = np.interp(time_s, *np.transpose([*before, (3000, coast(2000)), (3050, after_rpm)]))
    coasting = (time_s >= 1000) & (time_s <= 3000)
    rpm[coasting] = coast(time_s[coasting] - 1000)
    fit = fwsim.fit_spin_down(time_s, noisy(rpm, sigma))
    hidden_s = 4 * sigma / 7.5  # The coast starts at 7.5 rpm/s, so noise hides its first moments.
    assert 1000 - hidden_s <= fit.start_s < 1200
    assert 2800 < fit.stop_s <= 3001
    assert fit.t_loss_s == pytest.approx(600, rel=1e-3)


def test_friction_is_measured_and_draws_one_warning():
    rpm = noisy(slowed_by(lambda rpm: rpm / 1200 + 1.5), 3)
    with pytest.warns(fwsim.AssumptionWarning, match="single time constant") as caught:
        fit = fwsim.fit_spin_down(TIME_S, rpm)
    assert [warning.filename for warning in caught] == [__file__]
    assert (fit.linear_t_loss_s, fit.linear_rpm_per_s) == pytest.approx((600, 1.5), rel=2e-3)
    assert fit.linear_rms_rpm == pytest.approx(3, rel=0.05)


@pytest.mark.parametrize(
    "law", [lambda rpm: 4 + 0 * rpm, lambda rpm: rpm**2 / 4e6], ids=["friction", "open air"]
)
def test_other_laws_of_drag_draw_the_warning(law):
    with pytest.warns(fwsim.AssumptionWarning):
        fit = fwsim.fit_spin_down(TIME_S, noisy(slowed_by(law), 3))
    assert fit.linear_t_loss_s > 0
    assert fit.linear_rpm_per_s >= 0


@pytest.mark.skipif(not MEASURED.exists(), reason="needs ../shared/data")
def test_the_measured_coast():
    rpm, time_ms = np.loadtxt(MEASURED, usecols=(3, 5), unpack=True)
    with pytest.warns(fwsim.AssumptionWarning):
        fit = fwsim.fit_spin_down(time_ms / 1000, rpm)
    assert (fit.start_s, fit.stop_s) == pytest.approx((147.41, 770.25), abs=2)
    assert (fit.t_loss_s, fit.rms_rpm) == pytest.approx((116, 43), abs=0.5)
    assert fit.linear_rms_rpm == pytest.approx(3.7, abs=0.05)
    assert fit.outliers == 9


@pytest.mark.skipif(not MEASURED.exists(), reason="needs ../shared/data")
def test_the_printed_curve_follows_the_measured_coast_as_the_fit_does(cli):
    done = cli("fit", MEASURED, "--column", 4, "--time-column", 6, "--time-unit", "ms", "--inertia", 0.8489)
    spec = fwsim.preset("beacon-25", **tomllib.loads(done.out[done.out.index("[flywheel]") :])["flywheel"])
    assert spec.energy_max_kwh * 3.6e6 == pytest.approx(
        0.8489 / 2 * (spec.rpm_max * math.tau / 60) ** 2, 1e-5
    )
    rpm, time_ms = np.loadtxt(MEASURED, usecols=(3, 5), unpack=True)
    coasting = (time_ms >= 147_410) & (time_ms <= 768_000) & (rpm > 0)
    # The fit is free to choose where it starts, and so is the simulation.
    simulated = fwsim.simulate(
        spec.replace(rpm_max=1300, rpm_min=0, capacity_kwh=spec.energy_max_kwh * (1300 / spec.rpm_max) ** 2),
        np.zeros(7000),
        0.1,
        soc=1,
    ).rpm
    errors = (
        np.interp(time_ms[coasting] / 1000 - 147.41 + ahead_s, np.arange(7000) / 10, simulated)
        - rpm[coasting]
        for ahead_s in np.arange(10, 30, 0.1)
    )
    assert min(np.sqrt(np.mean(error**2)) for error in errors) < 3.7


def test_the_curve_of_a_known_coast_is_its_loss():
    with pytest.warns(fwsim.AssumptionWarning):
        fit = fwsim.fit_spin_down(TIME_S, noisy(slowed_by(lambda rpm: rpm / 4000 + 3), 1))
    for rpm, loss_kw in fit.standing_loss_curve(inertia_kgm2=2):
        assert loss_kw == pytest.approx(2 * (math.tau / 60) ** 2 * rpm * (rpm / 4000 + 3) / 1000, rel=0.01)
    with pytest.raises(fwsim.InputError, match="inertia must be above 0"):
        fit.standing_loss_curve(0)


@pytest.mark.parametrize(
    "rpm",
    [
        0 * TIME_S,
        0 * TIME_S + 9000,
        4 * TIME_S,
        noisy(0 * TIME_S, 5),
        noisy(0 * TIME_S + 9000, 20),
        np.round(noisy(0 * TIME_S + 9000, 0.2)),
        9000 + lfilter([1], [1, -0.9], noisy(0 * TIME_S, 5)),
        noisy(np.minimum(10 * TIME_S, 9000), 20),
        np.where(TIME_S < 1000, 9000, 4000),
        noisy(np.where(TIME_S < 1000, 9000, 4000), 5),
        coast(TIME_S[:3]),
        TIME_S[:0],
    ],
)
def test_a_log_without_a_coast_is_refused(rpm):
    with pytest.raises(fwsim.InputError, match="no coast in the log"):
        fwsim.fit_spin_down(TIME_S[: len(rpm)], rpm)


@pytest.mark.parametrize(
    ("time_s", "rpm", "message"),
    [
        ([0, 1, 2], [5, 4], "series of one length"),
        ([0, 2, 1], [5, 4, 3], "never run backwards; at index 2 it is 1"),
        ([0, math.nan, 2], [5, 4, 3], "at index 1 it is nan"),
        ([0, 1], ["fast", "slow"], "must be numbers"),
    ],
)
def test_bad_input_is_named(time_s, rpm, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.fit_spin_down(time_s, rpm)


def test_a_range_of_speeds_has_its_own_time_constant():
    """With a constant drag c, the speed falls as if 1 / 2T_loss were 1 / 4000 s + c / rpm."""
    rpm = noisy(slowed_by(lambda rpm: rpm / 4000 + 2), 0.5)
    for middle in (8000, 3000):
        fit = fwsim.fit_spin_down(TIME_S, rpm, rpm_min=middle - 50, rpm_max=middle + 50)
        assert fit.t_loss_s == pytest.approx(0.5 / (1 / 4000 + 2 / middle), rel=0.01)
    with pytest.raises(fwsim.InputError, match="fewer than 8 samples between 9500 and inf rpm"):
        fwsim.fit_spin_down(TIME_S, rpm, rpm_min=9500)
