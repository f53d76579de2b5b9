"""Where rows come from: encodings, archives, workbooks, Parquet, sets of files, arrays and series."""

import contextlib
import gzip
import hashlib
import io
import zipfile
from datetime import UTC, date, datetime, time, timedelta
from random import Random

import numpy as np
import polars as pl
import pytest

from fwsim import InputError, read_signal
from fwsim.signals import bounds
from fwsim.signals.reader import decode, find_files

START = datetime(2024, 5, 14, 23, 59, 58)
STAMPS = [START + timedelta(seconds=second) for second in range(8)]
VALUES = [50.011, 49.987, 50.003, 50.021, 49.999, 50.042, 49.975, 50.008]
CSV = "".join(f"{a},{b}\n" for a, b in [("time", "f"), *zip(STAMPS, VALUES, strict=True)]).encode()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return buffer.getvalue()


def parquet(columns):
    pl.DataFrame(columns).write_parquet(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(sheets, from_1904=False):
    formats = {datetime: "yyyy-mm-dd hh:mm:ss", date: "dd.mm.yyyy", time: "hh:mm:ss", timedelta: "[h]:mm:ss"}
    with pytest.importorskip("xlsxwriter").Workbook(buffer := io.BytesIO(), {"date_1904": from_1904}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    sheet.write(
                        row, column, cell, book.add_format({"num_format": formats.get(type(cell), "")})
                    )
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "download").write_bytes(data)
        return read_signal(tmp_path / "download", **options)

    return read


def assert_is_the_signal(signal, start=START):
    assert (signal.time_s.tolist(), signal.values.tolist(), signal.start) == (list(range(8)), VALUES, start)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_decoding(encoding):
    text, note = decode("Fréquence – 50 €\n".encode(encoding), "f")
    assert text == "Fréquence – 50 €\n"
    assert (note is not None) == (encoding == "cp1252")


def test_a_named_code_page():
    assert decode("Częstotliwość".encode("cp1250"), "f", "cp1250") == ("Częstotliwość", None)


def test_archives(read):
    lines = CSV.splitlines(keepends=True)
    halves = {"a.csv.gz": gzip.compress(b"".join(lines[5:])), "b.csv": b"".join(lines[:5])}
    signal = read(zipped(halves | {"README": b"v 1", "__MACOSX/._b.csv": b"\0\5", "terms.txt": b"None."}))
    assert_is_the_signal(signal)
    assert "README, terms.txt" in signal.notes[-1]


def test_parquet(read):
    assert_is_the_signal(read(parquet({"site": ["a"] * 8, "f": VALUES, "at": STAMPS})))
    aware = [stamp.replace(tzinfo=UTC) for stamp in STAMPS]
    assert_is_the_signal(read(parquet({"at": aware, "f": VALUES})), aware[0])
    apart = {"d": [s.date() for s in STAMPS], "t": [s.time() for s in STAMPS], "f": VALUES}
    assert_is_the_signal(read(parquet(apart)))


def test_workbooks(read):
    whole = [["Title"], [], ["time", "f"], *zip(STAMPS, VALUES, strict=True)]
    apart = [[stamp.date(), stamp.time(), value] for stamp, value in zip(STAMPS, VALUES, strict=True)]
    elapsed = [[stamp - datetime(2024, 5, 13), value] for stamp, value in zip(STAMPS, VALUES, strict=True)]
    assert_is_the_signal(read(workbook({"About": [["Version", 2]], "Data": whole})))
    assert_is_the_signal(read(workbook({"a": elapsed})), None)
    both = workbook({"2024": whole, "apart": apart})
    for sheet in ("2024", "Apart", 2):
        assert_is_the_signal(read(both, sheet=sheet))
    with pytest.raises(InputError, match=r"(?s)--sheet NAME.*'2024': from.*'apart': from"):
        read(both)


def test_a_pattern_joins_sheets(read):
    rows = list(zip(STAMPS, VALUES, strict=True))
    assert_is_the_signal(read(workbook({"Jan": rows[:4], "Feb": rows[4:], "Mar": []}), sheet="*"))


def serials(days, layout, from_1904):
    with pytest.importorskip("xlsxwriter").Workbook(buffer := io.BytesIO(), {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["time", *days], book.add_format({"num_format": layout}))
        sheet.write_column(0, 1, ["f", *[50.01] * len(days)])
    return buffer.getvalue()


@pytest.mark.parametrize("from_1904", [False, True])
@pytest.mark.parametrize(
    ("layout", "days"),
    [
        ("hh:mm:ss", [0, 0.25, 0.5]),
        ("[h]:mm:ss", [day / 2 for day in range(130)]),
        ("[h]:mm:ss", [0, 400, 800.5]),
        ("d hh:mm", [58.5, 59.5, 60.5, 61.5]),
    ],
)
def test_a_workbooks_times_get_no_date(read, layout, days, from_1904):
    signal = read(serials(days, layout, from_1904))
    assert (signal.start, signal.time_s.tolist()) == (None, [86400 * (day - days[0]) for day in days])


def test_a_workbook_that_counts_from_1904(read):
    apart = [[stamp.date(), stamp.time(), value] for stamp, value in zip(STAMPS, VALUES, strict=True)]
    assert_is_the_signal(read(workbook({"a": apart}, from_1904=True)))
    day = (date(2024, 5, 14) - date(1904, 1, 1)).days
    assert read(serials([day, day + 0.5], "0.00", True), time_unit="d").start == datetime(2024, 5, 14)


def test_a_panic_in_the_workbooks_library_is_a_message(read):
    with pytest.raises(InputError, match="not a readable workbook"):
        read(serials([45000, -1e20], "yyyy-mm-dd", False))


def test_a_workbook_with_a_column_a_day(read):
    rows = [
        ["", date(2024, 1, 2), date(2024, 1, 3)],
        [time(0), 0.1, 0.3],
        [time(12), 0.2, 0.4],
        [timedelta(1), 0.3, 0.5],
    ]
    assert read(workbook({"a": rows}), kind="regulation").values.tolist() == [0.1, 0.2, 0.3, 0.4, 0.5]
    assert read(workbook({"a": rows}), kind="regulation", column="2024-01-03").start == datetime(2024, 1, 3)


def test_files_join_in_time_order_and_settle_each_others_dates(tmp_path):
    (tmp_path / "a.csv").write_text("t,P [W]\n13/01/2024 00:00,3000\n13/01/2024 12:00,4000\n")
    (tmp_path / "b.csv").write_text("t,P [kW]\n12/01/2024 00:00,1\n12/01/2024 12:00,2\n")
    signal = read_signal([tmp_path / "a.csv", str(tmp_path / "*.csv")], "power")
    assert (signal.start, signal.values.tolist()) == (datetime(2024, 1, 12), [1, 2, 3, 4])
    assert signal.files == {str(p): hashlib.sha256(p.read_bytes()).hexdigest() for p in tmp_path.iterdir()}


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (CSV.replace(b",50", b",60").replace(b",49", b",59"), "60 Hz"),
        (b"1715680800;50\n1715680801;50\n", "--timezone"),
    ],
)
def test_files_of_different_signals_do_not_join(read, other, message):
    with pytest.raises(InputError, match=message):
        read(zipped({"a.csv": CSV, "b.csv": other}))


