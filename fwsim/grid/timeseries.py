"""A flywheel for pandapower's own `run_timeseries`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from fwsim.grid.network import Grid, need_pandapower
from fwsim.model.spec import FlywheelSpec


def pandapower_controller(
    net: Any,
    bus: int | str,
    spec: FlywheelSpec,
    command_kw: ArrayLike | Callable[[int, float], float],
    slot_s: float = 1.0,
    soc: float = 0.5,
    method: str = "exact",
) -> Any:
    """Put a flywheel on a bus of `net` as a storage element, with the controller that steps it.

    Each time step is one slot. The element's `p_mw` is the slot's mean power, and its `soc_percent` that at
    the slot's end.

    Args:
        command_kw: One value for each time step from 0, or a function of (time step, SoC).

    Returns:
        The pandapower controller. Its `element_index` is the row in `net.storage`.
    """
    need_pandapower()
    from fwsim.grid.controller import FlywheelControl

    return FlywheelControl(net, Grid(net, {}).bus_index(bus, "bus"), spec, command_kw, slot_s, soc, method)
