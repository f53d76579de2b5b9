"""Several series below one another, which would pass for one with repeated or jumbled stamps."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import polars as pl

from fwsim.signals.choose.choice import Choice
from fwsim.signals.heuristics.cells import Form
from fwsim.signals.heuristics.offsets import DAY_US
from fwsim.signals.heuristics.words import Word, time_unit_in
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.track import ORDERS, Stamps
from fwsim.signals.question import Answer, Question
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import Column

# A smaller share of repeated stamps is rows that were sent again, or the hour of a clock change.
_REPEATED = 1 / 3
# Stamps within this share of a series' own step are one moment, written one after the other.
_SAME_MOMENT = 0.02
_JUDGED_NAMES, _JUDGED_ROWS = 1000, 10_000
# A file of so few rows may hold a single moment, with a row for each series.
_ONE_MOMENT_ROWS = 100
_FEW_CODES = 4
_MANY_CONFLICTS = 0.05


class Stack(NamedTuple):
    question: Question
    certain: bool  # otherwise the column merely tells apart rows that share a stamp


def find_stack(choice: Choice, stamps: Stamps, values: Floats, options: ReadOptions) -> Stack | None:
    """The column that best tells apart several series, if there is one."""
    asked = {choice.table.find_key(key).number for key in options.where or {}}
    labels = {
        column: column.cells.cast(pl.String).fill_null("").filter(stamps.readable).alias(str(column.number))
        for column in choice.labels
        if not column.says(Word.ZONE, Word.SUMMER_TIME)
        and not (column.form is Form.NUMBER and time_unit_in(column.name))
        and 1 < column.cells.n_unique() < max(len(values), _ONE_MOMENT_ROWS)
    }
    if not labels:
        return None
    rows = pl.DataFrame({"time": stamps.resolved(ORDERS[0]), "value": values}).filter(stamps.readable)
    times = rows["time"].n_unique()
    conflicts = rows.n_unique() - times if times < len(rows) else 0
    # Where stamps have lost their last digits, a label may differ too, but explains few of the conflicts.
    explained = conflicts and rows.select("time", *labels.values()).n_unique() - times >= conflicts / 2
    repeated = len(rows) - times >= max(2, _REPEATED * len(rows))
    found = {}
    for column, cells in labels.items():
        labelled = rows.with_columns(label=cells)
        told_apart = labelled.select("time", "label").n_unique() - times if explained else 0
        certain = (repeated and told_apart >= max(2, _REPEATED * times)) or (
            column.number not in asked and _are_series(column, labelled, choice.kind)
        )
        # A row of another quality corrects the first, and many small numbers are likely a measurement.
        naming = column.form is Form.TEXT or column.says(Word.IDENTIFIER, Word.NUMBERED)
        series = not column.says(Word.STATUS) and (naming or cells.n_unique() <= _FEW_CODES)
        if certain or (told_apart and (series or told_apart > _MANY_CONFLICTS * len(rows))):
            aside = column.says(Word.UNIT, Word.STATUS)
            found[column] = (certain, told_apart, not aside, column.form is Form.TEXT, -cells.n_unique())
    if not found:
        return None
    column = max(found, key=found.__getitem__)
    given, key = options.where or {}, str(column.handle)
    answers = [
        Answer({**given, key: names}, " with ".join(repr(name[:80]) for name in names), glance)
        for names, glance in _series(rows.with_columns(label=labels[column]))
    ]
    counts = (rows["time"] % DAY_US == 0).all() and labels[column].str.contains("[0-9]$").all()
    question = choice.table.question(
        f"{column} names {len(answers):,} signals that overlap in time",
        "where",
        answers,
        example={**given, key: "VALUE"},
        remark=", repeated for those that take turns" * any(len(one.value[key]) > 1 for one in answers)
        + f"; if they count through the day instead, give their length with {option('period_s', 'TIME')}"
        * counts,
    )
    return Stack(question, found[column][0])


def _are_series(column: Column, rows: pl.DataFrame, kind: str) -> bool:
    """Whether the labels are of different series, even if no two rows share a stamp."""
    # Numbers under a header like "Sensor" may be its readings.
    naming = column.form is Form.TEXT or column.says(Word.IDENTIFIER, Word.NUMBERED)
    return (
        (naming and column.says(Word.SERIES) and _overlap(rows))
        or (kind == "power" and _has_both_flows(rows))
        or _side_by_side(rows.head(_JUDGED_ROWS).sort("time"))
    )


def _overlap(rows: pl.DataFrame) -> bool:
    spans = (
        rows.filter(pl.col("label") != "").group_by("label").agg(first=pl.min("time"), last=pl.max("time"))
    )
    spans = spans.sort("first", "label")
    return (spans["first"] < spans["last"].shift()).any()


def _has_both_flows(rows: pl.DataFrame) -> bool:
    """Whether some rows are drawn and others fed in, and they are not one series with a sign."""
    names = _names(rows)
    out = [name for name in names if Word.FED_IN.search(name) or Word.GENERATED.search(name)]
    into = [name for name in names if Word.DRAWN.search(name) and name not in out]
    if not (out and into):
        return False
    rows = rows.filter(pl.col("value").is_not_nan())
    drawn, fed = (rows.filter(pl.col("label").is_in(flow))["value"].to_numpy() for flow in (into, out))
    # A column of comments has such words on the odd row.
    if not (len(drawn) and len(fed)) or len(drawn) + len(fed) < _REPEATED * len(rows):
        return False
    steps = np.diff(np.sort(rows["time"].to_numpy()))
    even = steps.all() and np.mean(np.abs(steps / np.median(steps) - 1) < _SAME_MOMENT) > 0.9
    return not (even and drawn.sum() * fed.sum() < 0)


def _side_by_side(rows: pl.DataFrame) -> bool:
    """Whether a logger writes the rows of one moment with stamps that differ a little."""
    step = pl.col("time").diff()
    own_step = step.over("label").median()
    close = (step > 0) & (step <= _SAME_MOMENT * own_step) & (pl.col("label") != pl.col("label").shift())
    return bool(rows.select(close.sum()).item() >= max(2, _REPEATED * len(rows)))


def _names(rows: pl.DataFrame) -> list[str]:
    return rows["label"].unique(maintain_order=True).head(_JUDGED_NAMES).to_list()


def _series(rows: pl.DataFrame) -> Iterator[tuple[list[str], str]]:
    """Each label and a glance at its rows. Those that take turns, as "Use day" and "Use night", are one."""
    rows = rows.with_columns(word=pl.col("label").str.extract(r"^(\S+) ").fill_null(pl.col("label")))
    in_turn = (pl.col("time").n_unique() == pl.len()).over("word") & (pl.col("word").n_unique() > 1)
    value = pl.col("value").drop_nans()
    series = rows.group_by(pl.when(in_turn).then("word").otherwise("label"), maintain_order=True).agg(
        names=pl.col("label").unique(maintain_order=True),
        count=value.len(),
        low=value.min(),
        high=value.max(),
    )
    for _, names, count, low, high in series.iter_rows():
        yield names, f"{count:,} values" + (f" from {low:.6g} to {high:.6g}" if count else "")
