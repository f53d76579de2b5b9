"""Full and empty, which the paper leaves out, acting at their exact instant within a slot.

A slot is cut into pieces in which the power keeps its sign. Each has a closed form and at most one
turning point, so a limit that is touched and left again cannot be missed.
"""

import math
from typing import NamedTuple

from fwsim.jit import Record, compiled
from fwsim.model.pieces import (
    crossing_s,
    energy_change_kwh,
    flowed_kj,
    gain,
    power_after,
    turning_point_s,
    weights,
    zero_crossing_s,
)

NEVER = -1.0

# The lag never quite reaches zero. Below this share of the rating, the rotor counts as coasting.
_COASTING = 1e-15


class Outcome(NamedTuple):
    energy_kwh: float
    power_kw: float  # at the end
    drawn_kj: float
    delivered_kj: float
    full_s: float
    empty_s: float
    full_at_s: float  # from the start, or NEVER
    empty_at_s: float
    limited: bool


class _Piece(NamedTuple):
    span_s: float
    empty_s: float
    meets_limit: bool


@compiled
def _discharge(unit: Record, energy: float, p: float, u: float, span: float) -> _Piece:
    change = energy_change_kwh(unit, energy, p, u, weights(unit.loss_rate, unit.t_cont_s, span))
    if energy + change > unit.energy_min_kwh:
        return _Piece(span, 0.0, False)
    return _Piece(crossing_s(unit, energy, p, u, unit.energy_min_kwh, 0.0, span, False), 0.0, True)


@compiled
def _charge(unit: Record, energy: float, p: float, u: float, span: float) -> _Piece:
    """Charge or coast until `span` or the top, counting the time spent below the bottom."""
    slope = gain(unit, p, u) * p - unit.loss_rate * energy
    rising = slope > 0 or (slope == 0 and u > p)
    early, before, empty_s = 0.0, energy, 0.0
    for late in (min(turning_point_s(unit, slope, p, u), span), span):
        if late > early:
            w = weights(unit.loss_rate, unit.t_cont_s, late)
            after = energy + energy_change_kwh(unit, energy, p, u, w)
            if max(before, after) <= unit.energy_min_kwh:
                empty_s += late - early
            elif min(before, after) < unit.energy_min_kwh:
                t = crossing_s(unit, energy, p, u, unit.energy_min_kwh, early, late, after > before)
                empty_s += t - early if after > before else late - t
            if rising and after >= unit.energy_max_kwh and max(p, u) > unit.hold_kw:
                t = crossing_s(unit, energy, p, u, unit.energy_max_kwh, early, late, True)
                return _Piece(t, empty_s, True)
            early, before = late, after
        rising = not rising
    return _Piece(span, empty_s, False)


@compiled
def through_limits(unit: Record, u: float, span: float) -> Outcome:
    """Solve `span` seconds exactly from the unit's state, which is left as it is."""
    energy, p = unit.energy_kwh, unit.memory_kw if unit.t_cont_s > 0 else u
    drawn = delivered = full_s = empty_s = 0.0
    full_at = empty_at = NEVER
    limited = False
    left = span
    while left > 0:
        if energy >= unit.energy_max_kwh and p >= unit.hold_kw:
            p, limited = unit.hold_kw, True
            if u >= p:
                drawn += p * left
                full_s += left
                break
        if energy <= unit.energy_min_kwh and p <= 0:
            p, limited = 0.0, limited or min(p, u) < 0
            if u <= 0:
                energy *= math.exp(-unit.loss_rate * left)
                empty_s += left
                break

        reversal = zero_crossing_s(unit.t_cont_s, p, u) if p * u < 0 else math.inf
        charging = p > 0 or (p == 0 and u >= 0)
        reach = min(left, reversal)
        piece = _charge(unit, energy, p, u, reach) if charging else _discharge(unit, energy, p, u, reach)

        w = weights(unit.loss_rate, unit.t_cont_s, piece.span_s)
        energy = min(energy + energy_change_kwh(unit, energy, p, u, w), unit.energy_max_kwh)
        if charging:
            drawn += flowed_kj(w, p, u, piece.span_s)
        else:
            delivered -= flowed_kj(w, p, u, piece.span_s)
        p = 0.0 if piece.span_s == reversal else power_after(w, p, u)
        empty_s += piece.empty_s
        left -= piece.span_s

        if piece.meets_limit and charging:
            energy, p, full_at, limited = unit.energy_max_kwh, unit.hold_kw, span - left, True
        elif piece.meets_limit:
            if p < -_COASTING * unit.rating_kw:
                empty_at = span - left
            energy, p, limited = unit.energy_min_kwh, 0.0, True
    return Outcome(energy, p, drawn, delivered, full_s, empty_s, full_at, empty_at, limited)
