"""What a flywheel is, and the ways to describe one."""

import math
from typing import Any, Self

from pydantic import ValidationError, model_validator

from fwsim.errors import InputError
from fwsim.schema import Delay, DurationOrInfinite, Efficiency, NonNegative, Positive, Schema, explain

SECONDS_PER_HOUR = 3600.0
KW_PER_MW = 1000.0
_JOULES_PER_KWH = 3.6e6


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
    """

    power_kw: Positive
    capacity_kwh: Positive
    rpm_min: NonNegative
    rpm_max: Positive
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    t_loss_s: DurationOrInfinite
    t_cont_s: Delay
    aux_kw: NonNegative = 0.0
    rpm_base: Positive | None = None
    apparent_kva: Positive | None = None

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

    @property
    def energy_max_kwh(self) -> float:
        """The rotor's whole kinetic energy at `rpm_max`."""
        return self.capacity_kwh / (1 - (self.rpm_min / self.rpm_max) ** 2)

    @property
    def energy_min_kwh(self) -> float:
        """The kinetic energy at `rpm_min`, which cannot be drawn."""
        return self.energy_max_kwh - self.capacity_kwh

    def replace(self, **changes: Any) -> Self:
        """A validated copy with some fields changed."""
        return type(self)(**{**self.model_dump(), **changes})

    def scaled(self, count: float) -> Self:
        """A plant of `count` such flywheels that act as one."""
        sizes = self.model_dump(include={"power_kw", "capacity_kwh", "aux_kw", "apparent_kva"})
        return self.replace(**{name: size * count for name, size in sizes.items() if size is not None})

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
        return spec.replace(capacity_kwh=rotor.inertia_kgm2 * (high**2 - low**2) / 2 / _JOULES_PER_KWH)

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
        if sheet.round_trip_efficiency is not None:
            for name in ("charge_efficiency", "discharge_efficiency"):
                _refuse_both("round_trip_efficiency", name, fields)
                fields[name] = math.sqrt(sheet.round_trip_efficiency)
        if (percent := sheet.standby_loss_percent_per_hour) is not None:
            _refuse_both("standby_loss_percent_per_hour", "t_loss_s", fields)
            fields["t_loss_s"] = -SECONDS_PER_HOUR / math.log1p(-percent / 100) if percent else math.inf
        if (loss_kw := sheet.standby_loss_kw) is not None:
            _refuse_both("standby_loss_kw", "t_loss_s", fields)
            top_kwh = cls(**fields, t_loss_s=math.inf).energy_max_kwh
            fields["t_loss_s"] = top_kwh * SECONDS_PER_HOUR / loss_kw if loss_kw else math.inf
        return cls(**fields)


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
    if derived in fields:
        raise InputError(f"give {given} or {derived}, not both")
