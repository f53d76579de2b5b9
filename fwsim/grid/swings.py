"""A power's swing: its highest less its lowest within a window, perhaps after a high-pass filter.

A record with the fields of `window_constants` and `window_start` slides any number of windows, in constant
time a slot, by the method of van Herk, Gil and Werman. Its rows hold the present lap's values up to `at`, and
from there on the extremes of the last lap's tail.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.grid.site import Swing
from fwsim.jit import Floats, Record, Records, inlined, lean, record_of, type_of


def window_constants(swings: Sequence[Swing], slot_s: float) -> dict[str, Any]:
    return {
        "sizes": np.array([round(swing.window_s / slot_s) for swing in swings] or [1]),
        "windows": len(swings),
    }


def window_start(swings: Sequence[Swing], slot_s: float) -> dict[str, Any]:
    """The rows' length is a power of two, so that similar windows share their machine code."""
    sizes = window_constants(swings, slot_s)["sizes"]
    rows = np.full((len(sizes), 1 << max(int(sizes.max() - 1).bit_length(), 6)), math.inf)
    return {"at": 0 * sizes, "low": rows[:, 0], "high": -rows[:, 0], "lows": rows, "highs": -rows}


@inlined
def extremes(w: Record, n: int) -> tuple[float, float]:
    """The lowest and the highest of the values in window `n`. The next value completes it."""
    return min(w.low[n], w.lows[n, w.at[n]]), max(w.high[n], w.highs[n, w.at[n]])


@inlined
def slide(w: Record, n: int, value: float) -> None:
    lows, highs, at = w.lows, w.highs, w.at[n]
    lows[n, at] = highs[n, at] = value
    w.low[n], w.high[n], w.at[n] = min(w.low[n], value), max(w.high[n], value), at + 1
    if at + 1 == w.sizes[n]:
        low = high = value
        for k in range(at, -1, -1):
            low, high = min(low, lows[n, k]), max(high, highs[n, k])
            lows[n, k], highs[n, k] = low, high
        w.low[n], w.high[n], w.at[n] = math.inf, -math.inf, 0


@lean
def forget(w: Record) -> None:
    for n in range(w.windows):
        w.low[n], w.high[n], w.at[n] = math.inf, -math.inf, 0
        for k in range(w.sizes[n]):
            w.lows[n, k], w.highs[n, k] = math.inf, -math.inf


def high_pass(swing: Swing, slot_s: float) -> tuple[float, float, float]:
    """A second-order Butterworth filter by the bilinear transform: b₀·(1, −2, 1) over (1, a₁, a₂)."""
    k = math.tan(math.pi * (swing.above_hz or 0.0) * slot_s)
    gain = 1 / (1 + math.sqrt(2) * k + k * k)
    return gain, 2 * (k * k - 1) * gain, (1 - math.sqrt(2) * k + k * k) * gain


def safe_ramp_kw(swing: Swing, slot_s: float) -> float:
    """A power that changes by no more than this in each slot cannot break the limit.

    Two filtered values differ by a sum of past changes, each weighted by a difference of the step response.
    """
    window = round(swing.window_s / slot_s)
    if swing.above_hz is None:
        return swing.kw / window
    from scipy.signal import lfilter

    gain, *poles = high_pass(swing, slot_s)
    length = math.ceil(6 / (min(swing.above_hz * slot_s, 0.5 - swing.above_hz * slot_s)))
    length = min(length, 2**20)
    response = lfilter([gain, -gain], [1, *poles], np.eye(1, 2 * length)[0])
    shifts = np.unique(np.geomspace(1, min(window, length), 64).round().astype(int))
    weight = max(np.abs(response[:d]).sum() + np.abs(response[d:] - response[:-d]).sum() for d in shifts)
    return float(swing.kw / (1.01 * weight))  # for the shifts in between


class Swings:
    """Measures them on one power, block after block."""

    def __init__(self, swings: Sequence[Swing], slot_s: float) -> None:
        filters = np.array([high_pass(swing, slot_s) for swing in swings])
        start = window_start(swings, slot_s) | {"first_kw": math.nan, "delayed": np.zeros((len(swings), 2))}
        filtered = np.array([swing.above_hz is not None for swing in swings], np.int64)
        fields = start | window_constants(swings, slot_s) | {"filters": filters, "filtered": filtered}
        self._record, self._count = record_of(type_of(fields), fields), len(swings)
        self.state = self._record[[*start]]

    def of(self, power_kw: Floats) -> Floats:
        """A row for each swing: that of the window which ends in each slot. After NaN, all begins afresh."""
        swings_kw = np.empty((self._count, len(power_kw)))
        _measure(self._record, np.ascontiguousarray(power_kw), swings_kw)
        return swings_kw


@lean
def _measure(records: Records, power_kw: Floats, swings_kw: Floats) -> None:
    w = records[0]
    for k in range(len(power_kw)):
        if math.isnan(power_kw[k]):
            if not math.isnan(w.first_kw):
                forget(w)
            w.first_kw = math.nan
            for n in range(w.windows):
                swings_kw[n, k] = w.delayed[n, 0] = w.delayed[n, 1] = 0.0
            continue
        if math.isnan(w.first_kw):
            w.first_kw = power_kw[k]
        for n in range(w.windows):
            value = power_kw[k]
            if w.filtered[n]:  # It starts at rest on the first value.
                scaled = w.filters[n, 0] * (value - w.first_kw)
                value = scaled + w.delayed[n, 0]
                value = value if abs(value) > 1e-100 else 0.0  # Never a denormal.
                w.delayed[n, 0] = w.delayed[n, 1] - 2 * scaled - w.filters[n, 1] * value
                w.delayed[n, 1] = scaled - w.filters[n, 2] * value
            low, high = extremes(w, n)
            swings_kw[n, k] = max(high, value) - min(low, value)
            slide(w, n, value)
