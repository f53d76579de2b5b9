"""How well a service was delivered, as its operator would judge it: at the meter.

The answer is the metered power, less the auxiliaries and less the baseline that was declared in advance.
"""

import math
from typing import NamedTuple

import numpy as np

from fwsim.jit import Floats, Record, Records, inlined, lean, record_type
from fwsim.metrics.values import Figures, ratio
from fwsim.model.records import soc_at
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block
from fwsim.plant.state import PlantState
from fwsim.services.laws import record_of
from fwsim.services.pjm_scores import add_to_scores, new_scores, score_figures
from fwsim.services.services import Law

# An answer that falls short by more than this share of the reserve is a failure, and not a converter's lag.
SHORTFALL_TOLERANCE = 0.05
_AT_LIMIT = 1e-9  # of SoC

_TERMS = record_type(
    *("aux_kw", "tolerance_kw", "battery_weight", "rating_kw", "reserve_kw"),
    **dict.fromkeys(("one_way", "may_charge", "may_discharge", "pooled", "holds_back"), "i8"),
)
_SUMS = record_type(
    *("slots", "idle_slots", "idle_full_slots", "idle_empty_slots", "blocked_slots", "soc_min", "soc_max"),
    *("requested", "missed", "error", "missed_without", "managed_in", "managed_out"),  # sums of kW
    *("declared", "declared_missed"),  # the same
    # 0 in a run that version 0.1 began. That counted steering as declared, and the run must end as it began.
    at_meter="i8",
)


class Judged(NamedTuple):
    """For each slot of a block."""

    served: Floats  # the share of it in which the plant could answer, and did so within the tolerance
    missed_kw: Floats


@inlined
def _missed_kw(request_kw: float, answer_kw: float) -> float:
    return min(max((request_kw - answer_kw) * math.copysign(1.0, request_kw), 0.0), abs(request_kw))


@inlined
def _limits(
    s: Record, t: Record, socs: Floats, battery_socs: Floats, k: int, weights: Floats
) -> tuple[float, float]:
    """The shares of the plant's rating that end slot `k` full and empty."""
    full, empty, margin = 0.0, 0.0, _AT_LIMIT * t.pooled
    for n in range(len(weights)):
        soc = socs[k, n]
        s.soc_min, s.soc_max = min(s.soc_min, soc), max(s.soc_max, soc)
        full, empty = full + weights[n] * (soc >= 1 - margin), empty + weights[n] * (soc <= margin)
    if t.battery_weight:
        full += t.battery_weight * (battery_socs[k, 0] >= 1 - margin)
        empty += t.battery_weight * (battery_socs[k, 0] <= margin)
    return full, empty


@inlined
def _uncovered(t: Record, stuck: float, side: float, request_kw: float, baseline_kw: float) -> float:
    """The share of its duty to one `side` that a pool cannot do, with the share `stuck` of it at a limit."""
    if stuck >= 1 - _AT_LIMIT:
        return 1.0
    duty = min(((t.reserve_kw or side * request_kw) + side * baseline_kw) / t.rating_kw, 1.0)
    return float(1 - (1 - stuck) / duty) if duty > 1 - stuck + _AT_LIMIT else 0.0


@lean
def _add_slots(
    sums: Records, terms: Records, block: Block, weights: Floats, answers: Floats, judged: Judged
) -> None:
    s, t = sums[0], terms[0]
    for k in range(len(answers)):
        request, coverage, steering = block.request_kw[k], block.coverage[k], block.steering_kw[k]
        baseline = block.baseline_kw[k]
        answer = block.meter_kw[k] - t.aux_kw - baseline - (0.0 if s.at_meter else steering)
        missed = _missed_kw(request, answer)
        s.requested += abs(request)
        s.missed += missed
        if not s.at_meter or (request != 0 if t.one_way else coverage > 0):
            s.error += abs(answer - request)
        s.managed_in += max(block.managed_kw[k], 0.0)
        s.managed_out += max(-block.managed_kw[k], 0.0)
        s.declared += abs(baseline)
        if request == 0:  # Else a broken baseline shows in the answer.
            s.declared_missed += _missed_kw(baseline, block.meter_kw[k] - t.aux_kw)
        if block.battery_kw.shape[1] > 1:
            s.missed_without += _missed_kw(request, block.battery_kw[k, 1] - block.battery_baseline_kw[k, 1])

        full, empty = _limits(s, t, block.soc, block.battery_soc, k, weights)
        at_limit = full * t.may_charge + empty * t.may_discharge
        if t.pooled and at_limit:  # The other stores step in, as far as their ratings allow.
            full_share = _uncovered(t, full * t.may_charge, 1.0, request, baseline)
            at_limit = max(full_share, _uncovered(t, empty * t.may_discharge, -1.0, request, baseline))
        s.idle_slots += 1 - coverage
        s.idle_full_slots += (1 - coverage) * full
        s.idle_empty_slots += (1 - coverage) * empty
        if t.pooled:  # Else the units time their limits themselves, to the instant.
            s.blocked_slots += coverage * at_limit
        # A plant that takes its response back to stay off a limit is as unavailable as one that is at it.
        if (
            s.at_meter
            and t.holds_back
            and min(missed, _missed_kw(request, request + steering)) > t.tolerance_kw
        ):
            s.blocked_slots += coverage * (1 - at_limit)
        answers[k], judged.missed_kw[k] = answer, missed
        judged.served[k] = coverage * (1 - at_limit) * (missed <= t.tolerance_kw)
    s.slots += len(answers)


