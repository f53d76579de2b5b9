"""The standing loss from a log of a rotor's speed: drop the false readings, find the coast, and fit it."""

import math
import warnings
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import median_filter
from scipy.optimize import least_squares
from scipy.special import exprel

from fwsim.errors import AssumptionWarning, InputError
from fwsim.jit import Floats
from fwsim.model.curve_points import MAX_POINTS

_FEWEST_SAMPLES = 8
# A change of speed is real, not noise, above this many standard deviations.
_SIGMAS = 6.0
# Drag changes slowly. Deceleration that jumps by this factor is the motor, the brake or the end of the coast.
_KINK = 2.5
# A held speed drifts too. A fall of under 5% is a coast only if it is 20 times the error of its fit.
_WANDER, _CLEAR_FALL = 0.05, 20
# One time constant will do while its systematic error is below this share of the speed lost.
_GOOD_ENOUGH = 0.01
# The speeds of a fitted curve's points rise by about this factor from one to the next.
_POINT_RATIO = 1.3


class SpinDownFit(NamedTuple):
    """Two models of a coast, each fitted by least squares on rpm.

    Attributes:
        t_loss_s: For the spec: the time constant of the energy. That of the speed is twice as long.
        rms_rpm: The error of that fit.
        start_s: The time of the coast's first sample; `start_rpm` is the speed there.
        stop_s: The time of its last sample; `stop_rpm` is the speed there.
        samples: How many samples were fitted.
        outliers: How many more between `start_s` and `stop_s` were left out.
        linear_t_loss_s: The time constant once a loss linear in speed is fitted beside it.
        linear_rpm_per_s: That loss, as the constant deceleration it causes.
        linear_rms_rpm: The error of the fit with both losses.
    """

    t_loss_s: float
    rms_rpm: float
    start_s: float
    stop_s: float
    start_rpm: float
    stop_rpm: float
    samples: int
    outliers: int
    linear_t_loss_s: float
    linear_rpm_per_s: float
    linear_rms_rpm: float

    def standing_loss_curve(self, inertia_kgm2: float) -> list[tuple[float, float]]:
        """The fit with both losses, as points of [rpm, kW] for the spec of a rotor with this inertia.

        They span the coast, and lie a little above the fit, since the lines between them sag below it.
        """
        if not 0 < inertia_kgm2 < math.inf:
            raise InputError(f"the inertia must be above 0 kg·m², not {inertia_kgm2:g}")
        low, high = sorted((self.stop_rpm, self.start_rpm))
        count = min(math.ceil(math.log(high / low, _POINT_RATIO)) + 1, MAX_POINTS)
        points_rpm = np.array([float(f"{rpm:.6g}") for rpm in np.geomspace(low, high, count)])
        rpm = np.geomspace(low, high, 20 * count)
        slowing = rpm / (2 * self.linear_t_loss_s) + self.linear_rpm_per_s
        loss_kw = inertia_kgm2 * (math.tau / 60) ** 2 * rpm * slowing / 1000
        shapes = np.transpose([np.interp(rpm**2, points_rpm**2, one) / loss_kw for one in np.eye(count)])
        points_kw = np.linalg.lstsq(shapes, np.ones(len(rpm)))[0]
        return [(rpm, float(f"{kw:.5g}")) for rpm, kw in zip(points_rpm.tolist(), points_kw, strict=True)]


class _Decay(NamedTuple):
    t_loss_s: float
    rpm_per_s: float
    errors_rpm: Floats


