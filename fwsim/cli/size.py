"""`fwsim size`."""

import math
from typing import Annotated, Any

import typer

from fwsim.cli import options, requests
from fwsim.cli.options import text
from fwsim.cli.printing import note, notes, print_json, print_table, progress, say


@options.uses(requests.scenario)
def size(
    request: requests.Request,
    target: Annotated[
        str, text("--target", "'FIGURE>=X'", "On any key figure, such as 'availability>=0.99'.")
    ],
    most: Annotated[int, typer.Option("--max-count", min=1, metavar="N", help="The most to try.")] = 4096,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the fewest flywheels that meet a target.

    The exit status is 1 if no number of them does.
    """
    from fwsim.experiments import sizing
    from fwsim.metrics.figure import Sentence
    from fwsim.planning.loading import load_scenario
    from fwsim.report import charts, page
    from fwsim.report.summary import headline, shown, verdict
    from fwsim.study.watch import Watch

    goal, path = sizing.Target.parse(target), page.page_path(plot, force) if plot else None
    with progress("slots") as on_progress:
        found = sizing.size(load_scenario(*request), goal, most, Watch(on_progress))
    notes(found.notes)
    names = list(
        dict.fromkeys([goal.figure, "rating_kw", "capacity_kwh", *headline(found.tried[max(found.tried)])])
    )
    table = [["count", *names, "target"]]
    for count, figures in found.tried.items():
        table.append(
            [
                str(count),
                *(shown(figures, name) for name in names),
                "met" * goal.met_by(figures),
            ]
        )
    answer: list[Sentence] = [(False, f"No size meets {goal}, of those tried up to {most:,}.")]
    if found.fewest is not None:
        answer = [(True, f"The fewest flywheels that meet {goal}: {found.fewest:,}.")]
        answer += verdict(found.tried[found.fewest])
        _warn_if_underrated(found.fewest, found.tried[found.fewest], found.rating_each_kw)
    if path:
        values = {count: figures.get(goal.figure) for count, figures in found.tried.items()}
        page.write_page(
            path,
            "How many flywheels?",
            request.title,
            {"Trade-off": charts.trade_off(values, goal.figure, goal.level, found.fewest)},
            verdict=answer,
            table=table,
            notes=found.notes,
        )
        say(f"Plot: {path}")
    if as_json:
        curve = [{"count": count, **figures} for count, figures in found.tried.items()]
        print_json({"target": str(goal), "count": found.fewest, "curve": curve, "notes": found.notes})
    else:
        print_table(table, numbers_from=0)
        print("", *(sentence for _, sentence in answer), sep="\n")
    raise typer.Exit(1 if found.fewest is None else 0)


def _warn_if_underrated(count: int, figures: dict[str, Any], rating_each_kw: float) -> None:
    missing_kw = figures.get("reserve_kw", 0) - figures["rating_kw"]
    needed = count + math.ceil(missing_kw / rating_each_kw - 1e-9)
    if needed > count:
        note(
            f"{count:,} meet the target on this signal, but it takes {needed:,} to offer the reserve",
            "warning",
        )
