"""The Nordic fast frequency reserve: the whole reserve for some seconds, once the frequency is low."""

import math
from typing import Any, Self

from pydantic import model_validator

from fwsim.jit import Record, inlined
from fwsim.schema import Duration, Positive
from fwsim.services.service import Duty, Service, register
from fwsim.services.terms import Speed, Terms

RECOVERY_SHARE = 0.25  # of the reserve
SHORT_FORM_WAIT_S = 15.0  # from the end of the hold to the recovery


@inlined
def _owed_s(s: Record, t: float) -> float:
    """The seconds of full response that are owed up to `t` after the trigger."""
    released = min(max(t - s.hold_s, 0.0), s.release_s)
    faded = released * released / (2 * s.release_s) if released > 0 else 0.0
    return float(min(t, s.hold_s) + (released - faded))


class FastReserve(Service):
    trigger_hz: Positive = 49.7
    hold_s: Duration = 30.0
    ready_s: Duration = 900.0

    @model_validator(mode="after")
    def _keys_fit(self) -> Self:
        if not 45 <= self.trigger_hz < 50:
            raise ValueError(f"trigger_hz must lie below 50 Hz, such as 49.7, not {self.trigger_hz:g}")
        if self.ready_s < self.hold_s + self.release_s:
            raise ValueError(f"ready_s ({self.ready_s:g} s) must not end before the response does")
        return self

    @property
    def release_s(self) -> float:
        """A reserve that is held for under 30 s must be let go at no more than 20% a second."""
        return 0.0 if self.hold_s >= 30 else 5.0

    @property
    def lasts_s(self) -> float:
        return self.energy_rule_s or self.hold_s + self.release_s / 2

    @property
    def speed(self) -> Speed:
        """A trigger between the operators' three takes the time of the next below it."""
        return Speed(1.3 if self.trigger_hz >= 49.7 else 1.0 if self.trigger_hz >= 49.6 else 0.7)

    def constants(self, duty: Duty) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("trigger_hz", "hold_s", "release_s", "ready_s")} | {
            "recovery_kw": RECOVERY_SHARE * duty.reserve_kw if duty.by_operator else math.inf,
            "recovers_s": self.hold_s + SHORT_FORM_WAIT_S if duty.by_operator and self.release_s else 0.0,
        }

    def start(self, duty: Duty) -> dict[str, Any]:
        return {"triggered_slots": math.inf}

    @staticmethod
    def step(s: Record, now: Record) -> float:
        s.triggered_slots += 1
        low = now.signal < s.trigger_hz
        if low and s.triggered_slots * now.slot_s >= s.ready_s:
            s.triggered_slots = 0.0
        since_s, share = s.triggered_slots * now.slot_s, 0.0
        if since_s < s.hold_s + s.release_s:
            share = min(
                (_owed_s(s, (s.triggered_slots + 1) * now.slot_s) - _owed_s(s, since_s)) / now.slot_s, 1.0
            )
        waits = low or share > 0 or since_s < s.recovers_s
        now.steering_kw = 0.0 if waits else min(now.steering_kw, s.recovery_kw)
        return float(-now.reserve_kw * share)


register(
    "ffr",
    FastReserve,
    Terms("Fast frequency reserve, Nordic", "frequency", 50.0, has_reserve=True, on_call=True),
)
