"""Power flows by mosaik-pandapower-2's simulator. Importing this imports pandapower."""

from collections.abc import Sequence

import numpy as np
from mosaik_components.pandapower import Simulator  # type: ignore[import-untyped]

from fwsim.grid.network import Grid
from fwsim.grid.runpp import Runpp
from fwsim.grid.solution import Powers, Solver
from fwsim.jit import Floats


class PowerFlowSim(Simulator):  # type: ignore[misc]
    """Its buses take `P_gen[MW]` and `Q_gen[MVar]` only.

    The base class adds a load to every bus for `P_load[MW]`. pandapower averages the voltage dependence of
    a bus's loads without regard to their size, so even at 0 MW that one would water down the network's own.
    """

    def setup_done(self) -> None:
        super().setup_done()
        self.get_net().load.loc[self.bus_auto_elements["load"], "in_service"] = False


class _Stepped(Runpp):
    """Each power flow is one step of the simulator. What it has no attribute for is read from its network."""

    def _connect(self) -> list[int]:
        self._simulator, self._time = PowerFlowSim(), 0
        self._simulator.init("power-flow", time_resolution=1.0, step_size=1)
        self._simulator.create(1, "Grid", net=self.net)
        self._simulator.setup_done()
        return list(self._simulator.bus_auto_elements.loc[self._buses, "sgen"])

    def _run(self, generated_mva: Powers) -> None:
        inputs = {
            f"Bus-{bus}": {"P_gen[MW]": {"scenario": power.real}, "Q_gen[MVar]": {"scenario": power.imag}}
            for bus, power in zip(self._buses, generated_mva, strict=True)
        }
        self._time = self._simulator.step(self._time, inputs, self._time)

    def _voltages_pu(self) -> Floats:
        outputs = self._simulator.get_data({f"Bus-{bus}": ["Vm[pu]"] for bus in self._grid.net.bus.index})
        return np.array([values["Vm[pu]"] for values in outputs.values()])


def through_mosaik(grid: Grid, buses: Sequence[int]) -> Solver:
    """The `solver` of `PowerFlows` on the mosaik engine."""
    return _Stepped(grid, buses)
