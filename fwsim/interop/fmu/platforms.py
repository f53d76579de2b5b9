"""The systems and processors that an FMU can be built for."""

import platform
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from fwsim.errors import InputError, unknown


class Platform(NamedTuple):
    tuple_folder: str
    short_folder: str
    suffix: str
    llvm_triple: str
    zig_target: str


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
        if known.tuple_folder == here:
            return name
    raise InputError(f"no FMU can be built for {here}; give --platform, one of {', '.join(PLATFORMS)}")


def chosen(names: Sequence[str]) -> dict[str, Platform]:
    """The platforms of these names, or else this machine's."""
    for name in names:
        if name not in PLATFORMS:
            raise unknown("platform", name, PLATFORMS)
    return {name: PLATFORMS[name] for name in names or [this_machine()]}


def folders_of(platform: Platform, packed: Iterable[Platform], fmi: int) -> list[str]:
    """FMI 2.0.5 keeps the short names for x86-64, and has the tuples of FMI 3 for other processors.

    FMPy looks under the short name on ARM too, so that gets a copy unless x86-64 needs it.
    """
    if fmi == 3:
        return [platform.tuple_folder]
    if platform.tuple_folder.startswith("x86_64"):
        return [platform.short_folder]
    taken = any(other.short_folder == platform.short_folder for other in packed if other != platform)
    return [platform.tuple_folder] if taken else [platform.tuple_folder, platform.short_folder]
