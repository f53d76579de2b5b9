"""Validation shared by specs, scenarios and mosaik parameters: strict numbers, durations, plain errors."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, ValidationError
from pydantic_core import ErrorDetails

from fwsim.errors import InputError, suggest

SECONDS_IN = {"ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"must be a number, not {value}")
    return value


def _seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return _not_boolean(value)
    match = re.fullmatch(r"\s*([-+]?[\d.]+(?:e[-+]?\d+)?|inf)\s*(ms|s|min|h|d|)\s*", value.lower())
    if not match:
        raise ValueError(f"{value!r} is not a duration; write it like 100ms, 2s, 15min, 1.5h or 365d")
    amount = float(match[1])
    return amount / 1000 if match[2] == "ms" else amount * SECONDS_IN[match[2] or "s"]


def _plain_integer(value: Any) -> Any:
    return int(value) if isinstance(value, np.integer) else value


def _not_percent(droop: float) -> float:
    if droop >= 1:
        raise ValueError(f"a droop is a share, such as 0.05 for 5%, not {droop:g}")
    return droop


Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
Droop = Annotated[Positive, AfterValidator(_not_percent)]
Whole = Annotated[int, Field(ge=0), BeforeValidator(_not_boolean)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
Bus = Annotated[StrictInt | str, BeforeValidator(_plain_integer)]
Duration = Annotated[float, Field(gt=0, allow_inf_nan=False), BeforeValidator(_seconds)]
Delay = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_seconds)]
DurationOrInfinite = Annotated[float, Field(gt=0), BeforeValidator(_seconds)]


class Schema(BaseModel):
    """Frozen settings that refuse unknown keys."""

    # pydantic 2.9 claims every name that starts with "model_", and warns about mosaik's `model_params`.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, protected_namespaces=())

    @classmethod
    def parse(cls, data: Mapping[str, Any], where: str = "") -> Self:
        """Validate `data`, and report all its mistakes in one `InputError`."""
        try:
            return cls.model_validate(dict(data))
        except ValidationError as error:
            raise explain(cls, error, where) from None

    @classmethod
    def known_keys(cls) -> list[str]:
        """Those that a misspelt key may have been meant for."""
        return list(cls.model_fields)

    def pinned(self, keys: Iterable[str]) -> Self:
        """With `keys` set even to their defaults, so that an archive's scenario states them."""
        return self.model_copy(update={key: getattr(self, key) for key in keys})


def explain(schema: type[Schema], error: ValidationError, where: str = "") -> InputError:
    problems = dict.fromkeys(_describe(schema, problem) for problem in error.errors())
    return InputError((f"{where}: " if where else "") + "; ".join(problems))


def _describe(schema: type[Schema], problem: ErrorDetails) -> str:
    key = ".".join(str(part) for part in problem["loc"])
    match problem["type"]:
        case "extra_forbidden":
            return f"unknown key {key!r}, {_nearest_key(schema, problem['loc'])}"
        case "missing":
            return f"{key} is missing"
        case "value_error":
            return (f"{key}: " if key else "") + str(problem["ctx"]["error"])
        case "model_type":
            if hasattr(problem["input"], "shape"):
                return f'{key} must be a table of keys; give data in memory as {{"source": data}}'
            return f"{key} must be a table of keys, not {problem['input']!r}"
    rule = problem["msg"].replace("Input should", "must").split(", unable")[0]
    return f"{key} {rule}, not {problem['input']!r}"


def _nearest_key(schema: type[Schema], location: tuple[int | str, ...]) -> str:
    *tables, key = location
    table = schema
    for name in tables:
        if isinstance(name, str) and name in table.model_fields:
            table = next(_tables_in(table.model_fields[name].annotation), table)
    for name, field in schema.model_fields.items():
        if any(key in other.known_keys() for other in _tables_in(field.annotation)):
            return f"did you mean '{name}.{key}'?"
    if tables and key in schema.model_fields:
        return "which belongs at the top, before any table"
    return suggest(key, table.known_keys())


def _tables_in(annotation: Any) -> Iterator[type[Schema]]:
    if isinstance(annotation, type) and issubclass(annotation, Schema):
        yield annotation
    for argument in get_args(annotation):
        yield from _tables_in(argument)


def duration_s(value: float | str, name: str) -> float:
    """A positive duration, given in seconds or as text like "15min"."""
    try:
        seconds = float(_seconds(value))
    except TypeError:
        raise InputError(f"{name} must be seconds, or text like '15min', not {value!r}") from None
    except ValueError as error:
        raise InputError(f"{name}: {error}") from None
    if not 0 < seconds < math.inf:
        raise InputError(f"{name} must be a positive, finite time, not {value!r}")
    return seconds


def whole_slots(span_s: float, slot_s: float, name: str) -> int:
    """How many slots `span_s` holds, which must be a whole number."""
    if span_s / slot_s > 2**53:
        raise InputError(f"{name} ({span_s:g} s) has too many steps of {slot_s:g} s to count")
    count = round(span_s / slot_s)
    if count < 1 or not math.isclose(count * slot_s, span_s, rel_tol=1e-12):
        raise InputError(f"{name} ({span_s:g} s) must be a whole number of steps of {slot_s:g} s")
    return count
