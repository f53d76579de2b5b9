"""Reading a signal from files as they are published."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fwsim.errors import InputError, unknown
from fwsim.signals.containers import find_files, tables_of
from fwsim.signals.encoding import decode
from fwsim.signals.limits import VALID_BAND_HZ, VALID_REGULATION
from fwsim.signals.options import ReadOptions, option
from fwsim.signals.signal import KINDS, ROUNDING_S, Floats, Signal
from fwsim.signals.timeline import Timeline, join, merge_duplicates
from fwsim.signals.tracks import Track, read_track

__all__ = ["decode", "find_files", "read_signal"]

_MAX_GAP_S = 60.0
_MIN_GAP_PERIODS = 3


def read_signal(
    source: Any,
    kind: str | None = "frequency",
    *,
    column: int | str | None = None,
    unit: str | None = None,
    time_column: int | str | Sequence[int | str] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    period_s: float | str | None = None,
    nominal_hz: float | None = None,
    max_gap_s: float | str | None = None,
    gaps: str | None = "idle",
    duplicates: str | None = None,
    missing: float | str | None = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Signal:
    """Read a signal from a path, a glob, a list of those, a NumPy array or a pandas series.

    `kind` is "frequency" (Hz), "regulation" (−1..1), "power" (kW), "speed" (rpm) or "price" (money per
    MWh, or per MW and hour), or None to infer it.
    Whatever was guessed, dropped or filled is in the signal's `notes`. Where a guess could change the
    result, an `InputError` names the option that settles it:

    - `column`, `sheet`: where the values are, by name or by number from 1.
    - `unit`, `nominal_hz`: Hz, mHz, pu, percent, W, kW, MW, rpm or rad/s; the grid's nominal frequency.
    - `time_column`, `time_unit`: one column, a date and a time, or "none"; the unit of a counter.
    - `date_order`, `timezone`: "dmy" or "mdy"; the zone of local times, such as "Europe/Berlin".
    - `period_s`: the step between rows that have no times.
    - `max_gap_s`, `gaps`: the longest gap that holds the last value; "idle", "hold" or "error" beyond it.
    - `duplicates`: "last", "first", "mean" or "error", for rows with one stamp.
    - `missing`: the number that stands for no reading, or "none".
    - `encoding`, `decimal`: a code page; "." or ",".
    """
    given = {key: value for key, value in locals().items() if key in ReadOptions.model_fields}
    options = ReadOptions.parse({key: value for key, value in given.items() if value is not None})
    if kind is not None and kind not in list(KINDS):
        raise unknown("kind of signal", kind, KINDS)
    files: dict[str, str] = {}
    tracks = []
    for table in tables_of(source, options, files):
        tracks.append(read_track(table, kind, options))
        kind = tracks[0].kind
        del table  # or its text would stay in memory while the next is read
    kind, nominal_hz = tracks[0].kind, _common_nominal(tracks)
    findings: dict[str, Any] = {
        "column": tracks[0].column,
        "time_column": tracks[0].time_column,
        "unit_in_file": ", ".join(filter(None, dict.fromkeys(track.converted.unit for track in tracks))),
    }
    notes = _file_notes(tracks)
    line = join(tracks, tracks[0].name + (f" and {len(tracks) - 1} more" if len(tracks) > 1 else ""), options)
    findings |= _drop_flaws(line, kind, nominal_hz)
    findings["duplicates"] = merge_duplicates(line, options.duplicates)
    start = line.moment(line.micros[0]) if line.dated and line.micros is not None else None

    time_s, step_s = _seconds(line, options.period_s)
    span_s = float(time_s[-1])
    duration_s = float(f"{span_s + step_s:.15g}")  # 745.18 + 0.02 falls short of 745.2
    if not (valid := ~np.isnan(line.values)).all():
        time_s = time_s[valid]
        line.values = line.values[valid]
    longest_s, gap_findings = _gaps(line, time_s, step_s, duration_s, options)
    findings |= {"span_s": span_s, **gap_findings}
    notes += dict.fromkeys(line.notes)
    return Signal(
        kind, time_s, line.values, step_s, duration_s, start, nominal_hz, longest_s, notes, files, findings
    )


def _common_nominal(tracks: list[Track]) -> float | None:
    """The files' nominal frequency, once it is known that they are parts of one signal."""
    valued = [track for track in tracks if track.converted.unit]
    for track in valued:
        ours, theirs = track.converted, valued[0].converted
        if ours.nominal_hz != theirs.nominal_hz:
            raise InputError(
                f"{valued[0].name} is of a {theirs.nominal_hz:g} Hz grid, "
                f"but {track.name} of a {ours.nominal_hz:g} Hz one"
            )
        if ours.unit != theirs.unit and ours.guessed and track.kind == "regulation":
            raise InputError(
                f"{valued[0].name} seems to be in {theirs.unit}, but {track.name} in {ours.unit}; "
                f"say which, as in {option('unit', 'percent')}"
            )
    return valued[0].converted.nominal_hz if valued else None


