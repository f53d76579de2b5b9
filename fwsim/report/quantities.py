"""What a report draws, worked out from the series that an archive has."""

import math
import tomllib
from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from fwsim.archive.reading.archive import Archive
from fwsim.jit import Floats
from fwsim.metrics.delivery import SHORTFALL_TOLERANCE
from fwsim.report.scanning import Quantity, Read
from fwsim.services.services import SERVICES, Law

Across: TypeAlias = Callable[[Floats], Floats]
"""Makes one value a row of several units or buses."""

total: Across = partial(np.add.reduce, axis=1)
lowest, highest = partial(np.fmin.reduce, axis=1), partial(np.fmax.reduce, axis=1)


def mean(rows: Floats) -> Floats:
    return total(rows) / int(rows.shape[1])


def combined(formula: Callable[..., Floats], *parts: Quantity | None) -> Quantity | None:
    """`formula` of the parts' values, if the archive has them all."""
    present = [part for part in parts if part]
    if len(present) < len(parts):
        return None
    return present[0]._replace(values=lambda read: formula(*(part.values(read) for part in present)))


def _missed_kw(request_kw: Floats, answer_kw: Floats) -> Floats:
    return np.clip((request_kw - answer_kw) * np.sign(request_kw), 0, np.abs(request_kw))


class Quantities:
    """Each is None where the archive lacks what it takes.

    Attributes:
        meter: The whole plant's power.
        is_rebuilt: The request is worked out, as version 0.1 did not record it. Nor had it a baseline.
        answer: The meter, less the auxiliaries and the baseline.
        shortfall: How much of the request the answer lacks.
        tolerance_kw: A smaller shortfall is a converter's lag, and no failure.
        lag_s: Nor is one that ends within this time.
        net: The load or the generation that a service acts on, with the plant.
    """

    def __init__(self, archive: Archive) -> None:
        self.archive, self.scenario = archive, tomllib.loads(archive.scenario)
        figures = archive.figures
        self.service = SERVICES.get(figures.get("service") or self.scenario.get("service", {}).get("name"))
        self.law = self.service.law if self.service else None

        self.flywheels, self.battery = self.series("power_kw"), self.series("battery/power_kw")
        self.meter = combined(np.add, self.flywheels, self.battery) or self.flywheels or self.battery
        self.request, self.baseline = self.series("control/request_kw"), self.series("control/baseline_kw")
        # Beside a battery, this series is what the battery gives the flywheels, which the meter does not see.
        is_steered = not self.battery and figures.get("recharge") != "operator"
        self.steering = self.series("control/management_kw") if is_steered else None
        self.is_rebuilt = not self.request and "command_kw" in archive
        if self.is_rebuilt:
            command = self.series("command_kw")
            self.request = combined(np.subtract, command, self.steering) or command
            self.baseline = combined(np.zeros_like, command)
        tables = self.scenario.get("flywheel", [])
        aux_kw = sum(table.get("count", 1) * table.get("aux_kw", 0) for table in tables)
        self.answer = combined(lambda meter, baseline: meter - aux_kw - baseline, self.meter, self.baseline)
        # Any power that keeps to the ramp limit will do for `smoothing`, so it cannot fall short of one.
        self.shortfall = None if self.law == Law.SMOOTH else combined(_missed_kw, self.request, self.answer)
        self.reserve_kw: float = figures.get("reserve_kw") or figures.get("rating_kw", 0.0)
        self.tolerance_kw = SHORTFALL_TOLERANCE * self.reserve_kw
        self.slot_s: float = self.scenario.get("slot_s", 1.0)
        # A lag leaves the tolerated 5% of a step after three time constants.
        settled_s = 3 * max((table.get("t_cont_s", 0) for table in tables), default=0)
        self.lag_s = math.ceil(settled_s / self.slot_s) * self.slot_s

        self.frequency = self.series("area/frequency_hz") or self.series("inputs/frequency_hz")
        self.voltage = self.series("grid/voltage_pu", lowest)
        self.net = None
        if self.law in (Law.PEAK, Law.SMOOTH):
            formula = np.add if self.law == Law.PEAK else np.subtract
            self.net = combined(formula, self.series("inputs/power_kw"), self.meter)

    def series(self, path: str, across: Across = total) -> Quantity | None:
        """A gap in a signal is NaN."""
        if path not in self.archive:
            return None
        series = self.archive.series[path]
        has_gaps = series.group == "inputs" and "inputs/coverage" in self.archive

        def values(read: Read) -> Floats:
            rows = read(path)
            if series.axis:
                rows = rows[:, 0] if len(series.labels) == 1 else across(rows)
            return np.where(read("inputs/coverage") > 0, rows, np.nan) if has_gaps else rows

        return Quantity(series.step_s, series.at, values)

    def percent(self, path: str, across: Across = mean) -> Quantity | None:
        return combined(lambda share: 100 * share, self.series(path, across))
