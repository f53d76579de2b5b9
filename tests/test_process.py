"""The SimPy flywheel among other processes."""

import json
import math

import numpy as np
import oracle
import pytest
import simpy
from numpy.testing import assert_allclose, assert_array_equal
from strategies import BEACON, IDEAL, METHODS

import fwsim
from fwsim import Flywheel

TRAJECTORIES = {case["name"]: case for case in oracle.reference_cases("trajectories")}


@pytest.fixture
def env():
    return simpy.Environment()


def drive(wheel, commands):
    for command in commands:
        wheel.command_kw = command
        yield wheel.slot


def watch(wheel, kind, seen):
    while True:
        arrival = yield getattr(wheel, kind)
        seen.append((arrival.kind, wheel.env.now, wheel.soc))


@pytest.mark.parametrize("driver_first", [True, False])
@pytest.mark.parametrize(("slot_s", "start_s"), [(1, 0), (0.1, 0), (0.1, 1234.567), (900, 1.7e9)])
def test_a_command_at_a_boundary_acts_there_in_any_process_order(driver_first, slot_s, start_s):
    """The driver adds up its own time-outs, which at 0.1 s drift to either side of the boundaries."""
    env, commands, powers = simpy.Environment(start_s), np.random.default_rng(1).uniform(-99, 99, 1000), []

    def driver():
        for command in commands:
            wheel.command_kw = command
            yield env.timeout(slot_s)
            powers.append(wheel.power_kw)

    process = env.process(driver()) if driver_first else None
    wheel = Flywheel(env, BEACON, slot_s)
    env.run(process or env.process(driver()))
    assert_array_equal(powers, fwsim.simulate(BEACON, commands, slot_s).power_kw)


def test_each_boundary_fires_once_and_does_not_drift(env):
    wheel, times = Flywheel(env, BEACON, slot_s=0.1), []

    def count():
        while True:
            yield wheel.slot
            times.append(env.now)

    def poll():
        while True:
            yield env.timeout(0.1)
            assert wheel.soc < 0.5

    env.process(count())
    env.process(poll())
    env.run(until=100.05)
    assert_allclose(times, np.arange(1, 1001) / 10, rtol=1e-15)


def test_a_command_set_mid_slot_waits_for_the_boundary_and_then_stands(env):
    wheel = Flywheel(env, IDEAL, slot_s=10)
    env.run(until=4)
    wheel.command_kw = 90
    wheel.command_kw = 36
    assert wheel.command_kw == 36
    env.run(until=10)
    assert (wheel.power_kw, wheel.soc) == (0, pytest.approx(0.5))
    env.run(until=110)
    assert (wheel.power_kw, wheel.soc) == (36, pytest.approx(13.5 / 25))


def test_reads_mid_slot_match_integration_and_change_nothing(env):
    spec, commands = BEACON.replace(capacity_kwh=0.02, t_loss_s=60, t_cont_s=0.4), [100, -100, -100, 60]
    expected, wheel = oracle.integrate(spec, np.repeat(commands, 8), 1 / 8, 0.5), Flywheel(env, spec)
    env.process(drive(wheel, commands))
    for k, energy_kwh in enumerate(expected.energy_kwh[:-1], start=1):
        env.run(until=k / 8)
        assert wheel.energy_kwh == pytest.approx(energy_kwh, abs=1e-9 * 0.02)
        assert wheel.soc == pytest.approx(max(energy_kwh / 0.02 - 1 / 3, 0), abs=1e-9)
        assert wheel.rpm == pytest.approx(16000 * math.sqrt(energy_kwh / 0.02 * 0.75))
        assert wheel.events == [(kind, pytest.approx(t)) for kind, t in expected.events if t <= env.now]
        net_kwh = wheel.books.drawn_kwh - wheel.books.delivered_kwh
        assert net_kwh == pytest.approx(expected.power_kw[:k].sum() / 8 / 3600, abs=1e-9 * 0.02)
    env.run(until=4)
    assert [kind for kind, _ in wheel.events] == ["full", "empty"]
    assert wheel.energy_kwh == fwsim.simulate(spec, commands).energy_kwh[-1]


@pytest.mark.parametrize("start_s", [0, 1.7e9])
@pytest.mark.parametrize("name", [name for name, case in TRAJECTORIES.items() if case["events"]])
def test_waiters_wake_at_the_instant_of_each_arrival(name, start_s):
    case, env, seen = TRAJECTORIES[name], simpy.Environment(start_s), []
    wheel = Flywheel(env, fwsim.FlywheelSpec(**case["spec"]), case["slot_s"], case["soc"])
    env.process(watch(wheel, "full", seen))
    env.process(watch(wheel, "empty", seen))
    env.run(env.process(drive(wheel, case["command_kw"])))
    assert seen == [
        (kind, pytest.approx(start_s + time_s, abs=1e-6), pytest.approx(float(kind == "full"), abs=1e-7))
        for kind, time_s in case["events"]
    ]


@pytest.mark.parametrize("slot_s", [0.1, 1, 50, 450])
def test_a_waiter_woken_on_a_boundary_turns_the_wheel_round_there(env, slot_s):
    wheel = Flywheel(env, IDEAL, slot_s)

    def cycle():
        for command, kind, soc in [(100, "full", 1), (-100, "empty", 0), (100, "full", 1)]:
            wheel.command_kw = command
            yield getattr(wheel, kind)
            assert wheel.soc == soc

    env.run(env.process(cycle()))
    assert wheel.events == [
        (k, pytest.approx(t)) for k, t in [("full", 450), ("empty", 1350), ("full", 2250)]
    ]


