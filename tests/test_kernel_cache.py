"""The cache of machine code, in real processes that run a few small kernels."""

import json
import os
import stat
import sys
from types import SimpleNamespace

import numba
import pytest
from archive_support import flip
from numba.core.ccallback import CFunc
from support import ENVIRONMENT, shell

from fwsim import kernel_cache

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs the owners and modes of POSIX")

PARTS = """
from typing import NamedTuple
import numpy as np
from fwsim.jit import inlined

GAIN = 2.0
OFFSET = 10.0
TABLE = np.array([1.0, 100.0])

class Pair(NamedTuple):
    first: float
    second: float

@inlined
def shifted(x):
    return x + 1000.0
"""
KERNELS = """
import parts
from parts import GAIN, TABLE, shifted
from fwsim.jit import compiled

@compiled
def by_name(x): return x * GAIN
@compiled
def by_module(x): return x + parts.OFFSET
@compiled
def by_table(x): return x * TABLE[1]
@compiled
def by_kernel(x): return shifted(x)
@compiled
def by_field(pair): return pair.first
@compiled
def untouched(x): return -x
"""
MAIN = """
import json, pathlib, sys, parts
if sys.argv[1:]:
    pathlib.Path(parts.__file__).write_text(sys.argv[1])
import kernels
names = ["by_name", "by_module", "by_table", "by_kernel", "untouched"]
values = [getattr(kernels, name)(3.0) for name in names]
values.append(kernels.by_field(parts.Pair(first=7.0, second=8.0)))
compiled = [name for name in [*names, "by_field"] if getattr(kernels, name).stats.cache_misses]
print(json.dumps({"values": values, "compiled": compiled}))
"""
VALUES = [6, 13, 300, 1003, -3, 7]
CHANGED_VALUES = [12, 23, 600, 2003, -3, 7]
CHANGED_PARTS = (
    PARTS.replace("GAIN = 2", "GAIN = 4")
    .replace("OFFSET = 10", "OFFSET = 20")
    .replace("100.0]", "200.0]")
    .replace("1000.0", "2000.0")
    .replace("first: float\n    second: float", "second: float\n    first: float")
)


@pytest.fixture
def run(tmp_path):
    for name, text in {"parts": PARTS, "kernels": KERNELS, "main": MAIN}.items():
        (tmp_path / f"{name}.py").write_text(text)
    (tmp_path / "temporary").mkdir(0o700)
    places = {"HOME": "home", "XDG_CACHE_HOME": "home/cache", "TMPDIR": "temporary"}
    env = {key: value for key, value in ENVIRONMENT.items() if not key.startswith("NUMBA_")}
    env |= {key: str(tmp_path / place) for key, place in places.items()}

    def call(*arguments):
        done = shell(sys.executable, "-B", tmp_path / "main.py", *arguments, env=env)
        return SimpleNamespace(**json.loads(done.stdout), warnings=done.stderr.count("RuntimeWarning: "))

    return call


def block_the_usual_folders(folder):
    """With files in their places, since permissions would not stop root."""
    (folder / "__pycache__").touch()
    (folder / "home").touch()


def test_only_what_has_changed_or_is_damaged_is_compiled_again(run, tmp_path):
    # The file changes after its import, as when a notebook is open during a `git pull`.
    assert run(CHANGED_PARTS).values == VALUES
    files = sorted(tmp_path.rglob("*.nbc"))
    changed = run()
    assert changed.values == CHANGED_VALUES
    assert changed.compiled == ["by_name", "by_module", "by_table", "by_kernel", "by_field"]
    assert len(sorted(tmp_path.rglob("*.nbc"))) == len(files) + 1  # Only the new `Pair` is a new signature.

    emptied, cut, flipped = (
        next(tmp_path.rglob(f"*.{name}.*.nbc")) for name in ("by_name", "by_module", "by_table")
    )
    emptied.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-20])
    flip(flipped, 200)  # Within the machine code, where unpickling notices nothing.
    repaired, healed = run(), run()
    assert (repaired.values, repaired.compiled) == (CHANGED_VALUES, ["by_name", "by_module", "by_table"])
    assert (healed.values, healed.compiled, healed.warnings) == (CHANGED_VALUES, [], 0)


@pytest.mark.parametrize(
    "move",
    [
        "del numba.core.compiler.CompileResult._reduce, numba.core.compiler.CompileResult._rebuild",
        "del numba.core.codegen.CPUCodegen.magic_tuple",
        "del numba.misc.appdirs.user_cache_dir",
    ],
)
def test_if_numbas_interfaces_have_moved_there_is_no_cache(run, tmp_path, move):
    assert run().values == VALUES
    (tmp_path / "main.py").write_text(f"import numba.core.caching\n{move}\n{MAIN}")
    moved = run()
    assert (moved.values, len(moved.compiled)) == (VALUES, 6)


def test_a_step_is_compiled_even_if_numbas_class_for_it_has_changed(monkeypatch):
    monkeypatch.setattr(
        "numba.core.ccallback.CFunc", lambda function, sig, **named: CFunc(function, sig, **named)
    )
    assert kernel_cache.kept_cfunc(lambda x: 2 * x, numba.float64(numba.float64)).ctypes(4) == 8


@posix_only
def test_without_the_usual_folders_a_private_one_is_used_while_it_is_private(run, tmp_path):
    block_the_usual_folders(tmp_path)
    first, second = run(), run()
    assert (first.values, first.warnings) == (VALUES, 1)
    assert (second.values, second.compiled, second.warnings) == (VALUES, [], 0)
    (private,) = (tmp_path / "temporary").iterdir()
    assert stat.S_IMODE(private.stat().st_mode) == 0o700

    private.chmod(0o777)
    uncached = run()
    assert (uncached.values, len(uncached.compiled), uncached.warnings) == (VALUES, 6, 1)


@posix_only
@pytest.mark.parametrize("flaw", ["a link", "another owner", "an open parent"])
def test_a_temporary_folder_that_others_control_is_not_used(tmp_path, monkeypatch, flaw):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = kernel_cache._private_folder(create=True)
    assert folder.parent == tmp_path
    if flaw == "a link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    elif flaw == "another owner":
        someone_else = os.geteuid() + 1
        monkeypatch.setattr("os.geteuid", lambda: someone_else)
    else:
        tmp_path.chmod(0o777)
    assert kernel_cache._private_folder(create=True) is None
