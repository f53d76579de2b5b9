"""Times of day that are written without colons, as 235958 or 2359."""

import numpy as np
import polars as pl

from fwsim.signals.heuristics.cells import Form
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import Column, column_of


def clock_in_digits(column: Column, time_unit: str | None) -> Column | None:
    """`column` with colons, if it holds times like 235958 or 2359, which leap from 59 to 100."""
    if time_unit not in (None, "min", "s"):
        return None
    cells = column.cells.cast(pl.String)
    numbers = cells.cast(pl.Float64, strict=False)
    values = numbers.filter(numbers.is_finite()).to_numpy()
    possible = (
        (values % 1 == 0) & (values % 100 < 60) & (values % 10_000 < 6000) & (abs(values - 12e4) <= 12e4)
    )
    if len(values) < max(2, numbers.count()) or not possible.all() or values.max() < 100:
        return None
    padded = cells.str.contains("^0[0-9]{3}$|^0[0-9]{5}$").any()
    width = 6 if values.max() > 5959 or cells.str.contains("^0[0-9]{5}$").any() else 4
    steps = np.diff(values // 10_000 * 3600 + values // 100 % 100 * 60 + values % 100)
    # More steps must be alike on a clock than on a counter. One leap may be a gap, unless the form tells too.
    needed = 1 if padded or (width == 6 and not time_unit) else 2
    if padded and time_unit != "s":  # Whole hours step evenly on both.
        needed = 0
    if _alike(steps) - _alike(np.diff(values)) < needed:
        return None
    digits = numbers.cast(pl.Int64).cast(pl.String).str.zfill(width)
    clocks = digits.str.replace_all("(..)", "${1}:").str.strip_suffix(":")
    return column_of(column.number, column.name, clocks, Form.CLOCK)


def unpadded_clock(column: Column) -> Column | None:
    """Beside a date, four digits are hours and minutes only if they reach the last hour of the day."""
    clock = clock_in_digits(column, None)
    return clock if clock and clock.cells.str.contains("^23:|:..:").any() else None


def _alike(steps: Floats) -> int:
    return int(np.unique(steps, return_counts=True)[1].max())
