"""A signal as a scenario or a mosaik entity names it, and that signal opened."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import BeforeValidator, StrictBool, model_validator

from fwsim.errors import InputError, unknown
from fwsim.jit import Floats
from fwsim.planning.in_memory import Data, InMemory
from fwsim.schema import Delay, Number, Whole
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.signal import Signal, Source
from fwsim.signals.synthetic import SHAPES, synthetic

Kind = Literal["frequency", "regulation", "power", "price"]
Opened: TypeAlias = dict[Any, Any]
"""The files and networks that a plan has read, so that one like it need not read them again."""
SYNTHETIC_KEYS = ("synthetic", "seed", "peak_kw", "at_s")


def as_list(value: Any) -> Any:
    return list(value) if isinstance(value, list | tuple) else [value]


def elapsed_s(start: datetime, stop: datetime) -> float:
    """Python subtracts two times of one zone as they are written, even across a change of the clocks."""
    return (stop - (start.astimezone(UTC) if start.tzinfo else start)).total_seconds()


def later(start: datetime, seconds: float) -> datetime:
    if not start.tzinfo:
        return start + timedelta(seconds=seconds)
    return (start.astimezone(UTC) + timedelta(seconds=seconds)).astimezone(start.tzinfo)


def _as_names(value: Any) -> Any:
    if hasattr(value, "shape") or isinstance(value, Signal):
        raise ValueError("takes the names of files; give data in memory as source")
    return [name.__fspath__() if hasattr(name, "__fspath__") else name for name in as_list(value)]


Files = Annotated[list[str], BeforeValidator(_as_names)]


class Timing(ReadOptions):
    """How a signal is read, and which of its times is the run's start."""

    offset_s: Delay = 0.0
    repeat: StrictBool = False


class Playback(Timing):
    """How a signal is played, wherever it comes from."""

    kind: Kind | None = None
    scale: Number = 1.0


class Samples(Timing):
    """Where a measured signal is: in files, or in memory."""

    file: Files | None = None
    source: Data = None

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        if self.file and self.source:
            raise ValueError("give either file or source")
        options = self.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True)
        if options and self.source and isinstance(self.source.data, Signal):
            raise ValueError(f"a Signal has been read already; give {min(options)} to read_signal")
        return self


class Profile(Playback, Samples):
    """Samples, or a synthetic shape."""

    synthetic: str | None = None
    seed: Whole | None = None
    peak_kw: Number = 100.0
    at_s: Delay = 0.0

    @model_validator(mode="before")
    @classmethod
    def _a_signal_knows_its_kind(cls, table: Any) -> Any:
        data = getattr(table.get("source"), "data", None) if isinstance(table, dict) else None
        return {"kind": data.kind, **table} if isinstance(data, Signal) else table

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        given = self.model_dump(exclude_unset=True, exclude_none=True).keys()
        if bool(self.file or self.source) == bool(self.synthetic):
            raise ValueError(f"give either file or synthetic ({', '.join(SHAPES)})")
        if self.synthetic is None:
            unused = given & set(SYNTHETIC_KEYS)
        elif self.synthetic not in SHAPES:
            raise unknown("synthetic shape", self.synthetic, SHAPES)
        elif self.kind not in (None, SHAPES[self.synthetic]):
            raise ValueError(
                f"the synthetic {self.synthetic} is a {SHAPES[self.synthetic]}, not a {self.kind}"
            )
        else:
            unused = given & (ReadOptions.model_fields.keys() - {"nominal_hz"})
            unused |= given & ({"peak_kw"} if SHAPES[self.synthetic] != "power" else set())
            unused |= given & ({"at_s"} if self.synthetic != "step" else set())
        if unused:
            origin = f"the synthetic {self.synthetic}" if self.synthetic else "a file"
            raise ValueError(f"{min(unused)} has no meaning for {origin}")
        return self


