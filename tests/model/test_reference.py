"""The reference answers, which come from ODE integration and from quadrature at 40 digits."""

import math

import pytest
from numpy.testing import assert_allclose
from oracle import reference_cases, slot_case_error

import fwsim

TRAJECTORIES = reference_cases("trajectories")
SLOTS = reference_cases("slot_energy")


@pytest.mark.filterwarnings("ignore::fwsim.AssumptionWarning")
@pytest.mark.parametrize("case", TRAJECTORIES, ids=lambda case: case["name"])
def test_trajectory(case):
    spec = fwsim.FlywheelSpec(**case["spec"])
    trace = fwsim.simulate(spec, case["command_kw"], case["slot_s"], case["soc"], case["method"])
    assert_allclose(trace.energy_kwh, case["energy_kwh"], rtol=0, atol=1e-9 * spec.capacity_kwh)
    assert_allclose(trace.power_kw, case["power_kw"], rtol=0, atol=1e-9 * spec.power_kw)
    assert trace.events == [(kind, pytest.approx(time_s, abs=1e-6)) for kind, time_s in case["events"]]


@pytest.mark.parametrize("method", ["slotted", "approx", "truncated"])
def test_slot_energies(method):
    for case in SLOTS:
        assert slot_case_error(case, method) <= 1e-12, case


def test_slot_energies_cover_the_five_cases_of_the_appendix():
    def number(case):
        now, before = case["p_in"], case["p_prev"]
        if now * before >= 0:
            return 1 if now == 0 else 2 if before == 0 else 3
        return 4 if now / (now - before) <= math.exp(-case["slot_s"] / case["t_cont_s"]) else 5

    assert set(map(number, SLOTS)) == {1, 2, 3, 4, 5}
