"""What is written is what is read: by our reader, by h5py, by xarray and by h5dump."""

import hashlib
import json
import shutil
import subprocess
import sys
import zlib
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from urllib.parse import unquote

import h5py
import numpy as np
import pytest
from archive_support import (
    HEADER,
    SCENARIO,
    START,
    advance,
    assert_holds,
    declare,
    energy,
    partial_of,
    power,
    record,
)
from hypothesis import example, given
from hypothesis import strategies as st

import fwsim
from fwsim.archive.contents import Header, Series, escape
from fwsim.archive.reading.archive import is_archive, open_archive
from fwsim.archive.writing.writer import Writer
from fwsim.errors import InputError, MissingFileError, RunError

NO_SCENARIO = Header("", None, {}, [], None, None)
finished_or_not = pytest.mark.parametrize("publish", [True, False], ids=["finished", "interrupted"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


@pytest.mark.parametrize(
    ("units", "stops"),
    [
        (1, [1]),
        (1, [65535, 65536, 65537, 200_000]),
        (1, [131_072]),
        (2, [4096, 8192]),
        (17, [1, 2, 4000, 9000, 12_288, 12_300]),
        (35, [5000]),
    ],
)
def test_seals_on_and_off_the_chunk_grid_give_the_same_arrays(path, units, stops):
    with open_archive(record(path, stops, units, publish=False)) as archive:
        assert_holds(archive, stops[-1], units)
    record(path, stops, units, resume=True)
    with open_archive(path) as archive, h5py.File(path) as file:
        assert_holds(archive, stops[-1], units)
        assert_holds(file, stops[-1], units)
        assert np.array_equal(file["time"], np.arange(stops[-1]))
        assert np.array_equal(file["events/time"], np.arange(0, stops[-1], 10) + 0.5)
    assert list(path.parent.iterdir()) == [path]


@finished_or_not
def test_the_description_of_a_run(path, publish):
    with open_archive(record(path, header=replace(HEADER, duration_s=500), publish=publish)) as archive:
        assert archive.status == ("finished" if publish else "interrupted")
        assert (archive.format_version, archive.scenario, archive.seed) == (1, SCENARIO, 7)
        assert (archive.inputs, archive.notes, archive.start) == (HEADER.inputs, HEADER.notes, START)
        assert (archive.figures, archive.duration_s) == ({"rows": 100}, 100)
        assert archive.units == ["w0", "w1", "w2"]
        assert (archive.versions["fwsim"], archive.versions["numpy"]) == (fwsim.__version__, np.__version__)
        assert list(archive.series) == ["power_kw", "energy_kwh", "inputs/frequency_hz"]
        assert archive.series["inputs/frequency_hz"] == Series(
            "inputs/frequency_hz", "Hz", "frequency", 1, attrs={"source": "f.csv"}
        )
        summary = json.loads(json.dumps(archive.summary()))
        assert (summary["events"], summary["planned_duration_s"]) == (10, 500)
        assert summary["series"]["energy_kwh"]["shape"] == [100, 3]
    assert is_archive(path)


@finished_or_not
def test_reading_by_time_and_unit(path, publish):
    with open_archive(record(path, [3000, 9000], 20, step_s=0.1, publish=publish)) as archive:
        chosen = archive.read("power_kw", 3 * 0.1, 500, ["w19", 0, -3])
        assert np.array_equal(chosen, power(range(3, 5000), 20)[:, [19, 0, 17]])
        assert np.array_equal(archive.read("energy_kwh", 899.85, 1e9, "w1"), energy([8999], 20)[:, [1]])
        assert archive.read("power_kw", 1000).shape == (0, 20)
        assert archive.time_s("power_kw", -5, 0.4).tolist() == [0, 0.1, 0.2, 0.3]
        assert archive.time_s("inputs", 899.8).tolist() == [899.8, 899.9]
        events = archive.events(1, 22, ["w1"])
        assert events["time_s"] == pytest.approx([1.05, 21.05])
        assert events[["unit", "kind"]].tolist() == [(1, "empty"), (1, "empty")]


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda archive: archive["power"], "did you mean 'power_kw'"),
        (lambda archive: archive.read("power_kw", units=["w22"]), "unknown unit 'w22'"),
        (lambda archive: archive.read("power_kw", units=[3]), "no unit 3"),
        (lambda archive: archive.read("power_kw", 9, 3), "must start before it stops"),
        (lambda archive: archive.read("power_kw", float("nan")), "must start before it stops"),
        (lambda archive: archive.read("inputs/frequency_hz", units=[0]), "single series"),
        (lambda archive: archive.time_s("input"), "did you mean 'inputs'"),
        (lambda archive: (archive.close(), archive["power_kw"]), "has been closed"),
    ],
)
def test_a_bad_question_gets_a_plain_answer(path, ask, message):
    with open_archive(record(path)) as archive, pytest.raises(InputError, match=message):
        ask(archive)


