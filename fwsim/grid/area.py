"""The frequency of one area, by Anderson and Mirheydar's low-order model, discretised exactly.

Per unit, with a reheater state x:

    2H·dω/dt = −D·ω − (K_m / R)·(F_H·ω + (1 − F_H)·x) − ΔP        T_R·dx/dt = ω − x
"""

import numpy as np

from fwsim.jit import Floats, Record, Records, inlined, lean, record_type
from fwsim.schema import Droop, Duration, Fraction, NonNegative, Positive, Schema

AREA = record_type(
    *("slot_s", "nominal_hz"),
    *("speed", "reheat"),  # ω and x
    *("frequency_hz", "rocof_hz_per_s"),  # at the last slot's end, and the mean over it
    transition=("f8", (2, 3)),  # from (ω, x, ΔP in kW) to the next (ω, x)
)
AREA_STATE = ("speed", "reheat", "frequency_hz", "rocof_hz_per_s")


class AreaSettings(Schema):
    """The defaults are the published example's, on a 50 Hz grid of 100 MW."""

    nominal_hz: Positive = 50.0
    base_mw: Positive = 100.0
    inertia_s: Duration = 4.0
    damping: NonNegative = 1.0
    droop: Droop = 0.05
    gain: NonNegative = 0.95
    hp_fraction: Fraction = 0.3
    reheat_s: Duration = 8.0


def new_area(area: AreaSettings, slot_s: float) -> Records:
    """An array of one `AREA`, in balance at nominal frequency."""
    from scipy.linalg import expm

    governor = area.gain / area.droop
    swing = np.array([area.damping + governor * area.hp_fraction, governor * (1 - area.hp_fraction), 1.0])
    rates = np.array(
        [-swing / (2 * area.inertia_s), [1 / area.reheat_s, -1 / area.reheat_s, 0.0], np.zeros(3)]
    )
    record = np.zeros(1, AREA)
    record["slot_s"] = slot_s
    record["nominal_hz"] = record["frequency_hz"] = area.nominal_hz
    record["transition"] = expm(rates * slot_s)[:2] / [1.0, 1.0, 1000 * area.base_mw]
    return record


@inlined
def step_area(area: Record, net_load_kw: float) -> None:
    """One slot with a constant surplus of load over generation."""
    t, speed, reheat = area.transition, area.speed, area.reheat
    area.speed = t[0, 0] * speed + t[0, 1] * reheat + t[0, 2] * net_load_kw
    area.reheat = t[1, 0] * speed + t[1, 1] * reheat + t[1, 2] * net_load_kw
    if abs(area.speed) + abs(area.reheat) < 1e-200:  # Never a denormal.
        area.speed = area.reheat = 0.0
    area.frequency_hz = area.nominal_hz * (1 + area.speed)
    area.rocof_hz_per_s = area.nominal_hz * (area.speed - speed) / area.slot_s


@lean
def step_areas(areas: Records, net_load_kw: Floats) -> None:
    for k in range(len(areas)):
        step_area(areas[k], net_load_kw[k])
