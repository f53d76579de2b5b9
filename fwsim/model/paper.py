"""The paper's one-slot quantities and its error bound, on scalars and arrays. They know no limits."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fwsim.errors import InputError
from fwsim.jit import Floats, Records, compiled
from fwsim.model.pieces import opposite, zero_crossing_s
from fwsim.model.records import as_commands, check_spec, new_unit, refuse_curves
from fwsim.model.slot import free_slot
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec
from fwsim.schema import duration_s


@compiled
def _slot_energies(units: Records, commands: Floats, previous: Floats) -> Floats:
    unit = units[0]
    stored = np.empty(len(commands))
    for k in range(len(commands)):
        stored[k] = free_slot(unit, previous[k] if unit.t_cont_s > 0 else commands[k], commands[k]).stored_kwh
    return stored


@compiled
def _change_times(t_cont_s: float, commands: Floats, previous: Floats) -> Floats:
    times = np.full(len(commands), math.inf)
    for k in range(len(commands)):
        if opposite(commands[k], previous[k]):
            times[k] = zero_crossing_s(t_cont_s, previous[k], commands[k])
    return times


def _pairs(command_kw: ArrayLike, previous_kw: ArrayLike) -> tuple[Floats, Floats, tuple[int, ...]]:
    try:
        now, before = np.broadcast_arrays(command_kw, previous_kw)
    except ValueError as error:
        raise InputError(f"command_kw and previous_kw must have matching shapes: {error}") from None
    return as_commands(now.flatten()), as_commands(before.flatten(), "previous_kw"), now.shape


def slot_energy_kwh(
    spec: FlywheelSpec,
    command_kw: ArrayLike,
    previous_kw: ArrayLike,
    slot_s: float = 1.0,
    method: str = "slotted",
) -> Any:
    """The energy that one slot adds to the rotor, for P_in = `command_kw` and P_prev = `previous_kw`.

    "slotted" gives Ē (eq. 9), "approx" the appendix's Ê, and "truncated" the Ê of eq. 10.
    The powers are taken as given, not clipped to the rating.
    """
    check_spec(spec)
    refuse_curves(spec, "slot_energy_kwh")
    commands, previous, shape = _pairs(command_kw, previous_kw)
    return _slot_energies(new_unit(spec, slot_s, method=method), commands, previous).reshape(shape)[()]


def change_time_s(spec: FlywheelSpec, command_kw: ArrayLike, previous_kw: ArrayLike) -> Any:
    """T_change: how long the power takes to pass zero. Infinite unless the two have opposite signs."""
    check_spec(spec)
    commands, previous, shape = _pairs(command_kw, previous_kw)
    return _change_times(spec.t_cont_s, commands, previous).reshape(shape)[()]


def self_discharge_factor(spec: FlywheelSpec, slot_s: ArrayLike = 1.0) -> Any:
    """Γ = e^(−δ/T_loss): the share of its energy that the rotor keeps over a slot."""
    check_spec(spec)
    if spec.t_loss_s is None:
        raise InputError(
            "with a standing_loss_curve, Γ depends on the charge; linear_model gives it as `keep`"
        )
    slots = np.array([duration_s(slot, "slot_s") for slot in np.ravel(slot_s).tolist()])
    return np.exp(-slots / spec.t_loss_s).reshape(np.shape(slot_s))[()]


def bound_kwh(spec: FlywheelSpec, largest_kw: Any, slots: Any, slot_s: float) -> Any:
    """Result 1 after `slots` slots whose largest command was `largest_kw`."""
    assert spec.discharge_efficiency
    assert spec.t_loss_s
    r_max_kw = np.minimum(largest_kw, spec.power_kw) / spec.discharge_efficiency
    return -np.expm1(-(slots + 1) * slot_s / spec.t_loss_s) * r_max_kw * slot_s / SECONDS_PER_HOUR


def error_bound_kwh(spec: FlywheelSpec, command_kw: ArrayLike, slot_s: float = 1.0) -> Floats:
    """Result 1: (1 − Γ^(k+1))·R_max·δ at the end of slot k = 1, 2, …

    It bounds the gap between "slotted" and "approx" while no limit is met. It does not cover "truncated".
    """
    check_spec(spec)
    refuse_curves(spec, "Result 1")
    largest_kw = np.maximum.accumulate(np.abs(as_commands(command_kw)))
    bound: Floats = bound_kwh(
        spec, largest_kw, np.arange(1, len(largest_kw) + 1), duration_s(slot_s, "slot_s")
    )
    return bound
