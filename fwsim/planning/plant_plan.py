"""One plant of a scenario made ready to run: its units, its services, and where each gets its signal."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fwsim.errors import InputError
from fwsim.model.losses import lumped, varied
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.battery import BatteryTable
from fwsim.planning.economics import Prices, open_prices
from fwsim.planning.feeds import Feed, Opened, Profile, open_feed, without_flags
from fwsim.planning.scenario import FlywheelTable, PlantTable, Scenario
from fwsim.services.service import SERVICE_FOR, Duty, Service, service_of
from fwsim.services.stack import Stack
from fwsim.signals.signal import Signal


class Unit(NamedTuple):
    """One column of the results."""

    name: str
    spec: FlywheelSpec
    table: FlywheelTable


class ServicePlan(NamedTuple):
    service: Service
    label: str
    kind: str | None  # of its signal
    acts_on: str  # "signal", "area", "net load" or "outside"
    price: float | Feed | None  # of its reserve
    inputs: dict[str, Feed]  # its further signals

    @property
    def load_sign(self) -> float:
        """What a load is as its signal: smoothing acts on generation."""
        return self.service.terms.load_sign or 1.0

    @property
    def signal_is_a_power_flow(self) -> bool:
        """Whether its signal is a load or a generation beside the plant, and no schedule."""
        terms = self.service.terms
        return self.kind == "power" and (terms.kind is None or terms.load_sign != 0)


@dataclass(frozen=True)
class PlantPlan:
    name: str  # "" for a scenario's only plant
    table: PlantTable  # with its defaults settled
    stack: Stack
    services: list[ServicePlan]  # in the stack's order
    units: list[Unit]
    signal: Feed | None
    prices: Prices
    loads: list[Feed]  # the scenario's, with its PV
    slot_s: float
    nominal_hz: float
    has_area: bool

    @cached_property
    def battery(self) -> FlywheelSpec | None:
        return self.table.battery.spec() if self.table.battery else None

    @property
    def specs(self) -> list[FlywheelSpec]:
        """Each flywheel unit, and then the battery."""
        return [*(unit.spec for unit in self.units), *filter(None, [self.battery])]

    @cached_property
    def store(self) -> FlywheelSpec:
        """The plant as one store."""
        return lumped(self.specs, self.stack.aim_soc)

    @property
    def reserve_kw(self) -> float:
        return self.reserve_of(self.stack)

    def reserve_of(self, stack: Stack) -> float:
        """Of some of its services."""
        return stack.reserve_kw(self.store.power_kw)

    @property
    def shares(self) -> list[float]:
        """Each flywheel unit's share of their rating."""
        rating_kw = math.fsum(unit.spec.power_kw for unit in self.units)
        return [unit.spec.power_kw / rating_kw for unit in self.units]

    @property
    def batteries(self) -> int:
        """Beside flywheels, the battery is also run alone, for comparison."""
        return 0 if self.battery is None else 2 if self.units else 1

    @property
    def has_one_controller(self) -> bool:
        """For several stores. Else each unit has its own."""
        return self.table.pooled or (self.stack.whole_plant and len(self.units) > 1)

    @property
    def duty(self) -> Duty:
        """Of a controller of the whole plant."""
        return Duty(self.store, 1.0, self.slot_s, self.nominal_hz)

    def controllers(self, start: datetime | None = None) -> list[tuple[Stack, Duty]]:
        """One for each unit, or one for the plant and perhaps a second for its battery alone."""
        whole = self.duty._replace(start=start)
        if not self.has_one_controller:
            pairs = zip(self.units, self.shares, strict=True)
            return [(self.stack, whole._replace(store=unit.spec, share=share)) for unit, share in pairs]
        if not (self.battery and self.units):
            return [(self.stack, whole)]
        same_reserves = self.stack.with_reserves_of(self.store.power_kw)
        return [(self.stack, whole), (same_reserves, whole._replace(store=self.battery))]

    @property
    def energy_price(self) -> float | Feed | None:
        return self.prices.energy

    @property
    def feeds(self) -> list[Feed]:
        """Its own signals."""
        return [
            *filter(None, [self.signal]),
            *(feed for one in self.services for feed in one.inputs.values()),
        ]

    def with_feeds(self, change: Callable[[Feed], Feed]) -> "PlantPlan":
        prices = self.prices.with_feeds(change)
        services = [
            one._replace(
                price=prices.reserves.get(one.label),
                inputs={field: change(feed) for field, feed in one.inputs.items()},
            )
            for one in self.services
        ]
        signal, loads = self.signal and change(self.signal), [*map(change, self.loads)]
        return replace(self, signal=signal, loads=loads, prices=prices, services=services)

    @property
    def periods_s(self) -> list[float]:
        """Of the files that drive it."""
        sources = [feed.source for feed in (*self.feeds, *self.loads)]
        return [source.period_s for source in sources if isinstance(source, Signal)]

    @property
    def lags(self) -> bool:
        """Whether a part of each jump gets past it."""
        return any(unit.spec.t_cont_s for unit in self.units) and not self.stack.compensates


