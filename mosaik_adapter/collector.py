"""The simulator at the end of a scenario's world, which hands each slot to the run's recording."""

from collections.abc import Awaitable, Callable, Generator
from typing import Any

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData

from fwsim.figures.tally import Block
from fwsim.model.slot import EVENT
from fwsim.planning.plan import Plan
from fwsim.study.recording import Interrupted, Recording, grid_cases
from mosaik_adapter.base import KW_PER_MW, unpacked
from mosaik_adapter.recorder import ForeignSeries

RESULTS, FOREIGN = "results", "foreign"
_BLOCK_VALUES = 2**16
_ON_BOUNDARY = 1e-3  # of a slot, and more than the rounding of any event's time
_IN_MW = ("command_kw", "management_kw", "power_kw", "energy_kwh")

Call = Callable[[], Awaitable[str]]


class Stopped(Exception):
    """Carries an interrupt out of the world. mosaik and asyncio would each swallow or mangle it."""

    def __init__(self, interrupt: Interrupted) -> None:
        self.interrupt = interrupt


class Collector(mosaik_api_v3.Simulator):
    """Its attributes are the fields of a `Block`, and the voltages and imports of the power flows."""

    def __init__(self, plan: Plan, recording: Recording) -> None:
        super().__init__(
            {"models": {"Collector": {"public": True, "params": [], "attrs": [], "any_inputs": True}}}
        )
        self.sources: dict[str, list[str]] = {}
        """The entities behind each attribute, in the order of their columns."""
        self.states: dict[str, Call] = {}
        self.events: Call | None = None
        self._plan, self._recording = plan, recording
        self.slots = self._sealed_slots = recording.slots
        self._dtypes = {name: records.dtype for name, records in recording.engine_state.items()}
        network = plan.scenario.network
        self._window = round(network.step_s / plan.slot_s) if network else 1
        self._foreign = ForeignSeries(recording.writer, plan.slot_s) if recording.writer else None
        self._new_block()

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        return [{"eid": eid, "type": model} for eid in (RESULTS, FOREIGN)]

    def step(self, time: int, inputs: InputData, max_advance: int) -> Generator[Awaitable[str], str, int]:  # type: ignore[override]
        """A generator, so that it can ask the others for their state while they wait for this step."""
        results = inputs[RESULTS]
        for name, array in zip(Block._fields, self._block, strict=True):
            if name in results:
                values = self._column(results, name)
                array[self._rows] = values if array.ndim == 2 else values[0]
        if self._foreign:
            self._foreign.add(inputs.get(FOREIGN, {}), self.slots * self._plan.slot_s)
        self._rows += 1
        self.slots += 1
        window_ends = self.slots % self._window == 0
        if window_ends and self._plan.grid:
            self._recording.add_power_flows(
                {
                    case: (
                        np.array(self._column(results, f"voltage{case}")),
                        KW_PER_MW * sum(self._column(results, f"import{case}")),
                    )
                    for case in grid_cases(self._plan)
                }
            )
        self._recording.show_progress(self.slots)

        # Only at a window's end is there no half-summed mean to save.
        if self.slots == self._plan.slots or (window_ends and self._recording.due):
            states = {}
            for name, call in self.states.items():
                states[name] = unpacked((yield call()), self._dtypes[name])
            if self.events:
                self.add_events((yield self.events()))
            self.flush()
            self._sealed_slots = self.slots
            try:
                self._recording.checkpoint(states)
            except Interrupted as interrupt:
                raise Stopped(interrupt) from None
        elif not window_ends and self._cannot_wait():
            if self.events:
                self.add_events((yield self.events()))
            self.flush()
            self._sealed_slots = self.slots
            self._recording.salvage()
        elif self._rows == len(self._block.signal):
            self.flush()
        return time + 1

    def add_events(self, log: str) -> None:
        """After a failure the flywheels may be a slot ahead, and that slot is not kept."""
        events = unpacked(log, EVENT)
        end_s = (self.slots + _ON_BOUNDARY) * self._plan.slot_s
        self._recording.add_events(events[events["time_s"] <= end_s])

    def flush(self) -> None:
        block = self._block.rows(0, self._rows)
        for name in _IN_MW:
            getattr(block, name)[:] *= KW_PER_MW
        self._new_block()
        self._recording.add(block)
        if self._foreign:
            self._foreign.flush()

    def _cannot_wait(self) -> bool:
        """Whether to seal within a window, which keeps the rows but no state to resume from.

        Not near the window's end: the seal that has the state would then not be due there.
        """
        writer, slots_left = self._recording.writer, -self.slots % self._window
        return writer is not None and writer.due and slots_left > 2 * (self.slots - self._sealed_slots)

    def _column(self, results: dict[str, dict[str, Any]], attr: str) -> list[float]:
        return [results[attr][source] for source in self.sources[attr]]

    def _new_block(self) -> None:
        units = len(self._plan.units)
        self._block = Block.empty(max(_BLOCK_VALUES // units, 1), units, 2 if self._plan.scenario.area else 0)
        self._rows = 0
