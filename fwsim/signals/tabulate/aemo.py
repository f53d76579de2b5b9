"""The two formats of Australia's market operator, in which a line's first cell says what the line is."""

import re

import numpy as np
import polars as pl

from fwsim.errors import InputError
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.tabulate.lines import numbered_lines
from fwsim.signals.tabulate.separators import rows_of
from fwsim.signals.tabulate.several import one_part, wanted_parts
from fwsim.signals.tabulate.table import NoTableError, Table, column_of
from fwsim.signals.tabulate.text import table_in

# A spreadsheet may have saved them with quotes, another separator, or lines above.
_BEGIN, _NEXT, _MARK = r'(?:^|[\r\n])[ "]*', r'[^\r\n]*\s+"?', r'[ "]*(?P<mark>[,;\t])[ "]*'
_MMS = re.compile(rf"{_BEGIN}I{_MARK}\w+{_NEXT}[DI][ \"]*(?P=mark)".encode())
_NEM12 = re.compile(
    rf"{_BEGIN}(?:100(?=\W+NEM12)|200(?=\W+\w{{10,}}\W+[A-Z][0-9A-Z]{_NEXT}300\W)){_MARK}".encode()
)
_SNIFFED = 10_000
_KEYS = ("NMI", "Suffix", "Meter", "Unit")


def aemo_table(data: bytes, name: str, options: ReadOptions) -> Table | None:
    """None unless the text is in one of the two formats."""
    if found := _MMS.search(data[:_SNIFFED]):
        return _mms_table(numbered_lines(data, name), found["mark"].decode(), name, options)
    if found := _NEM12.search(data[:_SNIFFED]):
        return _nem12_table(numbered_lines(data, name), found["mark"].decode(), name)
    return None


def _mms_table(lines: pl.DataFrame, mark: str, name: str, options: ReadOptions) -> Table:
    """C is a comment, I a header and D a row. The next cells name the table and give its version."""
    cells = pl.col("text").str.head(200).str.replace_all('[" ]', "").str.split(mark)
    lines = lines.with_columns(
        record=cells.list.first(), part=cells.list.slice(1, 2).list.join(" ").str.strip_chars()
    )
    filled = lines.filter(record="D")["part"].unique()
    heads = lines.filter(pl.col("part").is_in(filled.implode()), record="I")
    headers = {
        part: {cell.casefold() for cell in row[4:]}
        for part, row in zip(heads["part"], rows_of(heads["text"], mark), strict=True)
    }
    if orphans := set(filled) - set(headers):
        raise InputError(f"{name} has rows of the table {min(orphans)!r}, but no header for it")
    if not headers:
        raise NoTableError(f"{name} has no rows of numbers")
    parts = wanted_parts(list(headers), options.sheet, name, "table")
    columns = {str(column).casefold() for column in options.columns}
    part = one_part([part for part in parts if columns <= headers[part]] or parts, name, "table")
    if heads.filter(part=part)["text"].n_unique() > 1:
        raise InputError(f"{name} has several versions of the table {part!r}; put each in a file of its own")
    header = pl.col("text").str.replace(
        f"^(?:[^{mark}]*{mark}){{4}}", f"record{mark}report{mark}table{mark}version{mark}"
    )
    text = pl.when(record="I").then(header).otherwise("text").alias("text")
    table = table_in(
        lines.filter(pl.col("record") != "C", part=part).select("line", text), name, options, mark
    )
    if len(headers) > 1:
        table.notes.append(f"read the table {part!r}")
    return table


def _nem12_table(lines: pl.DataFrame, mark: str, name: str) -> Table:
    """Record 200 names a meter's channel, 300 holds a day of it, and 400 says which values are valid."""
    channel: list[str] = []
    days: list[tuple[object, ...]] = []
    values: list[str | None] = []
    minutes = 0
    for line, row in zip(lines["line"], rows_of(lines["text"], mark), strict=True):
        place = f"{name}, line {line}"
        if row[0] == "200":
            minutes = _whole(row, 8)
            if not minutes or 1440 % minutes:
                raise InputError(f"{place}: this record 200 gives no length of interval that fills a day")
            channel = [row[1], row[4], row[6], row[7]]
        elif row[0] == "300":
            count = 1440 // minutes if minutes else 0
            quality = next(
                (k for k, cell in enumerate(row) if re.fullmatch("[AEFNSV][0-9]*", cell)), len(row)
            )
            if not count or quality != 2 + count:
                raise InputError(f"{place}: {quality - 2} values, where its record 200 calls for {count}")
            days.append((line, row[1], minutes, count, *channel))
            # The quality N stands for no reading, and its values are written as 0.
            values += [None] * count if row[quality : quality + 1] == ["N"] else row[2:quality]
        elif row[0] == "400" and row[3:4] == ["N"] and days:
            count = 1440 // minutes
            for interval in range(max(_whole(row, 1), 1), min(_whole(row, 2), count, len(values)) + 1):
                values[max(len(values) - count, 0) + interval - 1] = None
        elif channel and row[0][:1].isdigit() and row[0] not in ("100", "400", "500", "900"):
            raise InputError(f"{place}: NEM12 has no record {row[0][:20]!r}")
    if not days:
        raise NoTableError(f"{name} has no rows of numbers")
    frame = pl.DataFrame(days, ["line", "date", "minutes", "count", *_KEYS], orient="row")
    frame = frame[np.repeat(np.arange(len(frame)), frame["count"])]
    length = pl.duration(minutes="minutes")
    start = pl.col("date").str.to_datetime("%Y%m%d", strict=False) + length * pl.int_range(pl.len()).over(
        "line"
    )
    times = frame.select(start.alias("Start (AEST)"), (start + length).alias("End (AEST)"))
    series = [*frame.select(_KEYS), *times, pl.Series("Value", values, pl.String)]
    columns = [column_of(number, cells.name, cells) for number, cells in enumerate(series, start=1)]
    return Table(name, columns, lines=frame["line"])


def _whole(row: list[str], index: int) -> int:
    return int(row[index]) if len(row) > index and re.fullmatch("[0-9]{1,4}", row[index]) else 0
