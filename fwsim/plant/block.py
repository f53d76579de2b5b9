"""Some slots of a run, as the plant gives them to the grid, the key figures and the archive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fwsim.jit import Floats
from fwsim.planning.plan import Plan

# Values in one array of a block: enough to hide Python's share of the time, and a whole number of chunks.
_BLOCK_VALUES = 2**18


class Widths(NamedTuple):
    """How many columns a plan's blocks have."""

    units: int
    batteries: int
    areas: int
    demands: int

    @classmethod
    def of(cls, plan: Plan) -> "Widths":
        batteries = 0 if plan.battery is None else 2 if plan.units else 1
        return cls(len(plan.units), batteries, 2 if plan.scenario.area else 0, len(plan.demands))

    @property
    def block_slots(self) -> int:
        """The most slots that one block should hold: a power of two."""
        return max(_BLOCK_VALUES >> (max(self.units, self.demands, 1) - 1).bit_length(), 1)


class Block(NamedTuple):
    """Each array has a row for each slot. Powers are means over the slot, and states those at its end."""

    # A column for each flywheel unit.
    command_kw: Floats
    management_kw: Floats
    power_kw: Floats
    energy_kwh: Floats
    soc: Floats
    # The plant's battery and, in a second column, the same battery with no flywheels beside it.
    battery_kw: Floats
    battery_soc: Floats
    battery_baseline_kw: Floats
    # The area's frequency with the plant and, in a second column, without.
    area_hz: Floats
    # A column for each load and PV plant, the latter negative.
    load_kw: Floats
    # The whole plant.
    signal: Floats  # what the service acted on
    coverage: Floats
    request_kw: Floats
    baseline_kw: Floats  # what was declared: by the recharge rule, and by a schedule from outside
    steering_kw: Floats  # what restored charge without being declared
    managed_kw: Floats  # all that restored charge
    meter_kw: Floats
    reactive_kvar: Floats  # as scheduled from outside

    @classmethod
    def empty(cls, slots: int, widths: Widths) -> "Block":
        columns = [widths.units] * 5 + [widths.batteries] * 3 + [widths.areas, widths.demands]
        return cls(*[np.empty((slots, width)) for width in columns], *np.empty((8, slots)))

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        return blocks[0] if len(blocks) == 1 else cls(*map(np.concatenate, zip(*blocks, strict=True)))

    @property
    def slots(self) -> int:
        return len(self.signal)

    @property
    def converters_kw(self) -> Floats:
        """A column for each flywheel unit, and then one for the plant's battery."""
        return np.hstack([self.power_kw, self.battery_kw[:, :1]]) if self.battery_kw.size else self.power_kw

    def rows(self, start: int, stop: int) -> "Block":
        return Block(*(array[start:stop] for array in self))
