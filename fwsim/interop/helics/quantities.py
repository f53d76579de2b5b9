"""The plant's inputs and outputs as HELICS knows them: a name, and a unit that is declared beside it."""

from collections.abc import Iterable
from typing import NamedTuple

from fwsim.study import coupled_plant

_PREFIXES = {"M": 1.0, "k": 1e3, "": 1e6}
# By the unit at the plant's boundary: the units that can be declared, the default first,
# and how many of each make one of it.
_UNITS = {
    "MW": {f"{prefix}W": count for prefix, count in _PREFIXES.items()},
    "MWh": {f"{prefix}Wh": count for prefix, count in _PREFIXES.items()},
    "MVar": {
        prefix + spelling: count for spelling in ("VAR", "var", "Var") for prefix, count in _PREFIXES.items()
    },
    "Hz": {"Hz": 1.0},
    "pu": {"pu": 1.0},
    "": {"1": 1.0, "pu": 1.0, "%": 100.0},
}


class Quantity(NamedTuple):
    name: str
    attr: str  # as `CoupledPlant` and mosaik call it
    units: dict[str, float]


def split_unit(attr: str) -> tuple[str, str]:
    """`P[MW]` is `P` in `MW`."""
    name, _, unit = attr.partition("[")
    return name, unit.removesuffix("]")


def _by_name(attrs: Iterable[str]) -> dict[str, Quantity]:
    parts = {attr: split_unit(attr) for attr in attrs}
    return {name: Quantity(name, attr, _UNITS[unit]) for attr, (name, unit) in parts.items()}


INPUTS = _by_name(coupled_plant.INPUTS)
OUTPUTS = _by_name(coupled_plant.OUTPUTS)
