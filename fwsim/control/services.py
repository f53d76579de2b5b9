"""The services as a table, and the settings that a user gives one."""

from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple, Self

from pydantic import StrictBool, field_validator, model_validator

from fwsim.errors import InputError, unknown
from fwsim.schema import Delay, Droop, Duration, Fraction, NonNegative, Number, Positive, Schema

MAX_POINTS = 32
# With SoC management and no stated reserve, this share of the rating is offered and the rest steers.
MANAGED_RESERVE = 0.8


class Law(IntEnum):
    """How a signal becomes a request."""

    CURVE = 0
    FAST = 1
    INERTIA = 2
    REGULATION = 3
    FOLLOW = 4
    PEAK = 5
    SMOOTH = 6
    GIVEN = 7


class Service(NamedTuple):
    title: str
    law: Law
    kind: str | None  # of the signal that it acts on
    nominal_hz: float | None = None  # if it exists on one kind of grid only
    knees: tuple[tuple[float, float], ...] = ()  # |Δf| in Hz against the share of the reserve
    deadband_hz: float = 0.0
    energy_rule_s: float | None = None  # how long the whole reserve must last
    power_factor: float = 1.0  # the rating needed for each kW of reserve
    keys: tuple[str, ...] = ()  # the settings that only this service has

    @property
    def one_way(self) -> bool:
        """It only ever asks for discharge, so it waits at full charge."""
        return self.law in (Law.FAST, Law.PEAK)

    @property
    def holds_reserve(self) -> bool:
        """Its request scales with the reserve, which must be free at any moment."""
        return self.law in (Law.CURVE, Law.INERTIA, Law.REGULATION)

    @property
    def has_reserve(self) -> bool:
        """A reserve is sold, which is the rating unless it is stated."""
        return self.holds_reserve or self.law == Law.FAST


def _curve(title: str, *knees: tuple[float, float], minutes: float, **others: float) -> Service:
    deadband_hz, power_factor = others.get("deadband_hz", 0.0), others.get("power_factor", 1.0)
    return Service(title, Law.CURVE, "frequency", 50.0, knees, deadband_hz, 60 * minutes, power_factor)


SERVICES = {
    "fcr": _curve(
        "Frequency containment, Continental Europe", (0, 0), (0.2, 1), minutes=15, deadband_hz=0.01
    ),
    "dc": _curve("Dynamic Containment, Great Britain", (0.015, 0), (0.2, 0.05), (0.5, 1), minutes=15),
    "dm": _curve("Dynamic Moderation, Great Britain", (0.015, 0), (0.1, 0.05), (0.2, 1), minutes=30),
    "dr": _curve("Dynamic Regulation, Great Britain", (0.015, 0), (0.2, 1), minutes=60),
    "fcr-n": _curve(
        "Containment in normal operation, Nordic", (0, 0), (0.1, 1), minutes=60, power_factor=1.34
    ),
    "fcr-d": _curve("Containment in disturbances, Nordic", (0.1, 0), (0.5, 1), minutes=20),
    "ffr": Service(
        "Fast frequency reserve, Nordic",
        Law.FAST,
        "frequency",
        50.0,
        keys=("trigger_hz", "hold_s", "ready_s"),
    ),
    "droop": Service(
        "Droop, or your own curve", Law.CURVE, "frequency", keys=("droop", "deadband_hz", "curve")
    ),
    "inertia": Service("Synthetic inertia", Law.INERTIA, "frequency", keys=("inertia_s", "filter_s")),
    "regulation": Service("Regulation as at PJM: +1 is inject", Law.REGULATION, "regulation"),
    "follow": Service("Follow a power schedule", Law.FOLLOW, "power"),
    "peak-shaving": Service("Keep a load under a limit", Law.PEAK, "power", keys=("limit_kw",)),
    "smoothing": Service(
        "Keep generation within a ramp limit", Law.SMOOTH, "power", keys=("ramp_kw_per_s", "ramp_margin")
    ),
    "custom": Service("Your own Python function", Law.GIVEN, None),
}
SERVICE_FOR = {"frequency": "fcr", "regulation": "regulation", "power": "follow"}
SPECIAL_KEYS = {key: name for name, service in SERVICES.items() for key in service.keys}


