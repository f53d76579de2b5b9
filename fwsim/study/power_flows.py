"""The power flows of a plan's network."""

from typing import Any

from fwsim.grid.flows import PowerFlows
from fwsim.planning.plan import Plan
from fwsim.plant.on_network import converters_of, demands_of, limits_of


def power_flows(plan: Plan, solver: Any = None) -> PowerFlows | None:
    if plan.grid is None or (network := plan.scenario.network) is None:
        return None
    parts = converters_of(plan), demands_of(plan)
    return PowerFlows(plan.grid, network, plan.slot_s, *parts, solver, limits_of(plan))
