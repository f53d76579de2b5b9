"""The commands on a file that exists: `inspect`, `export` and `fit`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from fwsim.cli import options
from fwsim.cli.options import Text, text
from fwsim.cli.printing import as_text, notes, print_json, print_summary, print_table
from fwsim.errors import InputError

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


@options.uses(options.reading)
def fit(
    read_options: dict[str, Any],
    log: Annotated[str, typer.Argument(metavar="LOG")],
    rpm_min: Annotated[float, text("--rpm-min", "RPM", "Fit the coast only down to this speed.")] = 0.0,
    rpm_max: Annotated[float, text("--rpm-max", "RPM", "Fit the coast only from this speed on.")] = math.inf,
    as_json: options.Json = False,
) -> None:
    """Find t_loss_s from a log of speed while a flywheel spins down."""
    from fwsim.model.fit import fit_spin_down
    from fwsim.signals.reader import read_signal

    speed = read_signal(log, "speed", **read_options)
    notes(speed.notes)
    try:
        found = fit_spin_down(speed.time_s, speed.values, rpm_min=rpm_min, rpm_max=rpm_max)
    except InputError as error:
        raise InputError(f"{log}: {error}") from None
    if as_json:
        print_json({name: None if value == math.inf else value for name, value in found._asdict().items()})
        return
    print(
        f"Coast from {found.start_rpm:,.0f} to {found.stop_rpm:,.0f} rpm, "
        f"{found.start_s:.1f} s to {found.stop_s:.1f} s after the first row: "
        f"{found.samples:,} samples, {found.outliers:,} outliers left out\n"
    )
    header = ("model", "t_loss_s", "constant drag (rpm/s)", "rms error (rpm)")
    single = ("one time constant", f"{found.t_loss_s:,.1f}", "", f"{found.rms_rpm:.3g}")
    linear = (f"{found.linear_t_loss_s:,.1f}", f"{found.linear_rpm_per_s:.3g}", f"{found.linear_rms_rpm:.3g}")
    print_table([header, single, ("with a loss linear in speed", *linear)], numbers_from=1)
    print(f"\nFor a scenario: --set flywheel.t_loss_s={found.t_loss_s:.6g}")
