"""Tables that do not have one row to a sample: a row a day, or several signals below one another."""

import re
from dataclasses import replace
from functools import cache, partial

import numpy as np
import polars as pl

from fwsim.signals.cells import Form, form_of
from fwsim.signals.dates import ORDERS
from fwsim.signals.stamps import Stamps
from fwsim.signals.table import Column, Table, spread

_LABEL = re.compile(
    r"(?i)_?(?:entity|statistic|sensor|series|field|measurement|metric|variable|parameter|channel|tag|topic"
    r"|device|meter|station|site|node|region|area|zone|load[ _]?(?:area|zone)|name)(?:[ _]?(?:id|name|code))?"
)


def row_a_sample(table: Table) -> Table:
    """A table with a row a day and columns headed by times, as one with a row to a sample."""
    timed = [c for c in table.columns if c.form is not Form.TEXT and form_of(c.name) is Form.CLOCK]
    kept = [c for c in table.columns if c.form in (Form.STAMP, Form.TEXT)]
    if len(timed) < 2 or not any(column.form is Form.STAMP for column in kept):
        return table
    days = len(timed[0].cells())
    day, place = np.divmod(np.arange(days * len(timed)), len(timed))
    clocks = pl.Series([column.name for column in timed]).gather(place)
    values = pl.concat([column.cells().cast(pl.String) for column in timed]).gather(place * days + day)
    columns = [replace(c, cells=cache(partial(c.cells().gather, day))) for c in kept]
    for name, form, cells in (("time", Form.CLOCK, clocks), ("", Form.NUMBER, values)):
        sample = spread(cells).cast(pl.String).fill_null("").to_list()
        columns.append(Column(timed[0].number, name, form, sample, cells.clone))
    table.notes.append(f"each row is read as a day, from {timed[0]} to {timed[-1]}")
    return replace(table, columns=columns, lines=None if table.lines is None else table.lines.gather(day))


def refuse_several_signals(table: Table, stamps: Stamps) -> None:
    """Stop where a column names each row's sensor, and two of them cover the same time."""
    for column in table.columns:
        if column.form is not Form.TEXT or not _LABEL.fullmatch(column.name) or len(set(column.sample)) < 2:
            continue
        rows = pl.DataFrame({"label": column.cells(), "time": stamps.resolved(ORDERS[0])})
        spans = (
            rows.filter(pl.Series(stamps.readable), pl.col("label") != "")
            .group_by("label")
            .agg(first=pl.min("time"), last=pl.max("time"))
            .sort("first", "label")
        )
        if (spans["first"] < spans["last"].shift()).any():
            raise table.error(
                f"{column} names {len(spans):,} signals that overlap in time, such as "
                f"{spans['label'][0]!r} and {spans['label'][1]!r}; export one of them alone"
            )
