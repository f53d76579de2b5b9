"""Made-up rows in the layouts that operators, meters and dashboards export."""

import gzip
from datetime import datetime, timedelta

import polars as pl
import pytest

from fwsim import InputError, read_signal

KW = {"kind": "power", "unit": "kW"}
MIDNIGHT = datetime(2024, 5, 14)


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "export.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_signal(tmp_path / "export.csv", **options)

    return read


def rows(layout, step_s, count=48):
    """`layout` may use the row's time `t`, the next row's `end`, its number `n` and its `hour` from 1.

    `hhmm` and `hhmmss` are its time as a number, with no leading zeros.
    """
    times = [MIDNIGHT + timedelta(seconds=step_s * n) for n in range(count + 1)]
    return [
        layout.format(
            t=t, end=times[n + 1], n=n, hour=t.hour + 1, hhmm=int(f"{t:%H%M}"), hhmmss=int(f"{t:%H%M%S}")
        )
        for n, t in enumerate(times[:-1])
    ]


def timed(*values):
    return [f"2024-05-14 12:00:{second:02},{value}" for second, value in enumerate(values)]


@pytest.mark.parametrize(
    ("header", "layout", "step_s", "zone"),
    [
        ("Year,Month,Day,Hour,Minute,P", "{t.year},{t.month},{t.day},{t.hour},{t.minute},{n}", 3600, ""),
        ("DD MM YYYY hh mm ss P", "{t:%d %m %Y %H %M %S} {n}", 7, ""),
        ("YYYY;MM;DD;hh;P", "{t:%Y;%m;%d;%H};{n}", 3600, ""),
        ("Jahr;Monat;Tag;Zeit;P", "{t:%Y;%m;%d;%H:%M};{n}", 900, ""),
        ("Date,Hour,P", "{t:%Y-%m-%d},{hour},{n}", 3600, ""),
        ("Date,Hour,P", "{t:%Y-%m-%d},{t.hour},{n}", 3600, ""),
        ("Date,HE,P", "{t:%Y-%m-%d},{hour},{n}", 3600, ""),
        ("OperDay,HourEnding,P", "{t:%m/%d/%Y},{hour:02}:00,{n}", 3600, ""),
        ("date,time,P", "{t:%Y%m%d,%H%M},{n}", 900, ""),
        ("Date,Period,P", "{t:%Y-%m-%d},{n},{n}", 1800, ""),
        ("date,seconds,P", "{t:%Y-%m-%d},{n},{n}", 1, ""),
        ("date,time,half,P", "{t:%Y-%m-%d,%I:%M:%S,%p},{n}", 1800, ""),
        ("time,P", "{t:%a %b %d %H:%M:%S %Y},{n}", 1, ""),
        ("", "{t:%a %b %d %H:%M:%S} CEST {t.year} {n}", 1, "+02:00"),
        ("time,P", "{t:%Y%m%d:%H%M},{n}", 3600, ""),
        ("time,P", "{t:%d/%b/%Y:%H:%M:%S} +0200,{n}", 1, "+02:00"),
        ("time;P", "{t:%H:%M:%S %d.%m.%Y};{n}", 1, ""),
        ("time,P", "{t:%H:%M:%S %d.%m.%Y},{n}", 1, ""),
        ("date,time,P", "{t:%Y%m%d},{hhmmss},{n}", 900, ""),
        ("date,time,P", "{t:%Y%m%d},{hhmm},{n}", 1800, ""),
        ("time,P", "{t:%Y%m%d%H},{n}", 3600, ""),
        ("time,P", "{t:%Y-%m-%dT%H},{n}", 3600, ""),
        ("time,P", "{t:%Y-%m-%d %H:%M:%S}:{n:03},{n}", 0.001, ""),
        ("time;P", "{t:%d.%m.%Y %H:%M} Uhr;{n}", 60, ""),
        ("time,P", "{t:%Y-%m-%dT%H:%M:%S}+02:00[Europe/Berlin],{n}", 1, "+02:00"),
        ("time,P", "{t:%a %b %d %Y %H:%M:%S} GMT+0200 (Central European Summer Time),{n}", 1, "+02:00"),
        ("MTU,P", "{t:%d/%m/%Y %H:%M:%S} (CEST) - {end:%d/%m/%Y %H:%M:%S} (CEST),{n}", 900, "+02:00"),
        ("Date;Time;P", "{t:%Y-%m-%d;%H:%M}-{end:%H:%M};{n}", 900, ""),
        ("Time;P", "{t:%Y-%m-%d %H:%M}-{end:%H:%M};{n}", 3600, ""),
        ("Datum;Zeitzone;bis;von;P", "{t:%d.%m.%Y};UTC;{end:%H:%M};{t:%H:%M};{n}", 900, "+00:00"),
        ("end,start,P", "{end},{t},{n}", 900, ""),
        ("publishTime,startTime,P", "{end},{t},{n}", 900, ""),
        ("time,zone,P", "{t},WEST,{n}", 1, ""),
        ("Date,Hours,P", "{t:%Y-%m-%d},3,{n}", 86400, ""),
        ("time,Reactive power,Power,Power factor", "{t},7,{n},0.9", 1, ""),
    ],
)
def test_layouts(read, header, layout, step_s, zone):
    signal = read(header, *rows(layout, step_s), **KW)
    assert signal.start.isoformat() == MIDNIGHT.isoformat() + zone
    assert signal.time_s.tolist() == pytest.approx([step_s * n for n in range(48)])
    assert signal.values.tolist() == list(range(48))


