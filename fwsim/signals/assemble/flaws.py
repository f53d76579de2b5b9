"""Values that are no readings, and the gaps that they and absent rows leave."""

import math
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.signals.assemble.intervals import Samples
from fwsim.signals.assemble.timeline import Timeline
from fwsim.signals.bounds import VALID_BAND_HZ, VALID_REGULATION
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.signal import ROUNDING_S, said_time

_MAX_GAP_S = 60.0
_MIN_GAP_PERIODS = 3
_SUSPECT_PERIODS = 100


def drop_flaws(line: Timeline, kind: str, nominal_hz: float | None) -> dict[str, int]:
    """Turn invalid values into missing ones, and count both."""
    values = line.values
    missing = int(np.isnan(values).sum())
    low, high, rule = -math.inf, math.inf, ""
    if nominal_hz:
        low, high = nominal_hz - VALID_BAND_HZ, nominal_hz + VALID_BAND_HZ
        rule = f"more than {VALID_BAND_HZ:g} Hz from {nominal_hz:g} Hz"
    elif kind == "regulation":
        low, high, rule = -VALID_REGULATION, VALID_REGULATION, "outside −1..1"
    invalid = np.flatnonzero((values < low) | (values > high))
    if missing + len(invalid) == len(values) or (kind == "frequency" and not nominal_hz):
        raise InputError(f"{line.name} has no valid values")
    if missing:
        line.notes.append(f"no number in {missing:,} of {len(values):,} rows")
    if len(invalid):
        line.notes.append(
            f"left out {len(invalid):,} of the values as {rule}, the first being {values[invalid[0]]:g}"
        )
        values[invalid] = np.nan
    if kind == "regulation" and (over := int(np.sum(np.abs(values) > 1))):
        line.notes.append(f"cut {over:,} of the values back to ±1, which they pass by up to 1 %")
        np.clip(values, -1, 1, out=values)
    return {"rows": len(values), "missing": missing, "invalid": len(invalid)}


def refuse_long_row(samples: Samples) -> None:
    """A row that lasts a hundred periods, or lies so far from all others, is a total or has a wrong date."""
    time_s, long_s = samples.time_s, max(_SUSPECT_PERIODS * samples.period_s, _MAX_GAP_S)
    lengths_s = np.zeros(0) if samples.lengths_s is None or samples.spread else samples.lengths_s
    suspects = [(time_s[row], lengths_s[row]) for row in np.flatnonzero(lengths_s >= long_s)[:1]]
    for begin_s, end_s in (time_s[:2], time_s[-2:]) if len(time_s) > 3 else ():
        if end_s - begin_s >= max(long_s, time_s[-1] / 2):
            suspects.append((begin_s, end_s - begin_s))
    for begin_s, length_s in suspects:
        raise InputError(
            f"{samples.name}: from {begin_s:.10g} s after the start, one row stands for "
            f"{said_time(length_s)}, where most stand for {said_time(samples.period_s)}. "
            "If it is a total or has a wrong date, remove it; "
            f"or else say for how long a value may hold with {option('max_gap_s', 'TIME')}"
        )


def count_gaps(samples: Samples, options: ReadOptions) -> tuple[float, dict[str, Any]]:
    """The longest step that is held throughout, and the count of the gaps on either side of it."""
    time_s, period_s, end_s, notes = samples.time_s, samples.period_s, samples.duration_s, samples.notes
    longest_s = max(options.max_gap_s or _MAX_GAP_S, _MIN_GAP_PERIODS * period_s)
    # A value that is known to be the mean of a long interval leaves no gap in it.
    covered_s = period_s if samples.lengths_s is None else np.maximum(samples.lengths_s, period_s)
    if options.max_gap_s is None and options.gaps != "error":
        longest_s = max(longest_s, float(np.max(covered_s)))
    if options.max_gap_s and longest_s > options.max_gap_s + ROUNDING_S:
        notes.append(f"gaps are held for up to {longest_s:g} s, three periods, which is the least allowed")
    steps = np.empty(len(time_s))
    np.subtract(time_s[1:], time_s[:-1], out=steps[:-1])
    steps[-1] = end_s - time_s[-1]
    long = np.flatnonzero(steps > longest_s + ROUNDING_S)
    uncovered = steps > 1.5 * covered_s + ROUNDING_S
    short = int(np.count_nonzero(uncovered)) - int(np.count_nonzero(uncovered[long]))
    lead_s = float(time_s[0])
    idle_s = float(np.sum(steps[long] - period_s))
    if options.gaps == "error" and (len(long) or lead_s > longest_s):
        at_s, step_s = (0, lead_s) if lead_s > longest_s else (time_s[long[0]], steps[long[0]])
        raise InputError(
            f"{samples.name}: no valid sample for {step_s:g} s, from {at_s:g} s after the start; allow it by "
            f"{option('gaps', 'idle')}, {option('gaps', 'hold')} or {option('max_gap_s', math.ceil(step_s))}"
        )
    if lead_s:
        notes.append(f"the first valid sample comes after {lead_s:g} s; until then the unit idles")
    if short:
        notes.append(f"the last value holds through gaps of up to {longest_s:g} s: {short:,} of them")
    if len(long):
        policy = "the last value holds" if options.gaps == "hold" else "the unit idles"
        notes.append(
            f"{policy} through gaps of over {longest_s:g} s: {len(long):,} of them, {idle_s:,.10g} s in all, "
            f"the first from {time_s[long[0]] + period_s:.10g} s after the start"
        )
    held = options.gaps == "hold"
    counts = {"gaps": len(long), "short_gaps": short, "idle_s": lead_s + (0.0 if held else idle_s)}
    return math.inf if held else longest_s, counts
