"""`fwsim size`."""

from typing import Annotated

import typer

from fwsim.cli import options, requests
from fwsim.cli.options import Text, text
from fwsim.cli.printing import as_text, notes, print_json, print_table, progress, say


@options.uses(requests.scenario)
def size(
    request: requests.Request,
    targets: Annotated[
        list[str],
        text(
            "--target", "'FIGURE>=X'", "Such as 'availability>=0.99' or meets_energy_rule; may be repeated."
        ),
    ],
    plant: Annotated[Text, text("--plant", "NAME", "Which of several plants to size.")] = None,
    most: Annotated[int, typer.Option("--max-count", min=1, metavar="N", help="The most to try.")] = 4096,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Find the fewest flywheels that meet all targets.

    The exit status is 1 if no number of them does.
    """
    from fwsim.experiments import sizing
    from fwsim.planning.overrides import described
    from fwsim.report.page import page_path

    path = page_path(plot, force) if plot else None
    with progress("slots") as on_progress:
        found = sizing.size(
            request.source,
            targets,
            overrides=request.overrides,
            plant=plant,
            max_count=most,
            progress=on_progress,
        )
    notes(found.notes)
    if path:
        found.write_page(path, described(*request))
        say(f"Plot: {path}")
    sentences = [sentence for _, sentence in found.verdict]
    if as_json:
        answer = {"count": found.count, "flywheels": found.count and found.count * found.copies}
        target = " and ".join(map(str, found.targets))
        print_json(
            {"target": target, **answer, "verdict": sentences, "curve": found.rows, "notes": found.notes}
        )
    else:
        print_table(found.table, numbers_from=0)
        print("", *map(as_text, sentences), sep="\n")
    raise typer.Exit(1 if found.count is None else 0)
