"""Made-up replies in the shapes that operators' APIs give."""

import gzip
import io
import json
import zipfile
from datetime import UTC, datetime

import pytest

from fwsim import InputError, read_signal
from fwsim.signals.tabulate import json_text

TIMES = [f"2025-01-14T00:{minute:02}:00Z" for minute in (0, 15, 30, 45)]
UNIX = [1736812800 + 900 * n for n in range(4)]
KW = [100, 122.5, 48, 160]
RECORDS = [{"time": time, "power_kw": kw} for time, kw in zip(TIMES, KW, strict=True)]
PLAIN = [{"time": time, "value": kw} for time, kw in zip(TIMES, KW, strict=True)]
OTHER = [{"time": time, "power_kw": 1} for time in TIMES[:3]]


@pytest.fixture
def read(tmp_path):
    def read(reply, **options):
        (tmp_path / "reply").write_bytes(reply if isinstance(reply, bytes) else json.dumps(reply).encode())
        return read_signal(tmp_path / "reply", "power", **options)

    return read


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def history(sensor, states):
    """As Home Assistant's minimal reply has it: only the first record names the sensor and its unit."""
    records = [{"state": str(state), "last_changed": time} for time, state in zip(TIMES, states, strict=True)]
    return [{"entity_id": sensor, "attributes": {"unit_of_measurement": "kW"}} | records[0], *records[1:]]


@pytest.mark.parametrize(
    ("reply", "options"),
    [
        (RECORDS, {}),
        (json.dumps(RECORDS, indent=2).encode("utf-16"), {}),
        (gzip.compress("\r\n".join(map(json.dumps, RECORDS)).encode()), {}),
        (zipped({"a.json": json.dumps(RECORDS[2:]), "b.json": json.dumps(RECORDS[:2])}), {}),
        (zipped({"a.jsonl": json.dumps(RECORDS), "about.json": json.dumps(OTHER)}), {}),
        ({"result": {"fields": [{"id": "time", "size": 8}] * 9, "records": RECORDS}}, {}),
        ({"unit": "kW", "bbox": [1, 2, 3, 4, 5], "data": PLAIN}, {}),
        ({"data": PLAIN, "meta": {"value": {"units": "kW"}, "peak": {"units": "MW"}}}, {}),
        ({"hourly_units": {"p": "kW"}, "hourly": {"time": TIMES, "p": KW}}, {}),
        ({"unix_seconds": UNIX, "kW": KW, "tags": ["a", "b"]}, {}),
        (
            {"t": UNIX, "types": [{"name": "Wind", "data": UNIX}, {"name": "Load", "data": KW}]},
            {"unit": "kW"},
        ),
        ({"columns": ["time", "kW"], "data": list(zip(TIMES, KW, strict=True))}, {}),
        ({"series": [[1000 * t, str(kw)] for t, kw in zip(UNIX, KW, strict=True)]}, {"unit": "kW"}),
        ([{"at": row["time"], "power": {"value": row["value"], "unit": "kW"}} for row in PLAIN], {}),
        ([{"id": 7, "created": TIMES[0], "unit": "kW", "points": PLAIN}], {}),
        ([{"site": "a", "data": OTHER}, {"site": "b", "data": RECORDS}], {"where": {"site": "b"}}),
        ({"export": OTHER, "import": RECORDS}, {"sheet": "import"}),
        ({"columns": ["kW"], "index": [1000 * t for t in UNIX], "data": [[kw] for kw in KW]}, {}),
        ({"columns": ["kW", "V"], "index": TIMES, "data": [[kw, 230] for kw in KW]}, {}),
        ([history("sensor.load", KW)], {}),
        ([history("sensor.pv", UNIX), history("sensor.load", KW)], {"where": {"entity_id": "sensor.load"}}),
        ([row | {"flags": ["a"] * n} for n, row in enumerate(RECORDS)], {}),
    ],
    ids=lambda _: "",
)
def test_shapes(read, reply, options):
    signal = read(reply, **options)
    assert (signal.start, signal.time_s.tolist()) == (datetime(2025, 1, 14, tzinfo=UTC), [0, 900, 1800, 2700])
    assert signal.values.tolist() == KW


@pytest.mark.parametrize(
    ("around", "paged"),
    [
        ({"next": "?page=2"}, True),
        ({"@odata.nextLink": "?skip=4"}, True),
        ({"has_more": True}, True),
        ({"pagination": {"currentPage": 1, "lastPage": 3}}, True),
        ({"total": 96}, True),
        ({"next": None, "hasMore": False, "total": 4, "page": 1, "totalPages": 1}, False),
    ],
)
def test_one_page_of_several_gets_a_note(read, around, paged):
    assert any("one page of several" in note for note in read({"data": RECORDS, **around}).notes) == paged


def test_a_text_that_begins_with_a_bracket_is_no_json(read):
    assert read(b"[Data]\nt_s,kW\n0,1\n1,2\n").values.tolist() == [1, 2]


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (json.dumps(RECORDS).encode()[:-9], "line 1, character .*truncated"),
        (b"// saved today\n" + json.dumps(RECORDS).encode(), "line 1, character 1"),
        (b"[" * 1_000_000, "limit of 32 levels"),
        (b'{"a":' * 33 + b"1" + b"}" * 33, "limit of 32 levels"),
        (b'[{"t": 1, "p": 2, "p": 3}]', "key 'p' twice"),
        (b'[{"t": "\\ud800", "p": 2}]', "no character"),
        ({"error": "no such series", "code": 404}, "no list with rows of numbers"),
        ({"time": TIMES, "kW": KW[:3]}, "differ in length"),
        ([history("sensor.pv", UNIX), history("sensor.load", KW)], "--where entity_id=VALUE"),
        ([[1, 2], [3]], "rows of 1 and of 2"),
        ({"export": OTHER, "import": RECORDS}, "--sheet NAME"),
        ([{"site": "a", "data": OTHER}, {"site": "b", "data": RECORDS}], "--where site=VALUE"),
        ([{f"key{n}": 1} for n in range(8000)], "limit of 50,000,000 cells"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(read, reply, message):
    with pytest.raises(InputError, match=message):
        read(reply)


def test_the_size_is_limited(read, monkeypatch):
    monkeypatch.setattr(json_text, "MAX_JSON_BYTES", 100)
    with pytest.raises(InputError, match="limit of 100 bytes"):
        read(RECORDS)
