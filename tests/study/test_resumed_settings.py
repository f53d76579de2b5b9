"""A resumed run takes its constants from its scenario, and only its state from the archive."""

import pytest
from support import assert_identical, interrupted_and_resumed, run_to_arrays

from fwsim.services.ffr import FastReserve
from fwsim.services.service import SERVICES
from fwsim.study.recording import Recording

pytestmark = pytest.mark.usefixtures("here")


class Later(FastReserve):
    """The same law, as a later version might write it: with one more constant."""

    def constants(self, duty):
        return super().constants(duty) | {"share": 1.0}

    @staticmethod
    def step(s, now):
        return -now.reserve_kw * s.share * (now.signal < s.trigger_hz)


class Earlier(FastReserve):
    @staticmethod
    def step(s, now):
        return -now.reserve_kw * 1.0 * (now.signal < s.trigger_hz)


def test_a_constant_that_a_later_version_adds_has_its_value_in_a_resumed_run(monkeypatch):
    service = {"name": "ffr", "trigger_hz": 49.98}
    scenario = {"duration_s": "4d", "signal": {"synthetic": "frequency"}, "service": service}
    terms = SERVICES["ffr"][1]
    monkeypatch.setitem(SERVICES, "ffr", (Earlier, terms))
    _, expected = run_to_arrays(scenario)
    assert expected["control/request_kw"][-40_000:].any()

    checkpoint = Recording.checkpoint

    def upgrade(recording):
        monkeypatch.setitem(SERVICES, "ffr", (Later, terms))
        checkpoint(recording)

    monkeypatch.setattr(Recording, "checkpoint", upgrade)
    assert_identical(interrupted_and_resumed(scenario, 1)[1], expected)
