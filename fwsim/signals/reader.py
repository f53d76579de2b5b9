"""Read a signal from a file with a header, ISO stamps in its first column and values in its last."""

import glob
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from fwsim.files import existing_file, sha256_of
from fwsim.signals.options import ReadOptions
from fwsim.signals.signal import Signal


def find_files(source: Any) -> list[Path]:
    if isinstance(source, list | tuple):
        return [file for part in source for file in find_files(part)]
    matches = [] if Path(source).exists() else sorted(glob.glob(str(source)))
    return [existing_file(name) for name in matches or [source]]


def read_signal(source: Any, kind: str | None = "frequency", **options: Any) -> Signal:
    settings = ReadOptions.parse({key: value for key, value in options.items() if value is not None})
    files = find_files(source)
    table = pl.concat(pl.read_csv(file, try_parse_dates=True) for file in files).drop_nulls()
    stamps, values = table[:, 0], table[:, -1].cast(pl.Float64).to_numpy()
    time_s = (stamps - stamps[0]).dt.total_microseconds().to_numpy() / 1e6
    period_s = float(np.median(np.diff(time_s)))
    kind = kind or "frequency"
    nominal_hz = settings.nominal_hz or (60.0 if values.mean() > 55 else 50.0)
    return Signal(
        kind,
        time_s,
        values.copy(),
        period_s,
        time_s[-1] + period_s,
        stamps[0],
        nominal_hz if kind == "frequency" else None,
        max(60.0, 3 * period_s),
        files={str(file): sha256_of(file) for file in files},
    )
