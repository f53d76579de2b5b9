"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, TypeAlias

import typer
from typer.core import TyperCommand

from fwsim.cli.printing import note
from fwsim.errors import InputError


def text(flag: str, metavar: str, about: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=about, show_default=False)


Text: TypeAlias = str | None
Force: TypeAlias = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
Json: TypeAlias = Annotated[bool, typer.Option("--json", help="Print the results as JSON.")]
Plot: TypeAlias = Annotated[Text, text("--plot", "FILE.html", "Draw the results into this page.")]


def uses(group: Callable[..., Any]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Give a function the options of `group`. Its first parameter gets what `group` makes of them."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        shared = inspect.signature(group).parameters
        own = list(inspect.signature(function).parameters.values())[1:]

        @functools.wraps(function)
        def merged(**values: Any) -> Any:
            return function(group(**{name: values.pop(name) for name in shared}), **values)

        parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in (*own, *shared.values())]
        merged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        merged.__annotations__ = {p.name: p.annotation for p in parameters}
        return merged

    return decorate


def reading(
    column: Annotated[
        list[str] | None, text("--column", "NAME|N", "The column of values; several are summed.")
    ] = None,
    unit: Annotated[
        Text, text("--unit", "UNIT", "Of the values, such as mHz, percent, MW, kWh or rad/s.")
    ] = None,
    time_column: Annotated[Text, text("--time-column", "NAME|N", "One, two as DATE,TIME, or none.")] = None,
    time_unit: Annotated[
        Text, text("--time-unit", "UNIT", "Of times that are plain numbers, such as ms.")
    ] = None,
    date_order: Annotated[Text, text("--date-order", "dmy|mdy", "Whether day or month comes first.")] = None,
    timezone: Annotated[Text, text("--timezone", "ZONE", "Of local times, such as Europe/Berlin.")] = None,
    period_s: Annotated[Text, text("--period", "TIME", "The step between rows that have no times.")] = None,
    nominal_hz: Annotated[Text, text("--nominal-hz", "HZ", "The grid's nominal frequency.")] = None,
    max_gap_s: Annotated[Text, text("--max-gap", "TIME", "The longest gap that holds a value (60s).")] = None,
    gaps: Annotated[Text, text("--gaps", "idle|hold|error", "What to do in a longer gap.")] = None,
    duplicates: Annotated[
        Text, text("--duplicates", "RULE", "For equal stamps: last, first, mean or error.")
    ] = None,
    missing: Annotated[Text, text("--missing", "X|none", "The number that stands for no reading.")] = None,
    sheet: Annotated[
        Text, text("--sheet", "NAME|N", "A workbook's sheet, a zip's member, or one of several tables.")
    ] = None,
    encoding: Annotated[Text, text("--encoding", "NAME", "The code page, such as cp1250.")] = None,
    decimal: Annotated[Text, text("--decimal", ".|,", "The decimal mark.")] = None,
    stamp: Annotated[Text, text("--stamp", "start|end", "Which end of its interval a time marks.")] = None,
    energy: Annotated[Text, text("--energy", "interval|register", "What values in kWh are.")] = None,
    where: Annotated[
        list[str] | None, text("--where", "COLUMN=VALUE", "Read only such rows; may be repeated.")
    ] = None,
) -> dict[str, Any]:
    given = locals() | {"where": _conditions(where or []) or None}
    given["column"] = column[0] if column and len(column) == 1 else column or None
    return {key: value for key, value in given.items() if value is not None}


def _conditions(given: list[str]) -> dict[str, str | list[str]]:
    """A column that is named more than once may have any of those values."""
    wanted: dict[str, list[str]] = {}
    for condition in given:
        column, sign, value = condition.partition("=")
        if not (column.strip() and sign):
            raise InputError(f"--where takes COLUMN=VALUE, as in --where Type=Import, not {condition!r}")
        wanted.setdefault(column.strip(), []).append(value.strip())
    return {column: values if len(values) > 1 else values[0] for column, values in wanted.items()}


def assignments(given: list[str] | None, flag: str) -> list[tuple[str, str]]:
    pairs = [item.partition("=") for item in given or []]
    for key, sign, value in pairs:
        if not (key.strip() and sign and value.strip()):
            raise InputError(
                f"{flag} takes KEY=VALUE, as in {flag} flywheel.count=10, not {key + sign + value!r}"
            )
    keys = [key.strip() for key, _, _ in pairs]
    for key in keys if flag == "--set" else ():
        warn_if_repeated(f"--set {key}", keys.count(key))
    return [(key.strip(), value.strip()) for key, _, value in pairs]


def warn_if_repeated(flag: str, times: int) -> None:
    if times > 1:
        note(f"{flag} is given {times} times, and only the last counts", "warning")


class Command(TyperCommand):
    """Says so where a flag that takes one value is given several."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = [word.partition("=")[0] for word in args]
        for option in self.params:
            # A switch can contradict itself only through its opposite.
            flags = [
                word for word in words if word[:1] == "-" and word in (*option.opts, *option.secondary_opts)
            ]
            if flags and not option.multiple:
                warn_if_repeated(flags[0], len(set(flags) if getattr(option, "is_flag", False) else flags))
        return super().parse_args(ctx, args)
