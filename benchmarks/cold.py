"""A first run, which has to compile."""

import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from measuring import FWSIM, Line, best

_TRIVIAL = "import numba; numba.njit(lambda x: x + 1.0)(1.0)"
LIMIT = 15


def _cold_seconds(folder: Path, *command: object) -> float:
    """The processor time of a whole process that finds no compiled code on disk."""
    environment = os.environ | {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=folder)}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(list(map(str, command)), env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def cold(folder: Path) -> Iterator[Line]:
    times = best(
        3,
        partial(_cold_seconds, folder, FWSIM, "run", "fcr-day", "-o", folder / "day.h5", "--force"),
        partial(_cold_seconds, folder, sys.executable, "-c", _TRIVIAL),
    )
    yield Line(
        "the first `fwsim run fcr-day`, processor time", "a process that compiles `x + 1.0`", *times, LIMIT
    )
