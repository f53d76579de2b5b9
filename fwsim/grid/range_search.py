"""The search for the plants' ranges of power, given how far each element of a network is beyond its limit.

A plant's power is a share of its rating here, from −1 to 1. An excess is counted in tolerances, so that 1 is
what still counts as at the limit. The search takes it to be convex in the powers: ranges are then safe if
their corners are. Rows are solved side by side, and none depends on another.
"""

from collections.abc import Callable
from itertools import product
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.grid.solution import Indices
from fwsim.jit import Floats

Excess: TypeAlias = Callable[[Indices, Floats], Floats]
"""For some rows and the plants' shares in each: a column for each limit of each element."""
_Mask: TypeAlias = NDArray[np.bool_]

UNSOLVED = 1e9
"""Every excess of a power flow that has no solution."""
_BAND = 0.2  # A bound lies this near to its limit, on the safe side.
_NOISE = 1e-3  # what a power flow's own tolerance may add to an excess
_NUDGE = 0.01  # of a rating, for a slope
_SHORTEST = 1e-3  # of a path
_MOST_TRIALS, _HALVINGS = 60, 8
_ALL_CORNERS_UP_TO = 3  # plants


class Relief(NamedTuple):
    """For each row: the plants at rest if nothing is breached, and else where they help the most."""

    shares: Floats
    excess: Floats
    affected: _Mask  # which of the breached limits a plant has an effect on


class _Corners(NamedTuple):
    """Of the ranges. Each takes the upper (1) or the lower (−1) end of each plant's range in one row."""

    row: Indices
    sign: Floats


