"""What all the simulators share: the clock, standing inputs, outputs on demand, and saved state."""

import base64
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, Meta, OutputData, OutputRequest

from fwsim.errors import InputError, unknown
from fwsim.jit import Floats, Records
from mosaik_adapter.held_inputs import HeldInputs


def slot_length_s(sid: str, time_resolution: float, step_size: int) -> float:
    if isinstance(step_size, bool) or not isinstance(step_size, int | np.integer) or step_size < 1:
        raise InputError(f"{sid}: step_size must be a whole number of ticks from 1 up, not {step_size!r}")
    if not 0 < time_resolution < math.inf:
        raise InputError(f"time_resolution must be a positive number of seconds, not {time_resolution!r}")
    return int(step_size) * float(time_resolution)


def packed(*arrays: Records) -> str:
    """Arrays as text that JSON carries bit for bit."""
    return ",".join(base64.b64encode(array.tobytes()).decode() for array in arrays)


def unpack_into(arrays: Sequence[Records], text: str) -> None:
    for array, part in zip(arrays, text.split(","), strict=True):
        array[...] = unpacked(part, array.dtype).reshape(array.shape)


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
    TAKES_SEQUENCES: ClassVar[bool] = False
    """Whether an input may have a value for each slot of a step."""
    from_connection = False
    """Whether it serves a world in another process."""

    def __init__(self) -> None:
        model = {"public": True, "params": list(self.PARAMS), "attrs": [*self.INPUTS, *self.OUTPUTS]}
        super().__init__({"models": {self.MODEL: model}, "extra_methods": ["_restore", *self.EXTRA_METHODS]})
        self.first_slot = 0
        self._index: dict[str, int] = {}
        self._outputs: dict[str, list[float]] = {}
        self._request: OutputRequest = {}
        self._columns = self._by_attribute({})
        self._restored: str | None = None
        self._slot = -1

    def init(  # type: ignore[override]
        self, sid: str, time_resolution: float = 1.0, step_size: int = 1, iterate: bool = False
    ) -> Meta:
        """`iterate` lets inputs trigger a step again at the same time, as a weak loop needs."""
        self.slot_s = slot_length_s(sid, time_resolution, step_size)
        self.sid, self.step_size = sid, int(step_size)
        self._inputs = HeldInputs(sid, self.INPUTS, self.TAKES_SEQUENCES)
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
            self._inputs.add_entity(eid)
        return [{"eid": eid, "type": model} for eid in eids]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        slot, ticks_in = divmod(int(time), self.step_size)
        self._inputs.take(inputs, time, (self.first_slot + time / self.step_size) * self.slot_s)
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
        if self._slot < 0 and outputs:
            raise InputError(
                f"{self.sid} has no outputs before its first step, "
                f"which must be at a multiple of its step_size ({self.step_size})"
            )
        # mosaik asks for the same in every step, so the request is sorted by attribute only once.
        if outputs is not self._request and outputs != self._request:
            self._request, self._columns = outputs, self._by_attribute(outputs)
        data: OutputData = {eid: {} for eid in outputs}
        entries = list(data.values())
        for attr, (places, indices) in self._columns.items():
            if attr not in self._outputs:
                self._outputs[attr] = self._output(attr).tolist()
            values = self._outputs[attr]
            if places is None:
                for entry, value in zip(entries, values, strict=True):
                    entry[attr] = value
            else:
                for place, k in zip(places, indices, strict=True):
                    entries[place][attr] = values[k]
        return data

    def _by_attribute(self, outputs: OutputRequest) -> dict[str, tuple[list[int] | None, list[int]]]:
        """Who asks for each attribute: their places in the request (None for all in order), and indices."""
        asked: dict[str, tuple[list[int], list[int]]] = {}
        for place, (eid, attrs) in enumerate(outputs.items()):
            for attr in dict.fromkeys(attrs):
                places, indices = asked.setdefault(attr, ([], []))
                places.append(place)
                indices.append(self._index[eid])
        everyone = list(range(len(self._index)))
        return {attr: (None if ks == everyone else places, ks) for attr, (places, ks) in asked.items()}

    def _restore(self, first_slot: int, records: str | None) -> None:
        """Take up a resumed run: mosaik's time 0 is then `first_slot`."""
        self.first_slot, self._restored = first_slot, records

    def _input(self, attr: str) -> Floats:
        """Each entity's sum over its sources."""
        return np.array(self._inputs.totals[attr])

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
    """A simulator whose state is a few arrays."""

    EXTRA_METHODS = ("_state",)

    def _start(self, restored: str | None) -> None:
        self._arrays = self._build()
        if restored:
            unpack_into(self._arrays, restored)
        self._bytes = [array.reshape(-1).view(np.uint8) for array in self._arrays if array.size]
        self._bytes_before = [array.copy() for array in self._bytes]

    @abstractmethod
    def _build(self) -> Sequence[Records]:
        """The arrays that it steps."""

    def _rewind_if(self, again: bool) -> None:
        for now, before in zip(self._bytes, self._bytes_before, strict=True):
            if again:
                now[:] = before
            else:
                before[:] = now

    def _state(self) -> str:
        return packed(*self._arrays)
