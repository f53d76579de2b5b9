"""From a text to its lines, one for each row."""

from itertools import pairwise

import polars as pl

from fwsim.errors import InputError
from fwsim.signals.bounds import MAX_LINE_BYTES
from fwsim.signals.tabulate.table import SHEET, NoTableError, first_true, share, spread

_MOST_LINES_IN_A_CELL = 10


def numbered_lines(text: bytes, name: str) -> pl.DataFrame:
    """The `text` and number (`line`) of each line that is not blank."""
    if b"\r" in text and text.count(b"\r") != text.count(b"\r\n"):
        text = text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not text or text.isspace():
        raise NoTableError(f"{name} is empty")
    lines = pl.read_lines(text, name="text", row_index_name="line", row_index_offset=1)
    if (long := lines["text"].str.len_bytes() > MAX_LINE_BYTES).any():
        raise InputError(
            f"{name}, line {first_true(long) + 1}: longer than the limit of {MAX_LINE_BYTES:,} bytes"
        )
    if b'"' in text:
        lines = _unwrapped(_rejoined(lines))
    return lines.lazy().filter(pl.col("text").str.contains(f"[^ \t,;|\u00a0{SHEET}]")).collect()


def _rejoined(lines: pl.DataFrame) -> pl.DataFrame:
    """Lines that break within a quoted cell, as one."""
    text = lines["text"]
    unpaired = (text.str.count_matches('"', literal=True) % 2 == 1).arg_true()
    opens = text.gather(unpaired).str.contains(r'(?:^|[,;\t])"[^",;\t][^"]*$')
    closes = text.gather(unpaired).str.contains(r'^[^"]*"(?:[,;\t]|$)')
    continued = [
        row
        for (first, opening, _), (last, _, closing) in pairwise(zip(unpaired, opens, closes, strict=True))
        if opening and closing and last - first < _MOST_LINES_IN_A_CELL
        for row in range(first + 1, last + 1)
    ]
    if not continued:
        return lines
    begun = lines["line"].clone().scatter(continued, None).forward_fill()
    return lines.with_columns(begun).group_by("line", maintain_order=True).agg(pl.col("text").str.join(" "))


def _unwrapped(lines: pl.DataFrame) -> pl.DataFrame:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    sample = spread(lines["text"])
    if (
        share(sample, r'^"[^"]*[,;\t][^"]*(?:""[^"]*)*"$') < 0.9
        or share(sample, r'^"-?[0-9.]+,[0-9]+"$') > 0.5
    ):
        return lines
    unquoted = pl.col("text").str.replace(r'^"(.*)"$', "${1}")
    return lines.with_columns(unquoted.str.replace_all('""', '"', literal=True))
