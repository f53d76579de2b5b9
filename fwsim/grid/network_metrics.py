"""The key figures of one case of a network, with or without the plant, summed over its power flows."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fwsim.grid.limits import Breaches, breach_verdict
from fwsim.grid.settings import NetworkSettings
from fwsim.grid.solution import Solution
from fwsim.jit import Floats, State, record_type
from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare

_SUMS = record_type(
    *("export_kw", "line_percent", "trafo_percent", "loss_kw"),
    **dict.fromkeys(("violating", "overloaded", "diverged"), np.int64),
)
# An external grid that holds its bus at the edge of the band is within it, however the last bit falls.
_ROUNDING = 1e-9


def _highest(values: Floats, axis: int | None = None) -> Any:
    """NaN stands for a bus or a line without supply, and does not count."""
    return np.fmax.reduce(values, axis=axis, initial=-math.inf)


class NetworkTally(Metric):
    """`case` is "" or "_without", as it stands in the names."""

    FIGURES = declare(
        "Grid",
        voltage_min_pu="Lowest voltage",
        voltage_max_pu="Highest voltage",
        voltage_violation_s="Time outside the voltage band",
        line_loading_max_percent="Highest line loading",
        trafo_loading_max_percent="Highest transformer loading",
        overload_s="Time overloaded",
        peak_import_kw="Peak import",
        peak_export_kw="Peak export",
        network_loss_kwh="Network losses",
        diverged_steps="Power flows that diverged",
    ) | dict(Breaches.FIGURES)

    def __init__(self, case: str, settings: NetworkSettings) -> None:
        self._case, self._settings = case, settings
        self._extremes = np.array([math.inf, -math.inf, -math.inf])  # lowest and highest voltage, import
        self._sums = np.array([(-math.inf, -math.inf, -math.inf, 0.0, 0, 0, 0)], _SUMS)
        self.state: State = {f"grid{case}": self._extremes, f"grid{case} sums": self._sums}

    def add_flows(self, flows: Solution) -> None:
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

    def values(self) -> Figures:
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
            **(summed if solved and f"grid{case} sums" in self.state else dict.fromkeys(summed)),
            f"diverged_steps{case}": int(sums["diverged"]),
        }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


_LIMITS = {
    "voltage_violation": "A voltage is outside its band",
    "overload": "A line or transformer is overloaded",
}


def network_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    """What the plant does to the network. Each sentence is marked as good, bad or neither."""
    if changes := [*_changes(figures, say)]:
        yield None, f"With the plant, {', and '.join(changes)}."
    yield from _limits(figures, say)
    yield from breach_verdict(figures, say)
    with_plant, without = figures.get("diverged_steps", 0), figures.get("diverged_steps_without", 0)
    if with_plant or without:
        aside = f" ({without:,} without the plant)" if "diverged_steps_without" in figures else ""
        flows = "power flow" if with_plant == 1 else "power flows"
        yield False, f"{with_plant:,} {flows} diverged{aside}. The network's figures leave those steps out."


def _changes(figures: Mapping[str, Any], say: Say) -> Iterator[str]:
    for name, what in (
        ("voltage_min{}_pu", "lowest voltage"),
        ("line_loading_max{}_percent", "highest line loading"),
    ):
        before, after = name.format("_without"), name.format("")
        if figures.get(before) is not None and figures.get(after) is not None:
            same = say(before) == say(after)
            yield f"the {what} " + (
                f"stays at {say(after)}" if same else f"goes from {say(before)} to {say(after)}"
            )


def _limits(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    """A breach counts against the plant unless the network has as much of it by itself."""
    times_s = [figures.get(f"{name}_s") for name in _LIMITS]
    for (name, what), time_s in zip(_LIMITS.items(), times_s, strict=True):
        before_s = figures.get(f"{name}_without_s")
        if time_s and before_s is None:
            yield False, f"{what} for {say(f'{name}_s')}."
        elif time_s is not None and before_s is not None and (time_s or before_s):
            mark = False if time_s > before_s else None if time_s else True
            yield (
                mark,
                f"{what} for {say(f'{name}_s')}, against {say(f'{name}_without_s')} without the plant.",
            )
    complete = not figures.get("diverged_steps")
    if times_s == [0, 0] and complete and not any(figures.get(f"{name}_without_s") for name in _LIMITS):
        yield True, "Every voltage stays within its band, and nothing is overloaded."
