"""A run's power flows: slots of the plant and the loads in, rows of the archive and key figures out."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fwsim.archive.contents import Series
from fwsim.errors import RunError
from fwsim.grid.extremes import NetworkTally
from fwsim.grid.network import Grid
from fwsim.grid.settings import NetworkSettings, VoltageControl
from fwsim.grid.solution import Solution
from fwsim.jit import Floats, Records
from fwsim.schema import whole_slots


class Diverged(RunError):
    """A power flow has no solution. Resuming would meet it again, so the message has its own advice."""


class Converter(NamedTuple):
    """A flywheel unit or a battery."""

    bus: int
    apparent_kva: float
    aux_kw: float


class Demand(NamedTuple):
    """A load or a PV plant."""

    bus: int
    power_factor: float


class PowerFlows:
    def __init__(
        self,
        grid: Grid,
        settings: NetworkSettings,
        voltage_control: VoltageControl | None,
        slot_s: float,
        converters: Sequence[Converter],
        demands: Sequence[Demand],
        solver: Any = None,
    ) -> None:
        self._grid, self._settings, self._parts = grid, settings, [*converters, *demands]
        self._converters = len(converters)
        self._window = whole_slots(settings.step_s, slot_s, "network.step_s")
        self._tallies = {
            case: NetworkTally(case, settings) for case in ["", "_without"][: 1 + settings.baseline]
        }
        self._slots, self._open = 0, np.zeros(len(self._parts))
        self.notes: list[str] = []
        self.state: dict[str, Records] = {"grid window": self._open}
        self.series: list[Series] = []
        for case, tally in self._tallies.items():
            self.state |= tally.state
            aside, step_s, buses = (
                ", with no flywheels" if case else "",
                settings.step_s,
                tuple(grid.bus_names),
            )
            self.series += [
                Series(f"grid/voltage{case}_pu", "1", f"voltage per unit{aside}", step_s, "bus", buses),
                Series(f"grid/import{case}_kw", "kW", f"power drawn from the outer grid{aside}", step_s),
            ]

    def restore(self, saved: Mapping[str, Records], slots: int) -> None:
        self._slots = slots
        for name in self.state.keys() & saved.keys():
            self.state[name][...] = saved[name]
        for tally in self._tallies.values():
            tally.resumes(saved)

    def add(
        self,
        power_kw: Floats,
        reactive_kvar: Floats,
        load_kw: Floats,
        emit: Callable[[dict[str, Floats]], None],
    ) -> None:
        for slot_kw in np.hstack([power_kw, load_kw]):
            self._open += slot_kw
            self._slots += 1
            if self._slots % self._window == 0:
                rows = {}
                for case, tally in self._tallies.items():
                    flow = self._solve(self._open / self._window, self._converters if case else 0)
                    tally.add(flow)
                    rows |= {f"voltage{case}_pu": flow.voltage_pu, f"import{case}_kw": flow.import_kw}
                self._open[:] = 0
                emit(rows)

    def _solve(self, mean_kw: Floats, first: int) -> Solution:
        import copy

        import pandapower

        net = copy.deepcopy(self._grid.net)
        for part, kw in zip(self._parts[first:], mean_kw[first:], strict=True):
            pandapower.create_sgen(net, part.bus, -kw / 1000)
        try:
            pandapower.runpp(net)
        except pandapower.LoadflowNotConverged as error:
            raise Diverged(f"the power flow did not converge: {error}") from None
        flow = Solution.blank(net, 1)
        flow.voltage_pu[0], flow.import_kw[0] = net.res_bus.vm_pu, 1000 * net.res_ext_grid.p_mw.sum()
        return flow

    def figures(self) -> dict[str, Any]:
        return {name: value for tally in self._tallies.values() for name, value in tally.figures().items()}
