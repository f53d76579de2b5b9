"""The options that settle how a file is read. Each is a keyword, a scenario key and a flag."""

import codecs
import json
import re
import shlex
from collections.abc import Mapping
from typing import Annotated, Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from fwsim.schema import Duration, Positive, Schema

TIME_UNITS_US = {"ns": 1e-3, "us": 1.0, "ms": 1e3, "s": 1e6, "min": 60e6, "h": 3600e6, "d": 86400e6}


def _name_or_number(value: Any) -> Any:
    if isinstance(value, str) and not re.fullmatch(r"\s*-?[0-9]+\s*", value):
        return value.strip()
    if isinstance(value, bool) or not isinstance(value, str | int | np.integer):
        raise ValueError(f"must be a name or a number, not {value!r}")
    if int(value) < 1:
        raise ValueError(f"numbers count from 1, not {value}")
    return int(value)


def _one_or_two(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _name_or_number(value)
    if len(value) not in (1, 2):
        raise ValueError(f"must name one column, or two for the date and the time, not {len(value)}")
    return tuple(map(_name_or_number, value))


def _one_or_several(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return _name_or_number(value)
    if not value:
        raise ValueError("must name at least one column")
    return tuple(map(_name_or_number, value)) if len(value) > 1 else _name_or_number(value[0])


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _mark(value: Any) -> Any:
    return (
        {"comma": ",", "point": ".", "dot": "."}.get(_lower(value), value)
        if isinstance(value, str)
        else value
    )


def _marker(value: Any) -> float | str:
    try:
        return "none" if _lower(value) == "none" else float(str(value))
    except ValueError:
        raise ValueError(f"must be a number such as -9999, or none, not {value!r}") from None


def _zone(name: str) -> str:
    name = "UTC" if name.upper() in ("UTC", "Z") else name
    if re.fullmatch(r"[+-](0\d|1[0-4]):[0-5]\d", name):
        return name
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r} is not a time zone; write it like Europe/Berlin, UTC or +01:00") from None
    return name


def _codec(name: str) -> str:
    try:
        "".encode(codecs.lookup(name).name)
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is not an encoding; write it like utf-8, cp1252 or utf-16") from None
    return name


def _conditions(value: Any) -> Any:
    if not isinstance(value, Mapping) or not value:
        raise ValueError(f'must be a table of columns and values, as {{Type = "Import"}}, not {value!r}')
    conditions = {}
    for column, wanted in value.items():
        listed = isinstance(wanted, list | tuple)
        cells = [
            cell.item() if isinstance(cell, np.generic) else cell for cell in (wanted if listed else [wanted])
        ]
        if not cells or not all(isinstance(cell, str | int | float) for cell in cells):
            raise ValueError(f"{column} must be a text, a number or a list of those, not {wanted!r}")
        conditions[str(column).strip()] = cells if listed else cells[0]
    return conditions


Wanted: TypeAlias = str | bool | int | float | list[str | bool | int | float]
"""What a column must hold in the rows to be read: that, or any of those."""
_Choice = Annotated[int | str, BeforeValidator(_name_or_number)]
_anycase = BeforeValidator(_lower)


class ReadOptions(Schema):
    """What a file does not say about itself. Columns and sheets go by name, or by number from 1."""

    column: Annotated[int | str | tuple[int | str, ...], BeforeValidator(_one_or_several)] | None = None
    unit: str | None = None
    time_column: Annotated[int | str | tuple[int | str, ...], BeforeValidator(_one_or_two)] | None = None
    time_unit: Annotated[Literal["ns", "us", "ms", "s", "min", "h", "d"], _anycase] | None = None
    date_order: Annotated[Literal["dmy", "mdy"], _anycase] | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    period_s: Annotated[Duration, Field(le=1e9)] | None = None
    nominal_hz: Positive | None = None
    max_gap_s: Duration | None = None
    gaps: Annotated[Literal["idle", "hold", "error"], _anycase] = "idle"
    duplicates: Annotated[Literal["last", "first", "mean", "error"], _anycase] | None = None
    missing: Annotated[float | Literal["none"], BeforeValidator(_marker)] | None = None
    sheet: _Choice | None = None
    encoding: Annotated[str, AfterValidator(_codec)] | None = None
    decimal: Annotated[Literal[".", ","], BeforeValidator(_mark)] | None = None
    stamp: Annotated[Literal["start", "end"], _anycase] | None = None
    energy: Annotated[Literal["interval", "register"], _anycase] | None = None
    where: Annotated[dict[str, Wanted], BeforeValidator(_conditions)] | None = None

    @property
    def columns(self) -> tuple[int | str, ...]:
        return self.column if isinstance(self.column, tuple) else (self.column,) if self.column else ()


def flag(key: str) -> str:
    return "--" + key.removesuffix("_s").replace("_", "-")


def option(key: str, value: object) -> str:
    """An option as a flag and as a keyword, for a message: `--date-order dmy (date_order="dmy")`."""
    if isinstance(value, dict):
        pairs = [
            (column, one)
            for column, wanted in value.items()
            for one in (wanted if isinstance(wanted, list) else [wanted])
        ]
        flags = " ".join(f"{flag(key)} {_typed(f'{column}={one}')}" for column, one in pairs)
        return f"{flags} ({key}={json.dumps(value, ensure_ascii=False)})"
    if not isinstance(value, str):
        return f"{flag(key)} {value} ({key}={value})"
    return f"{flag(key)} {_typed(value)} ({key}={json.dumps(value, ensure_ascii=False)})"


def _typed(text: str) -> str:
    """As one word of a command. A file's text must stay text when the command is pasted into a shell."""
    if re.fullmatch(r"[\w./,%+:=-]+", text):
        return text
    return shlex.quote(text) if re.search(r'["$`\\!]', text) else f'"{text}"'


def as_they_come(period: str = "TIME") -> str:
    """The way out where a file's times cannot be used, for a message."""
    return f"to take rows as they come, give {option('time_column', 'none')} and {option('period_s', period)}"
