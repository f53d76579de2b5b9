"""The table in a workbook. A sheet is turned into lines, so that its header is found as in any text."""

import io
import re
import zipfile
from dataclasses import replace
from typing import TYPE_CHECKING

import polars as pl

from fwsim.signals.bounds import check_width
from fwsim.signals.heuristics.offsets import DAY_US, HOUR_US
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.tabulate.lines import numbered_lines
from fwsim.signals.tabulate.rust_errors import refusing
from fwsim.signals.tabulate.several import is_pattern, only_table, wanted_parts
from fwsim.signals.tabulate.table import SHEET, NoTableError, Table
from fwsim.signals.tabulate.text import table_in

if TYPE_CHECKING:
    from fastexcel import ExcelReader

# A workbook keeps a time of day, or a time elapsed, as a date counted from its day zero in 1899 or 1904.
_DAY_ZERO = "^1899-12-3[01] "
_SOON_AFTER = "^190[0-9]-[0-9]{2}-[0-9]{2} "


def workbook_tables(data: bytes, name: str, options: ReadOptions) -> list[Table]:
    """One table, or that of each sheet which fits a pattern."""
    import fastexcel

    tables = {}
    with refusing(f"{name} is not a readable workbook", fastexcel.FastExcelError, zipfile.BadZipFile):
        book = fastexcel.read_excel(data)
        sheets = wanted_parts(book.sheet_names, options.sheet, name, "sheet")
        for sheet in sheets:
            try:
                lines = numbered_lines(_as_text(book, sheet, name), name)
                tables[sheet] = table_in(lines, name, options, SHEET)
            except NoTableError:
                if len(sheets) == 1:
                    raise
        if tables and is_pattern(options.sheet):
            found = [replace(table, name=f"{name}:{sheet}") for sheet, table in tables.items()]
        else:
            found = [only_table(tables, name, "sheet", among_others=len(sheets) > 1)]
        return [replace(table, from_1904=_counts_from_1904(data)) for table in found]


def _counts_from_1904(data: bytes) -> bool:
    if not data.startswith(b"PK"):
        return False
    settings = zipfile.Path(io.BytesIO(data), "xl/workbook.xml")
    return settings.exists() and bool(re.search(rb"date1904=.(?:1|true)", settings.read_bytes()))


def _as_text(book: "ExcelReader", sheet: str, name: str) -> bytes:
    loaded = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
    check_width(loaded.width, name)
    cells = loaded.to_polars()
    if cells.is_empty():
        return b""
    if elapsed := [column.name for column in cells if column.str.contains(_SOON_AFTER).any()]:
        # Only a second look gives the serial number itself: as dates, days 59 and 60 are the same.
        spans = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="duration").to_polars()
        cells = cells.with_columns(_as_elapsed(column, spans[column]) for column in elapsed)
    text = pl.all().fill_null("").str.replace(_DAY_ZERO, "").str.replace_all(r'[\r\n"]+', " ")
    lines = cells.select(pl.concat_str(text, separator=SHEET).str.normalize("NFKC").str.join("\n"))
    return f"{lines.item()}\n".encode()


def _as_elapsed(column: str, spans: pl.Series) -> pl.Expr:
    cell, micros = pl.col(column), pl.lit(spans).dt.total_microseconds()
    clock = cell.str.slice(len("1900-01-01 "))
    # A day may end at 24:00, so the hours count on through the second one.
    hours = (micros // HOUR_US).cast(pl.String) + clock.str.slice(len("00"))
    days = (micros // DAY_US).cast(pl.String) + " days " + clock
    written = pl.when(micros < DAY_US).then(clock).when(micros < 2 * DAY_US).then(hours).otherwise(days)
    return pl.coalesce(pl.when(cell.str.contains(_SOON_AFTER)).then(written), cell).alias(column)
