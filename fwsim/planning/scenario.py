"""What a scenario may say. docs/scenarios.md explains each key."""

import re
from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fwsim.errors import unknown
from fwsim.grid.area import AreaSettings
from fwsim.grid.settings import NetworkSettings, VoltageControl
from fwsim.model.presets import Device
from fwsim.model.slot import METHODS
from fwsim.planning.battery import BatteryTable
from fwsim.planning.economics import Economics
from fwsim.planning.feeds import Profile, as_list
from fwsim.schema import Bus, Count, Duration, Fraction, NonNegative, Number, Positive, Schema, Whole
from fwsim.services.settings import ServiceSettings
from fwsim.signals.synthetic import SHAPES

MAX_UNITS = 100_000
REPEATED_TABLES = ("flywheel", "load", "pv", "simulator")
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


class Scenario(Schema):
    description: str = ""
    slot_s: Duration = 1.0
    duration_s: Duration | None = None
    record_every_s: Duration | None = None
    coupling_step_s: Duration | None = None
    realtime: Annotated[Positive, Field(ge=1e-6, le=1e6)] | None = None
    engine: Literal["simpy", "mosaik"] | None = None
    seed: Annotated[Whole, Field(lt=2**48)] = 0
    signal: Profile | None = None
    service: ServiceSettings = Field(default_factory=ServiceSettings)
    flywheel: Annotated[list[FlywheelTable], _OneOrMore] = Field(default_factory=lambda: [FlywheelTable()])
    battery: BatteryTable | None = None
    load: Annotated[list[Injection], _OneOrMore] = Field(default_factory=list)
    pv: Annotated[list[Injection], _OneOrMore] = Field(default_factory=list)
    area: AreaSettings | None = None
    network: NetworkSettings | None = None
    voltage_control: VoltageControl | None = None
    economics: Economics | None = None
    simulator: Annotated[list[Simulator], _OneOrMore] = Field(default_factory=list)
    remote: Remote | None = None

    @model_validator(mode="before")
    @classmethod
    def _battery_may_stand_alone(cls, tables: Any) -> Any:
        return {"flywheel": [], **tables} if isinstance(tables, dict) and tables.get("battery") else tables

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if not self.battery and not any(table.count for table in self.flywheel):
            raise ValueError("flywheel.count must be at least 1, unless there is a [battery]")
        if self.remote and (self.pooled or self.coupling_step_s):
            raise ValueError(
                "[remote] takes the plant apart into simulators that meet in every slot, so it cannot "
                'have a [battery], dispatch = "soc" or coupling_step_s; to move the whole plant, use PlantSim'
            )
        if self.economics and self.economics.battery_replacement_cost is not None and not self.battery:
            raise ValueError("economics.battery_replacement_cost needs a [battery]")
        if self.engine == "simpy" and self.mosaik_parts:
            raise ValueError(f"[{self.mosaik_parts[0]}] needs the mosaik engine, not simpy")
        if sum(table.copies for table in self.flywheel) > MAX_UNITS:
            raise ValueError(f"more than {MAX_UNITS:,} separate units; let `count` lump equal ones together")
        names = [simulator.name for simulator in self.simulator]
        if len(set(names)) < len(names):
            raise ValueError(f"two simulators share a name: {', '.join(names)}")
        for key, bus in self.buses().items():
            if self.network and bus is None:
                raise ValueError(f"{key}.bus is missing: on a network, everything needs a bus")
            if bus is not None and not self.network:
                raise ValueError(f"{key}.bus needs a [network]")
        return self

    @property
    def mosaik_parts(self) -> list[str]:
        return [part for part in ("simulator", "remote") if getattr(self, part)]

    @property
    def pooled(self) -> bool:
        """Whether one controller commands the whole plant, and not one each unit."""
        return self.battery is not None or self.service.dispatch == "soc"

    def fed(self, *targets: str) -> bool:
        """Whether a foreign simulator feeds one of `targets`."""
        return any(target in targets for other in self.simulator for target in other.feeds.values())

    def buses(self) -> dict[str, int | str | None]:
        """The bus of everything that exchanges power, by its key."""
        tables: dict[str, Sequence[FlywheelTable | Injection | Simulator]] = {
            name: getattr(self, name) for name in REPEATED_TABLES
        }
        return ({"battery": self.battery.bus} if self.battery else {}) | {
            f"{name}.{index}": part.bus
            for name, parts in tables.items()
            for index, part in enumerate(parts)
            if not isinstance(part, Simulator) or part.feeds_power
        }
