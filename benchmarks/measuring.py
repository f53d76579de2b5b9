"""Timing two things side by side, in this process or in others."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
FWSIM = Path(sys.executable).with_name("fwsim")

# A child inherits its parent's peak memory across exec, so a small process in between starts it.
_WATCHER = (
    "import resource, subprocess, sys, time; began = time.perf_counter(); "
    "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL); "
    "print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Line(NamedTuple):
    work: str
    baseline: str
    ours: float
    theirs: float
    limit: float
    unit: str = "s"

    @property
    def ratio(self) -> float:
        return self.ours / self.theirs


class Usage(NamedTuple):
    seconds: float
    megabytes: float


def timed(work: Callable[[], object]) -> Callable[[], float]:
    def seconds() -> float:
        began = time.perf_counter()
        work()
        return time.perf_counter() - began

    return seconds


def best(repeats: int, *measures: Callable[[], float]) -> list[float]:
    """The best of each, taking turns so that all meet the same machine."""
    rounds = [[measure() for measure in measures] for _ in range(repeats)]
    return [min(results) for results in zip(*rounds, strict=True)]


def printed(*command: object) -> float:
    done = subprocess.run(list(map(str, command)), check=True, capture_output=True, text=True)
    return float(done.stdout.split()[-1])


def usage(*command: object) -> Usage:
    """The wall time and the peak memory of a whole process."""
    done = subprocess.run(
        [sys.executable, "-c", _WATCHER, *map(str, command)], check=True, capture_output=True
    )
    seconds, peak = map(float, done.stdout.split())
    return Usage(seconds, peak / (1e6 if sys.platform == "darwin" else 1e6 / 1024))


def rival(package: str, *requirements: str) -> Path | None:
    """The Python of an environment for `package` alone, made with Python 3.12 if there is one."""
    folder = ROOT / f".venv-{package}"
    if not (folder / ".ready").exists():
        pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
        found = [*pyenv.glob("versions/3.12*/bin/python"), *filter(None, [shutil.which("python3.12")])]
        if not found:
            print(f"Python 3.12 is not installed, so {package} is left out.", file=sys.stderr)
            return None
        subprocess.run([found[0], "-m", "venv", folder], check=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", *requirements], check=True)
        (folder / ".ready").touch()
    return folder / "bin/python"
