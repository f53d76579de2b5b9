"""How a plan's plants stand on its network, and the range of power that its limits leave them."""

import math

import numpy as np

from fwsim.errors import InputError
from fwsim.grid.cases import Converter, Demand
from fwsim.grid.limits import NetworkLimits
from fwsim.jit import Floats
from fwsim.planning.feeds import ReadAhead
from fwsim.planning.plan import Plan
from fwsim.schema import whole_slots
from fwsim.windows import window_means

_READ_SLOTS = 2**18


def converters_of(plan: Plan) -> list[Converter]:
    converters = []
    for number, plant in enumerate(plan.plants):
        battery, control = plant.table.battery, plant.table.voltage_control
        buses = [*(unit.table.bus for unit in plant.units), *([battery.bus] if battery else [])]
        for bus, spec in zip(buses, plant.specs, strict=True):
            sizes = spec.apparent_kva or spec.power_kw, spec.aux_kw, spec.power_kw
            converters.append(Converter(plan.bus_indices[bus], *sizes, number, control))
    return converters


def demands_of(plan: Plan) -> list[Demand]:
    return [Demand(plan.bus_indices[part.bus], getattr(part, "power_factor", 1.0)) for part in plan.demands]


def limits_of(plan: Plan) -> NetworkLimits | None:
    scenario = plan.scenario
    if plan.grid is None or scenario.network is None or scenario.network.limits is None:
        return None
    ahead = "network.limits: each step's range is found ahead, but"
    instead = "give PlantSim the range as P_lower[MW] and P_upper[MW]"
    if feeding := [other.name for other in scenario.simulator if other.feeds_power]:
        raise InputError(
            f"{ahead} the simulator {feeding[0]!r} tells its power only as the run goes; "
            f"record it, and give the file as a [[load]] or [[pv]], or {instead}"
        )
    if plan.grid.controlled:
        raise InputError(
            f"{ahead} what the network's controllers do depends on the plant; "
            f"take them out of service, or {instead}"
        )
    if scenario.remote:
        raise InputError("network.limits: the separate simulators of [remote] take no range; leave that out")
    limits = NetworkLimits(plan.grid, scenario.network.limits, converters_of(plan), demands_of(plan))
    if not limits.elements:
        raise InputError("network.limits: the network has no element of the kinds that are limited")
    return limits


class RangeAhead:
    """The loads do not depend on the plants, so a network step's range follows from the scenario alone.

    Nothing of it is state: a run that is resumed within a step finds the same range again.
    """

    def __init__(self, plan: Plan, limits: NetworkLimits) -> None:
        assert plan.scenario.network
        assert plan.grid
        self._plan, self._limits, self._grid = plan, limits, plan.grid
        self._step_s = plan.scenario.network.step_s
        self._window = whole_slots(self._step_s, plan.slot_s, "network.step_s")
        self._loads = [ReadAhead(feed, plan.slot_s) for feed in (*plan.loads, *plan.pv)]
        self._signs = np.repeat([1.0, -1.0], [len(plan.loads), len(plan.pv)])
        self._available = min((one.feed.available(plan.slot_s) for one in self._loads), default=math.inf)
        self._last = -1, np.zeros((2, 0, 0))  # the last step that was asked for, and its ranges

    def slots(self, first: int, count: int) -> Floats:
        """The lower and the upper ends, each with a row for each slot and a column for each plant."""
        origin, window = first - self._plan.first_slot, self._window
        begin, stop = origin // window, (origin + count - 1) // window + 1
        known = [self._last[1]] if self._last[0] == begin else []
        for step in range(begin + len(known), stop, self._limits.batch_steps):
            known.append(self._steps(step, min(self._limits.batch_steps, stop - step)))
        ranges = np.concatenate(known, axis=1)
        self._last = stop - 1, ranges[:, -1:]
        edges = np.clip(np.arange(begin, stop + 1) * window, origin, origin + count)
        return np.repeat(ranges, np.diff(edges), axis=1)

    def _steps(self, first: int, count: int) -> Floats:
        inputs = self._load_means(first, count), self._grid.factors(first, count, self._step_s)
        # Loads that change more slowly than the network steps repeat themselves.
        new = np.append(True, np.diff(np.hstack(inputs), axis=0).any(axis=1))
        return np.array(self._limits.ranges_kw(*(values[new] for values in inputs)))[:, np.cumsum(new) - 1]

    def _load_means(self, first: int, count: int) -> Floats:
        """A step within which a file ends gets the mean of what there is."""
        if not self._loads:
            return np.zeros((count, 0))
        begin, window = self._plan.first_slot + first * self._window, self._window
        slots = int(min(count * window, self._available - begin))
        sums, means = np.zeros(len(self._loads)), []
        for done in range(0, slots, _READ_SLOTS):
            values = [one.slots(begin + done, min(_READ_SLOTS, slots - done))[0] for one in self._loads]
            means.append(window_means(np.column_stack(values), sums, done, window))
        if slots % window:
            means.append(sums[None] / (slots % window))
        return np.asarray(np.concatenate(means) * self._signs)
