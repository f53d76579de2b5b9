"""A scenario made ready to run: files read, defaults settled, and every mistake found before slot one."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
import tomli_w

from fwsim.errors import InputError
from fwsim.grid.area import AreaSettings
from fwsim.grid.network import Grid, open_grid
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.battery import BatteryTable
from fwsim.planning.economics import open_prices
from fwsim.planning.feeds import Feed, Playback, Timing, open_feed, without_flags
from fwsim.planning.scenario import FlywheelTable, Injection, Scenario, Simulator
from fwsim.plant.dispatch import as_one
from fwsim.schema import Schema, whole_slots
from fwsim.services.laws import ControlFunction
from fwsim.services.services import SERVICE_FOR, Law
from fwsim.services.settings import ServiceSettings

MAX_SLOTS = 10**11

Table = TypeVar("Table", bound=Schema)


class Unit(NamedTuple):
    """One column of the results."""

    name: str
    spec: FlywheelSpec
    table: FlywheelTable


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # with its defaults settled
    slots: int  # 0 while a world outside has not said how long it runs
    signal: Feed | None
    loads: list[Feed]
    pv: list[Feed]
    prices: dict[str, Feed]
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
    def played(self) -> list[Feed]:
        """All that is read over the run."""
        return [*self.feeds, *self.prices.values()]

    @property
    def demands(self) -> list[Injection | Simulator]:
        """The loads and PV plants: the scenario's own, and then each simulator that feeds some."""
        scenario = self.scenario
        return [*scenario.load, *scenario.pv, *(other for other in scenario.simulator if other.feeds_power)]

    @property
    def acts_on(self) -> str:
        return _acts_on(self.scenario)

    @property
    def load_sign(self) -> float:
        """What a load is to the service: smoothing acts on generation."""
        return -1.0 if self.scenario.service.service.law == Law.SMOOTH else 1.0

    @property
    def idle_signal(self) -> float:
        """What stands for the signal where there is none."""
        return self.nominal_hz if self.kind == "frequency" else 0.0

    @cached_property
    def units(self) -> list[Unit]:
        return _units(self.scenario)

    @cached_property
    def battery(self) -> FlywheelSpec | None:
        return self.scenario.battery.spec() if self.scenario.battery else None

    @property
    def specs(self) -> list[FlywheelSpec]:
        """Each flywheel unit, and then the battery."""
        return [*(unit.spec for unit in self.units), *filter(None, [self.battery])]

    @cached_property
    def whole(self) -> FlywheelSpec:
        """The plant as one store."""
        return as_one(self.specs, self.scenario.service.aim_soc)

    @property
    def reserve_kw(self) -> float:
        return self.scenario.service.reserve_for(self.whole.power_kw)

    @property
    def shares(self) -> list[float]:
        """Each flywheel unit's share of their rating."""
        rating_kw = math.fsum(unit.spec.power_kw for unit in self.units)
        return [unit.spec.power_kw / rating_kw for unit in self.units]

    @property
    def start(self) -> datetime | None:
        starts = [*(feed.start for feed in self.feeds), self.grid.start if self.grid else None]
        return next(filter(None, starts), None)

    @property
    def clock_s(self) -> float:
        """How far into an hour the run starts, as far as that is known."""
        return 60 * start.minute + start.second + start.microsecond / 1e6 if (start := self.start) else 0.0

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of each input file."""
        files = {name: digest for feed in self.played for name, digest in feed.source.files.items()}
        return files | (self.grid.files if self.grid else {})

    @property
    def toml(self) -> str:
        return tomli_w.dumps(self.scenario.model_dump(exclude_unset=True, exclude_none=True))

    def with_units_of(self, scenario: Scenario) -> "Plan":
        """The plan for a scenario that differs only in its plant and reserve, with no file read again."""
        return replace(self, scenario=scenario)

    def lasting(self, duration_s: float | None) -> "Plan":
        """The plan for a run of this length, or of that of its files."""
        scenario = self.scenario.model_copy(update={"duration_s": duration_s})
        slots = _slots(scenario, self.played, self.grid)
        if scenario.network and whole_slots(scenario.network.step_s, self.slot_s, "network.step_s") > slots:
            raise InputError(f"the run is shorter than one network.step_s ({scenario.network.step_s:g} s)")
        scenario = scenario.model_copy(update={"duration_s": duration_s or slots * self.slot_s})
        return replace(self, scenario=scenario, slots=slots)


def make_plan(
    scenario: Scenario, function: ControlFunction | None = None, *, net: Any = None, coupled: bool = False
) -> Plan:
    """`net` is a pandapower network. A `coupled` plan gets its length, and inputs, from outside."""
    _check_setting(scenario, coupled)
    seed = scenario.seed
    wanted = scenario.service.service.kind
    signal = open_feed(scenario.signal, wanted or "frequency", seed) if scenario.signal else None
    with without_flags("its [[load]] or [[pv]]"):
        injections = [
            open_feed(p, "power", 1000 * seed + k) for k, p in enumerate(scenario.load + scenario.pv, 1)
        ]
    loads, pv = injections[: len(scenario.load)], injections[len(scenario.load) :]
    prices = open_prices(scenario.economics)

    kind = {"area": "frequency", "net load": "power"}.get(_acts_on(scenario), wanted)
    kind = signal.source.kind if signal else kind
    service = _service(scenario, kind, function, coupled)
    grid_hz = (scenario.area or (signal and signal.source) or service).nominal_hz
    nominal_hz = service.nominal_for(grid_hz)
    economics = scenario.economics
    if economics and economics.reserve_price_per_mw_h is not None and not service.service.has_reserve:
        raise InputError(f"economics.reserve_price_per_mw_h: the service {service.name} sells no reserve")

    for name in ("record_every_s", "coupling_step_s"):
        if step_s := getattr(scenario, name):
            whole_slots(step_s, scenario.slot_s, name)
    grid = open_grid(scenario.network, net) if scenario.network else None
    buses = {bus: grid.bus_index(bus, key) for key, bus in scenario.buses().items()} if grid else {}

    battery_keys = BatteryTable.model_fields.keys() - {"cycle_life", "bus"}
    changes: dict[str, Any] = {
        "slot_s": scenario.slot_s,
        "engine": scenario.engine or ("mosaik" if scenario.mosaik_parts else "simpy"),
        "seed": seed,
        "service": _pinned(service, () if service.curve else service.service.keys),
        "area": scenario.area and _pinned(scenario.area, AreaSettings.model_fields),
        "network": scenario.network.settled(grid) if scenario.network and grid else None,
        "flywheel": [
            _pinned(p.spelled_out(), ("preset", "count", "soc", "method")) for p in scenario.flywheel
        ],
        "battery": scenario.battery and _pinned(scenario.battery, battery_keys),
        "economics": economics and economics.model_copy(update={k: _settled(f) for k, f in prices.items()}),
        "signal": _settled(signal) if signal else None,
        **{name: [_settled(feed) for feed in part] for name, part in (("load", loads), ("pv", pv)) if part},
    }
    settled = scenario.model_copy(update=changes)
    plan = Plan(settled, 0, signal, loads, pv, prices, kind, nominal_hz, grid, buses, function)
    return plan if coupled else plan.lasting(scenario.duration_s)


def _check_setting(scenario: Scenario, coupled: bool) -> None:
    if coupled and scenario.mosaik_parts:
        raise InputError(
            f"[{scenario.mosaik_parts[0]}] is for `fwsim run`; a plant that is stepped from outside gets its "
            "inputs from there"
        )
    if scenario.voltage_control and coupled and scenario.network:
        raise InputError("[voltage_control] gets its voltage from outside here, so leave out the [network]")
    if scenario.voltage_control and not coupled and not scenario.network:
        raise InputError("[voltage_control] needs a [network] to get its voltage from")


def _acts_on(scenario: Scenario) -> str:
    """Where the service gets its signal."""
    if scenario.signal or scenario.fed("signal"):
        return "signal"
    if scenario.area and scenario.service.service.kind != "power":
        return "area"
    return "net load" if scenario.load or scenario.pv or scenario.fed("load", "pv") else "outside"


def _service(
    scenario: Scenario, kind: str | None, function: ControlFunction | None, coupled: bool
) -> ServiceSettings:
    acts_on, name = _acts_on(scenario), scenario.service.name
    if function:
        kept = scenario.service.model_dump(
            include={"nominal_hz", "manage_soc", "recharge", "dispatch", "target_soc", "soc_time_s"},
            exclude_none=True,
            exclude_unset=True,
        )
        return ServiceSettings.parse({"name": "custom", **kept})
    if name == "custom":
        raise InputError("the service 'custom' needs a function: fwsim.run(scenario, controller=function)")
    if acts_on == "outside" and not coupled:
        raise InputError(
            "there is no signal: give --frequency, --regulation or --power FILE, or a scenario like fcr-day"
        )
    if scenario.signal and scenario.fed("signal"):
        raise InputError("the service has two signals: [signal], and a simulator that feeds one")
    if name is None and not scenario.signal and acts_on not in ("area", "outside"):
        raise InputError("service.name is missing, and there is no [signal] or [area] to tell it from")
    given = scenario.service.model_dump(exclude_unset=True)
    settings = ServiceSettings.parse(given | {"name": name or SERVICE_FOR[kind or "frequency"]}, "service")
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


def _slots(scenario: Scenario, feeds: list[Feed], grid: Grid | None) -> int:
    slot_s = scenario.slot_s
    # A price tells the run's length only where no signal does.
    finite = [feed for feed in feeds if feed.source.duration_s < math.inf]
    finite = [feed for feed in finite if feed.source.kind != "price"] or finite
    profiled = math.floor(grid.duration_s / slot_s + 1e-6) if grid and grid.duration_s < math.inf else None
    once = [feed.length(slot_s) for feed in finite if not feed.playback.repeat] + [profiled or 0] * bool(
        profiled
    )
    if scenario.duration_s is not None:
        slots = min(scenario.duration_s / slot_s, MAX_SLOTS + 1)
        slots = slots if slots > MAX_SLOTS else whole_slots(scenario.duration_s, slot_s, "duration_s")
    elif once or finite:
        slots = max(min(once) if once else max(feed.length(slot_s) for feed in finite), 1)
    else:
        raise InputError("duration_s is missing, and there is no file to take it from; give --duration 2h")
    if slots > MAX_SLOTS:
        raise InputError(f"the run has more than the limit of {MAX_SLOTS:,} slots; use longer ones")
    for feed in feeds:
        if slots > feed.available(slot_s):
            raise InputError(
                f"{', '.join(feed.source.files)} lasts {feed.source.duration_s:.10g} s, but the run needs "
                f"{feed.playback.offset_s + slots * slot_s:.10g} s of it; shorten the run, "
                "or ask for --repeat (repeat = true)"
            )
    if grid and profiled is not None and slots > profiled:
        raise InputError(
            f"the network's profiles last {grid.duration_s:.10g} s, but the run needs "
            f"{slots * slot_s:.10g} s; shorten the run with --duration"
        )
    return int(slots)


def _settled(feed: Feed) -> Timing:
    """With its files named one by one, so that a pattern cannot come to mean others."""
    if not feed.source.files:
        return feed.playback
    kind = {"kind": feed.source.kind} if isinstance(feed.playback, Playback) else {}
    return feed.playback.model_copy(update={"file": list(feed.source.files), **kind})


def _pinned(table: Table, keys: Iterable[str]) -> Table:
    """With `keys` set even to their defaults, so that the archive's scenario states them."""
    return table.model_copy(update={key: getattr(table, key) for key in keys})


def _units(scenario: Scenario) -> list[Unit]:
    units = []
    for index, table in enumerate(scenario.flywheel):
        if not table.count:
            continue
        name = table.name or ("flywheel" if len(scenario.flywheel) == 1 else f"flywheel-{index}")
        spec = table.spec()
        factors = (
            np.random.default_rng([scenario.seed, index]).uniform(-1, 1, (table.copies, 3)) * table.spread
        )
        for copy, (size, capacity, loss) in enumerate((1 + factors).tolist()):
            varied = spec.scaled(size).replace(
                capacity_kwh=spec.capacity_kwh * capacity, t_loss_s=spec.t_loss_s * loss
            )
            units.append(Unit(name if table.copies == 1 else f"{name}-{copy}", varied, table))
    for name, count in Counter(unit.name for unit in units).most_common(1):
        if count > 1:
            raise InputError(f"{count} flywheels are named {name!r}; give each its own name")
    return units
