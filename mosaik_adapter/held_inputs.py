"""Inputs as mosaik delivers them, made into one number for each entity and attribute."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from mosaik_api_v3.types import InputData

from fwsim.errors import InputError, unknown

# Two of these cannot be added up.
_ONE_SOURCE = ("f[Hz]", "SoC", "Vm[pu]")

# One input of one entity: its values by source, the list of all entities' totals, and its place in that.
_Port: TypeAlias = tuple[dict[str, float], list[float], int]


class HeldInputs:
    """Each source's last value stands until it gives another. `defaults` stand until one does.

    Attributes:
        totals: For each attribute, every entity's sum over its sources.
    """

    def __init__(self, sid: str, defaults: Mapping[str, float]) -> None:
        self._sid, self._defaults = sid, defaults
        self.totals: dict[str, list[float]] = {attr: [] for attr in defaults}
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
                        value = _number(value, f"{self._sid}.{eid}: {attr} from {source}", time, time_s)
                    standing[source] = totals[k] = value
                if len(standing) > 1:
                    totals[k] = self._combined(eid, attr, standing)

    def _combined(self, eid: str, attr: str, standing: dict[str, float]) -> float:
        if attr in _ONE_SOURCE:
            raise InputError(f"{self._sid}.{eid}: {attr} takes one source, not {' and '.join(standing)}")
        # Of several signals, the patchiest decides.
        return min(standing.values()) if attr == "coverage" else math.fsum(standing.values())


def _number(value: Any, what: str, time: int, time_s: float) -> float:
    if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
        if math.isfinite(value):
            return float(value)
        value = "NaN" if math.isnan(value) else "infinite"
    else:
        value = repr(value)
    raise InputError(f"{what} is {value} at time {time} ({time_s:.10g} s); it must be a finite number")
