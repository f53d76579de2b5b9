"""The plants under their SimPy process. The engines, `Plant`, `PlantSim` and the federate all drive this."""

import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import simpy
import simpy.rt

from fwsim.jit import Records, entry_point
from fwsim.metrics.block import Block
from fwsim.model.slot import EVENT
from fwsim.planning.plan import Plan
from fwsim.plant.inputs import NO_INPUTS, Feeder, Inputs
from fwsim.plant.loop import run_slots, stored
from fwsim.plant.records import Plants
from fwsim.process import SlotProcess

if TYPE_CHECKING:
    from fwsim.study.recording import Recording

# With power flows or a user's controller, blocks are kept to about this long, so that seals and Ctrl-C come.
_BLOCK_WORK_S = 0.25


class Stepper(SlotProcess):
    """Nothing outside can intervene within a span, so its slots are solved in a few compiled calls.

    Args:
        plants: They are stepped in place, and stand after `first_slot` slots.
        recording: It gets each block, and its checkpoints when they are due.
        paced: Whether a scenario's `realtime` is this process's to keep, and not its driver's.
    """

    def __init__(
        self,
        plan: Plan,
        plants: Plants,
        first_slot: int = 0,
        recording: "Recording | None" = None,
        paced: bool = True,
    ) -> None:
        self.plan, self.plants, self._recording = plan, plants, recording
        self._first_slot, self._feeder, widths = first_slot, Feeder(plan), plan.widths
        self._most = widths.block_slots
        self._size = 1 if recording and (plan.grid or plants.controllers.may_be_slow) else self._most
        self._log = np.empty(2 * self._most * widths.units, EVENT)
        self._events: list[Records] = []
        optional = (records if len(records) else None for records in (plants.pools, plants.areas))
        self._parts = (plants.parts, plants.layout, plants.controllers.rules, *optional)
        trial = Block.empty(1, widths)
        self._run_slots: Callable[..., tuple[int, int]] = entry_point(
            run_slots, *self._parts, trial, 0, self._log
        )
        factor = plan.scenario.realtime if paced else None
        # Reading may compile, which must not be timed.
        if factor and first_slot < plan.first_slot + plan.slots:
            self._feeder.block(first_slot, 1, NO_INPUTS, 0, 1)
        env = simpy.rt.RealtimeEnvironment(factor=factor, strict=False) if factor else simpy.Environment()
        super().__init__(env, plan.slot_s)

    @property
    def slots(self) -> int:
        """How many slots have been solved since the signals' start."""
        return self._first_slot + self._slots

    @property
    def slots_left(self) -> int:
        return self.plan.first_slot + self.plan.slots - self.slots

    def run(self) -> None:
        """To the plan's end, with no inputs."""
        span = 1 if self.plan.scenario.realtime else self._most
        while self.slots_left:
            for _ in self.blocks(min(span - self.slots % span, self.slots_left)):
                pass
        self.wait()

    def advance(self, slots: int, inputs: Inputs = NO_INPUTS) -> Block:
        """As `blocks`, in one."""
        return Block.joined([*self.blocks(slots, inputs)])

    def blocks(self, slots: int, inputs: Inputs = NO_INPUTS) -> Iterator[Block]:
        """Wait for the next slot's start, and solve `slots` from there. Their time passes in `wait`."""
        self.wait()
        recording, done = self._recording, 0
        while done < slots:
            count = min(slots - done, self._size - recording.slots % self._size if recording else self._size)
            if recording and count < self._size:
                count = min(count, recording.room)
            began_s, block = time.perf_counter(), self._feeder.block(self.slots, count, inputs, done, slots)
            self._solve(block)
            if count == self._size < self._most and time.perf_counter() - began_s < _BLOCK_WORK_S:
                self._size *= 2
            if recording and recording.due:
                recording.checkpoint()
            done += count
            yield block

    def _solve(self, block: Block) -> None:
        before = self.plants.snapshot() if self.plants.controllers.replays else None
        done, logged = self._step_through(block)
        if logged:
            self._events.append(self._log[:logged].copy())
        if done < block.slots:
            self._fail(block, done, before)
        self._hand_over(block)

    def _step_through(self, block: Block) -> tuple[int, int]:
        self.plants.controllers.load()
        counts = self._run_slots(*self._parts, block, self.slots, self._log)
        self.plants.controllers.store()
        return counts

    def _hand_over(self, block: Block) -> None:
        self._open_slot(self._slots + block.slots)
        if self._recording:
            self._recording.add(block, self.take_events())

    def _fail(self, block: Block, done: int, before: list[Records] | None) -> NoReturn:
        """A service has failed in the slot after those `done`, which are kept."""
        explain, good = self.plants.controllers.failure(block.inputs[done]), block.rows(0, done)
        if before:
            self.plants.rewind(before)
            self._step_through(good)
        error = explain()
        self._hand_over(good)
        if self._recording:
            self._recording.salvage(up_to_date=True)
        raise error

    def wait(self) -> None:
        """Run the environment to the end of the slots solved. In real time, that takes its time."""
        if self._start_s > self.env.now:
            self.env.run(until=self._start_s)
        elif self._slots == 0 and isinstance(self.env, simpy.rt.RealtimeEnvironment):
            self.env.sync()

    def take_events(self) -> Records:
        """The flywheels' arrivals at full and empty since this was last called."""
        events, self._events = self._events, []
        return np.concatenate(events) if events else self._log[:0]

    def stored(self) -> tuple[float, float]:
        """The only plant's SoC, weighted by capacity, and all the energy in it in kWh."""
        return self._stored(self.plants.units, self.plants.batteries)

    @cached_property
    def _stored(self) -> Callable[[Records, Records], tuple[float, float]]:
        return entry_point(stored, self.plants.units, self.plants.batteries)

    def _close_slot(self) -> None:
        """Someone has run the environment past the slots solved, so the plants go on with no inputs."""
        self._start_s = self.env.now
        self.advance(1)
