"""The names of a table's columns, from the lines above its data."""

import re
from itertools import zip_longest

import polars as pl

from fwsim.signals.heuristics.cells import DATA, Form
from fwsim.signals.heuristics.words import Word
from fwsim.signals.tabulate.separators import SPACES, rows_of

_LONGEST_NAME = 200


def find_header(above: list[str], separator: str, forms: list[Form]) -> tuple[list[str], int]:
    """The columns' names, joined with a row of units below them, and how many lines they take."""
    if not above:
        return [], 0
    names = _names(above[-1], separator, forms)
    ruler = bool(re.fullmatch(r"[-=_+|;,:\s]+", above[-1]))
    # A first row with a flaw in it is no header. A header may well hold a whole number, but no fraction.
    if ruler or any(re.fullmatch(r"(?i)[-+]?[0-9]+[.,][0-9]+(?:e[-+]?[0-9]+)?", name) for name in names):
        names, taken = find_header(above[-4:-1], separator, forms)
        return names, taken + ruler
    if names and len(above) > 1 and all(map(_is_only_a_unit, names)):
        upper = _names(above[-2], separator, forms)
        if upper and not all(map(_is_only_a_unit, upper)):
            more = _upper_names(upper, above[:-2], separator, forms)
            units = [f" [{unit.strip('([])')}]" if unit else "" for unit in names] + [""] * len(upper)
            return [name + unit for name, unit in zip(more or upper, units, strict=False)], 2 + bool(more)
    if more := _upper_names(names, above[:-1], separator, forms):
        return [f"{high} {low}".strip() for high, low in zip_longest(more, names, fillvalue="")], 2
    return names, int(bool(names))


def _is_only_a_unit(cell: str) -> bool:
    return Word.ONLY_A_UNIT.fills(cell) or bool(re.fullmatch(r"(?i)(?:\w{2,4}|[€$£])/[km]wh?", cell))


def _upper_names(names: list[str], above: list[str], separator: str, forms: list[Form]) -> list[str]:
    """The names in the line above, if they tell apart columns of numbers that share their `names`."""
    valued = [index for index, form in enumerate(forms) if form is Form.NUMBER]
    upper = _names(above[-1], separator, forms) if names and above else []
    if not upper or not all(upper[index] for index in valued):
        return []
    ours, theirs = ({row[index] for index in valued} for row in (names, upper))
    return upper if len(theirs) > len(ours) else []


def _names(line: str, separator: str, forms: list[Form]) -> list[str]:
    """The cells of `line` if they can be the names of the columns, else none."""
    line = re.sub(r"^\s*(?:#|//)\s*(?=[^\s,;])", "", line)
    if separator == SPACES:
        words = re.findall(r'"[^"]*"|[^\s(\[]*(?:\s*[(\[][^)\]]{0,99}[)\]])+|\S+', line)
        ways = [[name.strip('"') for name in way] for way in (words, re.split(r"\s{2,}|\t", line.strip()))]
        names = next((way for way in ways if len(way) == len(forms)), ways[0])
        if len(names) == len(forms) - 1 and Form.CLOCK in forms[1:]:
            names.insert(forms.index(Form.CLOCK, 1), "")
        if len(names) != len(forms):
            return []
    else:
        names = rows_of(pl.Series([line]), separator)[0]
    # R leaves out the name of its column of row numbers.
    if len(names) == len(forms) - 1 > 0 and forms[0] is forms[-1] is Form.NUMBER and line.startswith('"'):
        names.insert(0, "")
    valued = [index for index, form in enumerate(forms) if form is Form.NUMBER] or [len(forms) - 1]
    typed = [index for index, form in enumerate(forms) if form in DATA]
    # Beside an index with no name, the column of values may be empty as yet.
    empty = [name for name, form in zip(names, forms, strict=False) if form is Form.MISSING]
    covered = len(names) > max(typed + valued) and any([*(names[index] for index in valued), *empty])
    return [" ".join(name.split())[:_LONGEST_NAME] for name in names] if covered else []
