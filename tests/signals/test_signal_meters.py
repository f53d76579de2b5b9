"""Made-up exports of meters and operators: ends, energies, stacks, periods, remarks, and the advice given."""

import json
import tomllib
from datetime import UTC, datetime, timedelta
from itertools import accumulate, pairwise
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

import polars as pl
import pytest

import fwsim
from fwsim import InputError, read_signal

INPUTS = Path(__file__).parents[1] / "inputs"
EXPECTED = json.loads((INPUTS / "expected.json").read_text())
MIDNIGHT = datetime(2025, 1, 14)
KWH, KW = [25, 30.5, 12, 40], [100, 122, 48, 160]


@pytest.fixture
def read(tmp_path):
    def read(*lines, kind="power", **options):
        (tmp_path / "export.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return read_signal(tmp_path / "export.csv", kind, **options)

    return read


def rows(cells, minutes=None):
    minutes = minutes or range(0, 15 * len(cells), 15)
    return [f"{MIDNIGHT + timedelta(minutes=m)},{cell}" for m, cell in zip(minutes, cells, strict=True)]


def noted(signal, words):
    return any(words in note for note in signal.notes)


def energy_kwh(signal):
    return signal.slots(0, round(signal.duration_s / 60), 60)[0].sum() / 60


@pytest.mark.parametrize("name", EXPECTED)
def test_the_small_inputs(name):
    expected = EXPECTED[name]
    signal = read_signal(INPUTS / name, **expected["options"])
    start = datetime.fromisoformat(expected["start"])
    assert (signal.start, signal.time_s.tolist()) == (start, expected["time_s"])
    assert signal.values.tolist() == expected["values"]


@pytest.mark.parametrize(
    "header",
    [
        "Interval Ending",
        "End Time",
        "Period End",
        "bis",
        "INTERVALEND",
        "endTime",
        "valid_to",
        "Endzeit",
        "To",
        "Endzeitpunkt",
        "enddatetime",
        "ENDTIMESTAMP",
        "ToDateTime",
        "Finish time",
        "Sluttid",
        "Ora fine",
        "Tot (tijdstip)",
        "End of interval (from meter)",
        "Interval End Time (AB)",
    ],
)
def test_a_stamp_that_ends_its_interval(read, header):
    lines = [f"{header},P [kW]", *rows(KW, [15, 30, 45, 60])]
    signal = read(*lines)
    assert (signal.start, signal.time_s.tolist(), signal.duration_s) == (MIDNIGHT, [0, 900, 1800, 2700], 3600)
    assert noted(signal, "--stamp start")
    assert read(*lines, stamp="start").start == MIDNIGHT + timedelta(minutes=15)


@pytest.mark.parametrize(
    "header",
    [
        "time",
        "Start - End",
        "von/bis",
        "Calendar",
        "Time (converted to CET)",
        "Tot. time",
        "Time (fine)",
        "From (end excluded)",
    ],
)
def test_other_stamps_begin_it(read, header):
    lines = [f"{header},P [kW]", *rows(KW, [15, 30, 45, 60])]
    assert read(*lines).start == MIDNIGHT + timedelta(minutes=15)
    assert read(*lines, stamp="end").start == MIDNIGHT


@pytest.mark.parametrize(
    "lines",
    [
        ["Date,12:00,24:00,Unit", "2025-01-14,1,2,kW", "2025-01-15,3,,kW"],
        ["End Date,End Time,Start Date,Start Time,kW"]
        + [
            f"{MIDNIGHT + timedelta(n / 2):%F,%T},{MIDNIGHT + timedelta(n / 2 - 0.5):%F,%T},{n}"
            for n in (1, 2, 3)
        ],
    ],
)
def test_ends_in_other_layouts(read, lines):
    signal = read(*lines)
    assert (signal.start, signal.time_s.tolist()) == (MIDNIGHT, [0, 43200, 86400])


def test_a_days_last_interval_may_end_at_zero_under_that_day(read):
    signal = read("Datum;bis;kW", "14.01.2025;23:45;1", "14.01.2025;00:00;2", "15.01.2025;00:15;3")
    assert (signal.start, signal.time_s.tolist()) == (datetime(2025, 1, 14, 23, 30), [0, 900, 1800])


@pytest.mark.parametrize(("stamp", "hour"), [(None, 0), ("end", 0), ("start", 1)])
def test_an_hour_ending_is_moved_once(read, stamp, hour):
    assert read("Date,HE,kW", "2025-01-14,1,5", "2025-01-14,2,6", stamp=stamp).start.hour == hour


@pytest.mark.parametrize("old_clock", [False, True])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize(
    "first", [datetime(2024, 3, 30, 23, tzinfo=UTC), datetime(2024, 10, 26, 22, tzinfo=UTC)]
)
def test_ends_run_evenly_through_a_clock_change(read, first, minutes, old_clock):
    step, berlin = timedelta(minutes=minutes), ZoneInfo("Europe/Berlin")
    local = [(first + n * step).astimezone(berlin).replace(tzinfo=None) for n in range(25)]
    ends = [begin + step for begin in local[:-1]] if old_clock else local[1:]
    signal = read("End,kW", *(f"{end},{n}" for n, end in enumerate(ends)), timezone="Europe/Berlin")
    assert (signal.start, signal.time_s.tolist()) == (first, [60 * minutes * n for n in range(24)])
    assert signal.values.tolist() == list(range(24))


@pytest.mark.parametrize(
    ("header", "per_kwh"),
    [
        ("Energy (kWh)", 1),
        ("Active energy Wh (A)", 1000),
        ("load_mwh", 0.001),
        ("importKWh", 1),
        ("Kilowatt hours", 1),
        ("Watt-hours", 1000),
        ("KWH/hh (per half hour)", 1),
        ("Verbrauch [kWh/15min]", 1),
        ("Energy / kWh", 1),
        ("Load (kWh/h)", 4),
    ],
)
def test_energy_per_interval_becomes_mean_power(read, header, per_kwh):
    assert read(f"time,{header}", *rows([per_kwh * kwh for kwh in KWH])).values == pytest.approx(KW)


def test_the_users_unit_is_obeyed(read):
    assert read("time,E (kWh)", *rows(KWH), unit="kW").values.tolist() == KWH
    assert read("time,P (kW)", *rows(KWH), unit="kwh").values.tolist() == KW
    assert read("time,E", *rows([f"{kwh} kWh" for kwh in KWH])).values.tolist() == KW
    assert read_signal(KWH, None, unit="kWh", period_s="15min").values.tolist() == KW
    assert read("time,E (kWh),P (kW)", *rows(["1,7", "2,8"])).values.tolist() == [7, 8]


@pytest.mark.parametrize("ends", [False, True])
def test_a_change_of_resolution_keeps_the_energy(read, ends):
    minutes = [60] * 4 + [15] * 8
    stamps = list(accumulate(minutes, initial=0))
    lines = rows([length / 6 for length in minutes], stamps[1:] if ends else stamps[:-1])
    signal = read("time,kWh", *lines, stamp="end" if ends else "start", energy="interval")
    assert (signal.start, set(signal.values), energy_kwh(signal)) == (MIDNIGHT, {10}, 60)


def test_absent_rows_do_not_stretch_an_interval(read):
    signal = read("Period End,kWh", *rows(KWH, [15, 30, 120, 135]))
    assert (signal.time_s.tolist(), signal.values.tolist()) == ([0, 900, 6300, 7200], KW)


@pytest.mark.parametrize(
    ("readings", "power_kw", "note"),
    [
        ([86200, 86225, 86255, 86260, 86300], [100, 120, 20, 160], "readings of a register"),
        ([86200, 86225, 3, 8, 48], [100, 100, 20, 160], "is reset"),
        ([99970, 99995, 25, 30, 70], [100, 120, 20, 160], "rolls over"),
        ([86200, 86225, 0, 86260, 86300], [100, 70, 70, 160], "went back on"),
        ([86200, 86225, 777777, 86260, 86300], [100, 70, 70, 160], "went back on"),
        ([86200, 86225, "", 86260, 86300], [100, 70, 70, 160], "spread evenly"),
        ([2000, 2025, 500000, 500005, 500045], [100, 100, 20, 160], "meter was changed"),
        ([86200, 86225, 70000, 70005, 70045], [100, 100, 20, 160], "is reset"),
    ],
)
def test_a_register_is_differenced_without_a_spike(read, readings, power_kw, note):
    signal = read("time,Import kWh", *rows(readings))
    assert (signal.start, signal.duration_s) == (MIDNIGHT, 3600)
    assert signal.slots(0, 4, 900)[0].tolist() == power_kw
    assert noted(signal, note)


def test_a_register_keeps_its_energy_through_a_gap_and_across_files(tmp_path):
    lines = rows([86200, 86225, 86255, 86300, 86310, 86330], [0, 15, 30, 300, 315, 330])
    (tmp_path / "b.csv").write_text("\n".join(["End time,kWh", *lines[:3], ""]))
    (tmp_path / "a.csv").write_text("\n".join(["End time,kWh", *reversed(lines[3:]), ""]))
    signal = read_signal(tmp_path / "*.csv", "power")
    assert (signal.start, energy_kwh(signal)) == (MIDNIGHT, pytest.approx(130))
    with pytest.raises(InputError, match="no valid sample"):
        read_signal(tmp_path / "*.csv", "power", gaps="error")


@pytest.mark.parametrize("seed", range(8))
def test_a_load_and_its_register_give_the_same_power(read, seed):
    random = Random(seed)
    busy = random.choice([0.3, 1])
    wh = [round(random.lognormvariate(4, 1)) * (random.random() < busy) for _ in range(200)]
    power_kw = pytest.approx([4 * energy / 1000 for energy in wh])
    assert read("time,Wh", *rows(wh)).values == power_kw
    assert (
        read("time,Wh", *rows(list(accumulate(wh, initial=random.choice([5000, 5 * 10**6]))))).values
        == power_kw
    )


def test_a_register_that_nets_export_against_import(read):
    flows = [5, -3, -4, 6, -1, 2]
    lines = ["time,kWh", *rows(list(accumulate(flows, initial=86200)))]
    with pytest.raises(InputError, match="--energy WORD"):
        read(*lines)
    assert read(*lines, energy="register").values.tolist() == [4 * flow for flow in flows]


def test_energy_settles_a_doubt(read):
    lines = ["time,kWh", *rows([10, 20, 35, 40])]
    with pytest.raises(InputError, match="--energy"):
        read(*lines)
    assert read(*lines, energy="interval").values.tolist() == [40, 80, 140, 160]
    assert read(*lines, energy="register").values.tolist() == [40, 60, 20]
    assert read("time,Zählerstand kWh", *lines[1:]).values.tolist() == [40, 60, 20]


def stacked(header, first, second):
    return [header, *rows([f"{first},{n}" for n in (7, 8, 9)]), *rows([f"{second},{kw}" for kw in KW])]


@pytest.mark.parametrize(
    ("lines", "options", "answers"),
    [
        (stacked("time,Direction,kW", "Export", "Import"), {}, {"where": {"Direction": "Import"}}),
        (stacked("time,Type,Value", "Export (kW)", "Import (kW)"), {}, {"where": {"Type": "Import (kW)"}}),
        (
            stacked("time,entity_id,state", "volts", "power"),
            {"unit": "kW"},
            {"where": {"entity_id": "power"}},
        ),
        (
            stacked("time,Site,Flow,kW", "Load,Export", "Load,Import") + rows(["PV,Import,3"] * 4),
            {"where": {"Site": "Load"}},
            {"where": {"Site": "Load", "Flow": "Import"}},
        ),
        (
            [
                "time,Flow,kW",
                *rows(["Export day,0"] * 4),
                *rows([f"Use {'day' if kw > 99 else 'night'},{kw}" for kw in KW]),
            ],
            {},
            {"where": {"Flow": ["Use day", "Use night"]}},
        ),
        (["time,Verbruik", *rows(KWH)], {}, {"unit": "kWh"}),
        (["time,Meter", *rows(list(accumulate(KWH, initial=86200)))], {}, {"unit": "kWh"}),
        (
            ["time,EAN,Status,Export,Import", *rows([f"871234567890123456,1,{kw / 8},{kw}" for kw in KW])],
            {},
            {"column": "Import", "unit": "kW"},
        ),
        (
            ["time,Export kWh,Import kWh", *rows([f"0.015,{e}" for e in accumulate(KWH, initial=86200)])],
            {},
            {"column": 3},
        ),
    ],
)
def test_an_answer_that_is_offered_gives_the_right_values(read, lines, options, answers):
    for key, value in answers.items():
        with pytest.raises(InputError, match=f"say which with --{key}") as raised:
            read(*lines, **options)
        options = options | {key: value}
    assert "48 to 160 kW, mean 107.5" in str(raised.value)
    assert read(*lines, **options).values.tolist() == KW


def test_the_error_names_a_stacks_column_and_values(read):
    lines = stacked("time,Direction,kW", "Export", "Import")
    with pytest.raises(InputError, match=r"(?s)\(Direction\) names 2 signals.*'Export': .*'Import': "):
        read(*lines)
    with pytest.raises(InputError, match=r"no row has 'Solar'.*'Export', 'Import'"):
        read(*lines, where={"Direction": "Solar"})
    assert read(*lines, where={2: "import"}).values.tolist() == KW
    assert read(*lines, duplicates="first").values.tolist() == [7, 8, 9, 160]


def test_where_takes_several_values_numbers_and_frames(read):
    lines = rows(["Day,1,100", "Day,1,122", "Night,1,48", "Night,1,160"]) + rows(["Day,2,0", "Feed,1,0"])
    assert read("t,Tariff,No,kW", *lines, where={"Tariff": ["Day", "Night"], "No": 1}).values.tolist() == KW
    frame = pl.DataFrame({"t_s": [0, 0, 1, 1], "id": [1.0, 2, 1, 2], "kW": [5, 6, 7, 8]})
    assert read_signal(frame, "power", where={"id": 2}).values.tolist() == [6, 8]


def test_where_is_blind_to_the_kind_of_space(read):
    lines = rows(["Zähler A,1", "Za\u0308hler\u00a0A,2", "Zähler B,9"])
    assert read("t,Name,kW", *lines, where={"Name": "Zähler A"}).values.tolist() == [1, 2]


def test_remarks_do_not_decide_the_separator_of_a_short_file(read):
    lines = ["# Exported: 2018-02-19", "time,kW", "2025-01-14 00:15,100", "2025-01-14 00:30,122"]
    assert read(*lines).values.tolist() == [100, 122]


def test_a_mark_of_quality_is_no_stack_and_no_unit(read):
    assert read("time,Read Type,kW", *rows(["A,100", "E,122", "A,48", "E,160"])).values.tolist() == KW
    with pytest.raises(InputError, match="nothing says whether"):
        read("time,Wert,Status", *rows([f"{kw},W" for kw in KW]))


def test_a_run_takes_the_new_flags_and_stores_them(tmp_path, cli):
    where = "Read Type=Active Import Interval (kW)"
    cli("run", "--power", INPUTS / "meter_stacked.csv", "--where", where, "-o", tmp_path / "run.h5")
    with fwsim.open_archive(tmp_path / "run.h5") as archive:
        signal = tomllib.loads(archive.scenario)["signal"]
    assert signal["where"] == {"Read Type": "Active Import Interval (kW)"}
    assert not {"stamp", "energy"} & signal.keys()


def periods(first, counts, header="Settlement Date,Settlement Period,MW"):
    days = [datetime.fromisoformat(first) + timedelta(day) for day in range(len(counts))]
    return [
        header,
        *(f"{day:%F},{n + 1},1" for day, count in zip(days, counts, strict=True) for n in range(count)),
    ]


@pytest.mark.parametrize(
    ("first", "counts", "name", "zone", "step_s"),
    [
        ("2024-03-30", [48, 46, 48], "Settlement Period", "Europe/London", 1800),
        ("2024-10-26", [48, 50, 48], "SP", "Europe/London", 1800),
        ("2024-10-27", [100, 96], "Period", "Europe/Berlin", 900),
        ("2024-10-26", [24, 25, 3], "Hour", "Europe/Berlin", 3600),
        ("2024-03-30", [24, 23, 24], "Hora", "Europe/Berlin", 3600),
    ],
)
def test_periods_run_evenly_through_a_clock_change(read, first, counts, name, zone, step_s):
    lines = periods(first, counts, f"Date,{name},MW")
    with pytest.raises(InputError, match=f"{zone}: from {first}"):
        read(*lines)
    signal = read(*lines, timezone=zone)
    assert signal.start == datetime.fromisoformat(first).replace(tzinfo=ZoneInfo(zone))
    assert signal.time_s.tolist() == [step_s * n for n in range(sum(counts))]


def test_the_length_of_a_period(read):
    assert read(*periods("2025-01-14", [24])).period_s == 1800
    assert read(*periods("2025-01-14", [24, 24])).period_s == 3600
    assert read(*periods("2025-01-14", [288], "Date,Interval,MW")).period_s == 300
    assert read(*periods("2025-01-14", [4], "Date,Period,MW"), period_s="15min").period_s == 900


@pytest.mark.parametrize(
    ("above", "below", "values"),
    [
        (["Unit: W"], [], [0.1, 0.122, 0.048, 0.16]),
        (["Einheit,kWh"], [], [400, 488, 192, 640]),
        (["Site load (kW)", "Connection (MW): 5"], [], KW),
        ([], ["All values are in kW."], KW),
        (["Irradiation and yield in MW"], ["P: system power (kW)", "Q: rating (W)"], KW),
    ],
)
def test_a_unit_in_a_title_or_a_footer(read, above, below, values):
    signal = read(*above, "time,P,Q", *rows([f"{kw},1" for kw in KW]), *below)
    assert signal.values.tolist() == values
    assert noted(signal, "is taken from")


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (["Rated power (kW): 500", "time,P", *rows(KW)], {}, "nothing says whether"),
        (["Plant of 5 MW", "time,P", *rows(KW), "Total: 80 kWh"], {}, "nothing says whether"),
        (["Load in MW", "time,P", *rows(KW), "Values in kW"], {}, "nothing says whether"),
        (["Load in thousand kW", "time,P", *rows(KW)], {}, "nothing says whether"),
        (["time,P,Q", *rows(["1,2", "3,4"]), "Q: rating (W)"], {}, "nothing says whether"),
        (
            ["time,EAN", *rows(["871234567890123456"] * 2)],
            {"unit": "kW"},
            "besides the time and the identifier",
        ),
        (["time,Current (A)", *rows(KW)], {}, r"is in A(?!.*--unit kW)"),
        (["time,Sun (kWh/m2)", *rows(KW)], {}, "is in kWh/m2"),
        (["time,kW", *rows(KW)], {"energy": "register"}, "no energy"),
        (["time,kWh", *rows([5, "", ""])], {"energy": "register"}, "single reading"),
        (["time,kW", *rows(KW)], {"where": "a=b"}, "must be a table"),
        (periods("2025-01-14", [4], "Date,Period,MW"), {}, "how long a period is"),
        (periods("2025-01-14", [50]), {"timezone": "Europe/London"}, "more than that day has"),
        (
            ["t,kW", *(f"2024-03-10 {hour}:00,1" for hour in (0, 1, 3, 4))],
            {},
            "(?s)--timezone ZONE.*New_York.*Chicago",
        ),
        (["t,kW", *(f"2024-03-31 {hour}:00,1" for hour in (0, 2, 3, 4))], {}, "--timezone Europe/London"),
    ],
)
def test_what_would_be_misread_stops(read, lines, options, message):
    with pytest.raises(InputError, match=message):
        read(*lines, **options)


