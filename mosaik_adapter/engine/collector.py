"""The simulator at the end of a scenario's world, which hands each step to the run's recording."""

import warnings
from collections.abc import Awaitable, Generator
from typing import Any

import mosaik_api_v3
from mosaik_api_v3.types import CreateResult, InputData

from fwsim.errors import RunError
from fwsim.jit import Records
from fwsim.study.recording import Recording
from fwsim.study.watch import Interrupted
from mosaik_adapter.engine.wiring import Wiring, coupling_slots
from mosaik_adapter.recorder import ForeignSeries

RESULTS, FOREIGN, FEEDS = "results", "foreign", "feeds"
_ON_BOUNDARY = 1e-3  # of a slot, and more than the rounding of any event's time


class Stopped(Exception):
    """Carries an interrupt out of the world. mosaik and asyncio would each swallow or mangle it."""

    def __init__(self, interrupt: Interrupted) -> None:
        self.interrupt = interrupt


class Collector(mosaik_api_v3.Simulator):
    """Its entities take the plant's results, the foreign series to record, and whatever feeds the plant.

    Attributes:
        unheard: The inputs of `FEEDS` that have had no value yet: whether the run needs each, by its name.
    """

    def __init__(self, recording: Recording, wiring: Wiring) -> None:
        super().__init__(
            {"models": {"Collector": {"public": True, "params": [], "attrs": [], "any_inputs": True}}}
        )
        self.unheard: dict[str, bool] = {}
        self._plan, self._recording, self._wiring = recording.plan, recording, wiring
        self._step = coupling_slots(self._plan)
        step_s = self._plan.scenario.coupling_step_s or self._plan.slot_s
        self._foreign = ForeignSeries(recording.writer, step_s) if recording.writer else None

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        return [{"eid": eid, "type": model} for eid in (RESULTS, FOREIGN, FEEDS)]

    def setup_done(self) -> None:
        self._recording.begin()

    def step(self, time: int, inputs: InputData, max_advance: int) -> Generator[Awaitable[Any], Any, int]:  # type: ignore[override]
        """A generator, so that it can ask the others for their state while they wait for this step."""
        recording = self._recording
        if self._foreign:
            self._foreign.add(inputs.get(FOREIGN, {}), recording.slots * self._plan.slot_s)
        recording.add(*self._wiring.solved({RESULTS: inputs[RESULTS]}, time))
        if self.unheard:
            self._listen(inputs.get(FEEDS, {}))
        if recording.due:
            yield self._wiring.fetch_state()
            self.flush((yield self._wiring.events()))
            try:
                recording.checkpoint()
            except Interrupted as interrupt:
                raise Stopped(interrupt) from None
        return time + self._step

    def flush(self, events: Records | None) -> None:
        """After a failure the flywheels may be a slot ahead, and that slot is not kept."""
        if events is not None:
            end_s = (self._recording.slots + _ON_BOUNDARY) * self._plan.slot_s
            self._recording.add_events(events[events["time_s"] <= end_s])
        if self._foreign:
            self._foreign.flush()

    def _listen(self, feeds: dict[str, dict[str, Any]]) -> None:
        for name, sources in feeds.items():
            if any(value is not None for value in sources.values()):
                self.unheard.pop(name, None)
        if self._recording.slots == self._plan.slots:
            for name, needed in self.unheard.items():
                if needed:
                    raise RunError(f"{name} never gave a value, so the service had no signal")
                warnings.warn(f"{name} never gave a value, and was taken as 0", stacklevel=1)
