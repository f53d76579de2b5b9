"""Kills, failed writes and flipped bytes: the outcome is the right numbers or an error."""

import json
import random
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
from archive_support import HEADER, advance, assert_holds, flip, partial_of, record, segments_of

from fwsim.archive.reading.archive import is_archive, open_archive
from fwsim.archive.writing.writer import Writer
from fwsim.errors import InputError, RunError

STOPS = (300, 900, 1800)
OLD_ROWS = 7
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and resource limits")


def attempts(mode, folder, *sizes):
    command = [
        sys.executable,
        Path(__file__).parents[1] / "archive_driver.py",
        mode,
        folder,
        *map(str, sizes),
    ]
    result = subprocess.run(command, capture_output=True, text=True, check=True, timeout=600)
    assert not result.stderr
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def before(tmp_path):
    (tmp_path / "before").mkdir()
    return tmp_path / "before" / "run.h5"


def assert_recoverable(outcome):
    path = Path(outcome["folder"], "run.h5")
    if path.exists():
        with h5py.File(path) as file:
            assert len(file["time"]) in (OLD_ROWS, STOPS[-1])
            assert_holds(file, len(file["time"]))
    if outcome["sealed"]:
        with open_archive(partial_of(path)) as archive:
            assert archive.status != "running"
            assert archive.duration_s >= outcome["sealed"]
            assert_holds(archive, archive.figures["rows"])
    # Killed before it had written anything, a forced run has left no sign that it was to replace the old one.
    begun = outcome["sealed"] > 0 or (partial_of(path) / "manifest.json").exists()
    record(path, STOPS, resume=begun, force=not begun)
    with open_archive(path) as archive:
        assert_holds(archive, STOPS[-1])
        assert len(archive.events()) == STOPS[-1] // 10
    assert not partial_of(path).exists()


@posix_only
@pytest.mark.parametrize(
    "history", ["none", pytest.param("replaces two runs", marks=pytest.mark.long), "resumes a failed run"]
)
def test_a_kill_before_any_file_operation(before, history):
    if history == "replaces two runs":
        record(before, [OLD_ROWS])
        record(before, [20, 30], force=True, publish=False)
    elif history == "resumes a failed run":
        with Writer(before, HEADER) as writer:
            advance(writer, STOPS[:1], 3)
            writer.append("", {"power_kw": np.zeros((5, 3))})
            writer.seal(None, {})
        before.with_name("resume").touch()
    outcomes = attempts("kill", before.parent.parent)
    assert len(outcomes) > 20
    assert outcomes[-1]["status"] == 0
    for outcome in outcomes:
        assert_recoverable(outcome)


@posix_only
@pytest.mark.parametrize("mode", ["limit", "tear"])
def test_a_write_that_stops_halfway(before, mode):
    whole = record(before.parent.with_name("whole.h5"), STOPS).stat().st_size
    record(before, [OLD_ROWS])
    outcomes = attempts(mode, before.parent.parent, *np.linspace(100, whole - 1, 16, dtype=int))
    assert {outcome["sealed"] for outcome in outcomes} == {0, *STOPS}
    for outcome in outcomes:
        if mode == "limit":
            assert outcome["status"] == 0
            assert outcome["error"].endswith("run.h5: File too large")
        else:
            assert outcome["status"] == -signal.SIGXFSZ
        assert Path(outcome["folder"], "run.h5").read_bytes() == before.read_bytes()
        assert_recoverable(outcome)


def test_a_segment_damaged_during_the_run_is_not_published(tmp_path):
    path = tmp_path / "run.h5"
    with Writer(path, HEADER) as writer:
        advance(writer, STOPS, 3)
        flip(segments_of(path)[2], -1000)
        with pytest.raises(RunError, match=r"000002.* is damaged"):
            writer.publish({})
    assert not path.exists()


def everything_in(path):
    with open_archive(path) as archive:
        arrays = [archive[name].tobytes() for name in archive.series]
        return archive.summary(), archive.series, arrays, archive.events().tobytes()


def errors_from_flips(path, file, offsets):
    expected, errors = everything_in(path), 0
    for offset in offsets:
        mask = (0xFF, 0x01, 0x10)[offset % 3]
        flip(file, offset, mask)
        try:
            assert everything_in(path) == expected, f"byte {offset}"
        except InputError:
            errors += 1
        flip(file, offset, mask)
    return errors


@pytest.mark.parametrize("count", [150, pytest.param(None, marks=pytest.mark.long, id="every byte")])
@pytest.mark.parametrize("publish", [True, False], ids=["archive", "segment"])
def test_a_flipped_byte_is_an_error_or_harmless(tmp_path, publish, count):
    path = record(tmp_path / "run.h5", publish=publish)
    file = path if publish else segments_of(path)[1]
    size = file.stat().st_size
    offsets = random.Random(1).sample(range(size), count or size)
    assert errors_from_flips(path, file, offsets) > len(offsets) / 5


def test_a_flipped_byte_in_a_chunk_or_in_its_index_is_an_error(tmp_path):
    path = record(tmp_path / "run.h5", [9000])
    with h5py.File(path) as file:
        chunk = file["power_kw"].id.get_chunk_info(1)
    in_chunk = [chunk.byte_offset, chunk.byte_offset + chunk.size // 2, chunk.byte_offset + chunk.size - 1]
    address = path.read_bytes().index(chunk.byte_offset.to_bytes(8, "little"))
    size, filter_mask, first_row = address - 32, address - 28, address - 23
    assert errors_from_flips(path, path, [*in_chunk, address, size, filter_mask, first_row]) == 7


def test_a_damaged_heap_of_text_does_not_hang_the_reader(tmp_path):
    path = record(tmp_path / "run.h5")
    data = bytearray(path.read_bytes())
    first_object = data.index(b"GCOL") + 16
    data[first_object : first_object + 16] = bytes(16)
    path.write_bytes(data)
    code = "import sys, fwsim; fwsim.open_archive(sys.argv[1])"
    result = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True, timeout=120)
    assert "is damaged" in result.stderr


def test_a_truncated_archive(tmp_path):
    path = record(tmp_path / "run.h5")
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(InputError, match="truncated"):
        open_archive(path)
    assert is_archive(path)
