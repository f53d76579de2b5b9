"""Endless made-up signals. Any stretch follows from the seed alone, whatever was asked for before."""

import math
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from fwsim.errors import unknown
from fwsim.schema import Delay, Number, Positive, Schema, Whole
from fwsim.signals.signal import Floats, Signal, Source, empty_slots

_DAY_S = 86_400
# Ten times the longest time constant below, so that a day begins where the one before ended.
_WARM_UP_S = 20_000


class _Settings(Schema):
    seed: Whole
    nominal_hz: Positive
    peak_kw: Number
    at_s: Delay


def _noise(seed: int, day: int, period_s: int, shares_by_time_s: dict[float, float]) -> Floats:
    """A day of correlated noise with variance 1, shared out among time constants."""
    from fwsim.signals.kernels import ornstein_uhlenbeck

    samples, warm_up, parts = _DAY_S // period_s, _WARM_UP_S // period_s, len(shares_by_time_s)
    # One stream for all days: a day warms up on the very numbers that ended the day before.
    stream = np.random.PCG64(seed).advance(day * samples * parts)
    uniform = np.random.Generator(stream).random((warm_up + samples, parts))
    decays = np.exp(-period_s / np.array(list(shares_by_time_s)))
    return ornstein_uhlenbeck(uniform, np.array(list(shares_by_time_s.values())), decays)[warm_up:]


def _frequency(settings: _Settings, day: int) -> Floats:
    """Matches the spread and the autocorrelation of Continental Europe on 28 April 2025."""
    deviation_mhz = 31 * _noise(settings.seed, day, 1, {4: 0.02, 210: 0.70, 2000: 0.28})
    return (np.rint(deviation_mhz) + 1000 * settings.nominal_hz) / 1000


def _regulation(settings: _Settings, day: int) -> Floats:
    """Like PJM's RegD: smooth, about neutral in energy, and often at a limit."""
    noise = _noise(settings.seed, day, 2, {150: 1.0})
    smooth = np.convolve(np.pad(noise, 7, mode="edge"), np.full(15, 1 / 15), mode="valid")
    return np.clip(0.7 * smooth, -1.0, 1.0)


def _pulses(settings: _Settings, day: int) -> Floats:
    """A crane: a tenth of the peak at rest, and a lift of 15 to 40 s every one to two minutes."""
    random = np.random.default_rng([settings.seed, day])
    most = _DAY_S // 60
    begins = np.cumsum(random.integers(60, 121, most)) - 40
    lengths = random.integers(15, 41, most)
    heights = settings.peak_kw * np.minimum(random.uniform(0.5, 1.1, most), 1.0)
    load = np.full(_DAY_S, 0.1 * settings.peak_kw)
    for begin, length, height in zip(begins.tolist(), lengths.tolist(), heights.tolist(), strict=True):
        load[begin : begin + length] = height
    return load


def _training(settings: _Settings, day: int) -> Floats:
    """A data centre that trains one model: it computes for 3 to 8 s, and exchanges results for 0.5 to 2 s.

    One exchange in a hundred is a checkpoint, which idles for 20 to 40 s.
    """
    random, most = np.random.default_rng([settings.seed, day]), _DAY_S // 3
    shares, tenths = (
        random.uniform([0.9, 0.25], [1.0, 0.4], (most, 2)),
        random.integers([30, 5], [81, 21], (most, 2)),
    )
    checkpoints = random.random(most) < 0.01
    shares[checkpoints, 1], tenths[checkpoints, 1] = 0.15, random.integers(200, 401, checkpoints.sum())
    needed = np.searchsorted(tenths.cumsum(), 10 * _DAY_S) + 1
    return np.repeat(settings.peak_kw * shares.ravel()[:needed], tenths.ravel()[:needed])[: 10 * _DAY_S]


def _charging(settings: _Settings, day: int) -> Floats:
    """A fast charger: a car about every two hours, at full power for 4 to 8 min, and then tapering."""
    random, load = np.random.default_rng([settings.seed, day]), np.zeros(_DAY_S + 3600)
    begin = int(random.exponential(3600))
    while begin < _DAY_S - 1200:
        full_s, taper_s = random.integers(240, 481), random.integers(300, 601)
        visit = np.interp(np.arange(full_s + taper_s), [full_s, full_s + taper_s], [1.0, 0.25])
        load[begin : begin + len(visit)] = settings.peak_kw * visit
        begin += len(visit) + 1800 + int(random.exponential(4600))
    return load[:_DAY_S]


