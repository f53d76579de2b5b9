"""The power flows of a plan's network."""

from typing import Any

from fwsim.grid.flows import Converter, Demand, PowerFlows
from fwsim.planning.plan import Plan


def power_flows(plan: Plan, solver: Any = None) -> PowerFlows | None:
    scenario = plan.scenario
    if plan.grid is None or scenario.network is None:
        return None
    converters = []
    for plant in plan.plants:
        battery = plant.table.battery
        buses = [*(unit.table.bus for unit in plant.units), *([battery.bus] if battery else [])]
        converters += [
            Converter(plan.bus_indices[bus], spec.apparent_kva or spec.power_kw, spec.aux_kw)
            for bus, spec in zip(buses, plant.specs, strict=True)
        ]
    demands = [
        Demand(plan.bus_indices[part.bus], getattr(part, "power_factor", 1.0)) for part in plan.demands
    ]
    return PowerFlows(
        plan.grid, scenario.network, scenario.voltage_control, plan.slot_s, converters, demands, solver
    )
