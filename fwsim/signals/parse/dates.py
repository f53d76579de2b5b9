"""Calendar dates as they are written."""

import re
from collections.abc import Iterable
from datetime import date

from fwsim.errors import InputError
from fwsim.signals.heuristics.cells import MONTHS
from fwsim.signals.keywords import option
from fwsim.signals.parse.track import ORDERS, Dates

_EPOCH = date(1970, 1, 1).toordinal()


def day_number(text: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date. `order` counts only if the text leaves it open."""
    fields = re.findall("[0-9]+", text)
    word = re.search(r"[^\W\d_]{3,}", re.sub(r"(?i)(?<=[0-9])(?:st|nd|rd|th)", " ", text))
    if word:
        month = next(
            (str(number) for prefix, number in MONTHS.items() if word[0].lower().startswith(prefix)), "0"
        )
        year, day = fields if len(fields[0]) == 4 else reversed(fields)
    elif len(fields) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif len(fields[0]) == 4:
        year, month, day = fields
    elif order == "dmy":
        day, month, year = fields
    else:
        month, day, year = fields
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    try:
        return date(century + int(year), int(month), int(day)).toordinal() - _EPOCH
    except ValueError:
        return None


def read_dates(texts: Iterable[str], order: str | None, name: str, within_days: bool = True) -> Dates:
    written = list(texts)
    days, impossible = {}, []
    for candidate in (order,) if order else ORDERS:
        numbers = {text: day_number(text, candidate) for text in written}
        days[candidate] = {text: day for text, day in numbers.items() if day is not None}
        impossible.append([text for text, day in numbers.items() if day is None])
    possible = {candidate: found for candidate, found in days.items() if len(found) == len(written)}
    if not possible:
        examples = list(dict.fromkeys(repr(texts[0]) for texts in impossible))
        if len(examples) > 1:
            raise InputError(
                f"{name}: the dates {' and '.join(examples)} cannot be in one order of day and month"
            )
        raise InputError(
            f"{name}: {examples[0]} is not a date" + (f" with {option('date_order', order)}" if order else "")
        )
    short = [
        re.findall("[0-9]+", text) for text in written if re.fullmatch(r"[0-9]{2}(?:\W[0-9]{2}){2}", text)
    ]
    if len({fields[2] for fields in short}) > len({tuple(fields[:2]) for fields in short}):
        raise InputError(
            f"{name}: dates like {written[0]!r} seem to begin with the year; write it with four digits"
        )
    return Dates(possible, within_days)
