"""Finding the table in a text: its header, its first and last row, and what is only said around it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from typing import NamedTuple

import polars as pl

from fwsim.signals.bounds import MAX_PREAMBLE_LINES, check_width
from fwsim.signals.heuristics.cells import DATA, Form, column_form, form_of, has_form
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.question import Answer, Question
from fwsim.signals.tabulate.blocks import tables_among
from fwsim.signals.tabulate.header import find_header
from fwsim.signals.tabulate.lines import numbered_lines
from fwsim.signals.tabulate.separators import SPACES, columns_of, find_separator, rows_of
from fwsim.signals.tabulate.several import wanted_parts
from fwsim.signals.tabulate.table import (
    MARKS,
    SHEET,
    Column,
    NoTableError,
    Table,
    column_of,
    first_true,
    sample_size,
    spread,
)

_SAMPLED_BYTES = 200_000
_MOST_REMARKS = 200
_TIME_LIKE = re.compile(r"[0-9][-+0-9:/.TZ ]{7,}")


@dataclass(frozen=True)
class _Pattern:
    """What the rows of data have in common."""

    forms: list[Form]

    def fits(self, row: list[str]) -> bool:
        typed = [index for index, form in enumerate(self.forms) if form in DATA]
        times = [index for index in typed if self.forms[index] is not Form.NUMBER]
        # The records that frame the data may hold a date and a count just where it does.
        if Word.FRAME_TAG.fills(row[0]):
            return False
        # A time in another form is no footer: its row must be read, or be refused.
        if (
            times
            and len(row) == len(self.forms)
            and _TIME_LIKE.fullmatch(row[times[0]])
            and self.is_full(row)
        ):
            return True
        if times:
            return len(row) > 1 and any(has_form(row[k], self.forms[k]) for k in times if k < len(row))
        forms = [form_of(row[index]) for index in typed if index < len(row)]
        if len(forms) < min(2, len(typed)) or not set(forms) <= {Form.NUMBER, Form.MISSING}:
            return False
        return bool(row[typed[0]]) or len(row) == 1

    def is_full(self, row: list[str]) -> bool:
        numbers = [cell for cell, form in zip(row, self.forms, strict=False) if form is Form.NUMBER]
        lone_year = len(row) == 1 and re.fullmatch("(?:19|20)[0-9]{2}", row[0])
        return not lone_year and any(form_of(cell) is Form.NUMBER for cell in numbers)


class _Layout(NamedTuple):
    separator: str
    forms: list[Form]
    names: list[str]
    header_lines: int
    first: int  # the index of the first row among the lines
    stop: int


def text_table(text: bytes, name: str, options: ReadOptions) -> Table:
    """The table in UTF-8 `text`, or that of several which the option `sheet` names."""
    lines, ended = numbered_lines(text, name), text.endswith((b"\n", b"\r"))
    layout = _layout(lines["text"], name, options.decimal, None)
    separator, forms, _, header_lines, first, stop = layout
    join = options.duplicates is not None and options.sheet is None
    # With several lines of header, it is not clear where a block begins.
    tables = tables_among(lines, first - 1, stop, separator, forms, join=join) if header_lines == 1 else []
    if not tables:
        return _table(lines, name, options.decimal, layout, ended)
    numbers = [str(number) for number in range(1, len(tables) + 1)]
    wanted = wanted_parts(numbers, options.sheet, name, "table") if len(tables) > 1 else numbers
    if len(wanted) > 1:
        answers = (
            Answer(number, f"{number}, which begins {_quoted(table['text'][0])} in line {table['line'][0]}")
            for number, table in enumerate(tables, start=1)
        )
        raise Question(
            f"{name} holds {len(tables):,} tables of different signals", "sheet", answers, example="N"
        )
    kept = tables[int(wanted[0]) - 1]
    table = table_in(kept, name, options, separator, ended or kept["line"][-1] < lines["line"][-1])
    table.notes.append(
        f"skipped {_count(len(lines) - len(kept))} of repeated headers, titles or other tables"
    )
    return table


def table_in(
    lines: pl.DataFrame, name: str, options: ReadOptions, separator: str, ended: bool = True
) -> Table:
    """The one table in numbered `lines`. They are `ended` if the last has a line end."""
    return _table(
        lines, name, options.decimal, _layout(lines["text"], name, options.decimal, separator), ended
    )


def _layout(lines: pl.Series, name: str, decimal: str | None, separator: str | None) -> _Layout:
    """It is found from a sample of the lines. Polars splits the rest."""
    sample = _sample(lines, name)
    separator = separator or find_separator(sample, decimal, name)
    pattern = _pattern(rows_of(sample, separator), name)
    first = _first_row(lines, separator, pattern, name)
    stop = len(lines) - _first_row(lines.tail(MAX_PREAMBLE_LINES).reverse(), separator, pattern, name)
    names, header_lines = find_header(lines[:first].to_list(), separator, pattern.forms)
    return _Layout(separator, pattern.forms, names, header_lines, first, stop)


def _table(numbered: pl.DataFrame, name: str, decimal: str | None, layout: _Layout, ended: bool) -> Table:
    lines, (separator, forms, names, header_lines, first, stop) = numbered["text"], layout
    stop, notes = _last_row(numbered, first, stop, separator, ended)
    if first > header_lines:
        notes.append(f"skipped {_count(first - header_lines)} above the data: {_quoted(lines[0])}")
    body = numbered[first:stop]
    remark = pl.col("text").str.starts_with("# ") | pl.col("text").is_in(
        lines[first - header_lines : first].to_list()
    )
    if remarks := body.select(remark.sum()).item():
        body = body.filter(~remark)
        notes.append(f"skipped {_count(remarks)} of comments or repeated headers")
    if body.is_empty():
        raise NoTableError(f"{name} has no rows of numbers")
    if len(forms) == 1 and (blank := body["line"][-1] - body["line"][0] + 1 - len(body) - remarks):
        notes.append(
            f"skipped {_count(blank)} with nothing in them; a missing sample must be written, as NaN"
        )

    around = [*lines[: first - header_lines].tail(_MOST_REMARKS), *lines[stop:].head(_MOST_REMARKS)]
    table = Table(name, [], separator, body["line"], [line.replace(SHEET, ";") for line in around], notes)
    rows = body["text"]
    if separator == "," and _splits_decimals(table, rows, lines[:first], decimal):
        rows, forms = rows.str.replace(r"([-+]?[0-9]+,[0-9]+)\s*$", '"${1}"'), forms[:-1]
        names, _ = find_header(lines[:first].to_list(), separator, forms)
    return replace(table, columns=_columns(table, rows, separator, names, forms))


def _sample(lines: pl.Series, name: str) -> pl.Series:
    sample = spread(lines)
    if not sample.str.contains("[0-9]").any():
        raise NoTableError(f"{name} has no rows of numbers")
    excess = int(sample.str.len_bytes().sum()) // _SAMPLED_BYTES
    return spread(sample, max(len(sample) // excess, 4)) if excess > 1 else sample


def _pattern(rows: list[list[str]], name: str) -> _Pattern:
    check_width(max(map(len, rows)), name)
    rows = [row for row in rows if any(form_of(cell) in DATA for cell in row)]
    if not rows:
        raise NoTableError(f"{name} has no rows of numbers")
    # Rows are weighed by their data, so that a long preamble cannot outvote a short table.
    widths: Counter[int] = Counter()
    for row in rows:
        widths[len(row)] += sum(form_of(cell) in DATA for cell in row) ** 2
    width = max(widths, key=lambda count: (widths[count], count))
    rows = [row for row in rows if len(row) == width]
    # The first may be a header of dates, which would pass an empty column for one of dates.
    forms = [column_form(list(cells)) for cells in zip(*(rows[1:] or rows), strict=True)]
    if not set(forms) & set(DATA) or forms in ([Form.STAMP], [Form.CLOCK]):
        raise NoTableError(f"{name} has no column of numbers")
    return _Pattern(forms)


def _first_row(lines: pl.Series, separator: str, pattern: _Pattern, name: str) -> int:
    """The first of the lines that fit, up to one with a value. A stray date above the header is none."""
    for searched in (8, 100, MAX_PREAMBLE_LINES):
        rows, first = rows_of(lines.head(searched), separator), 0
        for index, row in enumerate(rows):
            if not pattern.fits(row):
                first = index + 1
            elif pattern.is_full(row):
                return first
    fitting = [pattern.fits(row) for row in rows]
    for index, fits in enumerate(fitting):  # No row has a value.
        if fits and all(fitting[index : index + 2]):
            return index
    raise NoTableError(
        f"{name} has no rows of data with a value within {MAX_PREAMBLE_LINES:,} lines of its ends"
    )


def _last_row(
    numbered: pl.DataFrame, first: int, stop: int, separator: str, ended: bool
) -> tuple[int, list[str]]:
    """Where the data stops if a last line that is cut short is left out, and a note on the file's end."""
    lines, last = numbered["text"], numbered["line"][-1]
    if not ended and stop >= len(lines) - 1 and _is_cut(lines[first:], separator):
        return len(lines) - 1, [f"the file ends within line {last}, which was left out: it is truncated"]
    if stop < len(lines):
        return stop, [f"skipped {_count(len(lines) - stop)} below the data: {_quoted(lines[stop])}"]
    if not ended and _ends_short(lines[first:], separator):
        return stop, [f"line {last} is short and has no line end, so the file may be truncated"]
    return stop, []