class ServiceSettings(Schema):
    """A service and its settings, for a whole plant. docs/scenarios.md explains each key."""

    name: str | None = None
    nominal_hz: Positive | None = None
    reserve_kw: Positive | None = None
    energy_rule_s: Duration | None = None
    manage_soc: StrictBool | None = None
    target_soc: Fraction | None = None
    soc_time_s: Duration | None = None
    droop: Droop = 0.05
    deadband_hz: NonNegative = 0.036
    curve: list[tuple[Number, Number]] | None = None
    trigger_hz: Positive = 49.7
    hold_s: Duration = 30.0
    ready_s: Duration = 900.0
    inertia_s: Duration = 25.0
    filter_s: Delay = 0.5
    limit_kw: Number | None = None
    ramp_kw_per_s: Positive | None = None
    ramp_margin: Fraction = 0.0

    @field_validator("name")
    @classmethod
    def _is_known(cls, name: str | None) -> str | None:
        if name is not None and name not in SERVICES:
            raise unknown("service", name, SERVICES)
        return name

    @field_validator("curve")
    @classmethod
    def _is_a_curve(cls, curve: list[tuple[float, float]] | None) -> list[tuple[float, float]] | None:
        if curve is None:
            return None
        if not 2 <= len(curve) <= MAX_POINTS:
            raise ValueError(f"needs 2 to {MAX_POINTS} points of [deviation in Hz, share of the reserve]")
        if any(left[0] >= right[0] for left, right in pairwise(curve)):
            raise ValueError("its deviations must rise from point to point")
        if any(abs(hz) > 5 or abs(share) > 1 for hz, share in curve):
            raise ValueError(
                "a point is [deviation from nominal within ±5 Hz, share of the reserve in −1..1]"
            )
        return curve

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        given = self.model_dump(exclude_unset=True, exclude_none=True)
        for key in sorted(given.keys() & SPECIAL_KEYS.keys()):
            if SPECIAL_KEYS[key] != self.name:
                raise ValueError(
                    f"{key} belongs to the service {SPECIAL_KEYS[key]!r}; name it, or drop {key}"
                )
        for key in ("limit_kw", "ramp_kw_per_s"):
            if SPECIAL_KEYS[key] == self.name and key not in given:
                raise ValueError(f"{self.name} needs {key}, as in --set service.{key}=50")
        if "curve" in given and given.keys() & {"droop", "deadband_hz"}:
            raise ValueError("give a curve, or droop and deadband_hz, not both")
        if self.deadband_hz >= 1:
            raise ValueError(f"deadband_hz is in Hz, such as 0.036 for 36 mHz, not {self.deadband_hz:g}")
        if not 45 <= self.trigger_hz < 50:
            raise ValueError(f"trigger_hz must lie below 50 Hz, such as 49.7, not {self.trigger_hz:g}")
        if self.ready_s < self.hold_s + self.release_s:
            raise ValueError(f"ready_s ({self.ready_s:g} s) must not end before the response does")
        if self.ramp_margin == 1:
            raise ValueError("ramp_margin must be below 1")
        return self

    @property
    def service(self) -> Service:
        return SERVICES[self.name or "fcr"]

    @property
    def manages(self) -> bool:
        """One-way services must recharge, so they manage their SoC unless told not to."""
        return self.service.one_way if self.manage_soc is None else self.manage_soc

    @property
    def release_s(self) -> float:
        """A fast reserve held for under 30 s must be let go at no more than 20% a second."""
        return 0.0 if self.hold_s >= 30 else 5.0

    def reserve_for(self, rating_kw: float, share: float = 1.0) -> float:
        """The reserve of a unit that takes `share` of the plant's duty."""
        if self.reserve_kw is not None:
            return self.reserve_kw * share
        return rating_kw * (MANAGED_RESERVE if self.manages and self.service.holds_reserve else 1.0)

    def points(self, nominal_hz: float) -> list[tuple[float, float]]:
        """The whole curve: Δf against the share of the reserve, positive to charge."""
        if self.curve:
            return self.curve
        droop = ((self.deadband_hz, 0.0), (self.deadband_hz + self.droop * nominal_hz, 1.0))
        knees = self.service.knees or droop
        return sorted({*knees, *((-hz, -share) for hz, share in knees)})

    def nominal_for(self, grid_hz: float | None) -> float:
        """The nominal frequency to work with, on a grid that may have told its own."""
        if grid_hz and self.nominal_hz not in (None, grid_hz):
            raise InputError(
                f"service.nominal_hz is {self.nominal_hz:g}, but the grid runs at {grid_hz:g} Hz"
            )
        nominal_hz = grid_hz or self.nominal_hz or 50.0
        if self.service.nominal_hz not in (None, nominal_hz):
            raise InputError(
                f"{self.name or 'fcr'} is a {self.service.nominal_hz:g} Hz service, but the grid runs at "
                f"{nominal_hz:g} Hz; use --service droop or inertia, which suit any grid"
            )
        return nominal_hz
