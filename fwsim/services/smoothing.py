"""Smoothing: take up whatever of a power changes faster than a ramp limit."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import model_validator

from fwsim.jit import Record, inlined, within
from fwsim.metrics.block import Block
from fwsim.metrics.extremes import add_extremes, new_extremes
from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare
from fwsim.metrics.panels import Panel, combined, compared
from fwsim.schema import Fraction, Positive
from fwsim.services.service import Duty, Service, register
from fwsim.services.terms import Terms

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.report.quantities import Quantities


class _Ramps(Metric):
    def __init__(self, ramp_kw_per_s: float, slot_s: float) -> None:
        # Rounding must not count as a violation when the ramp sits exactly on its limit.
        self._step_kw, self._slot_s = ramp_kw_per_s * slot_s * (1 + 1e-9), slot_s
        self.state = {"signal": new_extremes(), "net": new_extremes()}

    def add(self, block: Block, first: int) -> None:
        for name, power_kw in (("signal", block.signal), ("net", block.signal - block.meter_kw)):
            add_extremes(self.state[name], power_kw, block.coverage, self._step_kw, math.nan)

    def values(self) -> Figures:
        figures: Figures = {}
        for case, name in (("", "net"), ("_without", "signal")):
            figures[f"ramp_violations{case}"] = int(self.state[name]["too_steep"][0])
            figures[f"steepest_ramp{case}_kw_per_s"] = self.state[name]["steepest"][0] / self._slot_s
        return figures


@inlined
def _ramped_kw(s: Record, last_kw: float, aim_kw: float) -> float:
    return last_kw + within(aim_kw - last_kw, s.ramp_kw)


class Smoothing(Service):
    ramp_kw_per_s: Positive | None = None
    ramp_margin: Fraction = 0.0

    FIGURES = declare("Service", ramp_violations="Ramp violations", steepest_ramp_kw_per_s="Steepest ramp")
    HEADLINE = ("ramp_violations", "steepest_ramp_kw_per_s")

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.ramp_kw_per_s is None:
            raise ValueError("smoothing needs ramp_kw_per_s, as in --set service.ramp_kw_per_s=50")
        if self.ramp_margin == 1:
            raise ValueError("ramp_margin must be below 1")
        return self

    @property
    def _limit_kw_per_s(self) -> float:
        return self.ramp_kw_per_s or math.inf

    def notes(self, plant: "PlantPlan") -> Iterator[str]:
        if plant.lags and not self.ramp_margin:
            yield (
                "a part of each jump passes before the flywheel responds, and counts as a violation; "
                "to aim under the limit, give --set service.ramp_margin=0.25"
            )

    def steering_s(self, duty: Duty) -> float:
        """Steering that is faster than the ramp limit allows would swing."""
        return duty.store.power_kw / (self._limit_kw_per_s * duty.share)

    def constants(self, duty: Duty) -> dict[str, Any]:
        return {
            "ramp_kw": self._limit_kw_per_s * (1 - self.ramp_margin) * duty.share * duty.slot_s,
            "most_kw": min(duty.reserve_kw + duty.free_kw, duty.store.power_kw),
        }

    def start(self, duty: Duty) -> dict[str, Any]:
        """The smoothed generation, which is NaN before the first sample, and the same with steering."""
        return {"last": math.nan, "steered_kw": 0.0}

    @staticmethod
    def step(s: Record, now: Record) -> float:
        """Steering changes what the grid sees, so it passes the ramp limit too.

        The request is what the limit would ask with no steering, and the rest of the command is management.
        """
        if now.coverage < 1:  # The edge of a gap is no real change of the signal.
            s.last, now.steering_kw = math.nan, 0.0
            return 0.0
        generation_kw = now.share * now.signal - now.schedule_kw
        if math.isnan(s.last):
            s.last = s.steered_kw = generation_kw
        request_kw = within(generation_kw - _ramped_kw(s, s.last, generation_kw), now.reserve_kw)
        steered_kw = _ramped_kw(s, s.steered_kw, generation_kw - now.steering_kw)
        command_kw = within(generation_kw - steered_kw, s.most_kw)
        s.last, s.steered_kw = generation_kw - within(request_kw, s.most_kw), generation_kw - command_kw
        now.steering_kw = command_kw - within(request_kw, s.most_kw)
        return request_kw

    def metrics(self, plant: "PlantPlan") -> Iterator[Metric]:
        yield _Ramps(self._limit_kw_per_s, plant.slot_s)

    def verdict(self, figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
        yield from super().verdict(figures, say)
        if figures["idle_s"] < figures["duration_s"]:
            text = f"Ramp violations go from {say('ramp_violations_without')} to {say('ramp_violations')}"
            steepest = f"{say('steepest_ramp_without_kw_per_s')} to {say('steepest_ramp_kw_per_s')}"
            yield figures["ramp_violations"] == 0, f"{text}, and the steepest ramp from {steepest}."

    def panels(self, run: "Quantities") -> Iterator[Panel]:
        generation = run.series("inputs/power_kw")
        yield Panel("Generation", "kW", compared(generation, combined(np.subtract, generation, run.meter)))


register(
    "smoothing",
    Smoothing,
    Terms("Keep generation within a ramp limit", "power", owes_request=False, load_sign=-1.0),
)
