"""What a battery goes through, beside the flywheels and alone."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from fwsim.jit import Floats, Records, lean, record_type
from fwsim.metrics.block import Block
from fwsim.metrics.figure import WEAR, Figure, Figures, Metric, Say, Sentence, declare
from fwsim.metrics.rainflow import DEPTH_EDGES, add_to_count, counted, new_count
from fwsim.model.losses import full_cycles
from fwsim.model.spec import SECONDS_PER_HOUR

if TYPE_CHECKING:
    from fwsim.planning.battery import BatteryTable

_Compared = partial(Figure, without="without flywheels")
_AT_REST = 1e-6  # of the rating
_REVERSALS = record_type("side", "count")


@lean
def _add_reversals(reversals: Records, power_kw: Floats, least_kw: float) -> None:
    for k in range(len(power_kw)):
        for n in range(len(reversals)):
            if abs(power_kw[k, n]) > least_kw:
                r, side = reversals[n], 1.0 if power_kw[k, n] > 0 else -1.0
                r.count += side == -r.side
                r.side = side


class BatteryDuty(Metric):
    FIGURES = declare(
        "Battery",
        battery_throughput_kwh=_Compared("Battery throughput"),
        battery_full_cycles=_Compared("Full cycles of the battery"),
        battery_reversals=_Compared("Reversals of the battery"),
        battery_wear=_Compared("Battery life used", WEAR),
    ) | declare(battery_cycle_depths="Depths of cycles", battery_cycles_by_depth="Cycles by depth")

    def __init__(self, battery: "BatteryTable", batteries: Records) -> None:
        self._battery, self._batteries, self._cases = battery, batteries, ("", "_without")[: len(batteries)]
        self._life = np.log(battery.life)
        self.state = {f"cycles{case}": new_count(battery.soc) for case in self._cases}
        self.state["reversals"] = np.zeros(len(batteries), _REVERSALS)

    def add(self, block: Block, first: int) -> None:
        _add_reversals(self.state["reversals"], block.battery_kw, _AT_REST * self._battery.power_kw)
        for case, soc in zip(self._cases, block.battery_soc.T, strict=True):
            add_to_count(self.state[f"cycles{case}"], soc.copy(), self._life)

    def values(self) -> Figures:
        batteries = self._batteries
        figures: Figures = {"battery_cycle_depths": list(DEPTH_EDGES)}
        for n, case in enumerate(self._cases):
            cycles, wear = counted(self.state[f"cycles{case}"], self._life)
            throughput_kj = batteries["drawn_kj"][n] + batteries["delivered_kj"][n]
            figures |= {
                f"battery_throughput{case}_kwh": throughput_kj / SECONDS_PER_HOUR,
                f"battery_full_cycles{case}": full_cycles(batteries[n : n + 1]),
                f"battery_reversals{case}": int(self.state["reversals"]["count"][n]),
                f"battery_cycles_by_depth{case}": cycles,
                f"battery_wear{case}": wear,
            }
        return figures


def battery_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if "battery_wear_without" not in figures:
        return
    text = f"The flywheels take the battery's throughput from {say('battery_throughput_without_kwh')}"
    text += f" to {say('battery_throughput_kwh')}, and its wear from {say('battery_wear_without')}"
    text += (
        f" to {say('battery_wear')} of its life. Their standing loss is {say('flywheel_standing_loss_kwh')}."
    )
    yield None, text
    if (figures["delivered_share"] or 0) - (figures["delivered_share_without"] or 0) > 0.01:
        yield None, f"The battery alone does less of the job: it delivers {say('delivered_share_without')}."
