"""A group as a long table, block by block and resampled if need be, or as an xarray dataset."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.archive.chunks import COLUMN_CHUNK_ROWS, Rows
from fwsim.archive.contents import (
    EVENT_ARRAYS,
    EVENT_KINDS,
    EVENTS,
    Contents,
    Series,
    path_in,
    row_starts_s,
    time_origin,
    time_range_s,
)
from fwsim.archive.reading.selection import (
    BESIDE_ROOT,
    Units,
    columns_by_axis,
    columns_of,
    group_named,
    leading_group,
    roots,
    rows_of,
    step_of,
    unit_names,
)
from fwsim.archive.reading.sources import Source
from fwsim.errors import InputError
from fwsim.schema import duration_s, whole_slots

EVENT = np.dtype([("time_s", "f8"), ("unit", "i4"), ("kind", "U5")])
_BLOCK_VALUES = 1 << 21


class Labels(NamedTuple):
    """A column of text, as indices into its few distinct values."""

    names: list[str | None]
    indices: NDArray[np.integer[Any]]


Table = dict[str, NDArray[Any] | Labels]


def event_blocks(
    source: Source, start_s: float | None, stop_s: float | None, units: Units
) -> Iterator[NDArray[np.void]]:
    """The chosen events, in at least one block."""
    start, stop = time_range_s(start_s, stop_s)
    chosen = columns_of("unit", unit_names(source.contents), units)
    for rows in _blocks(range(source.contents.rows[EVENTS]), COLUMN_CHUNK_ROWS):
        time_s, unit, kind = (source.read(path, rows, [0])[:, 0] for path in EVENT_ARRAYS)
        keep = (start <= time_s) & (time_s < stop) & (units is None or np.isin(unit, chosen))
        events = np.empty(np.count_nonzero(keep), EVENT)
        events["time_s"], events["unit"] = time_s[keep], unit[keep]
        events["kind"] = np.array(EVENT_KINDS)[kind[keep]]
        yield events


def table_blocks(
    source: Source,
    group: str,
    start_s: float | None,
    stop_s: float | None,
    units: Units,
    every_s: float | None = None,
) -> Iterator[Table]:
    """A row for each time and unit, in at least one block."""
    if group != EVENTS:
        return _series_tables(source, group_named(source.contents, group), start_s, stop_s, units, every_s)
    if every_s is not None:
        raise InputError("events cannot be resampled; leave out --every")
    return (_event_table(source, events) for events in event_blocks(source, start_s, stop_s, units))


def _event_table(source: Source, events: NDArray[np.void]) -> Table:
    names = unit_names(source.contents)
    return {
        **_times(events["time_s"], source.contents.header.start),
        "unit": Labels([*names], events["unit"]) if names else events["unit"],
        "kind": Labels([*EVENT_KINDS], (events["kind"] == EVENT_KINDS[1]).astype(np.int32)),
    }


def _series_tables(
    source: Source,
    group: str,
    start_s: float | None,
    stop_s: float | None,
    units: Units,
    every_s: float | None,
) -> Iterator[Table]:
    contents = source.contents
    leader = leading_group(contents, group)
    step_s = step_of(contents, leader)
    factor = 1 if every_s is None else whole_slots(duration_s(every_s, "--every"), step_s, "--every")
    members = _members(contents, group)
    chosen = columns_by_axis(members.values(), units)
    labels = {series.axis: series.labels for series in members.values()}
    # The lines of one time are the chosen labels of one axis after those of another.
    lines = [(axis, column) for axis, columns in chosen.items() for column in columns]
    width = len(lines) if chosen else 1
    height = max(1, _BLOCK_VALUES // (max(1, width) * len(members)))
    for rows in _blocks(rows_of(contents, leader, start_s, stop_s), max(1, height // factor) * factor):
        time_s = row_starts_s(np.arange(rows.start, rows.stop, factor), step_s)
        table = _times(np.repeat(time_s, width), contents.header.start)
        for axis in chosen:
            names = [labels[axis][column] if owner == axis else None for owner, column in lines]
            table[axis] = Labels(names, np.tile(np.arange(width), len(time_s)))
        for name, series in members.items():
            columns = chosen[series.axis] if series.axis else [0]
            places = [owner == series.axis for owner, _ in lines] if series.axis else slice(None)
            values = np.full((len(time_s), width), np.nan)
            values[:, places] = _resampled(source, series, rows, columns, factor, height)
            table[name] = values.ravel()
        yield table


def _members(contents: Contents, group: str) -> dict[str, Series]:
    """A group's series by column name. A root's table also has those of `BESIDE_ROOT` at its step."""
    every, leader = contents.series.values(), leading_group(contents, group)
    own = [series for series in every if series.group == leader]
    if group and group not in roots(contents):
        return {series.name: series for series in own}
    axes = {(None, ()), *((series.axis, series.labels) for series in own)}
    beside = {*BESIDE_ROOT, *(path_in(group, one) for one in BESIDE_ROOT)} - {leader}
    guests = [
        series
        for series in every
        if series.group in beside and series.step_s == own[0].step_s and (series.axis, series.labels) in axes
    ]
    names = Counter(series.name for series in (*own, *guests))

    def column(series: Series) -> str:
        """A bare `power_kw` or `soc` is the flywheels', also in a run that has none."""
        path = series.path.removeprefix(path_in(group, ""))
        return path if path.startswith(("battery/", "site/")) or names[series.name] > 1 else series.name

    return {column(series): series for series in (*own, *guests)}


