"""A scenario made ready to run: files read, defaults settled, and every mistake found before slot one."""

import math
import warnings
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any, NamedTuple, TypeVar

import numpy as np
import tomli_w

from fwsim.control.laws import ControlFunction, new_controller
from fwsim.control.services import MANAGED_RESERVE, SERVICE_FOR, Law, ServiceSettings
from fwsim.errors import AssumptionWarning, InputError
from fwsim.grid.area import AREA, AreaSettings, new_area
from fwsim.grid.network import Grid, load_grid
from fwsim.jit import Records
from fwsim.model.spec import FlywheelSpec
from fwsim.model.units import broken_assumption, new_unit
from fwsim.schema import Schema, whole_slots
from fwsim.study.feeds import Feed, Playback, open_feed
from fwsim.study.scenario import Plant, Scenario

MAX_SLOTS = 10**11

Table = TypeVar("Table", bound=Schema)


class Unit(NamedTuple):
    """One column of the results."""

    name: str
    spec: FlywheelSpec
    plant: Plant


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # with its defaults settled
    slots: int
    units: list[Unit]
    signal: Feed | None
    loads: list[Feed]
    pv: list[Feed]
    kind: str | None  # of what the service acts on
    nominal_hz: float
    grid: Grid | None
    bus_indices: dict[int | str | None, int]  # by what the scenario calls them
    function: ControlFunction | None
    notes: list[str]

    @property
    def slot_s(self) -> float:
        return self.scenario.slot_s

    @property
    def feeds(self) -> list[Feed]:
        return [*filter(None, [self.signal]), *self.loads, *self.pv]

    @property
    def acts_on(self) -> str:
        return _acts_on(self.scenario)

    @property
    def shares(self) -> list[float]:
        """Units share the plant's duty by their ratings."""
        rating_kw = math.fsum(unit.spec.power_kw for unit in self.units)
        return [unit.spec.power_kw / rating_kw for unit in self.units]

    @property
    def start(self) -> datetime | None:
        return next(iter(_starts(self.feeds)), None)

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of each input file."""
        files = {name: digest for feed in self.feeds for name, digest in feed.source.files.items()}
        return files | (self.grid.files if self.grid else {})

    @property
    def toml(self) -> str:
        return tomli_w.dumps(self.scenario.model_dump(exclude_unset=True, exclude_none=True))

    def with_units_of(self, scenario: Scenario) -> "Plan":
        """The plan for a scenario that differs only in its plant and reserve, with no file read again."""
        return replace(self, scenario=scenario, units=_units(scenario))

    def first_state(self) -> dict[str, Records]:
        """The records that the engines step."""
        service, area = self.scenario.service, self.scenario.area
        units = [new_unit(spec, self.slot_s, plant.soc, plant.method) for _, spec, plant in self.units]
        controllers = [
            new_controller(service, unit.spec, self.slot_s, self.nominal_hz, share)
            for unit, share in zip(self.units, self.shares, strict=True)
        ]
        return {
            "units": np.concatenate(units, dtype=units[0].dtype),
            "controllers": np.concatenate(controllers, dtype=controllers[0].dtype),
            # The second area has no plant, for comparison.
            "areas": np.repeat(new_area(area, self.slot_s), 2) if area else np.zeros(0, AREA),
        }


def make_plan(scenario: Scenario, function: ControlFunction | None = None) -> Plan:
    seed = scenario.seed
    wanted = scenario.service.service.kind
    signal = open_feed(scenario.signal, wanted or "frequency", seed) if scenario.signal else None
    injections = [
        open_feed(p, "power", 1000 * seed + k) for k, p in enumerate(scenario.load + scenario.pv, 1)
    ]
    loads, pv = injections[: len(scenario.load)], injections[len(scenario.load) :]
    feeds = [*filter(None, [signal]), *injections]

    kind = {"area": "frequency", "net load": "power"}.get(_acts_on(scenario), wanted)
    kind = signal.source.kind if signal else kind
    service = _service(scenario, kind, function)
    nominal_hz = (scenario.area or (signal and signal.source) or service.service).nominal_hz or 50.0
    if service.service.kind == "frequency":
        service.check_nominal(nominal_hz)

    slots = _slots(scenario, feeds)
    if scenario.record_every_s:
        whole_slots(scenario.record_every_s, scenario.slot_s, "record_every_s")
    if scenario.network and whole_slots(scenario.network.step_s, scenario.slot_s, "network.step_s") > slots:
        raise InputError(f"the run is shorter than one network.step_s ({scenario.network.step_s:g} s)")
    grid = (
        load_grid(**scenario.network.model_dump(include={"name", "params", "file"}))
        if scenario.network
        else None
    )
    buses = {bus: grid.bus_index(bus, key) for key, bus in scenario.buses().items()} if grid else {}

    changes: dict[str, Any] = {
        "slot_s": scenario.slot_s,
        "duration_s": scenario.duration_s or slots * scenario.slot_s,
        "engine": scenario.engine or ("mosaik" if scenario.mosaik_parts else "simpy"),
        "seed": seed,
        "service": _pinned(service, () if service.curve else service.service.keys),
        "area": scenario.area and _pinned(scenario.area, AreaSettings.model_fields),
        "network": scenario.network and _pinned(scenario.network, ("step_s", "baseline")),
        "flywheel": [
            _pinned(p.spelled_out(), ("preset", "count", "soc", "method")) for p in scenario.flywheel
        ],
        "signal": _settled(signal) if signal else None,
        **{name: [_settled(feed) for feed in part] for name, part in (("load", loads), ("pv", pv)) if part},
    }
    scenario = scenario.model_copy(update=changes)
    units = _units(scenario)
    notes = _notes(scenario, feeds, units, slots)
    return Plan(scenario, slots, units, signal, loads, pv, kind, nominal_hz, grid, buses, function, notes)


def _acts_on(scenario: Scenario) -> str:
    """Where the service gets its signal."""
    if scenario.signal or scenario.fed("signal"):
        return "signal"
    if scenario.area and scenario.service.service.kind != "power":
        return "area"
    return "net load" if scenario.load or scenario.pv or scenario.fed("load", "pv") else "nothing"


def _service(scenario: Scenario, kind: str | None, function: ControlFunction | None) -> ServiceSettings:
    acts_on, name = _acts_on(scenario), scenario.service.name
    if function:
        kept = scenario.service.model_dump(
            include={"manage_soc", "target_soc", "soc_time_s"}, exclude_none=True
        )
        return ServiceSettings.parse({"name": "custom", **kept})
    if name == "custom":
        raise InputError("the service 'custom' needs a function: fwsim.run(scenario, controller=function)")
    if acts_on == "nothing":
        raise InputError(
            "there is no signal: give --frequency, --regulation or --power FILE, or a scenario like fcr-day"
        )
    if scenario.signal and scenario.fed("signal"):
        raise InputError("the service has two signals: [signal], and a simulator that feeds one")
    if name is None and not scenario.signal and acts_on != "area":
        raise InputError("service.name is missing, and there is no [signal] or [area] to tell it from")
    settings = scenario.service.model_copy(update={"name": name or SERVICE_FOR[kind or "frequency"]})
    service = settings.service
    if service.kind != kind:
        raise InputError(
            f"the service {settings.name} acts on a {service.kind} signal, but this one is a {kind}"
        )
    if acts_on == "net load" and service.law == Law.FOLLOW:
        raise InputError(
            "follow needs its schedule as [signal]; on loads and PV, use peak-shaving or smoothing"
        )
    if acts_on == "signal" and scenario.area and kind == "frequency":
        raise InputError("there are two frequencies, from [area] and from the signal; drop one")
    return settings


def _slots(scenario: Scenario, feeds: list[Feed]) -> int:
    slot_s = scenario.slot_s
    finite = [feed for feed in feeds if feed.source.duration_s < math.inf]
    if scenario.duration_s is not None:
        if scenario.duration_s / slot_s > MAX_SLOTS:
            raise InputError(f"the run has more than the limit of {MAX_SLOTS:,} slots; use longer ones")
        slots = whole_slots(scenario.duration_s, slot_s, "duration_s")
    elif finite:
        once = [feed for feed in finite if not feed.playback.repeat]
        slots = max(min(f.length(slot_s) for f in once) if once else max(f.length(slot_s) for f in finite), 1)
        if slots > MAX_SLOTS:
            raise InputError(f"the run has more than the limit of {MAX_SLOTS:,} slots; use longer ones")
    else:
        raise InputError("duration_s is missing, and there is no file to take it from; give --duration 2h")
    for feed in feeds:
        if slots > feed.available(slot_s):
            raise InputError(
                f"{', '.join(feed.source.files)} lasts {feed.source.duration_s:.10g} s, but the run needs "
                f"{feed.playback.offset_s + slots * slot_s:.10g} s of it; shorten the run with --duration, "
                "or ask for --repeat (repeat = true)"
            )
    return slots


def _settled(feed: Feed) -> Playback:
    """With its files named one by one, so that a pattern cannot come to mean others."""
    if feed.source.files:
        return feed.playback.model_copy(update={"file": list(feed.source.files), "kind": feed.source.kind})
    return feed.playback


def _pinned(table: Table, keys: Iterable[str]) -> Table:
    """With `keys` set even to their defaults, so that the archive's scenario states them."""
    return table.model_copy(update={key: getattr(table, key) for key in keys})


