"""The paper's one-slot quantities, its bound, and the places where we depart from its letter."""

import math

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose
from strategies import BEACON

import fwsim

SLOW = BEACON.replace(charge_efficiency=0.9, discharge_efficiency=0.8, t_cont_s=0.4, t_loss_s=36000)
CASES = {"1": (0, -80), "2": (-70, 0), "3": (100, 50), "4": (1, -100), "5 up": (90, -50), "5 down": (-30, 80)}
TIME_CONSTANTS = {
    "ordinary": (0.4, 3600),
    "equal": (0.4, 0.4),
    "nearly equal": (0.4, 0.4 + 1e-9),
    "just under half": (0.4, 0.81),
    "just over half": (0.4, 0.79),
    "lag longer than loss": (0.4, 0.1),
    "no lag": (0, 3600),
    "almost no loss": (0.4, 1e10),
    "no loss": (0.4, math.inf),
    "neither": (0, math.inf),
}


@pytest.mark.parametrize("method", ["slotted", "approx"])
@pytest.mark.parametrize(("t_cont_s", "t_loss_s"), TIME_CONSTANTS.values(), ids=TIME_CONSTANTS)
def test_the_five_cases_match_their_integrals(t_cont_s, t_loss_s, method):
    spec = SLOW.replace(t_cont_s=t_cont_s, t_loss_s=t_loss_s)
    for name, (now, before) in CASES.items():
        expected = oracle.slot_energy_kwh(spec, now, before, 1.0, standing_loss=method == "slotted")
        actual = fwsim.slot_energy_kwh(spec, now, before, 1.0, method)
        assert actual == pytest.approx(expected, abs=1e-12 * 100 / 3600), name


def test_truncated_is_equation_10_as_printed():
    t_change = -0.4 * math.log(100 / 150)
    g_kj = 1.25 * (100 * t_change - 50 * 0.4) + 0.9 * 100 * (2 - t_change - 0.4)
    h_kj = 0.9 * (100 * (2 - 0.4) + 50 * 0.4)
    assert_allclose(
        3600 * fwsim.slot_energy_kwh(SLOW, 100, [-50, 50], 2, "truncated"), [g_kj, h_kj], rtol=1e-13
    )


@pytest.mark.parametrize("method", ["slotted", "approx"])
def test_case_4_takes_the_previous_efficiency_even_if_the_command_is_larger(method):
    expected = oracle.slot_energy_kwh(SLOW, 100, -60, 0.1, standing_loss=method == "slotted")
    assert expected < 0
    assert fwsim.slot_energy_kwh(SLOW, 100, -60, 0.1, method) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(("slot_s", "excess"), [(1, 0.019), (0.1, 0.19)])
def test_slotted_stores_too_much_after_a_step_when_slots_are_short(slot_s, excess):
    stored_kwh = 0.9 * 100 * (2 - 0.4 * (1 - math.exp(-2 / 0.4))) / 3600
    with pytest.warns(fwsim.AssumptionWarning):
        trace = fwsim.simulate(
            SLOW.replace(t_loss_s=math.inf), [100] * round(2 / slot_s), slot_s, 0.5, "slotted"
        )
    assert trace.books.stored_kwh / stored_kwh - 1 == pytest.approx(excess, rel=0.03)


def test_scalars_give_scalars_and_arrays_broadcast():
    assert isinstance(fwsim.slot_energy_kwh(SLOW, 100, -50), float)
    assert isinstance(fwsim.change_time_s(SLOW, 100, -50), float)
    assert isinstance(fwsim.self_discharge_factor(SLOW, 1), float)
    table = fwsim.slot_energy_kwh(SLOW, [[100], [-30]], [-50, 0, 80])
    assert table.shape == (2, 3)
    assert table[1, 2] == fwsim.slot_energy_kwh(SLOW, -30, 80)


def test_change_time():
    times = fwsim.change_time_s(SLOW, [100, -20, 100, 0, 50], [-100, 60, 50, -50, 0])
    assert_allclose(times, [0.4 * math.log(2), 0.4 * math.log(4), math.inf, math.inf, math.inf])


def test_self_discharge_factor():
    assert_allclose(fwsim.self_discharge_factor(SLOW, [3600, 36000]), [math.exp(-0.1), 1 / math.e])
    assert fwsim.self_discharge_factor(SLOW, "10h") == pytest.approx(1 / math.e)
    assert fwsim.self_discharge_factor(SLOW.replace(t_loss_s=math.inf), 900) == 1


def test_the_bound_is_result_1_with_the_largest_clipped_command_so_far():
    gamma = math.exp(-900 / 36000)
    expected = [(1 - gamma ** (k + 1)) * 1.25 * kw / 4 for k, kw in enumerate([20, 50, 50, 100], start=1)]
    assert_allclose(fwsim.error_bound_kwh(SLOW, [20, -50, 10, 400], slot_s=900), expected, rtol=1e-12)


@pytest.mark.filterwarnings("ignore::fwsim.AssumptionWarning")
def test_truncated_breaks_the_bound_where_approx_keeps_it():
    slotted, approx, truncated = (
        fwsim.simulate(SLOW, [-100], method=method).energy_kwh[0]
        for method in ("slotted", "approx", "truncated")
    )
    bound = fwsim.error_bound_kwh(SLOW, [-100])[0]
    assert abs(slotted - approx) < bound
    # The dropped term over the bound: T_cont·e^(−δ/T_cont) / (2δ²/T_loss), or about 590.
    assert abs(slotted - truncated) / bound == pytest.approx(0.4 * math.exp(-2.5) * 18000, rel=0.01)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (fwsim.slot_energy_kwh, (SLOW, 1, [0, np.nan]), "previous_kw is NaN at index 1"),
        (fwsim.slot_energy_kwh, (SLOW, [1, 2], [1, 2, 3]), "must have matching shapes"),
        (fwsim.change_time_s, (SLOW, "up", 1), "command_kw must be numbers"),
        (fwsim.change_time_s, ("beacon-25", 1, 1), "spec must be a FlywheelSpec"),
        (fwsim.self_discharge_factor, (SLOW, [1, -1]), "slot_s must be a positive, finite time, not -1"),
        (fwsim.self_discharge_factor, (None, 1), "spec must be a FlywheelSpec"),
        (fwsim.error_bound_kwh, (SLOW, [1], 0), "slot_s must be a positive"),
        (fwsim.error_bound_kwh, ({}, [1]), "spec must be a FlywheelSpec"),
    ],
)
def test_bad_input_is_named(function, arguments, message):
    with pytest.raises(fwsim.InputError, match=message):
        function(*arguments)
