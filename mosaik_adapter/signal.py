"""The signal simulator: a file, an array or a synthetic shape, as means over its steps."""

from typing import Any

import numpy as np
from mosaik_api_v3.types import OutputData, OutputRequest

from fwsim.errors import InputError
from fwsim.jit import Floats
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.feeds import Feed, Playback, Profile, ReadAhead, open_feed, read
from fwsim.signals.kinds import SIGNAL_KINDS
from mosaik_adapter.base import SlotSim

ATTR_OF = {kind: one.attr for kind, one in SIGNAL_KINDS.items()}
_SLOTS_AHEAD = 1024


class SignalSim(SlotSim):
    MODEL = "Signal"
    PARAMS = ("source", *Profile.model_fields)
    OUTPUTS = (*ATTR_OF.values(), "coverage")

    def __init__(self) -> None:
        super().__init__()
        self._feeds: list[Feed] = []

    def _add(self, num: int, params: dict[str, Any]) -> None:
        source = params.pop("source", None)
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

    def _start(self, restored: str | None) -> None:
        self._readers = [ReadAhead(feed, self.slot_s, _SLOTS_AHEAD) for feed in self._feeds]

    def _solve(self, slot: int, again: bool) -> None:
        slots = [reader.slots(self.first_slot + slot, 1) for reader in self._readers]
        self._values, self._coverage = np.array(slots)[:, :, 0].T

    def get_data(self, outputs: OutputRequest) -> OutputData:
        for eid, attrs in outputs.items():
            kind = self._feeds[self._index[eid]].source.kind
            if wrong := set(attrs) - {ATTR_OF[kind], "coverage"}:
                raise InputError(
                    f"{self.sid}.{eid} is a {kind} signal: it gives {ATTR_OF[kind]}, not {min(wrong)}"
                )
        return super().get_data(outputs)

    def _output(self, attr: str) -> Floats:
        values: Floats = self._coverage if attr == "coverage" else self._values
        return values / KW_PER_MW if attr == "P[MW]" else values