@pytest.mark.parametrize(
    ("header", "layout", "step_s"),
    [
        ("Time;P", "{t:%H:%M}-{end:%H:%M};{n}", 1800),
        ("Month,Day,Hour,Minute,P", "{t:%m,%d,%H,%M},{n}", 3600),
        ("time,P", "{t:%H%M},{n}", 1800),
        ("time,P", "{t:%H%M},{n}", 3600),
        ("time,P", "{hhmm},{n}", 1800),
        ("time (hhmm),P", "{t:%H%M},{n}", 900),
        ("time,P", "{t:%H%M%S},{n}", 15),
        ("time,P", "{hhmmss},{n}", 900),
        ("elapsed,P", "{n} days 00:00:00,{n}", 86400),
    ],
)
def test_layouts_without_a_date(read, header, layout, step_s):
    signal = read(header, *rows(layout, step_s), **KW)
    assert (signal.start, signal.time_s.tolist()) == (None, [step_s * n for n in range(48)])


@pytest.mark.parametrize(
    ("day", "hours"), [("2024-03-10", [1, 2, *range(4, 25)]), ("2024-11-03", [1, 2, *range(2, 25)])]
)
def test_hours_ending_run_evenly_through_a_clock_change(read, day, hours):
    signal = read("Date,HE,P", *(f"{day},{hour},1" for hour in hours), timezone="America/Chicago", **KW)
    assert signal.time_s.tolist() == [3600 * n for n in range(len(hours))]


def test_a_column_of_zones_settles_the_repeated_hour(read):
    lines = ["2024-11-03 01:00:00,EDT,1", "2024-11-03 01:00:00,EST,2", "2024-11-03 02:00:00,EST,3"]
    assert read("Time Stamp,Time Zone,Load", *lines, **KW).time_s.tolist() == [0, 3600, 7200]


@pytest.mark.parametrize(("time_unit", "period_s"), [("min", 900), ("s", 15)])
def test_the_unit_names_the_last_field_of_four_digits(read, time_unit, period_s):
    signal = read("time,P", *rows("{t:%H%M},{n}", 900), time_unit=time_unit, **KW)
    assert signal.time_s.tolist() == [period_s * n for n in range(48)]


def test_a_counter_with_one_gap_is_no_clock(read):
    times = [*range(60), *range(100, 130)]
    assert read("time,P", *(f"{t},1" for t in times), time_unit="s", **KW).time_s.tolist() == times


def test_a_row_a_day(read):
    lines = ["Meter;Date;Unit;00:00;12:00;Total", "A;14.05.2024;MW;1;2,5;3,5", "A;15.05.2024;MW;3;4;7"]
    signal = read(*lines, kind="power")
    assert (signal.start, signal.period_s) == (MIDNIGHT, 43200)
    assert signal.values.tolist() == [1000, 2500, 3000, 4000]


