"""Full and empty, which the paper leaves out, acting at their exact instant within a slot.

A slot is cut into pieces in which the power keeps its sign. Each has a closed form and at most one
turning point, so a limit that is touched and left again cannot be missed.
"""

import math
from typing import NamedTuple

from fwsim.jit import Record, inlined, lean
from fwsim.model.pieces import (
    Weights,
    crossing_s,
    energy_change_kwh,
    fading_s,
    flowed_kj,
    gain,
    opposite,
    power_after,
    turning_point_s,
    weights,
    weights_given_carry,
    zero_crossing_s,
)

NEVER = -1.0

# Round figures put an arrival exactly on a slot's end, and rounding must not push it into the next slot.
# So a piece that ends within this share of E_max of the limit it is heading for has arrived.
ROUNDING = 1e-12

# The lag never quite reaches zero. Below this share of the rating, the rotor counts as coasting.
COASTING = 1e-15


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
    weights: Weights
    empty_s: float
    meets_limit: bool


@inlined
def _weights(unit: Record, t: float) -> Weights:
    """The exact weights whatever the method, with no exponential for a whole slot."""
    if t == unit.slot_s and unit.t_cont_s > 0:
        return weights_given_carry(unit.loss_rate, unit.t_cont_s, t, unit.true_carry)
    return weights(unit.loss_rate, unit.t_cont_s, t)


@inlined
def _discharge(unit: Record, energy: float, p: float, u: float, span: float) -> _Piece:
    """Discharge until `span` or the bottom."""
    w = _weights(unit, span)
    after = energy + energy_change_kwh(unit, energy, p, u, w)
    if after >= unit.energy_min_kwh:
        return _Piece(span, w, 0.0, after <= unit.energy_min_kwh + ROUNDING * unit.energy_max_kwh)
    t = crossing_s(unit, energy, p, u, unit.energy_min_kwh, 0.0, span, False)
    return _Piece(t, _weights(unit, t), 0.0, True)


@inlined
def _charge(unit: Record, energy: float, p: float, u: float, span: float) -> _Piece:
    """Charge or coast until `span` or the top, counting the time spent below the bottom."""
    bottom, top = unit.energy_min_kwh, unit.energy_max_kwh
    slope = gain(unit, p, u) * p - unit.loss_rate * energy
    rising = slope > 0 or (slope == 0 and u > p)
    early, late, before, empty_s = 0.0, span, energy, 0.0
    # A hump that starts above the bottom, or a dip that starts below it, can hide no crossing of it.
    top_in_reach = energy + unit.gain_in * max(p, u) * span >= top - unit.margin_kwh
    if top_in_reach or (energy <= bottom if rising else energy >= bottom):
        late = min(turning_point_s(unit, slope, p, u), span)
    while True:
        w = _weights(unit, late)
        after = energy + energy_change_kwh(unit, energy, p, u, w)
        if max(before, after) <= bottom:
            empty_s += late - early
        elif min(before, after) < bottom:
            t = crossing_s(unit, energy, p, u, bottom, early, late, after > before)
            empty_s += t - early if after > before else late - t
        if rising and after >= top - ROUNDING * top and max(p, u) > unit.hold_kw:
            t = crossing_s(unit, energy, p, u, top, early, late, True) if after > top else late
            return _Piece(t, _weights(unit, t), empty_s, True)
        if late == span:
            return _Piece(span, w, empty_s, False)
        early, late, before, rising = late, span, after, not rising


@lean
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
                energy -= unit.loss_rate * fading_s(unit.loss_rate, left) * energy
                empty_s += left
                break

        reversal = zero_crossing_s(unit.t_cont_s, p, u) if opposite(p, u) else math.inf
        charging = p > 0 or (p == 0 and u >= 0)
        reach = min(left, reversal)
        piece = _charge(unit, energy, p, u, reach) if charging else _discharge(unit, energy, p, u, reach)

        w = piece.weights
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
            if p < -COASTING * unit.rating_kw:
                empty_at = span - left
            energy, p, limited = unit.energy_min_kwh, 0.0, True
    # After a span of many T_loss only rounding is left, and a negative energy would have no speed.
    return Outcome(max(energy, 0.0), p, drawn, delivered, full_s, empty_s, full_at, empty_at, limited)
