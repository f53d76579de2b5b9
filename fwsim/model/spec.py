"""What a flywheel is, and the ways to describe one."""

import math
from typing import Any, Self

from pydantic import ValidationError, model_validator

from fwsim.errors import InputError
from fwsim.model.curve_points import EfficiencyCurve, StandingLossCurve, along
from fwsim.schema import Delay, DurationOrInfinite, Efficiency, NonNegative, Positive, Schema, explain

SECONDS_PER_HOUR = 3600.0
KW_PER_MW = 1000.0
JOULES_PER_KWH = 3.6e6

CONSTANTS_OF = {
    "efficiency_curve": ("charge_efficiency", "discharge_efficiency"),
    "standing_loss_curve": ("t_loss_s",),
}
"""The fields whose place each curve takes."""
CURVE_OF = {name: curve for curve, names in CONSTANTS_OF.items() for name in names} | {
    "round_trip_efficiency": "efficiency_curve",
    "standby_loss_kw": "standing_loss_curve",
    "standby_loss_percent_per_hour": "standing_loss_curve",
}


class FlywheelSpec(Schema):
    """One flywheel. Frozen; bad values raise `InputError`.

    Attributes:
        power_kw: The converter's rating, both ways, on the grid side.
        capacity_kwh: Usable energy, between `rpm_min` and `rpm_max`.
        charge_efficiency: The paper's e_c, in (0, 1].
        discharge_efficiency: In (0, 1]; the paper's e_d is its inverse.
        t_loss_s: Time constant of the standing loss; `inf` for none.
        t_cont_s: Time constant of the power controller; 0 for none.
        aux_kw: A constant draw from the grid that never reaches the rotor.
        rpm_base: Below this speed the power limit falls in proportion to speed.
        apparent_kva: The limit on active and reactive power together; `power_kw` if not given.
        efficiency_curve: Points of [share of `power_kw`, one-way efficiency], in place of both efficiencies.
        standing_loss_curve: Points of [rpm, kW], in place of `t_loss_s`.
    """

    power_kw: Positive
    capacity_kwh: Positive
    rpm_min: NonNegative
    rpm_max: Positive
    charge_efficiency: Efficiency | None = None
    discharge_efficiency: Efficiency | None = None
    t_loss_s: DurationOrInfinite | None = None
    t_cont_s: Delay
    aux_kw: NonNegative = 0.0
    rpm_base: Positive | None = None
    apparent_kva: Positive | None = None
    efficiency_curve: EfficiencyCurve | None = None
    standing_loss_curve: StandingLossCurve | None = None

    def __init__(self, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as error:
            raise explain(FlywheelSpec, error) from None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.rpm_min >= self.rpm_max:
            raise ValueError(f"rpm_min ({self.rpm_min:g}) must be below rpm_max ({self.rpm_max:g})")
        if self.rpm_base is not None and self.rpm_base > self.rpm_max:
            raise ValueError(f"rpm_base ({self.rpm_base:g}) must not be above rpm_max ({self.rpm_max:g})")
        if self.rpm_base is not None and self.rpm_min == 0:
            raise ValueError("rpm_base needs an rpm_min above 0: at rest the power limit would stay 0")
        if self.apparent_kva is not None and self.apparent_kva < self.power_kw:
            raise ValueError(f"apparent_kva ({self.apparent_kva:g}) is below power_kw ({self.power_kw:g})")
        return self

    @model_validator(mode="after")
    def _has_each_loss_once(self) -> Self:
        for curve, constants in CONSTANTS_OF.items():
            for name in constants:
                if getattr(self, curve) and getattr(self, name) is not None:
                    raise ValueError(f"give {curve} or {name}, not both")
                if not getattr(self, curve) and getattr(self, name) is None:
                    raise ValueError(f"{name} is missing")
        if self.standing_loss_curve:
            loss_kw, most_kw = self.standing_loss_kw(self.energy_max_kwh), self.rotor_kw(self.power_kw)
            if loss_kw > most_kw:
                raise ValueError(
                    f"standing_loss_curve loses {loss_kw:.4g} kW at rpm_max, but the converter can give the "
                    f"rotor only {most_kw:.4g} kW; write its points as [rpm, kW], not in W or rad/s"
                )
        return self

    @property
    def has_curves(self) -> bool:
        return bool(self.efficiency_curve or self.standing_loss_curve)

    def rotor_kw(self, power_kw: float) -> float:
        """What reaches the rotor of a steady power at the grid, or leaves it if that is negative."""
        constant = self.charge_efficiency if power_kw >= 0 else self.discharge_efficiency
        points = self.efficiency_curve or ((1.0, constant or 1.0),)
        shares = ((share, share * eta if power_kw >= 0 else -share / eta) for share, eta in points)
        return self.power_kw * along(shares, abs(power_kw) / self.power_kw)

    def standing_loss_kw(self, energy_kwh: float) -> float:
        """What the rotor loses while it holds this whole kinetic energy."""
        if self.t_loss_s is not None:
            return energy_kwh * SECONDS_PER_HOUR / self.t_loss_s
        points = (((rpm / self.rpm_max) ** 2, kw) for rpm, kw in self.standing_loss_curve or ())
        return along(points, energy_kwh / self.energy_max_kwh)

    @property
    def energy_max_kwh(self) -> float:
        """The rotor's whole kinetic energy at `rpm_max`."""
        return self.capacity_kwh / (1 - (self.rpm_min / self.rpm_max) ** 2)

    @property
    def energy_min_kwh(self) -> float:
        """The kinetic energy at `rpm_min`, which cannot be drawn."""
        return self.energy_max_kwh - self.capacity_kwh

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed. A curve and its constants take each other's place."""
        return type(self)(**(unreplaced(self.model_dump(), changes) | changes))

    def scaled(self, count: float) -> Self:
        """A plant of `count` such flywheels that act as one."""
        sizes = self.model_dump(include={"power_kw", "capacity_kwh", "aux_kw", "apparent_kva"})
        changes = {name: size * count for name, size in sizes.items() if size is not None}
        if self.standing_loss_curve:
            changes["standing_loss_curve"] = [(rpm, kw * count) for rpm, kw in self.standing_loss_curve]
        return self.replace(**changes)

    @classmethod
    def from_inertia(cls, *, inertia_kgm2: float, q_loss_nms: float, **fields: Any) -> Self:
        """From the rotor's inertia J and the paper's loss factor: E = ½Jω² and T_loss = J / 2Q_loss.

        `fields` are the others of the spec, without `capacity_kwh` and `t_loss_s`.
        """
        _refuse_both("inertia_kgm2", "capacity_kwh", fields)
        _refuse_both("q_loss_nms", "t_loss_s", fields)
        rotor = _Rotor.parse({"inertia_kgm2": inertia_kgm2, "q_loss_nms": q_loss_nms})
        t_loss_s = rotor.inertia_kgm2 / (2 * rotor.q_loss_nms) if rotor.q_loss_nms else math.inf
        spec = cls(**fields, capacity_kwh=1.0, t_loss_s=t_loss_s)
        low, high = (rpm * math.tau / 60 for rpm in (spec.rpm_min, spec.rpm_max))
        return spec.replace(capacity_kwh=rotor.inertia_kgm2 * (high**2 - low**2) / 2 / JOULES_PER_KWH)

    @classmethod
    def from_datasheet(
        cls,
        *,
        round_trip_efficiency: float | None = None,
        standby_loss_kw: float | None = None,
        standby_loss_percent_per_hour: float | None = None,
        **fields: Any,
    ) -> Self:
        """From what datasheets give in place of the two efficiencies and `t_loss_s`.

        Args:
            round_trip_efficiency: In (0, 1], without standing loss; split evenly between the two ways.
            standby_loss_kw: What the rotor loses at `rpm_max`.
            standby_loss_percent_per_hour: The share of its whole kinetic energy that it loses in an hour.
            fields: The other fields of the spec.
        """
        sheet = _Datasheet.parse(
            {
                "round_trip_efficiency": round_trip_efficiency,
                "standby_loss_kw": standby_loss_kw,
                "standby_loss_percent_per_hour": standby_loss_percent_per_hour,
            }
        )
        for figure, curve in CURVE_OF.items():
            if getattr(sheet, figure, None) is not None:
                _refuse_both(figure, curve, fields)
        if sheet.round_trip_efficiency is not None:
            for name in ("charge_efficiency", "discharge_efficiency"):
                _refuse_both("round_trip_efficiency", name, fields)
                fields[name] = math.sqrt(sheet.round_trip_efficiency)
        if (percent := sheet.standby_loss_percent_per_hour) is not None:
            _refuse_both("standby_loss_percent_per_hour", "t_loss_s", fields)
            fields["t_loss_s"] = -SECONDS_PER_HOUR / math.log1p(-percent / 100) if percent else math.inf
        if (loss_kw := sheet.standby_loss_kw) is not None:
            _refuse_both("standby_loss_kw", "t_loss_s", fields)
            top_kwh = cls(**fields | {"t_loss_s": math.inf}).energy_max_kwh
            fields["t_loss_s"] = top_kwh * SECONDS_PER_HOUR / loss_kw if loss_kw else math.inf
        return cls(**fields)


def unreplaced(fields: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The `fields` of a spec, without those whose place one of `changes` takes."""
    given = [key for key, value in changes.items() if value is not None]
    replaced = {name for key in given for name in CONSTANTS_OF.get(key, (CURVE_OF.get(key),))}
    return {name: value for name, value in fields.items() if name not in replaced and value is not None}


class _Rotor(Schema):
    inertia_kgm2: Positive
    q_loss_nms: NonNegative


class _Datasheet(Schema):
    round_trip_efficiency: Efficiency | None
    standby_loss_kw: NonNegative | None
    standby_loss_percent_per_hour: NonNegative | None

    @model_validator(mode="after")
    def _has_one_loss(self) -> Self:
        percent = self.standby_loss_percent_per_hour
        if percent is not None and self.standby_loss_kw is not None:
            raise ValueError("give standby_loss_kw or standby_loss_percent_per_hour, not both")
        if percent is not None and percent >= 100:
            raise ValueError(f"standby_loss_percent_per_hour must be below 100, not {percent:g}")
        return self


def _refuse_both(given: str, derived: str, fields: dict[str, Any]) -> None:
    if fields.get(derived) is not None:
        raise InputError(f"give {given} or {derived}, not both")
