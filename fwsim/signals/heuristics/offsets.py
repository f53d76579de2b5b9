"""Zones, and offsets from UTC as they are written."""

import re
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

HOUR_US = 3_600_000_000
DAY_US = 24 * HOUR_US
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2},
    **{"eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7, "aest": 10, "aedt": 11},
}


def zone_of(text: str) -> tzinfo:
    """From a name such as Europe/Berlin, or an offset."""
    return timezone(timedelta(microseconds=utc_offset_us(text))) if text[0] in "+-" else ZoneInfo(text)


def utc_offset_us(text: str) -> int:
    found = re.search(
        r"([-+])([0-9]{1,2}?):?([0-9]{2})?$", text if re.search("[0-9]{3}|:", text) else text + ":00"
    )
    if not found:
        return ZONE_HOURS[text.lower()] * HOUR_US
    minutes = min(int(found[2]), 23) * 60 + int(found[3]) % 60
    return (-1 if found[1] == "-" else 1) * minutes * 60_000_000
