"""Writing a group of an archive as CSV or Parquet, in memory that does not grow with the run."""

import os
from collections.abc import Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl
from numpy.typing import NDArray
from polars.io.plugins import register_io_source

from fwsim.archive.reading.selection import Units, duration_s, leading_group
from fwsim.archive.reading.sources import Source
from fwsim.archive.reading.tables import Labels, Table, table_blocks
from fwsim.errors import InputError, RunError
from fwsim.files import published, sha256_of, writable_file

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def export(
    archive_path: str | os.PathLike[str],
    output: str | os.PathLike[str],
    *,
    group: str = "",
    every_s: float | None = None,
    start_s: float | None = None,
    stop_s: float | None = None,
    units: Units = None,
    force: bool = False,
) -> int:
    """Write a row for each time and unit, in the format that `output` ends in. Returns how many there are.

    With `every_s`, means are averaged over each interval, and end values are those of its last row.
    """
    suffix = Path(output).suffix.lower()
    if suffix not in (".csv", ".parquet"):
        raise InputError(f"cannot tell which format {output} should have; end its name in .csv or .parquet")
    target = writable_file(output, force=True)
    with closing(Source(archive_path)) as source:
        if target.exists() and source.path.exists() and target.samefile(source.path):
            raise InputError(f"{target} is the archive itself; choose another name")
        inputs = source.contents.header.inputs
        if inputs and target.exists() and sha256_of(target) in inputs.values():
            raise InputError(f"{target} is an input of this run; choose another name with -o")
        writable_file(target, force)
        if start_s and start_s >= (recorded_s := duration_s(source.contents)):
            raise InputError(
                f"the run has {recorded_s:.10g} s, so nothing starts at {start_s:.10g} s or later"
            )
        steps_s, group = source.contents.steps_s, group.strip("/")
        if not group and len(steps_s) == 1 and not leading_group(source.contents):
            (group,) = steps_s
        start = source.contents.header.start
        tables = table_blocks(source, group, start_s, stop_s, units, every_s)
        if suffix == ".csv":
            tables = map(_without_formulas, tables)
        frames = (_frame(table, in_utc=bool(start and start.tzinfo)) for table in tables)
        try:
            # polars is handed the open file, because it takes only paths that are valid UTF-8.
            with published(target) as draft, draft.open("wb") as file:
                return _write_csv(frames, file) if suffix == ".csv" else _write_parquet(frames, file)
        except (OSError, pl.exceptions.ComputeError) as error:
            raise RunError(f"cannot write {target}: {getattr(error, 'strerror', None) or error}") from error


def _frame(table: Table, in_utc: bool) -> pl.DataFrame:
    frame = pl.DataFrame([_column(name, values) for name, values in table.items()])
    return frame.with_columns(pl.col("timestamp").dt.replace_time_zone("UTC")) if in_utc else frame


def _column(name: str, values: NDArray[Any] | Labels) -> pl.Series:
    if isinstance(values, Labels):
        return pl.Series(name, values.names, pl.String).gather(values.indices)
    return pl.Series(name, values, nan_to_null=True)


def _without_formulas(table: Table) -> Table:
    return {
        as_text(name): column._replace(names=[label and as_text(label) for label in column.names])
        if isinstance(column, Labels)
        else column
        for name, column in table.items()
    }


def as_text(text: str) -> str:
    """A spreadsheet would run such a name as a formula."""
    return f"'{text}" if text.startswith(_FORMULA_STARTS) else text


def _write_csv(frames: Iterator[pl.DataFrame], file: BinaryIO) -> int:
    rows = 0
    for number, frame in enumerate(frames):
        frame.write_csv(file, include_header=number == 0)
        rows += len(frame)
    return rows


def _write_parquet(frames: Iterator[pl.DataFrame], file: BinaryIO) -> int:
    """polars cannot append to a Parquet file, but it can draw frames from a source as it writes one."""
    first, rows = next(frames), 0
    failure: Exception | None = None

    def source(*_: object) -> Iterator[pl.DataFrame]:
        nonlocal rows, failure
        try:
            for frame in chain([first], frames):
                rows += len(frame)
                yield frame
        except Exception as error:  # polars would pass on only its text.
            failure = error

    register_io_source(source, schema=first.schema).sink_parquet(file)
    if failure:
        raise failure
    return rows