def _resampled(
    source: Source, series: Series, rows: range, columns: list[int], factor: int, height: int
) -> Rows:
    """One value for every `factor` rows, read `height` rows at a time however long an interval is."""
    if factor == 1:
        return _read(source, series, rows, columns)
    count = len(range(0, len(rows), factor))
    values, weights = np.zeros((count, len(columns))), np.zeros((count, 1))
    for part in _blocks(rows, height) if rows else ():
        block = _read(source, series, part, columns)
        intervals = (np.arange(part.start, part.stop) - rows.start) // factor
        firsts = np.flatnonzero(np.diff(intervals, prepend=-1))
        if series.at == "end":
            values[intervals[firsts]] = block[np.append(firsts[1:], len(block)) - 1]
        else:
            shares = _shares(source, series, part)[:, None]
            values[intervals[firsts]] += np.add.reduceat(block * shares, firsts)
            weights[intervals[firsts]] += np.add.reduceat(shares, firsts)
    return values if series.at == "end" else values / weights


def _shares(source: Source, series: Series, rows: range) -> NDArray[np.float64]:
    """How much of a step each row lasts: all of it, unless the run ends within the row."""
    shares = np.ones(len(rows))
    left = (source.contents.header.duration_s or 0) / series.step_s - rows[-1]
    if 1e-6 < left < 1 - 1e-6:
        shares[-1] = left
    return shares


def _read(source: Source, series: Series, rows: range, columns: list[int]) -> Rows:
    """Rows of `series`, NaN where its group has not come as far as the table."""
    recorded = range(rows.start, min(rows.stop, source.contents.rows[series.group]))
    block = source.read(series.path, recorded, columns)
    missing = len(rows) - len(block)
    return np.pad(block, ((0, missing), (0, 0)), constant_values=np.nan) if missing else block


def _blocks(rows: range, height: int) -> Iterator[range]:
    return (rows[first : first + height] for first in range(0, max(1, len(rows)), height))


def _times(time_s: NDArray[np.float64], start: datetime | None) -> Table:
    return (
        {"time_s": time_s} if start is None else {"time_s": time_s, "timestamp": _timestamps(time_s, start)}
    )


def _timestamps(time_s: NDArray[np.float64], start: datetime | None) -> NDArray[np.datetime64]:
    origin: NDArray[np.datetime64] = np.array(time_origin(start), "datetime64[us]")
    return origin + np.rint(time_s * 1e6).astype(np.int64)


def to_pandas(source: Source, group: str, start_s: float | None, stop_s: float | None, units: Units) -> Any:
    pandas = _optional("pandas")
    frames = [
        pandas.DataFrame({name: _spelled_out(column) for name, column in table.items()})
        for table in table_blocks(source, group, start_s, stop_s, units)
    ]
    frame = pandas.concat(frames, ignore_index=True)
    start = source.contents.header.start
    if start and start.tzinfo:
        frame["timestamp"] = frame["timestamp"].dt.tz_localize("UTC")
    return frame


def _spelled_out(column: NDArray[Any] | Labels) -> NDArray[Any]:
    return np.array(column.names, object)[column.indices] if isinstance(column, Labels) else column


def to_xarray(source: Source, group: str, start_s: float | None, stop_s: float | None, units: Units) -> Any:
    xarray = _optional("xarray")
    contents = source.contents
    variables: dict[str, Any] = {}
    coordinates: dict[str, Any] = {}
    if group == EVENTS:
        events = np.concatenate(list(event_blocks(source, start_s, stop_s, units)))
        time_s = events["time_s"]
        variables = {name: ("time", events[name]) for name in ("unit", "kind")}
    else:
        group = leading_group(contents, group_named(contents, group))
        rows = rows_of(contents, group, start_s, stop_s)
        time_s = row_starts_s(np.arange(rows.start, rows.stop), step_of(contents, group))
        members = [series for series in contents.series.values() if series.group == group]
        chosen = columns_by_axis(members, units)
        for series in members:
            attrs = {"units": series.units, "long_name": series.long_name, "at": series.at, **series.attrs}
            if series.axis is None:
                variables[series.name] = ("time", source.read(series.path, rows, [0])[:, 0], attrs)
            else:
                columns = chosen[series.axis]
                variables[series.name] = (
                    ("time", series.axis),
                    source.read(series.path, rows, columns),
                    attrs,
                )
                coordinates[series.axis] = [series.labels[column] for column in columns]
    coordinates["time"] = _timestamps(time_s, contents.header.start).astype("datetime64[ns]")
    coordinates["time_s"] = ("time", time_s, {"units": "s"})
    return xarray.Dataset(variables, coordinates, {"scenario": contents.header.scenario})


def _optional(package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError:
        raise ImportError(f"this needs {package}; install it with `pip install {package}`") from None
