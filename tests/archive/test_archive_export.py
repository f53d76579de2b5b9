"""Exported tables, read back with the csv module and compared with values known in advance."""

import csv
import os
import sys
from dataclasses import replace
from datetime import timedelta

import h5py
import numpy as np
import polars as pl
import pytest
from archive_support import HEADER, START, energy, flip, frequency, power, record, snapshot

from fwsim.archive.contents import Series
from fwsim.archive.reading.archive import open_archive
from fwsim.archive.reading.export import export
from fwsim.archive.writing.writer import Writer
from fwsim.errors import InputError

UNDATED = replace(HEADER, start=None)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.h5"


def exported(path, **options):
    output = path.with_suffix(".csv")
    count = export(path, output, force=True, **options)
    with output.open(newline="") as file:
        lines = list(csv.reader(file))
    assert count == len(lines) - 1
    return lines


def record_series(path, values_of, header=UNDATED):
    with Writer(path, header) as writer:
        for series in values_of:
            writer.declare(series)
        for group in {series.group for series in values_of}:
            writer.append(group, {s.name: np.array(v) for s, v in values_of.items() if s.group == group})
        writer.seal({}, {})
        writer.publish({})
    return path


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
@pytest.mark.parametrize("publish", [True, False])
def test_every_value_arrives_exactly_across_blocks(path, suffix, publish, monkeypatch):
    monkeypatch.setattr("fwsim.archive.reading.tables._BLOCK_VALUES", 60)
    output = path.with_name(f"out[1]{suffix}")
    assert export(record(path, publish=publish), output) == 300
    with output.open("rb") as file:
        frame = pl.read_csv(file, try_parse_dates=True) if suffix == ".csv" else pl.read_parquet(file)
    assert frame.columns == ["time_s", "timestamp", "unit", "power_kw", "energy_kwh", "frequency_hz"]
    assert frame["unit"].to_list() == ["w0", "w1", "w2"] * 100
    assert frame["timestamp"][-1] == START + timedelta(seconds=99)
    assert np.array_equal(frame["power_kw"], power(range(100), 3).ravel())
    assert np.array_equal(frame["frequency_hz"], np.repeat(frequency(range(100)), 3))
    assert not list(path.parent.glob(".*"))


@pytest.mark.parametrize("block_values", [30, 10**6])
def test_resampling_averages_means_and_keeps_ends(path, block_values, monkeypatch):
    monkeypatch.setattr("fwsim.archive.reading.tables._BLOCK_VALUES", block_values)
    _, *lines = exported(record(path, header=UNDATED), every_s=40, start_s=5, units=["w1"])
    for line, rows in zip(lines, [range(5, 45), range(45, 85), range(85, 100)], strict=True):
        expected = [rows[0], power(rows, 3)[:, 1].mean(), energy(rows, 3)[-1, 1], frequency(rows).mean()]
        assert line.pop(1) == "w1"
        assert [float(cell) for cell in line] == pytest.approx(expected, rel=1e-12)


def test_a_short_last_row_counts_for_its_length(path):
    record_series(path, {Series("power_kw", "kW", "", 60): [10, 40]}, replace(UNDATED, duration_s=90))
    assert exported(path, every_s=120) == [["time_s", "power_kw"], ["0.0", "20.0"]]


def test_events(path):
    assert exported(record(path, header=UNDATED), group="events", stop_s=25, units=[1, 2]) == [
        ["time_s", "unit", "kind"],
        ["10.5", "w1", "empty"],
        ["20.5", "w2", "full"],
    ]


@pytest.mark.parametrize("options", [{}, {"every_s": 10}, {"group": "events"}])
def test_an_empty_range_gives_the_header_alone(path, options):
    assert len(exported(record(path), start_s=5.1, stop_s=5.2, **options)) == 1
    assert export(path, path.with_suffix(".parquet"), start_s=5.1, stop_s=5.2, **options) == 0


def test_each_axis_of_a_group_has_its_own_lines(path):
    buses = Series("grid/vm_pu", "pu", "", 60, "bus", ("b1", "b2"))
    lines = Series("grid/loading", "%", "", 60, "line", ("l1",))
    record_series(path, {buses: [[1.0, 0.9]], lines: [[55]], Series("grid/p_mw", "MW", "", 60): [3]})
    assert exported(path, group="grid") == [
        ["time_s", "bus", "line", "vm_pu", "loading", "p_mw"],
        ["0.0", "b1", "", "1.0", "", "3.0"],
        ["0.0", "b2", "", "0.9", "", "3.0"],
        ["0.0", "", "l1", "", "55.0", "3.0"],
    ]
    assert exported(path, group="grid", units=["b2"])[1:] == [["0.0", "b2", "", "0.9", "", "3.0"]]


def test_a_group_of_very_many_series(path):
    with Writer(path, UNDATED) as writer:
        for number in range(1100):
            writer.declare(Series(f"foreign/{number}", "1", "", 1))
        writer.append("foreign", {"1099": np.array([5.0])})
        writer.seal({}, {})
    assert exported(path)[1] == ["0.0", *[""] * 1099, "5.0"]


