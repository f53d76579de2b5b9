"""Small files, each awkward in one way. Lines are separated by " / " here."""

import json
from datetime import datetime, timedelta

import pytest

from fwsim import InputError, read_signal

POWER = {"kind": "power"}
KW = {"kind": "power", "unit": "kW"}
REGULATION = {"kind": "regulation"}
EACH_SECOND = {"period_s": "1s"}
BERLIN = {"timezone": "Europe/Berlin"}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "signal.csv"
        path.write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")
        return read_signal(path, **options)

    return read


def timed(header, *cells, separator=";"):
    rows = [f"2024-05-14 12:00:{second:02}{separator}{cell}" for second, cell in enumerate(cells)]
    return " / ".join([f"time{separator}{header}", *rows])


def stamped(*stamps):
    return " / ".join(f"{stamp};50.0{row % 10}" for row, stamp in enumerate(stamps))


def local(first, minutes):
    return stamped(*(datetime.fromisoformat(first) + timedelta(minutes=minute) for minute in minutes))


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        (timed("P [kW]", "1.234,5", "12,25"), POWER, [1234.5, 12.25]),
        (timed("P [kW]", '"1,234.5"', "-12", separator=","), POWER, [1234.5, -12]),
        (timed("P [kW]", "1\u00a0234,5", "−12"), POWER, [1234.5, -12]),
        (timed("P [W]", "1.234", "1.234.567"), POWER, [1.234, 1234.567]),
        (timed("P [kW]", "1,234", "0,5"), POWER, [1.234, 0.5]),
        (timed("P [kW]", "1,234", "2,345"), POWER | {"decimal": "point"}, [1234, 2345]),
        (timed("P [kW]", "1.234", "2.345"), POWER | {"decimal": ","}, [1234, 2345]),
        (timed("P [kW];U [V]", "1,234;230,1", "2,345;229,9"), POWER, [1.234, 2.345]),
        (timed("P [kW]", "１２．５", "9.9e37", "3"), POWER, [12.5, 3]),
        (timed("load", "1.5 MW", "2 MW"), POWER, [1500, 2000]),
        (timed("Power (K W)", "1", "2"), POWER, [1, 2]),
        (timed("activePowerMW", "1", "2"), POWER, [1000, 2000]),
        (timed("p_mw;q_mvar", "1;5", "2;6"), POWER, [1000, 2000]),
        (timed("PV 5 kW roof [W]", "1000", "2000"), POWER, [1, 2]),
        (timed("P [W]", "1", "2"), KW, [1, 2]),
        (timed("a [kW];b [kW]", "1;3", "2;4"), POWER | {"column": "B"}, [3, 4]),
        (timed("a [kW];b [kW]", "1;3", "2;4"), POWER | {"column": "3"}, [3, 4]),
        (timed("f", "1.001", "0.999"), {"nominal_hz": 60}, [60.06, 59.94]),
        (timed("f", "50012", "49990"), {}, [50.012, 49.99]),
        (timed("f", "0.012", "-0.02"), {}, [50.012, 49.98]),
        (timed("deviation from 60 Hz [mHz]", "12", "20"), {}, [60.012, 60.02]),
        (timed("f", "16.7", "16.68"), {"nominal_hz": 16.7}, [16.7, 16.68]),
        (timed("f", "50.1", "0", "55.1", "-999", "49.9", "inf"), {}, [50.1, 49.9]),
        (timed("a;b", "230.1;50.01", "229.9;49.99"), {}, [50.01, 49.99]),
        (timed("signal", "-80", "100"), REGULATION, [-0.8, 1]),
        (timed("signal", "1.004", "0"), REGULATION, [1, 0]),
        (timed("speed [rad/s]", "0", "3.141592653589793"), {"kind": "speed"}, [0, 30]),
        (timed("f", "49,98", "50,02", separator=","), {"decimal": "comma"}, [49.98, 50.02]),
        (timed("note;P [kW]", '"two\nlines";1', '"a;b";2'), POWER, [1, 2]),
        ("time;P / ;kW / 12:00:00;1 / 12:00:01;2", POWER, [1, 2]),
        ("Grid / Date,P # [W] / 2014-01-01 00:00:00,1000 / 2014-01-01 00:15:00,2000", POWER, [1, 2]),
        ("2024-05-14 / # t [s]  P [kW] / ------  ------ / 0  1.5 / 1  2.5", POWER, [1.5, 2.5]),
        ("HDR,20240514000000,2 / P,20240514000000,7 / P,20240514000001,8 / FTR,2", KW, [7, 8]),
        ('"t_s,P_kW" / "0,1.5" / "1,2.5"', POWER, [1.5, 2.5]),
        ("49,98 / 50,02", EACH_SECOND, [49.98, 50.02]),
        ("P (kW) / 3,5 / 2,5", POWER | EACH_SECOND, [3.5, 2.5]),
        (",0 / 0,7 / 1,5 / 2,6", KW | EACH_SECOND, [7, 5, 6]),
        ("f / 50.1 / f / 50.2", EACH_SECOND, [50.1, 50.2]),
    ],
)
def test_values(read, text, options, values):
    assert read(text, **options).values == pytest.approx(values, abs=1e-12)


