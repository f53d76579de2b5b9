"""One slot of one flywheel, by any of the four methods. Every engine steps through `step`."""

import math
from typing import NamedTuple

from fwsim.jit import Floats, Record, Records, by_field, inlined, lean, record_type, within
from fwsim.model.curves import CURVES, piece_at, stretch_at, through_curves
from fwsim.model.limits import NEVER, Outcome, through_limits
from fwsim.model.pieces import (
    Weights,
    fading_s,
    flowed_kj,
    gain,
    kept_kj,
    opposite,
    power_after,
    weights,
    weights_given_carry,
    zero_crossing_s,
)
from fwsim.model.spec import SECONDS_PER_HOUR

METHODS = ("exact", "slotted", "approx", "truncated")
EXACT, SLOTTED, APPROX, TRUNCATED = range(4)

KINDS = ("full", "empty")
FULL, EMPTY = range(2)
EVENT = record_type("time_s", unit="i4", kind="i4")

UNIT = record_type(
    # The device.
    *("rating_kw", "aux_kw", "capacity_kwh", "energy_min_kwh", "energy_max_kwh", "energy_base_kwh"),
    *("gain_in", "gain_out", "loss_rate", "t_cont_s", "hold_kw"),
    # The method's `Weights` for a whole slot, worked out once, and e^(−δ/T_cont) whatever the method.
    *("slot_s", *Weights._fields, "true_carry"),
    # Also worked out once: for `_kept_until_zero_kj`, and how near a limit needs a closer look.
    *("reversal_rate", "reversal_scale", "margin_kwh"),
    # The state: E, and the previous-power memory.
    *("energy_kwh", "memory_kw"),
    # The last slot: its mean power at the grid, and when in it a limit was reached.
    *("power_kw", "full_at_s", "empty_at_s"),
    # The books since the start.
    *("start_kwh", "drawn_kj", "delivered_kj", "full_s", "empty_s"),
    method="i8",
    # 0 if nobody will read `empty_s`, which spares a search each time the wheel charges up from empty.
    times_empty="i8",
)

CURVED_UNIT = record_type(
    # This comes first, or Numba would take the record for a `UNIT` and run the code that it has for those.
    has_curves="i8",
    **{name: UNIT[name] for name in UNIT.names or ()},
    # The stretch of the standing loss curve that the energy is in. `loss_rate` and the weights are its own.
    **dict.fromkeys(("floor_kwh", "ceiling_kwh", "drain"), "f8"),
    # The converter's worst, and its books on the rotor's side, which no longer follow from the grid's.
    **dict.fromkeys(("most_gain_out", "rotor_in_kwh", "rotor_out_kwh"), "f8"),
    curves=CURVES,
)
"""For all the units of an array in which one has curves. Other runs never compile the code for them."""

UNIT_STATE = ("energy_kwh", "memory_kw", "power_kw")
UNIT_BOOKS = ("start_kwh", "drawn_kj", "delivered_kj", "full_s", "empty_s")
ALL_BOOKS = (*UNIT_BOOKS, "rotor_in_kwh", "rotor_out_kwh")


class FreeSlot(NamedTuple):
    """A slot as the paper has it, with no limits."""

    stored_kwh: float  # Ē or Ê
    drawn_kj: float
    delivered_kj: float
    memory_kw: float


@inlined
def reversal_scale(rate: float, t_cont_s: float, slot_s: float) -> float:
    """For `_kept_until_zero_kj`, with this rate of loss within the slot."""
    well_apart = rate * t_cont_s < 0.5 and rate * slot_s < 500
    return math.exp(-rate * slot_s) / (1 - rate * t_cont_s) if well_apart else 0.0


@inlined
def _kept_until_zero_kj(unit: Record, p: float, u: float, t: float) -> float:
    """What is left at the slot's end of the energy that flows until the power passes zero at `t`."""
    if unit.reversal_scale > 0:  # Always, but for a T_loss so short that this form would cancel or overflow.
        # Integrating by parts with p(t) = 0 leaves Γ·(u·∫e^(aτ)dτ + p₀·T_cont) / (1 − T_cont/T_loss).
        return float(unit.reversal_scale * (u * fading_s(-unit.reversal_rate, t) + p * unit.t_cont_s))
    before = weights_given_carry(unit.loss_rate, unit.t_cont_s, t, u / (u - p))
    return kept_kj(before, p, u) * math.exp(-unit.loss_rate * (unit.slot_s - t))


