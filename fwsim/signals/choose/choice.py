"""What the third stage hands on."""

from dataclasses import dataclass
from typing import NamedTuple

from fwsim.signals.tabulate.table import Column, Table

BOUNDS = ("start", "end")


class Timing(NamedTuple):
    columns: list[Column]  # one, or a date and what places a row within it, or none at all
    ends: bool = False  # a stamp closes its row's interval
    numbered: bool = False  # the second column counts the day's periods from 1
    spans: bool = False  # the headers speak of intervals, not of instants
    opposite: tuple[Column, ...] = ()  # as `columns`, for the other bound of each interval
    said: str | None = None  # the bound that the headers name
    within_hour: Column | None = None  # one that may number the parts of each hour


@dataclass(frozen=True)
class Choice:
    """The columns of `table` that make the signal. Its rows are those of the signal alone."""

    table: Table
    kind: str
    timing: Timing
    values: list[Column]  # one, or several that are a day each or else are summed
    days: list[Column]  # if the values are headed by a date, all columns that are
    labels: list[Column]  # those that may say what each row is a value of
