"""Which series an archive records of a plan's slots, and where a block holds each."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from operator import attrgetter
from typing import NamedTuple

from fwsim.archive.contents import Series
from fwsim.jit import Floats
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block, Widths

_INPUT_SERIES = {
    "frequency": ("frequency_hz", "Hz", "grid frequency"),
    "regulation": ("regulation", "1", "regulation signal, positive to inject"),
    "power": ("power_kw", "kW", "power signal that the service acts on"),
}


class SlotSeries(NamedTuple):
    series: Series
    values_in: Callable[[Block], Floats]


def slot_series(plan: Plan) -> list[SlotSeries]:
    step_s, names = plan.scenario.record_every_s or plan.slot_s, tuple(unit.name for unit in plan.units)

    def of_units(path: str, units: str, long_name: str, at: str = "mean") -> SlotSeries:
        series = Series(path, units, long_name, step_s, "unit", names, at)
        return SlotSeries(series, attrgetter(series.name))

    def single(
        path: str, units: str, long_name: str, field: str, column: int | None = None, at: str = "mean"
    ) -> SlotSeries:
        values_in = attrgetter(field) if column is None else lambda block: getattr(block, field)[:, column]
        return SlotSeries(Series(path, units, long_name, step_s, at=at), values_in)

    return [*(_of_units(plan, of_units) if names else ()), *_of_plant(plan, single)]


def _of_units(plan: Plan, series: Callable[..., SlotSeries]) -> Iterator[SlotSeries]:
    yield series("command_kw", "kW", "command, positive to charge")
    yield series("power_kw", "kW", "mean power drawn from the grid")
    yield series("energy_kwh", "kWh", "kinetic energy at the end", at="end")
    yield series("soc", "1", "state of charge at the end", at="end")
    if plan.scenario.service.manages or plan.battery:
        yield series("control/management_kw", "kW", "part of the command that manages the state of charge")


def _of_plant(plan: Plan, series: Callable[..., SlotSeries]) -> Iterator[SlotSeries]:
    at_end = partial(series, at="end")
    yield series("control/request_kw", "kW", "what the service asks of the whole plant", "request_kw")
    yield series("control/baseline_kw", "kW", "what the whole plant has declared in advance", "baseline_kw")
    if plan.acts_on != "area":
        name, units, long_name = _INPUT_SERIES.get(plan.kind or "", ("signal", "unknown", "signal"))
        yield series(f"inputs/{name}", units, long_name, "signal")
        from_outside = plan.scenario.simulator or (plan.acts_on == "outside" and not plan.function)
        if from_outside or any(feed.source.duration_s < math.inf for feed in plan.feeds):
            yield series("inputs/coverage", "1", "share of the time that has a signal", "coverage")
    if plan.scenario.area:
        yield at_end("area/frequency_hz", "Hz", "frequency at the end", "area_hz", 0)
        yield at_end(
            "area/frequency_without_hz", "Hz", "frequency at the end, without the plant", "area_hz", 1
        )
    cases = [("", ""), ("_without", ", with no flywheels")][: Widths.of(plan).batteries]
    for column, (case, aside) in enumerate(cases):
        yield series(f"battery/power{case}_kw", "kW", f"mean power drawn{aside}", "battery_kw", column)
        yield at_end(f"battery/soc{case}", "1", f"state of charge at the end{aside}", "battery_soc", column)
        if case:
            yield series(
                "battery/baseline_without_kw", "kW", f"baseline{aside}", "battery_baseline_kw", column
            )
