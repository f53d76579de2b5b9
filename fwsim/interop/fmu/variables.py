"""The FMU's variables. A variable's value reference is its place in `VARIABLES`, so new ones go last."""

import math
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

from fwsim.errors import InputError
from fwsim.model.curve_points import Points
from fwsim.model.losses import with_constant_losses
from fwsim.model.presets import Device
from fwsim.model.spec import CONSTANTS_OF
from fwsim.schema import Fraction

_LARGEST = sys.float_info.max
_LEAST_POSITIVE = math.ulp(0.0)


class Range(NamedTuple):
    """The values from `low` to `high`, both included, and how an error words them."""

    low: float
    high: float
    words: str


FINITE = Range(-_LARGEST, _LARGEST, "a finite number")
POSITIVE = Range(_LEAST_POSITIVE, _LARGEST, "finite and above 0")
POSITIVE_OR_INFINITE = Range(_LEAST_POSITIVE, math.inf, "above 0")
NOT_NEGATIVE = Range(0, _LARGEST, "finite and at least 0")
EFFICIENCY = Range(_LEAST_POSITIVE, 1, "above 0 and at most 1")
SHARE = Range(0, 1, "between 0 and 1")


class Variable(NamedTuple):
    name: str
    causality: str
    unit: str
    description: str
    allowed: Range = FINITE


def _parameter(name: str, unit: str, allowed: Range, description: str) -> Variable:
    return Variable(name, "parameter", unit, description, allowed)


VARIABLES = (
    Variable("time", "independent", "s", "Simulation time"),
    Variable("command_kw", "input", "kW", "Active power asked for during the step; positive charges"),
    Variable("reactive_command_kvar", "input", "kvar", "Reactive power asked for; positive absorbs"),
    Variable("power_kw", "output", "kW", "Mean power drawn from the grid in the last step, with auxiliaries"),
    Variable("reactive_kvar", "output", "kvar", "Reactive power absorbed in the last step"),
    Variable("energy_kwh", "output", "kWh", "The rotor's whole kinetic energy, also that below rpm_min"),
    Variable("soc", "output", "1", "State of charge: 0 at rpm_min and below, 1 at rpm_max"),
    Variable("rpm", "output", "rpm", "The rotor's speed"),
    _parameter("soc_start", "1", SHARE, "State of charge at the start"),
    _parameter("rated_power_kw", "kW", POSITIVE, "The converter's rating, both ways, on the grid side"),
    _parameter("capacity_kwh", "kWh", POSITIVE, "Usable energy, between rpm_min and rpm_max"),
    _parameter("rpm_min", "rpm", NOT_NEGATIVE, "The speed when empty"),
    _parameter("rpm_max", "rpm", POSITIVE, "The speed when full"),
    _parameter("charge_efficiency", "1", EFFICIENCY, "From the grid to the rotor"),
    _parameter("discharge_efficiency", "1", EFFICIENCY, "From the rotor to the grid"),
    _parameter("t_loss_s", "s", POSITIVE_OR_INFINITE, "Time constant of the standing loss; INF for none"),
    _parameter("t_cont_s", "s", NOT_NEGATIVE, "Time constant of the power controller; 0 for none"),
    _parameter("aux_kw", "kW", NOT_NEGATIVE, "A constant draw from the grid that never reaches the rotor"),
    _parameter("rpm_base", "rpm", NOT_NEGATIVE, "Below it the power limit falls with speed; 0 for none"),
    _parameter("apparent_kva", "kVA", NOT_NEGATIVE, "Limit on apparent power; 0 for rated_power_kw"),
)

# The parameters that a scenario calls otherwise, because outputs have those names here.
SCENARIO_KEYS = {"rated_power_kw": "power_kw", "soc_start": "soc"}


class _Settings(Device):
    soc: Fraction = 0.5


def start_values(settings: Mapping[str, Any]) -> tuple[dict[str, float], dict[str, Points]]:
    """What each input and parameter starts from, and the curves. `settings` are as in a [flywheel]."""
    table: dict[str, Any] = {}
    for given, value in settings.items():
        key = given.removeprefix("flywheel.")
        key = SCENARIO_KEYS.get(key, key)
        if table.setdefault(key, value) is not value:
            raise InputError(f"{key} is given twice, the second time as {given}")
    device = _Settings.parse(table)
    spec = device.spec()
    fields = with_constant_losses(spec).model_dump() | {"soc": device.soc}
    starts = {
        name: float(fields[SCENARIO_KEYS.get(name, name)] or 0) if causality == "parameter" else 0.0
        for name, causality, *_ in VARIABLES
        if causality in ("input", "parameter")
    }
    return starts, {name: points for name in CONSTANTS_OF if (points := getattr(spec, name))}
