"""Where the plant's slots go: power flows, key figures, the archive's rows, seals and interrupts."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.lib.recfunctions import repack_fields

from fwsim.archive.contents import Series
from fwsim.archive.writing.writer import Writer
from fwsim.jit import Floats, Records, State, restore
from fwsim.legacy import current_state, tally_for
from fwsim.metrics.block import Block
from fwsim.metrics.figure import Figures, plain
from fwsim.metrics.tally import Tally
from fwsim.planning.plan import Plan
from fwsim.plant.records import Plants
from fwsim.study.lateness import Lateness
from fwsim.study.power_flows import power_flows
from fwsim.study.series import slot_series
from fwsim.study.watch import Interrupted, Watch
from fwsim.windows import thinned

# Short blocks wait and are taken in as a batch, because a block costs as much as thousands of slots.
_MOST_WAITING = 1024


class Recording:
    """The results of one run so far. It keeps the key figures, and after `write_to` also the archive.

    A world outside brings its own `plants`, and may give them a range of power at any time.

    Attributes:
        slots: How many slots are in.
        plants: The records that the engine steps.
        notes: Remarks on how the run is solved.
    """

    def __init__(self, plan: Plan, watch: Watch, solver: Any = None, plants: Plants | None = None) -> None:
        self.plan, self.slots, self.plants, self._watch = plan, 0, plants or Plants(plan), watch
        self.writer: Writer | None = None
        self._every = round((plan.scenario.record_every_s or plan.slot_s) / plan.slot_s)
        self._has_limits = bool(plan.scenario.network and plan.scenario.network.limits)
        self._series = slot_series(plan, self._has_limits)
        self._awaits_limits = plants is not None and not self._has_limits
        self._tally, self._flows = self._new_tally(Tally), power_flows(plan, solver)
        self._lateness = Lateness(plan.slot_s, plan.scenario.realtime) if plan.scenario.realtime else None
        self.notes = self._flows.notes if self._flows else []
        self._waiting: list[Block] = []
        self._batch_slots = plan.widths.batch_slots
        self._sealed_figures: Figures = {}
        self._state: State = {
            **(self._lateness.state if self._lateness else {}),
            **self._open_rows(),
            "slots": np.zeros(1, np.int64),
        }

    def _open_rows(self) -> State:
        return {f"open {s.group} {s.name}": np.zeros(max(len(s.labels), 1)) for s, *_ in self._series}

    def _new_tally(self, kind: type[Tally]) -> Tally:
        tally = kind(self.plan, self.plants.units, self.plants.batteries)
        if any(one.series.name == "lower_kw" for one in self._series):
            for plant in tally.plants:
                plant.watch_limits()
        return tally

    @property
    def series(self) -> list[Series]:
        return [*(series for series, *_ in self._series), *(self._flows.series if self._flows else [])]

    @property
    def expected_values(self) -> int:
        """How many numbers the archive will hold, foreign series apart."""
        duration_s = self.plan.slots * self.plan.slot_s
        return sum(max(len(s.labels), 1) * math.ceil(duration_s / s.step_s) for s in self.series)

    @property
    def room(self) -> int:
        """The slots left in this batch. An engine that stops there lets seals fall between chunks."""
        return self._batch_slots - self.slots % self._batch_slots

    @property
    def due(self) -> bool:
        """Whether the engine should come to a checkpoint now."""
        if self.slots == self.plan.slots or self._watch.stop_signal:
            return True
        return self.writer is not None and self.writer.due

    def write_to(self, writer: Writer) -> None:
        """Record in an archive, and take up its run if it has one."""
        self.writer = writer
        if not writer.state:
            for series in self.series:
                writer.declare(series)
            return
        # A run that an earlier version began keeps to the series that it began with.
        self._series = [one for one in slot_series(self.plan, True) if one.series.path in writer.series]
        self._state = self._open_rows() | self._state
        saved = current_state(writer.state, self.plan)
        for name in self._state.keys() & saved.keys():
            restore(self._state[name], saved[name])
        self.slots = self._taken_in
        self.plants.resume(saved)
        self._tally = self._new_tally(tally_for(saved))
        self._tally.resume(saved)
        if self._flows:
            self._flows.restore(saved, self.slots)
        self._sealed_figures = self.figures()

    def begin(self) -> None:
        """The first slot starts now. In real time, nothing may be left to compile."""
        if self._lateness:
            self._take_in(Block.empty(0, self.plan.widths))
            self.figures()
            self._lateness.start()

    def add(self, block: Block, events: Records | None = None) -> None:
        """The next slots, whose arrays must not change afterwards."""
        if self._lateness:
            self._lateness.add(block.slots)
        completes = block.slots >= self.room
        self.slots += block.slots
        self._waiting.append(block)
        if events is not None:
            self.add_events(events)
        if self._flows or completes or len(self._waiting) >= _MOST_WAITING:
            self._flush()
        self._watch.on_progress(self.slots, self.plan.slots)

    def add_events(self, log: Records) -> None:
        if len(log):
            self._tally.add_events(log)
            if self.writer is not None:
                ordered = log[np.argsort(log["time_s"], kind="stable")]
                ordered["time_s"] -= self.plan.first_slot * self.plan.slot_s
                self.writer.add_events(ordered)

    def checkpoint(self) -> None:
        """The `plants` stand after the last slot added. Seal, and stop if asked to."""
        self._flush()
        if self.writer is not None:
            self._sealed_figures = self.figures()
            state = (
                self.plants.state
                | self._tally.state
                | (self._flows.state if self._flows else {})
                | self._state
            )
            self.writer.seal(
                {name: repack_fields(kept) for name, kept in state.items()}, self._sealed_figures
            )
        if self._watch.stop_signal:
            raise Interrupted(self._watch.stop_signal, self.slots * self.plan.slot_s)

    def salvage(self, up_to_date: bool = False) -> None:
        """After a failure, keep the slots that are in, though no run can resume from them.

        The figures stay those of the last seal, unless the `plants` are `up_to_date` with those slots.
        """
        if self.writer is not None and self.slots:
            self._flush()
            if up_to_date:
                self._sealed_figures = self.figures()
            self.writer.seal(None, self._sealed_figures)

    def figures(self) -> Figures:
        """At a checkpoint."""
        figures = self._tally.values(self._taken_in) | (self._flows.figures() if self._flows else {})
        figures |= {"late_slots": self._state["late slots"][0]} if self._lateness else {}
        return {name: plain(value) for name, value in figures.items()}

    @property
    def _taken_in(self) -> int:
        return int(self._state["slots"][0])

    def _flush(self) -> None:
        if blocks := self._waiting:
            self._waiting = []
            self._take_in(Block.joined(blocks))

    def _take_in(self, block: Block) -> None:
        if (
            self._awaits_limits
            and (limited := np.isfinite([block.lower_kw, block.upper_kw]).any(axis=0)).any()
        ):
            first = int(limited.argmax())
            self._take_in(block.rows(0, first))
            self._begin_limits()
            block = block.rows(first, block.slots)
        done, parts = self._taken_in, block.by_plant(self.plan.columns)
        self._state["slots"] += block.slots
        self._tally.add(block, parts, self.plan.first_slot + done)
        if self.writer is not None and block.slots:
            last = done + block.slots == self.plan.slots
            groups: dict[str, dict[str, Floats]] = {}
            for series, values_in, plant in self._series:
                sums = self._state[f"open {series.group} {series.name}"]
                values = values_in(block if plant is None else parts[plant])
                rows = thinned(values, series.at, sums, done, self._every, last)
                groups.setdefault(series.group, {})[series.name] = rows
            for group, arrays in groups.items():
                self.writer.append(group, arrays)
        if self._flows:
            converters_kw = np.hstack([part.converters_kw for part in parts])
            self._flows.add(converters_kw, block.reactive_kvar[:, 0], block.load_kw, self._add_grid_rows)

    def _begin_limits(self) -> None:
        """The first range has come from outside. Its series are NaN until now, as is an open row."""
        self._awaits_limits, self._series = False, slot_series(self.plan, True)
        so_far = np.nan if self._taken_in % self._every else 0.0
        self._state = {name: sums + so_far for name, sums in self._open_rows().items()} | self._state
        self._tally.plants[0].watch_limits()
        if self.writer is not None:
            for series, *_ in self._series:
                self.writer.declare(series)

    def _add_grid_rows(self, rows: Mapping[str, Floats]) -> None:
        if self.writer is not None:
            kept = {name: values for name, values in rows.items() if f"grid/{name}" in self.writer.series}
            self.writer.append("grid", kept)
