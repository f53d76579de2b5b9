"""The scenario's `[battery]` table. To the slot solution, a battery is a store with no lag and no floor."""

import math
from itertools import pairwise
from typing import Annotated, Any

from pydantic import AfterValidator, Field, model_validator

from fwsim.model.curve_points import EfficiencyCurve
from fwsim.model.spec import CONSTANTS_OF, FlywheelSpec
from fwsim.schema import SECONDS_IN, Bus, Delay, Efficiency, Fraction, NonNegative, Number, Positive, Schema

# A cycle of depth δ uses up 5.24e-4·δ^2.03 of an NMC cell's life: B. Xu, J. Zhao, T. Zheng, E. Litvinov and
# D. Kirschen, "Factoring the Cycle Aging Cost of Batteries Participating in Electricity Markets".
DEFAULT_CYCLE_LIFE = [(depth, 1 / (5.24e-4 * depth**2.03)) for depth in (0.1, 1.0)]


def _is_a_life(curve: list[tuple[float, float]]) -> list[tuple[float, float]]:
    if len(curve) < 2:
        raise ValueError("needs two or more points of [depth, cycles], as in [[0.1, 200000], [1, 3000]]")
    if not all(0 < depth <= 1 and cycles >= 1 for depth, cycles in curve):
        raise ValueError("a point is [depth of discharge as a share of 1, cycles until the end of life]")
    if not all(a[0] < b[0] and a[1] > b[1] for a, b in pairwise(sorted(curve))):
        raise ValueError("each depth must come once, and a deeper cycle must give fewer cycles")
    return sorted(curve)


class BatteryTable(Schema):
    power_kw: Positive
    capacity_kwh: Positive
    charge_efficiency: Efficiency | None = 0.95
    discharge_efficiency: Efficiency | None = 0.95
    efficiency_curve: EfficiencyCurve | None = None
    self_discharge_percent_per_day: Annotated[NonNegative, Field(lt=100)] = 0.0
    soc: Fraction = 0.5
    split_s: Delay = 60.0
    cycle_life: Annotated[list[tuple[Number, Number]], AfterValidator(_is_a_life)] | None = None
    bus: Bus | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_curve_replaces_the_defaults(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and table.get("efficiency_curve") is not None):
            return table
        constants = CONSTANTS_OF["efficiency_curve"]
        if given := [name for name in constants if table.get(name) is not None]:
            raise ValueError(f"give efficiency_curve or {given[0]}, not both")
        return table | dict.fromkeys(constants)

    @property
    def life(self) -> list[tuple[float, float]]:
        return self.cycle_life or DEFAULT_CYCLE_LIFE

    def spec(self) -> FlywheelSpec:
        rate = -math.log1p(-self.self_discharge_percent_per_day / 100) / SECONDS_IN["d"]
        ratings = {
            "power_kw",
            "capacity_kwh",
            "charge_efficiency",
            "discharge_efficiency",
            "efficiency_curve",
        }
        return FlywheelSpec(
            **self.model_dump(include=ratings),
            rpm_min=0,
            rpm_max=1,
            t_loss_s=1 / rate if rate else math.inf,
            t_cont_s=0,
        )
