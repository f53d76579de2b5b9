"""The `report` command."""

from pathlib import Path
from typing import Annotated

import typer

from fwsim.cli import options
from fwsim.cli.file_commands import Run
from fwsim.cli.options import Text, text
from fwsim.cli.printing import as_text


def report(
    archive: Run,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE.html", help="(RUN.html)")
    ] = None,
    start: Annotated[
        Text, text("--start", "TIME", "Draw from this long into the run, such as 90min.")
    ] = None,
    stop: Annotated[Text, text("--stop", "TIME", "Draw up to this long into the run.")] = None,
    force: options.Force = False,
) -> None:
    """Draw a run as one HTML file that works offline.

    With --start or --stop it draws that part in more detail. The key figures stay those of the whole run.
    """
    from fwsim.archive.reading.archive import open_archive
    from fwsim.report.page import page_path
    from fwsim.report.run_page import write_report

    open_archive(archive).close()  # A wrong input is the first thing to say.
    output = page_path(output or Path(str(archive).removesuffix(".partial")).with_suffix(".html"), force)
    write_report(archive, output, start, stop)
    print(as_text(output))
