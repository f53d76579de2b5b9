"""What a scenario may say. docs/reference/scenarios.md explains each key."""

import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, SerializeAsAny, field_serializer, model_validator

from fwsim.errors import InputError, unknown
from fwsim.grid.area import AreaSettings
from fwsim.grid.settings import NetworkSettings, VoltageControl
from fwsim.grid.site import SiteSettings
from fwsim.model.presets import Device
from fwsim.model.slot import METHODS
from fwsim.planning.battery import BatteryTable
from fwsim.planning.economics import Economics
from fwsim.planning.feeds import Profile, as_list
from fwsim.schema import Bus, Count, Duration, Fraction, NonNegative, Number, Positive, Schema, Whole
from fwsim.services.service import Service, as_service
from fwsim.services.stack import Stack
from fwsim.signals.synthetic import SHAPES

MAX_UNITS = 100_000
REPEATED_TABLES = ("plant", "service", "flywheel", "load", "pv", "simulator")
OWN_SIMULATORS = ("signal", "controller", "flywheel", "area", "collector")


def _known_method(method: str) -> str:
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    return method


def _printable(name: str) -> str:
    if not name or not name.isprintable():
        raise ValueError(f"{name!r} is empty or has a control character")
    return name


def _address(address: str) -> str:
    match = re.fullmatch(r"[\w.-]+:(\d{1,5})", address)
    if not match or not 0 < int(match[1]) < 65536:
        raise ValueError(f"{address!r} is not an address; write it like 127.0.0.1:5555")
    return address


def _power_factor(factor: float) -> float:
    if not 0 < abs(factor) <= 1:
        raise ValueError(f"must lie between -1 and 1 and not be 0, such as 0.95, not {factor:g}")
    return factor


Name = Annotated[str, AfterValidator(_printable)]
Place = Annotated[str, AfterValidator(lambda place: place if place == "cmd" else _address(place))]
_OneOrMore = BeforeValidator(as_list)
_Service = Annotated[SerializeAsAny[Service], BeforeValidator(as_service)]


class Started(Device):
    """A device, and how it starts and is solved."""

    soc: Fraction = 0.5
    method: Annotated[str, AfterValidator(_known_method)] = "exact"


class FlywheelTable(Started):
    count: Whole = 1  # 0 leaves a battery alone, as the first case of a sweep
    name: Name | None = None
    bus: Bus | None = None
    copies: Annotated[Count, Field(le=MAX_UNITS)] = 1
    spread: Annotated[NonNegative, Field(lt=1)] = 0.0


class Injection(Profile):
    """A load or a PV plant."""

    bus: Bus | None = None
    power_factor: Annotated[Number, AfterValidator(_power_factor)] = 1.0

    @model_validator(mode="after")
    def _is_a_power(self) -> Self:
        if (kind := self.kind or SHAPES.get(self.synthetic or "", "power")) != "power":
            raise ValueError(f"a load or PV plant is a power, not a {kind}")
        return self


class Simulator(Schema):
    """Someone else's mosaik simulator, with one entity."""

    name: Name
    python: str | None = None
    cmd: str | None = None
    connect: Annotated[str, AfterValidator(_address)] | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    model: str
    model_params: dict[str, Any] = Field(default_factory=dict)
    children: str | None = None
    inputs: dict[str, str] = Field(default_factory=dict)
    input_scale: Number = 1.0
    feeds: dict[str, Literal["signal", "load", "pv"]] = Field(default_factory=dict)
    feed_scale: Number = 1.0
    bus: Bus | None = None
    record: Annotated[list[str], _OneOrMore] = Field(default_factory=list)

    @model_validator(mode="after")
    def _can_start(self) -> Self:
        if len(self.starter()) != 1:
            raise ValueError("give exactly one of python, cmd and connect")
        if self.name in OWN_SIMULATORS or "." in self.name:
            raise ValueError(f"the name {self.name!r} has a dot, or is one of {', '.join(OWN_SIMULATORS)}")
        return self

    @property
    def feeds_power(self) -> bool:
        return bool({"load", "pv"} & set(self.feeds.values()))

    def starter(self) -> dict[str, Any]:
        return self.model_dump(include={"python", "cmd", "connect"}, exclude_none=True)


class Remote(Schema):
    """Which of fwsim's own simulators run in another process: "cmd", or the address of `fwsim serve`."""

    signal: Place | None = None
    controller: Place | None = None
    flywheel: Place | None = None
    area: Place | None = None


