"""How the lines of a text fall into cells."""

import re
from itertools import pairwise

import polars as pl

from fwsim.signals.heuristics.cells import DATA, WORD, Form, form_of
from fwsim.signals.question import Question
from fwsim.signals.tabulate.table import MARKS, evaluated, share

SPACES = " "
SINGLE = "\n"  # no line holds one, so each is a single cell
_BREAK = "\x1f"
# Spreadsheets are told to keep a cell as text by ="…".
_PADDING = " \t\0=\"'\u00a0\u202f\u200b\ufeff"
_REMARK = r"^# |^[^0-9,;\t|]+:\s"
_JUDGED_BYTES = 50_000


def _delimited(lines: pl.Series, separator: str) -> tuple[pl.Expr, str]:
    """Each line with a mark between its cells and none within them, and that mark.

    A reader of CSV would not do: a stray quote must harm no other line than its own.
    """
    line = pl.first()
    if separator == SPACES:
        return line.str.extract_all(WORD).list.join(_BREAK), _BREAK
    if separator == SINGLE or not evaluated(lines, line.str.contains('"', literal=True).any()).item():
        return line, separator
    mark = rf"\x{ord(separator):02x}"
    marked = (line + separator).str.replace_all(rf'( *=?"(?:[^"]|"")*" *|[^{mark}]*){mark}', "${1}" + _BREAK)
    return marked.str.strip_suffix(_BREAK), _BREAK


def rows_of(lines: pl.Series, separator: str) -> list[list[str]]:
    """The trimmed cells of a few lines."""
    line, mark = _delimited(lines, separator)
    return [[cell.strip(_PADDING) for cell in row.split(mark)] for row in evaluated(lines, line)]


def columns_of(lines: pl.Series, separator: str, width: int) -> list[pl.Series]:
    """The first `width` trimmed cells of all lines, by column. A line that is too short gives nulls."""
    line, mark = _delimited(lines, separator)
    cells = (
        pl.first().list.get(k, null_on_oob=True).str.strip_chars(_PADDING).alias(str(k)) for k in range(width)
    )
    return lines.to_frame("line").lazy().select(line.str.split(mark)).select(cells).collect().get_columns()


def find_separator(sample: pl.Series, decimal: str | None, name: str) -> str:
    """The separator that leaves the most text in cells that are numbers, dates or times."""
    judged = sample.gather_every(1 + int(sample.str.len_bytes().sum()) // _JUDGED_BYTES)
    # In a short file, lines like "Exported: 2025-01-14" would speak for spaces.
    remarks, digits = judged.str.contains(_REMARK), judged.str.count_matches("[0-9]")
    if digits.filter(remarks).sum() < digits.sum() / 2:
        judged = judged.filter(~remarks)
    scores = {
        separator: _understood(rows_of(judged, separator))
        for separator in ("\t", ";", "|", ",", SINGLE, SPACES)
        if separator == SINGLE or share(judged, f"[{separator}]") > 0.3
    }
    # Spaces also split titles and remarks into numbers, so a separator earlier in the list wins unless a
    # later one is clearly better.
    best = next(separator for separator, score in scores.items() if score >= 0.9 * max(scores.values()))
    if (
        best in (",", SPACES)
        and scores[SINGLE] >= 0.9 * scores[best]
        and _all_numbers(rows_of(judged, SINGLE))
    ):
        return SINGLE if _one_number_a_line(sample, decimal, name) else best
    return best


def _understood(rows: list[list[str]]) -> int:
    """How many digits lie in cells that have a form."""
    return sum(sum(map(str.isdigit, cell)) for row in rows for cell in row if form_of(cell) in DATA)


def _all_numbers(rows: list[list[str]]) -> bool:
    forms = [form_of(cell) for row in rows for cell in row if cell[-1:].isdigit()]
    return forms.count(Form.NUMBER) > 0.7 * len(forms)


def _one_number_a_line(sample: pl.Series, decimal: str | None, name: str) -> bool:
    """Whether lines like 49,98 are one number each, rather than two."""
    lines = [line.strip(_PADDING) for line in sample]
    numbers = [line for line in lines if form_of(line) is Form.NUMBER and line[0] != ","]
    pairs = [line.split(",") for line in numbers if line.count(",") == 1]
    if not pairs or decimal == "," or len(pairs) < 0.9 * len(numbers):
        return True
    if any(re.fullmatch(r"-0,.*|.*,0[0-9]+", line) for line in numbers):
        return True
    header = lines[lines.index(numbers[0]) - 1] if lines[0] != numbers[0] else None
    counter = [
        float(left) for left, _ in pairs if re.fullmatch(r"[0-9.]+(?<=[0-9])", left) and left.count(".") < 2
    ]
    if len(counter) == len(pairs) > 2 and all(a < b for a, b in pairwise(counter)):
        return False
    if header is not None:
        return "," not in header
    if decimal == ".":
        return False
    raise Question(f"{name}: {','.join(pairs[0])!r} may be one number or two", "decimal", MARKS)