def fit_spin_down(
    time_s: ArrayLike, rpm: ArrayLike, *, rpm_min: float = 0.0, rpm_max: float = math.inf
) -> SpinDownFit:
    """Fit the longest coast in a log, which may also hold spin-up, steady running, braking and rest.

    Zeros, missing values and spikes are left out, and so is the coast above `rpm_max` and below `rpm_min`.
    Warns with `AssumptionWarning` if a single time constant describes the coast badly, and raises
    `InputError` if there is no coast.
    """
    all_times, all_speeds = _checked(time_s, rpm)
    kept = _believable(all_speeds)
    coast = _longest_coast(all_times[kept], all_speeds[kept])
    kept = kept[coast]
    kept = kept[_between(all_speeds[kept], rpm_min, rpm_max)]
    times, speeds = all_times[kept], all_speeds[kept]
    plain, linear = _fit(times, speeds, friction=False), _fit(times, speeds, friction=True)
    if np.ptp(speeds) < min(_WANDER * speeds[0], _CLEAR_FALL * _rms(linear.errors_rpm)):
        raise _no_coast(f"the speed only wanders about {speeds.mean():.0f} rpm")
    fit = SpinDownFit(
        t_loss_s=plain.t_loss_s,
        rms_rpm=_rms(plain.errors_rpm),
        start_s=float(times[0]),
        stop_s=float(times[-1]),
        start_rpm=float(speeds[0]),
        stop_rpm=float(speeds[-1]),
        samples=len(kept),
        outliers=int(kept[-1] - kept[0]) + 1 - len(kept),
        linear_t_loss_s=linear.t_loss_s,
        linear_rpm_per_s=linear.rpm_per_s,
        linear_rms_rpm=_rms(linear.errors_rpm),
    )
    if _is_systematic(plain.errors_rpm, speeds):
        warnings.warn(
            f"a single time constant describes this coast badly: t_loss_s = {fit.t_loss_s:.4g} s leaves "
            f"{fit.rms_rpm:.3g} rpm rms, against {fit.linear_rms_rpm:.3g} rpm with a loss linear in speed; "
            "use its standing_loss_curve, which --inertia prints, or fit only the range of speeds that you "
            "will simulate, with --rpm-min and --rpm-max",
            AssumptionWarning,
            stacklevel=2,
        )
    return fit


def _between(speeds: Floats, rpm_min: float, rpm_max: float) -> slice:
    """One stretch of a coast, so that noise at its ends does not pick the samples."""
    first, stop = np.count_nonzero(speeds > rpm_max), np.count_nonzero(speeds >= rpm_min)
    if stop - first < _FEWEST_SAMPLES:
        raise InputError(
            f"the coast runs from {speeds[0]:.0f} to {speeds[-1]:.0f} rpm, and has fewer than "
            f"{_FEWEST_SAMPLES} samples between {rpm_min:g} and {rpm_max:g} rpm"
        )
    return slice(first, stop)


def _no_coast(why: str) -> InputError:
    return InputError(f"no coast in the log: {why}; log the rotor while it runs down with the motor off")


def _checked(time_s: ArrayLike, rpm: ArrayLike) -> tuple[Floats, Floats]:
    try:
        times, speeds = np.asarray(time_s, dtype=np.float64), np.asarray(rpm, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"time_s and rpm must be numbers: {error}") from None
    if times.ndim != 1 or times.shape != speeds.shape:
        raise InputError(f"time_s and rpm must be series of one length, not {times.shape} and {speeds.shape}")
    ordered = np.isfinite(times) & (times >= np.concatenate([times[:1], times[:-1]]))
    if not ordered.all():
        index = int(np.argmin(ordered))
        raise InputError(
            f"time_s must be finite and never run backwards; at index {index} it is {times[index]:g}"
        )
    return times, speeds