def test_late_and_left_out_series_are_nan_also_across_a_resume(path):
    early, late = (Series(f"foreign/{name}", "1", name, 60) for name in ("early", "late"))
    with Writer(path, NO_SCENARIO) as writer:
        writer.declare(early)
        writer.append("foreign", {"early": np.array([1, 2])})
        writer.append("foreign", {"early": np.array([])})
        writer.seal({}, {})
    with Writer(path, NO_SCENARIO, resume=True) as writer:
        writer.declare(late)
        writer.declare(early)
        writer.append("foreign", {"late": np.array([3.0])})
        writer.append("foreign", {"early": np.array([4.0]), "late": np.array([5.0])})
        writer.seal({}, {})
        writer.publish({})
    with open_archive(path) as archive:
        np.testing.assert_array_equal(archive["foreign/early"], [1, 2, np.nan, 4])
        np.testing.assert_array_equal(archive["foreign/late"], [np.nan, np.nan, 3, 5])
        assert (archive.units, archive.seed, archive.start, archive.duration_s) == ([], None, None, 240)
        assert len(archive.events()) == 0
        with pytest.raises(InputError, match="name a group: foreign"):
            archive.time_s()


@finished_or_not
def test_a_run_without_rows(path, publish):
    with Writer(path, HEADER) as writer:
        declare(writer, 3)
        writer.seal({}, {})
        if publish:
            writer.publish({})
    with open_archive(path) as archive:
        assert_holds(archive, 0)


@given(st.text(st.characters() | st.sampled_from("%/.\0\udc80")))
@example("")
@example("%")
@example(".")
@example("time")
@example("%74ime")
def test_any_text_escapes_to_one_link_name_and_back(name):
    link = escape(name)
    assert ("" if link == "%" else unquote(link, errors="surrogatepass")) == name
    assert link != "time"
    with h5py.File("links", "w", driver="core", backing_store=False) as file:
        file[link] = 0
        assert list(file) == [link]


def test_escaped_names_stay_readable():
    assert escape("Grid-0.Bus 5/P[MW] ü") == "Grid-0.Bus 5%2FP[MW] ü"


@pytest.mark.parametrize(
    ("series", "message"),
    [
        (Series("soc", "1", "", 2), "step of 2 s"),
        (Series("soc", "1", "", 1, "unit", ("a",)), "labels"),
        (Series("power_kw", "MW", "", 1), "already in use"),
        (Series("inputs", "1", "", 1), "already in use"),
        (Series("grid/time", "1", "", 1), "already in use"),
        (Series("events/x", "1", "", 1), "already in use"),
        (Series("a//b", "1", "", 1), "not an HDF5 name"),
        (Series("soc", "1", "", 1, "unit"), "needs labels"),
        (Series("soc", "1", "", 1, at="start"), "'mean' or 'end'"),
        (Series("soc", "1", "", 1, attrs={"units": "%"}), "archive's own"),
        (Series("soc", "1", "a\0b", 1), "cannot store"),
    ],
)
def test_a_series_that_could_not_be_merged_is_refused_when_declared(path, series, message):
    with Writer(path, HEADER) as writer:
        declare(writer, 3)
        with pytest.raises(InputError, match=message):
            writer.declare(series)


def test_misuse_of_the_writer_is_an_error_and_not_lost_rows(path):
    with Writer(path, HEADER) as writer:
        declare(writer, 3)
        with pytest.raises(ValueError, match="differ in length"):
            writer.append("", {"power_kw": np.ones((2, 3)), "energy_kwh": np.ones((1, 3))})
        with pytest.raises(ValueError, match="3 columns"):
            writer.append("", {"power_kw": np.ones((2, 4))})
        writer.append("", {"power_kw": np.ones((2, 3))})
        with pytest.raises(ValueError, match="seal before publishing"):
            writer.publish({})
    with pytest.raises(RunError, match="closed"):
        writer.seal({}, {})


