"""A scenario made ready to run: files read, defaults settled, and every mistake found before slot one."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any

import tomli_w

from fwsim.errors import InputError
from fwsim.grid.area import AreaSettings
from fwsim.grid.network import Grid, open_grid
from fwsim.grid.site_metrics import Site
from fwsim.metrics.block import Columns, Widths
from fwsim.planning.alignment import aligned, out_of_step
from fwsim.planning.feeds import Feed, Opened, later, open_feed, without_flags
from fwsim.planning.in_memory import InMemory, sha256_of_signal, with_hashes
from fwsim.planning.plant_plan import PlantPlan, ServicePlan, Unit, plan_plant
from fwsim.planning.scenario import Injection, PlantTable, Scenario, Simulator
from fwsim.schema import whole_slots
from fwsim.services.custom import with_controller
from fwsim.signals.signal import Signal

MAX_SLOTS = 10**11


@dataclass(frozen=True)
class Plan:
    scenario: Scenario  # with its defaults settled
    plants: list[PlantPlan]
    loads: list[Feed]
    pv: list[Feed]
    grid: Grid | None
    bus_indices: dict[int | str | None, int]  # by what the scenario calls them
    controller: Any  # as a user gave it
    opened: Opened
    slots: int = 0  # 0 while a world outside has not said how long it runs
    first_slot: int = 0  # of the signals, for a run that goes on from a saved state
    unaligned: str | None = None  # why its dated files are not lined up by their clocks

    @property
    def slot_s(self) -> float:
        return self.scenario.slot_s

    @property
    def nominal_hz(self) -> float:
        return self.plants[0].nominal_hz

    @property
    def units(self) -> list[Unit]:
        """Of all plants, as are the `services`."""
        return [unit for plant in self.plants for unit in plant.units]

    @property
    def services(self) -> list[ServicePlan]:
        return [service for plant in self.plants for service in plant.services]

    @property
    def feeds(self) -> list[Feed]:
        return [*(feed for plant in self.plants for feed in plant.feeds), *self.loads, *self.pv]

    @property
    def played(self) -> list[Feed]:
        """All that is read over the run."""
        return [*self.feeds, *(feed for plant in self.plants for feed in plant.prices.feeds)]

    @property
    def demands(self) -> list[Injection | Simulator]:
        """The loads and PV plants: the scenario's own, and then each simulator that feeds some."""
        scenario = self.scenario
        return [*scenario.load, *scenario.pv, *(other for other in scenario.simulator if other.feeds_power)]

    @cached_property
    def columns(self) -> list[Columns]:
        """Each plant's, in a block."""
        columns, starts = [], [0, 0, 0]
        for number, plant in enumerate(self.plants):
            counts = len(plant.units), plant.batteries, len(plant.services)
            stops = [start + count for start, count in zip(starts, counts, strict=True)]
            units, batteries, services = map(slice, starts, stops)
            columns.append(Columns(units, batteries, services, number))
            starts = stops
        return columns

    @cached_property
    def widths(self) -> Widths:
        units, batteries, services, _ = self.columns[-1]
        areas, inputs = 2 if self.scenario.area else 0, sum(len(one.inputs) for one in self.services)
        return Widths(
            units.stop, batteries.stop, areas, len(self.demands), inputs, services.stop, len(self.plants)
        )

    @property
    def sees_a_load(self) -> bool:
        """Whether a load counts even where it is no service's signal."""
        return bool(self.scenario.site) or any(one.service.terms.kind is None for one in self.services)

    @property
    def signals_start(self) -> datetime | None:
        starts = [*(feed.start for feed in self.feeds), self.grid.start if self.grid else None]
        return next(filter(None, starts), None)

    @property
    def start(self) -> datetime | None:
        return self.signals_start and later(self.signals_start, self.first_slot * self.slot_s)

    @cached_property
    def out_of_step(self) -> str | None:
        return out_of_step(self)

    @cached_property
    def _in_memory(self) -> dict[InMemory, tuple[str, str]]:
        """The kind and the SHA-256 of each source."""
        return {
            feed.data: (feed.source.kind, sha256_of_signal(feed.source))
            for feed in self.played
            if feed.data and isinstance(feed.source, Signal)
        }

    @property
    def inputs(self) -> dict[str, str]:
        """The SHA-256 of each input file, and of each source in memory."""
        files = {name: digest for feed in self.played for name, digest in feed.source.files.items()}
        for number, (kind, digest) in enumerate(self._in_memory.values(), 1):
            files[f"<{kind} in memory>" + f" {number}" * (len(self._in_memory) > 1)] = digest
        return files | (self.grid.files if self.grid else {})

    @property
    def toml(self) -> str:
        tables = self.scenario.model_dump(exclude_unset=True, exclude_none=True)
        hashes = {data: digest for data, (_, digest) in self._in_memory.items()}
        return tomli_w.dumps(with_hashes(tables, hashes))

    @property
    def unresumable(self) -> str | None:
        """What holds a state that cannot be saved, if anything."""
        parts = [f"the foreign simulator {other.name!r}" for other in self.scenario.simulator]
        services = (one.service.unresumable for one in self.services)
        return next(filter(None, [*parts, *services, self.grid.unresumable if self.grid else None]), None)

    def site_metric(self) -> Site | None:
        return Site(self.scenario.site, self) if self.scenario.site else None

    def with_units_of(self, scenario: Scenario) -> "Plan":
        """The plan for a changed copy of its own scenario, with no file read again."""
        plan = make_plan(scenario, opened=self.opened, net=self.opened.get("net"))
        return replace(plan, unaligned=self.unaligned)

    def lasting(self, duration_s: float | None) -> "Plan":
        """The plan for a run of this length, or of that of its files."""
        scenario = self.scenario.model_copy(update={"duration_s": duration_s})
        slots = _slots(scenario, self.played, self.grid, self.first_slot)
        if scenario.network and whole_slots(scenario.network.step_s, self.slot_s, "network.step_s") > slots:
            raise InputError(f"the run is shorter than one network.step_s ({scenario.network.step_s:g} s)")
        for begin, _ in (
            scenario.site.outage_slots(self.slot_s, self.signals_start)[:1] if scenario.site else ()
        ):
            if begin >= self.first_slot + slots:
                raise InputError(
                    f"site.outages: the first begins at {begin * self.slot_s:g} s, after the run's end"
                )
        scenario = scenario.model_copy(update={"duration_s": duration_s or slots * self.slot_s})
        return replace(self, scenario=scenario, slots=slots)


