"""Power flows by lightsim2grid, on the admittance matrix that pandapower has built."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from fwsim.errors import RunError
from fwsim.grid.matrices import UNSUPPLIED, Matrices, Terminals, has_matrices, matrices_of, options_of
from fwsim.grid.runpp import Runpp
from fwsim.grid.solution import USUAL_TOLERANCE_PU, Powers, Solution
from fwsim.jit import Floats

if TYPE_CHECKING:
    from fwsim.grid.network import Grid

_UNCOVERED_TABLES = {
    "xward": "extended wards",
    **dict.fromkeys(("dcline", "bus_dc"), "DC parts"),
    **dict.fromkeys(("svc", "ssc", "tcsc"), "FACTS devices"),
}
_UNCOVERED_OPTIONS = {
    "voltage_depend_loads": "voltage-dependent loads",
    **{
        name: f"the option {name}"
        for name in ("enforce_p_lims", "enforce_q_lims", "distributed_slack", "tdpf")
    },
}
# How far each result may lie from runpp's. Both stop iterating at the network's `tolerance_mva`.
_AGREEMENT = {"voltage_pu": 1e-7, "line_loading_percent": 1e-4, "trafo_loading_percent": 1e-4}
_MOST_ITERATIONS = 10


def covered(grid: "Grid") -> Matrices | str:
    """The matrices of `grid`, or else why `Fast` cannot solve it."""
    if find_spec("lightsim2grid") is None:
        return "lightsim2grid is not installed"
    if grid.controlled:
        return "the network has controllers"
    for table, what in _UNCOVERED_TABLES.items():
        if len(grid.net[table]):
            return f"the network has {what}"
    plain, nothing, factors = Runpp(grid, []), np.zeros((1, 0), complex), grid.factors(0, 1, None)
    expected = plain.solve(nothing, factors)
    for option, what in _UNCOVERED_OPTIONS.items():
        if options_of(plain.net).get(option):
            return f"the network has {what}"
    if expected.diverged.any():
        return "the network has no solution by itself to start from"
    if not options_of(plain.net)["ac"] or not has_matrices(plain.net):
        return "pandapower's Newton solver is not used on this network"
    matrices = matrices_of(plain.net, grid.profiles, factors[0])
    # On a large network, rounding keeps the mismatch above a tenth of the tolerance, and trying costs time.
    if _Newton(replace(matrices, aims=matrices.aims[:1]), []).solve(nothing, factors).diverged.any():
        matrices = replace(matrices, aims=matrices.aims[1:])
    found = _Newton(matrices, []).solve(nothing, factors)
    if found.diverged.any():
        return f"lightsim2grid does not reach the network's tolerance_mva of {matrices.tolerance_pu:g}"
    if difference := _difference(found, expected, matrices):
        return f"lightsim2grid differs from it on this network, {difference}"
    return matrices


def _difference(found: Solution, expected: Solution, matrices: Matrices) -> str | None:
    slack = max(matrices.tolerance_pu / USUAL_TOLERANCE_PU, 1.0)  # A network may ask for a looser one.
    power_kw = 10 * len(matrices.voltage) * matrices.tolerance_pu * matrices.base_kva
    for name, limit in (_AGREEMENT | {"import_kw": power_kw, "loss_kw": power_kw}).items():
        ours, theirs = getattr(found, name), getattr(expected, name)
        apart = ~np.isclose(ours, theirs, rtol=0, atol=slack * limit, equal_nan=True)
        if apart.any():
            return f"with {ours[apart][0]:.10g} for {theirs[apart][0]:.10g} in {name}"
    return None


class Fast:
    """A `Solver`. It checks its first power flow against `runpp`, which `retries` those that it fails on."""

    def __init__(self, grid: "Grid", buses: Sequence[int], retries: bool = True) -> None:
        assert isinstance(grid.matrices, Matrices)
        self._matrices = grid.matrices
        self._newton, self._runpp = _Newton(grid.matrices, buses), Runpp(grid, buses)
        self._checked, self._retries = False, retries

    def solve(self, drawn_kva: Powers, factors: Floats) -> Solution:
        flows = self._newton.solve(drawn_kva, factors)
        failed = flows.diverged
        if not self._checked and not failed.all():
            first = [int(failed.argmin())]
            self._check(flows.take(first), self._runpp.solve(drawn_kva[first], factors[first]))
        if self._retries and failed.any():
            flows.put(failed, self._runpp.solve(drawn_kva[failed], factors[failed]))
        return flows

    def _check(self, found: Solution, expected: Solution) -> None:
        if expected.diverged.any():
            return
        if difference := _difference(found, expected, self._matrices):
            raise RunError(
                f"lightsim2grid's first power flow differs from pandapower's, {difference}; "
                "--engine mosaik solves every power flow with pandapower"
            )
        self._checked = True


class _Newton:
    """Every power flow starts from one fixed solution, so that no result depends on an earlier one."""

    def __init__(self, matrices: Matrices, buses: Sequence[int]) -> None:
        from lightsim2grid.algorithm import NRSing_KLU

        self._matrices, self._solver = matrices, NRSing_KLU()
        self._nodes = np.array([matrices.node_of_bus[bus] for bus in buses], int)
        self._bus_nodes = np.array(list(matrices.node_of_bus.values()))
        self._slack_admittance = matrices.admittance.tocsr()[matrices.slack]
        weights = np.zeros(len(matrices.voltage))
        weights[matrices.slack] = 1 / len(matrices.slack)
        slack, pv, pq = (nodes.astype(np.int32) for nodes in (matrices.slack, matrices.pv, matrices.pq))
        self._roles = (slack, weights, pv, pq)
        self._prime()

    def _prime(self) -> None:
        """KLU keeps the pivots of the first matrix that it meets, so that must always be the same one."""
        matrices = self._matrices
        self._solver.reset()
        self._solver.compute_pf(
            matrices.admittance, matrices.voltage, matrices.injected + 1, *self._roles, 1, 1e-9
        )

    def solve(self, drawn_kva: Powers, factors: Floats) -> Solution:
        matrices = self._matrices
        own = np.ascontiguousarray(matrices.injected + (matrices.injected_per_factor @ factors.T).T)
        injected = own.copy()
        for node, drawn in zip(self._nodes, drawn_kva.T, strict=True):
            if node != UNSUPPLIED:
                injected.real[:, node] -= drawn.real / matrices.base_kva
                injected.imag[:, node] -= drawn.imag / matrices.base_kva
        voltages = np.full_like(injected, np.nan)
        compute, solution = self._solver.compute_pf, self._solver.get_V
        admittance, start = matrices.admittance, matrices.voltage
        tolerances = [aim * matrices.tolerance_pu for aim in matrices.aims]
        for row, powers in enumerate(injected):
            for tolerance in tolerances:
                if compute(admittance, start, powers, *self._roles, _MOST_ITERATIONS, tolerance):
                    voltages[row] = solution()
                    break
                self._prime()
        return self._results(
            voltages, injected.real, _sums(drawn_kva.real) / matrices.base_kva - _sums(own.real)
        )

    def _results(self, voltages: Powers, injected: Floats, consumed: Floats) -> Solution:
        matrices = self._matrices
        magnitudes = _magnitude(voltages)
        currents = (matrices.end_admittance @ voltages.T).T
        active = _active(voltages[:, matrices.end_node], currents)
        loss = _sums(active[:, matrices.loss_ends])
        at_slack = _active(voltages[:, matrices.slack], (self._slack_admittance @ voltages.T).T)
        imported = _sums(at_slack - injected[:, matrices.slack])
        imbalance = imported - consumed - _sums(matrices.shunt * magnitudes**2) - loss
        end_current, end_voltage = _magnitude(currents), magnitudes[:, matrices.end_node]
        return Solution(
            np.where(self._bus_nodes == UNSUPPLIED, np.nan, magnitudes[:, self._bus_nodes]),
            _loading(matrices.lines, end_current, end_voltage),
            _loading(matrices.trafos, end_current, end_voltage),
            *(matrices.base_kva * power for power in (imported, loss, imbalance)),
        )


# These keep to real arithmetic in a fixed order. NumPy rounds a complex product, and a sum across rows,
# differently for arrays of different shapes, and results must not depend on how a run is cut into blocks.


def _magnitude(values: Powers) -> Floats:
    return np.sqrt(values.real**2 + values.imag**2)


def _active(voltages: Powers, currents: Powers) -> Floats:
    return voltages.real * currents.real + voltages.imag * currents.imag


def _sums(values: Floats) -> Any:
    return np.ascontiguousarray(values).sum(axis=1)


def _loading(terminals: Terminals, current: Floats, voltage: Floats) -> Any:
    """An element is as loaded as its most loaded side."""
    through = current if terminals.by_current else current * voltage
    return (through[:, terminals.ends] * terminals.percent).max(axis=1)
