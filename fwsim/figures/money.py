"""What a plant earns and costs."""

import math

import numpy as np

from fwsim.errors import InputError
from fwsim.figures.values import Figures
from fwsim.jit import Floats, lean
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.planning.economics import PRICES, Economics
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block
from fwsim.schema import SECONDS_IN

YEAR_S = 365 * SECONDS_IN["d"]
_KW_PER_MW = 1000.0


@lean
def _plus_products(total: float, prices: Floats, amounts: Floats) -> float:
    """Slot by slot, so that no cut into blocks shows."""
    for k in range(len(prices)):
        total += prices[k] * amounts[k]
    return total


class Money:
    def __init__(self, plan: Plan, economics: Economics) -> None:
        self._plan, self._economics = plan, economics
        self.state = {"money": np.zeros(len(PRICES))}

    def add(self, block: Block, first: int, served: Floats) -> None:
        """`served` is the share of each slot in which the service was delivered."""
        sums = self.state["money"]
        for k, (key, amounts) in enumerate(zip(PRICES, (served, block.meter_kw), strict=True)):
            if getattr(self._economics, key) is not None:
                sums[k] = _plus_products(sums[k], self._prices(key, first, block.slots), amounts)

    def _prices(self, key: str, first: int, count: int) -> Floats:
        if key not in self._plan.prices:
            return np.full(count, getattr(self._economics, key))
        prices, coverage = self._plan.prices[key].slots(first, count, self._plan.slot_s)
        if not coverage.all():
            time_s = (first + int(coverage.argmin())) * self._plan.slot_s
            raise InputError(f"economics.{key} has no price at {time_s:.10g} s; fill it in, or give offset_s")
        means: Floats = prices / coverage
        return means

    def figures(self, duration_s: float, battery_wear: float | None) -> Figures:
        plan, economics = self._plan, self._economics
        reserve_sum, energy_sum = self.state["money"] * (plan.slot_s / SECONDS_PER_HOUR / _KW_PER_MW)
        figures: Figures = {"currency": economics.currency}
        if economics.reserve_price_per_mw_h is not None:
            figures["reserve_income"] = reserve_sum * min(plan.reserve_kw, plan.whole.power_kw)
        if economics.energy_price_per_mwh is not None:
            figures["energy_cost"] = energy_sum
        if economics.battery_replacement_cost is not None and battery_wear is not None:
            figures["battery_wear_cost"] = battery_wear * economics.battery_replacement_cost
        net = (
            figures.get("reserve_income", 0)
            - figures.get("energy_cost", 0)
            - figures.get("battery_wear_cost", 0)
        )
        figures["scaled_to_year_by"] = scale = YEAR_S / duration_s if duration_s else math.nan
        figures["net_per_year"] = net * scale - (economics.upkeep_per_year or 0.0)
        if economics.lifetime_years is not None and (rate := economics.discount_rate) is not None:
            flywheels = sum(unit.table.count for unit in plan.units)
            figures["investment"] = (economics.investment or 0.0) + flywheels * (
                economics.investment_per_flywheel or 0.0
            )
            # Each year's net comes at that year's end.
            years = economics.lifetime_years
            annuity = -math.expm1(-years * math.log1p(rate)) / rate if rate else years
            figures["net_present_value"] = figures["net_per_year"] * annuity - figures["investment"]
        return figures
