"""From a spec to the record that compiled code steps, and from that record back to users' quantities."""

import math
import warnings
from collections.abc import Iterable, Sequence
from numbers import Real
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from fwsim.errors import AssumptionWarning, InputError, unknown
from fwsim.jit import Floats, Records, in_python, joined, record_of
from fwsim.model.constants import set_curved_device, set_device, set_slot, set_soc
from fwsim.model.limits import ROUNDING
from fwsim.model.losses import curve_arguments, rotor_kwh, with_constant_losses
from fwsim.model.slot import ALL_BOOKS, CURVED_UNIT, KINDS, METHODS, UNIT, UNIT_STATE
from fwsim.model.spec import CONSTANTS_OF, SECONDS_PER_HOUR, FlywheelSpec
from fwsim.schema import duration_s

# An assumption of the form "x ≪ 1" counts as broken above this.
_SMALL = 0.01


class Event(NamedTuple):
    """An arrival at a limit."""

    kind: str  # "full" or "empty"
    time_s: float


class FlywheelState(NamedTuple):
    """All that a flywheel carries from one instant to the next. It holds for any slot length."""

    energy_kwh: float
    memory_kw: float
    command_kw: float


class Books(NamedTuple):
    """Where the energy went: drawn − delivered = stored + conversion loss + standing loss + auxiliaries."""

    drawn_kwh: float
    delivered_kwh: float
    stored_kwh: float
    conversion_loss_kwh: float
    standing_loss_kwh: float
    aux_kwh: float


def check_spec(spec: object) -> None:
    if not isinstance(spec, FlywheelSpec):
        raise InputError(f"spec must be a FlywheelSpec such as fwsim.preset('beacon-25'), not {spec!r}")


def refuse_curves(spec: FlywheelSpec, what: str, otherwise: str = "") -> None:
    """For what the paper defines only for constant losses."""
    for curve, constants in CONSTANTS_OF.items():
        if getattr(spec, curve):
            raise InputError(
                f"{what} is the paper's, and knows no {curve}; "
                f"{otherwise}give {' and '.join(constants)} in its place"
            )


def _check_method(spec: FlywheelSpec, method: str) -> None:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if method != "exact":
        refuse_curves(spec, f"the method {method!r}", 'write method = "exact", or ')


def new_unit(spec: FlywheelSpec, slot_s: float | str, soc: float = 0.5, method: str = "exact") -> Records:
    """An array of one `UNIT` or `CURVED_UNIT`, at rest."""
    check_spec(spec)
    slot_s = duration_s(slot_s, "slot_s")
    _check_method(spec, method)
    if not (isinstance(soc, Real) and 0 <= soc <= 1):
        raise InputError(f"soc must be between 0 and 1, not {soc!r}")
    unit = SimpleNamespace(method=METHODS.index(method), times_empty=True)
    in_python(set_device)(unit, with_constant_losses(spec))
    in_python(set_soc)(unit, float(soc))
    in_python(set_slot)(unit, slot_s)
    if not spec.has_curves:
        return np.array([tuple(getattr(unit, name, 0.0) for name in UNIT.names or ())], UNIT)
    units = record_of(CURVED_UNIT, vars(unit))
    set_curved_device(units[0], *curve_arguments(spec))
    return units


def joined_units(*groups: Sequence[Records]) -> list[Records]:
    """An array for each group of units, all of the same type."""
    if all(units.dtype == UNIT for group in groups for units in group):
        return [joined([*group], UNIT) for group in groups]
    return [joined([*map(_as_curved, group)], CURVED_UNIT) for group in groups]


def _as_curved(units: Records) -> Records:
    curved = np.zeros(len(units), CURVED_UNIT)
    curved[list(units.dtype.names or ())] = units
    return curved


def carried(units: Records) -> Records:
    """A view of their state and their books, which is all that a resumed run restores."""
    return units[[name for name in (*UNIT_STATE, *ALL_BOOKS) if name in (units.dtype.names or ())]]