def pairs(first, second):
    return rows([f"{one},{other}" for one, other in zip(first, second, strict=True)])


WHOLE, DEGREES = [40, 41, 40, 41, 43, 40, 41, 40], [5.5, 5.1, 5.2, 5.0] * 2


@pytest.mark.parametrize("header", ["Account Load", "POD power", "Load account 7"])
def test_a_measurement_is_no_identifier(read, header):
    assert read(f"time,{header}", *rows(WHOLE), unit="kW").values.tolist() == WHOLE
    assert read(f"time,{header},Temp", *pairs(WHOLE, DEGREES), unit="kW").values.tolist() == WHOLE


def test_an_identifier_is_set_aside_with_a_note(read):
    signal = read("time,Meter,Value", *pairs([7] * 4, KW), unit="kW")
    assert signal.values.tolist() == KW
    assert noted(signal, "identifier: column 2 (Meter)")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("Meter 1,Temperature", WHOLE, DEGREES),
        ("Site A,Site B", WHOLE, DEGREES),
        ("ICP,Temp", KW, KWH),
        ("Cost,Quantity", KWH, KW),
        ("Temperature,Value", KWH, KW),
        ("L1 (W),Total (W)", KWH, KW),
        ("Max demand (kW),Usage (kWh)", KW, KWH),
        ("Contracted power (kW),Consumption", [250] * 4, KWH),
        ("Power (kW),Energy (kWh)", [250] * 4, KWH),
        ("Export power (kW),Import (kWh)", [0, 1, 2, 0], KWH),
        ("PV (kW),Import (kWh)", [0, 1, 2, 0], KWH),
    ],
)
def test_a_doubt_between_columns_is_a_question(read, header, first, second):
    with pytest.raises(InputError, match=r"(?s)--column NAME.*column 2 .*column 3 "):
        read(f"time,{header}", *pairs(first, second))


