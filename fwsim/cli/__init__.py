"""The `fwsim` command: argument parsing and printing. Each command imports what it needs when it runs."""

import os
import sys
import warnings
from functools import partial
from typing import Annotated

import typer

import fwsim
from fwsim.cli import (
    catalogue,
    compare,
    file_commands,
    fit,
    fmu,
    helics,
    options,
    report,
    running,
    size,
    sweep,
)
from fwsim.cli.compiling import announcing_compilation
from fwsim.cli.printing import fail, note
from fwsim.cli.requests import with_expanded_patterns
from fwsim.errors import InputError, RunError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
_command = partial(app.command, cls=options.Command)
_command()(running.run)
_command("list")(catalogue.list_all)
_command()(catalogue.init)
_command()(file_commands.inspect)
_command()(report.report)
_command()(file_commands.export)
_command()(compare.compare)
_command()(fit.fit)
_command()(sweep.sweep)
_command()(size.size)
_command()(running.serve)
_command()(fmu.fmu)
_command()(helics.helics)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"fwsim {fwsim.__version__}")
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Flywheel energy storage for smart-grid co-simulation. Try: fwsim run fcr-day"""


@announcing_compilation()
def main() -> None:
    """Bad input exits with status 2, a run that fails with 1."""
    warnings.showwarning = lambda message, *_, **__: note(str(message), "warning")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # An old Windows code page has no − or δ.
            stream.reconfigure(errors="replace")
    try:
        app(with_expanded_patterns(sys.argv[1:]), prog_name="fwsim")
    except InputError as error:
        fail(error, 2)
    except RunError as error:
        fail(error, 1)
    except OSError as error:
        if hasattr(error, "__notes__"):  # It comes from a user's controller, who needs the traceback.
            raise
        fail(f"{os.fspath(error.filename)}: {error.strerror}" if error.filename else error, 1)
    except MemoryError:
        fail("out of memory", 1)
