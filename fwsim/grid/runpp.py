"""Power flows by pandapower's `runpp`, which covers every network, and the network's own controllers."""

import copy
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandapower
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged
from pandapower.control.run_control import ctrl_variables_default, run_control
from pandapower.results import reset_results
from pandapower.timeseries.run_time_series import control_time_step, finalize_step

from fwsim.errors import InputError, RunError
from fwsim.grid.matrices import own_load_mw
from fwsim.grid.placing import constant_power_bus
from fwsim.grid.solution import TRANSFORMERS, Powers, Solution
from fwsim.jit import Floats

if TYPE_CHECKING:
    from fwsim.grid.network import Grid

_CONSUMERS = ("motor", "storage", "shunt", "ward", "xward", "asymmetric_load")
_BRANCHES = ("line", *TRANSFORMERS, "impedance", "dcline", "tcsc")
_UNREPORTED_LOSSES = ("ssc", "vsc", "vsc_stacked", "vsc_bipolar")


class Runpp:
    """A `Solver` on its own copy of the network, with a static generator for each of `buses`."""

    def __init__(self, grid: "Grid", buses: Sequence[int]) -> None:
        self._grid = grid
        self.net = copy.deepcopy(grid.net)
        self._buses = [constant_power_bus(self.net, bus, "scenario") for bus in buses]
        self._sgens = self._connect()

    def _connect(self) -> list[int]:
        return [pandapower.create_sgen(self.net, bus, 0.0) for bus in self._buses]

    def _run(self, generated_mva: Powers) -> None:
        self.net.sgen.loc[self._sgens, "p_mw"] = generated_mva.real
        self.net.sgen.loc[self._sgens, "q_mvar"] = generated_mva.imag
        # pandapower compiles its Numba code anew in every process, which takes longer than it saves.
        # Its own Newton solver makes this a check on lightsim2grid that shares no code with it.
        pandapower.runpp(self.net, numba=False, lightsim2grid=False)

    def _voltages_pu(self) -> Floats:
        return self._result("bus", "vm_pu")

    def solve(self, drawn_kva: Powers, factors: Floats) -> Solution:
        flows = Solution.blank(self._grid.net, len(drawn_kva))
        for row, drawn in enumerate(drawn_kva):
            if self._grid.profiles:
                self._grid.profiles.apply(self.net, factors[row])
            if not self.net.user_pf_options.get("ac", True):
                reset_results(self.net)  # A DC flow assumes other voltages if it finds earlier results.
            try:
                with warnings.catch_warnings(), np.errstate(all="ignore"):
                    warnings.simplefilter("ignore")  # A diverging flow warns of overflows on its way.
                    self._run(-drawn / 1000)
            except LoadflowNotConverged:
                continue
            except (ValueError, TypeError, LookupError, ArithmeticError, UserWarning, RuntimeError) as error:
                raise InputError(f"pandapower cannot solve the network: {error}") from error
            flows.put(row, self._read(drawn.real / 1000))
        return flows

    def _result(self, table: str, column: str) -> Floats:
        """Of the network's own elements, without those that were added for the scenario."""
        results = self.net[f"res_{table}"].reindex(self._grid.net[table].index)
        return np.asarray(results[column], float)

    def _sum(self, column: str, *tables: str) -> float:
        used = [table for table in tables if len(self._grid.net.get(table, ()))]
        return float(sum(np.nansum(self._result(table, column)) for table in used))

    def _read(self, drawn_mw: Floats) -> Solution:
        net = self.net
        slack_mw = np.nansum(self._result("gen", "p_mw")[net.gen["slack"].to_numpy(bool)])
        import_mw = self._sum("p_mw", "ext_grid") + slack_mw
        own_mw = (
            own_load_mw(net, dict(zip(self._buses, drawn_mw, strict=True)))
            + self._sum("p_mw", *_CONSUMERS)
            - (self._sum("p_mw", "sgen", "asymmetric_sgen", "gen") - slack_mw)
        )
        if any(len(net.get(table, ())) for table in _UNREPORTED_LOSSES):
            own_mw += self._sum("p_dc_mw", "load_dc", "source_dc")
            loss_mw = import_mw - own_mw + net.res_sgen.loc[self._sgens, "p_mw"].sum()
        else:
            loss_mw = self._sum("pl_mw", *_BRANCHES)
            if "p_from_mw" in net.res_switch:  # Only a switch between two buses is a branch of its own.
                switch_mw = self._result("switch", "p_from_mw") + self._result("switch", "p_to_mw")
                loss_mw += np.nansum(switch_mw[net.switch["et"] == "b"])
        return Solution(
            self._voltages_pu(),
            self._result("line", "loading_percent"),
            np.concatenate([self._result(table, "loading_percent") for table in TRANSFORMERS]),
            *(1000 * np.array([import_mw, loss_mw, import_mw - own_mw - drawn_mw.sum() - loss_mw])),
        )

    def under_control(self, step: int, solve: Callable[[], Solution]) -> Solution:
        """Time step `step` of the network's controllers, which call `solve` until they have settled."""
        flows: list[Solution] = []

        def run(net: Any, **_: Any) -> None:
            flows.append(solve())
            if flows[-1].diverged.any():
                raise LoadflowNotConverged

        try:
            variables = ctrl_variables_default(self.net, run=run) | {"initial_run": True}
            control_time_step(variables["controller_order"], step)
            try:
                run_control(self.net, variables)
            except (LoadflowNotConverged, ControllerNotConverged):
                flows.append(Solution.blank(self._grid.net, 1))
            finalize_step(variables["controller_order"], step)
        except (LookupError, ValueError, TypeError, AttributeError, UserWarning) as error:
            raise RunError(
                f"a controller of the network failed at its time step {step}, which is the power flow "
                f"of that number: {error!r}"
            ) from error
        return flows[-1]
