"""The rows and columns of one file, sheet or array, before anything is known of their meaning."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fwsim.errors import InputError, suggest
from fwsim.signals.cells import Form, column_form
from fwsim.signals.limits import MAX_COLUMNS
from fwsim.signals.options import option

_SAMPLED = 200
_LISTED = 8


class NoTableError(InputError):
    """A text without rows of numbers: a fault in a file, but normal in one sheet or member of several."""


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    name: str  # empty without a header
    form: Form
    sample: list[str]
    cells: Callable[[], pl.Series]  # cut out on demand: most columns are never needed
    parts: tuple["Column", ...] = ()  # those that it was put together from

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({self.name})" if self.name else "")

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: list[Column]
    separator: str | None = None  # None unless it was text
    lines: pl.Series | None = None  # each row's line in the file
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if row is None else ', ' + self.place(row)}: {problem}")

    def find(self, wanted: int | str, key: str) -> Column:
        """The column that the option `key` names, in any letter case and with or without its unit."""
        if isinstance(wanted, int):
            if wanted > len(self.columns):
                raise self.error(f"{option(key, wanted)} is past its {len(self.columns)} columns")
            return self.columns[wanted - 1]
        for simplified in (str, str.casefold, _bare):
            found = [c for c in self.columns if c.name and simplified(c.name) == simplified(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                raise self.error(
                    f"{wanted!r} may be {listed(found)}; choose, as in {option(key, found[0].number)}"
                )
        names = [column.name for column in self.columns if column.name]
        if not names:
            raise self.error(f"no header names a column {wanted!r}; give its number, as in {option(key, 2)}")
        raise self.error(f"{option(key, wanted)} names no column; {suggest(wanted, names[:50])}")


def _bare(name: str) -> str:
    return re.split(r"[(\[#]", name.removesuffix(" 00:00:00"))[0].strip(" _").casefold()


def listed(columns: list[Column]) -> str:
    more = f" and {len(columns) - _LISTED} more" if len(columns) > _LISTED else ""
    return ", ".join(map(str, columns[:_LISTED])) + more


def spread(cells: pl.Series, count: int = _SAMPLED) -> pl.Series:
    """Up to `count` of `cells`, from all over. An odd stride meets both of two alternating kinds of row."""
    return cells.gather_every(len(cells) // count | 1) if len(cells) > 2 * count else cells


def evaluated(cells: pl.Series, expression: pl.Expr) -> pl.Series:
    """An expression of `pl.first()`. A lazy query uses all cores, where a series' own methods use one."""
    return cells.to_frame("cells").lazy().select(expression).collect().to_series()


def share(cells: pl.Series, pattern: str) -> float:
    """The part of `cells` in which `pattern` is found."""
    return int(cells.str.contains(pattern).sum()) / max(len(cells), 1)


def first_true(flags: pl.Series) -> int:
    return int(np.argmax(flags.fill_null(False).to_numpy()))


def check_width(width: int, name: str) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns; the limit is {MAX_COLUMNS:,}")


def typed_table(name: str, series: list[pl.Series]) -> Table:
    """A table from columns that have types, as those of Parquet, NumPy and pandas do."""
    check_width(len(series), name)
    if not series or not len(series[0]):
        raise InputError(f"{name} is empty")
    return Table(name, [_typed_column(number, cells) for number, cells in enumerate(series, start=1)])


def _typed_column(number: int, cells: pl.Series) -> Column:
    name = cells.name
    if cells.dtype == pl.Duration:
        cells, name = cells.dt.total_microseconds(), "elapsed [us]"
    elif cells.dtype in (pl.Date, pl.Time):
        cells = cells.dt.to_string("iso")
    elif cells.dtype in (pl.String, pl.Categorical, pl.Enum):
        cells = cells.cast(pl.String).str.strip_chars()
    elif cells.dtype == pl.Datetime:
        return Column(
            number, name, Form.STAMP, spread(cells).drop_nulls().cast(pl.String).to_list(), lambda: cells
        )
    elif not cells.dtype.is_numeric():
        return Column(
            number, name, Form.TEXT, [], lambda: pl.repeat(None, len(cells), dtype=pl.String, eager=True)
        )
    sample = spread(cells).cast(pl.String).fill_null("").to_list()
    return Column(number, name, column_form(sample), sample, lambda: cells)