def _is_cut(lines: pl.Series, separator: str) -> bool:
    """Whether a last line with no line end has fewer cells, or fewer decimals, than all before it."""
    *before, last = rows_of(lines.tail(30), separator)
    decimals = [len(re.sub(r"^[^.,]*", "", row[-1])) for row in before]
    tags = {row[0] for row in before if row[0].isalpha()}
    if (
        len(before) < 5
        or lines[-1][0] != lines[-2][0]
        or (len(tags) == 1 and not min(tags).startswith(last[0]))
    ):
        return False
    if len(last) < min(map(len, before)) or (
        re.fullmatch(r"[-+]?[0-9]+[.,]", last[-1]) and min(decimals) != 1
    ):
        return True
    fixed = len(set(decimals)) == 1 and len(before) > 20 and re.fullmatch(r"[-+0-9.,]*", last[-1])
    return bool(fixed) and len(re.sub(r"^[^.,]*", "", last[-1])) < decimals[0]


def _ends_short(lines: pl.Series, separator: str) -> bool:
    """Whether the last cell is a number, other than 0, with fewer digits than all above it."""
    *before, last = (row[-1] for row in rows_of(lines.tail(30), separator))
    return bool(
        len(before) > 1
        and re.fullmatch("[-+]?[0-9][0-9.,]*", last)
        and last != "0"
        and len(last) < min(map(len, before))
    )


