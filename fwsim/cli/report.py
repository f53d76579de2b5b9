"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from fwsim.cli import options
from fwsim.cli.options import Text, text
from fwsim.cli.printing import as_text


def report(
    archives: Annotated[list[Path], typer.Argument(metavar="RUN.h5...")],
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="(RUN.html, or A-vs-B.html)")
    ] = None,
    start: Annotated[
        Text, text("--start", "TIME", "Draw from 90min into the run, or from 14:30 by its clock.")
    ] = None,
    stop: Annotated[Text, text("--stop", "TIME", "Draw up to this time.")] = None,
    force: options.Force = False,
) -> None:
    """Draw a run, or several side by side, as one HTML file that works offline.

    With --start or --stop it draws that part in more detail. The key figures stay those of the whole run.
    """
    from fwsim.archive.reading.archive import open_archive
    from fwsim.report.comparison_page import write_comparison
    from fwsim.report.page import page_path
    from fwsim.report.run_page import write_report

    for archive in archives:
        open_archive(archive).close()  # A wrong input is the first thing to say.
    stems = (Path(archive.name.removesuffix(".partial")).stem for archive in archives)
    output = page_path(output or archives[0].with_name("-vs-".join(stems) + ".html"), force)
    if len(archives) == 1:
        write_report(archives[0], output, start, stop)
    else:
        write_comparison(archives, output, start, stop)
    print(as_text(output))
