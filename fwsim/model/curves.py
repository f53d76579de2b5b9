"""Losses that depend on load and speed: dE/dt = rotor(p) − standing(E), each straight between its points.

Between points, this is the paper's equation plus a constant, which a shift of the power absorbs. So a slot is
cut wherever the power or the energy meets a point, and the closed form serves each piece.
"""

import math
from typing import NamedTuple

from fwsim.jit import Floats, Record, compiled, inlined, lean, record_type
from fwsim.model.curve_points import MAX_POINTS
from fwsim.model.limits import COASTING, NEVER, ROUNDING, Outcome
from fwsim.model.pieces import (
    crossing_s,
    energy_change_kwh,
    flowed_kj,
    opposite,
    power_after,
    turning_point_s,
    weights,
    zero_crossing_s,
)
from fwsim.model.spec import SECONDS_PER_HOUR

CURVES = record_type(
    # From knot i to the next, the rotor gains gain·p + offset, in kWh a second. The outer knots are infinite.
    knot_kw=("f8", 2 * MAX_POINTS + 1),
    gain=("f8", 2 * MAX_POINTS),
    offset=("f8", 2 * MAX_POINTS),
    first_charging="i8",  # the piece that begins at no power
    # From level j to the next, it loses rate·E + drain. Empty is a level too, and the last is infinite.
    level_kwh=("f8", MAX_POINTS + 2),
    rate=("f8", MAX_POINTS + 1),
    drain=("f8", MAX_POINTS + 1),
)


@compiled
def set_curves(curves: Record, spec: Record, efficiency: Floats, standing: Floats) -> None:
    """`spec` is as for `set_device`. Where a curve has no points, its constant makes one piece."""
    middle = curves.first_charging = max(len(efficiency), 1)
    curves.knot_kw[middle] = 0.0
    for side in (-1, 1):
        grid_kw = rotor_kw = 0.0
        for k in range(middle):
            constant = spec.charge_efficiency if side > 0 else spec.discharge_efficiency
            share, eta = (efficiency[k, 0], efficiency[k, 1]) if len(efficiency) else (1.0, constant)
            next_kw = side * share * spec.power_kw
            next_rotor_kw = next_kw * eta if side > 0 else next_kw / eta
            slope, piece = (
                (next_rotor_kw - rotor_kw) / (next_kw - grid_kw),
                middle + (k if side > 0 else -1 - k),
            )
            curves.gain[piece] = slope / SECONDS_PER_HOUR
            curves.offset[piece] = (rotor_kw - slope * grid_kw) / SECONDS_PER_HOUR
            curves.knot_kw[middle + side * (k + 1)] = next_kw if k + 1 < middle else side * math.inf
            grid_kw, rotor_kw = next_kw, next_rotor_kw

    count, j, level, loss = max(len(standing), 1), 0, 0.0, 0.0
    for k in range(count):
        if len(standing):
            next_level = spec.energy_max_kwh * (standing[k, 0] / spec.rpm_max) ** 2
            rate = (standing[k, 1] / SECONDS_PER_HOUR - loss) / (next_level - level)
        else:
            next_level, rate = math.inf, 1 / spec.t_loss_s
        next_level = next_level if k + 1 < count else math.inf
        for part in range(2 if level < spec.energy_min_kwh < next_level else 1):
            curves.level_kwh[j] = spec.energy_min_kwh if part else level
            curves.rate[j], curves.drain[j], j = rate, loss - rate * level, j + 1
        level, loss = next_level, standing[k, 1] / SECONDS_PER_HOUR if len(standing) else 0.0
    curves.level_kwh[j] = math.inf


@inlined
def piece_at(curves: Record, power_kw: float) -> int:
    """Of the efficiency curve. A knot belongs to the piece above it."""
    piece = int(curves.first_charging)
    while power_kw >= curves.knot_kw[piece + 1]:
        piece += 1
    while power_kw < curves.knot_kw[piece]:
        piece -= 1
    return piece


@inlined
def stretch_at(curves: Record, energy_kwh: float) -> int:
    """Of the standing loss curve. A level belongs to the stretch above it."""
    stretch = 0
    while energy_kwh >= curves.level_kwh[stretch + 1]:
        stretch += 1
    return stretch


@lean
def rotor_rate(curves: Record, power_kw: float) -> float:
    """What the rotor gains from a power at the grid, in kWh a second."""
    piece = piece_at(curves, power_kw)
    return float(curves.gain[piece] * power_kw + curves.offset[piece])


