"""Devices and runs for the tests of the model: two fixed specs, and Hypothesis strategies."""

import math
from typing import NamedTuple

from hypothesis import settings
from hypothesis import strategies as st

import fwsim

METHODS = ("exact", "slotted", "approx", "truncated")
BEACON = fwsim.preset("beacon-25")
IDEAL = BEACON.replace(charge_efficiency=1, discharge_efficiency=1, t_loss_s=math.inf, t_cont_s=0)

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


class Case(NamedTuple):
    """The first four arguments of `simulate`."""

    spec: fwsim.FlywheelSpec
    commands: list[float]
    slot_s: float
    soc: float


@st.composite
def cases(draw, slots_to_fill=(0.3, 2.0, 10.0, 1000.0)):
    """Runs on rotors so small that most meet a limit, with the singular time constants well represented."""
    slot_s = draw(st.sampled_from([0.02, 0.1, 1.0, 4.0, 60.0, 900.0]))
    t_cont_s = draw(st.just(0.0) | st.floats(0.01, 5))
    spec = fwsim.FlywheelSpec(
        power_kw=100,
        capacity_kwh=100 * slot_s / 3600 * draw(st.sampled_from(slots_to_fill)),
        rpm_min=draw(st.sampled_from([8000, 0, 14000])),
        rpm_max=16000,
        charge_efficiency=draw(st.floats(0.5, 1)),
        discharge_efficiency=draw(st.floats(0.5, 1)),
        t_loss_s=draw(st.sampled_from([72000, math.inf, 1e10, 50 * slot_s, 3 * slot_s, t_cont_s or slot_s])),
        t_cont_s=t_cont_s,
    )
    command = st.floats(-150, 150) | st.sampled_from([100.0, -100.0, 0.0])
    commands = draw(st.lists(command, min_size=2, max_size=25))
    return Case(spec, commands, slot_s, draw(st.floats(0, 1) | st.sampled_from([0.0, 1.0])))
