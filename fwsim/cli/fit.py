"""The command `fit`."""

import math
from typing import Annotated, Any

import typer

from fwsim.cli import options
from fwsim.cli.options import text
from fwsim.cli.printing import notes, print_json, print_table
from fwsim.errors import InputError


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
