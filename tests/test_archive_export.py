"""Exported tables, read back with the csv module and compared with values known in advance."""

import csv
from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest
from archive_support import HEADER, START, energy, frequency, power, record, snapshot

from fwsim.archive.contents import Series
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
