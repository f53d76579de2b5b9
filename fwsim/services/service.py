"""What a service is: its settings, its state, its step, its figures, its verdict and its panels."""

import math
from collections.abc import Iterator, Mapping
from datetime import datetime
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import StrictBool, ValidationError, model_validator

from fwsim.errors import InputError, unknown
from fwsim.jit import Record, Records
from fwsim.metrics.delivery import delivery_verdict
from fwsim.metrics.figure import Figure, Metric, Say, Sentence
from fwsim.metrics.panels import BLUE, CloseUp, Line, Panel
from fwsim.model.spec import FlywheelSpec
from fwsim.schema import Delay, Duration, Fraction, Positive, Schema, explain
from fwsim.services.steps import Steps, compiled_step
from fwsim.services.terms import Speed, Terms, Ways

if TYPE_CHECKING:
    from fwsim.planning.feeds import Feed
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.planning.scenario import PlantTable, Scenario
    from fwsim.report.quantities import Quantities

DEFAULT = "fcr"
SERVICE_FOR = {"frequency": DEFAULT, "regulation": "regulation", "power": "follow", "site": "buffer"}
SERVICES: dict[str, tuple[type["Service"], Terms]] = {}
"""By name: the class of each service that is registered, and its terms."""


class Duty(NamedTuple):
    """What one controller is for."""

    store: FlywheelSpec  # what it commands: a unit, or the plant as one store
    share: float  # of the plant's duty
    slot_s: float
    nominal_hz: float
    start: datetime | None = None  # of the signals
    reserve_kw: float = math.inf  # of the service in hand, for this share
    free_kw: float = 0.0  # what steering may use
    by_operator: bool = False  # Charge is restored as the operators allow.

    @property
    def clock_s(self) -> float:
        """How far into an hour the signals start, as far as that is known."""
        return 60 * start.minute + start.second + start.microsecond / 1e6 if (start := self.start) else 0.0


class Gains(NamedTuple):
    """How a service answers a small change of frequency, where it does so most steeply."""

    kw_per_hz: float = 0.0
    kw_per_rise_hz: float = 0.0  # for the rise of its filtered frequency in a slot
    filter_gain: float = 1.0