def plan_plant(
    name: str, table: PlantTable, scenario: Scenario, loads: list[Feed], opened: Opened, coupled: bool
) -> PlantPlan:
    signal_kind = _signal_kind(table, scenario)
    signal = (
        open_feed(table.signal, signal_kind or "frequency", scenario.seed, opened) if table.signal else None
    )
    signal_kind = signal.source.kind if signal else signal_kind
    sources = [_source_of(one, table, scenario, signal_kind) for one in table.service]
    services = [
        _named(one, kind, acts_on, table, scenario, coupled)
        .settled(table, scenario)
        .fitted(signal if acts_on == "signal" else None, _lowest_load_kw(scenario, signal, loads, coupled))
        for one, (kind, acts_on) in zip(table.service, sources, strict=True)
    ]
    if signal and all(acts_on != "signal" for _, acts_on in sources):
        raise InputError(
            f"none of the services acts on the [signal], which is a {signal_kind}"
            + "; for a load beside them, give a [[load]], or --set load.file=FILE" * (signal_kind == "power")
        )
    stack = Stack(services)
    prices = open_prices(table.economics, stack, opened)
    source_of = dict(zip(map(id, services), sources, strict=True))
    planned = [
        ServicePlan(
            one, label, *source_of[id(one)], prices.reserves.get(label), _inputs(one, scenario, opened)
        )
        for one, label in zip(stack.services, stack.labels, strict=True)
    ]
    battery_keys = BatteryTable.model_fields.keys() - {"cycle_life", "bus"}
    settled = {
        "service": services,
        "flywheel": [
            one.spelled_out().pinned(("preset", "count", "soc", "method")) for one in table.flywheel
        ],
        "battery": table.battery and table.battery.pinned(battery_keys),
        "economics": prices.economics,
        "signal": signal.settled if signal else None,
    }
    table = table.model_copy(update=settled)
    units = list(_units(table, scenario.seed, name))
    for unit_name, count in Counter(unit.name for unit in units).most_common(1):
        if count > 1:
            raise InputError(f"{count} flywheels are named {unit_name!r}; give each its own name")
    nominal_hz = _nominal_hz(services, scenario, signal)
    has_area = scenario.area is not None
    return PlantPlan(
        name, table, stack, planned, units, signal, prices, loads, scenario.slot_s, nominal_hz, has_area
    )


def _lowest_load_kw(scenario: Scenario, signal: Feed | None, loads: list[Feed], coupled: bool) -> float:
    """Of a site, as far as that can be told beforehand."""
    drawing = [*loads[: len(scenario.load)], *([signal] if signal and signal.source.kind == "power" else [])]
    if not scenario.site or scenario.simulator or (coupled and not drawing):
        return -math.inf
    return sum(feed.range_kw[0] for feed in drawing) - sum(
        feed.range_kw[1] for feed in loads[len(scenario.load) :]
    )


def _signal_kind(table: PlantTable, scenario: Scenario) -> str | None:
    """What the plant's signal is taken for, unless it says: that which its services get nowhere else."""
    if scenario.site and not scenario.has_loads and table.service[0].name is None:
        return "power"
    kinds = [one.terms.kind for one in table.stack.services if one.terms.kind]
    elsewhere = {"frequency": scenario.area is not None, "power": scenario.has_loads}
    return min(kinds, key=lambda kind: elsewhere.get(kind, False), default=None)


