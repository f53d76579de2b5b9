"""A signal's samples, and their means over slots."""

import math
import re
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import PurePath
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.signals.bounds import MAX_SLOTS

# As in fwsim.jit, which cannot be imported without Numba.
Floats: TypeAlias = NDArray[np.float64]

KINDS = {"frequency": "Hz", "regulation": "per unit", "power": "kW", "speed": "rpm", "price": "per MWh"}
"""Each kind of signal, and the unit of its values."""

# Stamps are kept to a microsecond, so a step that is longer by less than this is only rounded.
ROUNDING_S = 5e-7
_STEPS = {"d": 86400, "h": 3600, "min": 60, "s": 1}


class Source(Protocol):
    """What an engine needs of a signal, read or synthetic."""

    @property
    def kind(self) -> str: ...
    @property
    def nominal_hz(self) -> float | None: ...
    @property
    def start(self) -> datetime | None: ...
    @property
    def duration_s(self) -> float: ...
    @property
    def notes(self) -> list[str]: ...
    @property
    def files(self) -> dict[str, str]: ...

    def slots(
        self, first: int, count: int, slot_s: float, offset_s: float = 0.0, repeat: bool = False
    ) -> tuple[Floats, Floats]: ...


@dataclass(frozen=True, eq=False)
class Signal:
    """Valid samples in Hz, −1..1, kW or rpm, at rising times in seconds from the first row."""

    kind: str
    time_s: Floats = field(repr=False)
    values: Floats = field(repr=False)
    period_s: float
    """The median step."""
    duration_s: float
    """Up to the last row, and one period more."""
    start: datetime | None = None
    """The first row's date and time, aware if the zone is known."""
    nominal_hz: float | None = None
    max_gap_s: float = math.inf
    """A sample holds until the next, unless that is further away than this: then it holds one period."""
    notes: list[str] = field(default_factory=list, repr=False)
    """Whatever was guessed, dropped or filled."""
    files: dict[str, str] = field(default_factory=dict, repr=False)
    """The SHA-256 of each file read, by its path."""
    findings: dict[str, Any] = field(default_factory=dict, repr=False)
    """What the reader saw and counted, for `summary`."""

    @property
    def column(self) -> str | None:
        """The header of the column that was read, or those that were summed, joined by " + "."""
        name: str | None = self.findings.get("column")
        return None if name is None or re.fullmatch("column [0-9]+", name) else name

    def reading(self) -> str:
        """How it was read, in one line, so that a misread which no check can catch is in plain sight."""
        first, *others = [PurePath(file).name for file in self.files] or ["the data"]
        column = repr(self.column) if self.column else self.findings.get("column", "values")
        unit = self.findings.get("unit_in_file") or KINDS[self.kind]
        return (
            f"{first}{f' and {len(others)} more' * bool(others)}: read {column} in {unit}, {self.outline()}"
        )

    def outline(self) -> str:
        """Its start, period and range."""
        digits = 6 if self.kind == "frequency" else 4
        low, mean, high = (
            f"{float(f'{value:.{digits}g}'):.12g}"
            for value in (self.values.min(), self.values.mean(), self.values.max())
        )
        idle = float(self.findings.get("idle_s", 0)) / self.duration_s
        return (
            f"{f'from {self.start}' if self.start else 'with no date'}, every {said_time(self.period_s)}, "
            f"{low} to {high} {KINDS[self.kind]}, mean {mean}"
        ) + f", idle for {idle:.0%} of the time" * (idle >= 0.01)

    def summary(self) -> dict[str, Any]:
        """What was understood, in types that JSON holds. The mean is of samples, not weighted by time."""
        return {
            "kind": self.kind,
            "files": list(self.files),
            "unit": KINDS[self.kind],
            "nominal_hz": self.nominal_hz,
            **self.findings,
            "samples": len(self.values),
            "start": self.start.isoformat() if self.start else None,
            "period_s": self.period_s,
            "duration_s": self.duration_s,
            "min": float(self.values.min()),
            "max": float(self.values.max()),
            "mean": float(self.values.mean()),
            "notes": list(self.notes),
        }

    def slots(
        self, first: int, count: int, slot_s: float, offset_s: float = 0.0, repeat: bool = False
    ) -> tuple[Floats, Floats]:
        """The time-mean of `count` slots from number `first` on, and the share of each that has a signal.

        Slot k begins `offset_s` + k·`slot_s` into the signal. Time with no signal counts as the nominal
        frequency, or as 0. The last slot may reach past the end; only with `repeat` may one begin there.
        """
        from fwsim.signals.kernels import Holding, slot_means

        means, coverage = empty_slots(first, count, slot_s, offset_s)
        last_s = offset_s + (first + count - 1) * slot_s
        if count and not repeat and last_s + 1e-9 * slot_s >= self.duration_s * (1 - 2e-15):
            raise InputError(
                f"the signal lasts {self.duration_s:g} s, but the run needs {last_s + slot_s:g} s of it; "
                "shorten the run, or let the signal repeat"
            )
        holding = Holding(
            float(self.period_s),
            self.max_gap_s + ROUNDING_S,
            float(self.duration_s),
            float(self.nominal_hz or 0),
            bool(repeat) and self.duration_s < math.inf,
        )
        slot_means(
            self.time_s, self.values, holding, int(first), float(slot_s), float(offset_s), means, coverage
        )
        return means, coverage


def said_time(seconds: float) -> str:
    """In the largest unit of which it is a whole number."""
    unit = next((unit for unit, size in _STEPS.items() if seconds and not seconds % size), "s")
    return f"{seconds / _STEPS[unit]:g} {unit}"


def empty_slots(first: int, count: int, slot_s: float, offset_s: float) -> tuple[Floats, Floats]:
    """Room for the means and the coverage of slots, once the request for them is known to make sense."""
    if not (first >= 0 and count >= 0 and 0 < slot_s < math.inf and 0 <= offset_s < math.inf):
        raise InputError(f"there are no slots with {first=}, {count=}, {slot_s=}, {offset_s=}")
    if count > MAX_SLOTS:
        raise InputError(f"{count:,} slots at once are more than the limit of {MAX_SLOTS:,}; ask in blocks")
    return np.empty(count), np.empty(count)
