"""`fwsim run` and `fwsim serve`."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Annotated

import typer

from fwsim.cli import options, requests
from fwsim.cli.printing import as_text, command_line, note, notes, print_json, print_summary, progress, say
from fwsim.errors import RunError


@options.uses(requests.scenario)
def run(
    request: requests.Request,
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="RUN.h5", help="The archive (named after the input)."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Continue the unfinished run at the output.")
    ] = False,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Run a scenario, or one flywheel on a file, into an archive."""
    from fwsim.archive.reading.archive import is_archive
    from fwsim.grid.flows import Diverged
    from fwsim.legacy import as_it_began
    from fwsim.planning.loading import load_scenario
    from fwsim.planning.notes import notes_on
    from fwsim.planning.plan import make_plan
    from fwsim.study.runner import Study
    from fwsim.study.watch import Interrupted, Watch

    if resume and output and not any(request):  # The run itself knows its scenario.
        request = request._replace(
            source=f"{output}.partial" if Path(f"{output}.partial").is_dir() else output
        )
    source, overrides = request
    if resume and (known := output or (source and _default_output(request, [], resume))):
        plan = make_plan(load_scenario(*as_it_began(source, overrides, known)))
    else:
        plan = make_plan(load_scenario(source, overrides))
    remarks = notes_on(plan)
    notes(remarks)
    study = Study(plan, watch := Watch(), remarks)
    notes(study.notes)
    output = output or str(_default_output(request, list(plan.inputs), resume))
    kept = f"{output}.partial"
    again = command_line(
        ["fwsim", *(word for word in sys.argv[1:] if word not in ("--force", "--resume")), "--resume"]
    )
    advice = where = f"the results so far are in {kept}"
    if not plan.unresumable:
        advice += f"; to continue:\n  {again}"
    was_there = is_archive(kept) and not force
    try:
        with progress("slots") as watch.on_progress:
            figures = study.execute(output, force=force, resume=resume)
    except Interrupted as interrupt:
        say(f"{interrupt}; {advice}")
        raise typer.Exit(128 + interrupt.signal_number) from None
    except KeyboardInterrupt:
        say(f"interrupted; {advice}" if is_archive(kept) else "interrupted")
        raise typer.Exit(130) from None
    except RunError as error:
        advice = where if isinstance(error, Diverged) else advice
        raise RunError(f"{error}\n{advice}" if is_archive(kept) else error) from None
    except Exception:  # Such as a controller's, which keeps its traceback.
        if is_archive(kept) and not was_there:
            say(where)
        raise
    if as_json:
        print_json(figures | {"archive": output, "notes": study.notes})
    else:
        print_summary(figures)
        print(as_text(f"\nArchive: {output}    Draw it with: {command_line(['fwsim', 'report', output])}"))


def _default_output(request: requests.Request, inputs: list[str], resume: bool) -> Path:
    """Named after the scenario or the file, in `results` if there is such a folder."""
    source = Path(request.source or inputs[0] if request.source or inputs else "run")
    if source.suffix in (".h5", ".partial"):
        source = Path(str(source).removesuffix(".partial"))
        if resume:
            return source
        source = source.with_stem(f"{source.stem}-again")
    return (Path("results") if Path("results").is_dir() else Path()) / f"{source.stem}.h5"


def serve(
    simulator: Annotated[
        str, typer.Argument(help="plant, flywheel, controller, signal, area or recorder.")
    ] = "flywheel",
    host: Annotated[str, typer.Option(help="The interface to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 5555,
    once: Annotated[bool, typer.Option("--once", help="End after the first run.")] = False,
) -> None:
    """Offer a simulator to mosaik's `connect`."""
    from mosaik_adapter import serving

    def announce(address: str) -> None:
        if not address.startswith(("127.", "::1:")):
            note("mosaik's protocol has no authentication: whoever reaches this port can use it", "warning")
        print(f"{simulator} is listening on {address}", flush=True)

    with suppress(KeyboardInterrupt):
        serving.serve(simulator, host, port, once, announce)