def _source_of(
    service: Service, table: PlantTable, scenario: Scenario, signal_kind: str | None
) -> tuple[str | None, str]:
    """The kind of a service's signal, and where that comes from."""
    wanted, alone = service.terms.kind, len(table.service) == 1
    if service.name is None and scenario.site and not scenario.area:
        wanted = "power"
    if (table.signal or scenario.fed("signal")) and (alone or wanted in (None, signal_kind)):
        return signal_kind, "signal"
    if scenario.area and wanted != "power":
        return "frequency", "area"
    if scenario.has_loads and (alone or wanted in (None, "power")):
        return "power", "net load"
    return wanted, "outside"


def _named(
    service: Service, kind: str | None, acts_on: str, table: PlantTable, scenario: Scenario, coupled: bool
) -> Service:
    """The service that suits its signal, if it has no name. One that does not suit it is refused."""
    if service.terms.kind is None:
        return service
    if acts_on == "outside" and not coupled:
        if len(table.service) > 1 or scenario.plant:
            raise InputError(f"the service {service.name} acts on a {kind} signal, and there is none")
        raise InputError(
            "there is no signal: give --frequency, --regulation or --power FILE, or a scenario like fcr-day"
        )
    if table.signal and scenario.fed("signal") and not scenario.plant:
        raise InputError("the service has two signals: [signal], and a simulator that feeds one")
    if service.name is None:
        on_site = kind == "power" and scenario.site and scenario.site.has_limits and not scenario.plant
        if not (table.signal or on_site) and acts_on not in ("area", "outside"):
            raise InputError("service.name is missing, and there is no [signal] or [area] to tell it from")
        given = service.model_dump(exclude_unset=True) | {
            "name": SERVICE_FOR["site" if on_site else kind or "frequency"]
        }
        service = service_of(given, "service")
    if service.terms.kind != kind:
        raise InputError(
            f"the service {service.name} acts on a {service.terms.kind} signal, but this one is a {kind}"
            + "; for a load beside it, give a [[load]], or --set load.file=FILE" * (kind == "power")
        )
    if acts_on == "net load" and not service.terms.load_sign:
        raise InputError(
            f"{service.name} needs its schedule as [signal]; on loads and PV, use peak-shaving or smoothing"
        )
    if acts_on == "signal" and scenario.area and kind == "frequency":
        raise InputError("there are two frequencies, from [area] and from the signal; drop one")
    return service


def _nominal_hz(services: list[Service], scenario: Scenario, signal: Feed | None) -> float:
    grid: Any = scenario.area or (signal and signal.source)
    stated = [grid.nominal_hz if grid else None, *(one.nominal_hz for one in services)]
    grid_hz = next(filter(None, stated), None)
    return max(one.nominal_for(grid_hz) for one in services)


def _inputs(service: Service, scenario: Scenario, opened: Opened) -> dict[str, Feed]:
    feeds = {}
    for field, table in service.further_signals.items():
        where = f"service.inputs.{field}"
        if not isinstance(table, dict):
            raise InputError(f'{where} must be a table such as {{ file = "load.csv", kind = "power" }}')
        profile = Profile.parse(table, where)
        if profile.synthetic is None and profile.kind is None:
            raise InputError(f'{where}.kind is missing: give "power", "frequency", "regulation" or "price"')
        with without_flags(where):
            feeds[field] = open_feed(profile, seed=scenario.seed, opened=opened)
    return feeds


def _units(plant: PlantTable, seed: int, plant_name: str) -> Iterator[Unit]:
    for index, table in enumerate(plant.flywheel):
        if not table.count:
            continue
        name = table.name or ("flywheel" if len(plant.flywheel) == 1 else f"flywheel-{index}")
        spec, random = table.spec(), np.random.default_rng([seed, index, *plant_name.encode()])
        factors = 1 + random.uniform(-1, 1, (table.copies, 3)) * table.spread
        for copy, multiples in enumerate(factors.tolist()):
            yield Unit(name if table.copies == 1 else f"{name}-{copy}", varied(spec, *multiples), table)
