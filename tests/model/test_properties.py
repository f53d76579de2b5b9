"""What must hold for any device and any commands."""

import numpy as np
import pytest
import simpy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from strategies import METHODS, cases, seeded

import fwsim

pytestmark = pytest.mark.filterwarnings("ignore::fwsim.AssumptionWarning")
methods = st.sampled_from(METHODS)


@seeded
@given(cases(), st.sampled_from([2, 7, 100]))
def test_exact_does_not_depend_on_the_slot_length(case, parts):
    spec, commands, slot_s, soc = case
    coarse = fwsim.simulate(*case)
    fine = fwsim.simulate(spec, np.repeat(commands, parts), slot_s / parts, soc)
    ends, means = fine.energy_kwh[parts - 1 :: parts], fine.power_kw.reshape(-1, parts).mean(axis=1)
    assert_allclose(ends, coarse.energy_kwh, rtol=0, atol=1e-9 * spec.capacity_kwh)
    assert_allclose(means, coarse.power_kw, rtol=0, atol=1e-9 * spec.power_kw)
    assert_allclose(fine.books, coarse.books, rtol=0, atol=1e-9 * spec.capacity_kwh)


@seeded
@given(cases(), methods)
def test_energy_stays_between_zero_and_the_top(case, method):
    trace = fwsim.simulate(*case, method)
    assert np.all((trace.energy_kwh >= 0) & (trace.energy_kwh <= case.spec.energy_max_kwh))
    assert np.all((trace.soc >= 0) & (trace.soc <= 1))
    assert np.all(trace.rpm <= case.spec.rpm_max)
    assert np.all(np.isfinite(trace.power_kw))


@seeded
@given(cases(), methods)
def test_below_the_bottom_only_the_standing_loss_takes_energy(case, method):
    spec, _, slot_s, soc = case
    energy = fwsim.simulate(*case, method).energy_kwh
    before = np.concatenate([[spec.energy_min_kwh + soc * spec.capacity_kwh], energy[:-1]])
    coasted = np.minimum(before, spec.energy_min_kwh) * np.exp(-slot_s / spec.t_loss_s)
    assert np.all(energy >= coasted - 1e-9 * spec.capacity_kwh)


@seeded
@given(cases(), methods)
def test_an_empty_wheel_delivers_nothing(case, method):
    trace = fwsim.simulate(case.spec, -np.abs(case.commands), case.slot_s, 0.0, method)
    assert not trace.power_kw.any()
    assert trace.events == []


@seeded
@given(cases(), st.sampled_from(["exact", "slotted", "approx"]))
def test_no_cycle_makes_energy(case, method):
    """At no slot's end has the rotor gained more than the grid gave. Eq. 10 makes no such promise."""
    spec, _, slot_s, soc = case
    trace = fwsim.simulate(*case, method)
    gained = np.diff(trace.energy_kwh, prepend=spec.energy_min_kwh + soc * spec.capacity_kwh)
    assert np.all(gained <= trace.power_kw * slot_s / 3600 + 1e-9 * spec.capacity_kwh)


@seeded
@given(cases(), methods)
def test_simpy_gives_the_numbers_of_simulate(case, method):
    spec, commands, slot_s, soc = case
    env = simpy.Environment()
    wheel = fwsim.Flywheel(env, spec, slot_s, soc, method)
    seen, woken = [], []

    def drive():
        for command in commands:
            wheel.command_kw = command
            promised = wheel.preview_kw(command)
            yield wheel.slot
            assert wheel.power_kw == promised
            seen.append((wheel.energy_kwh, wheel.power_kw, wheel.soc, wheel.rpm))

    def watch(kind):
        while True:
            arrival = yield getattr(wheel, kind)
            assert env.now == pytest.approx(arrival.time_s, abs=1e-9)
            assert arrival in wheel.events
            woken.append(arrival)

    env.process(watch("full"))
    env.process(watch("empty"))
    env.run(env.process(drive()))
    trace = fwsim.simulate(*case, method)
    assert_array_equal(np.transpose(seen), [trace.energy_kwh, trace.power_kw, trace.soc, trace.rpm])
    assert wheel.events == trace.events
    assert wheel.books == trace.books
    env.run(until=env.now + 1e-6 * slot_s)  # An arrival on the last boundary is announced after it.
    assert woken[: len(trace.events)] == trace.events


@seeded
@given(cases(slots_to_fill=[1000.0]))
def test_result_1_bounds_slotted_against_approx(case):
    spec, commands, slot_s, _ = case
    spec = spec.replace(rpm_min=0, t_loss_s=max(spec.t_loss_s, 20 * slot_s))  # No limit comes near.
    slotted, approx = (fwsim.simulate(spec, commands, slot_s, 0.5, m) for m in ("slotted", "approx"))
    rounding = 1e-14 * spec.capacity_kwh
    bound = fwsim.error_bound_kwh(spec, commands, slot_s)
    assert np.all(np.abs(slotted.energy_kwh - approx.energy_kwh) <= bound + rounding)
