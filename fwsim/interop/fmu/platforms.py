"""The systems and processors that an FMU can be built for."""

import platform
from collections.abc import Sequence
from typing import NamedTuple

from fwsim.errors import InputError, unknown


class Platform(NamedTuple):
    fmi3_folder: str
    fmi2_folder: str
    suffix: str
    llvm_triple: str
    zig_target: str

    def folder(self, fmi: int) -> str:
        return self.fmi2_folder if fmi == 2 else self.fmi3_folder


# A library built against glibc 2.17 loads with every later one.
PLATFORMS = {
    "linux": Platform("x86_64-linux", "linux64", ".so", "x86_64-unknown-linux-gnu", "x86_64-linux-gnu.2.17"),
    "linux-arm": Platform(
        "aarch64-linux", "linux64", ".so", "aarch64-unknown-linux-gnu", "aarch64-linux-gnu.2.17"
    ),
    "windows": Platform("x86_64-windows", "win64", ".dll", "x86_64-w64-windows-gnu", "x86_64-windows-gnu"),
    "macos": Platform("aarch64-darwin", "darwin64", ".dylib", "arm64-apple-macosx11.0", "aarch64-macos.11.0"),
    "macos-intel": Platform(
        "x86_64-darwin", "darwin64", ".dylib", "x86_64-apple-macosx11.0", "x86_64-macos.11.0"
    ),
}


def this_machine() -> str:
    machine = platform.machine().lower()
    processor = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    here = f"{processor}-{platform.system().lower()}"
    for name, known in PLATFORMS.items():
        if known.fmi3_folder == here:
            return name
    raise InputError(f"no FMU can be built for {here}; give --platform, one of {', '.join(PLATFORMS)}")


def chosen(names: Sequence[str], fmi: int) -> dict[str, Platform]:
    """The platforms of these names, or else this machine's."""
    owners: dict[str, str] = {}
    for name in names or [this_machine()]:
        if name not in PLATFORMS:
            raise unknown("platform", name, PLATFORMS)
        owner = owners.setdefault(PLATFORMS[name].folder(fmi), name)
        if owner != name:
            raise InputError(f"FMI 2 has one folder for {owner} and {name}; build two FMUs, or use --fmi 3")
    return {name: PLATFORMS[name] for name in owners.values()}
