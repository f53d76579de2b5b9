"""Which series an archive records of a plan's slots, and where a block holds each."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from fwsim.archive.contents import Series
from fwsim.jit import Floats
from fwsim.metrics.block import Block
from fwsim.metrics.delivery import answers_kw, shortfalls_kw
from fwsim.metrics.limits import closed_lower_kw, closed_upper_kw
from fwsim.planning.plan import Plan
from fwsim.planning.plant_plan import PlantPlan
from fwsim.signals.kinds import SIGNAL_KINDS

_UNKNOWN_SIGNAL = ("signal", "unknown", "signal")


class SlotSeries(NamedTuple):
    series: Series
    values_in: Callable[[Block], Floats]
    plant: int | None  # whose part of the block it reads, or None for the whole


class _Wanted(NamedTuple):
    path: str
    units: str
    long_name: str
    field: str | Callable[[Block], Floats]  # of a block
    column: int | None = None
    at: str = "mean"
    labels: tuple[str, ...] = ()
    of_whole: bool = False  # Its column is the whole block's, and not one of its plant's.


def slot_series(plan: Plan, limited: bool) -> list[SlotSeries]:
    """`limited` is whether its plants can get a range of power."""
    step_s = plan.scenario.record_every_s or plan.slot_s

    def recorded(one: _Wanted, folder: str, plant: int | None) -> SlotSeries:
        axis = "unit" if one.labels else None
        series = Series(folder + one.path, one.units, one.long_name, step_s, axis, one.labels, one.at)
        read = attrgetter(one.field) if isinstance(one.field, str) else one.field
        values_in = read if one.column is None else lambda block: read(block)[:, one.column]
        return SlotSeries(series, values_in, None if one.of_whole else plant)

    return [
        recorded(one, f"plants/{plant.name}/" if plant.name else "", number)
        for number, plant in enumerate(plan.plants)
        for one in (
            *_of_units(plant),
            *_of_control(plan, plant),
            *(_of_range(plant) if limited else ()),
            *_of_services(plan, number),
            *_of_battery(plant),
        )
    ] + [recorded(one, "", None) for one in _of_grid(plan)]


def _of_units(plant: PlantPlan) -> Iterator[_Wanted]:
    if not (names := tuple(unit.name for unit in plant.units)):
        return
    yield _Wanted("command_kw", "kW", "command, positive to charge", "command_kw", labels=names)
    yield _Wanted("power_kw", "kW", "mean power drawn from the grid", "power_kw", labels=names)
    yield _Wanted("energy_kwh", "kWh", "kinetic energy at the end", "energy_kwh", at="end", labels=names)
    yield _Wanted("soc", "1", "state of charge at the end", "soc", at="end", labels=names)
    if plant.stack.manages or plant.battery:
        long_name = "part of the command that manages the state of charge"
        yield _Wanted("control/management_kw", "kW", long_name, "management_kw", labels=names)


def _of_control(plan: Plan, plant: PlantPlan) -> Iterator[_Wanted]:
    def shortfall_kw(block: Block) -> Floats:
        return shortfalls_kw(
            block.request_kw, answers_kw(block.meter_kw, block.baseline_kw, plant.store.aux_kw)
        )

    yield _Wanted("control/request_kw", "kW", "what the service asks of the whole plant", "request_kw")
    yield _Wanted("control/baseline_kw", "kW", "what the whole plant has declared in advance", "baseline_kw")
    if (plan.scenario.record_every_s or 0) > plan.slot_s:  # It cannot be worked out from means.
        yield _Wanted("control/shortfall_kw", "kW", "what the answer lacks of the request", shortfall_kw)


def _of_range(plant: PlantPlan) -> Iterator[_Wanted]:
    for name, most, end in (("lower", "least", closed_lower_kw), ("upper", "most", closed_upper_kw)):
        long_name = f"the {most} that limits let the whole plant draw"
        yield _Wanted(f"control/{name}_kw", "kW", long_name, partial(end, plant.store))


def _of_services(plan: Plan, number: int) -> Iterator[_Wanted]:
    """Services that act on the same kind of signal act on the same signal."""
    plant, kinds = plan.plants[number], set()
    for column, one in enumerate(plant.services, plan.columns[number].services.start):
        if len(plant.services) > 1:
            path = f"services/{one.label}/request_kw"
            yield _Wanted(
                path, "kW", f"what {one.label} asks of the plant", "asked_kw", column, of_whole=True
            )
        if one.acts_on != "area" and one.kind not in kinds:
            kinds.add(one.kind)
            name, units, long_name = (
                SIGNAL_KINDS[one.kind][2:] if one.kind in SIGNAL_KINDS else _UNKNOWN_SIGNAL
            )
            yield _Wanted(f"inputs/{name}", units, long_name, "signal", column, of_whole=True)
    from_outside = any(one.acts_on == "outside" and one.kind for one in plant.services)
    files = any(feed.source.duration_s < math.inf for feed in (*plant.feeds, *plant.loads))
    if kinds and (from_outside or files or plan.scenario.simulator):
        yield _Wanted("inputs/coverage", "1", "share of the time that has a signal", "coverage")


def _of_battery(plant: PlantPlan) -> Iterator[_Wanted]:
    for column, (case, aside) in enumerate(
        [("", ""), ("_without", ", with no flywheels")][: plant.batteries]
    ):
        yield _Wanted(f"battery/power{case}_kw", "kW", f"mean power drawn{aside}", "battery_kw", column)
        yield _Wanted(
            f"battery/soc{case}", "1", f"state of charge at the end{aside}", "battery_soc", column, "end"
        )
        if case:
            yield _Wanted(
                "battery/baseline_without_kw", "kW", f"baseline{aside}", "battery_baseline_kw", column
            )


def _of_grid(plan: Plan) -> Iterator[_Wanted]:
    if site := plan.scenario.site:
        yield _Wanted("site/power_kw", "kW", "loads less PV, and the plant", "site_kw")
        yield _Wanted("site/power_without_kw", "kW", "loads less PV", "net_load_kw")
        if site.outages:
            yield _Wanted("site/outage", "1", "share of the time without the grid", "outage")
        if (
            plan.scenario.simulator
            or any(one.acts_on == "outside" for one in plan.services)
            or any(feed.source.duration_s < math.inf for feed in plan.feeds)
        ):
            yield _Wanted(
                "site/load_coverage", "1", "share of the time in which all loads are known", "load_coverage"
            )
    for column, (case, aside) in enumerate(
        [("", ""), ("_without", ", without the plant")][: plan.widths.areas]
    ):
        yield _Wanted(
            f"area/frequency{case}_hz", "Hz", f"frequency at the end{aside}", "area_hz", column, "end"
        )
