"""What the second stage hands on: rows and columns, before anything is known of their meaning."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from fwsim.errors import InputError, suggest
from fwsim.signals.bounds import check_width
from fwsim.signals.heuristics.cells import UNIT_SUFFIX, Form, column_form
from fwsim.signals.heuristics.measures import units_in
from fwsim.signals.heuristics.sizes import OVERFLOW
from fwsim.signals.heuristics.words import Word, bound_in
from fwsim.signals.keywords import option
from fwsim.signals.question import Answer, Question
from fwsim.signals.signal import Floats

SHEET = "\x1e"
"""The separator of a table that was a workbook's sheet."""
MARKS = (Answer(",", "comma"), Answer(".", "point"))

_SAMPLED = 200
_SAMPLED_CELLS = 20_000
_LISTED = 8
_GLANCED = 1000


class NoTableError(InputError):
    """A text without rows of numbers: a fault in a file, but normal in one sheet or member of several."""


@dataclass(frozen=True, eq=False)
class Column:
    number: int  # from 1
    name: str  # empty without a header
    cells: pl.Series
    form: Form
    sample: list[str]
    parts: tuple[int, ...] = ()  # the numbers of the columns that it was put together from
    periods: bool = False  # it counts the periods of a day from 1, whatever its header says

    def __str__(self) -> str:
        return f"column {self.number}" + (f" ({self.name})" if self.name else "")

    @property
    def label(self) -> str:
        return self.name or f"column {self.number}"

    @property
    def handle(self) -> int | str:
        """What a user would give to name it."""
        return self.name if self.name and not self.name.isdecimal() else self.number

    @property
    def units(self) -> tuple[str, ...]:
        return units_in(self.name)

    @property
    def bound(self) -> str | None:
        return bound_in(self.name)

    @cached_property
    def numbers(self) -> Floats:
        """Those in its sample: enough to tell what the column is."""
        return rough_numbers(pl.Series(self.sample, dtype=pl.String))

    def says(self, *words: Word) -> bool:
        """Whether its header has any of `words`."""
        return any(word.search(self.name) for word in words)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    columns: list[Column]
    separator: str | None = None  # None unless it was text
    lines: pl.Series | None = None  # each row's line in the file
    remarks: list[str] = field(default_factory=list)  # what stands above and below the data
    notes: list[str] = field(default_factory=list)  # for the user; later stages add theirs
    from_1904: bool = False  # the year in which a workbook's serial dates begin
    member: str | None = None  # its name in an archive
    members: list[str] = field(default_factory=list)  # as in a `Document`

    def __len__(self) -> int:
        return len(self.columns[0].cells)

    def place(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, problem: str, row: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if row is None else ', ' + self.place(row)}: {problem}")

    def question(self, problem: str, key: str, answers: Iterable[Any], **wording: Any) -> Question:
        return Question(f"{self.name}: {problem}", key, answers, **wording)

    def which(self, problem: str, key: str, columns: list[Column], remark: str = "") -> Question:
        """The question which of `columns` the option `key` should name."""
        answers = []
        for column in columns:
            values = (
                rough_numbers(spread(column.cells, _GLANCED)) if column.form is Form.NUMBER else np.zeros(0)
            )
            glance = f"about {min(values):.6g} to {max(values):.6g}" if len(values) else ""
            answers.append(Answer(column.number, str(column), glance))
        return self.question(problem, key, answers, remark=f" or its number{remark}")

    def having(self, form: Form) -> list[Column]:
        return [column for column in self.columns if column.form is form]

    def take(self, rows: pl.Series) -> "Table":
        """The table of the rows with these indices."""
        count = sample_size(len(self.columns))
        columns = [column_of(c.number, c.name, c.cells.gather(rows), count=count) for c in self.columns]
        return replace(self, columns=columns, lines=None if self.lines is None else self.lines.gather(rows))

    def find_key(self, key: str) -> Column:
        """The column that a key of `where` names. Keys are text, so digits may be a name or a number."""
        by_number = key.isdecimal() and int(key) and not any(column.name == key for column in self.columns)
        return self.find(int(key) if by_number else key, "where")

    def find(self, wanted: int | str, key: str) -> Column:
        """The column that the option `key` names, in any letter case and with or without its unit."""
        if isinstance(wanted, int):
            if wanted > len(self.columns):
                raise self.error(f"{option(key, wanted)} is past its {len(self.columns)} columns")
            return self.columns[wanted - 1]
        for simplified in (str, str.casefold, _without_unit, _bare):
            found = [c for c in self.columns if c.name and simplified(c.name) == simplified(wanted)]
            if len(found) == 1:
                return found[0]
            if found:
                raise self.error(
                    f"{wanted!r} may be {listed(found)}; give the number of one, as in {option(key, 'N')}"
                )
        names = [column.name for column in self.columns if column.name]
        if not names:
            raise self.error(
                f"no header names a column {wanted!r}; give its number, as in {option(key, 'N')}"
            )
        raise self.error(f"{option(key, wanted)} names no column; {suggest(wanted, names[:50])}")


