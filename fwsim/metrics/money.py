"""What a plant earns and costs."""

import math

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats, Records, lean, record_type
from fwsim.metrics.delivery import Judged
from fwsim.metrics.values import Figures
from fwsim.model.spec import KW_PER_MW, SECONDS_PER_HOUR
from fwsim.planning.economics import Economics
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block
from fwsim.schema import SECONDS_IN

YEAR_S = 365 * SECONDS_IN["d"]
_SETTLEMENT_S = 900.0

# Sums over the slots of the open settlement period, and the pay for a MW in those that are closed.
_PAY = record_type("prices", "covered", "served", "requested", "missed", "closed")


@lean
def _plus_products(total: float, prices: Floats, amounts: Floats) -> float:
    """Slot by slot, so that no cut into blocks shows."""
    for k in range(len(prices)):
        total += prices[k] * amounts[k]
    return total


@lean
def _pay(pays: Records) -> float:
    """So far. A period is paid by its share of time served or of energy delivered, whichever is less."""
    p = pays[0]
    served = p.served / p.covered if p.covered else 0.0
    return float(p.closed + p.prices * min(served, 1 - p.missed / p.requested if p.requested else 1.0))


@lean
def _add_pay(pays: Records, prices: Floats, block: Block, judged: Judged, first: int, period: int) -> None:
    p = pays[0]
    for k in range(len(prices)):
        p.prices += prices[k] * block.coverage[k]
        p.covered += block.coverage[k]
        p.served += judged.served[k]
        p.requested += abs(block.request_kw[k])
        p.missed += judged.missed_kw[k]
        if (first + k + 1) % period == 0:
            p.closed = _pay(pays)
            p.prices = p.covered = p.served = p.requested = p.missed = 0.0


class Money:
    def __init__(self, plan: Plan, economics: Economics) -> None:
        self._plan, self._economics = plan, economics
        self._period = max(round(_SETTLEMENT_S / plan.slot_s), 1)
        self.state: dict[str, Records] = {"pay": np.zeros(1, _PAY), "energy cost": np.zeros(1)}

    def add(self, block: Block, first: int, judged: Judged) -> None:
        if self._economics.reserve_price_per_mw_h is not None:
            prices = self._prices("reserve_price_per_mw_h", first, block.slots)
            _add_pay(self.state["pay"], prices, block, judged, first, self._period)
        if self._economics.energy_price_per_mwh is not None:
            prices, cost = self._prices("energy_price_per_mwh", first, block.slots), self.state["energy cost"]
            cost[0] = _plus_products(cost[0], prices, block.meter_kw)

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
        mwh_per_kw = plan.slot_s / SECONDS_PER_HOUR / KW_PER_MW
        figures: Figures = {"currency": economics.currency}
        if economics.reserve_price_per_mw_h is not None:
            sold_kw = min(plan.reserve_kw, plan.whole.power_kw)
            figures["reserve_income"] = _pay(self.state["pay"]) * mwh_per_kw * sold_kw
        if economics.energy_price_per_mwh is not None:
            figures["energy_cost"] = self.state["energy cost"][0] * mwh_per_kw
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
