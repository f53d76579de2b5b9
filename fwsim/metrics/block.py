"""Some slots of a run, as the plants give them to the grid, the key figures and the archive."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fwsim.jit import Floats, lean

# Values in one array of a block: enough to hide Python's share of the time, and a whole number of chunks.
_BLOCK_VALUES = 2**18
# A block has some twenty arrays however narrow it is, and more rows than these cost memory and save no time.
_BLOCK_ROWS = 2**17


class Widths(NamedTuple):
    """How many columns a run's blocks have."""

    units: int
    batteries: int
    areas: int
    demands: int
    inputs: int
    services: int
    plants: int

    @property
    def block_slots(self) -> int:
        """The most slots that one block should hold: a power of two."""
        return min(self._rows_of(_BLOCK_VALUES), _BLOCK_ROWS)

    @property
    def batch_slots(self) -> int:
        """How many slots of short blocks are taken in together. It divides `block_slots`."""
        return self._rows_of(_BLOCK_VALUES // 4)

    def _rows_of(self, values: int) -> int:
        return max(values >> (max(self.units, self.demands, self.plants) - 1).bit_length(), 1)


class Columns(NamedTuple):
    """Which of them are one plant's."""

    units: slice
    batteries: slice
    services: slice
    plant: int


class Block(NamedTuple):
    """Each array has a row for each slot. Powers are means over the slot, and states those at its end."""

    # A column for each flywheel unit.
    command_kw: Floats
    management_kw: Floats
    power_kw: Floats
    energy_kwh: Floats
    soc: Floats
    # A plant's battery and, in a second column, the same battery with no flywheels beside it.
    battery_kw: Floats
    battery_soc: Floats
    battery_baseline_kw: Floats
    # A column for each plant.
    request_kw: Floats  # what its services asked together
    baseline_kw: Floats  # what was declared: by the recharge rule, and by a schedule from outside
    steering_kw: Floats  # what restored charge without being declared
    managed_kw: Floats  # all that restored charge
    meter_kw: Floats
    # A column for each service, filled only where a run has several.
    asked_kw: Floats
    # The area's frequency with the plants and, in a second column, without.
    area_hz: Floats

    # The rest is known before the slots are run. A column for each plant:
    schedule_kw: Floats  # from outside, as is the reactive power
    reactive_kvar: Floats
    lower_kw: Floats  # the range that its limits allow
    upper_kw: Floats
    # A column for each service.
    signal: Floats  # what it acts on
    coverage: Floats
    held_s: Floats  # for how long the signal's source holds a value
    # A column for each further signal that a user's controller reads.
    inputs: Floats
    # A column for each load and PV plant, the latter negative.
    load_kw: Floats
    # One value a slot: the loads less the PV, and the share of the slot in which all of them are known.
    net_load_kw: Floats
    load_coverage: Floats
    outage: Floats  # 1 while a site has no grid

    @classmethod
    def empty(cls, slots: int, widths: Widths, known: Sequence[Floats] = ()) -> "Block":
        """But for the arrays that are `known` before the slots are run, which are 0 unless they are given."""
        if not known:
            columns = [*[widths.plants] * 4, *[widths.services] * 3, widths.inputs, widths.demands]
            known = [*(np.zeros((slots, width)) for width in columns), *np.zeros((3, slots))]
        return cls(  # type: ignore[call-arg]
            *_arrays(5, slots, widths.units),
            *_arrays(3, slots, widths.batteries),
            *_arrays(5, slots, widths.plants),
            np.empty((slots, widths.services)),
            np.empty((slots, widths.areas)),
            *known,
        )

    @classmethod
    def joined(cls, blocks: Sequence["Block"]) -> "Block":
        return blocks[0] if len(blocks) == 1 else cls(*map(np.concatenate, zip(*blocks, strict=True)))

    @property
    def slots(self) -> int:
        return len(self.signal)

    @property
    def converters_kw(self) -> Floats:
        """Of one plant: a column for each flywheel unit, and then one for its battery."""
        return np.hstack([self.power_kw, self.battery_kw[:, :1]]) if self.battery_kw.size else self.power_kw

    @property
    def site_kw(self) -> Floats:
        """Of the whole block: the loads less the PV, and all plants."""
        return sum(self.meter_kw.T, self.net_load_kw)

    def rows(self, start: int, stop: int) -> "Block":
        return Block(*(array[start:stop] for array in self))

    def by_plant(self, plants: Sequence[Columns]) -> list["Block"]:
        """Each plant's part, with one value a slot where this has a column for each plant or service.

        Only `asked_kw` keeps its columns. The signal is the first service's, and the coverage the best.
        """
        picks = [
            [
                *[units] * 5,
                *[batteries] * 3,
                *[plant] * 5,
                services,
                None,
                *[plant] * 4,
                *[services.start] * 3,
            ]
            for units, batteries, services, plant in plants
        ]
        parts = zip(*map(_split, self, zip(*picks, strict=True)), strict=True)
        blocks = [Block(*part, *self[len(part) :]) for part in parts]
        return [
            block._replace(coverage=self.coverage[:, own].max(axis=1)) if own.stop - own.start > 1 else block
            for block, (_, _, own, _) in zip(blocks, plants, strict=True)
        ]


def _split(array: Floats, picks: Sequence[int | slice | None]) -> list[Floats]:
    """A contiguous array for each pick of columns, or all of them for None."""
    if len(picks) > 1 and array.size and picks[0] is not None:
        columns = np.empty(array.shape[::-1])
        _transpose(array, columns)  # in one pass, where each pick would take its own
        array = columns.T
    return [array if pick is None else np.ascontiguousarray(array[:, pick]) for pick in picks]


@lean
def _transpose(array: Floats, columns: Floats) -> None:
    for first in range(0, len(array), 256):
        for n in range(len(columns)):
            for k in range(first, min(first + 256, len(array))):
                columns[n, k] = array[k, n]


def _arrays(count: int, slots: int, width: int) -> Floats:
    """Long ones are staggered. A power of two apart, they would all contend for one set of the cache."""
    return np.empty((count, slots + 40 * (slots >= 512), width))[:, :slots]