@pytest.mark.parametrize(
    "header",
    ["Export (kW),Export (kWh)", "PV (kW),Yield (kWh)", "Max demand (kW),Temp", "15-min load (kW),kWh"],
)
def test_a_power_without_a_rival_is_read(read, header):
    assert read(f"time,{header}", *pairs(KW, KWH)).values.tolist() == KW


@pytest.mark.parametrize(
    ("title", "header"),
    [
        ("Name,John W Smith", "Value"),
        ("Meter: W-1234", "Load"),
        ("Wing: W", "Load"),
        ("Unit: GW-01", "Load"),
        ("Stadtwerke GW Netz", "Wert"),
        ("Lastgang in KW 03/2025", "Wert"),
        ("Farm in W Sussex", "Value"),
        ("Connection (kW),250,Tariff,2.0TD", "Value"),
        ("PV system size in kW", "Value"),
        ("Units,kW", "Consumption"),
    ],
)
def test_a_stray_unit_in_a_title_is_none(read, title, header):
    with pytest.raises(InputError, match="nothing says whether"):
        read(title, f"time,{header}", *rows(KW))


@pytest.mark.parametrize("label", ["Elm St W", "GW-01"])
def test_a_stray_unit_in_a_label_is_none(read, label):
    with pytest.raises(InputError, match="nothing says whether"):
        read("time,Site,Power", *pairs([label] * 4, KW))