@pytest.mark.parametrize(
    ("text", "options", "start", "time_s"),
    [
        (stamped("13.01.2024 10:00", "13.01.2024 10:15"), {}, "2024-01-13T10:00:00", [0, 900]),
        (stamped("1/2/2024 23:59:59", "2/2/2024 0:00:00"), {}, "2024-02-01T23:59:59", [0, 1]),
        (stamped("1/2/24 11:59:59 PM", "1/3/24 12:00:00 AM"), {}, "2024-01-02T23:59:59", [0, 1]),
        (stamped("03/03/2024 10:00", "03/03/2024 10:01"), {}, "2024-03-03T10:00:00", [0, 60]),
        (stamped("3. März 2024 10.00.00", "3. März 2024 10.00.05"), {}, "2024-03-03T10:00:00", [0, 5]),
        (stamped("2024-05-14 23:45", "2024-05-14 24:00"), {}, "2024-05-14T23:45:00", [0, 900]),
        (
            stamped("2024-05-14;23:30", "2024-05-14;23:45", "2024-05-14;00:00"),
            {},
            "2024-05-14T23:30:00",
            [0, 900, 1800],
        ),
        (stamped("2024-05-14;10:00:00", ";10:00:01", ";10:00:02"), {}, "2024-05-14T10:00:00", [0, 1, 2]),
        (
            stamped("2024-05-14 10:00:00,1", "2024-05-14 10:00:00,35"),
            {},
            "2024-05-14T10:00:00.100000",
            [0, 0.25],
        ),
        (stamped("2024-05-14T10:00:00Z", "2024-05-14T12:00:01+02"), {}, "2024-05-14T10:00:00+00:00", [0, 1]),
        (stamped("2024-05-14T10:00-0330", "2024-05-14T13:31Z"), {}, "2024-05-14T10:00:00-03:30", [0, 60]),
        (
            stamped("2024-05-14 10:00 - 10:15", "2024-05-14 10:15 - 10:30"),
            {},
            "2024-05-14T10:00:00",
            [0, 900],
        ),
        (stamped("1715680800.1", "1715680800.2"), {}, "2024-05-14T10:00:00.100000+00:00", [0, 0.1]),
        (stamped("1715680800", "1715680801"), BERLIN, "2024-05-14T12:00:00+02:00", [0, 1]),
        (stamped("45426.5", "45426.50001157407"), {"time_unit": "d"}, "2024-05-14T12:00:00", [0, 1]),
        (
            stamped("2024-05-14 10:02", "2024-05-14 10:01", "2024-05-14 10:00"),
            {},
            "2024-05-14T10:00:00",
            [0, 60, 120],
        ),
        (
            "UTC;f / " + stamped("2024-05-14 10:00", "2024-05-14 10:01"),
            {},
            "2024-05-14T10:00:00+00:00",
            [0, 60],
        ),
        ("dd/mm/yyyy;f / " + stamped("1/2/2024 1:00", "1/2/2024 1:01"), {}, "2024-02-01T01:00:00", [0, 60]),
        (stamped("23:59:59", "00:00:00", "00:00:01"), {}, None, [0, 1, 2]),
        ("time;f / " + stamped("95959", "100000", "100001"), {}, None, [0, 1, 2]),
        (stamped("25:00:00", "25:00:02"), {}, None, [0, 2]),
        (stamped("59:59.5", "00:00.0"), {}, None, [0, 0.5]),
        (stamped("0:00", "0:02"), {"time_unit": "s"}, None, [0, 2]),
        (stamped("100", "120"), {"time_unit": "ms"}, None, [0, 0.02]),
        (stamped("9:00:00", "8:00:00"), {"time_column": "none", "period_s": 2}, None, [0, 2]),
        (
            stamped("10:00;2024-05-14", "10:01;2024-05-14"),
            {"time_column": "1,2"},
            "2024-05-14T10:00:00",
            [0, 60],
        ),
        (
            local("2024-03-31 01:30", [0, 15, 90, 105]),
            BERLIN,
            "2024-03-31T01:30:00+01:00",
            [0, 900, 1800, 2700],
        ),
        (
            local("2024-10-27 01:00", [0, 60, 60, 120]),
            BERLIN,
            "2024-10-27T01:00:00+02:00",
            [0, 3600, 7200, 10800],
        ),
        (
            local("2024-10-27 02:00", [0, 30, 0, 30]),
            BERLIN,
            "2024-10-27T02:00:00+02:00",
            [0, 1800, 3600, 5400],
        ),
        (
            local("2024-03-31 01:30", [0, 15, 90]),
            {"timezone": "+01:00"},
            "2024-03-31T01:30:00+01:00",
            [0, 900, 5400],
        ),
        (
            ";1/2/2024;1/3/2024 / 0:00;50.1;50.3 / 12:00;50.2;50.4",
            {},
            "2024-01-02T00:00:00",
            [0, 43200, 86400, 129600],
        ),
    ],
)
def test_times(read, text, options, start, time_s):
    signal = read(text, **options)
    assert signal.summary()["start"] == start
    assert signal.time_s.tolist() == time_s


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (stamped("01.02.2024 10:00", "01.02.2024 10:01"), {}, "dmy: from 2024-02-01 10:00:00"),
        (stamped("01/01/2024", "01/02/2024", "01/03/2024"), {}, "--date-order"),
        (stamped("13/01/2024 10:00", "01/14/2024 10:00"), {}, "cannot be in one order"),
        (
            stamped("13/01/2024 10:00", "13/01/2024 10:01"),
            {"date_order": "mdy"},
            "'13/01/2024' is not a date",
        ),
        (stamped("2024-02-28 10:00:00", "2024-02-30 10:00:00"), {}, "'2024-02-30' is not a date"),
        (stamped("24-05-14 23:59", "24-05-15 00:00"), {}, "begin with the year"),
        (stamped("2024-05-14 10:00Z", "2024-05-14 10:01"), {}, "line 2: this time has no offset"),
        (stamped("0:00", "0:02"), {}, "min: with no date, every 2 min"),
        (stamped("100", "120"), {}, "ms: with no date, every 0.02 s"),
        (stamped("1:00:00", "1:00:05", "1:00:10", "1:00:02"), {}, "the time goes back"),
        (stamped(*["2024-05-14 10:00"] * 5, "2024-05-14 10:01"), {}, "--duplicates RULE"),
        (stamped("2024-05-14 10:00"), {}, "--period TIME"),
        (local("2024-03-31 01:30", [0, 15, 90, 105]), {}, "--timezone Europe/Berlin"),
        (local("2024-10-27 02:00", [0, 15, 30, 45, 0, 15]), {}, "--timezone Europe/Berlin"),
        (local("2024-10-27 00:00", [0, 60, 120, 120, 180]), {}, "--timezone Europe/Berlin"),
        (local("2024-03-31 01:30", [0, 30, 60]), BERLIN, "does not exist in Europe/Berlin"),
        (timed("f", "50", "50"), {"period_s": 10}, "1 s apart, not --period 10"),
        ("50.1 / 50.2", {}, '--period TIME (period_s="TIME")'),
        ("3,5 / 2,5", KW | EACH_SECOND, "one number or two"),
        (timed("f", "49,98", "50,02", separator=","), {}, "--decimal MARK"),
        (timed("P [kW]", "1", "2", "1,234", "3", separator=","), POWER, "line 4: 3 cells"),
        (
            timed("P [kW]", "1,234", "999"),
            POWER,
            "line 2: the comma in '1,234' may mark decimals or thousands",
        ),
        (timed("P [kW]", "1.234", "2.345"), POWER, "--decimal"),
        (timed("P [kW]", "1.5", "2,5"), POWER, "mixes decimal marks"),
        (timed("P [kW]", "1,5", "2,5"), POWER | {"decimal": "."}, "'1,5' is no number"),
        (timed("P [kW]", "1", "2", "3", "(4)", "(5)"), POWER, "'(4)' in column 2"),
        (timed("P", "1 kW", "2 W"), POWER, "mixes the units"),
        (timed("P", "1", "2"), POWER, '--unit UNIT (unit="UNIT")'),
        (timed("E [kWh]", "1", "2"), POWER, "--energy WORD"),
        (timed("sun [W/m2]", "1", "2"), POWER, "is in W/m2"),
        (timed("P [kW]", "50", "50.1"), {}, "a unit of power"),
        (timed("a [kW];b [kW]", "1;3", "2;4"), POWER, "--column NAME"),
        (timed("a;b", "50;50.1", "50;50.1"), {}, "--column NAME"),
        (timed("load", "1", "2"), KW | {"column": "lod"}, "did you mean 'load'"),
        (timed("load", "1", "2"), KW | {"column": 1}, "holds the time"),
        (timed("load", "1", "2"), KW | {"column": 3}, "past its 2 columns"),
        (timed("f", "1.001", "0.999"), {}, "--nominal-hz HZ"),
        (timed("f", "50.01", "49.99"), {"nominal_hz": 60}, "near 50 Hz"),
        (timed("x", "230", "231"), {}, "mHz or Hz"),
        (timed("x", "-20", "20"), REGULATION, "if it is in percent"),
        (timed("x", "50.01", "49.99"), REGULATION, "if it is in percent"),
        (timed("x", "3", "4"), {"kind": None}, "--kind"),
        (timed("f", "N/A", "N/A"), {}, "no valid values"),
        (timed("f [Hz]", "0", "0"), {}, "no valid values"),
        (timed("RegD", "0.1", "-0.2"), {}, "seems to hold regulation"),
        (timed("x", *[48, 52, 50, 53] * 3), {}, "mHz or Hz"),
        (
            timed("P [kW]", "1", "2") + " / " + timed("P [W]", "1", "2"),
            POWER,
            "2, which begins 'time;P [W]' in line 4",
        ),
        (timed("f", *["50"] * 9) + " / 1715680800;50" * 3, {}, "'1715680800' cannot be read as a time"),
        ("t;f / " + stamped(0, 2, 4, 60), {"period_s": 2}, "--time-unit UNIT"),
        (timed("f", "50", "50"), {"unit": "kW"}, "no unit of frequency"),
        (timed("f", "50", "50"), {"kind": "freq"}, "did you mean 'frequency'"),
        (timed("f", "50", "50"), {"timezone": "Berlin"}, "not a time zone"),
        (timed("f", "50", "50"), {"column": 0}, "count from 1"),
        (timed("f", "50", "50"), {"encoding": "hex"}, "not an encoding"),
    ],
)
def test_what_is_left_open_stops(read, text, options, message):
    with pytest.raises(InputError) as raised:
        read(text, **options)
    assert message in str(raised.value)


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        (timed("x", "59.99", "60.01"), "frequency"),
        (timed("x", "-0.9", "0.3"), "regulation"),
        (timed("x [MW]", "50", "50"), "power"),
        (timed("rpm", "50", "50"), "speed"),
    ],
)
def test_the_kind_can_be_inferred(read, text, kind):
    assert read(text, kind=None).kind == kind


