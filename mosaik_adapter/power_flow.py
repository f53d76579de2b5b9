"""mosaik-pandapower-2's simulator, as a scenario uses it. Importing this imports pandapower."""

from mosaik_components.pandapower import Simulator  # type: ignore[import-untyped]


class PowerFlowSim(Simulator):  # type: ignore[misc]
    """Its buses take `P_gen[MW]` only.

    The base class adds a load to every bus for `P_load[MW]`. pandapower averages the voltage dependence of
    a bus's loads without regard to their size, so even at 0 MW that one would water down the network's own.
    """

    def setup_done(self) -> None:
        super().setup_done()
        self.get_net().load.loc[self.bus_auto_elements["load"], "in_service"] = False


def through_mosaik() -> None:
    """The `solver` of `PowerFlows` on the mosaik engine."""
