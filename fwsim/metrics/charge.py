"""The flywheels' charge over a run, and the power that restored it."""

import math
from typing import TYPE_CHECKING

import numpy as np

from fwsim.jit import Floats, Records, lean, record_of, record_type
from fwsim.metrics.block import Block
from fwsim.metrics.figure import SHARE, Figure, Figures, Metric, declare
from fwsim.model.records import soc_at
from fwsim.model.slot import KINDS
from fwsim.model.spec import SECONDS_PER_HOUR

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan

_SUMS = record_type("soc_min", "soc_max", "managed_in", "managed_out")


@lean
def _add_slots(sums: Records, soc: Floats, managed_kw: Floats) -> None:
    s = sums[0]
    for k in range(len(managed_kw)):
        s.managed_in += max(managed_kw[k], 0.0)
        s.managed_out += max(-managed_kw[k], 0.0)
        for n in range(soc.shape[1]):
            s.soc_min, s.soc_max = min(s.soc_min, soc[k, n]), max(s.soc_max, soc[k, n])


class Charge(Metric):
    FIGURES = (
        declare(
            "Flywheel",
            soc_min=Figure("Lowest SoC", SHARE),
            soc_max=Figure("Highest SoC", SHARE),
            full_s="Time full",
            empty_s="Time empty",
        )
        | declare(
            "Energy",
            management_drawn_kwh="SoC management, in",
            management_delivered_kwh="SoC management, out",
        )
        | declare(full_events="Arrivals at full", empty_events="Arrivals at empty", recharge="Recharging")
    )

    def __init__(self, plant: "PlantPlan", units: Records) -> None:
        self._plant, self._units = plant, units
        socs = soc_at(units, units["start_kwh"])
        extremes = {"soc_min": socs.min(initial=math.inf), "soc_max": socs.max(initial=-math.inf)}
        self.state = {"charge": record_of(_SUMS, extremes), "arrivals": np.zeros(len(KINDS), np.int64)}

    def add(self, block: Block, first: int) -> None:
        _add_slots(self.state["charge"], block.soc, block.managed_kw)

    def add_events(self, log: Records) -> None:
        self.state["arrivals"] += np.bincount(log["kind"], minlength=len(KINDS))

    def values(self) -> Figures:
        stack, units, sums = self._plant.stack, self._units, self.state["charge"][0]
        figures: Figures = {}
        if len(units):
            figures |= {name: sums[name] for name in ("soc_min", "soc_max")}
            for kind, arrivals in zip(KINDS, self.state["arrivals"], strict=True):
                figures[f"{kind}_s"] = np.average(units[f"{kind}_s"], weights=units["rating_kw"])
                figures[f"{kind}_events"] = arrivals
        if stack.manages:
            hours = self._plant.slot_s / SECONDS_PER_HOUR
            figures["recharge"] = "operator" if stack.rule else "steer"
            figures["management_drawn_kwh"] = sums["managed_in"] * hours
            figures["management_delivered_kwh"] = sums["managed_out"] * hours
        return figures