def _file_notes(tracks: list[Track]) -> list[str]:
    """Each note once, with the files that it is about if those are not all."""
    files_of: dict[str, list[str]] = {}
    for track in tracks:
        for note in track.notes:
            files_of.setdefault(note, []).append(track.name)
    return [
        note
        if len(files) == len(tracks)
        else f"{files[0]}{f' and {len(files) - 1} more' * (len(files) > 1)}: {note}"
        for note, files in files_of.items()
    ]


def _drop_flaws(line: Timeline, kind: str, nominal_hz: float | None) -> dict[str, int]:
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


def _seconds(line: Timeline, period_s: float | None) -> tuple[Floats, float]:
    """Each row's time from the first, and the median step. Takes the stamps out of `line`."""
    micros, line.micros = line.micros, None
    if micros is None or len(micros) == 1:
        if period_s is None:
            raise InputError(
                f"{line.name} has a single time; say how long it holds, as in {option('period_s', '1s')}"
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


def _gaps(
    line: Timeline, time_s: Floats, period_s: float, end_s: float, options: ReadOptions
) -> tuple[float, dict[str, Any]]:
    """The longest step that is held throughout, and the count of the gaps on either side of it."""
    longest_s = max(options.max_gap_s or _MAX_GAP_S, _MIN_GAP_PERIODS * period_s)
    if options.max_gap_s and longest_s > options.max_gap_s + ROUNDING_S:
        line.notes.append(
            f"gaps are held for up to {longest_s:g} s, three periods, which is the least allowed"
        )
    steps = np.empty(len(time_s))
    np.subtract(time_s[1:], time_s[:-1], out=steps[:-1])
    steps[-1] = end_s - time_s[-1]
    long = np.flatnonzero(steps > longest_s + ROUNDING_S)
    short = int(np.count_nonzero(steps > 1.5 * period_s + ROUNDING_S)) - len(long)
    lead_s = float(time_s[0])
    idle_s = float(np.sum(steps[long] - period_s))
    if options.gaps == "error" and (len(long) or lead_s > longest_s):
        at_s, step_s = (0, lead_s) if lead_s > longest_s else (time_s[long[0]], steps[long[0]])
        raise InputError(
            f"{line.name}: no valid sample for {step_s:g} s, from {at_s:g} s after the start; allow it by "
            f"{option('gaps', 'idle')}, {option('gaps', 'hold')} or {option('max_gap_s', math.ceil(step_s))}"
        )
    if lead_s:
        line.notes.append(f"the first valid sample comes after {lead_s:g} s; until then the unit idles")
    if short:
        line.notes.append(f"the last value holds through gaps of up to {longest_s:g} s: {short:,} of them")
    if len(long):
        policy = "the last value holds" if options.gaps == "hold" else "the unit idles"
        line.notes.append(
            f"{policy} through gaps of over {longest_s:g} s: {len(long):,} of them, {idle_s:,.10g} s in all, "
            f"the first from {time_s[long[0]] + period_s:.10g} s after the start"
        )
    held = options.gaps == "hold"
    counts = {"gaps": len(long), "short_gaps": short, "idle_s": lead_s + (0.0 if held else idle_s)}
    return math.inf if held else longest_s, counts
