"""Synthetic inertia: 2H·S·RoCoF / f₀, with the RoCoF of a first-order filtered frequency."""

import math
from typing import Any

from fwsim.jit import Record, within
from fwsim.schema import Delay, Duration
from fwsim.services.service import Duty, Gains, Service, register
from fwsim.services.terms import QUARTER_HOURS, Terms


class Inertia(Service):
    inertia_s: Duration = 25.0
    filter_s: Delay = 0.5

    def gains(self, duty: Duty) -> Gains:
        return Gains(
            kw_per_rise_hz=2 * self.inertia_s * duty.reserve_kw / (duty.nominal_hz * duty.slot_s),
            filter_gain=-math.expm1(-duty.slot_s / self.filter_s) if self.filter_s else 1.0,
        )

    def constants(self, duty: Duty) -> dict[str, Any]:
        return self.gains(duty)._asdict()

    def start(self, duty: Duty) -> dict[str, Any]:
        return {"last": math.nan}  # the filtered frequency, and NaN before the first sample

    @staticmethod
    def step(s: Record, now: Record) -> float:
        if now.coverage < 1:  # The edge of a gap is no real change of the signal.
            s.last, now.steering_kw = math.nan, 0.0
            return 0.0
        if math.isnan(s.last):
            s.last = now.signal
        rise_hz = (now.signal - s.last) * s.filter_gain
        s.last += rise_hz
        return within(s.kw_per_rise_hz * rise_hz, now.reserve_kw)


register(
    "inertia", Inertia, Terms("Synthetic inertia", "frequency", has_reserve=True, recharge=QUARTER_HOURS)
)