def _units(scenario: Scenario) -> list[Unit]:
    units = []
    for index, plant in enumerate(scenario.flywheel):
        name = plant.name or ("flywheel" if len(scenario.flywheel) == 1 else f"flywheel-{index}")
        spec = plant.spec()
        factors = (
            np.random.default_rng([scenario.seed, index]).uniform(-1, 1, (plant.copies, 3)) * plant.spread
        )
        for copy, (size, capacity, loss) in enumerate((1 + factors).tolist()):
            varied = spec.scaled(size).replace(
                capacity_kwh=spec.capacity_kwh * capacity, t_loss_s=spec.t_loss_s * loss
            )
            units.append(Unit(name if plant.copies == 1 else f"{name}-{copy}", varied, plant))
    name, count = Counter(unit.name for unit in units).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} flywheels are named {name!r}; give each its own name")
    return units


def _starts(feeds: list[Feed]) -> list[datetime]:
    return [f.source.start + timedelta(seconds=f.playback.offset_s) for f in feeds if f.source.start]


def _notes(scenario: Scenario, feeds: list[Feed], units: list[Unit], slots: int) -> list[str]:
    notes = [note for feed in feeds for note in feed.source.notes]
    if len(starts := dict.fromkeys(start.isoformat() for start in _starts(feeds))) > 1:
        notes.append(
            f"the files begin at {' and '.join(starts)}, yet all are played from time 0; see offset_s"
        )
    if len({feed.source.duration_s for feed in feeds if feed.available(scenario.slot_s) < math.inf}) > 1:
        notes.append(f"the files differ in length; the run lasts {slots * scenario.slot_s:.10g} s")

    service, rating_kw = scenario.service, sum(unit.spec.power_kw for unit in units)
    reserve_kw = service.reserve_for(rating_kw)
    if reserve_kw > rating_kw * (1 + 1e-9):
        notes.append(f"the reserve of {reserve_kw:g} kW is above the plant's rating of {rating_kw:g} kW")
    if service.manages and service.service.holds_reserve and service.reserve_kw is None:
        notes.append(
            f"the reserve is {reserve_kw:g} kW, {MANAGED_RESERVE:.0%} of the rating; the rest manages SoC"
        )
    elif service.manages and not service.service.one_way and service.reserve_kw and reserve_kw >= rating_kw:
        notes.append("the reserve leaves no power free, so SoC is not managed; lower --reserve-kw")
    if not service.manages and (service.target_soc is not None or service.soc_time_s is not None):
        notes.append("target_soc and soc_time_s do nothing without manage_soc")
    if (
        (scenario.load or scenario.pv)
        and _acts_on(scenario) == "signal"
        and not (scenario.area or scenario.network)
    ):
        notes.append("loads and PV do nothing here: the service acts on [signal], and there is no grid")

    for name, step_s, fate in (
        ("recorded row", scenario.record_every_s, "is shorter"),
        (
            "network step",
            scenario.network and scenario.network.step_s,
            "is incomplete, and gets no power flow",
        ),
    ):
        if step_s and slots % round(step_s / scenario.slot_s):
            notes.append(f"the run is no whole number of steps of {step_s:g} s: the last {name} {fate}")
    doubts = (broken_assumption(unit.spec, scenario.slot_s, unit.plant.method) for unit in units)
    if doubt := next(filter(None, doubts), None):
        warnings.warn(doubt, AssumptionWarning, stacklevel=4)
        notes.append(doubt)
    return list(dict.fromkeys(notes))
