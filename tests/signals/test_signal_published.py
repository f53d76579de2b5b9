"""Files as their publishers wrote them, against the figures of an independent parser."""

import json
from pathlib import Path

import pytest

from fwsim import InputError, read_signal

DATA = Path(__file__).parents[3] / "shared" / "data"
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="the published files are not here")

EXPECTED = json.loads((DATA / "expected.json").read_text()) if DATA.is_dir() else {}
OPTIONS = {
    "load_appliance_w.csv": {"kind": "power", "column": 2, "unit": "W", "date_order": "dmy"},
    "pjm_rega_wide_2s.csv": {"kind": "regulation", "column": "8/1/2017"},
    "pjm_regd_day_2s.csv": {"kind": "regulation"},
    "pjm_regd_test_2s.csv": {"kind": "regulation"},
    "pv_1s.csv": {"kind": "power", "unit": "kW", "period_s": 1},
    "spin_down.txt": {"kind": "speed", "column": 4, "time_column": 6, "time_unit": "ms"},
}


@pytest.mark.parametrize("name", [name for name in EXPECTED if not name.startswith("_")])
def test_agrees_with_the_independent_parser(name):
    expected = EXPECTED[name]
    found = read_signal(DATA / name, **OPTIONS.get(name, {})).summary()
    for key in ("rows", "missing", "invalid", "nominal_hz"):
        assert found[key] == expected.get(key)
    assert found["duplicates"] == expected["duplicate_timestamps"]
    assert found["start"] == expected.get("first_iso")
    assert found["span_s"] == pytest.approx(expected["span_s"], abs=2e-6)
    assert found["period_s"] == pytest.approx(expected["median_period_s"], abs=2e-6)
    scale = 1000 if expected["unit_of_stats"] == "W" else 1
    assert [scale * found["min"], scale * found["max"]] == pytest.approx([expected["min"], expected["max"]])
    # The other parser's mean counts rows that repeat a stamp.
    assert scale * found["mean"] == pytest.approx(expected["mean"], abs=0.01 if found["duplicates"] else 1e-8)


@pytest.mark.parametrize(
    ("name", "left_out"),
    [
        ("load_appliance_w.csv", "column"),
        ("load_appliance_w.csv", "unit"),
        ("load_appliance_w.csv", "date_order"),
        ("pv_1s.csv", "unit"),
        ("pv_1s.csv", "period_s"),
        ("spin_down.txt", "column"),
        ("spin_down.txt", "time_unit"),
    ],
)
def test_an_ambiguous_file_stops_and_names_the_option(name, left_out):
    with pytest.raises(
        InputError, match=rf"--{left_out.removesuffix('_s').replace('_', '-')} .*\({left_out}="
    ):
        read_signal(DATA / name, **OPTIONS[name] | {left_out: None})


def test_regd_has_its_published_mileage():
    values = read_signal(DATA / "pjm_regd_day_2s.csv", "regulation").values
    assert abs(values[1:] - values[:-1]).sum() == pytest.approx(665.671, abs=5e-4)
