"""The area simulator: the frequency that follows from loads and generation."""

from typing import Any

from fwsim.grid.area import AREA, AreaSettings, new_area, step_areas
from fwsim.jit import Floats, Records, joined
from fwsim.model.spec import KW_PER_MW
from mosaik_adapter.base import RecordSim


class AreaSim(RecordSim):
    MODEL = "Area"
    PARAMS = tuple(AreaSettings.model_fields)
    INPUTS = {"P_load[MW]": 0.0, "P_gen[MW]": 0.0}  # noqa: RUF012
    OUTPUTS = ("f[Hz]", "RoCoF[Hz/s]")

    def __init__(self) -> None:
        super().__init__()
        self._created: list[Records] = []

    def _build(self) -> list[Records]:
        self._records = joined(self._created, AREA)
        return [self._records]

    def _add(self, num: int, params: dict[str, Any]) -> None:
        self._created += [new_area(AreaSettings.parse(params, self.sid), self.slot_s)] * num

    def _solve(self, slot: int, again: bool) -> None:
        self._rewind_if(again)
        step_areas(self._records, (self._input("P_load[MW]") - self._input("P_gen[MW]")) * KW_PER_MW)

    def _output(self, attr: str) -> Floats:
        if attr not in self.OUTPUTS:
            raise self._not_an_output(attr)
        return self._records["frequency_hz" if attr == "f[Hz]" else "rocof_hz_per_s"]
