"""`fwsim helics`."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from fwsim.cli import options, requests
from fwsim.cli.options import Text, assignments, text
from fwsim.cli.printing import as_text, command_line, note, notes, print_json, print_summary, progress, say
from fwsim.errors import InputError, RunError, need_extra


@options.uses(requests.scenario)
def helics(
    request: requests.Request,
    config: Annotated[Text, text("--config", "FILE.json", "The federate's HELICS configuration.")] = None,
    broker: Annotated[Text, text("--broker", "HOST:PORT", "The broker (HELICS's default).")] = None,
    name: Annotated[Text, text("--name", "NAME", "The federate's name (flywheel).")] = None,
    step: Annotated[Text, text("--step", "TIME", "Its HELICS period, in whole slots (one slot).")] = None,
    inputs: Annotated[
        list[str] | None, text("--input", "QUANTITY=NAME", "Subscribe, as in f=grid/frequency.")
    ] = None,
    timeout: Annotated[
        str, text("--timeout", "TIME", "The wait for the others to join, or for a sign of life (30s).")
    ] = "30s",
    hold: Annotated[
        bool, typer.Option("--hold", help="Go on with the last values of a federate that leaves.")
    ] = False,
    output: Annotated[
        Text, typer.Option("--output", "-o", metavar="RUN.h5", help="The archive (named after the federate).")
    ] = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run a scenario's plant as a HELICS value federate."""
    need_extra("helics", "helics", "a federate")
    from fwsim.archive.reading.archive import is_archive
    from fwsim.interop.helics.configuration import configure
    from fwsim.interop.helics.federate import Federate
    from fwsim.schema import duration_s
    from fwsim.study.coupled_plant import CoupledPlant
    from fwsim.study.watch import Interrupted, Watch

    if "engine" in request.overrides:
        raise InputError("--engine is for `fwsim run`; here HELICS steps the plant")
    if "signal.period_s" in request.overrides and step is None:
        note("--period is the time between a file's rows; the federate's period is --step")
    timeout_s = duration_s(timeout, "--timeout")
    configuration = configure(config, name, broker, assignments(inputs, "--input"))
    output = output or _default_output(configuration.name)
    kept = f"{output}.partial"
    if Path(kept).exists() and not force:
        raise InputError(f"{kept} holds an unfinished run; replace it with --force, or choose another -o")
    plant = CoupledPlant(request.source, request.overrides, output, force)
    federate = Federate(plant, configuration, None if step is None else duration_s(step, "--step"), hold)
    notes(plant.notes)
    say(f"{configuration.name}: joining for {federate.steps:,} steps of {federate.period_s:g} s")

    def results() -> str:
        return f"the results so far are in {kept}" if plant.slots and is_archive(kept) else "nothing was run"

    watch = Watch()
    try:
        with _library_output_to_stderr(), progress("slots") as watch.on_progress:
            figures = federate.run(timeout_s, watch)
    except KeyboardInterrupt as interrupt:
        say(f"interrupted; {results()}")
        raise typer.Exit(
            128 + interrupt.signal_number if isinstance(interrupt, Interrupted) else 130
        ) from None
    except (InputError, RunError) as error:
        raise type(error)(f"{error}\n{results()}") from None
    notes(plant.notes)
    for remark in federate.remarks:
        note(remark, "warning")
    if as_json:
        print_json(figures | {"archive": output, "notes": plant.notes + federate.remarks})
    else:
        print_summary(figures)
        print(as_text(f"\nArchive: {output}    Draw it with: {command_line(['fwsim', 'report', output])}"))


def _default_output(name: str) -> str:
    """Several plants of one federation may share a scenario, but not a name."""
    stem = re.sub(r"[^\w-]", "-", name)
    return str(Path("results" if Path("results").is_dir() else "", f"{stem}.h5"))


@contextmanager
def _library_output_to_stderr() -> Iterator[None]:
    """HELICS logs to standard output, which is for the results."""
    own = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(own, 1)
        os.close(own)
