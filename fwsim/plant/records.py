"""The records of a run's plants. They are built from the plan, and only their state is ever saved."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fwsim.grid.area import AREA, AREA_STATE, new_area
from fwsim.jit import Records, State, joined, record_of, record_type, restore
from fwsim.model.records import carried, joined_units, new_unit
from fwsim.planning.plan import Plan
from fwsim.plant.dispatch import POOL, POOL_STATE, new_pool
from fwsim.services.controllers import Control, Controllers, Group

PLANT = record_type(
    **dict.fromkeys(("first_unit", "stop_unit", "first_battery", "stop_battery"), "i8"),
    first_controller="i8",
    has_one_controller="i8",
    turn="i8",  # 1 for a plant that must know what the others do in the slot
)


class Parts(NamedTuple):
    """What the loop needs in every run."""

    units: Records
    batteries: Records
    control: Control
    on_area: Any  # for each service, whether it acts on the area's frequency
    compensates: Any  # for each plant, whether its commands make up for the lag


class Plants:
    """All plants of a plan, and its area.

    Attributes:
        layout: Which records are each plant's. It is None for one plant with one service.
        state: What they carry from one slot to the next, with the books of their stores.
    """

    def __init__(self, plan: Plan) -> None:
        slot_s, area, plants = plan.slot_s, plan.scenario.area, plan.plants
        tables = [plant.table.battery for plant in plants for _ in range(plant.batteries)]
        self.units, self.batteries = joined_units(
            [new_unit(spec, slot_s, one.soc, one.method) for _, spec, one in plan.units],
            [new_unit(one.spec(), slot_s, one.soc) for one in tables if one],
        )
        self.areas = joined([new_area(area, slot_s)] * 2 if area else [], AREA)
        self.pools = joined(
            [*self._pools(plan)] if any(one.has_one_controller for one in plants) else [], POOL
        )
        groups = [
            Group(plant.name, plant.stack.labels, plant.controllers(plan.signals_start)) for plant in plants
        ]
        self.controllers = Controllers(groups)
        on_area = np.array([one.acts_on == "area" for one in plan.services])
        compensates = np.array([plant.stack.compensates for plant in plants])
        self.layout = joined([*_layout(plan, groups)], PLANT) if len(on_area) > 1 else None
        self.parts = Parts(self.units, self.batteries, self.controllers.control, on_area, compensates)

        self.state: State = {
            "units": carried(self.units),
            "batteries": carried(self.batteries),
            "pools": self.pools[[*POOL_STATE]],
            "areas": self.areas[[*AREA_STATE]],
            **self.controllers.state,
        }
        # Copying as bytes is many times faster than NumPy's field-by-field copy.
        arrays = (self.units, self.batteries, self.pools, self.areas, *self.controllers.arrays)
        self._bytes = [array.reshape(-1).view(np.uint8) for array in arrays if array.size]

    def _pools(self, plan: Plan) -> Iterator[Records]:
        for plant, columns in zip(plan.plants, plan.columns, strict=True):
            split_s = plant.table.battery.split_s if plant.table.battery else 0.0
            yield new_pool(plant.stack, self.units[columns.units], plan.slot_s, split_s)

    def resume(self, saved: State) -> None:
        for name in self.state.keys() & saved.keys():
            restore(self.state[name], saved[name])

    def snapshot(self) -> list[Records]:
        """For `rewind`, of these plants or of others with the same plan."""
        return [array.copy() for array in self._bytes]

    def rewind(self, snapshot: list[Records]) -> None:
        for now, before in zip(self._bytes, snapshot, strict=True):
            now[:] = before


def _layout(plan: Plan, groups: list[Group]) -> Iterator[Records]:
    first = 0
    for plant, columns, group in zip(plan.plants, plan.columns, groups, strict=True):
        fields = {"first_controller": first, "has_one_controller": plant.has_one_controller}
        fields["turn"] = plant.stack.watches_site
        for part, span in (("unit", columns.units), ("battery", columns.batteries)):
            fields |= {f"first_{part}": span.start, f"stop_{part}": span.stop}
        yield record_of(PLANT, fields)
        first += len(group.controllers)
