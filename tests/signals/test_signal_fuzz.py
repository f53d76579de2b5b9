"""Seeded damage to files of every kind: a sound signal or an `InputError` must come out, and nothing else."""

import io
import json
import re
import zipfile
from datetime import datetime, time, timedelta
from pathlib import Path
from random import Random

import numpy as np
import pytest
from signal_forms import write_signal

from fwsim import InputError, read_signal

pytestmark = pytest.mark.filterwarnings("error")

INPUTS = Path(__file__).parents[1] / "inputs"
SAMPLES = [
    ((INPUTS / name).read_text(encoding="utf-8"), expected["options"])
    for name, expected in json.loads((INPUTS / "expected.json").read_text()).items()
] + [
    (text.replace(" / ", "\n"), {"kind": "power"})
    for text in (
        "Date,HE,kW / 2024-10-27,1,5 / 2024-10-27,2,6 / 2024-10-27,24,7",
        "Y / Year;Month;Day;Hour;Minute;kWh / 2024;3;31;1;45;99990 / 2024;3;31;1;50;99995 / 2024;3;31;1;55;2",
        "Date,Unit,08:00,16:00,24:00 / 14.05.2024,MWh,1,5,3 / 15.05.2024,MWh,4,2,6",
        ",1/2/2024,1/3/2024 / 0:00,1 kW,3 kW / 12:00,2 kW,4 kW",
        "t_ms kW / 0 1.5 / 20 2.5 / 40 3e1",
        "time,W / 235958,1 / 235959,2 / 000000,3",
        "end,Wh / 1 days 00:00:01,7 / 1 days 00:00:02,3 / 1 days 00:00:04,9",
        "time,kW / Tue May 14 11:59:59 PM CEST 2024,1 / Wed May 15 12:00:00 AM CEST 2024,2",
    )
]
LAYOUTS = [
    (
        (INPUTS / "layouts" / one["file"]).read_text(encoding="utf-8")[:3000],
        one["options"] | one.get("answers", {}),
    )
    for one in json.loads((INPUTS / "layouts" / "expected.json").read_text())
    if one["file"].endswith((".csv", ".json"))
] + [
    (text.replace(" / ", "\n"), {"kind": "price"})
    for text in (
        "Date;Hours;SYS / 25-10-2025;22 - 23;1,5 / 25-10-2025;23 - 00;2 / 26-10-2025;00 - 01;3",
        "Date,Product,Price / 2025-02-17,POS_00_12,1 / 2025-02-17,POS_12_24,2 / 2025-02-17,NEG_00_12,3",
        "Date,00-08,08-16,16-24 / 2025-02-17,1,5,3 / 2025-02-18,4,2,6",
        "time,Period,Price / 2025-02-17 00:30,1,5 / 2025-02-17 01:00,2,6 / 2025-02-17 01:30,3,4",
        " / ".join(["time,Price", *(f"2025-02-17 00:00:0{n // 2},{n}" for n in range(8))]),
    )
]
PIECES = [
    *'0123456789,;.:-+"e \n\t|[]{}\\/#%\0\x1e\x1f\r\u2028é−²٣İ',
    *["", "", "NaN", "null", "1e308", "-1e29", "9" * 25, "0" * 5000, "1e-320", "24:00", "25", "50", "-1"],
    *[
        "0001-01-01",
        "9999-12-31",
        "2024-10-27",
        "2024-03-31 02:30",
        "+14:00",
        "Z",
        " PM",
        "31 Feb 2024",
        "Mär",
    ],
    *["kWh", "(MW)", "EUR/MW", "End", "Period", "Hour", "UTC+99", "Unit", "time", "id", "x 1000", "[]", "{}"],
]
OPTIONS = {
    "kind": [None, "frequency", "regulation", "power", "speed", "price"],
    "column": [1, 2, 3, "kW", [2, 3], [3, "kW", 4]],
    "unit": ["kW", "Wh", "mHz", "pu", "per MW"],
    "time_column": [1, 2, "1,2", "2,1", "1,1", "none"],
    "time_unit": ["ns", "s", "min", "d"],
    "date_order": ["dmy", "mdy"],
    "timezone": ["Europe/London", "America/Santiago", "-05:00"],
    "period_s": [1e-9, 1, 900, 1e9],
    "gaps": ["hold", "error"],
    "duplicates": ["mean", "first"],
    "missing": ["none", 0, 100],
    "decimal": [",", "."],
    "stamp": ["start", "end"],
    "energy": ["interval", "register"],
    "where": [{1: 1}, {2: ""}, {"Unit": ["MWh", "x"]}],
    "sheet": [1, 2, "data", "*", "a"],
}