@lean
def standing_rate(curves: Record, energy_kwh: float) -> float:
    stretch = stretch_at(curves, energy_kwh)
    return float(curves.rate[stretch] * energy_kwh + curves.drain[stretch])


@lean
def grid_power_kw(curves: Record, rate: float) -> float:
    """The inverse of `rotor_rate`."""
    piece = 0
    while rate >= curves.gain[piece] * curves.knot_kw[piece + 1] + curves.offset[piece] and (
        piece + 1 < 2 * curves.first_charging
    ):
        piece += 1
    return float((rate - curves.offset[piece]) / curves.gain[piece])


class _Constants(NamedTuple):
    """What the closed form reads of a unit, for one piece."""

    loss_rate: float
    t_cont_s: float
    gain_in: float
    gain_out: float


@lean
def through_curves(unit: Record, command_kw: float, span: float) -> tuple[Outcome, float, float]:
    """As `through_limits`, and the kWh that went into the rotor and out of it."""
    curves, bottom, top = unit.curves, unit.energy_min_kwh, unit.energy_max_kwh
    u = command_kw
    energy, p = unit.energy_kwh, unit.memory_kw if unit.t_cont_s > 0 else u
    drawn = delivered = rotor_in = rotor_out = full_s = empty_s = 0.0
    full_at = empty_at = NEVER
    left, afresh, rising = span, True, False
    while left > 0:
        if energy >= top and p >= unit.hold_kw:
            p = unit.hold_kw
            if u >= p:
                drawn, full_s = drawn + p * left, full_s + left
                rotor_in += standing_rate(curves, top) * left
                break
        if energy <= bottom and p <= 0:
            p, u = 0.0, max(u, 0.0)

        piece = piece_at(curves, p)
        piece -= u < p == curves.knot_kw[piece]
        slope = rotor_rate(curves, p) - standing_rate(curves, energy)
        # From one limit to the next the power moves one way, so the energy turns once at most.
        if afresh:
            rising, afresh = energy < top and (slope > 0 or (slope == 0 and u > p)), False
        may_turn = u != p and rising != (u > p)
        if may_turn and not opposite(slope, u - p):
            rising, may_turn = not rising, False
        stretch = stretch_at(curves, energy)
        stretch -= not rising and stretch > 0 and energy == curves.level_kwh[stretch]

        gain, rate = curves.gain[piece], curves.rate[stretch]
        constants = _Constants(rate, unit.t_cont_s, gain, gain)
        shift_kw = (curves.offset[piece] - curves.drain[stretch]) / gain
        start, goal = p + shift_kw, u + shift_kw
        knot = curves.knot_kw[piece + (u > p)]
        knot_s = (
            zero_crossing_s(unit.t_cont_s, p - knot, u - knot) if opposite(p - knot, u - knot) else math.inf
        )
        turn_s = turning_point_s(constants, slope, p, u) if may_turn else math.inf
        t = min(left, knot_s, turn_s)
        w = weights(rate, unit.t_cont_s, t)
        after = energy + energy_change_kwh(constants, energy, start, goal, w)

        charging = piece >= curves.first_charging
        level = min(curves.level_kwh[stretch + 1], top) if rising else curves.level_kwh[stretch]
        if rising:
            passes = after > level and (level < top or max(p, u) > unit.hold_kw)
        else:
            passes = after < level and (level > 0 or not charging)
        if passes:
            t, after = crossing_s(constants, energy, start, goal, level, 0.0, t, rising), level
            w = weights(rate, unit.t_cont_s, t)
        fills = rising and after >= top - ROUNDING * top and max(p, u) > unit.hold_kw
        empties = not charging and after <= bottom + ROUNDING * top

        flowed = flowed_kj(w, p, u, t)
        converted = gain * flowed + curves.offset[piece] * t
        if charging:
            drawn, rotor_in = drawn + flowed, rotor_in + converted
        else:
            delivered, rotor_out = delivered - flowed, rotor_out - converted
        empty_s += t * (max(energy, after) <= bottom)
        energy, left = min(max(after, 0.0), top), left - t
        p, rising = knot if t == knot_s else power_after(w, p, u), rising != (t == turn_s)

        if fills:
            energy, p, full_at, afresh = top, unit.hold_kw, span - left, True
        elif empties:
            if p < -COASTING * unit.rating_kw:
                empty_at = span - left
            energy, p, afresh = bottom, 0.0, True
    return (
        Outcome(energy, p, drawn, delivered, full_s, empty_s, full_at, empty_at, False),
        rotor_in,
        rotor_out,
    )
