"""A site's billed peak: the highest mean over a period of the clock, in each month."""

import math
from datetime import datetime

import numpy as np

from fwsim.jit import Floats, Records, lean, record_of, record_type

_MONTH_S = 365 * 86400 / 12  # for a run that has no dates

_PERIOD = record_type(*("total_kw", "slots", "stop_slot", "length", "offset"), month="i8")
_MONTH = record_type("stop_slot", "slots", "peak_kw", "whole", "part_kw")


@lean
def _close(period: Records, months: Records) -> None:
    """A period that the run cuts short is billed as if the rest of it drew nothing."""
    p = period[0]
    if p.slots:
        m = months[p.month]
        whole = p.slots >= math.floor(p.length + 1e-6)
        m.peak_kw = max(m.peak_kw, p.total_kw / (p.slots if whole else p.length))
        m.whole, m.part_kw, m.slots = m.whole + whole, m.part_kw + p.total_kw * (not whole), m.slots + p.slots
    p.total_kw = p.slots = 0.0


@lean
def _add_slots(period: Records, months: Records, metered_kw: Floats, first: int) -> None:
    """A slot belongs to the period in which it starts."""
    p = period[0]
    for k in range(len(metered_kw)):
        if first + k >= p.stop_slot:
            _close(period, months)
            p.stop_slot = (
                (math.floor((first + k + p.offset) / p.length + 1e-9) + 1) * p.length - p.offset - 1e-6
            )
            while first + k >= months[p.month].stop_slot:
                p.month += 1
        p.total_kw += metered_kw[k]
        p.slots += 1


class Bill:
    """For `slots` from number `first` on, of signals that begin at `start`."""

    def __init__(
        self, billing_s: float, slot_s: float, start: datetime | None, first: int, slots: int
    ) -> None:
        clock_s = (
            (start - start.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds() if start else 0
        )
        self._period = record_of(_PERIOD, {"length": billing_s / slot_s, "offset": clock_s / slot_s})
        self._months = np.zeros(int((first + slots) * slot_s / (28 * 86400)) + 2, _MONTH)
        self._months["stop_slot"] = [_month_end_s(start, n) / slot_s - 1e-6 for n in range(len(self._months))]
        self.state = {
            "period": self._period[["total_kw", "slots", "stop_slot", "month"]],
            "months": self._months[["slots", "peak_kw", "whole", "part_kw"]],
        }

    def add(self, metered_kw: Floats, first: int) -> None:
        _add_slots(self._period, self._months, metered_kw, first)

    def peaks_kw(self) -> Floats:
        """Of each month so far. A run with no whole period in it is billed by its mean."""
        months = self._so_far()
        if months["whole"].any() or not len(months):
            return np.array(months["peak_kw"] if len(months) else [0.0])
        return np.array(np.maximum(months["part_kw"] / months["slots"], 0.0))

    def slots_by_month(self) -> Floats:
        return np.array(months["slots"] if len(months := self._so_far()) else [1.0])

    def _so_far(self) -> Records:
        months = self._months.copy()
        _close(self._period.copy(), months)
        return months[months["slots"] > 0]


def _month_end_s(start: datetime | None, number: int) -> float:
    if start is None:
        return (number + 1) * _MONTH_S
    years, month = divmod(start.month + number, 12)
    end = datetime(start.year + years, month + 1, 1, tzinfo=start.tzinfo)
    return end.timestamp() - start.timestamp() if start.tzinfo else (end - start).total_seconds()