@dataclass(frozen=True)
class Feed:
    """A signal from its offset on, scaled."""

    source: Source
    playback: Timing
    seed: int | None = None  # of a synthetic one

    def __post_init__(self) -> None:
        if self.source.kind == "frequency" and self._scale != 1:
            raise InputError("a frequency cannot be scaled; change reserve_kw instead")

    @property
    def _scale(self) -> float:
        return self.playback.scale if isinstance(self.playback, Playback) else 1.0

    @property
    def start(self) -> datetime | None:
        return self.source.start and later(self.source.start, self.playback.offset_s)

    @property
    def data(self) -> InMemory | None:
        return self.playback.source if isinstance(self.playback, Samples) else None

    @property
    def name(self) -> str:
        """For a message."""
        names = [Path(file).name for file in self.source.files] or [f"the {self.source.kind} in memory"]
        return names[0] + f" and {len(names) - 1} more" * (len(names) > 1)

    def starting_at(self, start: datetime) -> "Feed":
        """Of a dated signal. One that repeats has done so since long before."""
        offset_s = elapsed_s(self.source.start or start, start)
        offset_s %= self.source.duration_s if self.playback.repeat else math.inf
        return replace(self, playback=self.playback.model_copy(update={"offset_s": offset_s}))

    @property
    def held_s(self) -> float:
        """For how long its source holds each value."""
        return float(getattr(self.source, "period_s", 1.0))

    @property
    def range_kw(self) -> tuple[float, float]:
        """In which a power stays."""
        values = (
            self.source.values
            if isinstance(self.source, Signal)
            else [0.0, getattr(self.source, "peak_kw", 0.0)]
        )
        ends = self._scale * np.array([np.nanmin(values), np.nanmax(values)])
        return ends.min(), ends.max()

    @property
    def settled(self) -> Timing:
        """Its table with the files named one by one, so that a pattern cannot come to mean others."""
        if not (self.source.files or self.data):
            return self.playback
        files: dict[str, Any] = {} if self.data else {"file": list(self.source.files)}
        kind = {"kind": self.source.kind} if isinstance(self.playback, Playback) else {}
        return self.playback.model_copy(update=files | kind)

    def available(self, slot_s: float) -> float:
        """How many slots begin before the signal ends."""
        if self.playback.repeat or self.source.duration_s == math.inf:
            return math.inf
        return self.length(slot_s)

    def length(self, slot_s: float) -> int:
        """The slots in one pass through a finite signal."""
        return max(math.ceil((self.source.duration_s - self.playback.offset_s) / slot_s - 1e-6), 0)

    def slots(self, first: int, count: int, slot_s: float) -> tuple[Floats, Floats]:
        """Each slot's mean, and the share of it that has a signal."""
        values, coverage = self.source.slots(
            first, count, slot_s, self.playback.offset_s, self.playback.repeat
        )
        return (values if self._scale == 1 else values * self._scale), coverage


class ReadAhead:
    """A feed's slots, of which many are read at once: reading a few costs as much."""

    def __init__(self, feed: Feed, slot_s: float, ahead: int = 2**14) -> None:
        self.feed, self._slot_s, self._ahead = feed, slot_s, ahead
        self._available = feed.available(slot_s)
        self._held = range(0)

    def slots(self, first: int, count: int) -> tuple[Floats, Floats]:
        if first not in self._held or first + count > self._held.stop:
            # Past its end, the signal itself refuses the slots asked for.
            ahead = max(int(min(self._ahead, self._available - first)), count)
            self._values, self._coverage = self.feed.slots(first, ahead, self._slot_s)
            self._held = range(first, first + ahead)
        rows = slice(first - self._held.start, first - self._held.start + count)
        return self._values[rows], self._coverage[rows]


def read(source: Any, playback: Timing, kind: str, opened: Opened | None = None) -> Feed:
    from fwsim.signals.reader import read_signal

    options = playback.model_dump(include=set(ReadOptions.model_fields), exclude_unset=True)
    data = source.data if isinstance(source, InMemory) else source
    if isinstance(data, Signal):
        if data.kind != kind:
            raise InputError(f"the source is a {data.kind} signal, where a {kind} is needed")
        return Feed(data, playback)
    if opened is None:
        return Feed(read_signal(data, kind, **options), playback)
    if (key := (source if data is not source else repr(source), kind, repr(options))) not in opened:
        signal = opened[key] = read_signal(data, kind, **options)
        opened[repr(list(signal.files)), signal.kind, repr(options)] = signal  # as `Feed.settled` names it
    return Feed(opened[key], playback)


@contextmanager
def without_flags(table: str) -> Iterator[None]:
    """The command's flags reach only the [signal], so advice on any other file must name its keys alone."""
    try:
        yield
    except InputError as error:
        text, changed = re.subn(
            r"(?:--[\w-]+ (?:\"[^\"]*\"|'[^']*'|\S+) )+\((\w+=[^()]*(?:\([^()]*\)[^()]*)*)\)",
            r"\1",
            str(error),
        )
        question, newline, answers = text.partition("\n")
        raise type(error)(question + f", in {table}" * bool(changed) + newline + answers) from None


def open_feed(profile: Profile, kind: str = "frequency", seed: int = 0, opened: Opened | None = None) -> Feed:
    """`kind` and `seed` hold where the profile has none of its own."""
    if profile.synthetic is None:
        return read(profile.source or profile.file, profile, profile.kind or kind, opened)
    seed = seed if profile.seed is None else profile.seed
    source = synthetic(
        profile.synthetic,
        seed,
        nominal_hz=profile.nominal_hz or 50.0,
        peak_kw=profile.peak_kw,
        at_s=profile.at_s,
    )
    if opened is not None:  # Plants on the same signal share the days that are made of it.
        source = opened.setdefault(repr((profile, seed)), source)
    return Feed(source, profile, seed)
