"""The services whose request is a curve of the frequency: the operators' as a table, and droop."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from pydantic import StrictBool, field_validator, model_validator

from fwsim.jit import Record
from fwsim.schema import Droop, NonNegative, Number
from fwsim.services.service import DEFAULT, Duty, Gains, Service, register
from fwsim.services.terms import QUARTER_HOURS, Shift, Speed, Terms, Trades

if TYPE_CHECKING:
    from fwsim.planning.scenario import PlantTable, Scenario

MAX_POINTS = 32
OVERFULFILMENT = 0.2
# 50.01 − 50 is not quite 0.01 in binary, and the edge of a deadband belongs to it.
_EDGE_HZ = 1e-9


class Shape(NamedTuple):
    knees: tuple[tuple[float, float], ...]  # |Δf| in Hz against the share of the reserve
    deadband_hz: float = 0.0


_SHAPES: dict[str, Shape] = {}


class Curve(Service):
    def shape(self, nominal_hz: float) -> Shape:
        return _SHAPES[self.name or DEFAULT]

    def points(self, nominal_hz: float) -> list[tuple[float, float]]:
        """The whole curve: Δf against the share of the reserve, positive to charge."""
        knees = self.shape(nominal_hz).knees
        mirrored = [(-hz, -share) for hz, share in knees]
        return sorted({*(knees if self.may_charge else ()), *(mirrored if self.may_discharge else ())})

    def constants(self, duty: Duty) -> dict[str, Any]:
        points, deadband_hz = self.points(duty.nominal_hz), self.shape(duty.nominal_hz).deadband_hz
        return {
            "nominal_hz": duty.nominal_hz,
            "deadband_hz": deadband_hz + _EDGE_HZ if deadband_hz else -1.0,
            "point_count": len(points),
            # Of one size, so that all curves share their machine code.
            "points": np.pad(np.array(points, float), ((0, MAX_POINTS - len(points)), (0, 0))),
        }

    @staticmethod
    def step(s: Record, now: Record) -> float:
        """Linear between the points, and level beyond the outer ones."""
        deviation_hz, points = now.signal - s.nominal_hz, s.points
        if abs(deviation_hz) <= s.deadband_hz:
            return 0.0
        if deviation_hz <= points[0, 0]:
            return float(now.reserve_kw * points[0, 1])
        for k in range(1, s.point_count):
            if deviation_hz < points[k, 0]:
                along = (deviation_hz - points[k - 1, 0]) / (points[k, 0] - points[k - 1, 0])
                return float(now.reserve_kw * (points[k - 1, 1] + along * (points[k, 1] - points[k - 1, 1])))
        return float(now.reserve_kw * points[s.point_count - 1, 1])

    def gains(self, duty: Duty) -> Gains:
        hz, shares = np.diff(self.points(duty.nominal_hz), axis=0).T
        return Gains(kw_per_hz=duty.reserve_kw * max(shares / hz))


class Fcr(Curve):
    overfulfil: StrictBool | None = None
    use_deadband: StrictBool | None = None

    @model_validator(mode="after")
    def _freedoms_fit(self) -> Self:
        if self.recharge != "operator" and (self.overfulfil or self.use_deadband):
            raise ValueError('overfulfil and use_deadband need recharge = "operator"')
        return self

    def freedoms(self, duty: Duty) -> dict[str, float]:
        full_hz = self.shape(duty.nominal_hz).knees[-1][0]
        return {
            "overfulfilment": OVERFULFILMENT if self.overfulfil else 0.0,
            "deadband_kw_per_hz": duty.reserve_kw / full_hz if self.use_deadband else 0.0,
        }


class DroopCurve(Curve):
    droop: Droop = 0.05
    deadband_hz: NonNegative = 0.036
    curve: list[tuple[Number, Number]] | None = None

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
    def _has_one_shape(self) -> Self:
        if self.curve and self.model_fields_set & {"droop", "deadband_hz"}:
            raise ValueError("give a curve, or droop and deadband_hz, not both")
        if self.deadband_hz >= 1:
            raise ValueError(f"deadband_hz is in Hz, such as 0.036 for 36 mHz, not {self.deadband_hz:g}")
        return self

    def settled(self, plant: "PlantTable", scenario: "Scenario") -> Self:
        return self if self.curve else super().settled(plant, scenario)

    def shape(self, nominal_hz: float) -> Shape:
        return Shape(((self.deadband_hz, 0.0), (self.deadband_hz + self.droop * nominal_hz, 1.0)))

    def points(self, nominal_hz: float) -> list[tuple[float, float]]:
        return self.curve or super().points(nominal_hz)


def _curve(
    name: str, title: str, shape: Shape, service: type[Curve] = Curve, *, minutes: float, **rules: Any
) -> None:
    _SHAPES[name] = shape
    register(name, service, Terms(title, "frequency", 50.0, True, energy_rule_s=60.0 * minutes, **rules))


def _british(name: str, title: str, *knees: tuple[float, float], **rules: Any) -> None:
    half_hours = Trades(1800.0, 3600.0, most_share=0.2)
    _curve(name, f"{title}, Great Britain", Shape(knees), recharge=half_hours, directional=True, **rules)


_curve(
    "fcr",
    "Frequency containment, Continental Europe",
    Shape(((0, 0), (0.2, 1)), deadband_hz=0.01),
    Fcr,
    minutes=15,
    headroom=1.25,
    speed=Speed(30),
    recharge=QUARTER_HOURS,
)
_british(
    "dc", "Dynamic Containment", (0.015, 0), (0.2, 0.05), (0.5, 1), minutes=15, headroom=1.1, speed=Speed(1)
)
_british(
    "dm", "Dynamic Moderation", (0.015, 0), (0.1, 0.05), (0.2, 1), minutes=30, headroom=1.2, speed=Speed(1)
)
_british("dr", "Dynamic Regulation", (0.015, 0), (0.2, 1), minutes=60, headroom=1.4, speed=Speed(10))
_curve(
    "fcr-n",
    "Containment in normal operation, Nordic",
    Shape(((0, 0), (0.1, 1))),
    minutes=60,
    headroom=1.34,
    headroom_in_energy_rule=True,
    recharge=Shift(30 * 60, 57.5 * 60, 0.34),
)
_curve(
    "fcr-d",
    "Containment in disturbances, Nordic",
    Shape(((0.1, 0), (0.5, 1))),
    minutes=20,
    headroom=1.2,
    speed=Speed(7.5, 0.86, ramp_s=0.4 / 0.24, energy_s=3.2),  # The test's frequency falls by 0.24 Hz/s.
    recharge=Shift(20 * 60, 20 * 60, 0.2),
    directional=True,
)
register(
    "droop",
    DroopCurve,
    Terms("Droop, or your own curve", "frequency", has_reserve=True, recharge=QUARTER_HOURS),
)
