"""Several series below one another, which would pass for one with repeated or jumbled stamps."""

import polars as pl

from fwsim.signals.choose.choice import Choice
from fwsim.signals.clues.words import Word
from fwsim.signals.options import ReadOptions, option
from fwsim.signals.parse.track import ORDERS, Stamps
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import listed

# A smaller share of repeated stamps is rows that were sent again, or the hour of a clock change.
_REPEATED = 1 / 3
_JUDGED = 1000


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
    found, labelled = {}, {}
    for column in labels:
        labelled[column] = rows.select("time", label=column.cells.cast(pl.String).filter(stamps.readable))
        told_apart = labelled[column].n_unique() - times if repeated else 0
        if told_apart >= max(2, _REPEATED * times) or (
            column.says(Word.SERIES) and column.number not in asked and _overlap(labelled[column])
        ):
            found[column] = (told_apart, not column.says(Word.UNIT, Word.STATUS), -column.cells.n_unique())
    if not found:
        return
    column = max(found, key=found.__getitem__)
    names = labelled[column]["label"].fill_null("").unique(maintain_order=True).to_list()
    likeliest = max(names[:_JUDGED], key=_merit)
    tariffs = _tariffs(likeliest, names[:_JUDGED], labelled[column]) if repeated else []
    where = {**(options.where or {}), str(column.handle): tariffs or likeliest}
    raise choice.table.error(
        f"{column} names {len(names):,} signals that overlap in time: "
        f"{listed([repr(name[:80]) for name in names])}; choose one, as in {option('where', where)}"
    )


def _overlap(rows: pl.DataFrame) -> bool:
    spans = (
        rows.filter(pl.col("label") != "").group_by("label").agg(first=pl.min("time"), last=pl.max("time"))
    )
    spans = spans.sort("first", "label")
    return (spans["first"] < spans["last"].shift()).any()


def _merit(name: str) -> tuple[bool, ...]:
    aside = any(word.search(name) for word in (Word.OTHER_QUANTITY, Word.PLANNED, Word.FED_IN))
    wanted = any(word.search(name) for word in (Word.DRAWN, Word.POWER, Word.FREQUENCY))
    return bool(name), not aside, wanted


def _tariffs(name: str, names: list[str], rows: pl.DataFrame) -> list[str]:
    """The names that take turns as one series, as "Import day" and "Import night" do, or none."""
    alike = [other for other in names if other.split()[:1] == name.split()[:1]]
    in_turn = not rows.filter(pl.col("label").is_in(alike))["time"].is_duplicated().any()
    return alike if in_turn and len(alike) > 1 else []
