"""How well a service was delivered, as its operator would judge it: at the meter.

The answer is the metered power, less the auxiliaries and less the baseline that was declared in advance.
"""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fwsim.jit import Floats, Record, Records, compiled, inlined, lean, record_of, record_type
from fwsim.metrics.alert import Alerts
from fwsim.metrics.block import Block
from fwsim.metrics.figure import SHARE, Figure, Figures, Metric, Say, Sentence, declare, ratio
from fwsim.model.spec import SECONDS_PER_HOUR

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.services.stack import Stack

_GOOD_DELIVERY, _GOOD_AVAILABILITY, _POOR_TRACKING = 0.95, 0.99, 0.75
# An answer that falls short by more than this share of the reserve is a failure, and not a converter's lag.
SHORTFALL_TOLERANCE = 0.05
_AT_LIMIT = 1e-9  # of SoC

_TERMS = record_type(
    *("aux_kw", "tolerance_kw", "battery_weight", "rating_kw", "reserve_kw"),
    **dict.fromkeys(("one_way", "may_charge", "may_discharge", "pooled", "holds_back", "judges_gaps"), "i8"),
)
_SUMS = record_type(
    *("slots", "idle_slots", "idle_full_slots", "idle_empty_slots", "blocked_slots"),
    *("requested", "missed", "error", "missed_without", "declared", "declared_missed"),  # sums of kW
)


class Judged(NamedTuple):
    """For each slot of a block."""

    served: Floats  # the share of it in which the plant could answer, and did so within the tolerance
    missed_kw: Floats


@inlined
def missed_kw(request_kw: float, answer_kw: float) -> float:
    """The part of the request that the answer lacks."""
    return min(max((request_kw - answer_kw) * math.copysign(1.0, request_kw), 0.0), abs(request_kw))


@compiled
def shortfalls_kw(request_kw: Floats, answer_kw: Floats) -> Floats:
    shortfall_kw = np.empty(len(request_kw))
    for k in range(len(request_kw)):
        shortfall_kw[k] = missed_kw(request_kw[k], answer_kw[k])
    return shortfall_kw


def answers_kw(meter_kw: Floats, baseline_kw: Floats, aux_kw: float) -> Floats:
    return meter_kw - aux_kw - baseline_kw


@inlined
def _limits(t: Record, socs: Floats, battery_socs: Floats, k: int, weights: Floats) -> tuple[float, float]:
    """The shares of the plant's rating that end slot `k` full and empty."""
    full, empty, margin = 0.0, 0.0, _AT_LIMIT * t.pooled
    for n in range(len(weights)):
        soc = socs[k, n]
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
    sums: Records,
    against: Floats,
    terms: Records,
    block: Block,
    weights: Floats,
    alerts: Floats,
    judged: Judged,
) -> None:
    s, t = sums[0], terms[0]
    for k in range(len(block.signal)):
        request, coverage, steering = block.request_kw[k], block.coverage[k], block.steering_kw[k]
        baseline = block.baseline_kw[k]
        answer = block.meter_kw[k] - t.aux_kw - baseline
        missed = missed_kw(request, answer)
        s.requested += abs(request)
        s.missed += missed
        if request != 0 if t.one_way else coverage > 0 or t.judges_gaps:
            s.error += abs(answer - request)
        s.declared += abs(baseline)
        if request == 0:  # Else a broken baseline shows in the answer.
            s.declared_missed += missed_kw(baseline, block.meter_kw[k] - t.aux_kw)
        if block.battery_kw.shape[1] > 1:
            s.missed_without += missed_kw(request, block.battery_kw[k, 1] - block.battery_baseline_kw[k, 1])

        full, empty = _limits(t, block.soc, block.battery_soc, k, weights)
        if full + empty and missed > max(SHORTFALL_TOLERANCE * abs(request), _AT_LIMIT * t.rating_kw):
            against[int(request < 0)] += min(full if request > 0 else empty, missed / abs(request))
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
        unable = max(at_limit, alerts[k]) if len(alerts) else at_limit
        if t.holds_back and min(missed, missed_kw(request, request + steering)) > t.tolerance_kw:
            s.blocked_slots += coverage * (1 - at_limit)
        elif unable > at_limit:
            s.blocked_slots += coverage * (unable - at_limit)
        judged.missed_kw[k] = missed
        judged.served[k] = coverage * (1 - unable) * (missed <= t.tolerance_kw)
    s.slots += len(block.signal)


