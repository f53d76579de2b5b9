"""Whether a plant may sell its reserve: the operator's rules on energy and on power."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare
from fwsim.model.losses import lasting_kw

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan

_ROUNDING = 1 + 1e-12


class Eligibility(Metric):
    """The needs of several services add up. The largest reserves keep them in their stated proportions."""

    FIGURES = declare(
        "Service",
        reserve_kw="Reserve",
        meets_energy_rule="Meets the energy rule",
        largest_reserve_kw="Largest reserve under that rule",
        meets_power_rule="Meets the power rule",
        eligible_reserve_kw="Largest eligible reserve",
    ) | declare(
        energy_rule_s="Energy rule",
        largest_reserve_after_losses_kw="Largest reserve under the energy rule, after losses",
        power_rule="Power rule",
    )

    def __init__(self, plant: "PlantPlan") -> None:
        self._plant, self.state = plant, {}
        self._parts = [
            (service, plant.stack.reserve_of(service, plant.store.power_kw) / plant.reserve_kw)
            for service in plant.stack.services
            if service.terms.has_reserve
        ]

    def values(self) -> Figures:
        plant, parts = self._plant, self._parts
        if not parts:
            return {}
        # Reserves that are sold in opposite directions are never called on together.
        headroom = max(
            sum(part * one.terms.headroom for one, part in parts if one.may_charge),
            sum(part * one.terms.headroom for one, part in parts if one.may_discharge),
        )
        by_power_kw = eligible_kw = plant.store.power_kw / headroom
        figures: Figures = {"reserve_kw": plant.reserve_kw}
        if rule_s := sum(part * one.lasts_s for one, part in parts):
            most_kw = by_power_kw if any(one.terms.headroom_in_energy_rule for one, _ in parts) else math.inf
            largest_kw = min(self._lasting_kw(after_losses=False), most_kw)
            eligible_kw = min(largest_kw, by_power_kw)
            figures |= {
                "energy_rule_s": rule_s,
                "meets_energy_rule": plant.reserve_kw <= largest_kw * _ROUNDING,
                "largest_reserve_kw": largest_kw,
                "largest_reserve_after_losses_kw": min(self._lasting_kw(after_losses=True), most_kw),
            }
        return figures | {
            "power_rule": headroom,
            "meets_power_rule": plant.reserve_kw <= by_power_kw * _ROUNDING,
            "eligible_reserve_kw": eligible_kw,
        }

    def _lasting_kw(self, after_losses: bool) -> float:
        """The largest reserve that the plant can hold for as long as it must, each way that it is sold."""
        plant = self._plant
        charge_s = sum(part * one.lasts_s for one, part in self._parts if one.may_charge)
        discharge_s = sum(part * one.lasts_s for one, part in self._parts if one.may_discharge)
        each_kw = [lasting_kw(spec, charge_s, discharge_s, after_losses) for spec in plant.specs]
        units_kw, battery_kw = each_kw[: len(plant.units)], each_kw[len(plant.units) :]
        if plant.stack.dispatch == "rating":  # The unit that is the first to fall short of its share decides.
            units_kw = [
                min((kw / share for kw, share in zip(units_kw, plant.shares, strict=True)), default=0)
            ]
        return math.fsum(units_kw) + sum(battery_kw)


def eligibility_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if "meets_energy_rule" in figures:
        meets = figures["meets_energy_rule"]
        text = f"The reserve of {say('reserve_kw')} {'meets' if meets else 'breaks'} the energy rule"
        yield meets, f"{text} ({say('energy_rule_s')}), which allows {say('largest_reserve_kw')}."
    if figures.get("reserve_kw", 0) > figures["rating_kw"] * (1 + 1e-9):
        yield False, f"The reserve of {say('reserve_kw')} is above the plant's rating of {say('rating_kw')}."
    elif figures.get("meets_power_rule") is False:
        text = f"It breaks the power rule, which needs a rating of {figures['power_rule']:g} × the reserve."
        yield False, f"{text} The plant is eligible for {say('eligible_reserve_kw')}."
