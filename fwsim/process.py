"""The SimPy component: a flywheel as a process that steps slot by slot.

A slot is solved when it ends, or earlier on a copy if someone asks. So a command set at a boundary acts on
the slot that starts there, whichever process runs first, and looking ahead never changes the state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import NamedTuple

import numpy as np
import simpy
from simpy.events import EventPriority

from fwsim.errors import InputError
from fwsim.jit import Records, entry_point
from fwsim.model.limits import NEVER
from fwsim.model.slot import KINDS, step_one, step_part
from fwsim.model.spec import FlywheelSpec
from fwsim.model.units import Books, Event, books_of, broken_assumption, new_unit, rpm_at, soc_at, warn_once

# Time-outs that users add up drift off the boundaries. Within this share of a slot, a time is on one.
_ON_BOUNDARY = 1e-5
_AFTER_OTHERS = EventPriority(2)


class SlotProcess(ABC):
    """The clock: boundaries are counted in integers from the moment of creation."""

    def __init__(self, env: simpy.Environment, slot_s: float) -> None:
        self.env = env
        self._slot_s = slot_s
        self._origin_s = self._start_s = env.now
        self._slack_s = _ON_BOUNDARY * slot_s
        self._slots = 0
        self._due_s = env.now + slot_s - self._slack_s
        self._boundary = env.timeout(slot_s)
        self.process = env.process(self._run())

    @property
    def slot_s(self) -> float:
        return self._slot_s

    def _run(self) -> Generator[simpy.Event, None, None]:
        while True:
            boundary = self._boundary
            yield boundary
            if boundary is self._boundary:  # Else a process that ran first has already caught up.
                self._close_slot()

    def _catch_up(self) -> float:
        """Close the slot if its end has come. Returns the time since the open slot began."""
        now = self.env.now
        if now >= self._due_s:
            self._close_slot()
        return now - self._start_s

    def _open_slot(self, slots: int) -> None:
        self._slots = slots
        self._start_s = self._origin_s + slots * self._slot_s
        end_s = self._origin_s + (slots + 1) * self._slot_s
        self._due_s = end_s - self._slack_s
        self._boundary = self.env.timeout(end_s - self.env.now)

    @abstractmethod
    def _close_slot(self) -> None:
        """Solve the slot that has ended, and open the next."""


class FlywheelState(NamedTuple):
    """All that a flywheel carries from one instant to the next. It holds for any slot length."""

    energy_kwh: float
    memory_kw: float
    command_kw: float


class Flywheel(SlotProcess):
    """A flywheel as a SimPy process, with time in seconds. Its slots start at `env.now`.

    Args:
        soc: The state of charge at the start.
        method: As for `simulate`.
        state: From `save_state`, to go on from there instead of from `soc`.
    """

    def __init__(
        self,
        env: simpy.Environment,
        spec: FlywheelSpec,
        slot_s: float = 1.0,
        soc: float = 0.5,
        method: str = "exact",
        *,
        state: FlywheelState | None = None,
    ) -> None:
        self.spec = spec
        self._unit = new_unit(spec, slot_s, soc, method)
        self._step = entry_point(step_one, self._unit, 0.0)
        self._command_kw = self._next_command_kw = 0.0
        self._events: list[Event] = []
        self._waiters: dict[str, simpy.Event] = {}
        self._announced: set[Event] = set()
        self._revision = 0
        if state is not None:
            self._restore(FlywheelState(*state))
        super().__init__(env, float(self._unit["slot_s"][0]))
        warn_once([broken_assumption(spec, self.slot_s, method)])

    @property
    def command_kw(self) -> float:
        """The standing command. It acts from the next boundary, one at `env.now` included."""
        return self._next_command_kw

    @command_kw.setter
    def command_kw(self, value: float) -> None:
        command = self._checked(value)
        if self._catch_up() <= self._slack_s:
            self._command_kw = command
            if self._waiters:
                self._revision += 1
                self._set_alarms()
        self._next_command_kw = command

    @property
    def slot(self) -> simpy.Event:
        """The next boundary after `env.now`."""
        self._catch_up()
        return self._boundary

    @property
    def full(self) -> simpy.Event:
        """The next arrival at full, at its exact instant. A wheel that is full must leave first."""
        return self._waiter("full")

    @property
    def empty(self) -> simpy.Event:
        """The next arrival at empty, at its exact instant. Coasting down is no arrival."""
        return self._waiter("empty")

    @property
    def energy_kwh(self) -> float:
        """The rotor's whole kinetic energy at `env.now`."""
        return float(self._now()[0]["energy_kwh"][0])

    @property
    def soc(self) -> float:
        """The state of charge at `env.now`."""
        return float(soc_at(self._unit, np.array([self.energy_kwh]))[0])

    @property
    def rpm(self) -> float:
        """The speed at `env.now`."""
        return float(rpm_at(self._unit, self.spec.rpm_max, np.array([self.energy_kwh]))[0])

    @property
    def power_kw(self) -> float:
        """The mean power at the grid over the last finished slot."""
        self._catch_up()
        return float(self._unit["power_kw"][0])

    @property
    def events(self) -> list[Event]:
        """Each arrival at full or empty up to `env.now`."""
        latest = self._now()[1]
        return self._events + latest

    @property
    def books(self) -> Books:
        """Energy in and out, and the losses, from this object's creation to `env.now`."""
        return books_of(self._now()[0], self.env.now - self._origin_s)

    def preview_kw(self, command_kw: float) -> float:
        """The mean power that `command_kw` would give in the slot it would act on. Nothing changes."""
        command = self._checked(command_kw)
        mid_slot = self._catch_up() > self._slack_s
        unit = self._unit.copy()
        if mid_slot:
            self._step(unit, self._command_kw)
        self._step(unit, command)
        return float(unit["power_kw"][0])

    def save_state(self) -> FlywheelState:
        """The state at `env.now`, as three plain numbers."""
        unit = self._now()[0][0]
        return FlywheelState(float(unit["energy_kwh"]), float(unit["memory_kw"]), self._next_command_kw)

    def _restore(self, state: FlywheelState) -> None:
        if not (0 <= state.energy_kwh <= self.spec.energy_max_kwh and math.isfinite(state.command_kw)):
            raise InputError(f"{state} does not fit a flywheel of {self.spec.energy_max_kwh:g} kWh in all")
        if not abs(state.memory_kw) <= self.spec.power_kw * (1 + 1e-12):
            raise InputError(f"{state} does not fit a flywheel rated {self.spec.power_kw:g} kW")
        self._unit["energy_kwh"] = self._unit["start_kwh"] = state.energy_kwh
        self._unit["memory_kw"] = state.memory_kw
        self._command_kw = self._next_command_kw = float(state.command_kw)

    def _checked(self, command_kw: float) -> float:
        try:
            if math.isfinite(command_kw):
                return float(command_kw)
        except TypeError:
            pass
        raise InputError(f"command_kw must be a finite number, not {command_kw!r} (at {self.env.now:g} s)")

    def _close_slot(self) -> None:
        if self._step(self._unit, self._command_kw):
            self._events += self._arrivals(self._unit)
        self._command_kw = self._next_command_kw
        self._open_slot(self._slots + 1)
        if self._waiters:
            self._set_alarms()

    def _now(self) -> tuple[Records, list[Event]]:
        """The unit at `env.now`, and its arrivals since the open slot began."""
        elapsed_s = self._catch_up()
        if elapsed_s <= 1e-9 * self._slot_s:
            return self._unit, []
        unit = self._unit.copy()
        # Someone woken by an arrival must find it, although `env.now` may have been rounded down.
        arrived = step_part(unit, self._command_kw, elapsed_s + 1e-12 * self._slot_s + math.ulp(self.env.now))
        return unit, self._arrivals(unit) if arrived else []

    def _arrivals(self, unit: Records) -> list[Event]:
        offsets = sorted((float(unit[f"{kind}_at_s"][0]), kind) for kind in KINDS)
        return [Event(kind, self._start_s + offset) for offset, kind in offsets if offset != NEVER]

    def _waiter(self, kind: str) -> simpy.Event:
        self._catch_up()
        if kind not in self._waiters:
            self._waiters[kind] = self.env.event()
            self._set_alarms()
        return self._waiters[kind]

    def _set_alarms(self) -> None:
        """Look ahead through the open slot, and wake whoever waits for an arrival in it."""
        unit = self._unit.copy()
        if not self._step(unit, self._command_kw):
            return
        for arrival in self._arrivals(unit):
            if arrival.kind in self._waiters and arrival.time_s >= self.env.now - self._slack_s:
                self.env.process(self._alarm(arrival, self._slots, self._revision))

    def _alarm(self, arrival: Event, slot: int, revision: int) -> Generator[simpy.Event, None, None]:
        # Last among the events of its instant: at a boundary, the command may yet change.
        yield _LateTimeout(self.env, max(arrival.time_s - self.env.now, 0.0))
        stands = arrival in self._events[-2:] if slot < self._slots else revision == self._revision
        if stands and arrival not in self._announced and arrival.kind in self._waiters:
            self._announced = {arrival} | {seen for seen in self._announced if seen.kind != arrival.kind}
            self._waiters.pop(arrival.kind).succeed(arrival)


class _LateTimeout(simpy.Event):
    def __init__(self, env: simpy.Environment, delay_s: float) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, _AFTER_OTHERS, delay_s)
