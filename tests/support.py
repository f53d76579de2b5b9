"""What the tests of whole runs share."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import fwsim
from fwsim.planning.loading import load_scenario
from fwsim.planning.plan import make_plan
from fwsim.study.runner import Study
from fwsim.study.watch import Watch

ROOT = Path(__file__).parents[1]
DATA = ROOT.parent / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the published files are not here")
needs_grid = pytest.mark.skipif(not find_spec("pandapower"), reason="the grid extra is not installed")

ENVIRONMENT = os.environ | {
    "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
    "PYTHONPATH": os.pathsep.join([str(ROOT), str(ROOT / "tests")]),
}
# No lag, no loss, and never at a limit: it delivers exactly what it is told.
IDEAL = {"t_cont_s": 0, "t_loss_s": "inf", "round_trip_efficiency": 1, "capacity_kwh": 1e4}


def shell(*arguments, status=0, **options):
    done = subprocess.run(
        list(map(str, arguments)),
        capture_output=True,
        text=True,
        timeout=300,
        **{"env": ENVIRONMENT} | options,
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


@contextmanager
def started(*arguments):
    """A process in the background, which ends with the block."""
    with subprocess.Popen(
        list(map(str, arguments)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=ENVIRONMENT
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def signal_table(folder, kind, values, period_s=1.0, name="signal"):
    """A [signal] table for a new file of `values`."""
    header = {"frequency": "frequency_hz", "regulation": "regulation", "power": "power_kw"}[kind]
    rows = (f"{k * period_s:.6f},{float(value)!r}\n" for k, value in enumerate(values))
    path = Path(folder) / f"{name}.csv"
    path.write_text(f"time_s,{header}\n" + "".join(rows))
    return {"kind": kind, "file": str(path), "period_s": period_s}


def arrays_of(path):
    with fwsim.open_archive(path) as archive:
        return {name: archive[name] for name in archive.series} | {"events": archive.events()}


def run_to_arrays(scenario, path="run.h5", **options):
    figures = fwsim.run(scenario, path, force=True, **options)
    return figures, arrays_of(path)


def assert_same_run(one, other, rating_kw=100, capacity_kwh=25):
    """To 1e-9 of the rating and the capacity, and events to a microsecond."""
    assert one.keys() == other.keys()
    for name in one.keys() - {"events"}:
        scale = rating_kw if name.endswith("_kw") else capacity_kwh if name.endswith("_kwh") else 1
        np.testing.assert_allclose(one[name], other[name], rtol=0, atol=1e-9 * scale, err_msg=name)
    assert one["events"][["unit", "kind"]].tolist() == other["events"][["unit", "kind"]].tolist()
    np.testing.assert_allclose(one["events"]["time_s"], other["events"]["time_s"], rtol=0, atol=1e-6)


@contextmanager
def served(name):
    with started(sys.executable, "-m", "fwsim", "serve", name, "--port", 0) as server:
        address = server.stdout.readline().split()[-1]
        assert address.startswith("127.0.0.1:")
        yield server, address


def assert_identical(one, other):
    assert one.keys() == other.keys()
    for name in one:
        assert np.array_equal(one[name], other[name]), name


def interrupted_and_resumed(scenario, slots):
    """Stops at the first checkpoint after `slots`."""
    watch = Watch()
    watch.on_progress = lambda done, total: setattr(watch, "stop_signal", signal.SIGINT * (done >= slots))
    with pytest.raises(KeyboardInterrupt):
        Study(make_plan(load_scenario(scenario)), watch).execute("cut.h5")
    assert not os.path.exists("cut.h5")
    figures = fwsim.run(scenario, "cut.h5", resume=True)
    return figures, arrays_of("cut.h5")