@inlined
def free_slot(unit: Record, p: float, u: float) -> FreeSlot:
    """Eq. 9 and 10. The methods differ only in their weights, so one expression serves all four."""
    reverses = opposite(p, u + (p - u) * unit.true_carry)
    t = zero_crossing_s(unit.t_cont_s, p, u) if reverses else 0.0
    w = Weights(unit.leak, unit.command_s, unit.gap_s, unit.lag_s, unit.carry)
    kept, flowed, memory = kept_kj(w, p, u), flowed_kj(w, p, u, unit.slot_s), power_after(w, p, u)
    if not reverses:
        # Cases 1 to 4, H̄ and Ĥ. In case 4 the power keeps the sign of `p`, and so must the efficiency.
        charging = (p if p != 0 else u) >= 0
        return FreeSlot(gain(unit, p, u) * kept, flowed * charging, -flowed * (not charging), memory)

    # Case 5, Ḡ and Ĝ: the part before T_change has the efficiency of `p`, the rest that of `u`.
    first, kept_first = u * t + p * unit.t_cont_s, _kept_until_zero_kj(unit, p, u, t)
    stored = gain(unit, u, u) * kept + (gain(unit, p, p) - gain(unit, u, u)) * kept_first
    rest = flowed - first
    return FreeSlot(stored, first if p > 0 else rest, -rest if p > 0 else -first, memory)


@inlined
def allowed_kw(unit: Record, command: float) -> float:
    limit = unit.rating_kw
    if unit.energy_kwh < unit.energy_base_kwh:
        limit *= math.sqrt(unit.energy_kwh / unit.energy_base_kwh)
    return float(min(max(command, -limit), limit))


@inlined
def command_for_mean(unit: Record, wanted_kw: float) -> float:
    """The command that makes up for the lag, so that the slot's mean is `wanted_kw` if the rating allows."""
    if unit.lag_s >= unit.slot_s:  # Only eq. 10 has such a lag, and only where it does not hold.
        return wanted_kw
    command_kw = (wanted_kw * unit.slot_s - unit.memory_kw * unit.lag_s) / (unit.slot_s - unit.lag_s)
    return within(command_kw, unit.rating_kw)


@inlined
def _book(unit: Record, energy: float, memory: float, drawn: float, delivered: float) -> None:
    unit.energy_kwh = energy
    unit.memory_kw = memory
    unit.drawn_kj += drawn
    unit.delivered_kj += delivered
    unit.power_kw = (drawn - delivered) / unit.slot_s + unit.aux_kw


@inlined
def _hold(unit: Record) -> None:
    """A whole slot at the top."""
    _book(unit, unit.energy_kwh, unit.hold_kw, unit.hold_kw * unit.slot_s, 0.0)
    unit.full_s += unit.slot_s


@inlined
def _book_outcome(unit: Record, outcome: Outcome, memory: float) -> bool:
    _book(unit, outcome.energy_kwh, memory, outcome.drawn_kj, outcome.delivered_kj)
    unit.full_s += outcome.full_s
    unit.empty_s += outcome.empty_s
    unit.full_at_s, unit.empty_at_s = outcome.full_at_s, outcome.empty_at_s
    return outcome.full_at_s != NEVER or outcome.empty_at_s != NEVER


@lean
def _step_near_limit(unit: Record, u: float, free: FreeSlot, free_end: float) -> bool:
    outcome = through_limits(unit, u, unit.slot_s)
    if unit.method == EXACT:
        return _book_outcome(unit, outcome, outcome.power_kw)

    overdrawn = free_end <= unit.energy_min_kwh and (free.delivered_kj > 0 or free.stored_kwh < 0)
    if not (outcome.limited or overdrawn or free_end >= unit.energy_max_kwh):
        _book(unit, free_end, u, free.drawn_kj, free.delivered_kj)
        unit.empty_s += outcome.empty_s
        return False
    if outcome.energy_kwh >= unit.energy_max_kwh:
        return _book_outcome(unit, outcome, unit.hold_kw)
    return _book_outcome(unit, outcome, max(u, 0.0) if outcome.energy_kwh <= unit.energy_min_kwh else u)


