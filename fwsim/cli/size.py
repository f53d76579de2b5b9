"""`fwsim size`."""

from typing import Annotated

import typer

from fwsim.cli import options
from fwsim.cli.options import text
from fwsim.cli.printing import notes, print_json, print_table, progress, say


@options.uses(options.scenario)
def size(
    request: options.Request,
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
    from fwsim.analysis import charts, page
    from fwsim.analysis.wording import shown
    from fwsim.study import sizing
    from fwsim.study.loading import load_scenario
    from fwsim.study.recording import Watch

    goal, path = sizing.Target.parse(target), page.page_path(plot, force) if plot else None
    with progress("slots") as on_progress:
        found = sizing.size(load_scenario(*request), goal, most, Watch(on_progress))
    notes(found.notes)
    names = list(dict.fromkeys([goal.figure, "rating_kw", "capacity_kwh", "loss_kwh"]))
    table = [["count", *names, "target"]]
    for count, figures in found.tried.items():
        table.append(
            [str(count), *(shown(name, figures[name]) for name in names), "met" * goal.met_by(figures)]
        )
    if found.fewest is None:
        answer = f"No size meets {goal}, of those tried up to {most:,}."
    else:
        answer = f"The fewest flywheels that meet {goal}: {found.fewest:,}."
    if path:
        values = {count: figures[goal.figure] for count, figures in found.tried.items()}
        page.write_page(
            path,
            "How many flywheels?",
            request.source or "",
            {"Trade-off": charts.trade_off(values, goal.figure, goal.level, found.fewest)},
            verdict=[(found.fewest is not None, answer)],
            table=table,
            notes=found.notes,
        )
        say(f"Plot: {path}")
    if as_json:
        curve = [{"count": count, **figures} for count, figures in found.tried.items()]
        print_json({"target": str(goal), "count": found.fewest, "curve": curve})
    else:
        print_table(table, numbers_from=0)
        print(f"\n{answer}")
    raise typer.Exit(1 if found.fewest is None else 0)
