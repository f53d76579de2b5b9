"""`fwsim fmu`."""

from typing import Annotated

import typer

from fwsim.cli import options
from fwsim.cli.options import Text, assignments, text
from fwsim.cli.printing import as_text, note
from fwsim.errors import InputError

_PLATFORMS = "linux, linux-arm, windows, macos or macos-intel; may be repeated (this machine's)."
_VERSIONS = {"2": 2, "2.0": 2, "3": 3, "3.0": 3}


def fmu(
    output: Annotated[
        str, typer.Option("--output", "-o", metavar="FILE.fmu", help="(flywheel.fmu)", show_default=False)
    ] = "flywheel.fmu",
    preset: Annotated[Text, text("--preset", "NAME", "The device (beacon-25).")] = None,
    settings: Annotated[
        list[str] | None, text("--set", "KEY=VALUE", "A change to it, such as count=10 or soc=0.8.")
    ] = None,
    fmi: Annotated[str, text("--fmi", "2|3", "The version of the standard (2).")] = "2",
    platforms: Annotated[list[str] | None, text("--platform", "NAME", _PLATFORMS)] = None,
    force: options.Force = False,
) -> None:
    """Write a flywheel as an FMU, for tools that import FMI."""
    from fwsim.files import writable_file
    from fwsim.interop.fmu.builder import write_fmu
    from fwsim.interop.fmu.platforms import chosen
    from fwsim.interop.fmu.variables import start_values
    from fwsim.planning.overrides import parse_value

    if fmi not in _VERSIONS:
        raise InputError(f"--fmi must be 2 or 3, not {fmi!r}")
    version = _VERSIONS[fmi]
    path = writable_file(output, force)
    if path.suffix.lower() != ".fmu":
        raise InputError(f"{output}: the name of an FMU must end in .fmu")
    changes = {key: parse_value(value) for key, value in assignments(settings, "--set")}
    starts, curves = start_values(({} if preset is None else {"preset": preset}) | changes)
    targets = chosen(platforms or [])
    if "windows" in targets:
        note("the first build for Windows takes a few minutes, while the compiler builds its C library")
    write_fmu(path, version, starts, curves, targets)
    size = f"{starts['rated_power_kw']:,g} kW, {starts['capacity_kwh']:,g} kWh"
    print(as_text(f"{output}: {size}, FMI {version}.0 for {', '.join(targets)}"))
