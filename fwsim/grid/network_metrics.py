"""The key figures of one case of a network, with or without the plant, summed over its power flows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwsim.grid.settings import NetworkSettings
from fwsim.grid.solution import Solution
from fwsim.jit import Floats, Records, record_type

_SUMS = record_type(
    *("export_kw", "line_percent", "trafo_percent", "loss_kw"),
    **dict.fromkeys(("violating", "overloaded", "diverged"), np.int64),
    whole=np.bool_,
)
# An external grid that holds its bus at the edge of the band is within it, however the last bit falls.
_ROUNDING = 1e-9


def _highest(values: Floats, axis: int | None = None) -> Any:
    """NaN stands for a bus or a line without supply, and does not count."""
    return np.fmax.reduce(values, axis=axis, initial=-math.inf)


class NetworkTally:
    """`case` is "" or "_without", as it stands in the names."""

    def __init__(self, case: str, settings: NetworkSettings) -> None:
        self._case, self._settings = case, settings
        self._extremes = np.array([math.inf, -math.inf, -math.inf])  # lowest and highest voltage, import
        self._sums = np.array([(-math.inf, -math.inf, -math.inf, 0.0, 0, 0, 0, True)], _SUMS)
        self.state: dict[str, Records] = {f"grid{case}": self._extremes, f"grid{case} sums": self._sums}

    def resumes(self, saved: Mapping[str, Records]) -> None:
        """A run that was begun by fwsim 0.1.0 kept the extremes only."""
        if f"grid{self._case} sums" not in saved:
            self._sums["whole"] = False

    def add(self, flows: Solution) -> None:
        sums, (low_pu, high_pu) = self._sums, self._settings.voltage_band_pu
        lowest, highest = -_highest(-flows.voltage_pu, 1), _highest(flows.voltage_pu, 1)
        lines, trafos = _highest(flows.line_loading_percent, 1), _highest(flows.trafo_loading_percent, 1)
        self._extremes[0] = lowest.min(initial=self._extremes[0])
        self._extremes[1:] = np.maximum(self._extremes[1:], [_highest(highest), _highest(flows.import_kw)])
        peaks = {"export_kw": -flows.import_kw, "line_percent": lines, "trafo_percent": trafos}
        for name, values in peaks.items():
            sums[name] = np.maximum(sums[name], _highest(values))
        # One after the other, so that the sum does not depend on how the run is cut into blocks.
        sums["loss_kw"] = np.nancumsum(np.append(sums["loss_kw"], flows.loss_kw))[-1]
        sums["violating"] += ((lowest < low_pu - _ROUNDING) | (highest > high_pu + _ROUNDING)).sum()
        sums["overloaded"] += (np.maximum(lines, trafos) > 100).sum()
        sums["diverged"] += flows.diverged.sum()

    def figures(self) -> dict[str, Any]:
        case, step_s, sums = self._case, self._settings.step_s, self._sums[0]
        lowest, highest, import_kw = map(_finite, self._extremes)
        solved = lowest is not None
        summed = {
            f"peak_export{case}_kw": max(0.0, float(sums["export_kw"])),
            f"line_loading_max{case}_percent": _finite(sums["line_percent"]),
            f"trafo_loading_max{case}_percent": _finite(sums["trafo_percent"]),
            f"network_loss{case}_kwh": float(sums["loss_kw"]) * step_s / 3600,
            f"voltage_violation{case}_s": int(sums["violating"]) * step_s,
            f"overload{case}_s": int(sums["overloaded"]) * step_s,
        }
        return {
            f"voltage_min{case}_pu": lowest,
            f"voltage_max{case}_pu": highest,
            f"peak_import{case}_kw": None if import_kw is None else max(0.0, import_kw),
            **(summed if solved and sums["whole"] else dict.fromkeys(summed)),
            f"diverged_steps{case}": int(sums["diverged"]),
        }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