def make_plan(
    scenario: Scenario,
    controller: Any = None,
    *,
    net: Any = None,
    coupled: bool = False,
    opened: Opened | None = None,
) -> Plan:
    """`net` is a pandapower network. A `coupled` plan gets its length, and inputs, from outside."""
    _check_setting(scenario, coupled)
    opened = {} if opened is None else opened
    with without_flags("its [[load]] or [[pv]]"):
        injections = [
            open_feed(table, "power", 1000 * scenario.seed + k, opened)
            for k, table in enumerate(scenario.load + scenario.pv, 1)
        ]
    loads, pv = injections[: len(scenario.load)], injections[len(scenario.load) :]
    plants = []
    for name, table in controlled(scenario.plants, controller).items():
        with _naming(name):
            plants.append(plan_plant(name, table, scenario, injections, opened, coupled))
    if scenario.remote and (scenario.plant or len(plants[0].services) > 1 or plants[0].stack.whole_plant):
        raise InputError(
            "[remote] takes the plant apart into a controller for each unit, so it is for one plant with one "
            "service that needs no view of the whole; to move the whole plant, use PlantSim"
        )

    for name in ("record_every_s", "coupling_step_s"):
        if step_s := getattr(scenario, name):
            whole_slots(step_s, scenario.slot_s, name)
    grid = _grid(scenario, net, opened)
    buses = {bus: grid.bus_index(bus, key) for key, bus in scenario.buses().items()} if grid else {}

    changes: dict[str, Any] = {
        "slot_s": scenario.slot_s,
        "engine": scenario.engine or ("mosaik" if scenario.mosaik_parts else "simpy"),
        "seed": scenario.seed,
        "area": scenario.area and scenario.area.pinned(AreaSettings.model_fields),
        "network": scenario.network.settled(grid) if scenario.network and grid else None,
        **{name: [feed.settled for feed in part] for name, part in (("load", loads), ("pv", pv)) if part},
    }
    if scenario.plant:
        changes["plant"] = [plant.table for plant in plants]
    else:
        changes |= {key: getattr(plants[0].table, key) for key in PlantTable.model_fields}
    plan = Plan(scenario.model_copy(update=changes), plants, loads, pv, grid, buses, controller, opened)
    if scenario.remote and scenario.remote.signal and any(feed.data for feed in plan.feeds):
        raise InputError("remote.signal reads its files in another process, so it cannot take a source")
    plan = aligned(plan)
    _check_site(plan)
    return plan if coupled else plan.lasting(scenario.duration_s)


