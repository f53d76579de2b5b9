"""The plant simulator: it meets the world once a step, and runs the slots in between on its own."""

import math
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from mosaik_api_v3.types import InputData, Meta
from pydantic import StrictBool

from fwsim.errors import InputError
from fwsim.jit import Floats
from fwsim.schema import Schema, whole_slots
from fwsim.study import coupled_plant
from mosaik_adapter.base import SlotSim


class _Params(Schema):
    scenario: str | os.PathLike[str] | dict[str, Any] | None = None
    overrides: dict[str, Any] | None = None
    archive: str | os.PathLike[str] | None = None
    force: StrictBool = False
    controller: Any = None
    state: dict[str, Any] | None = None


class PlantSim(SlotSim):
    """Each `Plant` entity is the whole plant of one scenario."""

    MODEL = "Plant"
    PARAMS = tuple(_Params.model_fields)
    INPUTS = dict.fromkeys(coupled_plant.INPUTS, math.nan)
    OUTPUTS = coupled_plant.OUTPUTS
    TAKES_SEQUENCES = True

    def __init__(self) -> None:
        super().__init__()
        self._plants: list[tuple[coupled_plant.CoupledPlant, int]] = []  # each with its slots in a step
        self._open = ExitStack()

    def init(self, sid: str, time_resolution: float = 1.0, step_size: int = 1) -> Meta:  # type: ignore[override]
        return super().init(sid, time_resolution, step_size)

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        self._steps_left = (max_advance - time) / self.step_size
        return super().step(time, inputs, max_advance)

    def finalize(self) -> None:
        self._open.close()

    def _add(self, num: int, params: dict[str, Any]) -> None:
        given = _Params.parse(params, self.sid)
        if num > 1 and given.archive is not None:
            raise InputError(f"{self.sid}: {num} plants cannot share one archive; create them one by one")
        for _ in range(num):
            with self._naming(len(self._plants)):
                plant = coupled_plant.CoupledPlant(
                    given.scenario,
                    given.overrides,
                    given.archive,
                    given.force,
                    controller=given.controller,
                    state=given.state,
                    from_connection=self.from_connection,
                )
                self._plants.append((plant, whole_slots(self.slot_s, plant.plan.slot_s, "its step")))
            self._open.callback(plant.close)

    def _start(self, restored: str | None) -> None:
        """The world's end may cut the last step short, but not a slot."""
        for k, (plant, slots) in enumerate(self._plants):
            with self._naming(k):
                plant.begin(math.ceil(self._steps_left * slots * (1 - 1e-14)))

    def _solve(self, slot: int, again: bool) -> None:
        self._outputs = {attr: [] for attr in self.OUTPUTS}
        for k, (plant, slots) in enumerate(self._plants):
            given = {
                attr: totals[k]
                for attr, totals in self._inputs.totals.items()
                if totals[k] is not self.INPUTS[attr]
            }
            with self._naming(k):
                for attr, value in plant.step(slots, given).items():
                    self._outputs[attr].append(value)

    def _output(self, attr: str) -> Floats:
        raise self._not_an_output(attr)

    @contextmanager
    def _naming(self, k: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise type(error)(f"{self.sid}.{self.MODEL}-{k}: {error}") from None
