"""A run's power flows: slots of the plant and the loads in, rows of the archive and key figures out."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np

from fwsim.archive.contents import Series
from fwsim.errors import InputError, RunError
from fwsim.grid.cases import Cases, Converter, Demand, Means, SolverMaker
from fwsim.grid.limits import Breaches, NetworkLimits
from fwsim.grid.network import Grid
from fwsim.grid.network_metrics import NetworkTally
from fwsim.grid.settings import NetworkSettings
from fwsim.grid.solution import TRANSFORMERS, Solution
from fwsim.grid.topology import topology
from fwsim.jit import Floats, State
from fwsim.model.reactive import each_reactive_within
from fwsim.schema import whole_slots
from fwsim.windows import window_means

Emit: TypeAlias = Callable[[dict[str, Floats]], None]

# The values that one batch of power flows may hold in each of its arrays.
_BATCH_VALUES = 2**17


class Diverged(RunError):
    """A power flow that fails. Resuming would meet it again, so the message has its own advice."""


class PowerFlows:
    """Each window of `settings.step_s` gets a power flow on its mean powers, and one without the plant.

    Attributes:
        series: Those of the archive's `grid` group.
        notes: For the user.
    """

    def __init__(
        self,
        grid: Grid,
        settings: NetworkSettings,
        slot_s: float,
        converters: Sequence[Converter],
        demands: Sequence[Demand],
        solver: SolverMaker | None = None,
        limits: NetworkLimits | None = None,
    ) -> None:
        self._grid, self._settings, self._solver = grid, settings, solver
        self._converters, self._demands = converters, demands
        self._apparent_kva = np.array([converter.apparent_kva for converter in converters], float)
        self._aux_kw = np.array([converter.aux_kw for converter in converters], float)
        self._window = whole_slots(settings.step_s, slot_s, "network.step_s")
        self._slots = 0
        self._open = np.zeros(2 * len(converters) + 1 + len(demands))
        cases = ["", "_without"] if settings.baseline else [""]
        self._tallies = {case: NetworkTally(case, settings) for case in cases}
        self._breaches = Breaches(limits, settings.step_s) if limits else None
        self._metrics = [*self._tallies.values(), *([self._breaches] if self._breaches else [])]
        self.series = [series for case in cases for series in self._series(case)]
        self._state: State = {"grid window": self._open}
        # The scenario and its files say which network it is, unless it is an object.
        if not settings.origins:
            self._state["grid fingerprint"] = np.frombuffer(grid.fingerprint, np.uint8).copy()
        self.notes: list[str] = []
        if solver is None and isinstance(grid.matrices, str):
            self.notes.append(
                f"each power flow takes pandapower's much slower runpp, because {grid.matrices}"
            )

    @property
    def state(self) -> State:
        """All that is remembered between calls, so that a run may be sealed at any slot."""
        return self._state | {name: kept for metric in self._metrics for name, kept in metric.state.items()}

    def _series(self, case: str) -> Iterator[Series]:
        grid, aside = self._grid, ", without the plant" if case else ""
        series = partial(Series, step_s=self._settings.step_s)
        buses = tuple(grid.names("bus"))
        yield series(f"grid/voltage{case}_pu", "1", f"voltage per unit{aside}", axis="bus", labels=buses)
        yield series(f"grid/import{case}_kw", "kW", f"power drawn from the outer grid{aside}")
        for axis, what, tables in (("line", "line", ["line"]), ("trafo", "transformer", TRANSFORMERS)):
            if labels := tuple(grid.names(*tables)):
                path = f"grid/{axis}_loading{case}_percent"
                yield series(path, "percent", f"{what} loading{aside}", axis=axis, labels=labels)
        yield series(f"grid/loss{case}_kw", "kW", f"losses of the network{aside}")
        if not case:
            # The drawing goes with a series that fwsim 0.1.0 did not have, so that its runs still resume.
            drawing = {
                "topology": topology(grid.net, (converter.bus for converter in self._converters)),
                "voltage_band_pu": json.dumps(self._settings.voltage_band_pu),
            }
            yield series("grid/reactive_kvar", "kvar", "reactive power that the plant absorbs", attrs=drawing)

    @cached_property
    def _cases(self) -> Cases:
        return Cases(self._grid, self._converters, self._demands, self._solver)

    def restore(self, saved: State, slots: int) -> None:
        """Take up a run after `slots` slots. `saved` is the whole run's state."""
        if bytes(saved.get("grid fingerprint", b"")) != bytes(self.state.get("grid fingerprint", b"")):
            raise InputError("cannot resume: the network is not the one that this run began with")
        self._slots = slots
        self._open[:] = saved.get("grid window", 0.0)
        for metric in self._metrics:
            metric.resume(saved)

    def add(self, power_kw: Floats, reactive_kvar: Floats, load_kw: Floats, emit: Emit) -> None:
        """The next slots, a row each. `emit` gets the rows that they complete, also before an error.

        Args:
            power_kw: A column for each converter, with its auxiliaries, positive when drawn.
            reactive_kvar: The whole plant's schedule, which the converters share by their ratings.
            load_kw: A column for each demand, negative for PV.
        """
        net, count = self._grid.net, len(self._converters)
        batch_slots = self._window * max(_BATCH_VALUES // (len(net.bus) + len(net.line) + len(self._open)), 1)
        for begin in range(0, len(power_kw), batch_slots):
            power, reactive, load = (
                values[begin : begin + batch_slots] for values in (power_kw, reactive_kvar, load_kw)
            )
            # Slot by slot: a converter that swings between its limits has a mean power of 0, and no room.
            room = each_reactive_within(np.inf, self._apparent_kva, power - self._aux_kw)
            first, slots = self._slots // self._window, np.column_stack([power, room, reactive, load])
            means = window_means(slots, self._open, self._slots, self._window)
            self._slots += len(power)
            if len(means):
                power, room, reactive, load = np.split(means, [count, 2 * count, 2 * count + 1], axis=1)
                factors = self._grid.factors(first, len(means), self._settings.step_s)
                self._solve(first, Means(power, room, reactive, load, factors), emit)

    def _solve(self, first: int, means: Means, emit: Emit) -> None:
        flows, reactive_kvar = self._cases.with_plant(first, means)
        cases = {"": flows}
        if self._settings.baseline:
            cases["_without"] = self._cases.without_plant(first, means)
        faults = [fault for case, flows in cases.items() for fault in self._faults(case, flows, first)]
        good, message = min(faults, key=lambda fault: fault[0], default=(len(reactive_kvar), None))
        rows = {"reactive_kvar": reactive_kvar[:good]}
        for case, flows in cases.items():
            kept = flows.take(slice(good))
            self._tallies[case].add_flows(kept)
            for field, values in kept._asdict().items():
                name, _, unit = field.rpartition("_")
                rows[f"{name}{case}_{unit}"] = values
        if self._breaches:
            self._breaches.add_flows(cases[""].take(slice(good)), means)
        if good:
            emit({series.name: rows[series.name] for series in self.series})
        if message:
            raise Diverged(message)

    def _faults(self, case: str, flows: Solution, first: int) -> Iterator[tuple[int, str]]:
        """The first row of each kind that must stop the run, and what to tell the user."""

        def failed(row: int) -> str:
            begin_s, end_s = ((first + k) * self._settings.step_s for k in (row, row + 1))
            which = "power flow without the plant" if case else "power flow"
            return f"the {which} failed in the step from {begin_s:.10g} s to {end_s:.10g} s"

        if self._settings.on_divergence == "stop" and flows.diverged.any():
            row = int(flows.diverged.argmax())
            what = "it, or the network's controllers," if self._grid.controlled else "it"
            yield row, (
                f"{failed(row)}: {what} did not converge, most likely because the network cannot carry that "
                "much power. Check the sizes, units and buses of the loads, PV and flywheels. To leave such "
                "steps out, run afresh with --set network.on_divergence=skip --force"
            )  # fmt: skip
        unbalanced = np.abs(flows.imbalance_kw) > self._grid.balance_tolerance_kw
        if unbalanced.any():
            row = int(unbalanced.argmax())
            yield row, (
                f"{failed(row)}: its import differs by {flows.imbalance_kw[row]:.4g} kW from the loads, less "
                "generation, plus the plant and the losses. Most likely a flywheel, load or PV plant is on "
                "a bus that has lost its supply; move it, and run afresh with --force"
            )  # fmt: skip

    def figures(self) -> dict[str, Any]:
        return {name: value for metric in self._metrics for name, value in metric.values().items()}
