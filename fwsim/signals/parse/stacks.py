"""Several series below one another, which would pass for one with repeated or jumbled stamps."""

import polars as pl

from fwsim.signals.choose.choice import Choice
from fwsim.signals.clues.words import Word
from fwsim.signals.options import ReadOptions, option
from fwsim.signals.parse.track import ORDERS, Stamps
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import Column, listed

# A smaller share of repeated stamps is rows that were sent again, or the hour of a clock change.
_REPEATED = 1 / 3


def refuse_stacked(choice: Choice, stamps: Stamps, values: Floats, options: ReadOptions) -> None:
    """Stop where a column tells apart series that cover the same time."""
    asked = {choice.table.find_key(key).number for key in options.where or {}}
    labels = [
        column
        for column in choice.labels
        if not column.says(Word.ZONE, Word.SUMMER_TIME) and 1 < column.cells.n_unique() < len(values)
    ]
    if not labels:
        return
    rows = pl.DataFrame({"time": stamps.resolved(ORDERS[0]), "value": values}).filter(stamps.readable)
    times = rows["time"].n_unique()
    repeated = len(rows) - times >= max(2, _REPEATED * len(rows)) and rows.n_unique() > times
    found = {}
    for column in labels:
        cells = column.cells.cast(pl.String).filter(stamps.readable)
        labelled = rows.select("time", label=cells)
        told_apart = labelled.n_unique() - times if repeated else 0
        if told_apart >= max(2, _REPEATED * times) or (
            column.says(Word.SERIES) and column.number not in asked and _overlap(labelled)
        ):
            found[column] = (told_apart, not column.says(Word.UNIT, Word.STATUS), -cells.n_unique())
    if found:
        raise choice.table.error(_advice(max(found, key=found.__getitem__), options))


def _overlap(rows: pl.DataFrame) -> bool:
    spans = (
        rows.filter(pl.col("label") != "").group_by("label").agg(first=pl.min("time"), last=pl.max("time"))
    )
    spans = spans.sort("first", "label")
    return (spans["first"] < spans["last"].shift()).any()


def _advice(column: Column, options: ReadOptions) -> str:
    names = column.cells.cast(pl.String).drop_nulls().unique(maintain_order=True).to_list()

    def merit(name: str) -> tuple[bool, ...]:
        aside = (Word.OTHER_QUANTITY, Word.PLANNED, Word.FED_IN)
        wanted = (Word.DRAWN, Word.POWER, Word.FREQUENCY)
        return bool(name), not any(w.search(name) for w in aside), any(w.search(name) for w in wanted)

    where = {**(options.where or {}), str(column.handle): max(names[:1000], key=merit)}
    return (
        f"{column} names {len(names):,} signals that overlap in time: "
        f"{listed([repr(name[:80]) for name in names])}; choose one, as in {option('where', where)}"
    )
