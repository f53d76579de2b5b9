"""Peak shaving: discharge whatever of a load exceeds a limit, and recharge within the room under it."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from fwsim.jit import Record
from fwsim.metrics.block import Block
from fwsim.metrics.extremes import add_extremes, new_extremes
from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare
from fwsim.metrics.panels import CloseUp, Panel, Quantity, combined, compared
from fwsim.schema import Number
from fwsim.services.service import Duty, Service, register
from fwsim.services.terms import Terms

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.report.quantities import Quantities

# A jump of the load passes in part before any converter responds, so a slight excess is no failure.
_SLIGHT_EXCESS = 0.02


class _Peaks(Metric):
    def __init__(self, limit_kw: float | None) -> None:
        self._limit_kw, self.state = limit_kw, {"signal": new_extremes(), "net": new_extremes()}

    def add(self, block: Block, first: int) -> None:
        for name, load_kw in (("signal", block.signal), ("net", block.signal + block.meter_kw)):
            add_extremes(self.state[name], load_kw, block.coverage, math.inf, math.nan)

    def values(self) -> Figures:
        before_kw, after_kw = (float(self.state[name]["highest"][0]) for name in ("signal", "net"))
        return {
            "limit_kw": self._limit_kw,
            "peak_kw": after_kw,
            "peak_without_kw": before_kw,
            "peak_reduction_kw": before_kw - after_kw,
        }


def _shaved(run: "Quantities") -> Quantity | None:
    return combined(np.add, run.series("inputs/power_kw"), run.meter)


class PeakShaving(Service):
    limit_kw: Number | None = None

    FIGURES = declare("Service", peak_kw="Peak", peak_reduction_kw="Peak reduction") | declare(
        limit_kw="Limit"
    )
    HEADLINE = ("peak_kw", "peak_reduction_kw", "delivered_share")

    @model_validator(mode="after")
    def _has_its_limit(self) -> Self:
        if self.limit_kw is None:
            raise ValueError("peak-shaving needs limit_kw, as in --set service.limit_kw=50")
        return self

    def notes(self, plant: "PlantPlan") -> Iterator[str]:
        period_s = min(plant.periods_s, default=0)
        if plant.lags and period_s >= 10 * plant.slot_s:
            yield (
                "the load jumps from row to row, and the peak counts the part of each jump that passes "
                "before the flywheel responds; for a fast inner control, give "
                "--set service.compensate_lag=true, "
                f"and for the peak of the rows' means, give --set slot_s={period_s:g}"
            )

    def constants(self, duty: Duty) -> dict[str, Any]:
        return {"limit_kw": (self.limit_kw or 0.0) * duty.share}

    @staticmethod
    def step(s: Record, now: Record) -> float:
        room_kw = s.limit_kw - now.share * now.signal - now.aux_kw - now.schedule_kw
        now.steering_kw = 0.0 if room_kw < 0 else min(now.steering_kw, max(room_kw - now.asked_kw, 0.0))
        return float(min(max(room_kw, -now.reserve_kw), 0.0))

    def metrics(self, plant: "PlantPlan") -> Iterator[Metric]:
        yield _Peaks(self.limit_kw)

    def verdict(self, figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
        yield from super().verdict(figures, say)
        if figures.get("peak_kw") is None:
            return
        excess_kw, cut_kw = figures["peak_kw"] - figures["limit_kw"], figures["peak_reduction_kw"]
        mark = True if excess_kw <= 1e-6 else None if excess_kw <= _SLIGHT_EXCESS * cut_kw else False
        text = f"The peak goes from {say('peak_without_kw')} to {say('peak_kw')}"
        text += f"; the limit is {say('limit_kw')}."
        if figures["peak_without_kw"] <= figures["limit_kw"]:
            text += " The load keeps to it alone, and recharging only adds to the peak."
            mark = None if mark else False
        yield mark, text

    def panels(self, run: "Quantities") -> Iterator[Panel]:
        limits = tuple(run.figures[name] for name in run.figures if name.rpartition(".")[2] == "limit_kw")
        yield Panel("Load", "kW", compared(run.series("inputs/power_kw"), _shaved(run)), limits=limits)

    def close_ups(self, run: "Quantities") -> Iterator[CloseUp]:
        yield CloseUp("The highest peak", "kW", _shaved(run), 1)


register(
    "peak-shaving", PeakShaving, Terms("Keep a load under a limit", "power", on_call=True, load_sign=1.0)
)
