"""`fwsim sweep`."""

import os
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
    from fwsim.experiments.names import check_figures
    from fwsim.planning.loading import overridden, read_tables
    from fwsim.report import charts, page
    from fwsim.report.summary import headline, label
    from fwsim.report.sweep_table import write_rows

    varied = _varied(vary, seeds)
    table_path, page_path, store = output / "sweep.csv", output / "sweep.html", output / "cases"
    if output.is_file() or (not store.is_dir() and (table_path.exists() or page_path.exists())):
        raise InputError(f"{output} holds something other than a sweep; choose another folder with -o")
    cases = sweeping.cases_of(overridden(read_tables(request.source), request.overrides), varied)
    check_figures(figure or [], sweeping.sample_plans(cases))
    try:
        with progress("cases") as on_progress:
            sweeping.sweep(cases, store, workers or os.cpu_count() or 1, scheduler, on_progress)
    except KeyboardInterrupt:
        say("interrupted; the finished cases are kept, and the same command runs the rest")
        raise typer.Exit(130) from None
    failures = [f"{case} failed: {case.error}" for case in cases if case.error]
    if len(failures) == len(cases):
        raise InputError(f"no case could run; {failures[0]}")

    notes(said := sweeping.notes_on(cases))
    rows = [case.row() for case in cases]
    write_rows(rows, table_path)
    names = figure or list(dict.fromkeys(name for case in cases for name in headline(case.figures)))
    table = _table(rows, list(varied), names)
    page.write_page(
        page_path,
        f"Sweep over {', '.join(varied)}",
        " · ".join(filter(None, [f"{len(cases)} cases", request.title])),
        {label(name): charts.sweep_chart(rows, list(varied), name) for name in names},
        verdict=[(False, failure) for failure in failures],
        table=table,
        notes=said,
    )
    if as_json:
        print_json(rows)
    else:
        print_table(table, numbers_from=len(varied))
    reused = sum(case.reused for case in cases)
    counts = f"{len(cases) - reused - len(failures)} run, {reused} reused, {len(failures)} failed."
    say("\n".join([*failures, f"{counts} Table: {table_path}  Plot: {page_path}"]))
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
    from fwsim.planning.loading import parse_value

    if whole := re.fullmatch(r"(\d+)\.\.(\d+)", listed):
        values: Any = list(range(int(whole[1]), int(whole[2]) + 1)[: MAX_CASES + 1])
    elif not isinstance(values := parse_value(f"[{listed}]"), list):
        values = [parse_value(item.strip()) for item in listed.split(",")]
    if not values or "" in values:
        raise InputError(f"{listed!r} is not a list of values; write it like 1,2,5 or 1..5")
    return list(values)


def _table(rows: list[dict[str, Any]], keys: list[str], names: list[str]) -> list[list[str]]:
    from fwsim.report.summary import shown

    table = [[*keys, *names]]
    for row in rows:
        cells = ["failed" if row["error"] else shown(row, name) for name in names]
        table.append([*(str(row[key]) for key in keys), *cells])
    return table
