"""The command `fit`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fwsim.cli import options
from fwsim.cli.options import text
from fwsim.cli.printing import notes, print_json, print_table
from fwsim.errors import InputError

if TYPE_CHECKING:
    from fwsim.model.fit import SpinDownFit


@options.uses(options.reading)
def fit(
    read_options: dict[str, Any],
    log: Annotated[str, typer.Argument(metavar="LOG")],
    rpm_min: Annotated[float, text("--rpm-min", "RPM", "Fit the coast only down to this speed.")] = 0.0,
    rpm_max: Annotated[float, text("--rpm-max", "RPM", "Fit the coast only from this speed on.")] = math.inf,
    inertia_kgm2: Annotated[
        float | None, text("--inertia", "KG_M2", "The rotor's, in kg·m², for a standing_loss_curve in kW.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Find the standing loss from a log of speed while a flywheel spins down."""
    from fwsim.model.fit import fit_spin_down
    from fwsim.signals.reader import read_signal

    speed = read_signal(log, "speed", **read_options)
    notes(speed.notes)
    try:
        found = fit_spin_down(speed.time_s, speed.values, rpm_min=rpm_min, rpm_max=rpm_max)
    except InputError as error:
        raise InputError(f"{log}: {error}") from None
    rotor = {} if inertia_kgm2 is None else _rotor(found, inertia_kgm2)
    if as_json:
        print_json(
            {name: None if value == math.inf else value for name, value in found._asdict().items()} | rotor
        )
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
    if not rotor:
        print("\nFor the second model as a standing_loss_curve, give the rotor's --inertia.")
        print(f"For a scenario: --set flywheel.t_loss_s={found.t_loss_s:.6g}")
        return
    print("\nThe second model, for a scenario. Add your converter's power_kw and efficiencies.\n\n[flywheel]")
    for key, value in rotor.items():
        lines = "".join(f"  [{rpm:g}, {kw:g}],\n" for rpm, kw in value) if isinstance(value, list) else None
        print(f"{key} = [\n{lines}]" if lines else f"{key} = {value:g}")


def _rotor(found: "SpinDownFit", inertia_kgm2: float) -> dict[str, Any]:
    """The curve is in kW, so it slows the rotor as in the log only beside the energy of that inertia."""
    from fwsim.model.spec import JOULES_PER_KWH

    curve = found.standing_loss_curve(inertia_kgm2)
    low, high = curve[0][0], curve[-1][0]
    capacity_kwh = inertia_kgm2 * (math.tau / 60) ** 2 * (high**2 - low**2) / 2 / JOULES_PER_KWH
    return {"rpm_min": low, "rpm_max": high, "capacity_kwh": capacity_kwh, "standing_loss_curve": curve}
