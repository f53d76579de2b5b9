"""What drives a plant: the scenario's own signal and loads, and what the world outside gives it."""

import math
from typing import NamedTuple

import numpy as np

from fwsim.jit import Floats
from fwsim.planning.feeds import Feed
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block

_SLOTS_AHEAD = 2**14


class Inputs(NamedTuple):
    """What comes from outside, and holds for a span. NaN is a value that has not come."""

    signal: float = math.nan  # in Hz, −1..1 or kW; it takes the place of the scenario's own
    loads_kw: tuple[float, ...] = ()  # for each simulator that feeds a load or PV, the latter negative
    schedule_kw: float = 0.0
    reactive_kvar: float = 0.0


class _ReadAhead:
    """A feed's slots, of which many are read at once: reading a few costs as much."""

    def __init__(self, feed: Feed, slot_s: float) -> None:
        self._feed, self._slot_s = feed, slot_s
        self._available = feed.available(slot_s)
        self._held = range(0)

    def slots(self, first: int, count: int) -> tuple[Floats, Floats]:
        if first not in self._held or first + count > self._held.stop:
            # Past its end, the signal itself refuses the slots asked for.
            ahead = max(int(min(_SLOTS_AHEAD, self._available - first)), count)
            self._values, self._coverage = self._feed.slots(first, ahead, self._slot_s)
            self._held = range(first, first + ahead)
        rows = slice(first - self._held.start, first - self._held.start + count)
        return self._values[rows], self._coverage[rows]


class Feeder:
    """Gives a block all that is known before its slots are run."""

    def __init__(self, plan: Plan) -> None:
        self._signal = plan.signal and _ReadAhead(plan.signal, plan.slot_s)
        self._loads = [
            (sign, _ReadAhead(feed, plan.slot_s))
            for sign, feeds in ((1, plan.loads), (-1, plan.pv))
            for feed in feeds
        ]
        self._on_net_load = plan.acts_on == "net load"
        self._load_sign, self._idle = plan.load_sign, plan.idle_signal
        # An area gives its frequency in the loop, and a function of time alone needs no signal.
        self._needs_none = plan.acts_on == "area" or plan.function is not None

    def fill(self, block: Block, first: int, inputs: Inputs) -> None:
        block.reactive_kvar[:] = inputs.reactive_kvar
        if self._signal and math.isnan(inputs.signal):
            block.signal[:], block.coverage[:] = self._signal.slots(first, block.slots)
        else:
            loaded = self._on_net_load and (self._loads or not all(map(math.isnan, inputs.loads_kw)))
            block.signal[:] = self._idle if math.isnan(inputs.signal) else inputs.signal
            block.coverage[:] = bool(self._needs_none or loaded or not math.isnan(inputs.signal))
        if block.load_kw.size:
            self._fill_loads(block, first, inputs)

    def _fill_loads(self, block: Block, first: int, inputs: Inputs) -> None:
        acted_on = self._on_net_load and math.isnan(inputs.signal)
        for column, (sign, feed) in enumerate(self._loads):
            values, coverage = feed.slots(first, block.slots)
            block.load_kw[:, column] = sign * values
            if acted_on:
                np.minimum(block.coverage, coverage, out=block.coverage)
        for column, load_kw in enumerate(inputs.loads_kw, len(self._loads)):
            block.load_kw[:, column] = 0.0 if math.isnan(load_kw) else load_kw
        if acted_on:
            block.signal[:] = self._load_sign * sum(block.load_kw.T)