def test_names_that_a_spreadsheet_would_run_stay_text(path):
    labels = ("=1+1", "+a", "-a", "@a", "\ta", "\ra")
    record_series(path, {Series("=cmd", "kW", "", 1, "unit", (*labels, "a=b")): [[-1] * 7]})
    header, *lines = exported(path)
    assert header == ["time_s", "unit", "'=cmd"]
    assert [line[1] for line in lines] == [*(f"'{label}" for label in labels), "a=b"]
    assert lines[0][2] == "-1.0"
    export(path, path.with_suffix(".parquet"))
    assert pl.read_parquet(path.with_suffix(".parquet"))["unit"][0] == "=1+1"


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out.xlsx", {}, r"\.csv or \.parquet"),
        ("old.csv", {}, "already exists"),
        ("old.csv", {"force": True, "every_s": 2.5}, "whole number of steps"),
        ("out.csv", {"every_s": 0}, "positive"),
        ("out.parquet", {"group": "input"}, "did you mean 'inputs'"),
        ("out.csv", {"group": "events", "every_s": 60}, "cannot be resampled"),
        ("out.csv", {"start_s": 500}, "the run has 100 s"),
        ("out.csv", {"units": ["w9"]}, "unknown unit"),
    ],
)
def test_a_refused_export_changes_nothing(path, name, options, message):
    record(path).with_name("old.csv").write_text("kept")
    before = snapshot(path.parent)
    with pytest.raises(InputError, match=message):
        export(path, path.with_name(name), **options)
    assert snapshot(path.parent) == before


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
@pytest.mark.parametrize(("suffix", "read"), [(".csv", pl.read_csv), (".parquet", pl.read_parquet)])
def test_a_path_that_is_not_utf8(tmp_path, suffix, read):
    folder = tmp_path / os.fsdecode(b"M\xfcnchen [1]")
    folder.mkdir()
    path = record(folder / os.fsdecode(b"caf\xe9.h5"))
    assert export(path, path.with_suffix(suffix)) == 300
    assert read(path.with_suffix(suffix).read_bytes())["energy_kwh"].to_list() == [
        *energy(range(100), 3).flat
    ]
    assert len(list(folder.iterdir())) == 2


def test_damage_met_halfway_leaves_no_parquet_file(path, monkeypatch):
    monkeypatch.setattr("fwsim.archive.reading.tables._BLOCK_VALUES", 9000)
    with h5py.File(record(path, [9000])) as file:
        offset = file["power_kw"].id.get_chunk_info(1).byte_offset
    flip(path, offset + 10)
    with pytest.raises(InputError, match="fails its checksum from row 4096"):
        export(path, path.with_suffix(".parquet"))
    assert list(path.parent.iterdir()) == [path]


BATTERY_ALONE = {
    Series("inputs/power_kw", "kW", "load", 2): [7, 8, 9],
    Series("control/request_kw", "kW", "request", 2): [4, 5, 6],
    Series("battery/power_kw", "kW", "power", 2): [1, 2, 3],
    Series("battery/soc", "1", "state of charge", 2, at="end"): [0.25, 0.5, 0.75],
    Series("grid/import_kw", "kW", "import", 60): [11],
}
BATTERY_COLUMNS = ["battery/power_kw", "battery/soc", "inputs/power_kw", "request_kw"]


def test_a_battery_stands_beside_the_flywheels(path):
    flywheels = {Series("power_kw", "kW", "power", 2, "unit", ("a", "b")): [[10, 20], [30, 40], [50, 60]]}
    record_series(path, flywheels | BATTERY_ALONE)
    header, *lines = exported(path)
    assert header[:3] == ["time_s", "unit", "power_kw"]
    assert sorted(header[3:]) == BATTERY_COLUMNS
    assert [float(line[header.index("battery/power_kw")]) for line in lines] == [1, 1, 2, 2, 3, 3]


def test_a_battery_alone_takes_the_place_of_the_root(cli, path):
    record_series(path, BATTERY_ALONE)
    cli("export", path, "--every", "4s")
    table = pl.read_csv(path.with_suffix(".csv"))
    assert table.columns == ["time_s", *BATTERY_COLUMNS]
    assert table.rows() == [(0, 1.5, 0.5, 7.5, 4.5), (4, 3, 0.75, 9, 6)]
    assert exported(path, group="battery")[0] == ["time_s", "power_kw", "soc"]
    assert exported(path, group="events") == [["time_s", "unit", "kind"]]
    assert "no units to choose" in cli("export", path, "--unit", "a", "--force", status=2).err
    with open_archive(path) as archive:
        assert (archive.units, archive.duration_s, list(archive.time_s())) == ([], 6, [0, 2, 4])
        assert archive.summary()["series"]["battery/soc"]["shape"] == [3]
        pytest.importorskip("xarray")
        assert list(archive.to_pandas()) == table.columns
        assert list(archive.to_xarray().soc) == [0.25, 0.5, 0.75]