class RangeSearch:
    def __init__(self, excess: Excess, count: int, ratings: Floats) -> None:
        self._excess, self._rows, self._plants = excess, np.arange(count), len(ratings)
        # All plants, swinging from end to end with this effect per kW, would move an element by a tolerance.
        self._least_slope = (ratings / (2 * ratings.sum()))[:, None]

    def ranges(self) -> tuple[Floats, Floats]:
        """The lowest and the highest share of each plant. They are infinite where the rating comes first.

        From the point of most relief, all ranges widen to one common share. Where a limit is met, the ends
        that push on it stop, and the others go on.
        """
        relief = self.relief()
        # By row, plant and end, where a lower end counts downward.
        ends = np.stack([-relief.shares, relief.shares], axis=2)
        ends[relief.excess[:, 0] >= UNSOLVED] = 1.0
        is_open, corners = ends < 1, self._corners(relief)
        ceiling = _ceiling(relief.excess)[corners.row]
        while is_open.any():
            left = is_open[_ends_of(corners)].any(axis=1)
            corners, ceiling = _Corners(corners.row[left], corners.sign[left]), ceiling[left]
            self._widen(corners, ends, is_open, ceiling, relief.excess[corners.row])
        ends[ends >= 1] = np.inf
        return -ends[:, :, 0], ends[:, :, 1]

    def _widen(self, corners: _Corners, ends: Floats, is_open: _Mask, ceiling: Floats, least: Floats) -> None:
        """One round, which changes `ends`, `is_open` and `ceiling`."""
        at = _ends_of(corners)
        before, moving = ends[at], is_open[at]
        first = np.where(moving, before, 1.0).min(axis=1)

        def level_at(which: Any, part: Floats) -> Floats:
            level: Floats = np.where(part < 1, first[which] + part * (1 - first[which]), 1.0)[:, None]
            return level

        def reached(which: Any, level: Floats) -> Floats:
            return np.asarray(np.where(moving[which], np.maximum(before[which], level), before[which]))

        def over(which: Indices, part: Floats) -> Floats:
            shares = corners.sign[which] * reached(which, level_at(which, part))
            return self._excess(corners.row[which], shares) - ceiling[which]

        part, there, binding = _reach(over, len(first))
        level, lowest = level_at(slice(None), part), np.full(ends.shape, np.inf)
        np.minimum.at(lowest, at, np.where(moving, level, np.inf))
        # A corner waits for the next round if another one has stopped one of its ends sooner.
        stops = moving & (~moving | (level <= lowest[at])).all(axis=1, keepdims=True)
        met = np.flatnonzero(stops.any(axis=1) & binding.any(axis=1))
        if len(met):
            sign, now = corners.sign[met], reached(met, level[met])
            slopes = self._slopes(corners.row[met], sign * now, there[met] + ceiling[met], -sign, moving[met])
            push = np.maximum(slopes * sign[:, :, None] * binding[met, None], 0.0)
            strong = push >= self._least_slope
            # The ends that hardly push go on, so the others leave them the little that they need.
            needed = (push * ~strong * (1 - now[:, :, None])).sum(axis=1)
            given = (push * strong).sum(axis=1)
            level[met, 0] -= 1.2 * np.divide(needed, given, np.zeros(given.shape), where=given > 0).max(
                axis=1
            )
            pushed = strong.any(axis=(1, 2))
            stops[met[pushed]] = strong[pushed].any(axis=2)
            # A breach that no end pushes on is given a tolerance, once.
            eased = binding[met] & ~pushed[:, None] & (least[met] > 0) & (ceiling[met] < least[met] + 1)
            ceiling[met] = np.where(eased, least[met] + 1, ceiling[met])
            stops[met[eased.any(axis=1)]] = False
        stopped = np.full(ends.shape, np.inf)
        np.minimum.at(stopped, at, np.where(stops, reached(slice(None), level), np.inf))
        done = np.isfinite(stopped)
        ends[done], is_open[done] = stopped[done], False

    def _corners(self, relief: Relief) -> _Corners:
        """Of many plants, only those that are the worst for a limit that is within their reach."""
        rows, plants = self._rows, self._plants
        few = plants <= _ALL_CORNERS_UP_TO
        signs = np.array([*product((-1.0, 1.0), repeat=plants)] if few else [[-1.0] * plants, [1.0] * plants])
        found = np.column_stack([np.repeat(rows, len(signs)), np.tile(signs, (len(rows), 1))])
        if not few:
            slopes = self._slopes(rows, relief.shares, relief.excess, _inward(relief.shares))
            reach = (2 * np.abs(slopes) * (1 + np.abs(relief.shares))[:, :, None]).sum(axis=1)
            row, limit = np.nonzero(relief.excess + reach > 0)
            own = slopes[row, :, limit]
            worst = np.where(np.where(np.abs(own) > _NOISE, own, own.sum(axis=1, keepdims=True)) > 0, 1, -1)
            # A flow may also turn, and overload its element the other way.
            both_ways = [np.column_stack([row, way * worst]) for way in (1, -1)]
            found = np.unique(np.vstack([found, *both_ways]), axis=0)
        return _Corners(found[:, 0].astype(np.int64), found[:, 1:])

    def relief(self) -> Relief:
        """The plants that lessen a breach move together, as far as that helps and harms no other element."""
        shares = np.zeros((len(self._rows), self._plants))
        excess = self._excess(self._rows, shares)
        for share in (-1.0, 1.0):  # A network may have a solution only with their help.
            if len(rows := self._rows[excess[:, 0] >= UNSOLVED]):
                shares[rows] = share
                excess[rows] = self._excess(rows, shares[rows])
        affected, rows = np.zeros(excess.shape, bool), self._rows[excess[:, 0] < UNSOLVED]
        for _ in range(self._plants):
            rows = rows[(excess[rows] > 0).any(axis=1)]
            if not len(rows):
                break
            start, before = shares[rows], excess[rows]
            slopes = self._slopes(rows, start, before, _inward(start))
            slopes *= np.abs(slopes) >= self._least_slope
            affected[rows] |= slopes.any(axis=1)
            target = start.copy()
            for way in (-1, 1):
                helps = ((way * slopes < 0) & (before > 0)[:, None]).any(axis=2)
                harms = ((way * slopes > 0) & (before > -_BAND)[:, None]).any(axis=2)
                target[helps & ~harms] = way
            moves = (target != start).any(axis=1)
            moved = (slopes * (target != start)[:, :, None]).any(axis=1)[moves]
            if len(rows := rows[moves]):
                shares[rows], excess[rows] = self._lessen(
                    rows, start[moves], target[moves], before[moves], moved
                )
        return Relief(shares, excess, affected)

    def _lessen(
        self, rows: Indices, start: Floats, target: Floats, before: Floats, moved: _Mask
    ) -> tuple[Floats, Floats]:
        """The shares on the way to `target` at which least is left of the breaches, and the excess there."""
        ceiling, everyone = _ceiling(before) + ((before > 0) & ~moved), np.arange(len(rows))

        def shares_at(which: Indices, part: Floats) -> Floats:
            return start[which] + part[:, None] * (target[which] - start[which])

        def over(which: Indices, part: Floats) -> Floats:
            return self._excess(rows[which], shares_at(which, part)) - ceiling[which]

        def left(which: Indices, beyond: Floats) -> Any:
            return (np.maximum(beyond + ceiling[which], 0.0) * moved[which]).sum(axis=1)

        def still_falls(which: Indices, part: Floats, beyond: Floats) -> Any:
            return left(which, beyond) < left(which, over(which, part - _SHORTEST))

        high, there, _ = _reach(over, len(rows))
        # Reactive power can put the best point short of the end: a current has its least, and Q(U) its room.
        if len(which := everyone[(left(everyone, there) > 0) & (high > 0)]):
            which = which[~still_falls(which, high[which], there[which])]
        low = np.zeros(len(which))
        for _ in range(_HALVINGS if len(which) else 0):
            middle = (low + high[which]) / 2
            beyond = over(which, middle)
            falls = still_falls(which, middle, beyond)
            low[falls] = middle[falls]
            high[which[~falls]], there[which[~falls]] = middle[~falls], beyond[~falls]
        return shares_at(everyone, high), there + ceiling

    def _slopes(
        self, rows: Indices, shares: Floats, excess: Floats, way: Floats, wanted: _Mask | None = None
    ) -> Floats:
        """By row, plant and limit: the rise of the excess for each share, from a nudge that `way`."""
        row, plant = np.nonzero(np.ones(shares.shape, bool) if wanted is None else wanted)
        nudge, nudged = _NUDGE * way[row, plant], shares[row]
        nudged[np.arange(len(row)), plant] += nudge
        slopes = np.zeros((*shares.shape, excess.shape[1]))
        slopes[row, plant] = (self._excess(rows[row], nudged) - excess[row]) / nudge[:, None]
        return slopes


