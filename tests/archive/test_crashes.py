"""`fwsim run` in real processes that are killed, interrupted or short of disk, on both engines."""

import json
import random
import shlex
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from functools import cache

import h5py
import pytest
from archive_support import partial_of

import fwsim

resource = pytest.importorskip("resource")

PATIENCE_S = 300
# Each is long enough to seal more than once. Between them they have the state of a flywheel, a controller,
# an area, a random signal, and rows that are half recorded.
RUNS = {
    "simpy": "fcr-year --duration 30d",
    "mosaik": "load-step --duration 120 --engine mosaik --set record_every_s=70ms",
    "simpy-area": "load-step --duration 12h --set record_every_s=70ms",
    "simpy-fleet": "fcr-day --set flywheel.copies=100 --set flywheel.spread=0.1",
    "mosaik-fcr": "fcr-day --duration 3h --engine mosaik --set flywheel.copies=2 --set flywheel.spread=0.1",
}
# These are stopped long before their end, however fast the machine is.
ENDLESS = {"simpy": "fcr-year --set record_every_s=60 --duration 3650d", "mosaik": "fcr-year --engine mosaik"}
ENGINES = list(ENDLESS)


@contextmanager
def started(arguments, path, *flags, limit_bytes=None):
    def prepare():
        if limit_bytes:
            resource.setrlimit(resource.RLIMIT_FSIZE, (limit_bytes, limit_bytes))

    command = [sys.executable, "-m", "fwsim", "run", *shlex.split(arguments), "-o", path.name, *flags]
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=path.parent, preexec_fn=prepare, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def outcome(process):
    _, messages = process.communicate(timeout=PATIENCE_S)
    assert "Traceback" not in messages
    return process.returncode, messages


def run(arguments, path, *flags, **options):
    with started(arguments, path, *flags, **options) as process:
        return outcome(process)


def finish(arguments, path, *flags):
    status, messages = run(arguments, path, *flags)
    assert status == 0, messages
    assert not partial_of(path).exists()
    return path


def wait_for_segments(process, path, count):
    """Until the manifest counts `count` segments, the header included, or the run has ended."""
    deadline = time.monotonic() + PATIENCE_S
    while process.poll() is None:
        with suppress(FileNotFoundError):
            if json.loads((partial_of(path) / "manifest.json").read_text())["segments"] >= count:
                return
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture
def path(tmp_path):
    yield tmp_path / "run.h5"
    shutil.rmtree(tmp_path)  # The long set would leave gigabytes behind.


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uninterrupted")
    yield cache(lambda name: finish(RUNS[name], folder / f"{name}.h5"))
    shutil.rmtree(folder)


def assert_identical(path, reference):
    """As plain h5py sees them."""
    with h5py.File(path) as file, h5py.File(reference) as expected:
        names, expected_names = [], []
        file.visit(names.append)
        expected.visit(expected_names.append)
        assert names == expected_names
        assert file.attrs["figures"] == expected.attrs["figures"]
        for name in names:
            if isinstance(file[name], h5py.Dataset) and file[name].chunks:
                same = file[name][:].tobytes() == expected[name][:].tobytes()
                assert same, name


def sealed_s(path, reference):
    """How much of a stopped run can be read, all of which must be right."""
    with fwsim.open_archive(path) as archive, h5py.File(reference) as expected:
        assert archive.status != "running"
        for name in archive.series:
            values = archive[name]
            same = values.tobytes() == expected[name][: len(values)].tobytes()
            assert same, name
        return archive.duration_s


def kill_and_resume(name, path, reference, seed, kills):
    moments = random.Random(seed)
    reached_s = 0
    for kill in range(kills):
        with started(RUNS[name], path, "--resume") as process:
            # The first kill comes after a seal. Later ones may also fall into the start or the merge.
            wait_for_segments(process, path, 2)
            time.sleep(moments.uniform(0, 0.3 if kill == 0 else 6))
        before_s, reached_s = reached_s, sealed_s(path, reference)
        assert reached_s >= before_s
        assert reached_s > 0
        if path.exists():
            break
    assert_identical(finish(RUNS[name], path, "--resume"), reference)


@pytest.mark.parametrize("name", ["simpy", pytest.param("mosaik", marks=pytest.mark.long)])
def test_a_killed_run_resumes_to_the_same_bits(name, path, uninterrupted):
    kill_and_resume(name, path, uninterrupted(name), seed=0, kills=1)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(1, 6))
@pytest.mark.parametrize("name", RUNS)
def test_a_run_killed_again_and_again_resumes_to_the_same_bits(name, seed, path, uninterrupted):
    kill_and_resume(name, path, uninterrupted(name), seed, kills=6)


@pytest.mark.parametrize(
    ("engine", "number"),
    [
        ("simpy", signal.SIGTERM),
        ("mosaik", signal.SIGINT),
        pytest.param("simpy", signal.SIGINT, marks=pytest.mark.long),
        pytest.param("mosaik", signal.SIGTERM, marks=pytest.mark.long),
    ],
)
def test_an_interrupt_seals_says_how_to_go_on_and_spares_the_old_archive(engine, number, path):
    fwsim.run("load-step", path)
    old = path.read_bytes()
    with started(ENDLESS[engine], path, "--force") as process:
        wait_for_segments(process, path, 2)
        with pytest.raises(fwsim.InputError, match="another run is writing"):
            fwsim.run("load-step", path, force=True)
        with fwsim.open_archive(partial_of(path)) as running:
            assert running.status == "running"
        process.send_signal(number)
        status, messages = outcome(process)
    assert status == 128 + number
    advice = shlex.split(messages[messages.rindex("fwsim run") :].splitlines()[0])
    assert advice == ["fwsim", "run", *shlex.split(ENDLESS[engine]), "-o", path.name, "--resume"]
    assert path.read_bytes() == old
    with fwsim.open_archive(partial_of(path)) as stopped:
        assert stopped.status == "interrupted"
        assert stopped.duration_s > running.duration_s


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_resumes_to_the_same_bits(name, number, path, uninterrupted):
    with started(RUNS[name], path) as process:
        wait_for_segments(process, path, 2)
        process.send_signal(number)
        outcome(process)
    assert sealed_s(path, uninterrupted(name)) > 0
    assert_identical(finish(RUNS[name], path, "--resume"), uninterrupted(name))


@pytest.mark.parametrize(
    ("name", "share"),
    [
        ("simpy", 0.9),
        *(pytest.param(name, share, marks=pytest.mark.long) for name in RUNS for share in (0.02, 0.99)),
    ],
)
def test_a_full_disk_is_named_and_the_run_resumes(name, share, path, uninterrupted):
    """A limit just under the archive's size stops the merge, and a low one stops a seal."""
    reference = uninterrupted(name)
    status, messages = run(RUNS[name], path, limit_bytes=int(share * reference.stat().st_size))
    assert status == 1
    assert "File too large" in messages
    assert not path.exists()
    if share > 0.5:
        assert sealed_s(path, reference) > 0
    assert_identical(finish(RUNS[name], path, "--resume"), reference)


def test_a_second_run_and_a_changed_one_are_refused(path):
    with started(ENDLESS["simpy"], path) as process:
        wait_for_segments(process, path, 2)
        status, messages = run(ENDLESS["simpy"], path, "--resume")
    assert status == 2
    assert "another run is writing" in messages
    status, messages = run(ENDLESS["simpy"], path, "--resume", "--reserve-kw", "40")
    assert status == 2
    assert "service.reserve_kw" in messages