@pytest.mark.parametrize(
    ("title", "header"),
    [("Load profile 2025 (kW)", "Value"), ("Consumption in kW", "Consumption"), ("Load,kW", "Value")],
)
def test_a_declared_unit_in_a_title(read, title, header):
    assert read(title, f"time,{header}", *rows(KW)).values.tolist() == KW


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("1-1:2.29.0", "1-1:1.29.0"),
        ("Received", "Delivered"),
        ("D-1", "REALISED"),
        ("1", "2"),
    ],
)
def test_a_stack_shows_each_series(read, first, second):
    lines = stacked("time,Type,kW", first, second)
    with pytest.raises(InputError, match=f"'{second}': from .* 48 to 160 kW"):
        read(*lines)
    assert read(*lines, where={"Type": second}).values.tolist() == KW


def test_a_files_text_stays_text_in_a_command(read):
    with pytest.raises(InputError) as raised:
        read(*stacked("time,Type $HOME `id`,kW", "a", "b"))
    assert "--where 'Type $HOME `id`=VALUE'" in str(raised.value)


def test_a_factor_in_the_header_is_worked_into_the_example(read):
    with pytest.raises(InputError, match="--unit kW "):
        read("time,Load (W x 1000)", *rows(KW))


@pytest.mark.parametrize(
    "others",
    [
        rows(["Export,1"], [15]),
        rows(["Export,0"] * 4, [7, 22, 37, 52]),
        rows(["Export,-1"] * 4, [7, 22, 37, 52]),
        rows(["Export,3", "Export,4"], [600, 615]),
        rows(["B,3"] * 40, [15 * n + 1 / 60 for n in range(40)]),
        rows(["B,3"] * 5),
    ],
)
def test_a_stack_need_not_repeat_many_stamps(read, others):
    lines = ["time,Type,kW", *rows([f"Import,{kw}" for kw in KW * 10]), *others]
    with pytest.raises(InputError, match="--where Type=VALUE "):
        read(*lines)
    assert read(*lines, where={"Type": "Import"}).values.tolist() == KW * 10


