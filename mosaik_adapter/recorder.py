"""The recorder: any simulator's numbers, into an archive that survives a kill."""

import math
import re
from collections.abc import Mapping
from contextlib import ExitStack
from datetime import datetime
from numbers import Real
from typing import Any

import mosaik_api_v3
import numpy as np
from mosaik_api_v3.types import CreateResult, InputData, Meta

from fwsim.archive.contents import Header, Series, escape
from fwsim.archive.writing.writer import Writer
from fwsim.errors import InputError
from mosaik_adapter.base import slot_length_s

_PLAIN_NUMBERS = ("SoC", "coverage", "signal_coverage", "regulation")
_END_STATES = ("SoC", "E[MWh]", "speed[rpm]")
_AREA_FREQUENCY = re.compile(r".*\.Area-\d+ f\[Hz\]")  # A signal's is a mean.


class ForeignSeries:
    """One series for each source and attribute. A step with no value, or with None, is NaN."""

    def __init__(self, writer: Writer, step_s: float) -> None:
        self._writer, self._step_s = writer, step_s
        self._columns: dict[tuple[str, str], list[float]] = {}
        self._rows = 0

    def add(self, attrs: Mapping[str, Mapping[str, Any]], time_s: float) -> None:
        """One step's inputs to one entity."""
        for attr, sources in attrs.items():
            for source, value in sources.items():
                if not (type(value) is float or value is None or isinstance(value, Real | np.bool_)):
                    raise InputError(
                        f"cannot record {attr} from {source} at {time_s:g} s: {value!r} is no number"
                    )
                if (column := self._columns.get((source, attr))) is None:
                    column = self._declare(source, attr)
                if len(column) < self._rows:
                    column += [math.nan] * (self._rows - len(column))
                column.append(math.nan if value is None else float(value))
        self._rows += 1

    def skip(self, rows: int) -> None:
        self._rows += rows

    def flush(self) -> None:
        if not self._columns:  # Steps before the first value must still take up their rows.
            return
        # A step that was refused halfway has left some columns a value too long.
        arrays = {
            _link(source, attr): np.array(column[: self._rows] + [math.nan] * (self._rows - len(column)))
            for (source, attr), column in self._columns.items()
        }
        self._writer.append("foreign", arrays)
        self._columns, self._rows = {key: [] for key in self._columns}, 0

    def _declare(self, source: str, attr: str) -> list[float]:
        named = re.search(r"\[(.+)\]\s*$", attr)
        at_end = attr in _END_STATES or _AREA_FREQUENCY.fullmatch(f"{source} {attr}")
        self._writer.declare(
            Series(
                f"foreign/{_link(source, attr)}",
                named[1] if named else "1" if attr in _PLAIN_NUMBERS else "unknown",
                f"{attr} of {source}",
                self._step_s,
                at="end" if at_end else "mean",
                attrs={"source": source, "attribute": attr},
            )
        )
        return self._columns.setdefault((source, attr), [])


def _link(source: str, attr: str) -> str:
    """The attribute is what follows the last dot, so that no two pairs share a name."""
    return escape(f"{source}.") + escape(attr).replace(".", "%2E")


class RecorderSim(mosaik_api_v3.Simulator):
    """Each `Recorder` entity writes one archive, and publishes it at the run's last step."""

    def __init__(self) -> None:
        model = {"public": True, "params": ["path", "start", "force"], "attrs": [], "any_inputs": True}
        super().__init__({"models": {"Recorder": model}})
        self._archives: dict[str, tuple[Writer, ForeignSeries]] = {}
        self._open = ExitStack()
        self._begun = False

    def init(self, sid: str, time_resolution: float = 1.0, step_size: int = 1) -> Meta:  # type: ignore[override]
        self._slot_s = slot_length_s(sid, time_resolution, step_size)
        self._step_size = int(step_size)
        return self.meta

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        if num != 1 or "path" not in params:
            raise InputError("create one Recorder at a time, with the path of its archive")
        start = params.get("start")
        try:
            start = start if start is None or isinstance(start, datetime) else datetime.fromisoformat(start)
        except (TypeError, ValueError):
            raise InputError(
                f"start must be a date and time like 2025-04-28T00:00:00, not {start!r}"
            ) from None
        writer = Writer(
            params["path"], Header("", None, {}, [], start, None), force=params.get("force") is True
        )
        eid = f"{model}-{len(self._archives)}"
        self._archives[eid] = (self._open.enter_context(writer), ForeignSeries(writer, self._slot_s))
        return [{"eid": eid, "type": model}]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        # `finalize` also comes after an error, and a remote process may be killed before it is done.
        last = time + self._step_size >= max_advance
        if not self._begun:
            self._begin(time)
        for eid, (writer, series) in self._archives.items():
            series.add(inputs.get(eid, {}), time // self._step_size * self._slot_s)
            if last or writer.due:
                series.flush()
                writer.seal({}, {})
            if last:
                writer.publish({})
        if last:
            self._open.close()
        return int(time) + self._step_size

    def _begin(self, time: int) -> None:
        """The time axis starts at tick 0, also where `set_initial_event` puts the first step later."""
        if time % self._step_size:
            raise InputError(
                f"a Recorder's first step must be at a multiple of its step_size ({self._step_size}), "
                f"not at time {time}"
            )
        for _, series in self._archives.values():
            series.skip(time // self._step_size)
        self._begun = True

    def finalize(self) -> None:
        """A run that stopped early stays an interrupted archive, with every step so far."""
        with self._open:
            for writer, series in self._archives.values():
                if not writer.finished:
                    series.flush()
                    writer.seal(None, {})
        self._archives = {}
