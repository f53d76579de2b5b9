"""The converters' reactive power: their schedule and the Q(U) curve, within what their rating leaves."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fwsim.grid.settings import VoltageControl
from fwsim.grid.solution import Indices, Solution
from fwsim.jit import Floats, compiled

Solve: TypeAlias = Callable[[Indices, Floats], Solution]
"""The power flows of some rows, given the reactive power that the converters absorb at each bus."""

# How far from its bus's voltage a converter may have read the curve. The second is for a power flow whose
# own tolerance hides the first.
_TOLERANCES_PU = [1e-9] * 15 + [1e-7] * 15
_MOST_SWEEPS = 10_000


class _Plant(NamedTuple):
    """The converters in the order of their buses: those of bus k are `first[k]` up to `first[k + 1]`."""

    first: Indices
    apparent_kva: Floats
    curve: Indices  # each one's row of the next two
    curves_pu: Floats
    curves_share: Floats


def _curves(controls: Sequence[VoltageControl | None]) -> tuple[Indices, Floats, Floats]:
    """The distinct curves are made equally long by level points after their ends."""
    own = [tuple(map(tuple, control.curve)) if control else ((0.0, 0.0), (2.0, 0.0)) for control in controls]
    numbers = {curve: number for number, curve in enumerate(dict.fromkeys(own))}
    longest = max(map(len, numbers))
    padded = [
        [*curve, *((curve[-1][0] + k + 1, curve[-1][1]) for k in range(longest - len(curve)))]
        for curve in numbers
    ]
    voltages, shares = np.array(padded, float).transpose(2, 0, 1).copy()
    return np.array([numbers[curve] for curve in own]), voltages, shares


class Reactive:
    """Solves the converters' reactive power and the voltages to consistency.

    Taking turns between the curve and the power flow oscillates where the curve is steep or the network
    weak. So each round finds where the curve meets a linear model of the network, and a power flow then
    corrects that model. A few rounds do.
    """

    def __init__(
        self,
        controls: Sequence[VoltageControl | None],
        places: Indices,
        apparent_kva: Floats,
        columns: Indices,
    ) -> None:
        """`places` numbers each converter's bus from 0, and `columns` finds them among the voltages."""
        self._order, self._columns = np.argsort(places, kind="stable"), columns
        first = np.searchsorted(places[self._order], np.arange(len(columns) + 1))
        curve, voltages, shares = _curves(controls)
        self._plant = _Plant(first, apparent_kva[self._order], curve[self._order], voltages, shares)
        self._bus_kva = np.bincount(places, apparent_kva, len(columns))
        steepest = (np.diff(shares) / np.diff(voltages)).max(axis=1)[curve]
        self._steepest_kvar_per_pu = np.bincount(places, apparent_kva * steepest, len(columns))
        # A first guess, which each round scales: the whole plant moves its voltages by a hundredth.
        self._drop_pu_per_kvar = np.full((len(columns), len(columns)), 0.01 / apparent_kva.sum())

    def measure(self, solve: Solve) -> None:
        """Find how each bus's voltage answers reactive power at each. The rows of `solve` must be equal."""
        probes_kvar = 0.1 * self._bus_kva
        absorbed = np.vstack([np.zeros(len(probes_kvar)), np.diag(probes_kvar)])
        voltages = solve(np.arange(len(absorbed)), absorbed).voltage_pu[:, self._columns]
        if np.isfinite(voltages).all():
            self._drop_pu_per_kvar = np.ascontiguousarray((voltages[0] - voltages[1:]).T / probes_kvar)

    def settle(self, solve: Solve, scheduled_share: Floats, room_kvar: Floats) -> tuple[Solution, Floats]:
        """The power flows, and the whole plant's reactive power in each.

        Args:
            scheduled_share: For each row, the scheduled reactive power as a share of the plant's rating.
            room_kvar: For each row and converter, what its active power leaves of its rating.
        """
        plant, room_kvar = self._plant, np.ascontiguousarray(room_kvar[:, self._order])
        rows = np.arange(len(room_kvar))
        nominal = np.ones((len(rows), len(self._columns)))
        absorbed = _asked(plant, scheduled_share, room_kvar, nominal)
        flows, scale = solve(rows, absorbed), np.ones(len(rows))
        # A weak network may have a solution only with the support that the curve gives at one of its ends.
        for end_pu in (plant.curves_pu.min(), plant.curves_pu.max()):
            if flows.diverged.any() and self._steepest_kvar_per_pu.any():
                failed = rows[flows.diverged]
                absorbed[failed] = _asked(
                    plant, scheduled_share[failed], room_kvar[failed], end_pu * nominal[failed]
                )
                flows.put(failed, solve(failed, absorbed[failed]))
        for tolerance_pu in _TOLERANCES_PU:
            seen = np.ascontiguousarray(flows.voltage_pu[rows][:, self._columns])
            miss_kvar = np.abs(_asked(plant, scheduled_share[rows], room_kvar[rows], seen) - absorbed[rows])
            unsettled = (miss_kvar > tolerance_pu * self._steepest_kvar_per_pu).any(axis=1)
            unsettled &= np.isfinite(seen).all(axis=1)
            rows, seen = rows[unsettled], seen[unsettled]
            if not len(rows):
                break
            before, drop = absorbed[rows], self._drop_pu_per_kvar
            after = _meet(plant, scheduled_share[rows], room_kvar[rows], drop, scale[rows], seen, before)
            absorbed[rows] = after
            flows.put(rows, solve(rows, after))
            fell_pu = seen - flows.voltage_pu[rows][:, self._columns]
            scale[rows] = _rescaled(drop, scale[rows], after - before, np.ascontiguousarray(fell_pu))
        else:
            for values in flows:
                values[rows] = np.nan
        return flows, np.where(flows.diverged, np.nan, absorbed.sum(axis=1))


