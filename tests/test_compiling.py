"""A first run: what is compiled for it, and what is said meanwhile."""

import gc
import os
import re
import subprocess
import sys
from contextlib import suppress

import numba
import numpy as np
import pytest
from numba.core import config, event
from numba.core.errors import NumbaError
from numba.core.types import BaseFunction
from support import ENVIRONMENT, shell

import fwsim
from fwsim.cli.compiling import NOTE
from fwsim.jit import NEWEST_TRIED, compiled, lean

pytestmark = pytest.mark.skipif(config.DISABLE_JIT, reason="nothing is compiled")

UNDER_A_BAR = """
import sys
from fwsim.cli.compiling import announcing_compilation
from fwsim.cli.printing import progress
from fwsim.model.pieces import fading_s, opposite, zero_crossing_s

fading_s(1.0, 1.0)
print("the library is done", file=sys.stderr)
with announcing_compilation(), progress("slots") as report:
    report(1, 2)
    opposite(1.0, 2.0)
    zero_crossing_s(1.0, 1.0, -1.0)
"""


@pytest.fixture
def cold(tmp_path):
    return ENVIRONMENT | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}


def test_only_the_first_run_says_that_it_compiles(cold, here):
    command = ("fwsim", "run", "fcr-day", "--duration", "1h", "--force", "--json")
    first, second = shell(*command, env=cold), shell(*command, env=cold)
    assert first.stderr.splitlines().count(f"note: {NOTE}") == 1
    assert "compiling" not in first.stdout + second.stderr
    assert first.stdout == second.stdout


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_the_library_is_silent_and_the_note_gets_a_line_above_the_bar(cold):
    screen, terminal = os.openpty()
    environment, shown = cold | {"TERM": "xterm", "COLUMNS": "100"}, b""
    with subprocess.Popen([sys.executable, "-c", UNDER_A_BAR], stderr=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):  # How Linux says that the other end has closed.
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert process.returncode == 0, shown
    before, _ = shown.decode().split(f"note: {NOTE}\r\n")
    assert before.startswith("the library is done")
    assert "slots" in before
    after_erasing_the_bar = before.rsplit("\r\x1b[2K", 1)[1]
    assert not re.sub(r"\x1b\[[\d;]*m", "", after_erasing_the_bar)


@pytest.mark.skipif(numba.version_info.short > NEWEST_TRIED, reason="Numba compiles by itself")
def test_a_kernel_that_others_call_is_compiled_once_and_still_serves_python(tmp_path, monkeypatch):
    monkeypatch.setattr(config, "CACHE_DIR", str(tmp_path))

    @lean
    def scaled(value, factor):
        return value * factor

    @lean
    def fill(values):
        values[0], values[1] = scaled(values[0], 2), scaled(values[1], 3)

    @compiled
    def copied(values):
        copy = values.copy()
        fill(copy)
        return copy

    values = np.array([1.0, 10.0])
    with event.install_recorder("numba:compile") as recorder:
        fill(values)
        assert copied(values).tolist() == [4, 90]
    begun = [entry.data["dispatcher"].__name__ for _, entry in recorder.buffer if entry.is_start]
    assert begun.count("scaled") == 1
    assert not scaled.signatures
    assert scaled(1.5, 2) == 3


def test_a_newer_numba_compiles_by_itself_to_the_same_numbers(cold):
    program = (
        "import sys, fwsim.jit; fwsim.jit.NEWEST_TRIED = (0, 0); "
        "trace = fwsim.simulate(fwsim.preset('beacon-25'), [100] * 600 + [-70] * 2000); "
        "print('fwsim.kernel_compiler' in sys.modules, trace.energy_kwh.tobytes().hex())"
    )
    trace = fwsim.simulate(fwsim.preset("beacon-25"), [100] * 600 + [-70] * 2000)
    printed = shell(sys.executable, "-c", program, env=cold).stdout
    assert printed.split() == ["False", trace.energy_kwh.tobytes().hex()]


@pytest.mark.parametrize("collecting", [True, False])
def test_a_failed_compilation_leaves_the_process_as_it_was(collecting):
    search, frozen = BaseFunction.get_call_type, gc.get_freeze_count()
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(NumbaError):
            lean(lambda x: x.no_such_field)(1.0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
    assert gc.get_freeze_count() <= frozen
    assert BaseFunction.get_call_type is search