@contextmanager
def _naming(plant: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not plant:
            raise
        raise type(error)(f"plant {plant!r}: {error}") from None


def controlled(plants: dict[str, PlantTable], controller: Any) -> dict[str, PlantTable]:
    """A user's controller takes the place of the only service, or else of each that is kept open for it."""
    if controller is None:
        return plants
    services = [one for table in plants.values() for one in table.service]
    places = services if len(services) == 1 else [one for one in services if one.awaits_controller]
    if not places:
        raise InputError(
            'the scenario has several services; give the controller its place as name = "custom"'
        )

    def filled(table: PlantTable) -> PlantTable:
        own = [with_controller(one, controller) if one in places else one for one in table.service]
        return table.model_copy(update={"service": own})

    return {name: filled(table) for name, table in plants.items()}


def _grid(scenario: Scenario, net: Any, opened: Opened) -> Grid | None:
    if (network := scenario.network) is None:
        return None
    if (key := repr(network)) not in opened:
        grid = opened[key] = open_grid(network, net)
        opened |= {repr(network.settled(grid)): grid, "net": net}
    found: Grid = opened[key]
    return found


def _check_site(plan: Plan) -> None:
    if (site := plan.scenario.site) is None:
        return
    site.check_slots(plan.slot_s)
    site.outage_slots(plan.slot_s, plan.signals_start)
    loaded = [
        one for one in plan.plants if one.signal and any(s.signal_is_a_power_flow for s in one.services)
    ]
    for feed in plan.loads:
        if feed.source.files and any(one.signal and one.signal.source is feed.source for one in loaded):
            raise InputError(
                f"{feed.name} is both the [signal] and a [[load]], so the site would count it twice"
            )
    if len(loaded) > 1:
        raise InputError(
            "the plants share one [site], so give its load as [[load]], and not as each one's signal"
        )


def _check_setting(scenario: Scenario, coupled: bool) -> None:
    if coupled and scenario.mosaik_parts:
        raise InputError(
            f"[{scenario.mosaik_parts[0]}] is for `fwsim run`; a plant that is stepped from outside gets its "
            "inputs from there"
        )
    if coupled and scenario.plant:
        raise InputError(
            "[[plant]] is for `fwsim run`; to step plants from outside, give each its own scenario"
        )
    if scenario.voltage_control and coupled and scenario.network:
        raise InputError("[voltage_control] gets its voltage from outside here, so leave out the [network]")
    if (
        any(plant.voltage_control for plant in scenario.plants.values())
        and not coupled
        and not scenario.network
    ):
        raise InputError("[voltage_control] needs a [network] to get its voltage from")


def _slots(scenario: Scenario, feeds: list[Feed], grid: Grid | None, first: int) -> int:
    slot_s, lined_up = scenario.slot_s, scenario.align == "clock"
    # A price tells the run's length only where no signal does, or where it is lined up with them.
    finite = [feed for feed in feeds if feed.source.duration_s < math.inf]
    finite = [feed for feed in finite if feed.source.kind != "price" or (lined_up and feed.start)] or finite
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
        if first + slots > feed.available(slot_s):
            raise InputError(
                f"{feed.name} lasts {feed.source.duration_s:.10g} s, but the run needs "
                f"{feed.playback.offset_s + (first + slots) * slot_s:.10g} s of it; shorten the run, "
                "or ask for --repeat (repeat = true)"
                + ', or play each file from its first row with align = "start"'
                * lined_up
            )
    if grid and profiled is not None and first + slots > profiled:
        raise InputError(
            f"the network's profiles last {grid.duration_s:.10g} s, but the run needs "
            f"{(first + slots) * slot_s:.10g} s; shorten the run with --duration"
        )
    return int(slots)