def _pv(settings: _Settings, day: int) -> Floats:
    """From 11:00 on, with sun from 06:00 to 18:00, and clouds that take up to 70 % of it."""
    hour = 11 + np.arange(_DAY_S) / 3600
    clear_sky = np.maximum(np.sin((hour - 6) * np.pi / 12), 0.0)
    cloud = np.clip(_noise(settings.seed, day, 1, {60: 0.3, 400: 0.7}), 0.0, 1.0)
    share: Floats = clear_sky * (1 - 0.7 * cloud**2 * (3 - 2 * cloud))
    return settings.peak_kw * share


class _Shape(NamedTuple):
    kind: str
    period_s: float
    day: Callable[[_Settings, int], Floats]


_RANDOM = {
    "frequency": _Shape("frequency", 1, _frequency),
    "regulation": _Shape("regulation", 2, _regulation),
    "pulses": _Shape("power", 1, _pulses),
    "training": _Shape("power", 0.1, _training),
    "charging": _Shape("power", 1, _charging),
    "pv": _Shape("power", 1, _pv),
}
SHAPES = {name: shape.kind for name, shape in _RANDOM.items()} | {"step": "power"}
"""The kind of signal that each shape is."""


class _Endless:
    """A random signal, made a day at a time."""

    start: datetime | None = None
    duration_s = math.inf

    def __init__(self, shape: _Shape, settings: _Settings, note: str) -> None:
        self.kind = shape.kind
        self.nominal_hz = settings.nominal_hz if shape.kind == "frequency" else None
        self.notes, self.period_s, self.peak_kw = [note], shape.period_s, settings.peak_kw
        self.files: dict[str, str] = {}
        self._shape = shape
        self._settings = settings
        self._cached: dict[range, Signal] = {}

    def slots(
        self, first: int, count: int, slot_s: float, offset_s: float = 0.0, repeat: bool = False
    ) -> tuple[Floats, Floats]:
        """As `Signal.slots`."""
        means, coverage = empty_slots(first, count, slot_s, offset_s)
        done = 0
        while done < count:
            begin_s = offset_s + (first + done) * slot_s
            end_s = offset_s + (first + done + 1) * slot_s
            days = range(int(begin_s // _DAY_S), math.ceil(end_s / _DAY_S))
            fitting = int((days.stop * _DAY_S - begin_s) / slot_s) if len(days) == 1 else 1
            block = slice(done, min(done + max(fitting, 1), count))
            samples = self._samples(days)
            means[block], coverage[block] = samples.slots(first + done, block.stop - done, slot_s, offset_s)
            done = block.stop
        return means, coverage

    def _samples(self, days: range) -> Signal:
        if days not in self._cached:
            period_s = self._shape.period_s
            each_day = round(_DAY_S / period_s)
            time_s = np.arange(days.start * each_day, days.stop * each_day, dtype=np.float64) * period_s
            values = np.concatenate([self._shape.day(self._settings, day) for day in days])
            # The one before stays, as several plants pass midnight one after the other.
            last = dict([*self._cached.items()][-1:])
            self._cached = last | {days: Signal(self.kind, time_s, values, period_s, math.inf)}
        return self._cached[days]


def synthetic(
    shape: str, seed: int, *, nominal_hz: float = 50.0, peak_kw: float = 100.0, at_s: float = 0.0
) -> Source:
    """An endless signal of one of the `SHAPES`. `peak_kw` scales the powers, and `at_s` times the step."""
    if shape not in SHAPES:
        raise unknown("synthetic shape", shape, SHAPES)
    settings = _Settings.parse({"seed": seed, "nominal_hz": nominal_hz, "peak_kw": peak_kw, "at_s": at_s})
    note = f"the signal is synthetic, not measured: shape {shape!r}, seed {settings.seed}"
    if shape in _RANDOM:
        return _Endless(_RANDOM[shape], settings, note)
    levels = {0.0: 0.0} | {settings.at_s: settings.peak_kw}
    return Signal(
        "power", np.array(list(levels)), np.array(list(levels.values())), 1.0, math.inf, notes=[note]
    )
