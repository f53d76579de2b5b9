"""What a battery goes through, beside the flywheels and alone."""

import numpy as np

from fwsim.jit import Floats, Records, lean, record_type
from fwsim.metrics.energy import full_cycles
from fwsim.metrics.rainflow import DEPTH_EDGES, add_to_count, counted, new_count
from fwsim.metrics.values import Figures
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.planning.battery import DEFAULT_CYCLE_LIFE, BatteryTable
from fwsim.plant.block import Block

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


class BatteryDuty:
    def __init__(self, battery: BatteryTable, cases: int) -> None:
        self._battery, self._cases = battery, ("", "_without")[:cases]
        self._life = np.log(battery.cycle_life or DEFAULT_CYCLE_LIFE)
        self.state = {f"cycles{case}": new_count(battery.soc) for case in self._cases}
        self.state["reversals"] = np.zeros(cases, _REVERSALS)

    def add(self, block: Block) -> None:
        _add_reversals(self.state["reversals"], block.battery_kw, _AT_REST * self._battery.power_kw)
        for case, soc in zip(self._cases, block.battery_soc.T, strict=True):
            add_to_count(self.state[f"cycles{case}"], soc.copy(), self._life)

    def figures(self, batteries: Records) -> Figures:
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
