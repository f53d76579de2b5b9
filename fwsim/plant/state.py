"""All that a plant carries from one slot to the next, as the records that compiled code steps."""

from typing import NamedTuple

import numpy as np

from fwsim.grid.area import AREA, new_area
from fwsim.jit import Floats, Records
from fwsim.model.records import new_unit
from fwsim.model.slot import UNIT
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.plan import Plan
from fwsim.plant.block import Widths
from fwsim.plant.dispatch import POOL, new_pool
from fwsim.services.laws import CONTROLLER, new_controller
from fwsim.services.recharge import RULE, new_memory, new_rule
from fwsim.services.settings import ServiceSettings


class PlantState(NamedTuple):
    """A pooled plant has one controller, and a second for its battery alone. Else each unit has its own."""

    units: Records
    batteries: Records
    controllers: Records
    rules: Records
    memory: Floats
    pools: Records
    areas: Records

    def copy(self) -> "PlantState":
        return PlantState(*(records.copy() for records in self))


def first_state(plan: Plan) -> PlantState:
    scenario, slot_s, widths = plan.scenario, plan.slot_s, Widths.of(plan)
    units = _joined([new_unit(spec, slot_s, table.soc, table.method) for _, spec, table in plan.units], UNIT)
    batteries = [new_unit(b.spec(), slot_s, b.soc) for b in [scenario.battery] * widths.batteries if b]
    commanded = _commanded(plan)
    controllers = [new_controller(s, spec, slot_s, plan.nominal_hz, share) for s, spec, share in commanded]
    rules = _joined([new_rule(s, spec, slot_s, share, plan.clock_s) for s, spec, share in commanded], RULE)
    split_s = scenario.battery.split_s if scenario.battery else 0.0
    return PlantState(
        units,
        _joined(batteries, UNIT),
        _joined(controllers, CONTROLLER),
        rules,
        new_memory(rules),
        _joined([new_pool(scenario.service, units, slot_s, split_s)] if scenario.pooled else [], POOL),
        _joined([new_area(scenario.area, slot_s)] * widths.areas if scenario.area else [], AREA),
    )


def _commanded(plan: Plan) -> list[tuple[ServiceSettings, FlywheelSpec, float]]:
    """For each controller: its settings, what it commands, and its share of the duty."""
    settings = plan.scenario.service
    if not plan.scenario.pooled:
        return [(settings, unit.spec, share) for unit, share in zip(plan.units, plan.shares, strict=True)]
    if not (plan.battery and plan.units):
        return [(settings, plan.whole, 1.0)]
    same_reserve = {"reserve_kw": plan.reserve_kw} if settings.service.has_reserve else {}
    return [(settings, plan.whole, 1.0), (settings.model_copy(update=same_reserve), plan.battery, 1.0)]


def _joined(records: list[Records], dtype: np.dtype[np.void]) -> Records:
    return np.concatenate([np.zeros(0, dtype), *records], dtype=dtype)
