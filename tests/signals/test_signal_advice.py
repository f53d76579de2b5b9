"""Following the examples in the reader's messages gives the right values, or ends in a question."""

import json
import os
import re
import threading
from datetime import datetime
from pathlib import Path

import pytest

from fwsim import InputError, read_signal

INPUTS = Path(__file__).parents[1] / "inputs"
CASES = [
    case | {"path": INPUTS / "layouts" / case["file"]}
    for case in json.loads((INPUTS / "layouts" / "expected.json").read_text())
] + [
    case | {"path": INPUTS / name}
    for name, case in json.loads((INPUTS / "expected.json").read_text()).items()
]
PLACEHOLDER = re.compile(r'"(?:NAME|N|UNIT|TIME|ZONE|ORDER|HZ|RULE|MARK|WORD|KIND|VALUE)"')


def follow(path, options, answers):
    """The signal, or None at a question that `answers` leaves open. Examples are taken as they stand."""
    for _ in range(8):
        try:
            return read_signal(path, **options)
        except InputError as error:
            offered = re.findall(r' \((\w+)=("[^"]*"|\{.*?\}|[0-9.]+)\)', str(error))
        if not offered:
            return None
        key, text = offered[0]
        if not PLACEHOLDER.search(text):
            options = options | {k: json.loads(v) for k, v in offered if not PLACEHOLDER.search(v)}
        elif key in answers and options.get(key) != answers[key]:
            options = options | {key: answers[key]}
        else:
            return None
    return pytest.fail("the advice goes round in a circle")


def assert_is_right(signal, case):
    assert signal.values.tolist() == pytest.approx(case["values"], abs=1e-6)
    assert signal.start == (case["start"] and datetime.fromisoformat(case["start"]))
    assert case.get("period_s") in (None, signal.period_s)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["path"].name)
def test_the_owners_answers_give_the_right_values(case):
    signal = follow(case["path"], case["options"], case.get("answers", {}))
    if case.get("must_refuse"):
        assert signal is None
    else:
        assert_is_right(signal, case)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["path"].name)
def test_the_examples_alone_lead_to_nothing_wrong(case):
    if signal := follow(case["path"], {"kind": case["options"].get("kind", "frequency")}, {}):
        assert_is_right(signal, case)


def test_a_question_shows_what_each_answer_gives():
    with pytest.raises(InputError) as raised:
        read_signal(INPUTS / "layouts" / "mixed_quantities.zip", "power", unit="Wh")
    assert str(raised.value).splitlines()[1:] == [
        "  'elec_hours.csv': from 2025-02-17 00:00:00+00:00, every 1 h, 0.242 to 0.886 kW, mean 0.5294",
        "  'gas_hours.csv': from 2025-02-17 00:00:00+00:00, every 1 h, 0.015 to 0.07 kW, mean 0.04693",
    ]


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_read_again_to_try_an_answer(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=["t_s,a,b\n0,1,5\n1,2,7\n2,1,6\n"]).start()
    with pytest.raises(InputError, match=r"column 3 \(b\): about 5 to 7$"):
        read_signal(pipe, "power")


def test_one_line_says_how_a_file_was_read():
    signal = read_signal(INPUTS / "layouts" / "channel_names_above_types.csv", "power", column=2)
    assert signal.reading() == (
        "channel_names_above_types.csv: read 'Grid.TotW (Avg) [W]' in W, from 2025-02-17 11:00:00, "
        "every 5 min, 2.003 to 4.757 kW, mean 2.839"
    )
    assert read_signal([1, 2], "power", unit="MW", period_s=2).column is None
