"""Numbers that stand for "no reading", such as −9999."""

import numpy as np

from fwsim.signals.keywords import option
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import Table

_NINES = [float("9" * digits + end) for digits in range(3, 10) for end in ("", ".9", ".99", ".999")]
# The ends of a meter's 16-bit and 32-bit registers.
_REGISTERS = [-(2**15), 2**15 - 1, 2**16 - 1, -(2**31), 2**31 - 1, 2**32 - 1]
_MARKERS = np.array([*_NINES, *(-nines for nines in _NINES), *_REGISTERS])
# How many times further out than every other value a marker must lie. Loads have real peaks, but upward.
_BELOW, _ABOVE = 3, 10
_OFTEN = 0.01


def without_markers(table: Table, values: Floats) -> Floats:
    """`values` with NaN for markers far from the rest. One that may be a reading is kept, with a note."""
    suspect = np.isin(values, _MARKERS) if np.any(np.abs(values) >= min(_NINES)) else None
    if suspect is None or not suspect.any():
        return values
    others = values[~suspect & ~np.isnan(values)]
    low, high = others.min(initial=0), others.max(initial=0)
    for marker, count in zip(*np.unique(values[suspect], return_counts=True), strict=True):
        found = f"{marker:.12g}, in {count:,} of the rows,"
        far = marker < _BELOW * low or marker > _ABOVE * high > 0
        if far and -marker not in values:  # A schedule may swing between ±999.
            table.notes.append(
                f"{found} lies far from all other values and is taken to mean no reading; "
                f"{option('missing', 'none')} keeps it"
            )
            values = np.where(values == marker, np.nan, values)
        elif not low <= marker <= high or count > max(2, _OFTEN * len(values)):
            table.notes.append(
                f"{found} is taken as a value; {option('missing', float(marker))} would leave it out"
            )
    return values