@inlined
def _step_on_constants(unit: Record, command: float) -> bool:
    """Eq. 8."""
    u = allowed_kw(unit, command)
    energy = unit.energy_kwh
    p = unit.memory_kw if unit.t_cont_s > 0 else u

    # A wheel spends hours on end at a limit, so whole slots there skip the search for crossings.
    if energy >= unit.energy_max_kwh and min(p, u) >= unit.hold_kw:
        _hold(unit)
        return False
    coasted = energy - unit.leak * energy
    if max(energy - unit.energy_min_kwh, p, u) <= 0:
        _book(unit, coasted if coasted > 1e-200 else 0.0, 0.0, 0.0, 0.0)  # Never a denormal.
        unit.empty_s += unit.slot_s
        return False

    # So do slots whose energy provably stays below the top, and either above the bottom or not discharging.
    free = free_slot(unit, p, u)
    end = coasted + free.stored_kwh
    highest = max(end, energy + unit.gain_in * free.drawn_kj) + unit.margin_kwh
    lowest = min(end, coasted - unit.gain_out * free.delivered_kj) - unit.margin_kwh
    if lowest <= unit.energy_min_kwh or highest >= unit.energy_max_kwh:
        if highest >= unit.energy_max_kwh or min(p, u, free.stored_kwh) < 0:
            return _step_near_limit(unit, u, free, end)
        if unit.times_empty:
            stays_empty = highest < unit.energy_min_kwh
            unit.empty_s += unit.slot_s if stays_empty else through_limits(unit, u, unit.slot_s).empty_s
    _book(unit, end if end > 1e-200 else 0.0, free.memory_kw, free.drawn_kj, free.delivered_kj)
    return False


@lean
def _part_on_constants(unit: Record, u: float, span_s: float) -> bool:
    outcome = through_limits(unit, u, span_s)
    return _book_outcome(unit, outcome, outcome.power_kw)


@lean
def _part_on_curves(unit: Record, u: float, span_s: float) -> bool:
    if not unit.has_curves:
        return _part_on_constants(unit, u, span_s)
    outcome, rotor_in, rotor_out = through_curves(unit, u, span_s)
    unit.rotor_in_kwh += rotor_in
    unit.rotor_out_kwh += rotor_out
    return _book_outcome(unit, outcome, outcome.power_kw)


@lean
def _enter_stretch(unit: Record) -> None:
    curves = unit.curves
    stretch = stretch_at(curves, unit.energy_kwh)
    unit.floor_kwh, unit.ceiling_kwh = curves.level_kwh[stretch], curves.level_kwh[stretch + 1]
    unit.loss_rate, unit.drain = curves.rate[stretch], curves.drain[stretch]
    w = weights(unit.loss_rate, unit.t_cont_s, unit.slot_s)
    unit.leak, unit.command_s, unit.gap_s = w.leak, w.command_s, w.gap_s
    unit.reversal_rate = unit.loss_rate
    unit.reversal_scale = reversal_scale(unit.loss_rate, unit.t_cont_s, unit.slot_s)


@inlined
def _book_flow(unit: Record, piece: int, flowed: float, span_s: float) -> None:
    """Of a time in which the power stays on one piece of the efficiency curve."""
    converted = unit.curves.gain[piece] * flowed + unit.curves.offset[piece] * span_s
    if piece >= unit.curves.first_charging:
        unit.drawn_kj += flowed
        unit.rotor_in_kwh += converted
    else:
        unit.delivered_kj -= flowed
        unit.rotor_out_kwh -= converted


@inlined
def _free_slot_on_curves(unit: Record, p: float, u: float) -> None:
    """A slot within one stretch. Each knot that the power passes adds a term, as zero does in case 5."""
    curves, w = unit.curves, Weights(unit.leak, unit.command_s, unit.gap_s, unit.lag_s, unit.carry)
    memory, flowed = power_after(w, p, u), flowed_kj(w, p, u, unit.slot_s)
    piece, way = piece_at(curves, p), 1 if u > p else -1
    stored = since_s = flowed_before = 0.0
    while True:
        knot = curves.knot_kw[piece + (way > 0)]
        if (memory - knot) * way <= 0:
            break
        t = zero_crossing_s(unit.t_cont_s, p - knot, u - knot)
        flowed_until = u * t + (p - knot) * unit.t_cont_s
        _book_flow(unit, piece, flowed_until - flowed_before, t - since_s)
        bend = curves.gain[piece] - curves.gain[piece + way]
        stored += bend * _kept_until_zero_kj(unit, p - knot, u - knot, t)
        piece, since_s, flowed_before = piece + way, t, flowed_until
    _book_flow(unit, piece, flowed - flowed_before, unit.slot_s - since_s)
    stored += curves.gain[piece] * kept_kj(w, p, u) + (curves.offset[piece] - unit.drain) * w.command_s
    end = (unit.energy_kwh - w.leak * unit.energy_kwh) + stored
    unit.energy_kwh, unit.memory_kw = end if end > 1e-200 else 0.0, memory
    unit.power_kw = flowed / unit.slot_s + unit.aux_kw