def test_a_seal_is_due_by_size_and_by_the_clock(path, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr("time.monotonic", lambda: now_s)
    with Writer(path, HEADER) as writer:
        writer.declare(Series("x", "1", "x", 1))
        assert not writer.due
        writer.append("", {"x": np.zeros(4_500_000)})
        assert writer.due
        writer.seal({}, {})
        assert not writer.due
        now_s = 2.5
        assert writer.due


def test_a_reader_keeps_its_view_while_the_run_goes_on_and_finishes(path):
    with Writer(path, HEADER) as writer:
        advance(writer, [40], 3)
        with open_archive(path) as archive:
            assert archive.status == "running"
            writer.append("", {"power_kw": power(range(40, 50), 3)})
            writer.seal({}, {})
            writer.publish({})
            assert_holds(archive, 40)


def test_a_reader_does_not_mistake_another_run_for_its_own(path):
    with open_archive(record(path, publish=False)) as archive:
        record(path, [200], header=replace(HEADER, seed=8), force=True)
        with pytest.raises(InputError, match="open it again"):
            archive["power_kw"]


def test_an_older_archive_is_opened_until_the_new_one_is_published(path):
    record(path, [10])
    record(path, [30], force=True, publish=False)
    with open_archive(path) as old, open_archive(partial_of(path)) as new:
        assert (old.status, new.status) == ("finished", "interrupted")
        record(path, [30], resume=True)
        assert_holds(old, 10)
        assert_holds(new, 30)


def test_what_is_not_an_archive(path):
    with pytest.raises(MissingFileError):
        open_archive(path)
    assert not is_archive(path)
    path.write_text("time,f\n")
    with pytest.raises(InputError, match="not an HDF5 file"):
        open_archive(path)
    assert not is_archive(path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="not an fwsim archive"):
        open_archive(path)
    assert not is_archive(path)
    with pytest.raises(InputError, match="is a folder"):
        open_archive(path.parent)
    assert not is_archive(path.parent)


def test_a_newer_format_is_refused(path):
    manifest = partial_of(record(path, publish=False)) / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 2'))
    with pytest.raises(InputError, match=r"format 2.*upgrade fwsim"):
        open_archive(path)
    with h5py.File(record(path, force=True), "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match=r"format 2.*upgrade fwsim"):
        open_archive(path)


def test_the_checksums_are_those_that_the_manual_describes(path):
    outline, crc32 = {}, {}

    def describe(name, node):
        left_out = ("CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "metadata_sha256")
        attrs = {key: np.asarray(node.attrs[key]).tolist() for key in node.attrs if key not in left_out}
        outline[name] = {"attrs": attrs}
        if name in ("unit", "checksums/chunk_crc32"):
            outline[name]["values"] = (node.asstr() if name == "unit" else node)[:].tolist()
        elif isinstance(node, h5py.Dataset):
            outline[name] |= {"dtype": node.dtype.str, "shape": node.shape, "chunks": node.chunks}
            outline[name] |= {"compression": "gzip", "shuffle": True}
            corners = [[part.start for part in chunk] for chunk in node.iter_chunks()]
            crc32[name] = [zlib.crc32(node.id.read_direct_chunk(corner)[1]) for corner in corners]
        assert isinstance(node, h5py.Group) or "units" in attrs

    with h5py.File(record(path, [5000], 20)) as file:
        describe("", file)
        file.visititems(describe)
        text = json.dumps(outline, sort_keys=True, separators=(",", ":"))
        assert file.attrs["metadata_sha256"] == hashlib.sha256(text.encode()).hexdigest()
        assert list(file["checksums/chunk_crc32"]) == [crc for name in sorted(crc32) for crc in crc32[name]]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("start", "origin"),
    [(None, "1970-01-01"), (datetime(2024, 3, 1, 12, tzinfo=timezone(timedelta(hours=1))), "2024-03-01T11")],
)
def test_xarray_decodes_tenths_of_a_second_exactly(path, start, origin):
    xarray = pytest.importorskip("xarray")
    record(path, [70_000], step_s=0.1, header=replace(HEADER, start=start))
    times = np.datetime64(origin, "ns") + np.arange(70_000) * np.timedelta64(100, "ms")
    with open_archive(path) as archive:
        for group, name in [("", "power_kw"), ("inputs", "frequency_hz")]:
            with xarray.open_dataset(path, engine="h5netcdf", group=group or None) as dataset:
                assert np.array_equal(dataset.time, times)
                assert dataset[name].equals(archive.to_xarray(group)[name].drop_vars("time_s"))
        with xarray.open_dataset(path, engine="h5netcdf", group="events") as dataset:
            assert dataset.time[0] == times[0] + np.timedelta64(50, "ms")
        chosen = archive.to_xarray("", 1, 2, ["w2"]).power_kw
        assert (chosen.shape, chosen.attrs["units"], list(chosen.unit)) == ((10, 1), "kW", ["w2"])
        assert list(archive.to_xarray("events", 0, 2).kind) == ["full", "empty"]


def test_to_pandas_is_long(path):
    pytest.importorskip("pandas")
    with open_archive(record(path)) as archive:
        frame = archive.to_pandas("", 8, 10, ["w2", "w0"])
    assert list(frame) == ["time_s", "timestamp", "unit", "power_kw", "energy_kwh", "frequency_hz"]
    assert list(frame.unit) == ["w2", "w0", "w2", "w0"]
    assert list(frame.energy_kwh) == [2001, 1, 2001.125, 1.125]
    assert frame.timestamp[3] == START + timedelta(seconds=9)


@pytest.mark.skipif(not shutil.which("h5dump"), reason="the HDF5 tools are not installed")
def test_stock_tools_read_a_small_archive(path):
    record(path, units=1)
    assert path.stat().st_size < 50_000
    dump = subprocess.run(["h5dump", path], capture_output=True, text=True, check=True)
    assert "(99,0): 12.375" in dump.stdout
    assert not dump.stderr


def test_reading_needs_no_compiler():
    modules = "fwsim.archive.reading.archive, fwsim.archive.writing.writer"
    code = f"import sys, {modules}; sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
