"""What a cell's text can be. The patterns mean the same to Python's `re` and to polars."""

import re
from enum import Enum

from fwsim.signals.heuristics.offsets import ZONE_HOURS

MONTHS = {
    prefix: number
    for number, prefixes in enumerate(
        (
            "jan jän ene gen",
            "feb fév fev",
            "mar mär mrz mrt maa",
            "apr avr abr",
            "may mai mei mag maj",
            "jun juin giu",
            "jul juil lug",
            "aug aoû aou ago",
            "sep set",
            "oct okt ott out",
            "nov",
            "dec dez déc dic",
        ),
        start=1,
    )
    for prefix in prefixes.split()
}
GROUPING = " '’\u00a0\u202f\u2009"
"""What may stand between thousands, besides a point or a comma."""

_MONTH = rf"(?:{'|'.join(MONTHS)})[a-zäéû]*\.?"
_DAY = r"[0-9]{1,2}(?:st|nd|rd|th)?"
_YEAR = r"(?:[0-9]{4}|[0-9]{2})"
_COMPACT_DATE = r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])"
_WRITTEN_DATE = (
    rf"[0-9]{{4}}[-/.][0-9]{{1,2}}[-/.][0-9]{{1,2}}|[0-9]{{1,2}}[-/.][0-9]{{1,2}}[-/.]{_YEAR}"
    rf"|{_DAY}[-/. ]*{_MONTH}(?:[-/, ]*[0-9]{{4}}|[-/]?[0-9]{{2}})"
    rf"|{_MONTH}[-/ ]+{_DAY}[-/, ]+{_YEAR}|[0-9]{{4}}[-/ ]{_MONTH}[-/ ][0-9]{{1,2}}"
)
_FRACTION = r"(?:[.,][0-9]+)?"
_CLOCK = rf"[0-9]{{1,4}}:[0-9]{{1,2}}(?::[0-9]{{2}}:[0-9]{{3}}|(?::[0-9]{{1,2}})?{_FRACTION})"
_COMPACT_CLOCK = r"[0-2][0-9](?:\.[0-5][0-9]\.[0-5][0-9]|[0-5][0-9](?:[0-5][0-9](?:\.?[0-9]+)?)?)"
_HALF = r"[ap]\.?m\.?"
_ZONE_NAME = "|".join(sorted(ZONE_HOURS, key=len, reverse=True))
_ZONE = rf"(?:utc|[a-z]{{2,3}}t)?[-+][0-9]{{1,2}}(?::?[0-9]{{2}})?|{_ZONE_NAME}"
_ZONE_AGAIN = r"(?:\s*\[[a-z_/]+\]|\s+\([a-z ]+\)|\s+[a-z]{2,4}t)?"
# An interval stands for its beginning.
UNTIL = r"\s+(?:[-–]|to|bis)\s+"
_ENDING = (
    rf"\s*(?:(?P<half>{_HALF})|uhr)?\s*(?:\(?(?P<zone>{_ZONE})\)?{_ZONE_AGAIN})?(?:{UNTIL}[0-9][^,;|\t]*)?$"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?"

STAMP = (
    rf"(?i)^{_WEEKDAY}(?P<date>{_WRITTEN_DATE}|{_COMPACT_DATE})"
    rf"(?:[t_,\s-]*(?P<clock>{_CLOCK}|{_COMPACT_CLOCK}))?{_ENDING}"
)
CLOCK = rf"(?i)^(?:(?P<days>[0-9]{{1,5}}) days?,? )?(?P<clock>{_CLOCK}){_ENDING}"
_CTIME = rf"{_WEEKDAY}({_MONTH}) +([0-9]{{1,2}}) +({_CLOCK}(?: {_HALF})?(?: (?:{_ZONE}))?) +([0-9]{{4}})"
RESPELLINGS = {
    rf"(?i)^({_CLOCK}(?: {_HALF})?) +({_WRITTEN_DATE})$": "${2} ${1}",
    rf"(?i)^{_CTIME}$": "${1} ${2} ${4} ${3}",
    rf"(?i)^({_COMPACT_DATE}|{_DAY}/{_MONTH}/[0-9]{{4}}):([0-9].*)$": "${1} ${2}",
    rf"(?i)^({_WRITTEN_DATE}) ([0-2][0-9])\.([0-5][0-9])$": "${1} ${2}:${3}",
    rf"(?i)^({_COMPACT_DATE}|[0-9]{{4}}-[0-9]{{2}}-[0-9]{{2}}t)([0-2][0-9])(z?)$": "${1}${2}00${3}",
}
"""Stamps that `STAMP` cannot take without taking too much: the date or the year last, a colon after the date,
a point for a colon, an hour alone. Each pattern comes with what turns it into a usual one."""
WORD = (
    rf'(?i)"[^"]*"|{_CTIME}\b|[0-9]+ days?,? {_CLOCK}|(?:{_WRITTEN_DATE})\b\S*'
    rf"|\S*{_CLOCK}(?:\s+{_HALF}\b)?(?:\s+(?:[-+]0[0-9]:?[0-9]{{2}}|[-+]1[0-4]:[0-9]{{2}}|{_ZONE_NAME})\b)?\S*|\S+"
)
"""One cell of a line that spaces separate. A date or a time may have spaces inside."""
UNIT_SUFFIX = r"(?i)\s*(m?hz|[kmg]?wh?|%|rpm)$"

_DIGITS = rf"(?:[0-9]{{1,3}}(?:[.,{GROUPING}][0-9]{{3}})+|[0-9]+)(?:[.,][0-9]+|\.)?|[.,][0-9]+"
_NUMBER = re.compile(rf"(?i)[-+−–]?(?:{_DIGITS})(?:e[-+]?[0-9]+)?(?:{UNIT_SUFFIX.removeprefix('(?i)')})?")
_MISSING = re.compile(
    r"(?i)|[-–—?.]+|#?n[./]?[ade]\.?|[-+]?(?:nan|inf|infinity)|nat|null|none|nil|<na>|#\S+[!?]"
)
_STAMP, _CLOCK_ALONE = re.compile(STAMP), re.compile(CLOCK)
_RESPELLED = re.compile("|".join(pattern.removeprefix("(?i)") for pattern in RESPELLINGS), re.IGNORECASE)
_COMPACT = re.compile(
    rf"{_COMPACT_DATE}(?:[0-2][0-9](?:[0-5][0-9](?:[0-5][0-9](?:\.[0-9]+|[0-9]{{3}})?)?)?)?"
)
_LONGEST = 100


class Form(Enum):
    NUMBER = "number"
    STAMP = "date"  # with or without a time
    CLOCK = "time of day"
    MISSING = "missing"
    TEXT = "text"


DATA = (Form.NUMBER, Form.STAMP, Form.CLOCK)


def form_of(cell: str) -> Form:
    if len(cell) > _LONGEST:
        return Form.TEXT
    if _NUMBER.fullmatch(cell):
        return Form.NUMBER
    if _MISSING.fullmatch(cell):
        return Form.MISSING
    if _CLOCK_ALONE.match(cell):
        return Form.CLOCK
    return Form.STAMP if _STAMP.match(cell) or _RESPELLED.match(cell) else Form.TEXT


def has_clock(cell: str) -> bool:
    """Whether a stamp has a time other than midnight, which a workbook gives every date."""
    stamp = _STAMP.match(cell)
    return bool(_RESPELLED.match(cell) or (stamp and (stamp["clock"] or "").strip("0:.")))


def has_form(cell: str, form: Form) -> bool:
    """Digits like 20240131 are a number, and in a column of their like also a date."""
    return form_of(cell) is form or (form is Form.STAMP and bool(_COMPACT.fullmatch(cell)))


def column_form(cells: list[str]) -> Form:
    """What a column holds, to judge by a sample that may include its header and a few flaws."""
    forms = [form_of(cell) for cell in cells]
    present = len(forms) - forms.count(Form.MISSING)
    if not present:
        return Form.MISSING
    commonest = max(DATA, key=forms.count)
    if forms.count(commonest) < 0.3 * present:
        return Form.TEXT
    compact = sum(bool(_COMPACT.fullmatch(cell)) for cell in cells)
    return Form.STAMP if compact > 0.7 * forms.count(commonest) else commonest
