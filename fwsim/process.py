"""The SimPy component: a flywheel as a process that steps slot by slot.

A slot is solved when it ends, or earlier on a copy if someone asks. So a command set at a boundary acts on
the slot that starts there, whichever process runs first, and looking ahead never changes the state.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator

import numpy as np
import simpy
from simpy.events import EventPriority

from fwsim.errors import InputError
from fwsim.jit import Records, entry_point
from fwsim.model.limits import NEVER
from fwsim.model.records import (
    Books,
    Event,
    books_of,
    broken_assumption,
    new_unit,
    rpm_at,
    soc_at,
    take_state,
    warn_once,
)
from fwsim.model.records import FlywheelState as FlywheelState
from fwsim.model.slot import KINDS, step_one, step_part
from fwsim.model.spec import FlywheelSpec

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
        self._announced: dict[str, Event] = {}
        self._begun = -1  # The last slot in which a waiter was woken: too late to change its command.
        # Copying as bytes is many times faster than NumPy's field-by-field copy.
        self._spare = self._unit.copy()
        self._bytes, self._spare_bytes = self._unit.view(np.uint8), self._spare.view(np.uint8)
        self.env, slot_s = env, float(self._unit["slot_s"][0])
        if state is not None:
            self._command_kw = self._next_command_kw = self._checked(take_state(self._unit, state))
        warn_once([broken_assumption(spec, slot_s, method)])
        super().__init__(env, slot_s)  # Last, so that a refused wheel leaves no process behind.

    @property
    def command_kw(self) -> float:
        """The standing command. It acts from the next boundary, one at `env.now` included."""
        return self._next_command_kw

    @command_kw.setter
    def command_kw(self, value: float) -> None:
        command = self._checked(value)
        if self._on_boundary():
            self._command_kw = command
            if self._waiters:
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
        return float(self._now()["energy_kwh"][0])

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
        self._catch_up()
        return self._events + [arrival for arrival in self._coming() if arrival.time_s <= self._latest_s()]

    @property
    def books(self) -> Books:
        """Energy in and out, and the losses, from this object's creation to `env.now`."""
        return books_of(self._now(), self.env.now - self._origin_s)

    def preview_kw(self, command_kw: float) -> float:
        """The mean power that `command_kw` would give in the slot it would act on. Nothing changes."""
        command = self._checked(command_kw)
        mid_slot = not self._on_boundary()
        unit = self._copy()
        if mid_slot:
            self._step(unit, self._command_kw)
        self._step(unit, command)
        return float(unit["power_kw"][0])

    def save_state(self) -> FlywheelState:
        """The state at `env.now`, as three plain numbers."""
        unit = self._now()[0]
        return FlywheelState(float(unit["energy_kwh"]), float(unit["memory_kw"]), self._next_command_kw)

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

    def _on_boundary(self) -> bool:
        return self._catch_up() <= self._slack_s and self._slots != self._begun

    def _latest_s(self) -> float:
        """`env.now`, rounded up: someone woken by an arrival must find that it has happened."""
        return self.env.now + 2 * math.ulp(self.env.now)

    def _copy(self) -> Records:
        """A copy of the unit to look ahead with, good until the next call."""
        self._spare_bytes[:] = self._bytes
        return self._spare

    def _now(self) -> Records:
        """The unit at `env.now`."""
        if self._catch_up() <= 1e-9 * self._slot_s and self._slots != self._begun:
            return self._unit
        unit = self._copy()
        step_part(unit, self._command_kw, self._latest_s() - self._start_s)
        return unit

    def _coming(self) -> list[Event]:
        """The open slot's arrivals under its present command."""
        unit = self._copy()
        return self._arrivals(unit) if self._step(unit, self._command_kw) else []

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
        for arrival in self._coming():
            if arrival.kind in self._waiters and (arrival.time_s >= self.env.now or self._on_boundary()):
                self.env.process(self._alarm(arrival))

    def _alarm(self, arrival: Event) -> Generator[simpy.Event, None, None]:
        # Last among the events of its instant: at a boundary, the command may yet change.
        yield _LateTimeout(self.env, max(arrival.time_s - self.env.now, 0.0))
        if arrival.kind not in self._waiters or self._announced.get(arrival.kind) == arrival:
            return
        if arrival in self._coming():
            self._begun = self._slots
        elif arrival not in self._events[-2:]:
            return  # A later command has called it off.
        self._announced[arrival.kind] = arrival
        self._waiters.pop(arrival.kind).succeed(arrival)


class _LateTimeout(simpy.Event):
    def __init__(self, env: simpy.Environment, delay_s: float) -> None:
        super().__init__(env)
        self._ok, self._value = True, None
        env.schedule(self, _AFTER_OTHERS, delay_s)
