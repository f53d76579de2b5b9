"""Whether a plant may sell its reserve: the operator's rules on energy, power and speed."""

import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from fwsim.metrics.figure import Figures, Metric, Say, Sentence, declare
from fwsim.model.losses import lasting_kw

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.services.service import Service
    from fwsim.services.terms import Speed

_ROUNDING = 1 + 1e-12


class Eligibility(Metric):
    """The needs of several services add up. The largest reserves keep them in their stated proportions."""

    FIGURES = declare(
        "Service",
        reserve_kw="Reserve",
        meets_energy_rule="Meets the energy rule",
        largest_reserve_kw="Largest reserve under that rule",
        meets_power_rule="Meets the power rule",
        meets_speed_rule="Meets the speed rule",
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
        headroom = max(self._each_way(lambda one: one.needs))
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
        if any(one.speed for one, _ in parts):
            by_speed_kw = self._quick_kw()
            eligible_kw = min(eligible_kw, by_speed_kw)
            figures["meets_speed_rule"] = plant.reserve_kw <= by_speed_kw * _ROUNDING
        return figures | {
            "power_rule": headroom,
            "meets_power_rule": plant.reserve_kw <= by_power_kw * _ROUNDING,
            "eligible_reserve_kw": eligible_kw,
        }

    def _each_way(self, need: Callable[["Service"], Sequence[float]]) -> list[float]:
        """For each kW of the whole reserve. Those that are sold in opposite directions never act together."""
        return [sum(part * need(one)[side] for one, part in self._parts) for side in range(2)]

    def _quick_kw(self) -> float:
        """The largest reserve that is answered in time.

        A lag holds back the same share of any, unless spare power is used to make up for it.
        """
        plant = self._plant
        if all(self._margin(one.speed, plant.stack.dispatch == "rating") >= 1 for one, _ in self._parts):
            return math.inf
        if not plant.stack.compensates:
            return 0.0
        needs = self._each_way(lambda one: [way / self._margin(one.speed, False) for way in one.calls])
        return plant.store.power_kw / max(needs)

    def _margin(self, speed: "Speed | None", together: bool) -> float:
        """That of the slowest store. Flywheels that answer `together` count as one, each by its share."""
        plant = self._plant
        if speed is None:
            return 1.0
        margins = [speed.margin(spec.t_cont_s) for spec in plant.specs]
        if plant.units and together:
            margins[: len(plant.units)] = [math.fsum(map(operator.mul, margins, plant.shares))]
        return min(margins)

    def _lasting_kw(self, after_losses: bool) -> float:
        """The largest reserve that the plant can hold for as long as it must, each way that it is sold."""
        plant = self._plant
        called = max(self._each_way(lambda one: one.calls))
        charge_s, discharge_s = self._each_way(lambda one: [way * one.lasts_s / called for way in one.calls])
        each_kw = [lasting_kw(spec, charge_s, discharge_s, after_losses) / called for spec in plant.specs]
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
    # A power rule under 1 is that of opposite reserves, whose sum may well be above the rating.
    if figures.get("reserve_kw", 0) > figures["rating_kw"] * (1 + 1e-9) and figures.get("power_rule", 1) >= 1:
        yield False, f"The reserve of {say('reserve_kw')} is above the plant's rating of {say('rating_kw')}."
    elif figures.get("meets_power_rule") is False:
        text = f"It breaks the power rule, which needs a rating of {figures['power_rule']:g} × the reserve."
        yield False, f"{text} The plant is eligible for {say('eligible_reserve_kw')}."
    if figures.get("meets_speed_rule") is False:
        text = "It breaks the speed rule, because its converter lags too much."
        yield False, f"{text} The plant is eligible for {say('eligible_reserve_kw')}."
