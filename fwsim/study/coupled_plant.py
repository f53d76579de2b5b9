"""A plant inside someone else's co-simulation: MW at the boundary, and an archive of its own."""

import math
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from fwsim.errors import InputError, RunError
from fwsim.files import writable_file
from fwsim.jit import Floats, lean
from fwsim.metrics.figure import Figures
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.loading import load_scenario
from fwsim.planning.notes import notes_on
from fwsim.planning.plan import make_plan
from fwsim.planning.tables import ScenarioSource
from fwsim.plant.port import Port
from fwsim.plant.records import Plants
from fwsim.plant.saved_state import slots_before, take_up
from fwsim.plant.stepper import Stepper
from fwsim.study.recording import Recording
from fwsim.study.runner import check_output, new_writer
from fwsim.study.watch import Watch

INPUTS = {
    "f[Hz]": ("frequency_hz", 1.0),
    "regulation": ("regulation", 1.0),
    "P_load[MW]": ("load_kw", KW_PER_MW),
    "P_set[MW]": ("schedule_kw", KW_PER_MW),
    "Q_set[MVar]": ("reactive_kvar", KW_PER_MW),
    "Vm[pu]": ("voltage_pu", 1.0),
    "P_lower[MW]": ("lower_kw", KW_PER_MW),
    "P_upper[MW]": ("upper_kw", KW_PER_MW),
}
"""What a world may give: the plant's name for each, and the factor to its unit."""
OUTPUTS = ("P[MW]", "P_gen[MW]", "Q[MVar]", "P_min[MW]", "P_max[MW]", "SoC", "E[MWh]")


@lean
def _summed_up(values: Floats, total: float, lowest: float, highest: float) -> tuple[float, float, float]:
    """One call, where NumPy's three would take as long as a quarter hour of slots."""
    for value in values:
        total, lowest, highest = total + value, min(lowest, value), max(highest, value)
    return total, lowest, highest


class CoupledPlant:
    """Call `begin` once the run's length is known, then `step`, and in any case `close`.

    Attributes:
        useless: The `INPUTS` that the scenario has no use for, each with the reason.
        figures: The key figures, once the last slot is done.
    """

    def __init__(
        self,
        scenario: ScenarioSource,
        overrides: Mapping[str, Any] | None = None,
        archive: str | os.PathLike[str] | None = None,
        force: bool = False,
        *,
        controller: Any = None,
        state: Mapping[str, Any] | None = None,
        from_connection: bool = False,
    ) -> None:
        loaded = load_scenario(scenario, overrides, controller=controller, from_connection=from_connection)
        self.plan = make_plan(loaded, controller, coupled=True)
        self.notes, self._plants = notes_on(self.plan), Plants(self.plan)
        if state is not None:
            self.plan = replace(self.plan, first_slot=slots_before(state, self.plan))
            take_up(state, self.plan, self._plants)
            if self.plan.grid and self.plan.grid.profiles and self.plan.first_slot:
                raise InputError(
                    "a network's profiles cannot go on from a saved state; leave out the [network]"
                )
        if archive is not None:
            check_output(self.plan, archive)
            archive = writable_file(archive, force).absolute()
        self._archive, self._force = archive, force
        self._port = Port(self.plan, {name: attr for attr, (name, _) in INPUTS.items()}, may_replace=False)
        self.useless = {
            attr: self._port.useless[n] for attr, (n, _) in INPUTS.items() if n in self._port.useless
        }
        self.figures: Figures | None = None
        self._recording: Recording | None = None
        self._open = ExitStack()

    @property
    def slots(self) -> int:
        """How many are done."""
        return self._stepper.slots - self.plan.first_slot if hasattr(self, "_stepper") else 0

    def begin(self, slots: int, watch: Watch | None = None) -> None:
        """The run lasts `slots`. Key figures are kept if there is an archive or a `watch`."""
        self.plan = self.plan.lasting(slots * self.plan.slot_s)
        if self._archive is not None or watch is not None:
            self._recording = Recording(self.plan, watch or Watch(), plants=self._plants)
            self.notes += self._recording.notes
            if self._archive is not None:
                writer = new_writer(self._recording, self._archive, self.notes, force=self._force)
                self._recording.write_to(self._open.enter_context(writer))
        self._stepper = Stepper(self.plan, self._plants, self.plan.first_slot, self._recording)
        if self.plan.scenario.realtime:  # Compile now what a step needs, before the clock runs.
            _summed_up(np.zeros(0), 0.0, 0.0, 0.0)
            self._stepper.stored()

    def at_rest(self) -> dict[str, float]:
        """The `OUTPUTS` before the first step."""
        soc, energy_kwh = self._stepper.stored()
        return dict.fromkeys(OUTPUTS, 0.0) | {"SoC": soc, "E[MWh]": energy_kwh / KW_PER_MW}

    def wait(self) -> None:
        """In real time, until the next step is due. `step` waits too, but has its inputs by then."""
        self._stepper.wait()

    def step(self, slots: int, given: Mapping[str, Any]) -> dict[str, float]:
        """Run `slots`, or the fewer that are left, under the `INPUTS` given. Returns the `OUTPUTS`."""
        stepper, recording = self._stepper, self._recording
        if recording and not self.slots:  # Waiting for the world to start makes no slot late.
            recording.begin()
        values = {INPUTS[attr][0]: value * INPUTS[attr][1] for attr, value in given.items()}
        if stepper.slots_left < slots:  # A sequence may be for the whole step, or for what is left of it.
            cut = [name for name, value in values.items() if np.shape(value) == (slots,)]
            slots = stepper.slots_left
            values |= {name: values[name][:slots] for name in cut}
        inputs = self._port.inputs(values, stepper.slots * stepper.slot_s, slots)
        power_kw, reactive_kvar, lowest_kw, highest_kw = 0.0, 0.0, math.inf, -math.inf
        for block in stepper.blocks(slots, inputs):
            power_kw, lowest_kw, highest_kw = _summed_up(
                block.meter_kw.ravel(), power_kw, lowest_kw, highest_kw
            )
            if values.keys() & {"reactive_kvar", "voltage_pu"}:
                reactive_kvar += float(self._port.reactive_kvar(block).sum())
        stepper.take_events()
        if recording and not stepper.slots_left:
            self._finish(recording)
        soc, energy_kwh = stepper.stored()
        power_mw = power_kw / slots / KW_PER_MW
        outputs = (
            power_mw,
            -power_mw,
            reactive_kvar / slots / KW_PER_MW,
            lowest_kw / KW_PER_MW,
            highest_kw / KW_PER_MW,
        )
        return dict(zip(OUTPUTS, (*outputs, soc, energy_kwh / KW_PER_MW), strict=True))

    def close(self) -> None:
        """A run that stopped early stays an interrupted archive, with every slot so far and its figures."""
        recording, self._recording = self._recording, None
        with self._open, suppress(RunError, InputError):  # The first failure has been told.
            if recording and recording.writer and recording.slots and not recording.writer.finished:
                recording.salvage(up_to_date=True)

    def _finish(self, recording: Recording) -> None:
        """At the last step, because a remote process may be killed before it is told to close."""
        self.figures = recording.figures()
        if recording.writer:
            recording.writer.publish(self.figures)
        self._open.close()
