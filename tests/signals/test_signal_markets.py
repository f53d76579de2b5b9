"""Synthetic values in the layouts of markets and meter portals, and what a file says about its time."""

import zipfile
from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise
from zoneinfo import ZoneInfo

import pytest

from fwsim import InputError, read_signal
from fwsim.signals.heuristics.words import names_a_load

DAY = datetime(2025, 2, 17)
BERLIN, CHICAGO = ZoneInfo("Europe/Berlin"), ZoneInfo("America/Chicago")


@pytest.fixture
def read(tmp_path):
    def read(*lines, kind="price", **options):
        (tmp_path / "export.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_signal(tmp_path / "export.csv", kind, **options)

    return read


def value(n):
    return 10.5 + 7 * n % 13


def rows(layout, minutes, count, first=DAY):
    """`layout` may use the start `t`, the `end`, hours, the `part` of the hour and of the `day`, and `v`."""
    step = timedelta(minutes=minutes)
    times = [first + n * step for n in range(count + 1)]
    if first.tzinfo:
        times = [(first.astimezone(UTC) + n * step).astimezone(first.tzinfo) for n in range(count + 1)]
    return [
        layout.format(
            t=t,
            end=end,
            h=t.hour,
            he=t.hour + 1,
            h4=t.hour + 4,
            part=t.minute // minutes + 1,
            day=(60 * t.hour + t.minute) // minutes + 1,
            v=value(n),
            later=t + timedelta(hours=6),
        )
        for n, (t, end) in enumerate(pairwise(times))
    ]


def assert_is(signal, minutes, count, first=DAY, scale=1):
    assert signal.start == first
    assert signal.time_s.tolist() == [60 * minutes * n for n in range(count)]
    assert signal.values.tolist() == pytest.approx([scale * value(n) for n in range(count)])
    assert signal.duration_s == 60 * minutes * count


def noted(signal, words):
    return any(words in note for note in signal.notes)


@pytest.mark.parametrize(
    ("header", "layout", "minutes", "count"),
    [
        ("Elspot Prices in EUR/MWh;;\n;Hours;SYS", "{t:%d-%m-%Y};{h:02}\u00a0-\u00a0{end:%H};{v}", 60, 48),
        ("Date,Hours,Price", "{t:%F},{h}-{he},{v}", 60, 30),
        ("Datum;Stunde;Preis", "{t:%d.%m.%Y};{h:02}-{he:02} Uhr;{v}", 60, 24),
        ("Date,Product,Price", "{t:%F},H{he:02},{v}", 60, 48),
        ("Date,Hour,Price", "{t:%F},Hour {he},{v}", 60, 24),
        ("Date,Position,Price", "{t:%F},{day},{v}", 15, 192),
        ("DELIVERY_DATE;PRODUCT;PRICE_[EUR/MWh]", "{t:%F};POS_{day:03};{v}", 15, 96),
        ("DATE_FROM;DATE_TO;PRODUCT;PRICE_[(EUR/MW)/h]", "{t:%F};{t:%F};POS_{h:02}_{h4:02};{v}", 240, 12),
        ("Delivery Date,Delivery Hour,Delivery Interval,Price", "{t:%m/%d/%Y},{he},{part},{v}", 15, 10),
        ("Date,Hour,Interval,Price", "{t:%F},{he},{part},{v}", 5, 288),
        ("Date,Hour,Quarter,Price", "{t:%F},{h},{part},{v}", 15, 96),
        ("Date,Hour Ending,Interval,Price", "{t:%F},{he:02}:00,{part},{v}", 15, 96),
        ("Date,Hour,Period,Price", "{t:%F},{he},2,{v}", 60, 24),
        ("Delivery Date,Hour Ending,Repeated Hour Flag,Price", "{t:%m/%d/%Y},{he:02}:00,N,{v}", 60, 48),
        (
            "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)",
            "{t:%d.%m.%Y %T};{end:%d.%m.%Y %T};{v}",
            15,
            9,
        ),
        (
            "MTU (CET/CEST),Price (EUR/MWh),Intraday Price (EUR/MWh)",
            "{t:%d/%m/%Y %T} - {end:%d/%m/%Y %T},{v},",
            15,
            9,
        ),
        ("REGION,SETTLEMENTDATE,TOTALDEMAND,RRP", "X1,{end:%Y/%m/%d %T},5000.1,{v}", 5, 20),
        ('"MTU","Area","Price"', '"{t:%d/%m/%Y %T} - {end:%d/%m/%Y %T}","BZN|XX","{v}"', 15, 9),
        ("Fra dato;Til dato;Pris", "{t:%F %H.%M};{end:%F %H.%M};{v}", 60, 9),
        ("Date,Revision,Start Time,Price", "{t:%F},{t:%F} 07:31:22,{t:%R},{v}", 15, 192),
        ("time,Price\n,EUR/MWh", "{t},{v}", 15, 9),
        ("time,Price", "{end},{v}", 15, 192),
        ("Date,Time,Price", "{t:%F},{end:%R},{v}", 30, 96),
        ("Date,Time,Price", "{t:%F},{he:02}:00,{v}", 60, 30),
        ("time,Period,Price", "{end},{day},{v}", 30, 9),
        ("time,Period,Price", "{t},{day},{v}", 30, 9),
        ("time,HE,Price", "{end},{he},{v}", 60, 9),
        ("time,Interval End,Price", "{end},{end},{v}", 15, 9),
        ("time,Interval Start,Price", "{end},{t},{v}", 15, 9),
        ("time,other zone,Price", "{t},{later},{v}", 15, 9),
    ],
)
def test_layouts(read, header, layout, minutes, count):
    lines = rows(layout, minutes, count)
    assert_is(read(header, *lines), minutes, count)
    assert_is(read(header, *reversed(lines)), minutes, count)


@pytest.mark.parametrize(
    "names", [[f"H{h + 1}" for h in range(24)], [f"{h:02}-{h + 4:02}" for h in range(0, 24, 4)]]
)
def test_a_row_a_day_under_counted_headers(read, names):
    count = len(names)
    days = [
        f"2025-02-{17 + day}," + ",".join(str(value(count * day + n)) for n in range(count)) for day in (0, 1)
    ]
    assert_is(read(",".join(["Date", *names]), *days), 1440 // count, 2 * count)


def test_blocks_of_a_length_that_the_user_gives(read):
    lines = ["Date,Block,Price", *rows("{t:%F},{day},{v}", 240, 12)]
    with pytest.raises(InputError, match=r"count through the day instead.*--period TIME"):
        read(*lines)
    assert_is(read(*lines, period_s="4h"), 240, 12)


def test_numbered_meters_are_no_hours(read):
    with pytest.raises(InputError, match="names 24 signals"):
        read("Date,Meter,Price", *rows("{t:%F},{he},{v}", 60, 48))


def test_products_of_two_directions(read):
    lines = ["DATE_FROM;PRODUCT;PRICE_[(EUR/MW)/h]", *rows("{t:%F};POS_{h:02}_{h4:02};{v}", 240, 12)]
    lines += rows("{t:%F};NEG_{h:02}_{h4:02};1.5", 240, 12)
    with pytest.raises(InputError, match=r"(?s)PRODUCT=VALUE.*'POS': from.*every 4 h.*'NEG'"):
        read(*lines)
    assert_is(read(*lines, where={"PRODUCT": "POS"}), 240, 12)
    one_block = read(*lines, where={"PRODUCT": "POS_04_08"})
    assert (one_block.start.hour, one_block.slots(0, 2, 14400)[0].tolist()) == (4, [value(1), 0])


@pytest.mark.parametrize("day", [(3, 30), (10, 26)])
@pytest.mark.parametrize("minutes", [15, 60])
def test_entsoe_through_a_clock_change(read, day, minutes):
    first, count = datetime(2025, *day, tzinfo=BERLIN), 360 // minutes
    lines = rows('"{t:%d/%m/%Y %T (%Z)} - {end:%d/%m/%Y %T (%Z)}","{v}"', minutes, count, first)
    lines = [
        line
        if ("CET" in line and "CEST" in line) or " 02:" in line[:14]
        else line.replace(" (CET)", "").replace(" (CEST)", "")
        for line in lines
    ]
    with pytest.raises(InputError, match="--timezone Europe/Berlin"):
        read('"MTU (CET/CEST)","Price (EUR/MWh)"', *lines)
    signal = read('"MTU (CET/CEST)","Price (EUR/MWh)"', *lines, timezone="Europe/Berlin")
    assert_is(signal, minutes, count, first)
    assert not signal.notes


@pytest.mark.parametrize(("day", "count"), [((3, 9), 92), ((11, 2), 100)])
def test_ercot_through_a_clock_change(read, day, count):
    first = datetime(2025, *day, tzinfo=CHICAGO)
    lines = rows("{t:%m/%d/%Y},{he},{part},{t.fold},{v}", 15, count, first)
    header = "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Price"
    with pytest.raises(InputError, match="--timezone ZONE"):
        read(header, *lines, date_order="mdy")
    assert_is(read(header, *lines, date_order="mdy", timezone="America/Chicago"), 15, count, first)


@pytest.mark.parametrize("layout", ["{t},{v}", "{t} - {end},{v}"])
def test_prices_that_change_from_hours_to_quarters(read, layout):
    lines = rows(layout, 60, 5) + rows(layout, 15, 20, DAY + timedelta(hours=5))
    means, coverage = read("MTU,Price", *lines).slots(0, 40, 900)
    assert means.tolist() == [value(n // 4) for n in range(20)] + [value(n) for n in range(20)]
    assert coverage.all()


def dispatch(count, first=DAY):
    lines = ["C,NEMP.WORLD,DISPATCHIS,AEMO,PUBLIC,2025/02/17,00:00:09,0000000536812563"]
    for table, name, layout in (("PRICE", "RRP", "{v}"), ("REGIONSUM", "TOTALDEMAND", "7000.5")):
        lines.append(f"I,DISPATCH,{table},5,SETTLEMENTDATE,RUNNO,REGIONID,{name},LASTCHANGED")
        for region, cell in (("A1", layout), ("B1", "3.5")):
            layout = f'D,DISPATCH,{table},5,"{{end:%Y/%m/%d %T}}",1,{region},{cell},"{{t:%Y/%m/%d %T}}"'
            lines += rows(layout, 5, count, first)
    return [*lines, 'C,"END OF REPORT",9']


def test_mms_records(read):
    with pytest.raises(InputError, match=r"(?s)--sheet NAME.*DISPATCH PRICE.*DISPATCH REGIONSUM"):
        read(*dispatch(6))
    assert_is(read(*dispatch(6), sheet="dispatch price", where={"REGIONID": "A1"}), 5, 6)
    assert_is(read(*dispatch(6), column="RRP", where={"REGIONID": "A1"}), 5, 6)


def zipped(folder, members):
    with zipfile.ZipFile(folder / "export.zip", "w") as archive:
        for name, lines in members.items():
            archive.writestr(name, "\n".join(lines) + "\n")
    return folder / "export.zip"


def test_an_archive_with_a_file_for_each_interval(tmp_path):
    path = zipped(tmp_path, {f"{n}.CSV": dispatch(1, DAY + timedelta(minutes=5 * n)) for n in range(3)})
    with pytest.raises(InputError, match="REGIONID=VALUE"):
        read_signal(path, "price", column="RRP")
    signal = read_signal(path, "price", column="RRP", where={"REGIONID": "A1"})
    assert (signal.start, signal.time_s.tolist()) == (DAY, [0, 300, 600])


def test_sheet_picks_members(tmp_path):
    load, gas = ["time,kW", *rows("{t},{v}", 15, 8)], ["time,Gas (m3)", *rows("{t},1.5", 60, 2)]
    path = zipped(tmp_path, {"a/gas.csv": gas, "a/load_1.csv": load[:5], "a/load_2.csv": load[:1] + load[5:]})
    with pytest.raises(InputError, match=r"is in m3.*--sheet NAME.*load_1"):
        read_signal(path, "power")
    with pytest.raises(InputError, match="names no member"):
        read_signal(path, "power", sheet="lod")
    assert_is(read_signal(path, "power", sheet="*load*"), 15, 8)
    for sheet in (2, "LOAD_1", "a/load_1.csv"):
        assert_is(read_signal(path, "power", sheet=sheet), 15, 4)


def test_a_short_file_of_another_series_is_not_merged(tmp_path):
    for name, lines in {"a": rows("{t},{v}", 15, 200), "b": rows("{t},0", 15, 2)}.items():
        (tmp_path / name).write_text("\n".join(["time,kW", *lines, ""]))
    with pytest.raises(InputError, match="different values for the same time"):
        read_signal(tmp_path / "*", "power")
    assert_is(read_signal(tmp_path / "*", "power", duplicates="first"), 15, 200)


def test_one_row_of_another_series_is_not_merged(read):
    lines = ["time,code,Price", *rows("{t},a,{v}", 15, 200), *rows("{t},b,0", 15, 1)]
    with pytest.raises(InputError, match="--where code=VALUE"):
        read(*lines)


def nem12_day(date, minutes, quality="A"):
    return (
        f"300,{date},"
        + ",".join(str(value(n)) for n in range(1440 // minutes))
        + f",{quality},,,20250301000000,"
    )


def test_nem12(read):
    lines = [
        "200,9990000001,E1Q1,1,E1,N1,7,Wh,30,",
        nem12_day(20250217, 30, "V"),
        "400,1,46,A,,",
        "400,47,48,N,,",
    ]
    lines += ["200,9990000001,E1Q1,1,E1,N1,7,Wh,15,", nem12_day(20250218, 15), nem12_day(20250219, 15, "N")]
    lines += ["200,9990000001,E1Q1,2,Q1,,7,kVArh,30,", nem12_day(20250217, 30), "900"]
    signal = read(*lines, kind="power", where={"Suffix": "E1"})
    expected = [value(n) / 500 for n in range(46)] + [value(n) / 250 for n in range(96)]
    assert (signal.start, signal.values.tolist()) == (DAY, pytest.approx(expected))
    with pytest.raises(InputError, match="is in kVArh"):
        read(*lines, kind="power", where={"Suffix": "Q1"})
    with pytest.raises(InputError, match="line 2: 96 values"):
        read(lines[0], nem12_day(20250217, 15), kind="power")


@pytest.mark.parametrize("mark", [";", "\t", ", "])
def test_aemos_formats_as_a_spreadsheet_saves_them(read, mark):
    nem12 = [
        "Title",
        "100,NEM12,202502220600,A,B",
        "200,9990000001,E1,1,E1,N1,7,kW,30,",
        nem12_day(20250217, 30),
    ]
    assert_is(read(*(line.replace(",", mark) for line in nem12), kind="power"), 30, 48)
    records = [line.replace(",", mark) for line in ["Title", *dispatch(6)]]
    assert_is(read(*records, column="RRP", where={"REGIONID": "A1"}), 5, 6)


def green_button(flow, day, layout="{v}"):
    first = DAY + timedelta(day)
    return [
        f'"Data for period starting: {first}  for 24 hours"',
        f"Energy {flow} time period,Usage {flow}(Real energy in kilowatt-hours),Reading quality",
        *rows('"{t}\u00a0to\u00a0{end}","' + layout + '",""', 60, 24, first),
        "",
    ]


def test_green_button_with_a_block_a_day(read):
    days = [value(n % 24) for n in range(48)]
    lines = ["Energy Usage Information", *green_button("used", 0), *green_button("used", 1)]
    assert read(*lines, kind="power").values.tolist() == days
    lines = [line for day in (0, 1) for line in green_button("In", day) + green_button("Out", day, "0.25")]
    with pytest.raises(InputError, match="2 tables"):
        read(*lines, kind="power")
    assert read(*lines, kind="power", sheet=1).values.tolist() == days
    assert read(*lines, kind="power", sheet=2).values.tolist() == [0.25] * 48


def test_green_button_with_dates_above_the_header(read):
    above = [
        "Name,A",
        "Reading Start,2/17/2025 00:00",
        "Reading End,2/17/2025 23:00",
        "Total Usage,8.4",
        "UOM,kWh",
    ]
    lines = rows('"07","{t:%m/%d/%Y}","{t:%I:%M %p}","60","{v}",""', 60, 24)
    header = "Meter Number,Date,Start Time,Duration,Consumption,Generation"
    assert_is(read(*above, header, *lines, kind="power", column="Consumption"), 60, 24)
    with pytest.raises(InputError, match="is in Therms"):
        read(*above[:-1], "UOM,Therms", header, *lines, kind="power", column="Consumption")


def test_names_above_a_row_that_is_the_same_for_all(read):
    lines = ["Start;End;AT;BE", ";;Price (EUR);Price (EUR)", *rows("{t};{end};1.5;{v}", 60, 5)]
    assert_is(read(*lines, column="BE Price (EUR)"), 60, 5)


def test_columns_are_summed(read):
    lines = [
        "time,L1 (W),L2 (kW),E (kWh)",
        "2025-02-17 00:00,500,1,1",
        "2025-02-17 00:15,,2,1",
        "2025-02-17 00:30,250,3,2",
    ]
    signal = read(*lines, kind="power", column=["L1", 3])
    assert (signal.values.tolist(), signal.column) == ([1.5, 3.25], "L1 (W) + L2 (kW)")
    for columns, message in (([2, 4], "cannot be summed"), ([2, "L1"], "twice"), ([], "at least one")):
        with pytest.raises(InputError, match=message):
            read(*lines, kind="power", column=columns)
    tariffs = ["time,Day,Night", "2025-02-17 00:00,,1", "2025-02-17 00:15,2,"]
    assert read(*tariffs, kind="power", unit="kW", column=[2, 3]).values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("header", "lines", "kind", "message"),
    [
        ("time,Price", rows("{end},{v}", 60, 24), "price", "from 01:00 to 00:00.*--stamp WORD"),
        ("Start,Price", rows("{end},{v}", 15, 96), "price", "--stamp WORD"),
        ("Start,Period,Price", rows("{end},{day},{v}", 30, 9), "price", "--stamp WORD"),
        ("a,b,Price", rows("{end},{t},{v}", 15, 9), "price", "--stamp WORD"),
        ("Date,Hour,Price", rows("{t:%F},{he},{v}", 60, 9), "price", "--stamp WORD"),
        ("time,Start,Price", rows("{t:%F %H}:07,{t},{v}", 60, 9), "price", "do not agree"),
        (
            "UTC,Price",
            rows("{t:%F %R},{v}", 60, 9, datetime(2025, 10, 26, tzinfo=BERLIN)),
            "price",
            "fixed zone",
        ),
        ("time,Price", ["1970-01-01 00:00:00,1", *rows("{t},{v}", 15, 9)], "price", "one row stands for"),
        ("Start,End,kWh", [f"2025-01-17 00:00:00,{DAY},900", *rows("{t},{end},{v}", 15, 9)], "power", "31 d"),
        ("time,Demand", rows("{t},{v}", 15, 9), "price", "seems to hold power"),
        ("id,time,note", [f"{n},{line}" for n, line in enumerate(rows("{t},a", 15, 9))], "price", "index"),
        ("time,Usage,Unit", rows("{t},{v},m3", 15, 9), "power", "is in m3"),
        ("time,Usage (therms)", rows("{t},{v}", 15, 9), "power", "is in therms"),
    ],
)
def test_what_does_not_agree_stops(read, header, lines, kind, message):
    with pytest.raises(InputError, match=message):
        read(header, *lines, kind=kind)


def test_an_option_overrules_with_a_note(read):
    signal = read("time,Price", *rows("{end},{v}", 15, 96), stamp="start")
    assert (signal.start.minute, noted(signal, "though the days run from 00:15")) == (15, True)
    summer = rows("{t},{v}", 30, 4, datetime(2025, 7, 1))
    assert noted(read("GMT,Price", *summer, timezone="Europe/London"), "'GMT' names another zone")
    assert noted(read("Time (CET),Price", *summer, timezone="Europe/London"), "names another zone")
    assert not noted(read("Time (CET),Price", *summer, timezone="Europe/Paris"), "another zone")


def test_the_users_zone_is_that_of_the_local_column(read):
    signal = read("Local,GMTStart,LMP", *rows("{t},{later},{v}", 60, 5), timezone="America/Chicago")
    assert_is(signal, 60, 5, DAY.replace(tzinfo=CHICAGO))


def test_files_share_what_whole_days_show(tmp_path):
    lines = rows("{end},{v}", 30, 60)
    assert_is(
        read_signal(
            zipped(tmp_path, {"a": ["t,Price", *lines[:48]], "b": ["t,Price", *lines[48:]]}), "price"
        ),
        30,
        60,
    )


def test_a_reading_beside_the_energy(read):
    used = [value(n) for n in range(9)]

    def lines(totals):
        return [f"{line},{total}" for line, total in zip(rows("{t},{v}", 60, 9), totals, strict=True)]

    options = {"kind": "power", "column": "kWh"}
    with pytest.raises(InputError, match="rise of column 3"):
        read("time,kWh,Reading", *lines([5000 + total for total in accumulate(used)]), **options)
    assert_is(read("time,kWh,Total", *lines(list(accumulate(used))), **options), 60, 9)


@pytest.mark.parametrize(("cut", "count"), [(0, 10), (3, 10), (1, 2)])
def test_stamps_cut_to_seconds_are_a_faster_signal(read, cut, count):
    values = [50 + n / 1000 for n in range(6 * count)][cut:]
    lines = [f"{DAY + timedelta(seconds=n // count)},{hz}" for n, hz in enumerate(values, start=cut)]
    signal = read("time,f", *lines, kind="frequency")
    assert (signal.start, signal.period_s) == (DAY + timedelta(seconds=cut / count), 1 / count)
    assert signal.values.tolist() == values
    assert read("time,f", *lines, kind="frequency", duplicates="last").period_s == 1


def test_interleaved_series_are_no_faster_signal(read):
    with pytest.raises(InputError, match="--duplicates RULE"):
        read(
            "time,kW",
            *(f"{DAY + timedelta(seconds=n // 2)},{n + 200 * (n % 2)}" for n in range(20)),
            kind="power",
        )


@pytest.mark.parametrize(
    ("header", "is_load"),
    [("Verbrauch [kWh]", True), ("Last (kW)", True), ("WIND_MW", False), ("Last update", None), (None, None)],
)
def test_a_header_may_name_a_load(header, is_load):
    assert names_a_load(header) is is_load


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("DATE_GMT,TIME_GMT", ["22:00", "23:00", "00:00", "01:00"]),
        ("Datum,Uhrzeit", ["22:00", "23:00", "00:00", "01:00"]),
        ("Date,Hour", [22, 23, 0, 1]),
    ],
)
def test_serial_dates_beside_a_time_of_day_keep_a_day_that_is_missing(read, header, times):
    days = [45705, 45705, 45707, 45707]  # 17 and 19 February 2025, as a spreadsheet numbers them
    lines = [f"{day},{time},{value(n)}" for n, (day, time) in enumerate(zip(days, times, strict=True))]
    signal = read(f"{header},Price", *lines)
    assert signal.start.replace(tzinfo=None) == DAY + timedelta(hours=22)
    assert signal.time_s.tolist() == [0, 3600, 26 * 3600, 27 * 3600]
    assert noted(signal, "serial dates")


def test_a_value_of_the_size_of_a_serial_date_is_no_date(read):
    signal = read("Time,Day-ahead price", "10:00:00,45705", "11:00:00,45706", "12:00:00,45707")
    assert signal.start is None
    assert signal.values.tolist() == [45705, 45706, 45707]
