"""Samples to slots, and the synthetic shapes."""

import math
import subprocess
import sys
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fwsim import InputError, Signal, read_signal
from fwsim.signals.synthetic import SHAPES, synthetic

TENTH = Fraction(1, 10)


def exact_slot(pieces, rest, begin, end):
    """A slot's mean and coverage in rational arithmetic, from (begin, end, value) pieces."""
    overlaps = [(max(min(end, b) - max(begin, a), 0), Fraction(value)) for a, b, value in pieces]
    covered = sum(length for length, _ in overlaps)
    total = sum(length * value for length, value in overlaps) + rest * (end - begin - covered)
    return total / (end - begin), covered / (end - begin)


def in_blocks(source, cuts, *arguments):
    blocks = [source.slots(a, b - a, *arguments) for a, b in pairwise(cuts)]
    return [np.concatenate(part).tolist() for part in zip(*blocks, strict=True)]


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    steps=st.lists(st.sampled_from([1, 1, 1, 2, 3, 4, 30]), min_size=1, max_size=12),
    lead=st.sampled_from([0, 0, 2]),
    slot=st.sampled_from([Fraction(1, 30), TENTH, Fraction(1, 4), 3 * TENTH, Fraction(1), Fraction(7)]),
    offset=st.sampled_from([0, TENTH, Fraction(1, 8)]),
    repeat=st.booleans(),
)
def test_slots_are_exact_time_means_however_they_are_cut(steps, lead, slot, offset, repeat):
    *times, end = [TENTH * (lead + sum(steps[:k])) for k in range(len(steps) + 1)]
    values = [50 + math.sin(k) for k in range(len(times))]
    signal = Signal("frequency", np.array(times, float), np.array(values), 0.1, float(end), None, 50.0, 0.3)
    laps = 3 if repeat else 1
    count = max(math.floor((laps * end - offset) / slot) if repeat else math.ceil((end - offset) / slot), 0)
    pieces = [
        (lap * end + time, lap * end + time + TENTH * (step if step <= 3 else 1), value)
        for lap in range(laps)
        for time, step, value in zip(times, steps, values, strict=True)
    ]
    whole = in_blocks(signal, [0, count], float(slot), float(offset), repeat)
    for k, (mean, coverage) in enumerate(zip(*whole, strict=True)):
        true_mean, true_coverage = exact_slot(pieces, 50, offset + k * slot, offset + (k + 1) * slot)
        assert mean == (true_mean if true_mean in [*values, 50] else pytest.approx(true_mean, abs=1e-11))
        assert coverage == (true_coverage if true_coverage in (0, 1) else pytest.approx(true_coverage))
    assert in_blocks(signal, [0, *range(count + 1)], float(slot), float(offset), repeat) == whole


def test_tenth_second_slots_are_the_samples_even_after_a_year_of_repeats():
    values = np.arange(1000.0)
    signal = read_signal(values, "power", unit="kW", period_s=0.1)
    means, coverage = signal.slots(315_360_000, 2000, 0.1, repeat=True)
    assert means.tolist() == 2 * values.tolist()
    assert set(coverage) == {1.0}


def test_a_run_longer_than_its_signal_must_repeat():
    signal = read_signal([1.0, 2.0, 3.0], "power", unit="kW", period_s=1)
    assert np.array(signal.slots(0, 2, 2.0)).tolist() == [[1.5, 1.5], [1.0, 0.5]]
    assert signal.slots(0, 3, 2.0, repeat=True)[0].tolist() == [1.5, 2.0, 2.5]
    with pytest.raises(InputError, match="lasts 3 s, but the run needs 4 s"):
        signal.slots(0, 4, 1.0)


@pytest.mark.parametrize("request_", [(-1, 1, 1.0), (0, 1, 0.0), (0, 1, math.nan), (0, 10**10, 1.0)])
def test_senseless_slots_are_refused(request_):
    with pytest.raises(InputError, match="slots"):
        synthetic("step", 0).slots(*request_)


def test_reading_does_not_import_numba():
    code = "import sys, fwsim; fwsim.read_signal([50.0], period_s=1); sys.exit('numba' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("slot_s", [0.1, 7.0, 50_000.0])
def test_a_synthetic_block_does_not_depend_on_what_came_before(shape, slot_s):
    first = max(round(86_400 / slot_s) - 20, 0)
    cuts = [first, first + 1, first + 3, first + 20, first + 21, first + 30]
    source = synthetic(shape, 3, at_s=86_399.95)
    whole = in_blocks(source, [first, cuts[-1]], slot_s, 0.25)
    assert in_blocks(source, cuts, slot_s, 0.25) == whole
    assert set(whole[1]) == {1.0}
    assert (source.kind, source.duration_s, source.start) == (SHAPES[shape], math.inf, None)
    assert "seed 3" in source.notes[0]


def test_synthetic_frequency_is_like_continental_europe():
    hz = synthetic("frequency", 1, nominal_hz=60).slots(0, 20 * 86_400, 1.0)[0]
    assert hz.mean() == pytest.approx(60, abs=0.003)
    assert [hz.std(), np.diff(hz).std()] == pytest.approx([0.031, 0.0038], rel=0.05)
    correlations = [np.corrcoef(hz[lag:], hz[:-lag])[0, 1] for lag in (10, 60, 300, 900)]
    assert correlations == pytest.approx([0.95, 0.83, 0.36, 0.18], abs=0.06)
    assert np.abs(np.diff(hz)).max() < 0.014, "no jump where one day meets the next"
    assert hz[:100].tolist() != synthetic("frequency", 2, nominal_hz=60).slots(0, 100, 1.0)[0].tolist()


def test_the_other_shapes_keep_their_bounds():
    day = {shape: synthetic(shape, 0, peak_kw=80, at_s=2.5).slots(0, 86_400, 1.0)[0] for shape in SHAPES}
    assert (day["regulation"].min(), day["regulation"].max()) == (-1, 1)
    assert (day["pulses"].min(), day["pulses"].max()) == (8, 80)
    assert 60 < 86_400 / np.sum(np.diff(day["pulses"]) > 0) < 120
    assert 75 < day["pv"][:7200].max() <= 80
    assert not day["pv"][8 * 3600 : 18 * 3600].any()
    assert day["step"][:4].tolist() == [0, 0, 40, 80]


def test_a_misspelt_shape_gets_a_suggestion():
    with pytest.raises(InputError, match="did you mean 'pulses'"):
        synthetic("pulse", 0)