def take_state(unit: Records, state: FlywheelState) -> float:
    """Start the unit, and its books, from a user's `state`. Returns its command."""
    try:
        energy, memory, command = map(float, state)
    except (TypeError, ValueError):
        raise InputError(f"state must be the three numbers from save_state(), not {state!r}") from None
    if not 0 <= energy <= (top_kwh := unit["energy_max_kwh"][0]):
        raise InputError(f"{state} does not fit a flywheel of {top_kwh:g} kWh in all")
    if not abs(memory) <= (rating_kw := unit["rating_kw"][0]) * (1 + ROUNDING):
        raise InputError(f"{state} does not fit a flywheel rated {rating_kw:g} kW")
    unit["energy_kwh"] = unit["start_kwh"] = energy
    unit["memory_kw"] = memory
    return command


def broken_assumption(spec: FlywheelSpec, slot_s: float, method: str) -> str | None:
    """Why `method` should not be trusted for this spec and slot, if so."""
    _check_method(spec, method)
    reasons = []
    if method != "exact" and slot_s < -math.log(_SMALL) * spec.t_cont_s:
        reasons.append(f"much longer than t_cont_s ({spec.t_cont_s:g} s)")
    if method in ("approx", "truncated") and slot_s > _SMALL * (spec.t_loss_s or math.inf):
        reasons.append(f"much shorter than t_loss_s ({spec.t_loss_s:g} s)")
    if not reasons:
        return None
    return f"method {method!r} assumes a slot {' and '.join(reasons)}, but it is {slot_s:g} s; use 'exact'"


def warn_once(doubts: Iterable[str | None]) -> None:
    """One warning for a whole fleet, pointed at the caller's caller."""
    if doubt := next(filter(None, doubts), None):
        warnings.warn(doubt, AssumptionWarning, stacklevel=3)


def as_commands(command_kw: Any, name: str = "command_kw") -> Floats:
    """One finite value a slot, as compiled code wants them."""
    try:
        commands = np.ma.filled(np.ma.asarray(command_kw, dtype=np.float64), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None
    if commands.ndim != 1:
        raise InputError(f"{name} must have one value a slot, not the shape {commands.shape}")
    finite = np.isfinite(commands)
    if not finite.all():
        index = int(np.argmin(finite))
        what = "NaN" if np.isnan(commands[index]) else "infinite"
        raise InputError(f"{name} is {what} at index {index}; every command must be a finite number")
    return np.ascontiguousarray(commands)


def soc_at(units: Records, energy_kwh: Floats) -> Floats:
    """SoC within [0, 1]; the last axis of `energy_kwh` runs over `units`, unless there is only one."""
    bottom = units["energy_min_kwh"]
    soc: Floats = (energy_kwh - bottom) / (units["energy_max_kwh"] - bottom)
    return np.maximum(soc, 0.0, out=soc)


def rpm_at(units: Records, rpm_max: float | Floats, energy_kwh: Floats) -> Floats:
    rpm: Floats = rpm_max * np.sqrt(energy_kwh / units["energy_max_kwh"])
    return rpm


def events_in(log: Records) -> list[Event]:
    ordered = log[np.argsort(log["time_s"], kind="stable")]
    return [Event(KINDS[kind], time_s) for time_s, _, kind in ordered.tolist()]


def books_of(units: Records, elapsed_s: float) -> Books:
    """The books of all `units` together. The auxiliaries count as drawn."""
    drawn = units["drawn_kj"].sum() / SECONDS_PER_HOUR
    delivered = units["delivered_kj"].sum() / SECONDS_PER_HOUR
    to_rotor = np.subtract(*rotor_kwh(units))
    stored = units["energy_kwh"] - units["start_kwh"]
    standing = (to_rotor - stored)[units["hold_kw"] > 0].sum()
    conversion = drawn - delivered - to_rotor.sum()
    aux = units["aux_kw"].sum() * elapsed_s / SECONDS_PER_HOUR
    return Books(*map(float, (drawn + aux, delivered, stored.sum(), conversion, standing, aux)))
