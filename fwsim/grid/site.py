"""The `[site]` table: what a site's connection allows. docs/reference/site.md explains each key."""

import math
from datetime import datetime
from itertools import pairwise
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from fwsim.errors import InputError
from fwsim.schema import Delay, Duration, NonNegative, Positive, Schema, whole_slots

_MOST_WINDOW_SLOTS = 2**22
_LOWEST_CYCLES = 1e-5  # in a slot. A slower filter would lose its digits.


def _time_or_date(value: Any) -> Any:
    try:
        return value if isinstance(value, datetime) else TypeAdapter(Delay).validate_python(value)
    except ValidationError:
        try:
            return datetime.fromisoformat(value)
        except (TypeError, ValueError):
            raise ValueError(f'{value!r} is no time from the start, such as "90s", and no date') from None


def _pairs(outages: Any) -> Any:
    if not isinstance(outages, list | tuple) or any(
        not isinstance(pair, list | tuple) or len(pair) != 2 for pair in outages
    ):
        raise ValueError('must be pairs of a start and an end, as in [["60s", "75s"]]')
    return outages


_Time = Annotated[float | datetime, BeforeValidator(_time_or_date)]


class Swing(Schema):
    kw: Positive
    window_s: Duration
    above_hz: Positive | None = None


class SiteSettings(Schema):
    import_limit_kw: NonNegative | None = None
    export_limit_kw: NonNegative | None = None
    billing_s: Duration = 900.0
    swings: Annotated[list[Swing], BeforeValidator(lambda one: [one] if isinstance(one, dict) else one)] = (
        Field(default_factory=list)
    )
    outages: Annotated[list[tuple[_Time, _Time]], BeforeValidator(_pairs)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _bills_within_a_day(self) -> Self:
        if not math.isclose(86400 / self.billing_s, round(86400 / self.billing_s)):
            raise ValueError(
                f"billing_s goes by the clock, so it must divide a day, unlike {self.billing_s:g} s"
            )
        return self

    @property
    def has_limits(self) -> bool:
        limits = (self.import_limit_kw, self.export_limit_kw)
        return limits != (None, None) or bool(self.swings or self.outages)

    @property
    def range_kw(self) -> tuple[float, float]:
        """Of the site's power."""
        least = -math.inf if self.export_limit_kw is None else -self.export_limit_kw
        return least, math.inf if self.import_limit_kw is None else self.import_limit_kw

    def check_slots(self, slot_s: float) -> None:
        if "billing_s" in self.model_fields_set:
            whole_slots(self.billing_s, slot_s, "site.billing_s")
        for index, swing in enumerate(self.swings):
            if whole_slots(swing.window_s, slot_s, f"site.swings.{index}.window_s") > _MOST_WINDOW_SLOTS:
                raise InputError(
                    f"site.swings.{index}.window_s may span {_MOST_WINDOW_SLOTS:,} slots at most"
                )
            if not _LOWEST_CYCLES <= (swing.above_hz or _LOWEST_CYCLES / slot_s) * slot_s < 0.5:
                raise InputError(
                    f"site.swings.{index}.above_hz is {swing.above_hz:g}, but slots of {slot_s:g} s can "
                    f"filter only from {_LOWEST_CYCLES / slot_s:g} Hz to below {0.5 / slot_s:g} Hz"
                )

    def outage_slots(self, slot_s: float, start: datetime | None) -> list[tuple[int, int]]:
        """In order: each outage's first slot, and the one after its last. The signals begin at `start`."""
        outages = sorted((_seconds(begin, start), _seconds(end, start)) for begin, end in self.outages)
        for begin_s, end_s in outages:
            if not 0 <= begin_s < end_s:
                raise InputError(
                    f"site.outages: one runs from {begin_s:g} s to {end_s:g} s, but must begin in the run, "
                    "and end after it begins"
                )
            for time_s in filter(None, (begin_s, end_s)):
                whole_slots(time_s, slot_s, "a time in site.outages")
        for (_, end_s), (begin_s, _) in pairwise(outages):
            if begin_s <= end_s:
                raise InputError(f"site.outages: two of them meet or overlap at {begin_s:g} s; make them one")
        return [(round(begin_s / slot_s), round(end_s / slot_s)) for begin_s, end_s in outages]


def _seconds(time: float | datetime, start: datetime | None) -> float:
    if not isinstance(time, datetime):
        return time
    if start is None or (start.tzinfo is None) != (time.tzinfo is None):
        begins = f"begins at {start.isoformat()}" if start else "has no dates"
        raise InputError(
            f"site.outages has the date {time.isoformat()}, but the run {begins}; write it in the same way, "
            "with or without a zone, or as a time from the start"
        )
    return time.timestamp() - start.timestamp() if start.tzinfo else (time - start).total_seconds()
