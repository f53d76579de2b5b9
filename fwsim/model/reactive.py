"""The converter's limit on reactive power."""

import math

from fwsim.jit import inlined


@inlined
def reactive_within(command_kvar: float, apparent_kva: float, active_kw: float) -> float:
    """The command, clipped to what `apparent_kva` leaves beside the active power, which comes first.

    `active_kw` is what passes the converter, and so leaves out the auxiliaries.
    """
    limit = math.sqrt(max(apparent_kva * apparent_kva - active_kw * active_kw, 0.0))
    return float(min(max(command_kvar, -limit), limit))
