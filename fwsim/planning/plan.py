"""A scenario made ready to run: files read, defaults settled, and every mistake found before slot one."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import numpy as np
import tomli_w

from fwsim.control.laws import ControlFunction, new_controller
from fwsim.control.services import SERVICE_FOR, Law, ServiceSettings
from fwsim.errors import InputError
from fwsim.grid.area import AREA, AreaSettings, new_area
from fwsim.grid.network import Grid, load_grid
from fwsim.jit import Records
from fwsim.model.records import new_unit
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.feeds import Feed, Playback, open_feed
from fwsim.planning.scenario import Plant, Scenario
from fwsim.schema import Schema, whole_slots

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
        return next((feed.start for feed in self.feeds if feed.start), None)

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
    grid_hz = (scenario.area or (signal and signal.source) or service).nominal_hz
    nominal_hz = service.nominal_for(grid_hz)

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
    return Plan(scenario, slots, _units(scenario), signal, loads, pv, kind, nominal_hz, grid, buses, function)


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
            include={"nominal_hz", "manage_soc", "target_soc", "soc_time_s"}, exclude_none=True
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