def _splits_decimals(table: Table, lines: pl.Series, above: pl.Series, decimal: str | None) -> bool:
    """Whether the last comma of lines like 12:00:00,49,98 is a decimal mark that nobody quoted."""
    sample = spread(lines)
    split_up = sample.filter(sample.str.contains(r",\s*[-+]?[0-9]{1,7},[0-9]+\s*$"))
    if decimal == "." or len(split_up) < 0.5 * len(sample):
        return False
    header_short = len(above) > 0 and 0 < above[-1].count(",") == split_up[0].count(",") - 1
    if not header_short and not (len(above) == 0 and split_up.str.contains(r",0[0-9]+\s*$").any()):
        return False
    if decimal is None:
        raise table.question(
            f"the last comma in {_quoted(split_up[0])} may be a decimal mark or a separator", "decimal", MARKS
        )
    return True


def _columns(
    table: Table, lines: pl.Series, separator: str, names: list[str], forms: list[Form]
) -> list[Column]:
    width = max(len(forms), len(names))
    check_width(width, table.name)
    *series, beyond = columns_of(lines, separator, width + 1)
    # A number beyond the last column means that a separator fell inside a value.
    if (spilled := beyond.str.contains(r"^[-+]?[0-9][0-9.,]*$")).any():
        row = first_true(spilled)
        count = len(rows_of(lines[row : row + 1], separator)[0])
        raise table.error(f"{count} cells, where other lines have {width}", row)
    # With spaces between cells, an empty one shifts those after it, and nothing says which it was.
    shifted = series[len(forms) - 1].is_null() if separator == SPACES else None
    columns = []
    for index, cells in enumerate(series):
        form = forms[index] if index < len(forms) and forms[index] in DATA else None
        column = column_of(
            index + 1, names[index] if index < len(names) else "", cells, form, sample_size(width)
        )
        if shifted is not None and column.form is Form.NUMBER:
            column = replace(column, cells=cells.set(shifted, None))
        columns.append(column)
    return columns


def _count(lines: int) -> str:
    return f"{lines:,} line{'s' * (lines != 1)}"


def _quoted(line: str) -> str:
    line = line.replace(SHEET, " ").strip()
    return repr(line if len(line) <= 50 else line[:47] + "…")
