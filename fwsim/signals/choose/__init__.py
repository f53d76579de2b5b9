"""The third stage: from a `Table` to the `Choice` of its rows and columns that hold the signal."""

import re

import polars as pl

from fwsim.errors import InputError, suggest
from fwsim.signals.choose.choice import Choice
from fwsim.signals.choose.day_parts import with_day_parts
from fwsim.signals.choose.rows import row_a_sample, rows_where
from fwsim.signals.choose.time_columns import day_columns, time_columns
from fwsim.signals.choose.value_columns import infer_kind, series_labels, value_columns
from fwsim.signals.heuristics.cells import Form
from fwsim.signals.heuristics.measures import SCALES, spelled
from fwsim.signals.keywords import ReadOptions, as_they_come, option
from fwsim.signals.signal import said_time
from fwsim.signals.tabulate.table import Column, Table


def choose(table: Table, kind: str | None, options: ReadOptions) -> Choice:
    """Without a `kind`, it is inferred."""
    table, filtered = rows_where(table, options.where or {})
    if options.column is None and options.time_column is None:
        table = row_a_sample(table)
    table = with_day_parts(table, options)
    timing = time_columns(table, options)
    taken = {number for column in timing.columns for number in (column.number, *column.parts)}
    kind = kind or infer_kind(table, taken | filtered, options)
    if options.unit is not None and spelled(options.unit) not in SCALES[kind]:
        raise InputError(
            f"{option('unit', options.unit)} is no unit of {kind}; {suggest(options.unit, SCALES[kind])}"
        )
    aside = filtered | {column.number for column in [timing.within_hour] if column}
    days = day_columns(table, timing.columns)
    values = days if days and not options.column else value_columns(table, taken, aside, kind, options)
    days = days if set(values) <= set(days) else []
    if len(values) > 1 and not days and kind not in ("power", "price"):
        raise table.error(f"only powers, energies and prices can be summed; name one column of {kind}")
    if not timing.columns and options.period_s is None:
        raise table.error(_no_time(table))
    labels = series_labels(table, taken | {column.number for column in values})
    return Choice(table, kind, timing, values, days, labels)


def _no_time(table: Table) -> str:
    for column in table.having(Form.TEXT):
        example = column.sample[len(column.sample) // 2] if column.sample else ""
        if re.search("[0-9]:[0-9]{2}", example):
            return (
                f"times like {example[:50]!r} in {column} cannot be read; {as_they_come(_even_step(column))}"
            )
    problem = f"no column gives the time; give the step between rows, as in {option('period_s', 'TIME')}"
    if len(table.columns) == 1:
        return problem
    return f"{problem}, or name the column with {option('time_column', 'NAME')}"


def _even_step(column: Column) -> str:
    """The step of the times of day within cells that cannot be read whole, or a placeholder if it varies."""
    clocks = column.cells.str.extract_groups("([0-9]{1,2}):([0-9]{2}):([0-9]{2})").struct.unnest()
    hours, minutes, seconds = clocks.cast(pl.Int64).get_columns()
    steps = ((3600 * hours + 60 * minutes + seconds).diff()[1:] % 86400).unique()
    return said_time(steps[0]).replace(" ", "") if len(steps) == 1 and steps[0] else "TIME"
