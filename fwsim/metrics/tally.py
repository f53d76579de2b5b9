"""The key figures, summed up slot by slot, so that no array need be kept and no cut into blocks shows."""

import numpy as np

from fwsim.jit import Records
from fwsim.metrics.battery import BatteryDuty
from fwsim.metrics.delivery import Delivery
from fwsim.metrics.eligibility import eligibility
from fwsim.metrics.energy import EnergyBooks
from fwsim.metrics.extremes import Courses
from fwsim.metrics.money import Money
from fwsim.metrics.values import Figures, plain
from fwsim.model.slot import KINDS
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block
from fwsim.plant.state import PlantState


class Tally:
    """The key figures of one run so far. `state` is all that it remembers."""

    def __init__(self, plan: Plan, first: PlantState) -> None:
        scenario, self._plan = plan.scenario, plan
        self._delivery, self._books, self._courses = (
            Delivery(plan, first),
            EnergyBooks(plan, first),
            Courses(plan),
        )
        self._duty = BatteryDuty(scenario.battery, len(first.batteries)) if scenario.battery else None
        self._money = Money(plan, scenario.economics) if scenario.economics else None
        self.state: dict[str, Records] = {"arrivals": np.zeros(len(KINDS), np.int64)}
        for part in (self._delivery, self._books, self._courses, self._duty, self._money):
            self.state |= part.state if part else {}

    def add(self, block: Block) -> None:
        first, judged = self._delivery.slots, self._delivery.add(block)
        self._books.add(block)
        self._courses.add(block)
        if self._duty:
            self._duty.add(block)
        if self._money:
            self._money.add(block, first, judged)

    def add_events(self, log: Records) -> None:
        self.state["arrivals"] += np.bincount(log["kind"], minlength=len(KINDS))

    def figures(self, now: PlantState) -> Figures:
        """All figures, for the plant as it stands after the last slot added."""
        plan, slots = self._plan, self._delivery.slots
        duration_s = slots * plan.slot_s
        figures: Figures = {"service": plan.scenario.service.name, "duration_s": duration_s, "slots": slots}
        figures |= self._books.figures(now, duration_s, self._delivery.at_meter)
        figures |= self._delivery.figures(now.units) | eligibility(plan) | self._courses.figures()
        if plan.units:
            figures |= {f"{kind}_events": n for kind, n in zip(KINDS, self.state["arrivals"], strict=True)}
        if self._duty:
            figures |= self._duty.figures(now.batteries)
        if self._money:
            figures |= self._money.figures(duration_s, figures.get("battery_wear"))
        return {name: plain(value) for name, value in figures.items()}
