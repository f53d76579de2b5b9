"""Reading a run's archive, whether the run is finished, running or interrupted."""

import os
from typing import TYPE_CHECKING, Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from fwsim.archive.contents import EVENTS, FORMAT_VERSION, row_starts_s
from fwsim.archive.reading import tables
from fwsim.archive.reading.selection import (
    Units,
    columns_of,
    duration_s,
    fleets,
    group_named,
    leading_group,
    rows_of,
    unit_names,
)
from fwsim.archive.reading.sources import Source, locate
from fwsim.archive.segments import HDF5_ERRORS
from fwsim.errors import InputError, unknown

if TYPE_CHECKING:
    from fwsim.report.window import Time


class Archive:
    """A run as it was recorded when it was opened. Arrays are read, and checked, only when asked for.

    Times are seconds from the start of the run, and a range holds the rows that start at or after
    `start_s` and before `stop_s`. `units` picks columns by name or by index.

    Attributes:
        status: "finished", "running" or "interrupted".
        scenario: the resolved scenario, as TOML.
        inputs: the SHA-256 of each input file, by path.
        figures: the key figures, so far if the run is not finished.
        start: the date and time at 0 s, if it is known.
        units: the names of the flywheels.
        series: a description of each array, by path.
        duration_s: how much has been recorded.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._source = Source(path)
        contents = self._source.contents
        self.status = self._source.status
        self.format_version = FORMAT_VERSION
        self.scenario = contents.header.scenario
        self.seed = contents.header.seed
        self.inputs = contents.header.inputs
        self.versions = contents.versions
        self.notes = contents.header.notes
        self.figures = contents.figures
        self.start = contents.header.start
        self.units = list(unit_names(contents))
        self.series = dict(sorted(contents.series.items(), key=lambda item: item[1].group))
        self.duration_s = duration_s(contents)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Archive {self._source.path.name}: {self.status}, {self.duration_s:.10g} s>"

    def __getitem__(self, name: str) -> NDArray[np.float64]:
        return self.read(name)

    def __contains__(self, name: object) -> bool:
        return name in self.series

    def close(self) -> None:
        self._source.close()

    def read(
        self, name: str, start_s: float | None = None, stop_s: float | None = None, units: Units = None
    ) -> NDArray[np.float64]:
        """The values of a series, with the shape (time,) or, if it has an axis, (time, units)."""
        if name not in self.series:
            raise unknown("series", name, self.series)
        series = self.series[name]
        rows = rows_of(self._source.contents, series.group, start_s, stop_s)
        if series.axis is not None:
            return self._source.read(name, rows, columns_of(series.axis, series.labels, units))
        if units is not None:
            raise InputError(f"{name} is a single series; it has no units to choose from")
        return self._source.read(name, rows, [0])[:, 0]

    def time_s(
        self, name_or_group: str = "", start_s: float | None = None, stop_s: float | None = None
    ) -> NDArray[np.float64]:
        """When each row of a series or of a group starts. The group "" is the root."""
        contents = self._source.contents
        group = self.series[name_or_group].group if name_or_group in self.series else name_or_group
        group = leading_group(contents, group and group_named(contents, group))
        rows = rows_of(contents, group, start_s, stop_s)
        return row_starts_s(np.arange(rows.start, rows.stop), contents.steps_s[group])

    def units_of(self, plant: str = "") -> range:
        """The places of one plant's flywheels in `units`, by which `events` numbers them."""
        first = 0
        for name, units in fleets(self._source.contents).items():
            if name == plant:
                return range(first, first + len(units))
            first += len(units)
        return range(0)

    def events(
        self, start_s: float | None = None, stop_s: float | None = None, units: Units = None
    ) -> NDArray[np.void]:
        """When units became full or empty: records of `time_s`, `unit` (an index) and `kind`."""
        return np.concatenate(list(tables.event_blocks(self._source, start_s, stop_s, units)))

    def to_xarray(
        self, group: str = "", start_s: float | None = None, stop_s: float | None = None, units: Units = None
    ) -> Any:
        """A group as an `xarray.Dataset`."""
        return tables.to_xarray(self._source, group, start_s, stop_s, units)

    def to_pandas(
        self, group: str = "", start_s: float | None = None, stop_s: float | None = None, units: Units = None
    ) -> Any:
        """A group as a `pandas.DataFrame` with a row for each time and unit, as `fwsim export` writes it."""
        return tables.to_pandas(self._source, group, start_s, stop_s, units)

    def plot(self, start_s: "Time" = None, stop_s: "Time" = None) -> Any:
        """The course of the run as a plotly figure. Times are seconds, text like "15min", or clock times."""
        from fwsim.report.notebook import archive_plot

        return archive_plot(self, start_s, stop_s)

    def _repr_html_(self) -> str:
        from fwsim.report.notebook import archive_html

        return archive_html(self)

    def summary(self) -> dict[str, Any]:
        """All but the arrays, as plain values that JSON can hold."""
        contents = self._source.contents
        return {
            "status": self.status,
            "format_version": self.format_version,
            "start": self.start and self.start.isoformat(),
            "duration_s": self.duration_s,
            "planned_duration_s": contents.header.duration_s,
            "units": self.units,
            "series": {
                path: {
                    "long_name": series.long_name,
                    "units": series.units,
                    "at": series.at,
                    "step_s": series.step_s,
                    "shape": [contents.rows[series.group], *([len(series.labels)] if series.axis else [])],
                }
                for path, series in self.series.items()
            },
            "events": contents.rows[EVENTS],
            "figures": self.figures,
            "notes": self.notes,
            "scenario": self.scenario,
            "seed": self.seed,
            "inputs": self.inputs,
            "versions": self.versions,
        }


def open_archive(path: str | os.PathLike[str]) -> Archive:
    """Open the run that was given `path` as its output.

    While a new run is replacing an older archive, `path` opens the older one and `path.partial` the new.
    A file that is damaged, foreign or of a newer format raises `InputError`.
    """
    return Archive(path)


def is_archive(path: str | os.PathLike[str]) -> bool:
    """Whether `path` is one for `open_archive`. A damaged HDF5 file is, so that it gets its diagnosis."""
    try:
        folder, names_folder = locate(path)
        if (names_folder or not folder.archive.exists()) and folder.holds_run():
            return True
        if not folder.archive.is_file() or not h5py.is_hdf5(folder.archive):
            return False
    except (InputError, OSError):
        return False
    try:
        with folder.archive.open("rb") as raw, h5py.File(raw, "r") as file:
            return "format_version" in file.attrs
    except HDF5_ERRORS:
        return True
