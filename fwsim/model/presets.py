"""Named devices, and a device as a scenario or a mosaik entity describes it."""

import math
from typing import Any, NamedTuple, Self

from pydantic import model_validator

from fwsim.errors import InputError, unknown
from fwsim.model.curve_points import EfficiencyCurve, StandingLossCurve
from fwsim.model.spec import CONSTANTS_OF, FlywheelSpec, unreplaced
from fwsim.schema import Count, Delay, DurationOrInfinite, Number, Schema


class Preset(NamedTuple):
    """A device's fields, apart by whether its source gives them."""

    source: str
    sourced: dict[str, Any]
    assumed: dict[str, float]


# A loss of 5% a day, which is the lowest of the general figures.
_DANISH_T_LOSS_S = -86400 / math.log(0.95)

_BEACON = Preset(
    "Beacon Smart Energy 25, second-hand; the efficiencies split its round trip of about 85%",
    {"power_kw": 100, "capacity_kwh": 25, "rpm_min": 8000, "rpm_max": 16000},
    {"charge_efficiency": 0.92, "discharge_efficiency": 0.92, "t_loss_s": 72000, "t_cont_s": 0.1},
)

# No standing loss could be sourced for a named device. 20 h is near the geometric middle of the general
# figures (1.4 h to 468 h). Where only an upper bound on the response is published, it is taken as 3 T_cont.
PRESETS = {
    "beacon-25": _BEACON,
    "beacon-25-plant": Preset(
        "beacon-25, with aux_kw calibrated to the 69–72% that two plants returned in 2018 (US EIA, Form 923)",
        _BEACON.sourced,
        _BEACON.assumed | {"aux_kw": 3},
    ),
    "beacon-25-curves": Preset(
        "beacon-25 with second-hand curves, untuned: a Sinamics S120 converter as simses 2 has it, "
        "with no loss in the motor; standing loss and auxiliaries from TransiEnt, "
        "whose authors claim only the order of magnitude",
        _BEACON.sourced
        | {
            "efficiency_curve": (
                (0.01, 0.593),
                (0.05, 0.876),
                (0.1, 0.93),
                (0.2, 0.959),
                (0.5, 0.973),
                (1, 0.973),
            ),
            # a·ω + b·ω³ through 408 W at 8,000 rpm and 1,151 W at 16,000.
            "standing_loss_curve": (
                (2000, 0.089),
                (4000, 0.183),
                (8000, 0.408),
                (12000, 0.717),
                (16000, 1.151),
            ),
            "aux_kw": 0.25,
        },
        {"t_cont_s": 0.1},
    ),
    # Its cycle lasts eight hours, in which a T_loss of 20 h would alone take twice what the source allows.
    "amber-m32": Preset(
        "Amber Kinetics M32, second-hand; the losses fit its DC round trip of over 86%; response under 1 s",
        {"power_kw": 8, "capacity_kwh": 32},
        {
            "rpm_min": 4000,
            "rpm_max": 8000,
            "charge_efficiency": 0.935,
            "discharge_efficiency": 0.935,
            "t_loss_s": _DANISH_T_LOSS_S,
            "t_cont_s": 0.33,
        },
    ),
    "stornetic-240": Preset(
        "Stornetic DuraStor 240, second-hand; 9.2 of 16 kWh usable, round trip with auxiliaries, under 30 ms",
        {
            "power_kw": 240,
            "capacity_kwh": 9.2,
            "rpm_min": 45000 * math.sqrt(1 - 9.2 / 16),
            "rpm_max": 45000,
            "round_trip_efficiency": 0.80,
        },
        {"t_loss_s": 72000, "t_cont_s": 0.01},
    ),
    "vycon-vdc": Preset(
        "Vycon VDC, second-hand",
        {"power_kw": 300, "capacity_kwh": 1.67, "rpm_min": 14000, "rpm_max": 36750},
        {"round_trip_efficiency": 0.85, "t_loss_s": 72000, "t_cont_s": 0.05},
    ),
    "dea-162": Preset(
        "Danish Energy Agency technology catalogue, sheet 162; loses 5% a day, responds in 3 ms",
        {"power_kw": 1000, "capacity_kwh": 100, "round_trip_efficiency": 0.98, "t_loss_s": _DANISH_T_LOSS_S},
        {"rpm_min": 8000, "rpm_max": 16000, "t_cont_s": 0.001},
    ),
}
DEFAULT_PRESET = "beacon-25"

_STANDS_FOR = {
    "round_trip_efficiency": ("charge_efficiency", "discharge_efficiency"),
    "standby_loss_kw": ("t_loss_s",),
    "standby_loss_percent_per_hour": ("t_loss_s",),
    **CONSTANTS_OF,
}


def preset(name: str, **changes: Any) -> FlywheelSpec:
    """A named device, as `fwsim list` shows them. `changes` are spec fields or datasheet figures."""
    if name not in PRESETS:
        raise unknown("preset", name, PRESETS)
    figures: dict[str, Any] = PRESETS[name].sourced | PRESETS[name].assumed
    fields = unreplaced(FlywheelSpec.from_datasheet(**figures).model_dump(), changes)
    for key in changes.keys() - CONSTANTS_OF.keys():
        for field in _STANDS_FOR.get(key, ()):
            fields.pop(field, None)
    return FlywheelSpec.from_datasheet(**(fields | changes))


class Device(Schema):
    """A preset, changes to it, and how many of it act as one. `FlywheelSpec` checks the ranges."""

    preset: str = DEFAULT_PRESET
    count: Count = 1
    power_kw: Number | None = None
    capacity_kwh: Number | None = None
    rpm_min: Number | None = None
    rpm_max: Number | None = None
    charge_efficiency: Number | None = None
    discharge_efficiency: Number | None = None
    t_loss_s: DurationOrInfinite | None = None
    t_cont_s: Delay | None = None
    aux_kw: Number | None = None
    rpm_base: Number | None = None
    apparent_kva: Number | None = None
    efficiency_curve: EfficiencyCurve | None = None
    standing_loss_curve: StandingLossCurve | None = None
    round_trip_efficiency: Number | None = None
    standby_loss_kw: Number | None = None
    standby_loss_percent_per_hour: Number | None = None

    @model_validator(mode="after")
    def _gives_a_spec(self) -> Self:
        try:
            self.single()
        except InputError as error:
            raise ValueError(str(error)) from None
        return self

    def single(self) -> FlywheelSpec:
        """One of the `count`."""
        changes = self.model_dump(include={*FlywheelSpec.model_fields, *_STANDS_FOR}, exclude_none=True)
        return preset(self.preset, **changes)

    def spec(self) -> FlywheelSpec:
        """All `count` as one."""
        return self.single().scaled(self.count)

    def spelled_out(self) -> Self:
        """The same device with every field given, so that it no longer depends on the preset."""
        return self.model_copy(update=dict.fromkeys(_STANDS_FOR) | self.single().model_dump())
