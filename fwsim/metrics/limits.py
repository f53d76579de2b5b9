"""What the range of its power did to a plant, and whether the plant kept it, as its meter shows."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from fwsim.jit import Floats, Records, lean, record_type, within
from fwsim.metrics.block import Block
from fwsim.metrics.figure import Figure, Figures, Metric, Say, Sentence, declare
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec

_SUMS = record_type("outside_slots", "curtailed", "relief", "outside")  # the last in kW
# Of the rating: a meter that is no further than this from the range is not timed as outside it.
_NEAR = 1e-3
# Of all that the range asked for. A converter's lag lets a little pass whenever the range narrows.
_KEPT, _NEARLY_KEPT = 0.001, 0.02


@lean
def _add_slots(sums: Records, block: Block, rating_kw: float, aux_kw: float) -> None:
    s = sums[0]
    for k in range(len(block.meter_kw)):
        lower, upper, meter = block.lower_kw[k], block.upper_kw[k], block.meter_kw[k]
        if lower == -math.inf and upper == math.inf:
            continue
        request, baseline = block.request_kw[k], block.baseline_kw[k]
        wanted = aux_kw + within(request + baseline, rating_kw)
        side = 1.0 if wanted > upper else -1.0
        held = min(max(wanted - upper, lower - wanted), side * (wanted - meter))
        s.curtailed += min(max(held, 0.0), max(side * request, 0.0) + max(side * baseline, 0.0))
        s.relief += max(min(meter, lower), min(-meter, -upper), 0.0)
        outside = max(meter - upper, lower - meter, 0.0)
        s.outside += outside
        s.outside_slots += outside > _NEAR * rating_kw


class Limits(Metric):
    FIGURES = declare(
        "Service",
        curtailed_kwh="Energy held back by limits",
        relief_kwh="Energy of relief",
        outside_range_kwh=Figure("Energy outside the range", silent_if_zero=True),
        outside_range_s=Figure("Time outside the range", silent_if_zero=True),
    )

    def __init__(self, store: FlywheelSpec, slot_s: float) -> None:
        self._store, self._slot_s = store, slot_s
        self.state = {"limits": np.zeros(1, _SUMS)}

    def add(self, block: Block, first: int) -> None:
        _add_slots(self.state["limits"], block, float(self._store.power_kw), float(self._store.aux_kw))

    def values(self) -> Figures:
        sums, hours = self.state["limits"][0], self._slot_s / SECONDS_PER_HOUR
        return {
            "curtailed_kwh": sums["curtailed"] * hours,
            "relief_kwh": sums["relief"] * hours,
            "outside_range_kwh": sums["outside"] * hours,
            "outside_range_s": sums["outside_slots"] * self._slot_s,
        }


def closed_lower_kw(store: FlywheelSpec, block: Block) -> Floats:
    """The rating stands for an open end of a plant's range, so that it can be averaged and drawn."""
    rated_kw = np.minimum(store.aux_kw - store.power_kw, block.upper_kw)
    return np.where(np.isinf(block.lower_kw), rated_kw, block.lower_kw)


def closed_upper_kw(store: FlywheelSpec, block: Block) -> Floats:
    rated_kw = np.maximum(store.aux_kw + store.power_kw, block.lower_kw)
    return np.where(np.isinf(block.upper_kw), rated_kw, block.upper_kw)


def limits_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if "curtailed_kwh" not in figures:
        return
    effects = {
        "curtailed_kwh": "held back {} of what the plant was asked for or had declared",
        "relief_kwh": "drew {} of relief from the plant",
    }
    if told := [text.format(say(name)) for name, text in effects.items() if figures[name]]:
        yield None, f"Limits {', and '.join(told)}."
    outside_kwh = figures["outside_range_kwh"]
    share = outside_kwh and outside_kwh / (outside_kwh + sum(figures[name] for name in effects))
    text = f"for {say('outside_range_s')}, by {say('outside_range_kwh')} in all"
    if not figures["outside_range_s"] and (share <= _KEPT or outside_kwh < 1e-6):
        yield True, "The plant kept to the range that its limits allow."
    elif share <= _NEARLY_KEPT:
        yield True if share <= _KEPT else None, f"The plant kept to its range, except {text}."
    else:
        yield False, f"The plant was outside the range that its limits allow {text}."
