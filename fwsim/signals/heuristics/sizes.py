"""What the size of a column's numbers says about them."""

import numpy as np

from fwsim.signals.bounds import VALID_BAND_HZ
from fwsim.signals.keywords import TIME_UNITS_US
from fwsim.signals.signal import Floats

NOMINALS_HZ = (50.0, 60.0)
UNIX_S = (8e8, 3e9)
"""1995 to 2065: a counter of elapsed time stays below."""
_UNIX_DAYS = (9_131, 34_731)
"""The same years, for a spreadsheet's serial dates."""
OVERFLOW = 1e30
"""Instruments write 9.9e37, or the largest float, for a reading that failed."""


def nominal_near(values_hz: Floats, given_hz: float | None = None) -> float | None:
    """The nominal frequency that the values keep to, zeros and a stuck meter aside."""
    live = values_hz[values_hz != 0]
    # A deviation in mHz may linger near 50 as well, but jumps as no grid's frequency does.
    if len(live) >= 10 and np.median(np.abs(np.diff(live))) > 0.5:
        return None
    for nominal_hz in (given_hz,) if given_hz else NOMINALS_HZ:
        off_hz = np.abs(live - nominal_hz)
        if len(live) and (np.mean(off_hz < 0.5) >= 0.25 or np.mean(off_hz < VALID_BAND_HZ) >= 0.9):
            return nominal_hz
    return None


def epoch_unit(values: Floats) -> str | None:
    """The unit in which `values` are Unix times, if there is one."""
    middle = np.median(values) if len(values) else 0
    units = ("s", "ms", "us", "ns")
    return next((unit for unit in units if UNIX_S[0] < middle * TIME_UNITS_US[unit] / 1e6 < UNIX_S[1]), None)


def serial_of_1970(from_1904: bool) -> int:
    """A spreadsheet's number for the first day of Unix time."""
    return 24_107 if from_1904 else 25_569


def are_serial_dates(values: Floats, from_1904: bool) -> bool:
    days = values - serial_of_1970(from_1904)
    return bool(np.all((days > _UNIX_DAYS[0]) & (days < _UNIX_DAYS[1]) | np.isnan(days)))