def test_a_frame_may_spread_its_time_too():
    frame = pl.DataFrame({"year": 2024, "month": 5, "day": 14, "hour": [0, 1], "P [kW]": [1.5, 2.5]})
    signal = read_signal(frame, "power")
    assert (signal.start, signal.period_s) == (MIDNIGHT, 3600)


def test_a_meter_that_replaces_another_is_one_signal(read):
    assert read("time,meter,P", *timed("A,1", "A,2", "B,3"), **KW).values.tolist() == [1, 2, 3]


@pytest.mark.parametrize(
    ("header", "cells", "kind", "values", "note"),
    [
        ("P [kW]", [5, -9999, -20, -9999.9], "power", [5, -20], "-9999, in 1 of the rows, lies far"),
        ("P [kW]", [30000, -999, 31000], "power", [30000, 31000], "no reading"),
        ("P [kW]", [500, 65535, 700], "power", [500, 700], "no reading"),
        ("P [kW]", [500, 999, 700], "power", [500, 999, 700], "999, in 1 of the rows, is taken as a value"),
        ("P [kW]", [500, 999, 1700], "power", [500, 999, 1700], None),
        ("P [kW]", [0, 999, -999], "power", [0, 999, -999], "is taken as a value"),
        ("RegD", [0.5, -9999, -0.5], "regulation", [0.5, -0.5], "no reading"),
        ("df [mHz]", [10, -999, -10], "frequency", [50.01, 49.99], "no reading"),
    ],
)
def test_markers(read, header, cells, kind, values, note):
    signal = read(f"time,{header}", *timed(*cells), kind=kind)
    assert signal.values.tolist() == pytest.approx(values)
    assert note in " ".join(signal.notes) if note else not signal.notes


@pytest.mark.parametrize(
    ("missing", "values"), [("none", [5, -1, -9999]), ("-1", [5, -9999]), (-9999, [5, -1])]
)
def test_the_marker_can_be_named(read, missing, values):
    assert read("time,P", *timed(5, -1, -9999), missing=missing, **KW).values.tolist() == values


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["time,entity_id,state", *timed("a,1", "b,230", "a,2", "b,231")], KW, "2 signals that overlap"),
        (["time,Unit,P", *timed("MW,1", "kW,2")], KW, "mixes the units MW and kW"),
        (["time,Unit,P", *timed("kWh,1", "kWh,2")], {"kind": "power"}, "--energy WORD"),
        (["time,Load (kW x 1000)", *timed(1, 2)], {"kind": "power"}, "scaled"),
        (["time,df [0.1 mHz]", *timed(100, -200)], {}, "scaled"),
        (["time,Active,Reactive power", *timed("1,2", "3,4")], KW, "--column"),
        (["time,Frequency setpoint,Measured", *timed("50,50.01", "50,49.99")], {}, "--column"),
        (["time,P", *timed(1, 2, 3), "time,Voltage", *timed(230, 231)], KW, "2 tables"),
        (["Date,P", *rows("{t:%Y-%m-%d},{n}", 1800)], KW, "several rows a day.*--time-column none"),
        (["time,P", *timed(1, 2, 3), "time,U1", *timed(230, 231)], KW, "becomes 'U1'"),
        (["Date,Hour,P", *(f"2024-10-27,{hour},1" for hour in range(1, 26))], KW, "fill 25 hours"),
        (["time,P", *rows("{t:%H%M},{n}", 900)], KW, "minutes or seconds"),
        (["time,P", *(f"{50 * n},1" for n in range(48))], KW, "nothing says in which unit"),
        (["time,P", *rows("{t:%y%m%d%H%M},{n}", 900)], KW, "may be Unix time"),
        (["time,P", *rows("{t:%b %d} 10:10:{n:02},{n}", 1)], KW, "times like 'May 14 10:10:24'"),
    ],
)
def test_what_would_be_misread_stops(read, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(*lines, **options)


def test_a_gz_that_states_too_great_a_size_is_not_unpacked(tmp_path):
    packed = gzip.compress(bytes(3_000_000), compresslevel=0)
    (tmp_path / "huge.gz").write_bytes(packed[:-4] + (2_500_000_000).to_bytes(4, "little"))
    with pytest.raises(InputError, match="limit of 2,000,000,000 bytes"):
        read_signal(tmp_path / "huge.gz")
