"""`fwsim sweep`."""

import re
from pathlib import Path
from typing import Annotated, Any

import typer

from fwsim.cli import options, requests
from fwsim.cli.options import Text, text
from fwsim.cli.printing import notes, print_json, print_table, progress, say
from fwsim.errors import InputError


@options.uses(requests.scenario)
def sweep(
    request: requests.Request,
    vary: Annotated[
        list[str] | None, text("--vary", "KEY=A,B,C", "Values of a key, or whole ones as 1..5.")
    ] = None,
    seeds: Annotated[Text, text("--seeds", "N|A,B,C", "Seeds 1 to N, or a list of them.")] = None,
    figure: Annotated[list[str] | None, text("--figure", "NAME", "A key figure to print and draw.")] = None,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FOLDER", help="For the results.")] = Path(
        "sweep"
    ),
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Local processes (one a core).")
    ] = None,
    scheduler: Annotated[Text, text("--scheduler", "ADDRESS", "Run on this Dask cluster instead.")] = None,
    as_json: options.Json = False,
) -> None:
    """Run every combination of some values, into one table and a plot."""
    from fwsim.experiments import sweep as sweeping

    try:
        with progress("cases") as on_progress:
            found = sweeping.sweep(
                request.source,
                _varied(vary, seeds),
                overrides=request.overrides,
                figures=figure or (),
                output=output,
                workers=workers,
                scheduler=scheduler,
                progress=on_progress,
            )
    except KeyboardInterrupt:
        say("interrupted; the finished cases are kept, and the same command runs the rest")
        raise typer.Exit(130) from None
    notes(found.notes)
    if as_json:
        print_json(found.rows)
    else:
        print_table(found.table, numbers_from=len(found.varied))
    failures = [sentence for _, sentence in found.verdict]
    ran = len(found.rows) - found.reused - len(failures)
    counts = f"{ran} run, {found.reused} reused, {len(failures)} failed."
    say("\n".join([*failures, f"{counts} Table: {output / sweeping.TABLE}  Plot: {output / sweeping.PAGE}"]))
    raise typer.Exit(1 if failures else 0)


def _varied(vary: list[str] | None, seeds: str | None) -> dict[str, list[Any]]:
    listed = options.assignments(vary, "--vary")
    listed += [("seed", f"1..{seeds}" if seeds.isdecimal() else seeds)] if seeds else []
    if not listed or len(dict(listed)) < len(listed):
        raise InputError("name each thing to vary once, as in --vary flywheel.count=1,2,4 or --seeds 5")
    return {key: _values(values) for key, values in listed}


def _values(listed: str) -> list[Any]:
    """`1..5`, or values with commas between them."""
    from fwsim.experiments.sweep import MAX_CASES
    from fwsim.planning.overrides import parse_value

    if whole := re.fullmatch(r"(\d+)\.\.(\d+)", listed):
        values: Any = list(range(int(whole[1]), int(whole[2]) + 1)[: MAX_CASES + 1])
    elif not isinstance(values := parse_value(f"[{listed}]"), list):
        values = [parse_value(item.strip()) for item in listed.split(",")]
    if not values or "" in values:
        raise InputError(f"{listed!r} is not a list of values; write it like 1,2,5 or 1..5")
    return list(values)
