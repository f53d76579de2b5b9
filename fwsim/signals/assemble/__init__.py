"""The last stage: from the `Track`s of all files to one `Signal`."""

from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.signals.assemble.agreement import check_alike, file_notes, with_shared_ends
from fwsim.signals.assemble.amounts import per_hour
from fwsim.signals.assemble.flaws import count_gaps, drop_flaws, refuse_long_row
from fwsim.signals.assemble.intervals import as_intervals, in_seconds
from fwsim.signals.assemble.lengths import stated_lengths
from fwsim.signals.assemble.timeline import join, merge_duplicates, spread_cut_stamps
from fwsim.signals.heuristics.measures import AMOUNTS
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.parse.track import Track
from fwsim.signals.signal import Signal


def assemble(tracks: list[Track], options: ReadOptions, hashes: dict[str, str], notes: list[str]) -> Signal:
    """Empties `tracks`, to free their memory. `hashes` and `notes` are about the files as a whole."""
    tracks[:] = with_shared_ends(tracks)
    check_alike(tracks, options)
    kind, ends, energy = tracks[0].kind, tracks[0].ends, tracks[0].energy
    void = any(track.first_is_void for track in tracks)
    units = list(dict.fromkeys(track.converted.unit for track in tracks if track.converted.unit))
    nominal_hz = next((track.converted.nominal_hz for track in tracks if track.converted.unit), None)
    findings: dict[str, Any] = {
        "column": tracks[0].column,
        "time_column": tracks[0].time_column,
        "unit_in_file": ", ".join(units),
    }
    notes = file_notes(tracks) + notes

    name = tracks[0].name + f" and {len(tracks) - 1} more" * (len(tracks) > 1)
    stated_s = stated_lengths(tracks, name, options)
    line = join(tracks, name, options)
    findings |= drop_flaws(line, kind, nominal_hz)
    if options.duplicates is None and stated_s is None:
        spread_cut_stamps(line)
    findings["duplicates"] = merge_duplicates(line, options.duplicates)
    first_us = int(line.micros[0]) if line.dated and line.micros is not None else None

    samples = in_seconds(line, options.period_s)
    if AMOUNTS.intersection(units):
        samples = per_hour(samples, kind, ends, energy, stated_s, options)
    elif ends or stated_s is not None or kind == "price":
        samples = as_intervals(samples, ends, stated_s)
    if void and samples.lead_s and len(samples.values) > 1:
        samples = samples.without_first()
    if first_us is not None and options.max_gap_s is None and options.gaps != "hold":
        refuse_long_row(samples)
    if not (valid := ~np.isnan(samples.values)).any():
        raise InputError(f"{line.name} has no valid values")
    if not valid.all():
        samples = samples.only(valid)
    start = None if first_us is None else line.moment(first_us - round(samples.lead_s * 1e6))
    del line

    longest_s, gaps = count_gaps(samples, options)
    return Signal(
        kind,
        samples.time_s,
        samples.values,
        samples.period_s,
        samples.duration_s,
        start,
        nominal_hz,
        longest_s,
        notes + list(dict.fromkeys(samples.notes)),
        hashes,
        findings | {"span_s": samples.last_s, **gaps},
    )
