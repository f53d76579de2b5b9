"""A flywheel for pandapower's own `run_timeseries`."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from fwsim.grid.network import need_pandapower
from fwsim.grid.placing import check_supplied, find_bus, unsupplied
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

    Each time step is one slot. `res_storage.p_mw` is the slot's mean power, and the element's `soc_percent`
    that at the slot's end. Its `scaling` scales the command, and out of service the flywheel coasts.

    Args:
        command_kw: One value for each time step from 0, a pandas series indexed by the time steps,
            or a function of (time step, SoC).

    Returns:
        The pandapower controller. Its `element_index` is the row in `net.storage`.
    """
    need_pandapower()
    from fwsim.grid.pandapower_controller import FlywheelControl

    index = find_bus(net, bus, "bus")
    check_supplied(index, unsupplied(net), bus, "bus")
    return FlywheelControl(net, index, spec, command_kw, slot_s, soc, method)