def _ends_of(corners: _Corners) -> tuple[Indices, Indices, Indices]:
    return corners.row[:, None], np.arange(corners.sign.shape[1]), (corners.sign > 0).astype(np.int64)


def _inward(shares: Floats) -> Floats:
    return np.where(shares < 0, 1.0, -1.0)


def _ceiling(excess: Floats) -> Floats:
    """A limit that holds must go on holding, and a breach must not grow."""
    return np.where(excess > 0, excess + _NOISE, 0.0)


def _reach(over: Callable[[Indices, Floats], Floats], count: int) -> tuple[Floats, Floats, _Mask]:
    """How much of each of `count` paths can be gone before any of the values of `over` passes 0.

    Returns that part, the values there, and which of them bind.
    """
    part = np.ones(count)
    there = over(np.arange(count), part)
    binding = np.zeros(there.shape, bool)
    if not len(paths := np.flatnonzero((there > 0).any(axis=1))):
        return part, there, binding
    high, passed, part[paths] = part[paths], there[paths] > 0, 0.0
    older, newer = (high, there[paths]), (part[paths], over(paths, part[paths]))
    there[paths] = newer[1]
    for turn in range(_MOST_TRIALS):
        low = part[paths]
        trial = _next_trial(low, high, passed, older, newer) if turn % 5 < 4 else (low + high) / 2
        values = over(paths, trial)
        safe: Any = (values <= 0).all(axis=1)
        # A value that is near 0 but falling is the far side of the same limit, and does not bind.
        rising = safe[:, None] & (values >= there[paths])
        part[paths[safe]], there[paths[safe]] = trial[safe], values[safe]
        high, passed = np.where(safe, high, trial), np.where(safe[:, None], passed, values > 0)
        width = high - part[paths]
        binding[paths] = passed & (there[paths] >= -_BAND) & (rising | (width <= 2 * _SHORTEST)[:, None])
        goes_on = ~binding[paths].any(axis=1) & (width > _SHORTEST**2)
        if not goes_on.any():
            break
        paths, high, passed = paths[goes_on], high[goes_on], passed[goes_on]
        older, newer = (newer[0][goes_on], newer[1][goes_on]), (trial[goes_on], values[goes_on])
    return part, there, binding


def _next_trial(
    low: Floats, high: Floats, passed: _Mask, older: tuple[Floats, Floats], newer: tuple[Floats, Floats]
) -> Floats:
    """Where the first of the secants through the last two trials meets the middle of the band."""
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = (newer[1] - older[1]) / (newer[0] - older[0])[:, None]
        steps = np.where(passed & (slopes > 0), -(newer[1] + _BAND / 2) / slopes, np.inf)
    trial = np.maximum(newer[0] + steps.min(axis=1), low + _SHORTEST * (high - low))
    solved = np.maximum(older[1][:, 0], newer[1][:, 0]) < UNSOLVED / 2
    return np.where(solved & (trial < high), trial, (low + high) / 2)
