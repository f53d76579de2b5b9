"""A first run: what is compiled for it, and what is said meanwhile."""

import json
import os
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from numba import config
from support import ENVIRONMENT, shell

import fwsim
from fwsim.cli.compiling import NOTE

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


def test_only_the_first_run_compiles_and_says_so_and_only_for_its_own_service(cold, here):
    command = ("fwsim", "run", "fcr-day", "--duration", "1h", "--force", "--json")
    first, second = shell(*command, env=cold), shell(*command, env=cold)
    assert first.stderr.splitlines().count(f"note: {NOTE}") == 1
    assert "compiling" not in first.stdout + second.stderr
    assert first.stdout == second.stdout
    modules = {file.name.partition(".")[0] for file in Path(cold["NUMBA_CACHE_DIR"]).rglob("*.nbc")}
    assert "curves" in modules
    assert not modules & {"ffr", "inertia", "regulation", "follow", "peak_shaving", "smoothing"}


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


@pytest.mark.parametrize("scenario", ["fcr-day", "hybrid", "load-step"])
def test_without_the_compiler_a_scenario_gives_the_same_figures(scenario, cold, here):
    command = ("fwsim", "run", scenario, "--duration", "20s", "--json")
    figures = json.loads(shell(*command, env=cold | {"NUMBA_DISABLE_JIT": "1"}).stdout)
    assert not Path(cold["NUMBA_CACHE_DIR"]).exists()
    for name, value in fwsim.run(scenario, overrides={"duration_s": 20}).items():
        assert figures[name] == (pytest.approx(value, abs=1e-12) if isinstance(value, float) else value), name
