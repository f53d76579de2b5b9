"""Regulation as at PJM: a share of the reserve, which the operator sends."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from fwsim.jit import Record, State
from fwsim.metrics.block import Block
from fwsim.metrics.delivery import answers_kw
from fwsim.metrics.extremes import add_extremes, new_extremes
from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare
from fwsim.services.pjm_scores import add_to_scores, new_scores, score_figures
from fwsim.services.service import Service, register
from fwsim.services.terms import QUARTER_HOURS, Terms

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan

_PASSING_SCORE = 0.75


class _Performance(Metric):
    def __init__(self, plant: "PlantPlan", reserve_kw: float) -> None:
        self._plant, self._scores = plant, new_scores(reserve_kw)
        kept = [name for name in self._scores.dtype.names or () if name != "reserve_kw"]
        self.state = {"signal": new_extremes(), "scores": self._scores[kept]}

    def resume(self, saved: State) -> bool:
        # Until 0.2 there was no such field, and it is then left as it is set here.
        self._scores["as_released"] = 1
        return super().resume(saved)

    def add(self, block: Block, first: int) -> None:
        add_extremes(self.state["signal"], block.signal, block.coverage, math.inf, math.nan)
        answer_kw = answers_kw(block.meter_kw, block.baseline_kw, self._plant.store.aux_kw)
        called = block.coverage > 0
        add_to_scores(self._scores, block.request_kw[called], answer_kw[called], self._plant.slot_s)

    def values(self) -> Figures:
        return {"mileage": self.state["signal"]["travel"][0]} | score_figures(self._scores)


class Regulation(Service):
    FIGURES = declare(
        "Service",
        mileage="Mileage",
        pjm_score="PJM score, since October 2025",
        pjm_legacy_score="PJM score, until September 2025",
    ) | declare(pjm_accuracy="PJM accuracy", pjm_delay="PJM delay", pjm_precision="PJM precision")
    HEADLINE = ("delivered_share", "availability", "pjm_score")

    @staticmethod
    def step(s: Record, now: Record) -> float:
        return float(-now.reserve_kw * now.signal)

    def metrics(self, plant: "PlantPlan") -> Iterator[Metric]:
        yield _Performance(plant, plant.stack.reserve_of(self, plant.store.power_kw))

    def verdict(self, figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
        yield from super().verdict(figures, say)
        if scores := [name for name in ("pjm_score", "pjm_legacy_score") if figures.get(name) is not None]:
            passes = figures[scores[0]] >= _PASSING_SCORE
            verb = "reaches" if passes else "misses"
            yield passes, f"Its PJM score of {say(scores[0])} {verb} 0.75, the mark to qualify."


register(
    "regulation",
    Regulation,
    Terms("Regulation as at PJM: +1 is inject", "regulation", has_reserve=True, recharge=QUARTER_HOURS),
)
