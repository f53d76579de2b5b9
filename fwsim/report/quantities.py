"""What a report draws, from the series that an archive has and by the functions that its figures use."""

import math
import tomllib
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from fwsim.archive.reading.archive import Archive
from fwsim.jit import Floats
from fwsim.legacy import rebuilt_request
from fwsim.metrics.delivery import SHORTFALL_TOLERANCE, answers_kw, shortfalls_kw
from fwsim.metrics.panels import Quantity, Read, combined
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.report.summary import plants_of, services_of
from fwsim.services.service import named

Across: TypeAlias = Callable[[Floats], Floats]
"""Makes one value a row of several units or buses."""

total: Across = partial(np.add.reduce, axis=1)
lowest, highest = partial(np.fmin.reduce, axis=1), partial(np.fmax.reduce, axis=1)


def mean(rows: Floats) -> Floats:
    return total(rows) / int(rows.shape[1])


class Quantities:
    """Of a run, or of one of its several plants. Each is None where the archive lacks what it takes.

    Attributes:
        plant: The name of that plant. It is empty for the run, which has its plant if there is only one.
        plants: The quantities of each plant, where the run has several.
        figures: The key figures. Those of a plant are without its name.
        table: The scenario, in which a plant's own tables take the place of the run's.
        services: With no settings, in the order of their `service_names`.
        meter: The whole plant's power.
        is_rebuilt: The archive does not hold the request.
        answer: The meter, less the auxiliaries and the baseline.
        shortfall: How much of the request the answer lacks, if the request is owed.
        is_shortfall_whole: It comes from every slot, and not from the means of longer rows.
        tolerance_kw: A smaller shortfall is a converter's lag, and no failure.
        lag_s: Nor is one that ends within this time.
    """

    def __init__(self, archive: Archive, table: dict[str, Any] | None = None) -> None:
        scenario = tomllib.loads(archive.scenario)
        self.archive, self.plant = archive, table["name"] if table else ""
        self.plants = [] if table else [Quantities(archive, one) for one in scenario.get("plant", ())]
        self.table = scenario | (table or {})
        self.slot_s: float = scenario.get("slot_s", 1.0)
        self.figures = figures = plants_of(archive.figures).get(self.plant, archive.figures)
        self.service_names = [] if self.plants else self._service_names()
        self.services = [named(name) for name in self.service_names]

        self.flywheels, self.battery = self.series("power_kw"), self.series("battery/power_kw")
        self.meter = combined(np.add, self.flywheels, self.battery) or self.flywheels or self.battery
        self.request, self.baseline = self.series("control/request_kw"), self.series("control/baseline_kw")
        self.is_rebuilt = bool(self.meter and not self.request)
        if self.is_rebuilt:
            self.request, self.baseline = rebuilt_request(self.series)
        # Beside a battery, this series is what the battery gives the flywheels, which the meter does not see.
        is_steered = not self.battery and figures.get("recharge") != "operator"
        self.steering = self.series("control/management_kw") if is_steered else None

        self.answer = None
        if figures.get("duration_s") and "aux_kwh" in figures:  # A run that failed early has no figures.
            aux_kw = figures["aux_kwh"] * SECONDS_PER_HOUR / figures["duration_s"]
            self.answer = combined(partial(answers_kw, aux_kw=aux_kw), self.meter, self.baseline)
        recorded = self.series("control/shortfall_kw")
        shortfall = recorded or combined(shortfalls_kw, self.request, self.answer)
        self.shortfall = shortfall if any(one.terms.owes_request for one in self.services) else None
        self.is_shortfall_whole = bool(recorded or (shortfall and shortfall.step_s <= self.slot_s))

        self.reserve_kw: float = figures.get("reserve_kw") or figures.get("rating_kw", 0.0)
        self.tolerance_kw = SHORTFALL_TOLERANCE * self.reserve_kw
        # A lag leaves the tolerated 5% of a step after three time constants.
        settled_s = 3 * max((unit.get("t_cont_s", 0) for unit in self.table.get("flywheel", ())), default=0)
        self.lag_s: float = math.ceil(settled_s / self.slot_s) * self.slot_s

    def _service_names(self) -> list[str]:
        if "service" in self.figures:
            return [own["service"] for own in services_of(self.figures).values()]
        tables = self.table.get("service", [])
        return [one["name"] for one in (tables if isinstance(tables, list) else [tables]) if "name" in one]

    def path(self, path: str) -> str:
        """Where the archive has a series or a group of this plant."""
        return f"plants/{self.plant}/{path}".rstrip("/") if self.plant else path

    def series(self, path: str, across: Across = total) -> Quantity | None:
        """The plant's series of that path, or else the run's. A gap in a signal is NaN."""
        series = self.archive.series.get(self.path(path)) or self.archive.series.get(path)
        if series is None:
            return None
        coverage = f"{series.group}/coverage"
        has_gaps = coverage in self.archive

        def values(read: Read) -> Floats:
            rows = read(series.path)
            if series.axis:
                rows = rows[:, 0] if len(series.labels) == 1 else across(rows)
            return np.where(read(coverage) > 0, rows, np.nan) if has_gaps else rows

        return Quantity(series.step_s, series.at, values)

    def percent(self, path: str, across: Across = mean) -> Quantity | None:
        return combined(lambda share: 100 * share, self.series(path, across))

    @property
    def voltage(self) -> Quantity | None:
        """The lowest of any bus. The network is the run's, and no one plant's."""
        return None if self.plant else self.series("grid/voltage_pu", lowest)

    @property
    def units(self) -> range:
        """The places of its flywheel units among those of the archive."""
        return self.archive.units_of(self.plant)
