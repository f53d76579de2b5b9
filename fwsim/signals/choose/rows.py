"""Tables that do not have one row to a sample: several series below one another, or a row a day."""

import re
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import polars as pl

from fwsim.errors import InputError
from fwsim.signals.choose.day_parts import PART, day_parts
from fwsim.signals.heuristics.cells import Form, form_of, has_clock
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import Wanted
from fwsim.signals.tabulate.table import Column, Table, column_of, listed


class NoRowsError(InputError):
    """No row of a table is wanted: a fault, unless another file has some."""


def rows_where(table: Table, where: Mapping[str, Wanted]) -> tuple[Table, set[int]]:
    """The rows that have the wanted cells, and the numbers of the columns that were asked about."""
    numbers, count = set(), len(table)
    for key, wanted in where.items():
        column = table.find_key(key)
        values = wanted if isinstance(wanted, list) else [wanted]
        cells = column.cells.cast(pl.String).fill_null("")
        present = cells.unique(maintain_order=True)
        found = [_spellings(str(value).strip(), present) for value in values]
        if absent := [str(value) for value, spellings in zip(values, found, strict=True) if not spellings]:
            has = listed([repr(text[:80]) for text in present])
            problem = f"no row has {absent[0]!r} in {column}; it has {has}"
            if not any(found):
                raise NoRowsError(f"{table.name}: {problem}")
            table.notes.append(problem)
        table = table.take(cells.is_in([text for spellings in found for text in spellings]).arg_true())
        numbers.add(column.number)
    if len(table) < count:
        table.notes.append(f"read the {len(table):,} of {count:,} rows that were asked for")
    return table, numbers


def _spellings(wanted: str, present: pl.Series) -> list[str]:
    """Those of `present` that look like `wanted`, but for letter case or zeros, or have it as their stem."""
    both = pl.concat([pl.Series([wanted.encode(errors="replace").decode()]), present])
    seen = both.str.normalize("NFKC").str.replace_all(r"\s+", " ")
    plain = seen.str.to_lowercase().str.replace(r"^0*([0-9]+)(?:\.0*)?$", "${1}")
    stems = plain[1:].str.extract(PART, 1).replace("", None)
    matches = (seen[1:] == seen[0], plain[1:] == plain[0], stems == plain[0])
    return next((present.filter(match).to_list() for match in matches if match.any()), [])


def row_a_sample(table: Table) -> Table:
    """A table with a row a day and columns headed by times, as one with a row to a sample."""
    timed = [c for c in table.columns if c.form is not Form.TEXT and form_of(c.name) is Form.CLOCK]
    counted = [] if len(timed) > 1 else _headed_by_parts(table)
    timed = counted or timed
    if len(timed) < 2 or not table.having(Form.STAMP):
        return table
    day, place = np.divmod(np.arange(len(table) * len(timed)), len(timed))
    clocks = pl.Series([column.name for column in timed]).gather(place)
    values = pl.concat([column.cells.cast(pl.String) for column in timed]).gather(place * len(table) + day)
    kept = [column for column in table.columns if column.form in (Form.STAMP, Form.TEXT)]
    long = replace(table, columns=kept).take(pl.Series(day))
    first, last = (column.name.strip("0:") for column in (timed[0], timed[-1]))
    # Headers that run up to midnight, and not from it, close their intervals.
    name = "part of the day" if counted else "end time" if first and last in ("", "24") else "time"
    table.notes.append(f"each row is read as a day, from {timed[0]} to {timed[-1]}")
    made = [
        column_of(timed[0].number, name, clocks, Form.TEXT if counted else Form.CLOCK),
        column_of(timed[1].number, "", values, Form.NUMBER),
    ]
    return replace(long, columns=long.columns + made)


def _headed_by_parts(table: Table) -> list[Column]:
    """The columns headed like "00-04" or "H1", if they are one series and the rows have no time of day."""
    if table.having(Form.CLOCK) or any(any(map(has_clock, c.sample)) for c in table.having(Form.STAMP)):
        return []
    columns = [c for c in table.columns if c.form in (Form.NUMBER, Form.MISSING) and re.match(PART, c.name)]
    parts = day_parts(pl.Series([column.name for column in columns], dtype=pl.String))
    if (
        parts is None
        or len(columns) < 3
        or parts["stem"].n_unique() > 1
        or Word.SERIES.search(parts["stem"][0])
    ):
        return []
    return columns
