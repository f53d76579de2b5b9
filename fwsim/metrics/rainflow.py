"""A rainflow count of a state of charge, streamed, by the three-point method of ASTM E1049."""

import math

import numpy as np

from fwsim.jit import Floats, Record, Records, lean, record_type

DEPTH_EDGES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0)
"""The deepest cycle of each bin."""

# The turning points that are still open form a spiral that narrows. If it ever gets longer than this, its
# widest range is counted as a half cycle.
_MOST_OPEN = 2048

COUNT = record_type(
    *("last", "heading", "wear"),
    cycles=("f8", (len(DEPTH_EDGES),)),
    points=("f8", (_MOST_OPEN,)),
    held="i8",
)


def new_count(soc: float) -> Records:
    """An array of one `COUNT`, for a series that starts at `soc`."""
    count = np.zeros(1, COUNT)
    count["last"], count["points"][0, 0], count["held"] = soc, soc, 1
    return count


@lean
def _tell(c: Record, depth: float, cycles: float, life: Floats) -> None:
    """`life` has a row of log(depth), log(cycles) for each point. Its outer lines go on beyond it."""
    place = 0
    while place < len(DEPTH_EDGES) - 1 and depth > DEPTH_EDGES[place]:
        place += 1
    c.cycles[place] += cycles
    log_depth, k = math.log(depth), 1
    while k < len(life) - 1 and log_depth > life[k, 0]:
        k += 1
    slope = (life[k, 1] - life[k - 1, 1]) / (life[k, 0] - life[k - 1, 0])
    c.wear += cycles * math.exp(-(life[k, 1] + slope * (log_depth - life[k, 0])))


@lean
def _drop_first(c: Record, life: Floats) -> None:
    _tell(c, abs(c.points[1] - c.points[0]), 0.5, life)
    c.held -= 1
    for k in range(c.held):
        c.points[k] = c.points[k + 1]


@lean
def _turn(c: Record, point: float, life: Floats) -> None:
    if c.held == _MOST_OPEN:
        _drop_first(c, life)
    c.points[c.held] = point
    c.held += 1
    while c.held >= 3:
        depth = abs(c.points[c.held - 2] - c.points[c.held - 3])
        if abs(point - c.points[c.held - 2]) < depth:
            break
        if c.held == 3:
            _drop_first(c, life)
        else:
            _tell(c, depth, 1.0, life)
            c.held -= 2
            c.points[c.held - 1] = point


@lean
def add_to_count(counts: Records, soc: Floats, life: Floats) -> None:
    c = counts[0]
    for value in soc:
        if value != c.last:
            heading = 1.0 if value > c.last else -1.0
            if heading == -c.heading:
                _turn(c, c.last, life)
            c.last, c.heading = value, heading


@lean
def _close(counts: Records, life: Floats) -> None:
    c = counts[0]
    if c.heading:
        _turn(c, c.last, life)
    for k in range(1, c.held):
        _tell(c, abs(c.points[k] - c.points[k - 1]), 0.5, life)


def counted(counts: Records, life: Floats) -> tuple[list[float], float]:
    """The cycles in each bin and the share of its life that they use, were the series to end here."""
    closed = counts.copy()
    _close(closed, life)
    return closed["cycles"][0].tolist(), float(closed["wear"][0])
