"""The two cases of a network step, with the plant and without: who draws what at which bus."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from fwsim.grid.network import Grid
from fwsim.grid.reactive import Reactive
from fwsim.grid.settings import VoltageControl
from fwsim.grid.solution import Indices, Powers, Solution, Solver
from fwsim.jit import Floats

SolverMaker: TypeAlias = Callable[[Grid, Sequence[int]], Solver]


class Converter(NamedTuple):
    """A flywheel unit or a battery."""

    bus: int
    apparent_kva: float
    aux_kw: float
    rating_kw: float = 0.0
    plant: int = 0
    control: VoltageControl | None = None


class Demand(NamedTuple):
    """A load or a PV plant."""

    bus: int
    power_factor: float


class Means(NamedTuple):
    """Over network steps, a row each."""

    power_kw: Floats  # a column a converter
    room_kvar: Floats  # what each converter's active power leaves of its rating
    scheduled_kvar: Floats  # one column
    load_kw: Floats  # a column a demand
    factors: Floats  # a column for each of the network's profiles

    def row(self, row: int) -> "Means":
        return Means(*(values[row : row + 1] for values in self))


class Cases:
    def __init__(
        self,
        grid: Grid,
        converters: Sequence[Converter],
        demands: Sequence[Demand],
        solver: SolverMaker | None,
    ) -> None:
        self._grid, self._make_solver = grid, solver or best_solver(grid)
        plant_buses = list(dict.fromkeys(converter.bus for converter in converters))
        self._buses = list(dict.fromkeys([*plant_buses, *(demand.bus for demand in demands)]))
        place = {bus: k for k, bus in enumerate(self._buses)}
        self._converter_places = np.array([place[converter.bus] for converter in converters], np.int64)
        self._demand_places = np.array([place[demand.bus] for demand in demands], np.int64)
        factor = np.array([demand.power_factor for demand in demands], float)
        self._kvar_per_kw = np.sqrt(1 - factor**2) / factor
        apparent_kva = np.array([converter.apparent_kva for converter in converters], float)
        self._plant_kva = apparent_kva.sum()
        self._with = self._make_solver(grid, self._buses)
        columns = grid.net.bus.index.get_indexer(plant_buses)
        controls = [converter.control for converter in converters]
        self._reactive = Reactive(controls, self._converter_places, apparent_kva, columns)
        if any(controls):
            rows = len(plant_buses) + 1
            idle, factors = np.zeros((rows, len(self._buses)), complex), grid.factors(0, 1, None)
            self._reactive.measure(partial(self._absorbing, idle, np.repeat(factors, rows, axis=0)))

    @cached_property
    def _without(self) -> Solver:
        """A network's controllers act on each case by itself."""
        return self._make_solver(self._grid, self._buses) if self._grid.controlled else self._with

    def with_plant(self, first: int, means: Means) -> tuple[Solution, Floats]:
        """The power flows from network step `first` on, and the plant's reactive power in each."""
        if not self._grid.controlled:
            return self._settle(means)
        reactive_kvar = np.empty(len(means.power_kw))

        def settle(row: int) -> Solution:
            flows, reactive_kvar[row : row + 1] = self._settle(means.row(row))
            return flows

        flows = self._under_control(self._with, first, len(reactive_kvar), settle)
        return flows, np.where(flows.diverged, np.nan, reactive_kvar)

    def without_plant(self, first: int, means: Means) -> Solution:
        drawn_kva, factors = self._demanded_kva(means), means.factors
        if self._grid.controlled:
            return self._under_control(
                self._without,
                first,
                len(factors),
                lambda k: self._without.solve(drawn_kva[[k]], factors[[k]]),
            )
        # Loads that change more slowly than the network steps repeat themselves.
        inputs = np.hstack([drawn_kva, factors])
        new = np.append(True, (inputs[1:] != inputs[:-1]).any(axis=1))
        return self._without.solve(drawn_kva[new], factors[new]).take(np.cumsum(new) - 1)

    def _under_control(
        self, solver: Any, first: int, count: int, solve: Callable[[int], Solution]
    ) -> Solution:
        flows = Solution.blank(self._grid.net, count)
        for row in range(count):
            flows.put([row], solver.under_control(first + row, partial(solve, row)))
        return flows

    def _demanded_kva(self, means: Means) -> Powers:
        drawn_kva = np.zeros((len(means.load_kw), len(self._buses)), complex)
        np.add.at(drawn_kva.real.T, self._demand_places, means.load_kw.T)
        np.add.at(drawn_kva.imag.T, self._demand_places, (np.abs(means.load_kw) * self._kvar_per_kw).T)
        return drawn_kva

    def _settle(self, means: Means) -> tuple[Solution, Floats]:
        drawn_kva = self._demanded_kva(means)
        np.add.at(drawn_kva.real.T, self._converter_places, means.power_kw.T)
        solve = partial(self._absorbing, drawn_kva, means.factors)
        return self._reactive.settle(solve, means.scheduled_kvar[:, 0] / self._plant_kva, means.room_kvar)

    def _absorbing(
        self, drawn_kva: Powers, factors: Floats, rows: Indices, absorbed_kvar: Floats
    ) -> Solution:
        drawn_kva = drawn_kva[rows]
        drawn_kva.imag[:, : absorbed_kvar.shape[1]] += absorbed_kvar
        return self._with.solve(drawn_kva, factors[rows])


def best_solver(grid: Grid, retries: bool = True) -> SolverMaker:
    from fwsim.grid.lightsim import Fast
    from fwsim.grid.runpp import Runpp

    return Runpp if isinstance(grid.matrices, str) else partial(Fast, retries=retries)
