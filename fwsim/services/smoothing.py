"""Smoothing: take up whatever of a power changes faster than a ramp limit."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from pydantic import PrivateAttr, model_validator

from fwsim.jit import Record, inlined, within
from fwsim.metrics.block import Block
from fwsim.metrics.extremes import add_extremes, new_extremes
from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare
from fwsim.metrics.panels import Panel, combined, compared
from fwsim.schema import Fraction, Positive
from fwsim.services.service import Duty, Service, register
from fwsim.services.terms import Terms

if TYPE_CHECKING:
    from fwsim.planning.feeds import Feed
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.report.quantities import Quantities


class _Ramps(Metric):
    def __init__(self, ramp_kw_per_s: float, slot_s: float, load_sign: float) -> None:
        # Rounding must not count as a violation when the ramp sits exactly on its limit.
        self._step_kw, self._slot_s = ramp_kw_per_s * slot_s * (1 + 1e-9), slot_s
        self._load_sign = load_sign
        self.state = {"signal": new_extremes(), "net": new_extremes()}

    def add(self, block: Block, first: int) -> None:
        for name, power_kw in (
            ("signal", block.signal),
            ("net", block.signal + self._load_sign * block.meter_kw),
        ):
            add_extremes(self.state[name], power_kw, block.coverage, self._step_kw, math.nan)

    def values(self) -> Figures:
        figures: Figures = {"smoothed": "load"} if self._load_sign > 0 else {}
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
    signal_is: Literal["generation", "load"] | None = None

    _names_a_load: bool = PrivateAttr(False)

    FIGURES = declare(
        "Service", ramp_violations="Ramp violations", steepest_ramp_kw_per_s="Steepest ramp"
    ) | declare(smoothed="What is smoothed")
    HEADLINE = ("ramp_violations", "steepest_ramp_kw_per_s")

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if self.ramp_kw_per_s is None:
            raise ValueError("smoothing needs ramp_kw_per_s, as in --set service.ramp_kw_per_s=50")
        if self.ramp_margin == 1:
            raise ValueError("ramp_margin must be below 1")
        return self

    def fitted(self, signal: "Feed | None", lowest_load_kw: float) -> Self:
        from fwsim.signals.heuristics.words import names_a_load

        fitted = self.model_copy()
        # A load that is scaled to the other sign has been made a generation.
        is_turned = signal is not None and getattr(signal.playback, "scale", 1) < 0
        fitted._names_a_load = bool(
            signal and not is_turned and names_a_load(getattr(signal.source, "column", None))
        )
        return fitted

    @property
    def _is_load(self) -> bool:
        return self.signal_is == "load" if self.signal_is else self._names_a_load

    @property
    def terms(self) -> Terms:
        return super().terms._replace(load_sign=1.0 if self._is_load else -1.0)

    @property
    def _limit_kw_per_s(self) -> float:
        return self.ramp_kw_per_s or math.inf

    def notes(self, plant: "PlantPlan") -> Iterator[str]:
        if plant.signal and plant.signal.source.files and self.signal_is is None:
            taken = "a load, as its column's name says" if self._is_load else "generation"
            other = "generation" if self._is_load else "load"
            yield f"smoothing takes the signal for {taken}; if not, give --set service.signal_is={other}"
        if plant.lags:
            yield (
                "a part of each jump passes before the flywheel responds, and counts as a violation; "
                "to make up for the lag as far as the rating allows, give --set service.compensate_lag=true"
            )

    def steering_s(self, duty: Duty) -> float:
        """Steering that is faster than the ramp limit allows would swing."""
        return duty.store.power_kw / (self._limit_kw_per_s * duty.share)

    def constants(self, duty: Duty) -> dict[str, Any]:
        return {
            "ramp_kw": self._limit_kw_per_s * (1 - self.ramp_margin) * duty.share * duty.slot_s,
            "sign": -self.terms.load_sign,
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
        generation_kw = s.sign * now.share * now.signal - now.schedule_kw
        if math.isnan(s.last):
            s.last = s.steered_kw = generation_kw
        request_kw = within(generation_kw - _ramped_kw(s, s.last, generation_kw), now.reserve_kw)
        steered_kw = _ramped_kw(s, s.steered_kw, generation_kw - now.steering_kw)
        command_kw = within(generation_kw - steered_kw, s.most_kw)
        s.last, s.steered_kw = generation_kw - within(request_kw, s.most_kw), generation_kw - command_kw
        now.steering_kw = command_kw - within(request_kw, s.most_kw)
        return request_kw

    def metrics(self, plant: "PlantPlan") -> Iterator[Metric]:
        yield _Ramps(self._limit_kw_per_s, plant.slot_s, self.terms.load_sign)

    def verdict(self, figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
        yield from super().verdict(figures, say)
        if figures["idle_s"] < figures["duration_s"]:
            text = f"Ramp violations go from {say('ramp_violations_without')} to {say('ramp_violations')}"
            steepest = f"{say('steepest_ramp_without_kw_per_s')} to {say('steepest_ramp_kw_per_s')}"
            yield figures["ramp_violations"] == 0, f"{text}, and the steepest ramp from {steepest}."

    def panels(self, run: "Quantities") -> Iterator[Panel]:
        is_load = any(name.rpartition(".")[2] == "smoothed" for name in run.figures)
        power = run.series("inputs/power_kw")
        with_plant = combined(np.add if is_load else np.subtract, power, run.meter)
        yield Panel("Load" if is_load else "Generation", "kW", compared(power, with_plant))


register(
    "smoothing",
    Smoothing,
    Terms("Keep generation or a load within a ramp limit", "power", owes_request=False, load_sign=-1.0),
)