class Service(Schema):
    """The settings that every service takes. A subclass adds its own, and overrides what it must.

    docs/reference/scenarios.md explains each key, and docs/about/architecture.md shows how to add a service.
    """

    name: str | None = None
    nominal_hz: Positive | None = None
    reserve_kw: Positive | None = None
    energy_rule_s: Duration | None = None
    manage_soc: StrictBool | None = None
    recharge: Literal["none", "steer", "operator"] | None = None
    lead_s: Delay | None = None
    direction: Literal["up", "down"] | None = None
    dispatch: Literal["rating", "soc"] = "rating"
    target_soc: Fraction | None = None
    soc_time_s: Duration | None = None
    compensate_lag: StrictBool | None = None

    FIGURES: ClassVar[Mapping[str, Figure]] = {}
    """Those that its `metrics` give."""
    HEADLINE: ClassVar[tuple[str, ...]] = ("delivered_share", "availability", "undelivered_kwh")
    """The figures that a report shows first, and a sweep's table."""

    # Settings

    @model_validator(mode="after")
    def _shared_keys_fit(self) -> Self:
        if self.recharge and self.manage_soc not in (None, self.recharge != "none"):
            raise ValueError(
                f"manage_soc = {str(self.manage_soc).lower()} contradicts recharge = {self.recharge!r}; "
                "give recharge alone"
            )
        if self.direction and not self.terms.directional:
            names = ", ".join(name for name, (_, terms) in SERVICES.items() if terms.directional)
            raise ValueError(f"direction is for the services that are sold one way at a time: {names}")
        return self

    @classmethod
    def known_keys(cls) -> list[str]:
        return [*Service.model_fields, *(key for name in SERVICES for key in own_keys(name))]

    def settled(self, plant: "PlantTable", scenario: "Scenario") -> Self:
        """Ready to run there, with its own keys set even to their defaults, so that the archive has them."""
        return self.pinned(own_keys(self.name or DEFAULT))

    def fitted(self, signal: "Feed | None", lowest_load_kw: float) -> Self:
        """After `settled`: to its own signal, if it has one, and to the least that a site's load can be."""
        return self

    @property
    def terms(self) -> Terms:
        return SERVICES[self.name or DEFAULT][1]

    @property
    def may_charge(self) -> bool:
        """Whether it can ask for charging, so that a full plant fails it."""
        return not self.terms.on_call and self.direction != "up"

    @property
    def may_discharge(self) -> bool:
        return self.direction != "down"

    @property
    def calls(self) -> Ways:
        """The power that it can ask for, for each kW of reserve."""
        return Ways(float(self.may_charge), float(self.may_discharge))

    @property
    def needs(self) -> Ways:
        """The same with the power rule's headroom, which lies opposite to the way that it is sold."""
        (charge, discharge), spare = self.calls, self.terms.headroom - 1
        return Ways(charge + spare * discharge, discharge + spare * charge)

    @property
    def speed(self) -> Speed | None:
        return self.terms.speed

    @property
    def is_unlimited(self) -> bool:
        """A schedule or a load asks for what it asks: only a stated reserve cuts the request short."""
        return self.terms.kind == "power" and self.reserve_kw is None

    @property
    def lasts_s(self) -> float:
        """For how long the whole reserve must last; 0 if there is no such rule."""
        return self.energy_rule_s or self.terms.energy_rule_s or 0.0

    @property
    def further_signals(self) -> Mapping[str, Any]:
        """Their tables, by the field of its record that gets their value in each slot."""
        return {}

    @property
    def awaits_controller(self) -> bool:
        """Whether it is a place that is kept for a `controller=`."""
        return False

    def nominal_for(self, grid_hz: float | None) -> float:
        """The nominal frequency to work with, on a grid that may have told its own."""
        if grid_hz and self.nominal_hz not in (None, grid_hz):
            raise InputError(
                f"service.nominal_hz is {self.nominal_hz:g}, but the grid runs at {grid_hz:g} Hz"
            )
        nominal_hz = grid_hz or self.nominal_hz or 50.0
        if self.terms.nominal_hz not in (None, nominal_hz):
            raise InputError(
                f"{self.name or DEFAULT} is a {self.terms.nominal_hz:g} Hz service, but the grid runs at "
                f"{nominal_hz:g} Hz; use --service droop or inertia, which suit any grid"
            )
        return nominal_hz

    def notes(self, plant: "PlantPlan") -> Iterator[str]:
        """What a user should know before the run."""
        return iter(())

    # Stepping

    def constants(self, duty: Duty) -> dict[str, Any]:
        """The fields of its record that `step` only reads. A resumed run works them out again."""
        return {}

    def start(self, duty: Duty) -> dict[str, Any]:
        """The fields of its record that `step` changes, as they are before the first slot."""
        return {}

    @staticmethod
    def step(s: Record, now: Record) -> float:
        """The request for one slot in kW, from its record and a `NOW`. It is compiled."""
        return 0.0

    def steps(self, records: Records, now: Records) -> Steps:
        """How the loop calls it for each of `records`."""
        return Steps([compiled_step(type(self).step, records.dtype)] * len(records))

    def steering_s(self, duty: Duty) -> float:
        """The shortest time constant of steering that it can bear, where the user states none."""
        return 0.0

    def freedoms(self, duty: Duty) -> dict[str, float]:
        """The fields of a `RULE` by which it may restore charge beside its baseline."""
        return {}

    def gains(self, duty: Duty) -> Gains:
        """For the check that its loop with an area is stable."""
        return Gains()

    @property
    def unresumable(self) -> str | None:
        """What of it holds a state that cannot be saved, if anything."""
        return None

    # Results. The verdict and the panels come from an archive, so they have only the name and no setting.

    def metrics(self, plant: "PlantPlan") -> Iterator[Metric]:
        """Those beside the delivery, which every service is judged by."""
        return iter(())

    def verdict(self, figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
        terms = self.terms
        yield from delivery_verdict(
            figures,
            say,
            terms.owes_request,
            terms.recharge is not None,
            terms.kind == "power" or terms.on_call,
        )

    def panels(self, run: "Quantities") -> Iterator[Panel]:
        yield Panel("Signal", "kW", [Line("Signal", BLUE, run.series("inputs/power_kw"))])

    def close_ups(self, run: "Quantities") -> Iterator[CloseUp]:
        return iter(())


def register(name: str, service: type[Service], terms: Terms) -> None:
    SERVICES[name] = service, terms


def own_keys(name: str) -> list[str]:
    """The settings that a service has beside those of all."""
    return [key for key in SERVICES[name][0].model_fields if key not in Service.model_fields]


def named(name: str | None) -> Service:
    """For results: the service of that name with no settings, or a plain one if it is not registered."""
    known = name if name in SERVICES else "custom"
    return SERVICES[known][0].model_construct(name=known)


def as_service(table: Any) -> Any:
    """A `[service]` table as an instance of the class that its name calls for."""
    if not isinstance(table, Mapping):
        return table
    name = table.get("name") or ("custom" if table.get("python") else None)
    if not isinstance(name, str | None):
        return table
    if name is not None and name not in SERVICES:
        raise unknown("service", name, SERVICES)
    service = SERVICES[name or DEFAULT][0]
    kept = dict(table) | ({"name": name} if name else {})
    for key in sorted(table.keys() - service.model_fields.keys(), key=str):
        owner = next((other for other in SERVICES if key in own_keys(other)), None)
        if owner and kept.pop(key) is not None:
            raise ValueError(f"{key} belongs to the service {owner!r}; name it, or drop {key}")
    return service.model_validate(kept)


def service_of(table: Mapping[str, Any], where: str) -> Service:
    """The same for a table that stands alone, with its mistakes in one `InputError`."""
    try:
        return Service.model_validate(as_service(table))
    except ValidationError as error:
        raise explain(Service, error, where) from None
    except ValueError as error:
        raise InputError(f"{where}: {error}") from None
