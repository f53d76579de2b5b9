"""What drives the plants: the scenario's own signals and loads, and what the world outside gives them."""

import math
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple, TypeAlias

import numpy as np

from fwsim.jit import Floats
from fwsim.metrics.block import Block
from fwsim.planning.feeds import ReadAhead
from fwsim.planning.plan import Plan
from fwsim.planning.plant_plan import PlantPlan, ServicePlan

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
    """Gives a block all that is known before its slots are run."""

    def __init__(self, plan: Plan) -> None:
        self._slot_s = slot_s = plan.slot_s
        signals = [ReadAhead(plant.signal, slot_s) if plant.signal else None for plant in plan.plants]
        self._services = [
            (plant, one, signal if one.acts_on == "signal" else None)
            for plant, signal in zip(plan.plants, signals, strict=True)
            for one in plant.services
        ]
        self._loads = [
            (sign, ReadAhead(feed, slot_s))
            for sign, feeds in ((1, plan.loads), (-1, plan.pv))
            for feed in feeds
        ]
        self._inputs = [ReadAhead(feed, slot_s) for one in plan.services for feed in one.inputs.values()]
        # Plants that watch a load as their signal stand behind one meter, so only the first one's counts.
        flows = [
            k for k, one in enumerate(plan.services) if one.signal_is_a_power_flow and one.acts_on == "signal"
        ]
        self._flow = next(iter(flows), None)

    def fill(self, block: Block, first: int, inputs: Inputs, done: int, span: int) -> None:
        """The `inputs` are for `span` slots, of which some may be `done`."""

        def now(values: Values) -> Values:
            return values[done : done + block.slots] if isinstance(values, np.ndarray) else values

        for name in ("schedule_kw", "reactive_kvar", "lower_kw", "upper_kw"):
            getattr(block, name).T[:] = now(getattr(inputs, name))
        load_coverage = self._fill_loads(block, first, inputs.loads_kw)
        if inputs.load_kw is not None:
            block.net_load_kw[:], load_coverage = now(inputs.load_kw), 1.0
        coverage: Values
        for column, (plant, one, own) in enumerate(self._services):
            given = _given(one, inputs)
            if given is not None:
                signal, coverage = now(given), 1.0
                held_s = self._slot_s * (1 if isinstance(given, np.ndarray) else span)
            elif own:
                (signal, coverage), held_s = own.slots(first, block.slots), own.feed.held_s
            elif one.acts_on == "net load":
                signal, coverage, held_s = one.load_sign * block.net_load_kw, load_coverage, 0.0
            else:
                signal, coverage, held_s = *without_signal(plant, one), 0.0
            block.signal[:, column], block.coverage[:, column], block.held_s[:, column] = (
                signal,
                coverage,
                held_s,
            )
        if self._flow is not None and inputs.load_kw is None:
            block.net_load_kw[:] += self._services[self._flow][1].load_sign * block.signal[:, self._flow]
        if self._inputs:
            self._fill_further_signals(block, first)

    def _fill_loads(self, block: Block, first: int, fed_kw: tuple[float, ...]) -> Values:
        """Returns the share of each slot in which all of them are known."""
        coverage: Values = float(bool(self._loads) or not all(map(math.isnan, fed_kw)))
        for column, (sign, feed) in enumerate(self._loads):
            values, own_coverage = feed.slots(first, block.slots)
            block.load_kw[:, column], coverage = sign * values, np.minimum(coverage, own_coverage)
        for column, load_kw in enumerate(fed_kw, len(self._loads)):
            block.load_kw[:, column] = 0.0 if math.isnan(load_kw) else load_kw
        block.net_load_kw[:] = sum(block.load_kw.T)
        return coverage

    def _fill_further_signals(self, block: Block, first: int) -> None:
        """A gap in one of them is a gap for the service that reads it."""
        owners = (column for column, (_, one, _) in enumerate(self._services) for _ in one.inputs)
        for column, (owner, feed) in enumerate(zip(owners, self._inputs, strict=True)):
            block.inputs[:, column], coverage = feed.slots(first, block.slots)
            block.coverage[:, owner] = np.minimum(block.coverage[:, owner], coverage)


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
    """The signal and its coverage. An area gives its own in the loop, and a user's controller needs none."""
    if service.kind is None:
        return math.nan, 1.0
    needs_none = service.acts_on == "area" or service.service.terms.kind is None
    return plant.nominal_hz if service.kind == "frequency" else 0.0, float(needs_none)
