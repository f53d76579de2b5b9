"""Filling a `UNIT`: the constants of a device, those of a slot length, and the starting energy.

`new_unit` runs these kernels as plain Python, which spares every first run their compilation. The FMU, which
has no Python and whose step may change, holds them compiled.
"""

from fwsim.jit import Floats, Record, compiled
from fwsim.model.curves import grid_power_kw, set_curves, standing_rate
from fwsim.model.limits import ROUNDING
from fwsim.model.pieces import weights
from fwsim.model.slot import EXACT, SLOTTED, TRUNCATED, reversal_scale
from fwsim.model.spec import SECONDS_PER_HOUR


@compiled
def set_device(unit: Record, spec: Record) -> None:
    """`spec` is a `FlywheelSpec`, or a record of its attributes with 0 for None. Its losses are constant."""
    unit.rating_kw = spec.power_kw
    unit.aux_kw = spec.aux_kw
    unit.capacity_kwh = spec.capacity_kwh
    unit.energy_min_kwh = spec.energy_min_kwh
    unit.energy_max_kwh = spec.energy_max_kwh
    unit.energy_base_kwh = spec.energy_max_kwh * ((spec.rpm_base or 0.0) / spec.rpm_max) ** 2
    unit.gain_in = spec.charge_efficiency / SECONDS_PER_HOUR
    unit.gain_out = 1 / spec.discharge_efficiency / SECONDS_PER_HOUR
    unit.loss_rate = 1 / spec.t_loss_s
    unit.t_cont_s = spec.t_cont_s
    unit.hold_kw = spec.energy_max_kwh * SECONDS_PER_HOUR / (spec.t_loss_s * spec.charge_efficiency)


@compiled
def set_curved_device(unit: Record, spec: Record, efficiency: Floats, standing: Floats) -> None:
    """After `set_device`, for a `CURVED_UNIT` and the points of its curves."""
    curves = unit.curves
    set_curves(curves, spec, efficiency, standing)
    unit.has_curves, unit.floor_kwh, unit.ceiling_kwh, unit.most_gain_out = 1, 0.0, 0.0, 0.0
    unit.hold_kw = grid_power_kw(curves, standing_rate(curves, unit.energy_max_kwh))
    for piece in range(curves.first_charging):
        power_kw = max(curves.knot_kw[piece], -unit.rating_kw)
        unit.most_gain_out = max(unit.most_gain_out, curves.gain[piece] + curves.offset[piece] / power_kw)


@compiled
def set_soc(unit: Record, soc: float) -> None:
    """Start the unit, and its books, at this state of charge."""
    top = unit.energy_max_kwh
    unit.energy_kwh = top if soc == 1 else min(unit.energy_min_kwh + soc * unit.capacity_kwh, top)
    unit.start_kwh = unit.energy_kwh


@compiled
def set_slot(unit: Record, slot_s: float) -> None:
    """The weights of the unit's method, and what lets `step` solve most slots with no division or search."""
    exact = weights(unit.loss_rate, unit.t_cont_s, slot_s)
    unit.slot_s, unit.leak, unit.true_carry = slot_s, exact.leak, exact.carry
    # In the paper's methods the next slot starts from the command (eq. 9).
    unit.carry = exact.carry if unit.method == EXACT else 0.0
    # Eq. 10 drops e^(−δ/T_cont).
    unit.lag_s = unit.t_cont_s if unit.method == TRUNCATED else exact.lag_s
    if unit.method in (EXACT, SLOTTED):
        unit.command_s, unit.gap_s, rate = exact.command_s, exact.gap_s, unit.loss_rate
    else:  # Ê leaves out the standing loss within the slot.
        unit.command_s, unit.gap_s, rate = slot_s, unit.lag_s, 0.0

    unit.reversal_rate, unit.reversal_scale = rate, reversal_scale(rate, unit.t_cont_s, slot_s)

    # Eq. 10 misstates what flows in a slot by up to this much, and so could overlook a limit.
    unseen_kj = 2 * unit.rating_kw * (unit.lag_s - exact.lag_s)
    unit.margin_kwh = 2 * ROUNDING * unit.energy_max_kwh + unseen_kj * unit.gain_out
