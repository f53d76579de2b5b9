"""What a series did over a run: its extremes, its ramps and its travel. And those of a frequency."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fwsim.jit import Floats, Record, Records, lean, record_of, record_type
from fwsim.metrics.block import Block
from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare
from fwsim.signals.bounds import VALID_BAND_HZ

# Changes count only between slots that both had a signal throughout.
_EXTREMES = record_type(
    *("lowest", "lowest_slot", "highest", "travel", "steepest", "too_steep", "last", "slots"),
    # How often it has changed, the slots since then, and the greatest common divisor of those gaps.
    **dict.fromkeys(("changes", "unchanged", "beat"), "i8"),
)
# A signal that has changed this often, and only ever on a beat of at most a second, is sampled on that beat.
_REGULAR_CHANGES, _LONGEST_BEAT_S = 10, 1.0


def new_extremes(last: float = math.nan) -> Records:
    return record_of(_EXTREMES, {"lowest": math.inf, "highest": -math.inf, "last": last})


@lean
def add_extremes(extremes: Records, values: Floats, coverage: Floats, step_limit: float, idle: float) -> None:
    """A slot's mean has `idle` where its signal had a gap. Give NaN to take each mean as it is."""
    e = extremes[0]
    for k in range(len(values)):
        value = level = values[k]
        if coverage[k] < 1:
            value = math.nan  # It passes none of the tests below: the edge of a gap is no change.
            if not math.isnan(idle):
                level = idle + (level - idle) / coverage[k] if coverage[k] > 1e-6 else math.nan
            elif coverage[k] == 0 and level == 0:
                level = math.nan
        if level < e.lowest:
            e.lowest, e.lowest_slot = level, e.slots + k
        if level > e.highest:
            e.highest = level
        change = abs(value - e.last)
        e.unchanged += 1
        if change > 0:
            e.travel += change
            e.steepest = max(e.steepest, change)
            e.too_steep += change > step_limit
            if e.beat != 1 and change > 1e-9:
                e.beat = math.gcd(e.beat, e.unchanged) if e.changes else 0
                e.changes, e.unchanged = e.changes + 1, 0
        e.last = value
    e.slots += len(values)


def _frequency(e: Record, case: str, slot_s: float, period_s: float, at_end: bool) -> Figures:
    return {
        f"nadir{case}_hz": e["lowest"],
        f"nadir_time{case}_s": (e["lowest_slot"] + at_end) * slot_s,
        f"zenith{case}_hz": e["highest"],
        f"rocof{case}_hz_per_s": e["steepest"] / period_s,
    }


class SignalFrequency(Metric):
    """Of a frequency that comes as a signal. Its RoCoF is over the time for which each value stands."""

    FIGURES = declare("Grid", nadir_hz="Nadir", zenith_hz="Zenith", rocof_hz_per_s="Largest RoCoF") | declare(
        nominal_hz="Nominal frequency", nadir_time_s="Time of the nadir"
    )

    def __init__(self, nominal_hz: float, slot_s: float) -> None:
        self._nominal_hz, self._slot_s = nominal_hz, slot_s
        self.state = {"signal": new_extremes(), "signal held": np.zeros(1)}

    def add(self, block: Block, first: int) -> None:
        add_extremes(self.state["signal"], block.signal, block.coverage, math.inf, self._nominal_hz)
        held_s = self.state.setdefault("signal held", np.zeros(1))
        held_s[0] = block.held_s.max(initial=held_s[0])

    def values(self) -> Figures:
        e = self.state["signal"][0]
        beat_s = e["beat"] * self._slot_s
        regular = e["changes"] >= _REGULAR_CHANGES and beat_s <= _LONGEST_BEAT_S * (1 + 1e-9)
        period_s = max(self._slot_s, beat_s * regular, *self.state.get("signal held", ()))
        return {"nominal_hz": self._nominal_hz} | _frequency(e, "", self._slot_s, period_s, at_end=False)


class AreaFrequency(Metric):
    """Of an area, with the plants and without."""

    FIGURES = SignalFrequency.FIGURES

    def __init__(self, nominal_hz: float, slot_s: float) -> None:
        self._nominal_hz, self._slot_s = nominal_hz, slot_s
        self.state = {name: new_extremes(nominal_hz) for name in ("area", "area_without")}

    def add(self, block: Block, first: int) -> None:
        for extremes, frequency_hz in zip(self.state.values(), block.area_hz.T, strict=True):
            add_extremes(extremes, frequency_hz.copy(), np.ones(block.slots), math.inf, math.nan)

    def values(self) -> Figures:
        figures: Figures = {"nominal_hz": self._nominal_hz}
        for name, extremes in self.state.items():
            figures |= _frequency(extremes[0], name.removeprefix("area"), self._slot_s, self._slot_s, True)
        return figures


def area_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if figures.get("nadir_without_hz") is None:
        return
    text = f"The nadir goes from {say('nadir_without_hz')} to {say('nadir_hz')}"
    yield None, f"{text}, and the zenith from {say('zenith_without_hz')} to {say('zenith_hz')}."
    off_hz = max(abs(figures[name] - figures["nominal_hz"]) for name in ("nadir_hz", "zenith_hz"))
    if off_hz > VALID_BAND_HZ:
        text = f"The area strays {off_hz:.1f} Hz from nominal, where its linear model does not hold."
        yield False, f"{text} Its loads are changes from a balance: compare them with base_mw."
