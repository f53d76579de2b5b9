"""Nordic alert management, in which a plant counts as not available. It follows from the SoC alone."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fwsim.jit import Floats, inlined, lean
from fwsim.metrics.block import Block

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.services.stack import Stack


class Marks(NamedTuple):
    """The SoC at which a management starts and stops, on the low side and on the high."""

    low_start: float
    low_stop: float
    high_start: float
    high_stop: float


NO_MARKS = Marks(-math.inf, -math.inf, math.inf, math.inf)


@inlined
def side_of(side: float, soc: float, marks: Floats) -> float:
    """The next `side`: +1 between the start and the stop of the low `Marks`, −1 for the high, and else 0."""
    if soc < marks[0] or (side > 0 and soc < marks[1]):
        return 1.0
    return -1.0 if soc > marks[2] or (side < 0 and soc > marks[3]) else 0.0


@lean
def _follow(sides: Floats, marks: Floats, weights: Floats, socs: Floats, shares: Floats) -> None:
    """A slot is in alert if the SoC at its start is."""
    for k in range(len(socs)):
        shares[k] = 0.0
        for n in range(len(sides)):
            shares[k] += weights[n] * abs(sides[n])
            sides[n] = side_of(sides[n], socs[k, n], marks[n])


class Alerts:
    """Of each of a plant's controllers, for `stack`, which is all of its services or one of them.

    Attributes:
        sides: The state. It is empty if those services have no alert management.
    """

    def __init__(self, plant: "PlantPlan", stack: "Stack") -> None:
        self._plant, as_one = plant, plant.has_one_controller
        duties = [plant.duty] if as_one else [duty for _, duty in plant.controllers()]
        self._marks = np.array(
            [*filter(None, (plant.stack.alert_marks(one, stack.services) for one in duties))]
        )
        self._weights = np.array([duty.share for duty in duties])
        self.sides = np.zeros(len(self._marks))
        if len(self.sides):
            battery = plant.table.battery
            socs = [unit.table.soc for unit in plant.units] + ([battery.soc] if battery else [])
            self._advance(np.array([socs], np.float64))

    def shares(self, block: Block) -> Floats:
        """For each of the next slots, the share of the plant that is in alert."""
        return self._advance(np.hstack([block.soc, block.battery_soc[:, :1]]))

    def _advance(self, socs: Floats) -> Floats:
        """`socs` has a column for each store."""
        if self._plant.has_one_controller:
            sizes_kwh = [spec.capacity_kwh for spec in self._plant.specs]
            held_kwh = sum(socs[:, n : n + 1] * size_kwh for n, size_kwh in enumerate(sizes_kwh))
            socs = np.asarray(held_kwh) / sum(sizes_kwh)
        shares = np.empty(len(socs))
        _follow(self.sides, self._marks, self._weights, socs, shares)
        return shares
