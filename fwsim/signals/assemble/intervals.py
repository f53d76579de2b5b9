"""The interval that each row stands for."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.signals.assemble.timeline import Timeline
from fwsim.signals.keywords import option
from fwsim.signals.signal import Floats

# Steps that differ by less are alike, as those of months are.
_ALIKE = 0.15
# So many like steps in a row are a resolution of their own, and not gaps.
_RUN = 3


@dataclass(frozen=True)
class Samples:
    """A timeline in seconds. Its zero lies `lead_s` before the first stamp."""

    name: str
    time_s: Floats
    values: Floats
    period_s: float
    notes: list[str]
    last_s: float  # the time of the last row, valid or not
    last_length_s: float
    lengths_s: Floats | None = None  # of each row's interval, where that matters
    lead_s: float = 0.0
    spread: bool = False  # a long interval is a register's energy, spread over absent readings

    @property
    def duration_s(self) -> float:
        return float(f"{self.last_s + self.last_length_s:.15g}")  # 745.18 + 0.02 falls short of 745.2

    def steps_s(self) -> Floats:
        """From each row to the next, in whole microseconds as stamps are."""
        if self.period_s < 1e-6:
            raise InputError(f"{self.name}: an interval cannot be shorter than a microsecond")
        return np.round(np.diff(self.time_s), 6)

    def over(self, time_s: Floats, lengths_s: Floats, values: Floats) -> Self:
        """With rows whose intervals are known."""
        last_s, length_s = float(time_s[-1]), float(lengths_s[-1])
        return replace(
            self, time_s=time_s, values=values, lengths_s=lengths_s, last_s=last_s, last_length_s=length_s
        )

    def without_first(self) -> Self:
        """For a first stamp that ends an interval of unknown length."""
        self.notes.append("the earliest row only says when the next interval begins")
        rest, cut_s = self.only(np.arange(1, len(self.values))), float(self.time_s[1])
        return replace(
            rest, time_s=rest.time_s - cut_s, last_s=self.last_s - cut_s, lead_s=self.lead_s - cut_s
        )

    def only(self, rows: NDArray[np.bool_ | np.intp]) -> Self:
        lengths_s = None if self.lengths_s is None else self.lengths_s[rows]
        return replace(self, time_s=self.time_s[rows], values=self.values[rows], lengths_s=lengths_s)


def in_seconds(line: Timeline, period_s: float | None) -> Samples:
    time_s, period_s = _seconds(line, period_s)
    return Samples(line.name, time_s, line.values, period_s, line.notes, float(time_s[-1]), period_s)


def _seconds(line: Timeline, period_s: float | None) -> tuple[Floats, float]:
    """Each row's time from the first, and the median step. Takes the stamps out of `line`."""
    micros, line.micros = line.micros, None
    if micros is None or len(micros) == 1:
        if period_s is None:
            raise InputError(
                f"{line.name} has a single time; say how long it holds, as in {option('period_s', 'TIME')}"
            )
        return np.arange(len(line.values), dtype=np.float64) * period_s, period_s
    steps = np.diff(micros)
    # The lower of two middle steps: their mean could be half a gap.
    middle = (len(steps) - 1) // 2
    steps.partition(middle)
    step_s = int(steps[middle]) / 1e6
    if period_s and not math.isclose(period_s, step_s, rel_tol=0.1):
        raise InputError(
            f"{line.name}: its times are {step_s:g} s apart, not {option('period_s', period_s)}; "
            f"leave that out, or ignore the times with {option('time_column', 'none')}"
        )
    del steps
    time_s = np.empty(len(micros))
    np.subtract(micros, micros[0], out=time_s)
    time_s /= 1e6
    return time_s, step_s


def as_intervals(samples: Samples, ends: bool, stated_s: Floats | None = None) -> Samples:
    """The rows with the length of each, and timed by their beginnings if their stamps are `ends`."""
    if stated_s is None or np.isnan(stated_s).all():
        lengths_s = _lengths(samples, ends)
    else:
        samples = replace(samples, period_s=float(np.nanquantile(stated_s, 0.5, method="lower")))
        lengths_s = _as_stated(samples, ends, stated_s)
    if not ends:
        return samples.over(samples.time_s, lengths_s, samples.values)
    lead_s = float(lengths_s[0])
    time_s = np.round(samples.time_s - lengths_s + lead_s, 6)
    return replace(samples.over(time_s, lengths_s, samples.values), lead_s=lead_s)


def _as_stated(samples: Samples, ends: bool, stated_s: Floats) -> Floats:
    """The stated lengths, once it is clear that a signal can hold them. One that is absent is the usual."""
    steps, period_s = samples.steps_s(), samples.period_s
    room = np.concatenate([[np.inf], steps] if ends else [steps, [np.inf]])
    lengths = np.where(np.isnan(stated_s), np.minimum(room, period_s), stated_s)
    # Before a gap, a signal holds a value for one period, so no other length would keep its energy.
    gaps = np.append(steps - (lengths[1:] if ends else lengths[:-1]), 0)
    odd = np.abs(lengths - period_s) > _ALIKE * period_s
    faults = {
        "overlaps the next": gaps < -_ALIKE * lengths,
        f"has a gap after it, but most last {period_s:g} s": odd & (gaps > _ALIKE * lengths),
    }
    for fault, rows in faults.items():
        if rows.any():
            row = np.argmax(rows)
            raise InputError(
                f"{samples.name}: by its start and end, the interval {samples.time_s[row]:.10g} s after the "
                f"first lasts {lengths[row]:g} s and {fault}; export intervals that follow one another, "
                f"or pick one series with {option('where', {'COLUMN': 'VALUE'})}"
            )
    return lengths


def _lengths(samples: Samples, ends: bool) -> Floats:
    """An interval reaches to the neighbouring stamp, unless rows are absent between the two."""
    steps = samples.steps_s()
    if not len(steps):
        return np.array([samples.period_s])
    rhythm = _rhythm(steps, samples.period_s)
    if np.mean(np.abs(steps - rhythm) <= _ALIKE * rhythm) < 0.5:
        samples.notes.append(
            "the stamps keep no rhythm, so each interval is taken to reach to the next stamp"
        )
        lengths = steps
    else:
        lengths = np.where(steps < 1.5 * rhythm, steps, rhythm)
    return np.concatenate([rhythm[:1], lengths] if ends else [lengths, rhythm[-1:]])


def _rhythm(steps: Floats, period_s: float) -> Floats:
    """The usual step around each step. A meter may change from hours to quarter hours."""
    run = np.cumsum(np.abs(np.diff(steps, prepend=steps[0])) > _ALIKE * steps)
    regular = np.flatnonzero(np.bincount(run)[run] >= _RUN)
    if not len(regular):
        return np.full(len(steps), period_s)
    latest = np.searchsorted(regular, np.arange(len(steps)), side="right") - 1
    usual = steps[regular[np.maximum(latest, 0)]]
    return np.where(np.abs(usual - period_s) <= _ALIKE * period_s, period_s, usual)
