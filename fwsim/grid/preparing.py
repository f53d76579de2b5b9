"""Making a run's copy of a network fit to be solved, or saying why it is not."""

from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.grid.placing import unsupplied
from fwsim.grid.solution import USUAL_TOLERANCE_PU

_POWERS = ("load", "sgen", "storage")
_NUMBERS = {
    "bus": ("vn_kv",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "ext_grid": ("vm_pu",),
    "gen": ("p_mw", "vm_pu", "scaling"),
    **dict.fromkeys(_POWERS, ("p_mw", "q_mvar", "scaling")),
}


def make_solvable(net: Any) -> None:
    for table, columns in _NUMBERS.items():
        _check_numbers(net, table, columns)
    lines = net.line[net.line["in_service"]]
    shorted = lines.index[lines["length_km"] * np.hypot(lines["r_ohm_per_km"], lines["x_ohm_per_km"]) == 0]
    if len(shorted):
        raise InputError(f"the network's line {shorted[0]} has no impedance; join its buses by a switch")
    if len(unsupplied(net)) == len(net.bus):
        raise InputError("the network has no external grid or slack generator in service")
    _set_options(net)


def _check_numbers(net: Any, name: str, columns: tuple[str, ...]) -> None:
    """A missing number would look like a divergence. A controller may yet fill one in."""
    table = net[name]
    for column in ("in_service", *columns):
        if column not in table:
            raise InputError(f"the network's {name} table has no column {column}")
        try:  # A column of Python objects would fail within pandapower's compiled code.
            numbers = table[column].astype(float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the column {column} of the network's {name} table: {error}") from None
        absent = ~np.isfinite(numbers)
        if column == "in_service":
            table[column], missing = numbers != 0, table.index[absent]
        else:
            # pandapower multiplies the power of an element out of service by 0, which keeps a NaN.
            table[column] = numbers.mask(absent & ~table["in_service"] & (name in _POWERS), 0.0)
            missing = table.index[absent & table["in_service"]]
        if len(missing) and not net.controller["in_service"].any():
            raise InputError(f"the network's {name} {missing[0]} has no number for {column}")


def _set_options(net: Any) -> None:
    # A power flow that starts from the last results would make a resumed run differ in its last digits,
    # and one that gives only voltages would leave other results as they were.
    net.user_pf_options = {
        option: value
        for option, value in net.user_pf_options.items()
        if option not in ("recycle", "init_results", "only_v_results")
        and not (isinstance(value, str) and value == "results")
    }
    # The tolerance is per unit, so it is too loose where the base power dwarfs the network.
    size_mw = max(sum(net[table]["p_mw"].abs().sum() for table in (*_POWERS, "gen")), 1.0)
    if size_mw < net.sn_mva:
        net.user_pf_options.setdefault("tolerance_mva", float(USUAL_TOLERANCE_PU * size_mw / net.sn_mva))
