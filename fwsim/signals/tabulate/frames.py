"""Tables whose columns have types: Parquet, NumPy arrays, and the frames of pandas and polars."""

import io
from typing import Any

import numpy as np
import polars as pl

from fwsim.errors import InputError
from fwsim.signals.bounds import check_size, check_width
from fwsim.signals.tabulate.rust_errors import refusing
from fwsim.signals.tabulate.table import Table, typed_table


def table_in_memory(source: Any) -> Table | None:
    """`source` as a table, unless it names files."""
    if hasattr(source, "index") and hasattr(source, "iloc"):
        return _pandas_table(source)
    if isinstance(source, pl.DataFrame | pl.Series):
        return typed_table("the frame", [source] if isinstance(source, pl.Series) else source.get_columns())
    listed = isinstance(source, list | tuple) and source and isinstance(source[0], int | float | np.number)
    return _array_table(source) if listed or isinstance(source, np.ndarray) else None


def parquet_table(data: bytes, name: str) -> Table:
    with refusing(f"{name} is truncated or damaged Parquet", pl.exceptions.PolarsError, OSError):
        frame = pl.scan_parquet(io.BytesIO(data))
        width = len(frame.collect_schema())
        check_width(width, name)
        check_size(8 * width * frame.select(pl.len()).collect().item(), name)
        return typed_table(name, frame.collect().get_columns())


def _array_table(source: Any) -> Table:
    try:
        array = source if isinstance(source, np.ndarray) else np.array(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError("a list must hold either only numbers or only names of files") from None
    if array.ndim not in (1, 2):
        raise InputError(f"the array has {array.ndim} dimensions; give one column of values, or a table")
    if array.dtype.names:
        return typed_table("the array", [_series(name, array[name]) for name in array.dtype.names])
    columns = array.T if array.ndim == 2 else [array]
    check_width(len(columns), "the array")
    return typed_table("the array", [_series("", column) for column in columns])


def _pandas_table(source: Any) -> Table:
    columns = list(source.items()) if source.ndim == 2 else [(source.name, source)]
    if type(source.index).__name__ != "RangeIndex":
        index = source.index.to_timestamp() if type(source.index).__name__ == "PeriodIndex" else source.index
        columns.insert(0, (index.name or "time", index.to_series()))
    series = []
    for name, column in columns:
        label = "" if name is None else str(name)
        if zone := getattr(column.dtype, "tz", None):
            stamps = _series(label, column.dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
            named = getattr(zone, "key", None) or getattr(zone, "zone", None)
            series.append(stamps.dt.convert_time_zone(named) if named else stamps)
        elif column.dtype.kind in "fiu":
            series.append(
                _series(label, column.to_numpy(float, na_value=np.nan) if column.hasnans else column)
            )
        else:
            series.append(_series(label, column.to_numpy()))
    return typed_table("the series", series)


def _series(name: str, values: Any) -> pl.Series:
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"the array's field {name!r} is not one column")
    if array.dtype.kind in "Mm":
        return pl.Series(name, array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "fiu":
        return pl.Series(name, array.astype(np.float64 if array.dtype.kind == "f" else np.int64))
    return pl.Series(name, [str(cell) for cell in array], dtype=pl.String)
