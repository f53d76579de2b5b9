"""What drives the plants: the scenario's own signals and loads, and what the world outside gives them."""

import math
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import numpy as np

from fwsim.jit import Floats
from fwsim.metrics.block import Block
from fwsim.planning.feeds import ReadAhead
from fwsim.planning.plan import Plan
from fwsim.planning.plant_plan import PlantPlan, ServicePlan
from fwsim.plant.on_network import RangeAhead, limits_of

Values: TypeAlias = float | Floats
"""One for a whole span, or one for each of its slots."""


class Inputs(NamedTuple):
    """What comes from outside for a span."""

    signals: Mapping[str, Values] = MappingProxyType({})  # by kind, in place of the scenario's own
    loads_kw: tuple[float, ...] = ()  # of each simulator that feeds a load or PV; NaN until it has
    load_kw: Values | None = None  # in place of all loads and PV
    schedule_kw: Values = 0.0
    reactive_kvar: Values = 0.0
    lower_kw: Values = -math.inf
    upper_kw: Values = math.inf


NO_INPUTS = Inputs()


class Feeder:
    """Makes each block, with all that is known before its slots are run."""

    def __init__(self, plan: Plan) -> None:
        self._slot_s = slot_s = plan.slot_s
        signals = [ReadAhead(plant.signal, slot_s) if plant.signal else None for plant in plan.plants]
        self._services = [
            (
                plant,
                one,
                signal if one.acts_on == "signal" else None,
                [ReadAhead(feed, slot_s) for feed in one.inputs.values()],
            )
            for plant, signal in zip(plan.plants, signals, strict=True)
            for one in plant.services
        ]
        self._loads = [
            (sign, ReadAhead(feed, slot_s))
            for sign, feeds in ((1, plan.loads), (-1, plan.pv))
            for feed in feeds
        ]
        self._widths = plan.widths
        self._range = RangeAhead(plan, limits) if (limits := limits_of(plan)) else None
        self._constant: dict[int, tuple[tuple[Values, ...], Floats]] = {}
        # A load that is a service's signal is one of the site's.
        flows = [
            k
            for k, one in enumerate(plan.services)
            if one.signal_is_a_power_flow and one.acts_on != "net load"
        ]
        site = plan.scenario.site
        self._flow = next(iter(flows), None) if site else None
        self._outages = site.outage_slots(slot_s, plan.signals_start) if site else []
        self._on_site = [k for k, one in enumerate(plan.services) if one.service.terms.watches_site]

    def block(self, first: int, count: int, inputs: Inputs, done: int, span: int) -> Block:
        """The next `count` slots. The `inputs` are for `span` slots, of which some may be `done`."""

        def now(values: Values) -> Values:
            return values[done : done + count] if isinstance(values, np.ndarray) else values

        loads_kw, load_coverage = self._loads_of(first, count, inputs.loads_kw)
        net_load_kw = sum(loads_kw, 0.0)
        if inputs.load_kw is not None:
            net_load_kw, load_coverage = now(inputs.load_kw), 1.0
        signals: list[tuple[Values, Values, float]] = []
        further: list[Values] = []
        for plant, one, own, others in self._services:
            signal: Values
            coverage: Values
            if (given := _given(one, inputs)) is not None:
                signal, coverage, held_s = now(given), 1.0, self._slot_s * (1 if np.ndim(given) else span)
            elif own:
                (signal, coverage), held_s = own.slots(first, count), own.feed.held_s
            elif one.acts_on == "net load":
                signal, coverage, held_s = one.load_sign * net_load_kw, load_coverage, 0.0
            elif one.acts_on == "area":  # The loop fills it in.
                signal, coverage, held_s = np.empty(count), 1.0, 0.0
            else:
                signal, coverage, held_s = *without_signal(plant, one), 0.0
            for values, own_coverage in (other.slots(first, count) for other in others):
                further.append(values)
                coverage = np.minimum(coverage, own_coverage)
            signals.append((signal, coverage, held_s))
        if self._flow is not None and inputs.load_kw is None:
            signal, coverage, _ = signals[self._flow]
            net_load_kw = net_load_kw + self._services[self._flow][1].load_sign * signal
            load_coverage = np.minimum(load_coverage, coverage) if loads_kw else coverage
            for column in self._on_site:
                signals[column] = signals[column][0], load_coverage, 0.0

        ordered = inputs.schedule_kw, inputs.reactive_kvar, inputs.lower_kw, inputs.upper_kw
        columns = [*([now(values)] * self._widths.plants for values in ordered), *zip(*signals, strict=True)]
        known = [
            self._array(k, count, each)
            for k, each in enumerate(
                [*columns, further, loads_kw, [net_load_kw], [load_coverage], [self._outage(first, count)]]
            )
        ]
        if self._range:  # Where a range from outside contradicts the network's, the network's holds.
            ends_kw = self._range.slots(first, count)
            known[2:4] = (np.clip(given_kw, *ends_kw) for given_kw in known[2:4])
        return Block.empty(count, self._widths, [*known[:-3], *(column[:, 0] for column in known[-3:])])

    def _loads_of(self, first: int, count: int, fed_kw: tuple[float, ...]) -> tuple[list[Values], Values]:
        """Each of them, and the share of each slot in which all are known."""
        coverage: Values = float(
            bool(self._loads) or not self._widths.demands or not all(map(math.isnan, fed_kw))
        )
        loads_kw: list[Values] = []
        for sign, feed in self._loads:
            values, own_coverage = feed.slots(first, count)
            loads_kw.append(sign * values)
            coverage = np.minimum(coverage, own_coverage)
        fed_kw = fed_kw or (math.nan,) * (self._widths.demands - len(loads_kw))
        return loads_kw + [0.0 if math.isnan(load_kw) else load_kw for load_kw in fed_kw], coverage

    def _outage(self, first: int, count: int) -> Values:
        if not (
            spans := [(begin, end) for begin, end in self._outages if begin < first + count and end > first]
        ):
            return 0.0
        outage = np.zeros(count)
        for begin, end in spans:
            outage[max(begin - first, 0) : end - first] = 1.0
        return outage

    def _array(self, place: int, count: int, columns: Sequence[Values]) -> Floats:
        """Most are the same in every block, and are then made once."""
        if np.ndarray not in map(type, columns):
            if self._constant.get(place, ((),))[0] != (key := (count, *columns)):
                self._constant[place] = key, np.full((count, len(columns)), columns, np.float64)
            return self._constant[place][1]
        if len(columns) == 1:
            return np.ascontiguousarray(columns[0]).reshape(count, 1)
        return np.column_stack(np.broadcast_arrays(*columns))


def _given(service: ServicePlan, inputs: Inputs) -> Values | None:
    """The service's signal, if it comes from outside."""
    if service.acts_on == "area":
        return None
    for kind, values in inputs.signals.items():
        if service.kind in (None, kind):
            return values
    if inputs.load_kw is None or service.kind not in (None, "power"):
        return None
    return service.load_sign * inputs.load_kw


def without_signal(plant: PlantPlan, service: ServicePlan) -> tuple[float, float]:
    """The signal and its coverage. A user's controller needs none."""
    if service.kind is None:
        return math.nan, 1.0
    needs_none = service.service.terms.kind is None
    return plant.nominal_hz if service.kind == "frequency" else 0.0, float(needs_none)