def _running_median(values: Floats, size: int, ends: Literal["reflect", "edge"]) -> Floats:
    """SciPy 1.15 and 1.16 go wrong when they have to pad a short series themselves."""
    medians: Floats = median_filter(np.pad(values, size // 2, mode=ends), size)
    return medians[size // 2 : -(size // 2)]


def _believable(rpm: Floats) -> NDArray[np.intp]:
    """The indices of readings that agree with their neighbours. A zero is rest or a dropout."""
    turning = np.flatnonzero(np.isfinite(rpm) & (rpm > 0))
    if len(turning) < _FEWEST_SAMPLES:
        raise _no_coast(f"it needs {_FEWEST_SAMPLES} speeds above 0 and has {len(turning)}")
    speeds = rpm[turning]
    usual = _running_median(speeds, 11, "reflect")
    # Between two samples the speed moves by noise and trend together, so their distance allows for both.
    usual_step = _running_median(np.abs(np.diff(speeds, prepend=speeds[1])), 51, "reflect")
    allowed = _SIGMAS * np.maximum(usual_step, _resolution_rpm(speeds)) + 0.005 * np.ptp(usual)
    return np.compress(np.abs(speeds - usual) <= allowed, turning)


def _longest_coast(time_s: Floats, rpm: Floats) -> slice:
    noise = _noise_rpm(rpm)
    smooth = _running_median(rpm, 11, "edge")
    real_change = max(_SIGMAS * noise, 0.01 * float(np.ptp(smooth)))
    coasts = [
        (first, last)
        for peak, trough in _falls(smooth, real_change)
        for first, last in _even_parts(time_s, smooth, peak, trough, noise)
        if last - first + 1 >= _FEWEST_SAMPLES
        and smooth[first] - smooth[last] > real_change
        and time_s[last] > time_s[first]
    ]
    if not coasts:
        raise _no_coast(f"the speed never falls clear of its noise over {_FEWEST_SAMPLES} samples or more")
    first, last = max(coasts, key=lambda coast: time_s[coast[1]] - time_s[coast[0]])
    return slice(first, last + 1)


def _falls(rpm: Floats, real_change: float) -> Iterator[tuple[int, int]]:
    """From each peak to the lowest point before the speed really rises again."""
    speeds = rpm.tolist()
    peak = trough = 0
    for index, speed in enumerate(speeds):
        if speed >= speeds[peak] or speed > speeds[trough] + real_change:
            if speeds[peak] - speeds[trough] > real_change:
                yield peak, trough
            peak = trough = index
        elif speed < speeds[trough]:
            trough = index
    if speeds[peak] - speeds[trough] > real_change:
        yield peak, trough


def _even_parts(
    time_s: Floats, rpm: Floats, peak: int, trough: int, noise: float
) -> Iterator[tuple[int, int]]:
    """A fall without its flat ends, cut wherever the deceleration jumps."""
    fall = rpm[peak : trough + 1]
    first = peak + int(np.flatnonzero(fall >= fall[0] - 2 * noise)[-1])
    last = peak + int(np.argmax(fall <= fall[-1] + 2 * noise))
    edges = np.linspace(first, last, max(min((last - first) // 3, 40), 1) + 1).astype(int)
    spans_s = np.diff(time_s[edges])
    if np.any(spans_s <= 0):
        yield first, last
        return
    rates, doubts = -np.diff(rpm[edges]) / spans_s, 2 * noise / spans_s
    most, least = rates + doubts, rates - doubts
    # A kink inside a stretch blurs that stretch's rate, so its two neighbours are compared.
    around = np.pad(np.arange(len(rates)), 1, mode="edge")
    before, after = around[:-2], around[2:]
    slower = rpm[edges[after]] / rpm[edges[before]]  # Drag itself may fall by this much.
    jumps = (least[before] * slower > _KINK * most[after]) | (least[after] > _KINK * most[before])
    for kink, next_kink in pairwise([-1, *np.flatnonzero(jumps), len(rates)]):
        yield int(edges[kink + 1]), int(edges[next_kink])


def _fit(time_s: Floats, rpm: Floats, friction: bool) -> _Decay:
    """dω/dt = −ω / 2T_loss − c, with c = 0 unless `friction`. Time and speed are scaled to about 1."""
    span_s, top = float(time_s[-1] - time_s[0]), float(rpm.max())
    t, speed = (time_s - time_s[0]) / span_s, rpm / top

    def errors(x: Floats) -> Floats:
        start, rate, drag = (*x, 0.0)[:3]
        fitted: Floats = start * np.exp(-rate * t) - drag * t * exprel(-rate * t)
        return fitted - speed

    guess = [1.0, -math.log(speed.min()), 0.0][: 3 if friction else 2]
    best = least_squares(errors, guess, bounds=(0, np.inf), method="dogbox", gtol=1e-15, xtol=1e-12)
    _, rate, drag = (*best.x.tolist(), 0.0)[:3]
    return _Decay(span_s / (2 * rate) if rate > 0 else math.inf, drag * top / span_s, best.fun * top)


def _is_systematic(errors_rpm: Floats, rpm: Floats) -> bool:
    """Whether errors outlast averaging over tenths of the coast, as noise would not, and are large."""
    parts = np.array_split(errors_rpm, min(10, len(rpm)))
    lasting = _rms(np.array([part.mean() for part in parts]))
    by_chance = _noise_rpm(errors_rpm) / math.sqrt(len(parts[-1]))
    return lasting > max(3 * by_chance, _GOOD_ENOUGH * float(np.ptp(rpm)))


def _noise_rpm(rpm: Floats) -> float:
    """The standard deviation of the readings, from third differences, which a trend leaves alone."""
    bends = np.abs(np.diff(rpm, 3))
    # The sharpest few are the corners between running, coasting and rest.
    ordinary = np.sort(bends)[: math.floor(0.98 * len(bends))]
    return max(_rms(ordinary) / math.sqrt(20), _resolution_rpm(rpm) / 2)


def _resolution_rpm(rpm: Floats) -> float:
    """The last digit of a sensor that repeats its readings; 0 for one that does not."""
    steps = np.abs(np.diff(rpm))
    moves = steps[steps > 0]
    return float(moves.min()) if 0 < len(moves) < 0.9 * len(steps) else 0.0


def _rms(values: Floats) -> float:
    return math.sqrt(np.mean(values**2))