def damaged(random, text):
    for _ in range(random.choice([0, 1, 1, 1, 2, 3, 8])):
        parts = re.split(random.choice(["()", r"(\W)", "([,;\n])", "(?<=\n)"]), text)
        at, other = random.randrange(len(parts)), random.choice(parts)
        parts[at] = random.choice([random.choice(PIECES), random.choice(PIECES), other, 2 * parts[at], ""])
        text = "".join(parts if random.random() < 0.97 else parts[:at])
    return text


def text_file(random, folder):
    text, options = random.choice(SAMPLES)
    return damaged(random, text).encode(), options


def market_file(random, folder):
    text, options = random.choice(LAYOUTS)
    return damaged(random, text).encode(), options


def archive(random, folder):
    text, options = random.choice(SAMPLES + LAYOUTS)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in ("a.csv", "b.csv"):
            new.writestr(zipfile.ZipInfo(name), damaged(random, text))
    return buffer.getvalue(), options


def published_form(random, folder):
    written = write_signal(random, folder)
    data = (folder / "part0.dat").read_bytes()
    return damaged(random, data.decode("latin-1")).encode("latin-1", "replace"), written.options | {
        "kind": written.kind
    }


def json_file(random, folder):
    def value(depth):
        keys = random.sample(["time", "kW", "name", "data", "columns", "unit", "next", ""], 3)
        count = random.choice([0, 1, 3, 3])
        match random.randrange(6) if depth else 0:
            case 0:
                return random.choice(
                    [None, True, 1.5, 10**30, 1736812800, random.choice([*PIECES, "\ud800"])]
                )
            case 1:
                return [value(depth - 1) for _ in range(count)]
            case 2:
                return [{"time": 1736812800 + n, "kW": n, keys[0]: value(depth - 1)} for n in range(count)]
            case 3:
                return {"time": [1736812800 + n for n in range(3)], "kW": [value(0) for _ in range(count)]}
        return {key: value(depth - 1) for key in keys}

    return "\n".join(json.dumps(value(3)) for _ in range(random.choice([1, 1, 3]))).encode(), {
        "kind": "power"
    }


def workbook(random, folder):
    layouts = {datetime: "yyyy-mm-dd hh:mm", time: "hh:mm:ss", timedelta: "[h]:mm:ss"}
    settings = {"date_1904": random.random() < 0.5, "in_memory": True}
    with pytest.importorskip("xlsxwriter").Workbook(sound := io.BytesIO(), settings) as book:
        book.set_properties({"created": datetime(2025, 1, 1)})
        sheet, layout = book.add_worksheet(), random.choice(list(layouts.values()))
        sheet.write_row(0, 0, ["time", "kW"])
        days = [
            random.choice([0, 59, 45000, -3, 1e20, -1e20, 3e6]) + n / 4 for n in range(random.choice([1, 4]))
        ]
        sheet.write_column(1, 0, sorted(days), book.add_format({"num_format": layout}))
        sheet.write_column(1, 1, range(4))
    with zipfile.ZipFile(sound) as old, zipfile.ZipFile(buffer := io.BytesIO(), "w") as new:
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(zipfile.ZipInfo(name), damaged(random, text) if random.random() < 0.15 else text)
    return buffer.getvalue(), {"kind": "power"}


MAKERS = [text_file, text_file, text_file, published_form, json_file, json_file, workbook]
MAKERS += [market_file, market_file, market_file, archive]


def case(seed, folder):
    random = Random(seed)
    data, options = MAKERS[seed % len(MAKERS)](random, folder)
    keys = random.sample(list(OPTIONS), random.choice([0, 0, 1, 2, 3]))
    return data, options | {key: random.choice(OPTIONS[key]) for key in keys}


def is_read(seed, folder):
    data, options = case(seed, folder)
    (folder / "damaged").write_bytes(data)
    try:
        signal = read_signal(folder / "damaged", **options)
    except InputError as error:
        str(error).encode()
        return False
    assert len(signal.time_s) == len(signal.values), seed
    assert np.isfinite(signal.values).all(), seed
    assert signal.time_s[0] >= 0, seed
    assert np.all(np.diff(signal.time_s) > 0), seed
    assert signal.duration_s >= signal.time_s[-1] * (1 - 1e-14), seed
    signal.reading().encode()
    json.dumps(signal.summary(), allow_nan=False, ensure_ascii=False).encode()
    return True


@pytest.mark.parametrize("seeds", [range(280), pytest.param(range(280, 12_000), marks=pytest.mark.long)])
def test_only_input_errors_come_out(seeds, tmp_path):
    # Damage that no file survived would try only the first stage.
    assert 0.15 < np.mean([is_read(seed, tmp_path) for seed in seeds]) < 0.8