class Delivery:
    def __init__(self, plan: Plan, first: PlantState) -> None:
        self._plan, self._settings = plan, plan.scenario.service
        settings, pooled, whole = self._settings, plan.scenario.pooled, plan.whole
        self._weights = first.units["rating_kw"] / whole.power_kw if pooled else np.array(plan.shares)
        terms = {
            "aux_kw": whole.aux_kw,
            "tolerance_kw": SHORTFALL_TOLERANCE * plan.reserve_kw,
            "battery_weight": plan.battery.power_kw / whole.power_kw if plan.battery else 0.0,
            "rating_kw": whole.power_kw,
            "reserve_kw": plan.reserve_kw if settings.service.has_reserve else 0.0,
            "one_way": settings.service.one_way,
            "may_charge": settings.may_charge,
            "may_discharge": settings.may_discharge,
            "pooled": pooled,
            # The steering of `smoothing` passes the ramp limit, so it takes nothing from that service.
            "holds_back": settings.service.law != Law.SMOOTH,
        }
        self._terms = record_of(_TERMS, terms)
        socs = soc_at(first.units, first.units["start_kwh"])
        extremes = {"soc_min": socs.min(initial=math.inf), "soc_max": socs.max(initial=-math.inf)}
        self.state = {
            "sums": record_of(_SUMS, extremes | {"at_meter": 1}),
            "scores": new_scores(plan.reserve_kw),
        }

    @property
    def slots(self) -> int:
        return int(self.state["sums"]["slots"][0])

    @property
    def at_meter(self) -> bool:
        return bool(self.state["sums"]["at_meter"][0])

    def add(self, block: Block) -> Judged:
        answers, served, missed_kw = np.empty((3, block.slots))
        judged = Judged(served, missed_kw)
        _add_slots(self.state["sums"], self._terms, block, self._weights, answers, judged)
        if self._settings.service.law == Law.REGULATION:
            called = block.coverage > 0
            add_to_scores(self.state["scores"], block.request_kw[called], answers[called], self._plan.slot_s)
        return judged

    def figures(self, units: Records) -> Figures:
        plan, settings, sums = self._plan, self._settings, self.state["sums"][0]
        hours = plan.slot_s / SECONDS_PER_HOUR
        figures: Figures = {"judged_at": "meter"} if self.at_meter else {}
        blocked_slots = sums["blocked_slots"]
        if plan.units:
            figures |= {name: sums[name] for name in ("soc_min", "soc_max")}
            for kind, blocks in (("full", settings.may_charge), ("empty", settings.may_discharge)):
                figures[f"{kind}_s"] = time_s = np.average(units[f"{kind}_s"], weights=units["rating_kw"])
                if blocks and not plan.scenario.pooled:
                    blocked_slots += time_s / plan.slot_s - sums[f"idle_{kind}_slots"]
        figures |= {
            "idle_s": sums["idle_slots"] * plan.slot_s,
            "availability": np.clip(1 - ratio(blocked_slots, sums["slots"] - sums["idle_slots"]), 0, 1),
            "requested_kwh": sums["requested"] * hours,
            "undelivered_kwh": sums["missed"] * hours,
            "delivered_share": 1 - ratio(sums["missed"], sums["requested"]),
            "tracking": 1 - ratio(sums["error"], sums["requested"]),
        }
        if sums["declared"]:
            figures["declared_kwh"] = sums["declared"] * hours
            figures["declared_missed_kwh"] = sums["declared_missed"] * hours
        if plan.battery and plan.units:
            figures["delivered_share_without"] = 1 - ratio(sums["missed_without"], sums["requested"])
        if settings.manages:
            figures["recharge"] = "operator" if settings.rule else "steer"
            figures["management_drawn_kwh"] = sums["managed_in"] * hours
            figures["management_delivered_kwh"] = sums["managed_out"] * hours
        return figures | (
            score_figures(self.state["scores"]) if settings.service.law == Law.REGULATION else {}
        )
