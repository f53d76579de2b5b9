"""`fwsim list` and `fwsim init`."""

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from fwsim.cli import options
from fwsim.cli.printing import as_text, command_line, print_table


def list_all() -> None:
    """Name the bundled scenarios, services and presets."""
    from fwsim.model.presets import PRESETS, preset
    from fwsim.planning.loading import bundled, text_of
    from fwsim.services.service import SERVICES

    print("Scenarios")
    print_table(
        [(name, tomllib.loads(text_of(path)[0])["description"]) for name, path in bundled().items()], "  "
    )
    print("\nServices")
    print_table([(name, terms.title) for name, (_, terms) in SERVICES.items()], "  ")
    print("\nPresets")
    for name, known in PRESETS.items():
        spec = preset(name)
        assumed = ", ".join(f"{field} = {value:g}" for field, value in known.assumed.items())
        print(f"  {name}: {spec.power_kw:g} kW, {spec.capacity_kwh:g} kWh")
        print_table([("source", known.source), ("assumed", assumed)], "    ")


def init(
    path: Annotated[Path, typer.Argument(metavar="[FILE.toml]")] = Path("scenario.toml"),
    source: Annotated[str, typer.Option("--from", help="A bundled scenario, or an archive.")] = "fcr-day",
    force: options.Force = False,
) -> None:
    """Write a commented scenario to start from."""
    from fwsim.files import published, writable_file
    from fwsim.planning.loading import locate, text_of

    text = text_of(locate(source))[0]
    with published(writable_file(path, force)) as draft:
        draft.write_text(
            f"# A scenario for fwsim. docs/reference/scenarios.md has every key.\n{text}", encoding="utf-8"
        )
    print(as_text(f"Wrote {path}. Edit it, then: {command_line(['fwsim', 'run', str(path)])}"))