def test_an_arrival_just_after_a_boundary_cannot_be_taken_back(env):
    wheel = Flywheel(env, IDEAL, slot_s=449.999)
    wheel.command_kw = 100
    arrival = env.run(until=wheel.full)
    wheel.command_kw = -100
    assert (env.now, wheel.soc, wheel.events) == (pytest.approx(450, abs=1e-9), 1, [arrival])
    env.run(until=wheel.slot)
    assert (wheel.soc, wheel.events) == (1, [arrival])


@pytest.mark.parametrize(("second_kw", "arrivals"), [(0, []), (50, [900]), (100, [450])])
def test_a_command_changed_at_the_boundary_moves_or_calls_off_the_arrival(env, second_kw, arrivals):
    wheel, seen = Flywheel(env, IDEAL, slot_s=1000), []
    wheel.command_kw = 100
    env.process(watch(wheel, "full", seen))
    env.run(until=env.timeout(0))
    wheel.command_kw = second_kw
    env.run(until=3000)
    assert [time_s for _, time_s, _ in seen] == pytest.approx(arrivals)


@pytest.mark.parametrize(("from_s", "woken"), [(449, True), (450.001, False), (1000, False)])
def test_a_wait_begun_mid_slot_sees_only_arrivals_to_come(env, from_s, woken):
    wheel = Flywheel(env, IDEAL, slot_s=900)
    wheel.command_kw = 100
    env.run(until=from_s)
    full = wheel.full
    env.run(until=5000)
    assert full.triggered == woken


def test_many_may_wait_and_a_wait_may_time_out(env):
    wheel, seen = Flywheel(env, IDEAL, slot_s=7), []
    wheel.command_kw = -100
    env.run(until=wheel.empty | env.timeout(100))
    assert env.now == 100
    env.process(watch(wheel, "empty", seen))
    env.process(watch(wheel, "empty", seen))
    env.run(until=1000)
    assert seen == [("empty", pytest.approx(450), 0)] * 2


@pytest.mark.parametrize("method", METHODS)
def test_a_restored_wheel_goes_on_bit_for_bit(env, method):
    commands = [80, -100, 30, 60, -20]
    first = Flywheel(env, BEACON, method=method)
    env.run(env.process(drive(first, commands[:2])))
    state = json.loads(json.dumps(first.save_state()))
    second = Flywheel(simpy.Environment(2), BEACON, method=method, state=state)
    assert second.command_kw == -100
    second.env.run(second.env.process(drive(second, commands[2:])))
    assert second.energy_kwh == fwsim.simulate(BEACON, commands, method=method).energy_kwh[-1]


@pytest.mark.parametrize("slot_s", [0.05, 0.7, 60])
@pytest.mark.parametrize("saved_s", [1, 1.25])
def test_a_state_saved_while_the_power_moves_holds_under_another_slot_length(env, saved_s, slot_s):
    spec = BEACON.replace(t_cont_s=0.4)
    first = Flywheel(env, spec)
    first.command_kw = -100
    env.run(until=saved_s)
    second = Flywheel(simpy.Environment(saved_s), spec, slot_s, state=first.save_state())
    second.env.run(until=3)
    expected = oracle.integrate(spec, [-100], 3, 0.5)
    assert second.energy_kwh == pytest.approx(expected.energy_kwh[0], abs=1e-11)
    assert second.books.stored_kwh == pytest.approx(expected.energy_kwh[0] - first.energy_kwh, abs=1e-11)


def test_preview_tells_what_the_next_slot_could_deliver_without_taking_it(env):
    wheel = Flywheel(env, IDEAL, slot_s=900)
    assert wheel.preview_kw(-500) == pytest.approx(-50)  # 12.5 kWh in a quarter of an hour
    wheel.command_kw = -30
    env.run(until=100)
    assert wheel.preview_kw(-500) == pytest.approx(-20)  # The open slot will have taken 7.5 kWh.
    env.run(until=900)
    assert (wheel.command_kw, wheel.soc, wheel.events) == (-30, pytest.approx(0.2), [])


def test_a_broken_assumption_warns_once_not_every_slot(env):
    with pytest.warns(fwsim.AssumptionWarning, match="'slotted' assumes") as caught:
        wheel = Flywheel(env, BEACON, slot_s=0.1, method="slotted")
    env.run(env.process(drive(wheel, [1, 2, 3])))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("bad", [math.nan, math.inf, None, "80", [1, 2]])
def test_a_bad_command_is_refused_with_its_time(env, bad):
    wheel = Flywheel(env, BEACON)
    wheel.command_kw = 5
    env.run(until=3)
    with pytest.raises(fwsim.InputError, match=r"command_kw must be a finite number, not .* \(at 3 s\)"):
        wheel.command_kw = bad
    assert wheel.command_kw == 5


@pytest.mark.parametrize(
    ("state", "message"),
    [
        ((40, 0, 0), "does not fit a flywheel of 33.3333 kWh"),
        ((20, 150, 0), "does not fit a flywheel rated 100 kW"),
        ((20, 0, math.nan), "command_kw must be a finite number"),
        ((20, 0), "state must be the three numbers"),
        ({"energy_kwh": 20, "memory_kw": 0, "command_kw": 0}, "state must be the three numbers"),
    ],
)
def test_a_bad_state_is_refused_and_leaves_no_process(env, state, message):
    with pytest.raises(fwsim.InputError, match=message):
        Flywheel(env, BEACON, state=state)
    assert env.peek() == math.inf
