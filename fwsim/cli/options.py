"""The options that several commands share."""

import functools
import inspect
import os
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, TypeAlias

import typer

from fwsim.errors import InputError

_FILE_FLAGS = ("--frequency", "--regulation", "--power")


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
    column: Annotated[Text, text("--column", "NAME|N", "The column of values.")] = None,
    unit: Annotated[
        Text, text("--unit", "UNIT", "Of the values: Hz, mHz, pu, percent, W, kW, MW, rpm or rad/s.")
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
    sheet: Annotated[Text, text("--sheet", "NAME|N", "The sheet of a workbook.")] = None,
    encoding: Annotated[Text, text("--encoding", "NAME", "The code page, such as cp1250.")] = None,
    decimal: Annotated[Text, text("--decimal", ".|,", "The decimal mark.")] = None,
) -> dict[str, str]:
    return {key: value for key, value in locals().items() if value is not None}


class Request(NamedTuple):
    """A scenario, and the flags that override it."""

    source: str | None
    overrides: dict[str, Any]

    @property
    def title(self) -> str:
        """For a page: what was run, with no folders."""
        files = self.overrides.get("signal.file")
        names = [self.source, *(files if isinstance(files, list) else [files])[:3]]
        settings = [
            f"{key} = {value}" for key, value in self.overrides.items() if not key.startswith("signal.")
        ]
        return " · ".join([*(os.path.basename(name) for name in names if name), *settings][:8])


@uses(reading)
def scenario(
    read_options: dict[str, str],
    source: Annotated[
        Text,
        typer.Argument(metavar="[SCENARIO]", help="A TOML file, a bundled name, or an archive to run again."),
    ] = None,
    frequency: Annotated[
        list[str] | None, text("--frequency", "FILE", "Grid frequency: files or a pattern.")
    ] = None,
    regulation: Annotated[list[str] | None, text("--regulation", "FILE", "A regulation signal.")] = None,
    power: Annotated[list[str] | None, text("--power", "FILE", "A schedule, a load or generation.")] = None,
    service: Annotated[
        Text, text("--service", "NAME", "See `fwsim list`. Default: the one that fits.")
    ] = None,
    preset: Annotated[Text, text("--preset", "NAME", "The device (beacon-25).")] = None,
    count: Annotated[int | None, text("--count", "N", "How many of it act as one (1).")] = None,
    reserve_kw: Annotated[
        float | None, text("--reserve-kw", "KW", "The plant's reserve (its rating).")
    ] = None,
    manage_soc: Annotated[
        bool | None, typer.Option("--manage-soc/--no-manage-soc", help="Steer the SoC.", show_default=False)
    ] = None,
    slot: Annotated[Text, text("--slot", "TIME", "The slot length, such as 100ms (1s).")] = None,
    duration: Annotated[Text, text("--duration", "TIME", "Such as 2h (the whole file).")] = None,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="Repeat a signal that is shorter than the run.")
    ] = False,
    engine: Annotated[
        Text, text("--engine", "simpy|mosaik", "Default: simpy, unless mosaik is needed.")
    ] = None,
    settings: Annotated[
        list[str] | None, text("--set", "KEY=VALUE", "Any key, such as flywheel.soc=0.8.")
    ] = None,
) -> Request:
    from fwsim.study.loading import parse_value

    files = {
        kind: names
        for kind, names in (("frequency", frequency), ("regulation", regulation), ("power", power))
        if names
    }
    if len(files) > 1:
        raise InputError(f"give one signal, not --{' and --'.join(files)}")
    flags = {
        "signal.kind": next(iter(files), None),
        "signal.file": next(iter(files.values()), None),
        "signal.repeat": repeat or None,
        **{f"signal.{key}": value for key, value in read_options.items()},
        "service.name": service,
        "service.reserve_kw": reserve_kw,
        "service.manage_soc": manage_soc,
        "flywheel.preset": preset,
        "flywheel.count": count,
        "slot_s": slot,
        "duration_s": duration,
        "engine": engine,
    }
    overrides = {key: value for key, value in flags.items() if value is not None}
    return Request(
        source, overrides | {key: parse_value(value) for key, value in assignments(settings, "--set")}
    )


def assignments(given: list[str] | None, flag: str) -> list[tuple[str, str]]:
    pairs = [item.partition("=") for item in given or []]
    for key, sign, value in pairs:
        if not (key.strip() and sign and value.strip()):
            raise InputError(
                f"{flag} takes KEY=VALUE, as in {flag} flywheel.count=10, not {key + sign + value!r}"
            )
    return [(key.strip(), value.strip()) for key, _, value in pairs]


def with_expanded_patterns(arguments: list[str]) -> list[str]:
    """A shell turns `--frequency *.csv` into many words, and each of them is meant for that flag."""
    expanded: list[str] = []
    for word in arguments:
        follows_file = len(expanded) >= 2 and expanded[-2] in _FILE_FLAGS
        if follows_file and os.path.isfile(word) and not word.lower().endswith((".toml", ".h5")):
            expanded.append(expanded[-2])
        expanded.append(word)
    return expanded