class Delivery(Metric):
    """Of `stack`, which is all of the plant's services or one of them.

    Attributes:
        judged: The slots of the last block.
        terms: What the slots are judged by.
    """

    FIGURES = declare(
        "Service",
        delivered_share=Figure("Share delivered", SHARE, without="without flywheels"),
        undelivered_kwh="Energy not delivered",
        availability=Figure("Availability", SHARE),
        tracking="Tracking",
        full_against_request_s=Figure("Time full against a request", silent_if_zero=True),
        empty_against_request_s=Figure("Time empty against a request", silent_if_zero=True),
        declared_missed_kwh=Figure("Declared energy not kept", silent_if_zero=True),
        idle_s=Figure("Time idle, with no signal", silent_if_zero=True),
    ) | declare(requested_kwh="Energy requested", declared_kwh="Energy declared", judged_at="Judged at")

    def __init__(self, plant: "PlantPlan", stack: "Stack", units: Records) -> None:
        self._plant, self._stack, self._units = plant, stack, units
        store, reserve_kw = plant.store, plant.reserve_of(stack)
        pooled = plant.table.pooled
        self._weights = units["rating_kw"] / store.power_kw if pooled else np.array(plant.shares)
        terms = {
            "aux_kw": store.aux_kw,
            "tolerance_kw": SHORTFALL_TOLERANCE * reserve_kw,
            "battery_weight": plant.battery.power_kw / store.power_kw if plant.battery else 0.0,
            "rating_kw": store.power_kw,
            "reserve_kw": reserve_kw if stack.has_reserve else 0.0,
            "one_way": stack.on_call,
            "may_charge": stack.may_charge,
            "may_discharge": stack.may_discharge,
            "pooled": pooled,
            "holds_back": stack.owes_request,
        }
        self.terms = record_of(_TERMS, terms)
        self._against = np.zeros(2)  # the slots full, and empty, against a request
        self.state = {"sums": np.zeros(1, _SUMS), "against": self._against}
        self._alerts = Alerts(plant, stack)
        if len(self._alerts.sides):
            self.state["alerts"] = self._alerts.sides

    def add(self, block: Block, first: int) -> None:
        self.judged = Judged(*np.empty((2, block.slots)))
        alerts = self._alerts.shares(block) if "alerts" in self.state else np.empty(0)
        _add_slots(self.state["sums"], self._against, self.terms, block, self._weights, alerts, self.judged)

    def values(self) -> Figures:
        plant, stack, sums = self._plant, self._stack, self.state["sums"][0]
        hours = plant.slot_s / SECONDS_PER_HOUR
        blocked_slots = sums["blocked_slots"]
        for kind, blocks in (("full", stack.may_charge), ("empty", stack.may_discharge)):
            if blocks and not plant.table.pooled:
                time_s = np.average(self._units[f"{kind}_s"], weights=self._units["rating_kw"])
                blocked_slots += time_s / plant.slot_s - sums[f"idle_{kind}_slots"]
        figures: Figures = {
            "judged_at": "meter",
            "idle_s": sums["idle_slots"] * plant.slot_s,
            "availability": np.clip(1 - ratio(blocked_slots, sums["slots"] - sums["idle_slots"]), 0, 1),
            "requested_kwh": sums["requested"] * hours,
            "undelivered_kwh": sums["missed"] * hours,
            "delivered_share": 1 - ratio(sums["missed"], sums["requested"]),
            "tracking": 1 - ratio(sums["error"], sums["requested"]),
        }
        if "against" in self.state:
            figures["full_against_request_s"], figures["empty_against_request_s"] = (
                self._against * plant.slot_s
            )
        if sums["declared"] and stack is plant.stack:  # The baseline is the whole plant's.
            figures["declared_kwh"] = sums["declared"] * hours
            figures["declared_missed_kwh"] = sums["declared_missed"] * hours
        if plant.battery and plant.units and stack is plant.stack:
            figures["delivered_share_without"] = 1 - ratio(sums["missed_without"], sums["requested"])
        return figures


def delivery_verdict(
    figures: Mapping[str, Any], say: Say, owed: bool, declarable: bool, must_last: bool
) -> Iterator[Sentence]:
    """Unless the request is `owed`, another figure decides. `declarable` is whether a baseline is.

    Where a plant `must_last`, running full or empty fails it once, however long the run is.
    """
    if figures["delivered_share"] is None:
        yield None, f"The service asked nothing of the plant in {say('duration_s')}."
        return
    good = figures["delivered_share"] >= _GOOD_DELIVERY and figures["availability"] >= _GOOD_AVAILABILITY
    good = good and not (must_last and any(_stuck(figures, say)))
    text = f"The plant delivered {say('delivered_share')} of what was asked in {say('duration_s')}"
    text += f", and was available {say('availability')} of the time."
    yield good if owed else None, text
    if not owed:
        return
    strays = figures["tracking"] < _POOR_TRACKING
    if good and strays:
        text = f"But the meter strays from the request: its tracking is {say('tracking')}, where 1 is exact."
        yield False, text
    if (strays or not good) and figures.get("recharge") == "steer" and declarable:
        text = "Instant steering is not declared to the operator, so it counts against the answer."
        yield None, f"{text} To recharge by the operator's rules, use --recharge operator."


def _stuck(figures: Mapping[str, Any], say: Say) -> Iterator[str]:
    for limit, asked in (("full", "charge"), ("empty", "discharge")):
        if figures.get(f"{limit}_against_request_s"):
            yield f"{limit} for {say(f'{limit}_against_request_s')} while it was asked to {asked}"


def baseline_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if figures.get("declared_missed_kwh", 0) > (1 - _GOOD_DELIVERY) * figures.get("declared_kwh", 0):
        text = f"It missed {say('declared_missed_kwh')} of the {say('declared_kwh')}"
        yield False, f"{text} that it had declared as its baseline or schedule."
    # A file may end within a slot.
    if figures["idle_s"] * figures["slots"] >= 0.999 * figures["duration_s"] > 0:
        text = f"For {say('idle_s')} there was no signal. The service idled, and that time is not judged."
        yield None, text
    if stuck := ", and ".join(_stuck(figures, say)):
        yield None, f"The plant was {stuck}."