def _without_unit(name: str) -> str:
    return name.partition("[")[0].strip(" _").casefold()


def _bare(name: str) -> str:
    return re.split(r"[(\[#]", name.removesuffix(" 00:00:00"))[0].strip(" _").casefold()


def column_of(
    number: int, name: str, cells: pl.Series, form: Form | None = None, count: int = _SAMPLED
) -> Column:
    """A column with a sample of `count` cells, which also gives its `form` if that is not known."""
    sample = spread(cells, count).cast(pl.String)
    if cells.dtype == pl.Datetime:
        return Column(number, name, cells, Form.STAMP, sample.drop_nulls().to_list())
    texts = [cell or "" for cell in sample.to_list()]
    return Column(number, name, cells, form or column_form(texts), texts)


def sample_size(width: int) -> int:
    """How many cells of each column are judged, so that a very wide table takes no longer."""
    return min(max(_SAMPLED_CELLS // width, 4), _SAMPLED)


def typed_table(name: str, series: list[pl.Series]) -> Table:
    """A table from columns that have names and types."""
    check_width(len(series), name)
    if not series or not len(series[0]):
        raise InputError(f"{name} is empty")
    count = sample_size(len(series))
    return Table(name, [_typed_column(number, cells, count) for number, cells in enumerate(series, start=1)])


def _typed_column(number: int, cells: pl.Series, count: int) -> Column:
    name = cells.name
    if cells.dtype == pl.Duration:
        cells, name = cells.dt.total_microseconds(), "elapsed [us]"
    elif cells.dtype in (pl.Date, pl.Time):
        cells = cells.dt.to_string("iso")
    elif cells.dtype in (pl.String, pl.Categorical, pl.Enum, pl.Boolean):
        cells = cells.cast(pl.String).str.strip_chars()
    elif cells.dtype != pl.Datetime and not cells.dtype.is_numeric():
        return Column(number, name, pl.repeat(None, len(cells), dtype=pl.String, eager=True), Form.TEXT, [])
    return column_of(number, name, cells, count=count)


def listed(things: list[Column] | list[str]) -> str:
    more = f" and {len(things) - _LISTED} more" if len(things) > _LISTED else ""
    return ", ".join(map(str, things[:_LISTED])) + more


def rough_numbers(cells: pl.Series) -> Floats:
    """The numbers among `cells`, with any comma taken for a decimal mark."""
    text = cells.cast(pl.String).str.replace(UNIT_SUFFIX, "")
    text = text.str.replace(",", ".", literal=True).str.replace("−", "-", literal=True)
    values: Floats = text.cast(pl.Float64, strict=False).to_numpy()
    return values[np.abs(values) < OVERFLOW]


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
