"""Opening a writer: what it continues, what it refuses, and that a refusal changes nothing."""

import shutil
from dataclasses import replace

import numpy as np
import pytest
from archive_support import (
    HEADER,
    SCENARIO,
    advance,
    assert_holds,
    flip,
    partial_of,
    record,
    segments_of,
    snapshot,
)

from fwsim.archive.reading.archive import open_archive
from fwsim.archive.writing.writer import Writer
from fwsim.errors import InputError


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def assert_refused(path, message, header=HEADER, **options):
    before = snapshot(path.parent)
    with pytest.raises(InputError, match=message):
        Writer(path, header, **options)
    assert snapshot(path.parent) == before


def test_state_comes_back_bit_for_bit_with_its_types(path):
    inner = np.dtype([("on", "?"), ("gain", "f8", (2, 3))], align=True)
    aligned = np.dtype([("mode", "i1"), ("inner", inner), ("name", "U3"), ("count", ">u2")], align=True)
    noise = np.random.default_rng(0).bytes(aligned.itemsize * 2)
    state = {
        "units/0": np.frombuffer(noise, aligned),
        "odd floats": np.array([-0.0, np.nan, np.inf, 5e-324]),
        "scalar": np.array(2**63 + 1, np.uint64),
        "empty": np.empty((0, 3), np.float32),
        "strided": np.arange(12).reshape(3, 4).T[::2],
        "text": np.array("line\nbreak"),
        "when": np.array(["2024-03-01"], "datetime64[s]"),
    }
    with Writer(path, HEADER) as writer:
        assert writer.state is None
        writer.seal(state, {})
        with pytest.raises(TypeError, match="Python objects"):
            writer.seal({"objects": np.array([{}])}, {})
    with Writer(path, HEADER, resume=True) as writer:
        assert list(writer.state) == list(state)
        for name, array in writer.state.items():
            saved = state[name]
            assert (array.dtype, array.shape, array.tobytes()) == (saved.dtype, saved.shape, saved.tobytes())
            assert array.flags.writeable
        assert writer.state["units/0"].dtype.isalignedstruct


def test_a_resumed_writer_knows_its_series(path):
    with Writer(record(path, publish=False), HEADER, resume=True) as writer:
        assert list(writer.series) == ["power_kw", "energy_kwh", "inputs/frequency_hz"]
        assert writer.series["energy_kwh"].at == "end"
        with pytest.raises(TypeError):
            del writer.series["power_kw"]


def test_with_nothing_to_continue_the_run_starts(path):
    with open_archive(record(path, resume=True)) as archive:
        assert_holds(archive, 100)


def test_a_finished_archive_is_left_alone(path):
    before = snapshot(record(path).parent), path.stat().st_mtime_ns
    with Writer(path, HEADER, resume=True) as writer:
        assert writer.finished
    assert (snapshot(path.parent), path.stat().st_mtime_ns) == before


def test_a_run_that_sealed_nothing_leaves_nothing(path):
    with Writer(path, HEADER), open_archive(path) as archive:
        assert (archive.status, archive.series, archive.duration_s) == ("running", {}, 0)
    assert not list(path.parent.iterdir())


def test_the_last_rows_of_a_failed_run_can_be_read_but_are_recorded_again(path):
    with Writer(path, HEADER) as writer:
        advance(writer, [40], 3)
        writer.append("", {"power_kw": np.zeros((5, 3))})
        writer.seal(None, {})
    with open_archive(path) as archive:
        assert archive.duration_s == 45
    with open_archive(record(path, resume=True)) as archive:
        assert_holds(archive, 100)


def test_nothing_is_replaced_without_force(path):
    record(path, publish=False)
    assert_refused(path, "unfinished run.*--resume.*--force")
    record(path, [10], force=True)
    assert_refused(path, "already exists.*--force")
    with open_archive(record(path, [20], force=True)) as archive:
        assert_holds(archive, 20)


@pytest.mark.parametrize("options", [{}, {"force": True}, {"resume": True}])
def test_a_second_writer_is_refused(path, options):
    with Writer(path, HEADER) as writer:
        advance(writer, [40], 3)
        assert_refused(path, "another run is writing", **options)
        writer.publish({})


@pytest.mark.parametrize("publish", [True, False])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scenario": SCENARIO.replace("0.5", "0.6")}, "flywheel.soc was 0.5 and is now 0.6"),
        ({"scenario": f"{SCENARIO}copies = 2"}, "flywheel.copies was unset and is now 2"),
        ({"inputs": {"f.csv": "cd" * 32}}, "input file f.csv has changed"),
        ({"seed": 8}, "seed was 7 and is now 8"),
    ],
)
def test_a_change_is_refused_by_name(path, publish, change, message):
    assert_refused(record(path, publish=publish), message, replace(HEADER, **change), resume=True)


def test_the_wording_of_a_scenario_is_no_change(path):
    record(path, [40], publish=False)
    record(path, header=replace(HEADER, scenario=f"# again\n{SCENARIO}"), resume=True)


def test_a_resume_with_other_packages_is_noted(path, monkeypatch):
    record(path, [40], publish=False)
    monkeypatch.setattr("fwsim.__version__", "9.9")
    with open_archive(record(path, resume=True)) as archive:
        assert "resumed with fwsim 9.9" in archive.notes[-1]


@pytest.mark.parametrize("number", [0, 1, 2])
def test_a_missing_segment_is_named(path, number):
    segments_of(record(path, publish=False))[number].unlink()
    assert_refused(path, f"segment 00000{number} is missing", resume=True)
    with pytest.raises(InputError, match=f"segment 00000{number} is missing"):
        open_archive(path)


@pytest.mark.parametrize("number", [0, 1, 2])
@pytest.mark.parametrize("damage", [lambda file: flip(file, 700), lambda file: file.write_bytes(b"")])
def test_a_damaged_segment_is_named(path, number, damage):
    segment = segments_of(record(path, publish=False))[number]
    damage(segment)
    assert_refused(path, f"{segment.name} is damaged", resume=True)
    record(path, force=True)


@pytest.mark.parametrize("text", [None, "", "[]", '{"format_version": 1, "segments": 1}'])
def test_a_lost_or_damaged_manifest_is_not_taken_for_a_shorter_run(path, text):
    manifest = partial_of(record(path, publish=False)) / "manifest.json"
    manifest.unlink()
    if text is not None:
        manifest.write_text(text)
    assert_refused(path, "manifest.json is (missing|damaged)", resume=True)


def test_a_run_too_big_for_the_disk_is_refused_before_it_replaces_anything(path):
    values = shutil.disk_usage(path.parent).total
    assert_refused(path, "not enough disk space", expected_values=values)
    record(path, publish=False)
    assert_refused(path, "not enough disk space", expected_values=values, force=True)


def test_places_that_cannot_be_written(path):
    assert_refused(path / "deeper.h5", "there is no folder")
    partial_of(path).write_text("")
    assert_refused(path, "cannot use the folder")
