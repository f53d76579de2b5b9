"""What a plant earns and costs."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats, Records, lean, record_type
from fwsim.metrics.block import Block
from fwsim.metrics.delivery import Delivery, Judged
from fwsim.metrics.figure import MONEY, Figure, Figures, Metric, Say, Sentence, declare
from fwsim.model.spec import KW_PER_MW, SECONDS_PER_HOUR
from fwsim.schema import SECONDS_IN

if TYPE_CHECKING:
    from fwsim.grid.site_metrics import Site
    from fwsim.planning.feeds import Feed
    from fwsim.planning.plant_plan import PlantPlan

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


class _Priced(Metric):
    def __init__(self, key: str, price: "float | Feed", slot_s: float) -> None:
        self._key, self._price, self._slot_s = key, price, slot_s
        self._mwh_per_kw = slot_s / SECONDS_PER_HOUR / KW_PER_MW

    def _prices(self, first: int, count: int) -> Floats:
        if isinstance(self._price, int | float):
            return np.full(count, float(self._price))
        prices, coverage = self._price.slots(first, count, self._slot_s)
        if not coverage.all():
            time_s = (first + int(coverage.argmin())) * self._slot_s
            raise InputError(f"{self._key} has no price at {time_s:.10g} s; fill it in, or give offset_s")
        means: Floats = prices / coverage
        return means


class Income(_Priced):
    """Of one reserve. It takes each block after `delivery` has."""

    FIGURES = declare("Money", reserve_income=Figure("Reserve income in the run", MONEY))

    def __init__(self, price: "float | Feed", slot_s: float, sold_kw: float, delivery: Delivery) -> None:
        super().__init__("economics.reserve_price_per_mw_h", price, slot_s)
        self._sold_kw, self._delivery = sold_kw, delivery
        self._period = max(round(_SETTLEMENT_S / slot_s), 1)
        self.state = {"pay": np.zeros(1, _PAY)}

    def add(self, block: Block, first: int) -> None:
        prices = self._prices(first, block.slots)
        _add_pay(self.state["pay"], prices, block, self._delivery.judged, first, self._period)

    def values(self) -> Figures:
        return {"reserve_income": _pay(self.state["pay"]) * self._mwh_per_kw * self._sold_kw}


class EnergyCost(_Priced):
    """On a site, `paid_kw` gives the part of the plant's power in each block that has passed the meter."""

    FIGURES = declare("Money", energy_cost=Figure("Cost of energy in the run", MONEY))

    def __init__(self, price: "float | Feed", slot_s: float, paid_kw: Callable[[], Floats] | None) -> None:
        super().__init__("economics.energy_price_per_mwh", price, slot_s)
        self._paid_kw, self.state = paid_kw, {"energy cost": np.zeros(1)}

    def add(self, block: Block, first: int) -> None:
        cost, power_kw = self.state["energy cost"], self._paid_kw() if self._paid_kw else block.meter_kw
        cost[0] = _plus_products(cost[0], self._prices(first, block.slots), power_kw)

    def values(self) -> Figures:
        return {"energy_cost": self.state["energy cost"][0] * self._mwh_per_kw}


class DemandSaving(Metric):
    """A month's peak is billed in full, however little of that month the run covers."""

    FIGURES = declare(
        "Money",
        demand_saving=Figure("Demand charges saved in the run's months", MONEY),
        demand_saving_per_year=Figure("Demand charges saved a year", MONEY),
    )

    def __init__(self, charge_per_kw_month: float, site: "Site") -> None:
        self._charge, self._site, self.state = charge_per_kw_month, site, {}

    def values(self) -> Figures:
        saved_kw, slots = self._site.saved_peaks_kw()
        return {
            "demand_saving": self._charge * saved_kw.sum(),
            "demand_saving_per_year": self._charge * 12 * np.average(saved_kw, weights=slots),
        }


BALANCE_FIGURES = declare(
    "Money",
    battery_wear_cost=Figure("Cost of battery wear in the run", MONEY),
    net_per_year=Figure("Net a year", MONEY),
    investment=Figure("Investment", MONEY),
    net_present_value=Figure("Net present value", MONEY),
) | declare(currency="Currency", scaled_to_year_by="Runs in a year")
FLOWS = {"reserve_income": 1, "energy_cost": -1, "battery_wear_cost": -1}
"""The amounts of a run that make up its net, each with its sign."""


def balance(plant: "PlantPlan", known: Figures, duration_s: float) -> Figures:
    """What follows from the plant's other figures, which are `known`."""
    if (economics := plant.table.economics) is None:
        return {}
    figures: Figures = {"currency": economics.currency}
    if economics.battery_replacement_cost is not None and "battery_wear" in known:
        figures["battery_wear_cost"] = known["battery_wear"] * economics.battery_replacement_cost
    net = sum(sign * (known | figures).get(name, 0) for name, sign in FLOWS.items())
    figures["scaled_to_year_by"] = scale = YEAR_S / duration_s if duration_s else math.nan
    figures["net_per_year"] = (
        net * scale + known.get("demand_saving_per_year", 0.0) - (economics.upkeep_per_year or 0.0)
    )
    if economics.lifetime_years is not None and (rate := economics.discount_rate) is not None:
        flywheels = sum(unit.table.count for unit in plant.units)
        each = economics.investment_per_flywheel or 0.0
        figures["investment"] = (economics.investment or 0.0) + flywheels * each
        # Each year's net comes at that year's end.
        years = economics.lifetime_years
        annuity = -math.expm1(-years * math.log1p(rate)) / rate if rate else years
        figures["net_present_value"] = figures["net_per_year"] * annuity - figures["investment"]
    return figures


def earns_too_much(figures: Mapping[str, Any]) -> bool:
    """Whether the income is for more reserve than the plant may sell."""
    return bool(
        figures.get("reserve_income") and figures["reserve_kw"] > figures["eligible_reserve_kw"] * (1 + 1e-9)
    )


def money_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if figures.get("net_per_year") is None:
        return
    text = f"The plant nets {say('net_per_year')} a year"
    if "net_present_value" in figures:
        text += f", and its net present value is {say('net_present_value')}"
    scaled = (
        f", scaled up from a run of {say('duration_s')}" if figures["scaled_to_year_by"] > 1 + 1e-9 else ""
    )
    yield (
        None,
        f"{text}{scaled}."
        + " Its losses are not counted, as energy has no price." * ("energy_cost" not in figures),
    )
    if earns_too_much(figures):
        yield (
            False,
            f"That income is for {say('reserve_kw')}, but only {say('eligible_reserve_kw')} is eligible.",
        )
