"""The key figures of a run: which metrics it has, and what each of them is shown."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from fwsim.jit import Floats, Records, State, compiled
from fwsim.metrics.battery import BatteryDuty
from fwsim.metrics.block import Block, Columns
from fwsim.metrics.charge import Charge
from fwsim.metrics.delivery import Delivery, answers_kw
from fwsim.metrics.eligibility import Eligibility
from fwsim.metrics.energy import Energy
from fwsim.metrics.extremes import AreaFrequency, SignalFrequency
from fwsim.metrics.figure import Figures, Metric, declare, part_of, prefixed
from fwsim.metrics.limits import Limits
from fwsim.metrics.money import DemandSaving, EnergyCost, Income, balance

if TYPE_CHECKING:
    from fwsim.grid.site_metrics import Site
    from fwsim.planning.plan import Plan
    from fwsim.planning.plant_plan import PlantPlan, ServicePlan

RUN_FIGURES = declare(
    service="Service",
    services="Stacked services",
    plants="Plants",
    duration_s="Duration",
    slots="Slots",
    out_of_step="Files out of step",
)


class Metrics:
    """Those of one part of a run, whose name stands before their figures and their state."""

    def __init__(self, name: str, metrics: list[Metric]) -> None:
        self.name, self.metrics = name, metrics

    @property
    def state(self) -> State:
        return prefixed(self.name, {key: kept for one in self.metrics for key, kept in one.state.items()})

    def resume(self, saved: State) -> None:
        own = part_of(self.name, saved)
        self.metrics = [metric for metric in self.metrics if metric.resume(own)]

    def add(self, block: Block, first: int) -> None:
        for metric in self.metrics:
            metric.add(block, first)

    def values(self) -> Figures:
        return {name: value for metric in self.metrics for name, value in metric.values().items()}


class PlantTally:
    """A plant with one service is judged as that service. With several, each is also judged by itself."""

    def __init__(
        self, plant: "PlantPlan", columns: Columns, units: Records, batteries: Records, site: "Site | None"
    ) -> None:
        self._plant, self.columns, self._units = plant, columns, units
        self.delivery, self._charge = Delivery(plant, plant.stack, units), Charge(plant, units)
        metrics = [Energy(units, batteries, plant.slot_s), self.delivery, self._charge, Eligibility(plant)]
        if plant.table.battery:
            metrics.append(BatteryDuty(plant.table.battery, batteries))
        if plant.energy_price is not None:
            paid_kw = partial(site.paid_kw, columns.plant) if site else None
            metrics.append(EnergyCost(plant.energy_price, plant.slot_s, paid_kw))
        if (
            site
            and plant.table.economics
            and (charge := plant.table.economics.demand_charge_per_kw_month) is not None
        ):
            metrics.append(DemandSaving(charge * plant.store.power_kw / site.rating_kw, site))
        self._services: list[Metrics] = []
        if len(plant.services) == 1:
            metrics += self._of_service(plant.services[0], self.delivery)
        else:
            for one in plant.services:
                delivery = Delivery(plant, plant.stack.only(one.service), units)
                name = ".".join(filter(None, [plant.name, one.label]))
                self._services.append(Metrics(name, [delivery, *self._of_service(one, delivery)]))
        self._own = Metrics(plant.name, metrics)
        self.parts = [self._own, *self._services]

    def _of_service(self, one: "ServicePlan", delivery: Delivery) -> Iterator[Metric]:
        plant = self._plant
        if one.kind == "frequency" and not plant.has_area:
            yield SignalFrequency(plant.nominal_hz, plant.slot_s)
        yield from one.service.metrics(plant)
        if one.price is not None:
            rating_kw = plant.store.power_kw
            reserve_kw = plant.stack.reserve_of(one.service, rating_kw)
            sold_kw = min(reserve_kw, rating_kw * (reserve_kw / plant.stack.called_kw(rating_kw)))
            yield Income(one.price, plant.slot_s, sold_kw, delivery)

    def watch_limits(self) -> None:
        self._own.metrics.append(Limits(self._plant.store, self._plant.slot_s))

    def add(self, whole: Block, block: Block, first: int) -> None:
        """`block` is the plant's part of the `whole`."""
        self._own.add(block, first)
        if not self._services:
            return
        answer_kw = answers_kw(block.meter_kw, block.baseline_kw, self._plant.store.aux_kw)
        shared_kw = _shared_out(block.asked_kw, answer_kw)
        for n, metrics in enumerate(self._services):
            column = self.columns.services.start + n
            own = {name: getattr(whole, name)[:, column].copy() for name in ("signal", "coverage", "held_s")}
            # The meter stays the real one, so the others' answers join the baseline.
            own["baseline_kw"] = block.baseline_kw + (answer_kw - shared_kw[n])
            metrics.add(block._replace(request_kw=block.asked_kw[:, n].copy(), **own), first)

    def add_events(self, log: Records) -> None:
        units = self.columns.units
        self._charge.add_events(log[(log["unit"] >= units.start) & (log["unit"] < units.stop)])

    def values(self, duration_s: float) -> Figures:
        plant = self._plant
        figures: Figures = {"service": "+".join(one.label for one in plant.services)} | self._own.values()
        if self._services:
            figures["services"] = [one.label for one in plant.services]
        for one, metrics in zip(plant.services, self._services, strict=False):
            own: Figures = {"service": one.service.name} | metrics.values()
            if one.service.terms.has_reserve:
                own["reserve_kw"] = one.service.reserve_kw
            if "reserve_income" in own:
                figures["reserve_income"] = figures.get("reserve_income", 0.0) + own["reserve_income"]
            # The frequency is the plant's, whichever of its services acts on it.
            figures |= {name: own.pop(name) for name in SignalFrequency.FIGURES if name in own}
            figures |= prefixed(one.label, own)
        return prefixed(plant.name, figures | balance(plant, figures, duration_s))


