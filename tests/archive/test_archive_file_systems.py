"""File systems without locks or syncs, and those that refuse to move an open file, all by injection."""

import errno
import json
import os
import shutil
import stat
import sys
import time
from pathlib import Path

import h5py
import pytest
from archive_support import HEADER, advance, assert_holds, partial_of, record
from support import ENVIRONMENT, shell

from fwsim.archive.reading.archive import open_archive
from fwsim.archive.writing.writer import Writer
from fwsim.errors import InputError, RunError
from fwsim.files import sync

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.filterwarnings("ignore:the archive's file system has no locks")

NO_FLOCK = """
#include <errno.h>
#include <stdlib.h>
int flock(int file, int operation) { errno = atoi(getenv("FLOCK_ERRNO")); return -1; }
"""
WITHOUT_FLOCK = """
import errno, os, pathlib, pytest, h5py
from archive_support import *
from fwsim import InputError, open_archive
from fwsim.archive.reading.archive import is_archive

for name in ("ENOSYS", "EOPNOTSUPP", "ENOLCK"):
    os.environ["FLOCK_ERRNO"] = str(getattr(errno, name))
    path = pathlib.Path(name + ".h5")
    with pytest.warns(RuntimeWarning, match="no locks") as warned, Writer(path, HEADER) as writer:
        advance(writer, [40], 3)
        assert open_archive(path).status == "running"
        with pytest.raises(InputError, match="another run is writing"):
            Writer(path, HEADER, force=True)
    assert open_archive(path).status == "interrupted"
    with open_archive(record(path, resume=True)) as archive:
        assert_holds(archive, 100)
        assert archive.notes == [*HEADER.notes, *(str(warning.message) for warning in warned)]
    assert is_archive(path) and not partial_of(path).exists()
with pytest.raises(OSError, match="lock"):
    h5py.File(path)
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def failing(number):
    def call(*_):
        raise OSError(number, os.strerror(number))

    return call


@pytest.fixture
def lease(path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    return partial_of(path) / "lease"


def status_of(path):
    with open_archive(path) as archive:
        return archive.status


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD and cc")
def test_without_flock_in_python_and_in_hdf5(here):
    Path("flock.c").write_text(NO_FLOCK)
    shell("cc", "-shared", "-fPIC", "flock.c", "-o", "flock.so")
    env = {key: value for key, value in ENVIRONMENT.items() if key != "HDF5_USE_FILE_LOCKING"}
    shell(sys.executable, "-c", WITHOUT_FLOCK, env=env | {"LD_PRELOAD": str(here / "flock.so")})


def test_the_lease_of_a_killed_run_is_free_at_once_on_its_machine(path, lease):
    with Writer(path, HEADER) as writer:
        advance(writer, [40], 3)
        holder = json.loads(lease.read_text())
    holder["process"] = int(shell("sh", "-c", "echo $$").stdout)
    lease.write_text(json.dumps(holder | {"machine": "another"}))
    assert status_of(path) == "running"
    lease.write_text(json.dumps(holder))
    assert status_of(path) == "interrupted"
    with open_archive(record(path, resume=True)) as archive:
        assert_holds(archive, 100)


def test_a_lease_is_renewed_between_seals(path, lease, monkeypatch):
    monkeypatch.setattr("fwsim.archive.writing.lease.RENEW_EVERY_S", 0.01)
    with Writer(path, HEADER):
        os.utime(lease, (0, 0))
        deadline = time.monotonic() + 30
        while status_of(path) != "running":
            assert time.monotonic() < deadline


def test_a_lease_keeps_out_a_machine_that_has_locks(path, lease, monkeypatch):
    with Writer(path, HEADER):
        monkeypatch.undo()
        with pytest.raises(InputError, match="another run is writing"):
            Writer(path, HEADER, force=True)


@pytest.mark.parametrize("action", [lambda writer: writer.seal({}, {}), lambda writer: writer.publish({})])
def test_a_run_that_was_taken_for_dead_leaves_its_successor_alone(path, lease, monkeypatch, action):
    monkeypatch.setattr("fwsim.archive.writing.lease.RENEW_EVERY_S", 1000)
    with Writer(path, HEADER) as stalled:
        os.utime(lease, (0, 0))
        successor = Writer(path, HEADER, force=True)
        advance(successor, [40], 3)
        with pytest.raises(RunError, match="another run has taken over"):
            action(stalled)
    with successor:
        assert status_of(path) == "running"
        successor.publish({})
    with open_archive(path) as archive:
        assert_holds(archive, 40)


def test_an_archive_that_is_open_without_hdf5s_lock(path):
    with h5py.File(record(path), locking=False), open_archive(path) as archive:
        assert_holds(archive, 100)


@pytest.mark.skipif(sys.platform == "darwin", reason="syncs by another call")
@pytest.mark.parametrize("refused", [stat.S_ISDIR, stat.S_ISREG])
@pytest.mark.parametrize("number", [errno.EINVAL, errno.EOPNOTSUPP, errno.EIO])
def test_a_sync_that_is_not_supported_is_noted_and_one_that_fails_is_an_error(
    path, monkeypatch, refused, number
):
    monkeypatch.setattr(os, "fsync", lambda file: refused(os.fstat(file).st_mode) and failing(number)())
    if number == errno.EIO:
        with pytest.raises(RunError, match="Input/output error"):
            record(path)
        return
    with pytest.warns(RuntimeWarning, match="power cut") as warned, open_archive(record(path)) as archive:
        assert_holds(archive, 100)
    assert archive.notes == [*HEADER.notes, *(str(warning.message) for warning in warned)]


def test_macos_flushes_the_drive_where_it_can(path, monkeypatch):
    calls = []
    path.touch()
    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))
    for full_sync in (lambda _, command: calls.append(command), failing(errno.ENOTSUP)):
        monkeypatch.setattr(fcntl, "fcntl", full_sync)
        assert sync(path)
    assert calls == [51, "fsync"]


def hold_open(monkeypatch, is_open):
    """As on Windows, a file for which `is_open` is true can be neither renamed, replaced nor removed."""

    def guarded(change):
        def call(*paths):
            if any(os.path.exists(path) and is_open(Path(path)) for path in paths):
                failing(errno.EACCES)()
            return change(*paths)

        return call

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))


def test_a_reader_that_lets_go_delays_a_run_and_no_more(path, monkeypatch):
    met = []

    def is_open(file):
        met.append(file.suffix)
        return file.suffix in (".json", ".h5") and met.count(file.suffix) % 3 > 0

    record(path, [10])
    hold_open(monkeypatch, is_open)
    with open_archive(record(path, force=True)) as archive:
        assert_holds(archive, 100)
    assert list(path.parent.iterdir()) == [path]


def test_an_older_archive_that_stays_open_does_not_cost_the_new_run(path, monkeypatch):
    record(path, [10])
    with monkeypatch.context() as windows:
        windows.setattr("fwsim.files.PATIENCE_S", 0.05)
        hold_open(windows, lambda file: file == path)
        with pytest.raises(RunError, match=r"another program may have it open.*kept as .*finished\.h5"):
            record(path, force=True)
    with open_archive(path) as old, open_archive(partial_of(path) / "finished.h5") as new:
        assert_holds(old, 10)
        assert_holds(new, 100)
    with open_archive(record(path, resume=True)) as archive:
        assert_holds(archive, 100)
    assert not partial_of(path).exists()


def test_a_segment_that_stays_open_does_not_fail_a_finished_run(path, monkeypatch):
    with monkeypatch.context() as windows:
        windows.setattr("fwsim.files.PATIENCE_S", 0.05)
        hold_open(windows, lambda file: file.name.startswith("000001"))
        with pytest.warns(RuntimeWarning, match="is finished, but .*partial is left"):
            record(path)
    with open_archive(partial_of(path)) as archive:
        assert archive.status == "finished"
        assert_holds(archive, 100)
    record(path, force=True)
    assert not partial_of(path).exists()


def test_looking_at_an_archive_on_windows_leaves_no_folder(path, monkeypatch):
    record(path)
    monkeypatch.setattr(sys, "platform", "win32")
    assert status_of(path) == "finished"
    assert list(path.parent.iterdir()) == [path]
