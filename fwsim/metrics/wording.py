"""Numbers and times in words, the same for the terminal and the report."""

import math
from datetime import datetime, timedelta
from typing import Any

from fwsim.metrics.figure import MONEY, SHARE, WEAR
from fwsim.schema import SECONDS_IN

_UNITS = {
    "_kw_per_s": "kW/s",
    "_hz_per_s": "Hz/s",
    "_kwh": "kWh",
    "_kw": "kW",
    "_hz": "Hz",
    "_pu": "pu",
    "_percent": "%",
    "_s": "s",
}
_DECIMALS = {"Hz": 3, "Hz/s": 3, "pu": 4, "": 3}


def unit_of(name: str) -> str:
    """The unit that a name ends in, if any."""
    return next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "")


def without(name: str) -> str:
    """The name of a figure's twin for the case without the plant."""
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    return f"{name.removesuffix(suffix)}_without{suffix}"


def span(seconds: float) -> str:
    """A length of time in its two largest units."""
    if seconds < 120:
        return f"{seconds:.4g} s"
    whole = round(seconds)
    units = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))
    (large, large_s), (small, small_s) = [unit for unit in units if unit[1] <= whole][:2]
    count, rest = divmod(round(whole / small_s), large_s // small_s)
    return f"{count} {large}" + (f" {rest} {small}" if rest else "")


def instant(time_s: float) -> str:
    """A time from the start with all its parts, where `span` would round it to two."""
    parts, rest_s = [], round(time_s, 3)
    for unit in ("d", "h", "min"):
        count, rest_s = divmod(rest_s, SECONDS_IN[unit])
        parts += [f"{count:.0f} {unit}"] if count else []
    return " ".join([*parts, span(rest_s)] if rest_s or not parts else parts)


def moment(time_s: float, start: datetime | None) -> str:
    """An instant, with its date if the run has one."""
    date = f" ({(start + timedelta(seconds=time_s)).isoformat(' ', 'seconds')})" if start else ""
    return instant(time_s) + date


def percent(share: float) -> str:
    """Never rounded up to a 100% that is not."""
    digits = 1 if not 0.999 < share < 1 - 1e-9 else 2
    return f"{min(share, 0.9999) if digits == 2 else share:.{digits}%}"


def worded(value: Any, unit: str, currency: str = "") -> str:
    """A value in a `Figure`'s unit, or in one that `unit_of` gives."""
    if value is None or isinstance(value, bool):
        return {None: "n/a", True: "yes", False: "no"}[value]
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return ", ".join(worded(one, unit, currency) for one in value)
    if unit == SHARE:
        return percent(value)
    if unit == WEAR:
        return f"{100 * value:.3g}%"
    if unit == MONEY:
        return f"{value:z,.{2 if abs(value) < 1000 else 0}f} {currency}".strip()
    if unit == "s":
        return span(value)
    if unit == "%":
        return f"{value:z,.1f}%"
    if not unit and isinstance(value, int):
        return f"{value:,}"
    magnitude = math.floor(math.log10(abs(value))) if abs(value) > 1e-9 else 3
    return f"{value:z,.{_DECIMALS.get(unit, min(max(3 - magnitude, 0), 4))}f} {unit}".strip()