@compiled
def _shared_out(asked_kw: Floats, answer_kw: Floats) -> Floats:
    """A row of answers for each service. Those that the plant falls short of share that in proportion."""
    slots, services = asked_kw.shape
    shared_kw = np.empty((services, slots))
    for k in range(slots):
        error_kw, short_kw, all_kw = answer_kw[k], 0.0, 0.0
        for n in range(services):
            error_kw -= asked_kw[k, n]
        for n in range(services):
            short_kw += abs(asked_kw[k, n]) * (asked_kw[k, n] * error_kw < 0)
            all_kw += abs(asked_kw[k, n])
        for n in range(services):
            if short_kw:
                share = abs(asked_kw[k, n]) * (asked_kw[k, n] * error_kw < 0) / short_kw
            else:
                share = abs(asked_kw[k, n]) / all_kw if all_kw else 1 / services
            shared_kw[n, k] = asked_kw[k, n] + share * error_kw
    return shared_kw


class Tally:
    """The key figures of one run so far. `units` and `batteries` are the records that its plants step."""

    def __init__(self, plan: "Plan", units: Records, batteries: Records) -> None:
        self._plan, site = plan, plan.site_metric()
        self.plants = [
            PlantTally(plant, columns, units[columns.units], batteries[columns.batteries], site)
            for plant, columns in zip(plan.plants, plan.columns, strict=True)
        ]
        self._shared = Metrics(
            "", [AreaFrequency(plan.nominal_hz, plan.slot_s)] if plan.scenario.area else []
        )
        self._shared.metrics += filter(None, [site])
        self._parts = [self._shared, *(part for plant in self.plants for part in plant.parts)]

    @property
    def state(self) -> State:
        return {name: kept for part in self._parts for name, kept in part.state.items()}

    def resume(self, saved: State) -> None:
        for part in self._parts:
            part.resume(saved)

    def add(self, whole: Block, parts: list[Block], first: int) -> None:
        """`parts` has each plant's part of the `whole`."""
        self._shared.add(whole, first)
        for plant, block in zip(self.plants, parts, strict=True):
            plant.add(whole, block, first)

    def add_events(self, log: Records) -> None:
        for plant in self.plants:
            plant.add_events(log)

    def values(self, slots: int) -> Figures:
        """For the plants as they stand after the last of the `slots` added."""
        plan, duration_s = self._plan, slots * self._plan.slot_s
        figures: Figures = {"duration_s": duration_s, "slots": slots}
        if plan.scenario.plant:
            figures["plants"] = [plant.name for plant in plan.plants]
        if plan.out_of_step:
            figures["out_of_step"] = plan.out_of_step
        for plant in self.plants:
            figures |= plant.values(duration_s)
        return figures | self._shared.values()