def test_a_files_own_name_wins_over_a_glob(tmp_path):
    for name in ("f[1].csv", "f1.csv"):
        (tmp_path / name).touch()
    assert find_files(tmp_path / "f[1].csv") == [tmp_path / "f[1].csv"]
    for source, message in [
        (tmp_path / "*.txt", "no file matches"),
        (tmp_path, "folder"),
        ([], "empty"),
        (3, "int"),
    ]:
        with pytest.raises(InputError, match=message):
            find_files(source)


def test_arrays_are_read_and_left_unchanged():
    array = np.array([*VALUES, 0.0])
    assert_is_the_signal(read_signal(array, period_s=1), None)
    assert array[-1] == 0
    assert_is_the_signal(read_signal(np.column_stack([100.0 + np.arange(8), VALUES]), time_unit="s"), None)
    masked = np.ma.masked_equal([1, 2, 3], 2)
    assert read_signal(masked, "power", unit="kW", period_s=1).time_s.tolist() == [0, 2]


def test_pandas_series():
    pd = pytest.importorskip("pandas")
    series = pd.Series(VALUES, pd.DatetimeIndex(STAMPS))
    assert_is_the_signal(read_signal(series))
    assert_is_the_signal(read_signal(series.to_frame("f")))
    assert read_signal(series.tz_localize("Asia/Tokyo")).start.isoformat() == "2024-05-14T23:59:58+09:00"
    assert_is_the_signal(read_signal(series.set_axis(series.index - START)), None)
    assert_is_the_signal(read_signal(pd.Series(VALUES, dtype="Float64"), period_s=1), None)
    assert read_signal(series.rename("P [MW]"), "power").values[0] == pytest.approx(50011)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"\xef\xbb\xbf \r\n", "is empty"),
        (b"time,f\n", "no rows of numbers"),
        (Random(0).randbytes(500), "binary"),
        (b"<!DOCTYPE html><p>404</p>", "HTML"),
        (gzip.compress(CSV)[:-20], "truncated"),
        (zipped({"a.csv": CSV})[:-30], "truncated"),
        (parquet({"f": VALUES})[:-30], "truncated"),
        (CSV.decode().encode("utf-16")[:-1], "cut short"),
        (zipped({"xl/workbook.xml": b"?"}), "not a readable workbook"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "packed more than 3 times"),
        (CSV + b"5" * 1_000_001, "line 10: longer than the limit"),
        (zipped({"xl/workbook.xml": b"", "xl/worksheets/a.xml": b'<dimension ref="A1:XFD9999"/>'}), "limit"),
        (b"1;" * 20_001, "columns; the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_table_gets_a_clear_message(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda data: zipped({"a.csv": data})])
def test_the_unpacked_size_is_limited(read, monkeypatch, pack):
    monkeypatch.setattr(bounds, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="limit of 1,000 bytes"):
        read(pack(CSV * 10))


@pytest.mark.parametrize("cut", range(2, 27))
def test_a_file_cut_within_its_last_line_loses_only_that_line(read, cut):
    text = "".join(f"{START + timedelta(seconds=second)},50.123\n" for second in range(40))
    signal = read(text[:-cut].encode())
    assert (signal.start, signal.duration_s, set(signal.values)) == (START, 39, {50.123})
    assert "truncated" in signal.notes[0]


def test_damage_raises_nothing_but_input_errors(read):
    random = Random(0)
    for _ in range(100):
        data = bytearray(CSV)
        for _ in range(random.randint(1, 30)):
            data[random.randrange(len(data))] = random.choice(b'0123456789,;.:-+"e \n\t\xe9')
        with contextlib.suppress(InputError):
            assert np.all(np.diff(read(bytes(data)).time_s) > 0)


def test_a_footer_record_with_no_line_end_is_not_a_cut(read):
    text = "".join(f"FREQ,201908092358{second:02},50.095\n" for second in range(40))
    assert read(f"{text}FTR,40".encode()).notes[0] == "skipped 1 line below the data: 'FTR,40'"
    assert "truncated" in read(f"{text}FREQ,2019".encode()).notes[0]


@pytest.mark.parametrize(
    ("last", "count", "note"), [("49.", 6, "it is truncated"), ("49.9", 7, "may be truncated")]
)
def test_a_short_file_that_ends_within_a_number(read, last, count, note):
    text = "".join(f"{START + timedelta(seconds=second)},49.987\n" for second in range(7))
    signal = read((text.removesuffix("49.987\n") + last).encode())
    assert (len(signal.values), note in signal.notes[0]) == (count, True)
