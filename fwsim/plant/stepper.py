"""The plant under its SimPy process. The engines, `PlantSim` and the federate all drive this one object."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import simpy
import simpy.rt

from fwsim.jit import Records, entry_point
from fwsim.model.records import soc_at
from fwsim.model.slot import EVENT
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block, Widths
from fwsim.plant.inputs import Feeder, Inputs
from fwsim.plant.loop import run_slots, stored
from fwsim.plant.state import PlantState, first_state
from fwsim.process import SlotProcess
from fwsim.services.laws import ask

NO_INPUTS = Inputs()


class Stepper(SlotProcess):
    """Nothing outside can intervene within a span, so its slots are solved in one compiled call.

    Args:
        state: To take up a run after `first_slot` slots.
        paced: Whether a scenario's `realtime` is this process's to keep, and not its driver's.
    """

    def __init__(
        self, plan: Plan, state: PlantState | None = None, first_slot: int = 0, paced: bool = True
    ) -> None:
        self.plan, self.widths, self._feeder = plan, Widths.of(plan), Feeder(plan)
        self.state = first_state(plan) if state is None else state.copy()
        self._first_slot, self._on_area = first_slot, plan.acts_on == "area"
        self._block_slots = 1 if plan.function else self.widths.block_slots
        self._log = np.empty(2 * self._block_slots * self.widths.units, EVENT)
        self._events: list[Records] = []
        self._parts = (
            self.state,
            self.state.rules if plan.scenario.service.rule else None,
            self.state.pools if plan.scenario.pooled else None,
            self.state.areas if plan.scenario.area else None,
        )
        trial = Block.empty(1, self.widths)
        self._run_slots: Callable[..., int] = entry_point(
            run_slots, *self._parts, trial, 0, False, 0.0, self._log
        )
        factor = plan.scenario.realtime if paced else None
        if factor and first_slot < plan.slots:  # Reading the signal may compile, which must not be timed.
            self._feeder.fill(trial, first_slot, NO_INPUTS)
        env = simpy.rt.RealtimeEnvironment(factor=factor, strict=False) if factor else simpy.Environment()
        super().__init__(env, plan.slot_s)

    @property
    def slots(self) -> int:
        """How many slots have been solved since the run's start."""
        return self._first_slot + self._slots

    def solve(self, slots: int, inputs: Inputs = NO_INPUTS) -> Block:
        """Wait for the next slot's start, and solve `slots` from there. Their time passes in `wait`."""
        self.wait()
        block = Block.empty(slots, self.widths)
        self._feeder.fill(block, self.slots, inputs)
        for start in range(0, slots, self._block_slots):
            part = block if slots <= self._block_slots else block.rows(start, start + self._block_slots)
            first = self.slots + start
            if self.plan.function:
                self._ask(first, float(part.signal[0]))
            if logged := self._run_slots(
                *self._parts, part, first, self._on_area, inputs.schedule_kw, self._log
            ):
                self._events.append(self._log[:logged].copy())
        self._open_slot(self._slots + slots)
        return block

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
        """The whole plant's SoC, weighted by capacity, and all the energy in it in kWh."""
        return self._stored(self.state.units, self.state.batteries)

    @cached_property
    def _stored(self) -> Callable[[Records, Records], tuple[float, float]]:
        return entry_point(stored, self.state.units, self.state.batteries)

    def _ask(self, slot: int, signal: float) -> None:
        """Give each controller what the user's function commands for it."""
        assert self.plan.function
        state = self.state
        signal = float(state.areas["frequency_hz"][0]) if self._on_area else signal
        if self.plan.scenario.pooled:  # The battery that runs alone for comparison gets the same command.
            socs = [self.stored()[0]]
        else:
            socs = soc_at(state.units, state.units["energy_kwh"]).tolist()
        state.controllers["given_kw"] = ask(
            self.plan.function, slot * self.slot_s, [signal] * len(socs), socs
        )

    def _close_slot(self) -> None:
        """Someone has run the environment past the slots solved, so the plant goes on with no inputs."""
        self._start_s = self.env.now
        self.solve(1)
