"""Inputs as mosaik delivers them, made into one value for each entity and attribute."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any, TypeAlias

import numpy as np
from mosaik_api_v3.types import InputData

from fwsim.errors import InputError, unknown
from fwsim.plant.port import as_sequence

# Two of these cannot be added up.
_ONE_SOURCE = ("f[Hz]", "SoC", "Vm[pu]")
# Of several signals, the patchiest decides, and of several limits the tightest.
_NOT_SUMMED = {"coverage": np.minimum, "P_upper[MW]": np.minimum, "P_lower[MW]": np.maximum}

# One input of one entity: its values by source, the list of all entities' totals, and its place in that.
_Port: TypeAlias = tuple[dict[str, Any], list[Any], int]


class HeldInputs:
    """Each source's last value stands until it gives another. `defaults` stand until one does.

    Attributes:
        totals: For each attribute, every entity's sum over its sources.
    """

    def __init__(self, sid: str, defaults: Mapping[str, float], takes_sequences: bool = False) -> None:
        self._sid, self._defaults, self._takes_sequences = sid, defaults, takes_sequences
        self.totals: dict[str, list[Any]] = {attr: [] for attr in defaults}
        self._ports: dict[str, dict[str, _Port]] = {attr: {} for attr in defaults}

    def add_entity(self, eid: str) -> None:
        for attr, totals in self.totals.items():
            self._ports[attr][eid] = ({}, totals, len(totals))
            totals.append(self._defaults[attr])

    def take(self, inputs: InputData, time: int, time_s: float) -> None:
        """The loop is tuned for large fleets."""
        ports = self._ports
        for eid, attrs in inputs.items():
            for attr in attrs:
                try:
                    standing, totals, k = ports[attr][eid]
                except KeyError:
                    raise unknown(f"input of {self._sid}.{eid}:", attr, ports) from None
                for source, value in attrs[attr].items():
                    # A float is finite if it cancels itself, which is quicker to see than to ask.
                    if type(value) is not float or value - value:
                        if value is None:
                            continue
                        value = self._checked(value, f"{self._sid}.{eid}: {attr} from {source}", time, time_s)
                    standing[source] = totals[k] = value
                if len(standing) > 1:
                    totals[k] = self._combined(eid, attr, standing)

    def _checked(self, value: Any, what: str, time: int, time_s: float) -> Any:
        """The plant checks a sequence's values, as it knows the time of each."""
        values = as_sequence(value) if self._takes_sequences else None
        return _number(value, what, time, time_s) if values is None else values

    def _combined(self, eid: str, attr: str, standing: dict[str, Any]) -> Any:
        if attr in _ONE_SOURCE:
            raise InputError(f"{self._sid}.{eid}: {attr} takes one source, not {' and '.join(standing)}")
        lengths = {source: len(value) for source, value in standing.items() if type(value) is not float}
        if len(set(lengths.values())) > 1:
            counts = " and ".join(f"{length:,} values from {source}" for source, length in lengths.items())
            raise InputError(f"{self._sid}.{eid}: {attr} has {counts}")
        if lengths or attr in _NOT_SUMMED:
            return reduce(_NOT_SUMMED.get(attr, np.add), standing.values())
        return math.fsum(standing.values())


def _number(value: Any, what: str, time: int, time_s: float) -> float:
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        if math.isfinite(value):
            return float(value)
        value = "NaN" if math.isnan(value) else "infinite"
    else:
        value = repr(value)
    raise InputError(f"{what} is {value} at time {time} ({time_s:.10g} s); it must be a finite number")