@lean
def _step_beside_curves(unit: Record, command: float) -> bool:
    return _step_on_constants(unit, command)


@inlined
def _step_on_curves(unit: Record, command: float) -> bool:
    if not unit.has_curves:
        return _step_beside_curves(unit, command)
    u, energy = allowed_kw(unit, command), unit.energy_kwh
    p = unit.memory_kw if unit.t_cont_s > 0 else u
    if not unit.floor_kwh <= energy < unit.ceiling_kwh:
        _enter_stretch(unit)
    if energy >= unit.energy_max_kwh and min(p, u) >= unit.hold_kw:
        _hold(unit)
        unit.rotor_in_kwh += (unit.loss_rate * energy + unit.drain) * unit.slot_s
        return False
    if max(energy - unit.energy_min_kwh, p, u) <= 0:
        p = u = 0.0

    # Most slots provably meet neither a level nor a limit.
    fall = unit.most_gain_out * min(p, u, 0.0) - (unit.loss_rate * energy + unit.drain)
    lowest = energy + fall * unit.slot_s - unit.margin_kwh
    highest = energy + max(p, u, 0.0) * unit.slot_s * (1 / SECONDS_PER_HOUR) + unit.margin_kwh
    is_empty = energy < unit.energy_min_kwh
    if (
        lowest <= unit.floor_kwh
        or highest >= min(unit.ceiling_kwh, unit.energy_max_kwh)
        or (is_empty and min(p, u) < 0)
    ):
        return _part_on_curves(unit, u, unit.slot_s)
    unit.empty_s += unit.slot_s * is_empty
    _free_slot_on_curves(unit, p, u)
    return False


step = by_field("curves", _step_on_curves, _step_on_constants)
"""Advance a unit by one slot. True if it reached a limit: see `log_events`."""
_part = by_field("curves", _part_on_curves, _part_on_constants)


@lean
def log_events(unit: Record, index: int, start_s: float, log: Records, logged: int) -> int:
    """Add the arrivals of the unit's last slot to `log`, which has `logged` entries and room for two more."""
    for kind, offset_s in ((FULL, unit.full_at_s), (EMPTY, unit.empty_at_s)):
        if offset_s != NEVER:
            event = log[logged]
            event.time_s, event.unit, event.kind = start_s + offset_s, index, kind
            logged += 1
    return logged


@inlined
def soc_of(unit: Record) -> float:
    bottom = unit.energy_min_kwh
    return float(max((unit.energy_kwh - bottom) / (unit.energy_max_kwh - bottom), 0.0))


@lean
def step_one(units: Records, command: float) -> bool:
    """One slot of a single unit."""
    return step(units[0], command)


@lean
def step_part(units: Records, command: float, span_s: float) -> bool:
    """The first `span_s` of a single unit's slot. The paper's methods define no inside, so this is exact."""
    return _part(units[0], allowed_kw(units[0], command), span_s)


@lean
def step_fleet(units: Records, commands: Floats, start_s: float, log: Records) -> int:
    """One slot of every unit. Returns the number of events in `log`."""
    logged = 0
    for index in range(len(units)):
        if step(units[index], commands[index]):
            logged = log_events(units[index], index, start_s, log, logged)
    return logged


@lean
def step_series(
    units: Records, commands: Floats, first: int, power_kw: Floats, energy_kwh: Floats, log: Records
) -> int:
    """Many slots of a single unit, from slot number `first`. Returns the number of events in `log`."""
    unit = units[0]
    logged = 0
    for k in range(len(commands)):
        if step(unit, commands[k]):
            logged = log_events(unit, 0, (first + k) * unit.slot_s, log, logged)
        power_kw[k], energy_kwh[k] = unit.power_kw, unit.energy_kwh
    return logged
