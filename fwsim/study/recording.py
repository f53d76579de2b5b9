"""Where both engines hand in their results: key figures, the archive's series, seals and interrupts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from fwsim.archive.contents import Series
from fwsim.archive.writing.writer import Writer
from fwsim.figures.tally import Block, Figures, Tally, plain
from fwsim.jit import Floats, Records
from fwsim.model.slot import KINDS
from fwsim.planning.plan import Plan
from fwsim.study.thinning import thinned

_ENGINE_STATE = ("units", "controllers", "areas")
_INPUT_SERIES = {
    "frequency": ("frequency_hz", "Hz", "grid frequency"),
    "regulation": ("regulation", "1", "regulation signal, positive to inject"),
    "power": ("power_kw", "kW", "power signal that the service acts on"),
}


class Interrupted(KeyboardInterrupt):
    """A run stopped on request, after sealing its results."""

    def __init__(self, signal_number: int, done_s: float) -> None:
        super().__init__(f"interrupted after {done_s:.10g} s of simulated time")
        self.signal_number = signal_number


@dataclass
class Watch:
    """How the outside follows a run and asks it to stop."""

    on_progress: Callable[[int, int], None] = lambda done, total: None
    stop_signal: int = 0


def _slot_series(plan: Plan) -> Iterator[tuple[Series, Callable[[Block], Floats]]]:
    """Each series recorded from the slots, and where a block holds it."""
    series = partial(Series, step_s=plan.scenario.record_every_s or plan.slot_s)
    by_unit = partial(series, axis="unit", labels=tuple(unit.name for unit in plan.units))
    yield by_unit("command_kw", "kW", "command, positive to charge"), lambda block: block.command_kw
    yield by_unit("power_kw", "kW", "mean power drawn from the grid"), lambda block: block.power_kw
    yield by_unit("energy_kwh", "kWh", "kinetic energy at the end", at="end"), lambda block: block.energy_kwh
    yield by_unit("soc", "1", "state of charge at the end", at="end"), lambda block: block.soc
    if plan.scenario.service.manages:
        yield (
            by_unit("control/management_kw", "kW", "part of the command that manages the state of charge"),
            lambda block: block.management_kw,
        )
    if plan.acts_on != "area":
        name, units, long_name = _INPUT_SERIES.get(plan.kind or "", ("signal", "unknown", "signal"))
        yield series(f"inputs/{name}", units, long_name), lambda block: block.signal
        if plan.scenario.simulator or any(feed.source.duration_s < math.inf for feed in plan.feeds):
            yield series("inputs/coverage", "1", "share of the time that has a signal"), lambda b: b.coverage
    if plan.scenario.area:
        yield series("area/frequency_hz", "Hz", "frequency at the end", at="end"), lambda b: b.area_hz[:, 0]
        yield (
            series("area/frequency_without_hz", "Hz", "frequency at the end, with no flywheels", at="end"),
            lambda block: block.area_hz[:, 1],
        )


def grid_cases(plan: Plan) -> list[str]:
    """What tells the power flow with the flywheels from the one without, in names."""
    network = plan.scenario.network
    return [] if network is None else ["", "_without"] if network.baseline else [""]


def _grid_series(plan: Plan) -> Iterator[Series]:
    if plan.grid and plan.scenario.network:
        series = partial(Series, step_s=plan.scenario.network.step_s)
        for case in grid_cases(plan):
            aside = ", with no flywheels" if case else ""
            buses = tuple(plan.grid.bus_names)
            yield series(f"grid/voltage{case}_pu", "1", f"voltage per unit{aside}", axis="bus", labels=buses)
            yield series(f"grid/import{case}_kw", "kW", f"power drawn from the outer grid{aside}")


def expected_values(plan: Plan) -> int:
    """How many numbers the archive will hold, foreign series apart."""
    series = [*(series for series, _ in _slot_series(plan)), *_grid_series(plan)]
    return sum(max(len(s.labels), 1) * math.ceil(plan.slots * plan.slot_s / s.step_s) for s in series)


class Recording:
    """The results of one run so far. With no `writer` it keeps the key figures only."""

    def __init__(self, plan: Plan, writer: Writer | None, watch: Watch) -> None:
        self.writer = writer
        self._plan, self._watch = plan, watch
        self._every = round((plan.scenario.record_every_s or plan.slot_s) / plan.slot_s)
        self._series = list(_slot_series(plan))
        first = plan.first_state()
        self._tally = Tally(
            plan.scenario.service,
            [unit.spec for unit in plan.units],
            first["units"],
            plan.kind,
            getattr(plan.signal and plan.signal.source, "period_s", 1.0),
            plan.nominal_hz,
            plan.scenario.area is not None,
        )
        self._state: dict[str, Records] = {
            **first,
            **self._tally.state,
            **{f"open {s.group} {s.name}": np.zeros(max(len(s.labels), 1)) for s, _ in self._series},
            **{f"grid{case}": np.array([math.inf, -math.inf, -math.inf]) for case in grid_cases(plan)},
            "arrivals": np.zeros(len(KINDS), np.int64),
            "slots": np.zeros(1, np.int64),
        }
        if writer is not None:
            for name, saved in (writer.state or {}).items():
                self._state[name][...] = saved
            for series in [*(series for series, _ in self._series), *_grid_series(plan)]:
                writer.declare(series)
        self._sealed_figures = self.figures() if self.slots else {}

    @property
    def slots(self) -> int:
        """How many slots are in."""
        return int(self._state["slots"][0])

    @property
    def engine_state(self) -> dict[str, Records]:
        """The records of the last checkpoint, or of the start."""
        return {name: self._state[name].copy() for name in _ENGINE_STATE}

    @property
    def due(self) -> bool:
        """Whether the engine should come to a checkpoint now."""
        return bool(self._watch.stop_signal) or (self.writer is not None and self.writer.due)

    def add(self, block: Block) -> None:
        """The next slots. The block's arrays must not change afterwards."""
        done, count = self.slots, len(block.signal)
        self._tally.add(block)
        if self.writer is not None and count:
            groups: dict[str, dict[str, Floats]] = {}
            for series, values_in in self._series:
                sums, last = (
                    self._state[f"open {series.group} {series.name}"],
                    done + count == self._plan.slots,
                )
                rows = thinned(values_in(block), series.at, sums, done, self._every, last)
                groups.setdefault(series.group, {})[series.name] = rows
            for group, arrays in groups.items():
                self.writer.append(group, arrays)
        self._state["slots"] += count

    def add_events(self, log: Records) -> None:
        self._state["arrivals"] += np.bincount(log["kind"], minlength=len(KINDS))
        if self.writer is not None:
            self.writer.add_events(log[np.argsort(log["time_s"], kind="stable")])

    def add_power_flows(self, flows: dict[str, tuple[Floats, float]]) -> None:
        """One network step: the voltages and the import in kW of each of the `grid_cases`."""
        rows: dict[str, Floats] = {}
        for case, (voltage_pu, import_kw) in flows.items():
            extremes = self._state[f"grid{case}"]
            extremes[0] = min(extremes[0], np.nanmin(voltage_pu))
            extremes[1:] = np.maximum(extremes[1:], [np.nanmax(voltage_pu), import_kw])
            rows |= {f"voltage{case}_pu": voltage_pu[None], f"import{case}_kw": np.array([import_kw])}
        if self.writer is not None:
            self.writer.append("grid", rows)

    def show_progress(self, slots: int) -> None:
        self._watch.on_progress(slots, self._plan.slots)

    def checkpoint(self, engine_state: dict[str, Records]) -> None:
        """Take the engine's records as they stand after the last slot added; seal or stop if it is time."""
        for name, records in engine_state.items():
            self._state[name][...] = records
        self.show_progress(self.slots)
        finished, stop_signal = self.slots == self._plan.slots, self._watch.stop_signal
        if self.writer is not None and (finished or stop_signal or self.writer.due):
            self._sealed_figures = self.figures()
            self.writer.seal(self._state, self._sealed_figures)
        if stop_signal:
            raise Interrupted(stop_signal, self.slots * self._plan.slot_s)

    def salvage(self) -> None:
        """After a failure, keep the slots that are in. No state goes with them, and the figures are older."""
        if self.writer is not None and self.slots:
            self.writer.seal(None, self._sealed_figures)

    def figures(self) -> Figures:
        figures = self._tally.figures(self._state["units"])
        figures |= {f"{kind}_events": int(n) for kind, n in zip(KINDS, self._state["arrivals"], strict=True)}
        for case in grid_cases(self._plan):
            names = (f"voltage_min{case}_pu", f"voltage_max{case}_pu", f"peak_import{case}_kw")
            figures |= dict(zip(names, map(plain, self._state[f"grid{case}"]), strict=True))
        return figures
