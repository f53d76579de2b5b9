"""What all the simulators share: the clock, standing inputs, outputs on demand, and saved state."""

import base64
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, TypeAlias

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from fwsim.errors import InputError, unknown
from fwsim.jit import Floats, Records

KW_PER_MW = 1000.0

# One input of one entity: its values by source, the list of all entities' totals, and its place in that.
_Port: TypeAlias = tuple[dict[str, float], list[float], int]


def slot_length_s(sid: str, time_resolution: float, step_size: int) -> float:
    if isinstance(step_size, bool) or not isinstance(step_size, int | np.integer) or step_size < 1:
        raise InputError(f"{sid}: step_size must be a whole number of ticks from 1 up, not {step_size!r}")
    if not 0 < time_resolution < math.inf:
        raise InputError(f"time_resolution must be a positive number of seconds, not {time_resolution!r}")
    return int(step_size) * float(time_resolution)


def packed(records: Records) -> str:
    """Records as text that JSON carries bit for bit."""
    return base64.b64encode(records.tobytes()).decode()


def unpacked(text: str, dtype: np.dtype[Any]) -> Records:
    return np.frombuffer(bytearray(base64.b64decode(text)), dtype)


class SlotSim(mosaik_api_v3.Simulator, ABC):
    """A time-based simulator of one model, whose entities all step in one call."""

    MODEL: ClassVar[str]
    PARAMS: ClassVar[Sequence[str]]
    OUTPUTS: ClassVar[Sequence[str]]
    INPUTS: ClassVar[dict[str, float]] = {}
    """Each input, and its value until a source gives one."""
    EXTRA_METHODS: ClassVar[Sequence[str]] = ()

    def __init__(self) -> None:
        model = {"public": True, "params": list(self.PARAMS), "attrs": [*self.INPUTS, *self.OUTPUTS]}
        super().__init__({"models": {self.MODEL: model}, "extra_methods": ["_restore", *self.EXTRA_METHODS]})
        self.first_slot = 0
        self._index: dict[str, int] = {}
        self._totals: dict[str, list[float]] = {attr: [] for attr in self.INPUTS}
        self._ports: dict[str, dict[str, _Port]] = {attr: {} for attr in self.INPUTS}
        self._outputs: dict[str, list[float]] = {}
        self._restored: str | None = None
        self._slot = -1

    def init(  # type: ignore[override]
        self, sid: str, time_resolution: float = 1.0, step_size: int = 1, iterate: bool = False
    ) -> Meta:
        """`iterate` lets inputs trigger a step again at the same time, as a weak loop needs."""
        self.slot_s = slot_length_s(sid, time_resolution, step_size)
        self.sid, self.step_size = sid, int(step_size)
        if iterate:
            self.meta["type"] = "hybrid"
            self.meta["models"][self.MODEL]["trigger"] = list(self.INPUTS)
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        if model != self.MODEL:
            raise unknown("model", model, [self.MODEL])
        if self._slot >= 0:
            raise InputError(f"{self.sid}: create all entities before the first step")
        self._add(num, params)
        eids = [f"{model}-{len(self._index) + k}" for k in range(num)]
        for eid in eids:
            self._index[eid] = len(self._index)
            for attr, default in self.INPUTS.items():
                self._totals[attr].append(default)
                self._ports[attr][eid] = ({}, self._totals[attr], self._index[eid])
        return [{"eid": eid, "type": model} for eid in eids]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        slot, ticks_in = divmod(int(time), self.step_size)
        self._take(inputs, time)
        # An input that triggers a step between two boundaries only stands ready for the next.
        if self._index and not ticks_in:
            if self._slot < 0:
                self._start(self._restored)
            elif not 0 <= slot - self._slot <= 1:
                raise InputError(
                    f"{self.sid} cannot step at time {time} after time {self._slot * self.step_size}; "
                    f"its steps follow one another, {self.step_size} apart"
                )
            self._outputs = {}
            self._solve(slot, slot == self._slot)
            self._slot = slot
        return (slot + 1) * self.step_size

    def get_data(self, outputs: OutputRequest) -> OutputData:
        known, index, data = self._outputs, self._index, {}
        if self._slot < 0 and outputs:
            raise InputError(
                f"{self.sid} has no outputs before its first step, "
                f"which must be at a multiple of its step_size ({self.step_size})"
            )
        for eid, attrs in outputs.items():
            k, values = index[eid], {}
            for attr in attrs:
                try:
                    values[attr] = known[attr][k]
                except KeyError:
                    known[attr] = self._output(attr).tolist()
                    values[attr] = known[attr][k]
            data[eid] = values
        return data

    def _restore(self, first_slot: int, records: str | None) -> None:
        """Take up a resumed run: mosaik's time 0 is then `first_slot`."""
        self.first_slot, self._restored = first_slot, records

    def _input(self, attr: str) -> Floats:
        """Each entity's sum over its sources."""
        return np.array(self._totals[attr])

    def _take(self, inputs: InputData, time: int) -> None:
        """Each source's last value stands until it gives another. The loop is tuned for large fleets."""
        ports = self._ports
        for eid, attrs in inputs.items():
            for attr in attrs:
                try:
                    standing, totals, k = ports[attr][eid]
                except KeyError:
                    raise unknown(f"input of {self.sid}.{eid}:", attr, ports) from None
                for source, value in attrs[attr].items():
                    # A float is finite if it cancels itself, which is quicker to see than to ask.
                    if type(value) is not float or value - value:
                        if value is None:
                            continue
                        value = self._number(value, f"{self.sid}.{eid}: {attr} from {source}", time)
                    standing[source] = totals[k] = value
                if len(standing) > 1:
                    totals[k] = self._combined(eid, attr, standing)

    def _combined(self, eid: str, attr: str, standing: dict[str, float]) -> float:
        """What an input comes to that has several sources."""
        return math.fsum(standing.values())

    def _number(self, value: Any, what: str, time: int) -> float:
        if isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool):
            if math.isfinite(value):
                return float(value)
            value = "NaN" if math.isnan(value) else "infinite"
        else:
            value = repr(value)
        time_s = (self.first_slot + time / self.step_size) * self.slot_s
        raise InputError(f"{what} is {value} at time {time} ({time_s:.10g} s); it must be a finite number")

    def _not_an_output(self, attr: str) -> InputError:
        return InputError(f"{self.sid}: {attr} is no output; choose from {', '.join(self.OUTPUTS)}")

    @abstractmethod
    def _add(self, num: int, params: dict[str, Any]) -> None:
        """Check `params`, and add `num` entities."""

    @abstractmethod
    def _start(self, restored: str | None) -> None:
        """Get ready for the first slot, now that all entities are known."""

    @abstractmethod
    def _solve(self, slot: int, again: bool) -> None:
        """Solve a slot. `again` means from its start once more, with the inputs as they now stand."""

    @abstractmethod
    def _output(self, attr: str) -> Floats:
        """One value for each entity, of an output that `_solve` has not put into `_outputs`."""


class RecordSim(SlotSim):
    """A simulator whose whole state is one record an entity."""

    EXTRA_METHODS = ("_state",)

    def __init__(self) -> None:
        super().__init__()
        self._created: list[Records] = []

    def _start(self, restored: str | None) -> None:
        dtype = self._created[0].dtype
        self._records = unpacked(restored, dtype) if restored else np.concatenate(self._created, dtype=dtype)
        self._bytes = self._records.view(np.uint8)
        self._bytes_before = self._bytes.copy()

    def _rewind_if(self, again: bool) -> None:
        if again:
            self._bytes[:] = self._bytes_before
        else:
            self._bytes_before[:] = self._bytes

    def _state(self) -> str:
        return packed(self._records)
