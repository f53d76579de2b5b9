"""The compiled loops. Import this module late: reading a file should not wait for Numba."""

import math
from typing import NamedTuple

import numpy as np

from fwsim.jit import Floats, inlined, lean


class Holding(NamedTuple):
    """How samples fill the time between them."""

    period_s: float  # what a sample covers before a long gap
    longest_s: float  # the longest step that is held throughout
    end_s: float
    rest: float  # the value where there is no signal
    repeat: bool


@inlined
def _lap_start(lap: int, holding: Holding) -> float:
    return lap * holding.end_s if lap else 0.0


@inlined
def _piece(time_s: Floats, lap: int, index: int, holding: Holding) -> tuple[float, float]:
    """Until when a sample holds, and when the next comes. Index −1 is the time before the first."""
    base = _lap_start(lap, holding)
    last = index + 1 == len(time_s)
    following = holding.end_s if last else time_s[index + 1]
    until = base + following
    if last:
        until = _lap_start(lap + 1, holding) if holding.repeat else math.inf
    if index < 0:
        return -math.inf, until
    if following - time_s[index] > holding.longest_s:
        return base + time_s[index] + holding.period_s, until
    return (holding.end_s if last and not holding.repeat else until), until


@inlined
def _count_before(time_s: Floats, limit_s: float) -> int:
    """`np.searchsorted`, which takes Numba longer to compile than all the rest of this module."""
    low, high = 0, len(time_s)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if time_s[middle] < limit_s else (low, middle)
    return low


@lean
def slot_means(
    time_s: Floats,
    values: Floats,
    holding: Holding,
    first: int,
    slot_s: float,
    offset_s: float,
    means: Floats,
    coverage: Floats,
) -> None:
    """Fill `means` and `coverage` for the slots from `first` on.

    A slot's edges follow from its number alone, so its result does not depend on where a call begins.
    """
    begin = offset_s + first * slot_s
    lap = max(int(begin / holding.end_s) - (begin % holding.end_s < slot_s), 0) if holding.repeat else 0
    index = max(_count_before(time_s, begin - _lap_start(lap, holding)) - 2, -1)
    held, until = _piece(time_s, lap, index, holding)
    for k in range(len(means)):
        begin, end = offset_s + (first + k) * slot_s, offset_s + (first + k + 1) * slot_s
        # 3 × 0.1 is not 0.3: edges that differ by rounding alone are the same edge.
        slack = 1e-9 * slot_s + 2e-15 * end
        while until <= begin + slack:
            lap, index = (lap + 1, -1) if index + 1 == len(time_s) else (lap, index + 1)
            held, until = _piece(time_s, lap, index, holding)
        if held >= end - slack:
            means[k], coverage[k] = values[index], 1.0
            continue
        # Summing differences from the first value keeps a constant signal exact.
        reference = values[index] if held > begin + slack else holding.rest
        excess = covered = idle = 0.0
        while True:
            stop = end if until >= end - slack else until
            cut = stop if held >= stop - slack else begin if held <= begin + slack else held
            if cut > begin:
                excess += (values[index] - reference) * (cut - begin)
                covered += cut - begin
            idle += stop - cut
            if stop == end:
                break
            begin = stop
            lap, index = (lap + 1, -1) if index + 1 == len(time_s) else (lap, index + 1)
            held, until = _piece(time_s, lap, index, holding)
        means[k] = reference + (excess + (holding.rest - reference) * idle) / (covered + idle)
        coverage[k] = covered / (covered + idle)


def ornstein_uhlenbeck(uniform: Floats, shares: Floats, decays: Floats) -> Floats:
    """A sum of first-order processes, of variance 1, with one column of `uniform` (0..1) to drive each."""
    total = np.zeros(len(uniform))
    _add_processes(uniform, np.sqrt(12 * shares * (1 - decays**2)), decays, np.zeros(len(shares)), total)
    return total


@lean
def _add_processes(uniform: Floats, gains: Floats, decays: Floats, parts: Floats, total: Floats) -> None:
    for k in range(len(uniform)):
        for part in range(len(parts)):
            parts[part] = decays[part] * parts[part] + gains[part] * (uniform[k, part] - 0.5)
            total[k] += parts[part]
