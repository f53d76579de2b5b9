"""Pacing by the clock, which here is a fake one that moves only when someone waits or works."""

import asyncio
import selectors

import numpy as np
import pytest
from support import run_to_arrays

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")


class Clock:
    now_s = 1000.0

    def read(self):
        self.now_s += 1e-7  # No two readings of a real one are the same.
        return self.now_s

    def sleep(self, seconds):
        self.now_s += seconds


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    for name in ("simpy.rt.monotonic", "mosaik.scheduler.perf_counter", "fwsim.study.lateness.monotonic"):
        monkeypatch.setattr(name, clock.read)
    monkeypatch.setattr("simpy.rt.sleep", clock.sleep)
    monkeypatch.setattr(asyncio.BaseEventLoop, "time", lambda loop: clock.read())
    monkeypatch.setattr(
        selectors.DefaultSelector, "select", lambda _, timeout: clock.sleep(timeout or 0) or []
    )
    return clock


def paced(clock, engine, factor, work_s):
    """When each slot's command was asked for, and the run's figures. `work_s` is how long some slots take."""
    asked_s = []

    def controller(time_s, signal, soc):
        asked_s.append(clock.now_s)
        clock.sleep(work_s.get(time_s, 0))
        return 10

    figures = fwsim.run(
        {"duration_s": 20, "slot_s": 2, "realtime": factor, "engine": engine}, controller=controller
    )
    return np.array(asked_s) - asked_s[0], figures


@pytest.mark.parametrize("factor", [1, 0.25])
def test_simpy_starts_each_slot_on_time(clock, factor):
    began_s = clock.now_s
    asked_s, figures = paced(clock, "simpy", factor, {})
    assert asked_s == pytest.approx(2 * factor * np.arange(10), abs=1e-3)
    assert (clock.now_s - began_s, figures["late_slots"]) == pytest.approx((20 * factor, 0), abs=1e-3)


def test_mosaik_keeps_within_a_slot_of_the_clock(clock):
    asked_s, figures = paced(clock, "mosaik", 1, {})
    assert np.abs(asked_s - 2 * np.arange(10)).max() < 2.001
    assert figures["late_slots"] == 0


@pytest.mark.parametrize(("engine", "late"), [("simpy", {3}), ("mosaik", {2, 3})])
def test_late_slots_are_counted_and_the_run_catches_up(clock, engine, late):
    """The slot from 4 s takes 7 s, so it and the next two are late. mosaik may start one slot early."""
    asked_s, figures = paced(clock, engine, 1, {4: 7})
    assert figures["late_slots"] in late
    assert 15.9 < asked_s[-1] < 18.1
    assert (False, f"{figures['late_slots']} of 10 slots were solved too late for real time.") in verdict(
        figures
    )


def test_pacing_changes_no_number(clock, cli):
    cli("run", "fcr-day", "--duration", 50, "--realtime", 1, "-o", "paced.h5")
    assert clock.now_s == pytest.approx(1050, abs=0.01)
    with fwsim.open_archive("paced.h5") as archive:
        assert np.array_equal(
            archive["soc"], run_to_arrays("fcr-day", overrides={"duration_s": 50})[1]["soc"]
        )


def test_a_plant_that_is_stepped_by_hand_is_paced_too(clock):
    plant = fwsim.Plant("fcr-day", {"realtime": 2})
    clock.sleep(100)
    plant.advance(5)
    assert clock.now_s == pytest.approx(1110, abs=0.01)