def test_one_series_with_a_sign_is_no_stack(read):
    lines = rows(["Import,5", "Export,-3", "Export,-1", "Import,2"])
    assert read("time,Direction,kW", *lines).values.tolist() == [5, -3, -1, 2]


def test_stamps_that_lost_their_seconds_are_no_stack(read):
    signal = read("time,Mode,kW", *rows([f"{n % 2},{n}" for n in range(60)], [n // 20 for n in range(60)]))
    assert (signal.period_s, signal.values.tolist()) == (3, list(range(60)))


RISING, NETTING = [25, 30, 12, 18] * 6, [25, 30, -12, -18] * 6


@pytest.mark.parametrize(
    ("energies", "fault", "lost"),
    [
        (RISING, lambda n, reading: reading * (n > 0), [0]),
        (RISING, lambda n, reading: reading * (n > 2), [0, 1, 2]),
        (RISING, lambda n, reading: reading + 900 * (n > 9), [9]),
        (NETTING, lambda n, reading: reading - 8000 * (n > 9), [9]),
        (NETTING, lambda n, reading: reading * (n not in (5, 15)), [4, 5, 14, 15]),
    ],
)
def test_a_registers_fault_is_missing(read, energies, fault, lost):
    readings = [fault(n, reading) for n, reading in enumerate(accumulate(energies, initial=8000))]
    signal = read("time,kWh", *rows(readings), energy="register")
    kept = [n for n in range(24) if n not in lost]
    assert signal.time_s.tolist() == [900 * n for n in kept]
    assert signal.values.tolist() == [4 * energies[n] for n in kept]
    assert noted(signal, "the power is not known")


@pytest.mark.parametrize("energies", [[1] * 30 + [40, 35] + [1] * 30, ([1] * 20 + [40]) * 3])
def test_a_load_that_lasts_or_comes_back_is_no_fault(read, energies):
    signal = read("time,kWh", *rows(list(accumulate(energies, initial=8000))))
    assert signal.values.tolist() == [4 * energy for energy in energies]


@pytest.mark.parametrize(
    ("header", "values", "advice"),
    [
        ("PV energy (kWh)", list(range(72)), "--energy WORD"),
        ("PV energy (kWh)", list(range(1100)), "--energy WORD"),
        ("Register 1 (kWh)", KWH * 3, "--energy WORD"),
        ("Load", list(accumulate(KWH * 3, initial=1200)), "kWh: then --energy is asked for"),
    ],
)
def test_a_doubt_about_a_register_is_a_question(read, header, values, advice):
    with pytest.raises(InputError, match=advice):
        read(f"time,{header}", *rows(values))


def spans(*intervals, short_s=0):
    """Rows from each interval's first minute, its last, and its energy."""
    return [
        f"{MIDNIGHT + timedelta(minutes=start)},{MIDNIGHT + timedelta(minutes=end, seconds=-short_s)},{kwh}"
        for start, end, kwh in intervals
    ]


@pytest.mark.parametrize("short_s", [0, 1, 60])
def test_an_interval_lasts_from_its_start_to_its_end(read, short_s):
    mixed = spans((0, 15, 25), (15, 30, 12), (30, 90, 88), (90, 105, 9), short_s=short_s)
    for lines in (mixed, mixed[::-1], mixed + mixed[:1]):
        signal = read("Start,End,kWh", *lines)
        assert (signal.values.tolist(), energy_kwh(signal)) == ([100, 48, 88, 36], 134)
    signal = read("Start,End,kWh", *spans((0, 15, 25), (60, 75, 30), (120, 135, 12), short_s=short_s))
    assert (signal.values.tolist(), energy_kwh(signal)) == ([100, 120, 48], 67)


def test_both_bounds_in_other_layouts(read):
    lines = ["14.01.2025;22:30;22:45;25", "14.01.2025;22:45;23:00;12", "14.01.2025;23:00;00:00;88"]
    assert read("Datum;von;bis;kWh", *lines).values.tolist() == [100, 48, 88]
    lines = ["2025-01-01,2025-01-31,744", "2025-02-01,2025-02-28,1344", "2025-03-01,2025-03-31,744"]
    assert read("From,To,kWh", *lines).values.tolist() == [1, 2, 1]
    signal = read("Start,End,kWh", *spans((0, 60, 88), (60, 75, 12), (75, 90, 25)), time_column="End")
    assert (signal.start, signal.values.tolist()) == (MIDNIGHT, [88, 48, 100])


@pytest.mark.parametrize(
    "first", [datetime(2024, 3, 30, 23, tzinfo=UTC), datetime(2024, 10, 26, 22, tzinfo=UTC)]
)
@pytest.mark.parametrize("minutes", [15, 60, 240])
def test_both_bounds_through_a_clock_change(read, first, minutes):
    berlin = ZoneInfo("Europe/Berlin")
    local = [(first + timedelta(minutes=minutes * n)).astimezone(berlin) for n in range(25)]
    lines = [f"{start:%F %R},{end:%F %R},{minutes}" for start, end in pairwise(local)]
    assert read("Start,End,kWh", *lines, timezone="Europe/Berlin").values.tolist() == [60] * 24


@pytest.mark.parametrize(
    ("intervals", "message"),
    [
        ([(0, 60, 5), (15, 75, 3), (30, 90, 4)], "overlaps the next"),
        ([(0, 15, 5), (15, 75, 3), (300, 315, 4)], "has a gap after it"),
    ],
)
def test_intervals_that_no_signal_can_hold(read, intervals, message):
    with pytest.raises(InputError, match=message):
        read("Start,End,kWh", *spans(*intervals))