class PlantTable(Schema):
    """What a scenario says of one plant: at its top, or in each `[[plant]]`."""

    signal: Profile | None = None
    service: Annotated[list[_Service], _OneOrMore, Field(min_length=1)] = Field(
        default_factory=lambda: [as_service({})]
    )
    flywheel: Annotated[list[FlywheelTable], _OneOrMore] = Field(default_factory=lambda: [FlywheelTable()])
    battery: BatteryTable | None = None
    voltage_control: VoltageControl | None = None
    economics: Economics | None = None

    @model_validator(mode="before")
    @classmethod
    def _battery_may_stand_alone(cls, tables: Any) -> Any:
        return {"flywheel": [], **tables} if isinstance(tables, dict) and tables.get("battery") else tables

    @model_validator(mode="after")
    def _stores_fit(self) -> Self:
        if not self.battery and not any(table.count for table in self.flywheel):
            raise ValueError("flywheel.count must be at least 1, unless there is a [battery]")
        if self.economics and self.economics.battery_replacement_cost is not None and not self.battery:
            raise ValueError("economics.battery_replacement_cost needs a [battery]")
        if sum(table.copies for table in self.flywheel) > MAX_UNITS:
            raise ValueError(f"more than {MAX_UNITS:,} separate units; let `count` lump equal ones together")
        try:
            Stack(self.service)
        except InputError as error:
            raise ValueError(f"service: {error}") from None
        return self

    @field_serializer("service", mode="wrap")
    def _one_service_is_a_table(self, services: list[Service], dump: Callable[[Any], Any]) -> Any:
        return dump(services)[0] if len(services) == 1 else dump(services)

    @property
    def stack(self) -> Stack:
        return Stack(self.service)

    @property
    def pooled(self) -> bool:
        """Whether its stores step in for one another."""
        return self.battery is not None or self.stack.dispatch == "soc"

    @property
    def rating_kw(self) -> float:
        """Before any `spread`."""
        wheels_kw = sum(table.single().power_kw * table.count * table.copies for table in self.flywheel)
        return wheels_kw + (self.battery.power_kw if self.battery else 0.0)

    def store_buses(self) -> dict[str, int | str | None]:
        wheels = {f"flywheel.{index}": table.bus for index, table in enumerate(self.flywheel)}
        return ({"battery": self.battery.bus} if self.battery else {}) | wheels


def _plant_name(name: str) -> str:
    if not re.fullmatch(r"[^\W\d][\w-]*", name) or name in Scenario.model_fields:
        raise ValueError(
            f"{name!r} cannot name a plant, as it stands in keys and figures; begin with a letter, "
            "go on with letters, digits, - and _, and take no key of a scenario"
        )
    return name


class NamedPlant(PlantTable):
    name: Annotated[str, AfterValidator(_plant_name)]


class Scenario(PlantTable):
    description: str = ""
    slot_s: Duration = 1.0
    duration_s: Duration | None = None
    record_every_s: Duration | None = None
    coupling_step_s: Duration | None = None
    realtime: Annotated[Positive, Field(ge=1e-6, le=1e6)] | None = None
    engine: Literal["simpy", "mosaik"] | None = None
    align: Literal["clock", "start"] | None = None
    seed: Annotated[Whole, Field(lt=2**48)] = 0
    plant: Annotated[list[NamedPlant], _OneOrMore] = Field(default_factory=list)
    load: Annotated[list[Injection], _OneOrMore] = Field(default_factory=list)
    pv: Annotated[list[Injection], _OneOrMore] = Field(default_factory=list)
    site: SiteSettings | None = None
    area: AreaSettings | None = None
    network: NetworkSettings | None = None
    simulator: Annotated[list[Simulator], _OneOrMore] = Field(default_factory=list)
    remote: Remote | None = None

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.plant and (stray := sorted(self.model_fields_set & PlantTable.model_fields.keys())):
            raise ValueError(
                f"with [[plant]], each plant has its own {stray[0]}: write [plant.{stray[0]}] under it, "
                f"or set plant.{self.plant[0].name}.{stray[0]}"
            )
        if self.remote and (self.pooled or self.coupling_step_s):
            raise ValueError(
                "[remote] takes the plant apart into simulators that meet in every slot, so it cannot "
                'have a [battery], dispatch = "soc" or coupling_step_s; to move the whole plant, use PlantSim'
            )
        if self.remote and (self.site or self.stack.compensates):
            raise ValueError(
                "[remote] has no [site] and no compensate_lag; to move the whole plant, use PlantSim"
            )
        priced = (plant.economics for plant in self.plants.values() if plant.economics)
        if not self.site and any(one.demand_charge_per_kw_month is not None for one in priced):
            raise ValueError(
                "economics.demand_charge_per_kw_month prices a site's billed peak, so add a [site]"
            )
        if self.engine == "simpy" and self.mosaik_parts:
            raise ValueError(f"[{self.mosaik_parts[0]}] needs the mosaik engine, not simpy")
        for what, tables in (("simulators", self.simulator), ("plants", self.plant)):
            names = [table.name for table in tables]
            if len(set(names)) < len(names):
                raise ValueError(f"two {what} share a name: {', '.join(names)}")
        for key, bus in self.buses().items():
            if self.network and bus is None:
                raise ValueError(f"{key}.bus is missing: on a network, everything needs a bus")
            if bus is not None and not self.network:
                raise ValueError(f"{key}.bus needs a [network]")
        return self

    @property
    def plants(self) -> dict[str, PlantTable]:
        """By name. A scenario with no `[[plant]]` is its own only plant, whose name is empty."""
        return {table.name: table for table in self.plant} or {"": self}

    @property
    def mosaik_parts(self) -> list[str]:
        return [part for part in ("simulator", "remote") if getattr(self, part)]

    @property
    def has_loads(self) -> bool:
        return bool(self.load or self.pv or self.fed("load", "pv"))

    def fed(self, *targets: str) -> bool:
        """Whether a foreign simulator feeds one of `targets`."""
        return any(target in targets for other in self.simulator for target in other.feeds.values())

    def buses(self) -> dict[str, int | str | None]:
        """The bus of everything that exchanges power, by its key."""
        others: dict[str, Sequence[Injection | Simulator]] = {
            name: getattr(self, name) for name in ("load", "pv", "simulator")
        }
        return {
            f"plant.{name}.{key}" if name else key: bus
            for name, plant in self.plants.items()
            for key, bus in plant.store_buses().items()
        } | {
            f"{name}.{index}": part.bus
            for name, parts in others.items()
            for index, part in enumerate(parts)
            if not isinstance(part, Simulator) or part.feeds_power
        }
