"""The commands on a file that exists: `inspect` and `export`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fwsim.cli import options
from fwsim.cli.options import Text, text
from fwsim.cli.printing import as_text, notes, print_json, print_summary, print_table

Run = Annotated[Path, typer.Argument(metavar="RUN.h5")]


def _cell(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(str, value[:8])) + (f" and {len(value) - 8} more" if len(value) > 8 else "")
    return f"{value:.10g}" if isinstance(value, float) else str(value)


@options.uses(options.reading)
def inspect(
    read_options: dict[str, Any],
    files: Annotated[list[str], typer.Argument(metavar="FILE...")],
    kind: Annotated[Text, text("--kind", "KIND", "frequency, regulation, power, speed or price.")] = None,
    as_json: options.Json = False,
) -> None:
    """Show how a signal file is understood, or what an archive holds."""
    from fwsim.archive.reading.archive import is_archive, open_archive
    from fwsim.signals.reader import read_signal

    if len(files) == 1 and (is_archive(files[0]) or files[0].endswith((".h5", ".partial"))):
        with open_archive(files[0]) as archive:
            summary = archive.summary()
    else:
        summary = read_signal(files, kind, **read_options).summary()
    notes(summary["notes"])
    if as_json:
        print_json(summary)
        return
    plain = {
        key: value
        for key, value in summary.items()
        if key not in ("notes", "scenario") and not isinstance(value, dict)
    }
    print_table([(key, _cell(value)) for key, value in plain.items() if value is not None])
    if "series" in summary:
        print_table([("input", name) for name in summary["inputs"]])
        print()
        rows = [
            (name, one["units"], one["shape"][0], _cell(one["step_s"]))
            for name, one in summary["series"].items()
        ]
        print_table([("series", "units", "rows", "step_s"), *rows], numbers_from=2)
        print()
        print_summary(summary["figures"])


def export(
    archive: Run,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help=".csv or .parquet (RUN.csv).")
    ] = None,
    group: Annotated[str, text("--group", "NAME", "Such as battery, grid, foreign or events.")] = "",
    every: Annotated[Text, text("--every", "TIME", "Resample: means of power, end values of state.")] = None,
    start: Annotated[Text, text("--start", "TIME", "From this long into the run.")] = None,
    stop: Annotated[Text, text("--stop", "TIME", "Up to this long into the run.")] = None,
    units: Annotated[
        list[str] | None, text("--unit", "NAME", "Only this flywheel or bus; may be repeated.")
    ] = None,
    force: options.Force = False,
) -> None:
    """Write a run as CSV or Parquet."""
    from fwsim.archive.reading.export import export as write_table
    from fwsim.schema import Delay, Duration, Schema

    class Times(Schema):
        every: Duration | None
        start: Delay | None
        stop: Delay | None

    times = Times.parse({"every": every, "start": start, "stop": stop})
    output = output or Path(str(archive).removesuffix(".partial")).with_suffix(".csv")
    rows = write_table(
        archive,
        output,
        group=group,
        every_s=times.every,
        start_s=times.start,
        stop_s=times.stop,
        units=units,
        force=force,
    )
    print(as_text(f"{output}: {rows:,} rows"))