@compiled
def _asked_at(plant: _Plant, scheduled_share: float, room_kvar: Floats, bus: int, voltage_pu: float) -> float:
    total_kvar, share, curve = 0.0, 0.0, -1
    for k in range(plant.first[bus], plant.first[bus + 1]):
        if plant.curve[k] != curve:
            curve = plant.curve[k]
            share = scheduled_share + np.interp(voltage_pu, plant.curves_pu[curve], plant.curves_share[curve])
        total_kvar += min(max(share * plant.apparent_kva[k], -room_kvar[k]), room_kvar[k])
    return total_kvar


@compiled
def _asked(plant: _Plant, scheduled_share: Floats, room_kvar: Floats, voltage_pu: Floats) -> Floats:
    """What the converters at each bus absorb at these voltages."""
    asked = np.empty_like(voltage_pu)
    for row in range(len(asked)):
        for bus in range(asked.shape[1]):
            asked[row, bus] = _asked_at(
                plant, scheduled_share[row], room_kvar[row], bus, voltage_pu[row, bus]
            )
    return asked


@compiled
def _meet_at(
    plant: _Plant, scheduled_share: float, room_kvar: Floats, bus: int, open_pu: float, drop: float
) -> float:
    """The q at which one bus asks for q, where its voltage is `open_pu - drop * q`."""
    low, high = 0.0, _asked_at(plant, scheduled_share, room_kvar, bus, open_pu)
    low_miss, high_miss = (
        -high,
        high - _asked_at(plant, scheduled_share, room_kvar, bus, open_pu - drop * high),
    )
    enough = 1e-13 * abs(high)
    for turn in range(200):
        if abs(high_miss) <= enough or abs(high - low) <= enough:
            break
        # A secant is exact once both ends lie on one straight piece, and halving gets them there.
        q = (low + high) / 2 if turn % 2 else (low * high_miss - high * low_miss) / (high_miss - low_miss)
        miss = q - _asked_at(plant, scheduled_share, room_kvar, bus, open_pu - drop * q)
        if miss * high_miss < 0:
            low, low_miss = high, high_miss
        high, high_miss = q, miss
    return high


@compiled
def _meet(
    plant: _Plant,
    scheduled_share: Floats,
    room_kvar: Floats,
    drop: Floats,
    scale: Floats,
    seen_pu: Floats,
    absorbed: Floats,
) -> Floats:
    """Where the curves meet a network whose voltages fall from `seen_pu` by `scale * drop` per kvar.

    The buses take turns, each solved exactly. With a curve that never falls, that minimises a convex
    function one coordinate at a time, and so converges.
    """
    met = absorbed.copy()
    for row in range(len(met)):
        voltage = seen_pu[row].copy()
        for _ in range(_MOST_SWEEPS):
            moved_pu = 0.0
            for bus in range(len(voltage)):
                own_drop = max(scale[row] * drop[bus, bus], 0.0)
                open_pu = voltage[bus] + own_drop * met[row, bus]
                q = _meet_at(plant, scheduled_share[row], room_kvar[row], bus, open_pu, own_drop)
                for other in range(len(voltage)):
                    voltage[other] -= scale[row] * drop[other, bus] * (q - met[row, bus])
                moved_pu = max(moved_pu, own_drop * abs(q - met[row, bus]))
                met[row, bus] = q
            if moved_pu < 1e-12:
                break
    return met


@compiled
def _rescaled(drop: Floats, scale: Floats, change_kvar: Floats, fell_pu: Floats) -> Floats:
    """The scale at which the linear model would have foreseen how far the voltages fell."""
    rescaled = scale.copy()
    for row in range(len(scale)):
        change = change_kvar[row]
        seen = foreseen = 0.0
        for bus in range(len(change)):
            seen += change[bus] * fell_pu[row, bus]
            foreseen += change[bus] * (drop[bus] * change).sum()
        # A smaller fall is lost in the power flow's tolerance.
        if foreseen > 0 and seen > 1e-7 * np.abs(change).sum():
            rescaled[row] = seen / foreseen
    return rescaled
