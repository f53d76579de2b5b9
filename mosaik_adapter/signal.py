"""The signal simulator: a file, an array or a synthetic shape, as means over steps or slots."""

import math
from typing import Any

import numpy as np
from mosaik_api_v3.types import InputData, OutputData, OutputRequest

from fwsim.errors import InputError
from fwsim.jit import Floats
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.feeds import Feed, Playback, Profile, ReadAhead, open_feed, read
from fwsim.schema import duration_s, whole_slots
from fwsim.signals.kinds import SIGNAL_KINDS
from mosaik_adapter.base import SlotSim

ATTR_OF = {kind: one.attr for kind, one in SIGNAL_KINDS.items()}
_STEPS_AHEAD = 1024


class SignalSim(SlotSim):
    MODEL = "Signal"
    PARAMS = ("slot_s", *Profile.model_fields)
    OUTPUTS = (*ATTR_OF.values(), "coverage")

    def __init__(self) -> None:
        super().__init__()
        self._feeds: list[Feed] = []
        self._slots_s: list[float | None] = []  # of each entity that sends sequences

    def _add(self, num: int, params: dict[str, Any]) -> None:
        source, slot_s = params.pop("source", None), params.pop("slot_s", None)
        if slot_s is not None:
            slot_s = duration_s(slot_s, f"{self.sid}: slot_s")
            whole_slots(self.slot_s, slot_s, f"{self.sid}: its step")
        if source is None:
            feed = open_feed(Profile.parse(params, self.sid))
        elif hasattr(source, "slots"):
            feed = Feed(source, Playback.parse(params, self.sid))
        else:
            playback = Playback.parse(params, self.sid)
            feed = read(source, playback, playback.kind or "frequency")
        if feed.source.kind not in ATTR_OF:
            raise InputError(f"{self.sid}: a {feed.source.kind} signal has no mosaik attribute")
        self._feeds += [feed] * num
        self._slots_s += [slot_s] * num

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        self._steps_left = (max_advance - time) / self.step_size
        return super().step(time, inputs, max_advance)

    def _start(self, restored: str | None) -> None:
        self._readers = [
            ReadAhead(feed, slot_s) if slot_s else ReadAhead(feed, self.slot_s, _STEPS_AHEAD)
            for feed, slot_s in zip(self._feeds, self._slots_s, strict=True)
        ]

    def _solve(self, slot: int, again: bool) -> None:
        """The world's end may cut the last sequence short."""
        self._read = []
        for reader, slot_s in zip(self._readers, self._slots_s, strict=True):
            slots = round(self.slot_s / slot_s) if slot_s else 1
            count = min(slots, max(math.ceil(self._steps_left * slots * (1 - 1e-14)), 1))
            self._read.append(reader.slots((self.first_slot + slot) * slots, count))

    def get_data(self, outputs: OutputRequest) -> OutputData:
        for eid, attrs in outputs.items():
            kind = self._feeds[self._index[eid]].source.kind
            if wrong := set(attrs) - {ATTR_OF[kind], "coverage"}:
                raise InputError(
                    f"{self.sid}.{eid} is a {kind} signal: it gives {ATTR_OF[kind]}, not {min(wrong)}"
                )
        return super().get_data(outputs)

    def _output(self, attr: str) -> Floats:
        outputs = np.empty(len(self._read), object)
        for k, ((values, coverage), slot_s) in enumerate(zip(self._read, self._slots_s, strict=True)):
            sent = coverage if attr == "coverage" else values / KW_PER_MW if attr == "P[MW]" else values
            outputs[k] = sent.tolist() if slot_s else sent.item()
        return outputs
