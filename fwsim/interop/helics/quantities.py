"""The plant's inputs and outputs as HELICS knows them: a name, and a unit that is declared beside it."""

import math
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from fwsim.errors import InputError
from fwsim.interop.helics.dry_run import converted
from fwsim.study import coupled_plant

_PREFIXES = {"M": 1.0, "k": 1e3, "": 1e6}
# By the unit at the plant's boundary: the units that can be declared, the default first,
# and how many of each make one of it.
_UNITS = {
    "MW": {f"{prefix}W": count for prefix, count in _PREFIXES.items()},
    "MWh": {f"{prefix}Wh": count for prefix, count in _PREFIXES.items()},
    "MVar": {
        prefix + spelling: count
        for spelling in ("VAR", "var", "Var", "VAr")
        for prefix, count in _PREFIXES.items()
    },
    "Hz": {"Hz": 1.0},
    "pu": {"pu": 1.0},
    "": {"1": 1.0, "pu": 1.0, "%": 100.0},
}
INVALID = -1e49
AMOUNT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d].*?|%|)\s*")
"""A number as text, perhaps with a unit, which HELICS would drop."""


class Quantity(NamedTuple):
    name: str
    attr: str  # as `CoupledPlant` and mosaik call it
    units: dict[str, float]

    def count_of(self, unit: str) -> float:
        """How many of `unit` make one of the plant's."""
        if unit in self.units:
            return self.units[unit]
        own = next(iter(self.units))
        self.check(unit)
        if not (one := converted(unit, own)):
            raise InputError(f"{self.name} is given in {unit!r}, which HELICS cannot convert to {own}")
        return 1 / one

    def check(self, unit: str) -> None:
        """For what HELICS would convert, but wrongly. It takes W, VA and var for one unit."""
        if unit == "mw":
            warnings.warn(f"{self.name} comes in 'mw', which is milliwatt; megawatt is 'MW'", stacklevel=1)
        own = next(iter(self.units))
        if any(unit.lower().endswith(kind) != own.lower().endswith(kind) for kind in ("var", "va")):
            raise InputError(f"{self.name} is in {own}, but is published in {unit}, another kind of power")


def is_invalid(value: float) -> bool:
    """HELICS's invalid double is still far beyond this after a change of unit or a peer's gain."""
    return 1e30 < abs(value) < math.inf


def split_unit(attr: str) -> tuple[str, str]:
    """`P[MW]` is `P` in `MW`."""
    name, _, unit = attr.partition("[")
    return name, unit.removesuffix("]")


def _by_name(attrs: Iterable[str]) -> dict[str, Quantity]:
    parts = {attr: split_unit(attr) for attr in attrs}
    return {name: Quantity(name, attr, _UNITS[unit]) for attr, (name, unit) in parts.items()}


INPUTS = _by_name(coupled_plant.INPUTS)
OUTPUTS = _by_name(coupled_plant.OUTPUTS)
