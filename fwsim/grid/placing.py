"""Putting a flywheel, a load or a PV plant on a bus of a pandapower network, at constant power."""

from typing import Any

from fwsim.errors import InputError

_VOLTAGE_DEPENDENCE = ["const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent"]
_LINK_PU = 1e-4
_MOST_LISTED = 200


def find_bus(net: Any, bus: int | str | None, key: str) -> int:
    """A bus goes by its index, or by its name if it is text."""
    table = net.bus
    found = table.index[table["name"].astype(str) == bus if isinstance(bus, str) else table.index == bus]
    if len(found) != 1:
        valid = [f"{index} ({name!r})" if name else str(index) for index, name in table["name"].items()]
        more = f" and {len(valid) - _MOST_LISTED} more" if len(valid) > _MOST_LISTED else ""
        raise InputError(
            f"{key}: {'several buses are' if len(found) else 'no bus is'} {bus!r}; "
            f"there are {', '.join(valid[:_MOST_LISTED])}{more}"
        )
    return int(found[0])


def unsupplied(net: Any) -> set[int]:
    """The buses that a power flow leaves out. A DC line alone supplies none, as it sets no voltage angle."""
    from pandapower.topology import create_nxgraph, unsupplied_buses

    cut_off = unsupplied_buses(net, create_nxgraph(net, include_dclines=False))
    return {*cut_off, *net.bus.index[~net.bus["in_service"].astype(bool)]}


def check_supplied(index: int, without_supply: set[int], bus: int | str | None, key: str) -> None:
    if index in without_supply:
        raise InputError(
            f"{key}: bus {bus!r} is out of service or cut off from the grid; "
            "it needs an AC path to an external grid or a slack generator"
        )


def voltage_dependent_loads(net: Any) -> Any:
    """The rows of `net.load` that are in service and not wholly constant power."""
    dependent = (net.load[_VOLTAGE_DEPENDENCE].fillna(0) != 0).any(axis=1)
    return net.load[dependent & net.load["in_service"].astype(bool)]


def constant_power_bus(net: Any, bus: int, name: str) -> int:
    """`bus`, or a new bus at exactly its voltage if it has a voltage-dependent load.

    pandapower applies a load's voltage dependence to everything on its bus, and on the buses that closed
    switches join to it. Two opposite reactances in series keep the new bus apart and add up to nothing,
    where one tiny impedance would cost the solver its precision.
    """
    import pandapower

    loads = voltage_dependent_loads(net)
    if loads.empty or not loads["bus"].isin(_joined(net, bus)).any():
        return bus
    for reactance_pu, label in ((_LINK_PU, f"{name} link"), (-_LINK_PU, name)):
        beyond = pandapower.create_bus(net, net.bus.at[bus, "vn_kv"], name=label)
        pandapower.create_impedance(net, bus, beyond, 0.0, reactance_pu, net.sn_mva, name=f"{name} link")
        bus = int(beyond)
    return bus


def _joined(net: Any, bus: int) -> set[int]:
    """The buses that bus-to-bus switches join to `bus`, or would if they closed."""
    switches = net.switch[net.switch["et"] == "b"]
    joined, size = {bus}, 0
    while len(joined) > size:
        size = len(joined)
        touching = switches[switches["bus"].isin(joined) | switches["element"].isin(joined)]
        joined |= {*touching["bus"], *touching["element"]}
    return joined