@pytest.mark.parametrize(("policy", "value"), [(None, 4), ("last", 4), ("first", 2), ("mean", 3)])
def test_duplicates(read, policy, value):
    signal = read("t_s,P_kW / 0,1 / 1,2 / 1,4 / 1,NaN / 2,5", kind="power", duplicates=policy)
    assert signal.values.tolist() == [1, value, 5]
    assert signal.summary()["duplicates"] == 2
    assert "repeat a stamp" in signal.notes[-1]


GAPPED = "t_s,P_kW / 0,NaN / 10,1 / 20,2 / 30,3 / 90,4 / 100,5 / 200,6 / 210,N/A"


def test_a_short_gap_holds_and_a_long_one_idles(read):
    signal = read(GAPPED, kind="power")
    means, coverage = signal.slots(0, 22, 10.0)
    assert means.tolist() == [0, 1, 2, *[3] * 6, 4, 5, *[0] * 9, 6, 6]
    assert coverage.tolist() == (means > 0).tolist()
    summary = json.loads(json.dumps(signal.summary()))
    assert [summary[key] for key in ("rows", "missing", "gaps", "idle_s", "duration_s")] == [
        8,
        2,
        1,
        100,
        220,
    ]


def test_the_gap_policy_can_be_set(read):
    assert read(GAPPED, kind="power", gaps="hold").slots(15, 1, 10.0)[0] == 5
    assert read(GAPPED, kind="power", max_gap_s="2min").summary()["gaps"] == 0
    assert read(GAPPED, kind="power", max_gap_s=1).max_gap_s == 30
    with pytest.raises(InputError, match=r"no valid sample for 100 s.*--max-gap 100"):
        read(GAPPED, kind="power", gaps="error")


def test_all_that_is_skipped_is_noted_and_nothing_is_printed(read, capsys):
    signal = read(
        "Title / " + timed("f", "50.1", "x", "0", "50.2") + " / noon;50.3 / 2024-05-14 12:00:05;50 / End"
    )
    for words in ("'Title'", "'End'", "line 7: 'noon'", "no number in 1 of 5", "more than 5 Hz", "holds"):
        assert any(words in note for note in signal.notes), words
    assert capsys.readouterr() == ("", "")
