"""The settings that a user gives a service."""

from itertools import pairwise
from typing import Literal, Self

from pydantic import StrictBool, field_validator, model_validator

from fwsim.errors import InputError, unknown
from fwsim.schema import Delay, Droop, Duration, Fraction, NonNegative, Number, Positive, Schema
from fwsim.services.services import SERVICES, SPECIAL_KEYS, Service, Shift, Trades

MAX_POINTS = 32
MAX_LEAD_S = 48 * 3600.0
# With no stated reserve and no power rule to go by, this share of the rating is offered. The rest recharges.
MANAGED_RESERVE = 0.8


class ServiceSettings(Schema):
    """A service and its settings, for a whole plant. docs/scenarios.md explains each key."""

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
    overfulfil: StrictBool | None = None
    use_deadband: StrictBool | None = None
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
            if SPECIAL_KEYS[key] != (self.name or "fcr"):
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

    @model_validator(mode="after")
    def _recharging_fits(self) -> Self:
        if self.recharge and self.manage_soc not in (None, self.recharge != "none"):
            raise ValueError(
                f"manage_soc = {str(self.manage_soc).lower()} contradicts recharge = {self.recharge!r}; "
                "give recharge alone"
            )
        if self.recharge != "operator" and (self.lead_s is not None or self.overfulfil or self.use_deadband):
            raise ValueError('lead_s, overfulfil and use_deadband need recharge = "operator"')
        if self.lead_s is not None and not isinstance(self.rule, Trades):
            raise ValueError(f"lead_s is the lead time of trades, and {self.name} recharges without them")
        if (self.lead_s or 0) > MAX_LEAD_S:
            raise ValueError(f"lead_s may be {MAX_LEAD_S / 3600:g} h at most, not {self.lead_s:g} s")
        if self.direction and not self.service.directional:
            names = ", ".join(name for name, service in SERVICES.items() if service.directional)
            raise ValueError(f"direction is for the services that are sold one way at a time: {names}")
        return self

    @property
    def service(self) -> Service:
        return SERVICES[self.name or "fcr"]

    @property
    def manages(self) -> bool:
        """One-way services must recharge, so they manage their SoC unless told not to."""
        if self.recharge:
            return self.recharge != "none"
        return self.service.one_way if self.manage_soc is None else self.manage_soc

    @property
    def rule(self) -> Trades | Shift | None:
        """The operator's rule by which charge is restored, if one is in use."""
        return self.service.recharge if self.recharge == "operator" else None

    @property
    def steers(self) -> bool:
        """Whether charge is restored at once, with nothing declared."""
        return self.manages and self.rule is None

    @property
    def may_charge(self) -> bool:
        """Whether the service can ask for charging, so that a full plant fails it."""
        return not self.service.one_way and self.direction != "up"

    @property
    def may_discharge(self) -> bool:
        return self.direction != "down"

    @property
    def aim_soc(self) -> float:
        """The SoC that leaves the most room for what the service can ask, unless a target is stated."""
        if self.target_soc is not None:
            return self.target_soc
        return 0.5 if self.may_charge and self.may_discharge else float(self.may_discharge)

    @property
    def release_s(self) -> float:
        """A fast reserve held for under 30 s must be let go at no more than 20% a second."""
        return 0.0 if self.hold_s >= 30 else 5.0

    def reserve_for(self, rating_kw: float, share: float = 1.0) -> float:
        """The reserve of a unit that takes `share` of the plant's duty."""
        if self.reserve_kw is not None:
            return self.reserve_kw * share
        if self.rule and self.service.headroom > 1:
            return rating_kw / self.service.headroom
        return rating_kw * (MANAGED_RESERVE if self.manages and self.service.holds_reserve else 1.0)

    def points(self, nominal_hz: float) -> list[tuple[float, float]]:
        """The whole curve: Δf against the share of the reserve, positive to charge."""
        if self.curve:
            return self.curve
        droop = ((self.deadband_hz, 0.0), (self.deadband_hz + self.droop * nominal_hz, 1.0))
        knees = self.service.knees or droop
        mirrored = [(-hz, -share) for hz, share in knees]
        return sorted({*(knees if self.may_charge else ()), *(mirrored if self.may_discharge else ())})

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
