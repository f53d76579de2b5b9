"""Compiling the libraries, and packing them with their description."""

import re
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Mapping
from pathlib import Path

from fwsim.errors import RunError, need_extra
from fwsim.files import published
from fwsim.interop.fmu.description import Model, model_description, model_header
from fwsim.interop.fmu.machine_code import object_file
from fwsim.interop.fmu.platforms import Platform, folders_of
from fwsim.model.curve_points import Points

_SOURCES = Path(__file__).parent
_FLAGS = ("-shared", "-std=c2x", "-O2", "-s", "-fvisibility=hidden")


def write_fmu(
    path: Path,
    fmi: int,
    starts: dict[str, float],
    curves: dict[str, Points],
    platforms: Mapping[str, Platform],
) -> None:
    """Write an FMU of version `fmi`, with a library for each of the `platforms`."""
    headers = need_extra("fmu", "fmpy", "building an FMU") / "c-code"
    need_extra("fmu", "ziglang", "building an FMU")  # Now, before the kernels are compiled.
    model = Model(_identifier(path), fmi, starts, curves)
    files = {"modelDescription.xml": model_description(model)}
    for platform in platforms.values():
        library = _library(model, platform, headers)
        for folder in folders_of(platform, platforms.values(), fmi):
            files[f"binaries/{folder}/{model.identifier}{platform.suffix}"] = library
    with published(path) as draft, zipfile.ZipFile(draft, "w") as packed:
        for name, content in files.items():
            entry = zipfile.ZipInfo(name, time.localtime()[:6])
            entry.external_attr = 0o100644 << 16  # A file that all may read, once it is unpacked.
            packed.writestr(entry, content, zipfile.ZIP_DEFLATED)


def _identifier(path: Path) -> str:
    """Some importers look for a library that is named after the file. The name must be one that C allows."""
    name = re.sub(r"\W", "_", path.stem, flags=re.ASCII)
    return name if name[0].isalpha() else f"flywheel_{name}"


def _library(model: Model, platform: Platform, headers: Path) -> bytes:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.h").write_text(model_header(model), encoding="ascii")
        (folder / "kernels.o").write_bytes(object_file(platform.llvm_triple))
        library = folder / f"{model.identifier}{platform.suffix}"
        sources = (_SOURCES / "instance.c", _SOURCES / f"fmi{model.fmi}.c", folder / "kernels.o")
        compile_library(library, platform, "-I", folder, "-I", headers, *sources)
        return library.read_bytes()


def compile_library(library: Path, platform: Platform, *arguments: str | Path) -> None:
    """Run the C compiler of the ziglang package, which brings its own headers for every platform."""
    command: list[str | Path] = [sys.executable, "-m", "ziglang", "cc", "-target", platform.zig_target]
    command += [*_FLAGS, *arguments, "-lm", "-o", library.name]
    if platform.suffix == ".so":  # Only here would the linker let a missing function pass until it is loaded.
        command.append("-Wl,-z,defs")
    done = subprocess.run(command, cwd=library.parent, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise RunError(f"the compiler failed for {platform.zig_target}:\n{done.stderr.strip()}")
