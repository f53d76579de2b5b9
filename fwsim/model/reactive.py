"""The converter's limit on reactive power."""

from typing import Any

import numpy as np

from fwsim.jit import in_python, inlined


@inlined
def reactive_within(command_kvar: Any, apparent_kva: Any, active_kw: Any) -> Any:
    """The command, clipped to what `apparent_kva` leaves beside the active power, which comes first.

    `active_kw` is what passes the converter, and so leaves out the auxiliaries.
    """
    limit = np.sqrt(np.maximum(apparent_kva * apparent_kva - active_kw * active_kw, 0.0))
    return np.minimum(np.maximum(command_kvar, -limit), limit)


each_reactive_within = in_python(reactive_within)
"""The same for arrays."""
