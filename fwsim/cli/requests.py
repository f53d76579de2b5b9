"""A scenario as the command line asks for it: its source, and the flags that override it."""

import os
from typing import Annotated, Any, NamedTuple

import typer

from fwsim.cli.options import Text, assignments, reading, text, uses
from fwsim.cli.printing import note
from fwsim.errors import InputError

_FILE_FLAGS = ("--frequency", "--regulation", "--power")


class Request(NamedTuple):
    """A scenario, and the flags that override it."""

    source: str | None
    overrides: dict[str, Any]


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
        bool | None,
        typer.Option(
            "--manage-soc/--no-manage-soc", help="Steer the SoC at once, undeclared.", show_default=False
        ),
    ] = None,
    recharge: Annotated[
        Text, text("--recharge", "none|steer|operator", "How charge is restored; operator is by their rules.")
    ] = None,
    slot: Annotated[Text, text("--slot", "TIME", "The slot length, such as 100ms (1s).")] = None,
    duration: Annotated[Text, text("--duration", "TIME", "Such as 2h (the whole file).")] = None,
    repeat: Annotated[
        bool, typer.Option("--repeat", help="Repeat a signal that is shorter than the run.")
    ] = False,
    engine: Annotated[
        Text, text("--engine", "simpy|mosaik", "Default: simpy, unless mosaik is needed.")
    ] = None,
    realtime: Annotated[
        float | None,
        text("--realtime", "FACTOR", "Pace the run: seconds on the clock for each simulated one."),
    ] = None,
    settings: Annotated[
        list[str] | None, text("--set", "KEY=VALUE", "Any key, such as flywheel.soc=0.8.")
    ] = None,
) -> Request:
    from fwsim.planning.overrides import parse_value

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
        "service.recharge": recharge,
        "flywheel.preset": preset,
        "flywheel.count": count,
        "slot_s": slot,
        "duration_s": duration,
        "engine": engine,
        "realtime": realtime,
    }
    overrides = {key: value for key, value in flags.items() if value is not None}
    for key, value in assignments(settings, "--set"):
        if flags.get(key) is not None:
            note(f"--set {key}={value} takes the place of the flag for the same key", "warning")
        overrides[key] = parse_value(value)
    return Request(source, overrides)


def with_expanded_patterns(arguments: list[str]) -> list[str]:
    """A shell turns `--frequency *.csv` into many words, and each of them is meant for that flag."""
    expanded: list[str] = []
    for word in arguments:
        follows_file = len(expanded) >= 2 and expanded[-2] in _FILE_FLAGS
        if follows_file and os.path.isfile(word) and not word.lower().endswith((".toml", ".h5")):
            expanded.append(expanded[-2])
        expanded.append(word)
    return expanded
