"""What an archive holds and under which names. `docs/reference/archive.md` writes the format down."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError

FORMAT_VERSION = 1
LIBVER = ("earliest", "v108")

EVENTS = "events"
EVENT_ARRAYS = {"events/time": "<f8", "events/unit": "<i4", "events/kind": "|i1"}
EVENT_KINDS = ("full", "empty")
CHECKSUMS = "checksums"

SERIES_ATTRIBUTES = ("units", "long_name", "at", "columns")
SCALE_ATTRIBUTES = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST")

# HDF5 gives "." a meaning, and the others label the rows of a group or of an exported table.
_TAKEN_NAMES = (".", "..", "time", "time_s", "timestamp", "unit")


@dataclass(frozen=True)
class Series:
    """One float64 array over time, with a column for each of its `labels` if it has an `axis`.

    `at` is "mean" for a mean over the row and "end" for the value at the row's end.
    """

    path: str
    units: str
    long_name: str
    step_s: float
    axis: str | None = None
    labels: tuple[str, ...] = ()
    at: str = "mean"
    attrs: Mapping[str, str] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        # A series that has been stored and read back must equal the one that was declared.
        object.__setattr__(self, "step_s", float(self.step_s))
        object.__setattr__(self, "labels", tuple(map(str, self.labels)))
        object.__setattr__(self, "attrs", {key: str(text) for key, text in self.attrs.items()})

    @property
    def group(self) -> str:
        return group_of(self.path)

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]


@dataclass(frozen=True)
class Header:
    """What is known before a run starts. `scenario` is TOML, and `inputs` maps paths to their SHA-256."""

    scenario: str
    seed: int | None
    inputs: dict[str, str]
    notes: list[str]
    start: datetime | None
    duration_s: float | None


@dataclass
class Contents:
    """All of an archive but its arrays. `rows` counts the rows of each group."""

    header: Header
    versions: dict[str, str]
    figures: dict[str, Any] = field(default_factory=dict)
    series: dict[str, Series] = field(default_factory=dict)
    rows: dict[str, int] = field(default_factory=lambda: {EVENTS: 0})

    @property
    def arrays(self) -> list[str]:
        """The arrays that grow during a run. A segment names each by its place in this list."""
        return [*EVENT_ARRAYS, *self.series]

    @property
    def steps_s(self) -> dict[str, float]:
        return {series.group: series.step_s for series in self.series.values()}


def group_of(path: str) -> str:
    return path.rpartition("/")[0]


def path_in(group: str, name: str) -> str:
    return f"{group}/{name}" if group else name


def escape(name: str) -> str:
    """`name` as one HDF5 link name, percent-encoded only where it must be."""
    if name in _TAKEN_NAMES:
        return f"%{ord(name[0]):02X}{name[1:]}"
    unsafe = r"[%/\x00-\x1f\x7f\ud800-\udfff]"
    return re.sub(unsafe, lambda match: quote(match[0], safe="", errors="surrogatepass"), name) or "%"


def row_starts_s(rows: NDArray[np.int64], step_s: float) -> NDArray[np.float64]:
    """When each of `rows` starts. Row 3 of 0.1 s starts at 0.3, which 3 × 0.1 would miss."""
    ratio = Fraction(step_s).limit_denominator(10**6)
    if float(ratio) != step_s:
        return rows * np.float64(step_s)
    return rows * np.float64(ratio.numerator) / ratio.denominator


def time_origin(start: datetime | None) -> datetime:
    """The date at 0 s, in UTC if it has a zone. CF units need one, so the Unix epoch stands in for none."""
    origin = start or datetime(1970, 1, 1)
    return origin.astimezone(UTC).replace(tzinfo=None) if origin.tzinfo else origin


def time_range_s(start_s: float | None, stop_s: float | None) -> tuple[float, float]:
    start = -math.inf if start_s is None else start_s
    stop = math.inf if stop_s is None else stop_s
    if not start <= stop:
        raise InputError(f"a time range must start before it stops, not run from {start:g} s to {stop:g} s")
    return start, stop


def is_before_0_3(versions: dict[str, str]) -> bool:
    """Whether a run was begun by a release that lacked some keys, and did what one of their values does."""
    return versions.get("fwsim", "").startswith(("0.1.", "0.2."))


def check_version(version: int, path: Path) -> None:
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} is in archive format {version}, which is newer than the format {FORMAT_VERSION} "
            "that this fwsim reads; upgrade fwsim to open it"
        )
