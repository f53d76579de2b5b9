"""What pandapower builds to solve a network. Its private names are used here and nowhere else."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from pandapower.pypower.idx_brch import F_BUS, T_BUS
from pandapower.pypower.idx_bus import BASE_KV, BUS_TYPE, CID_P, CZD_P, GS, NONE, PD, QD, REF, VM
from pandapower.pypower.idx_gen import GEN_BUS, PG
from scipy import sparse

from fwsim.grid.profiles import Profiles
from fwsim.grid.solution import TRANSFORMERS, Indices, Powers
from fwsim.jit import Floats

UNSUPPLIED = -1


class Terminals(NamedTuple):
    """Where power enters the elements of one kind: for each of their sides, a column for each element."""

    ends: Indices  # rows of `Matrices.end_admittance`
    percent: Floats  # the loading at 1 per unit
    by_current: bool  # or else by apparent power


@dataclass(frozen=True)
class Matrices:
    """A network in per unit of `base_kva`. Its nodes are the supplied buses, as switches join them."""

    base_kva: float
    tolerance_pu: float
    node_of_bus: dict[int, int]
    admittance: Any
    slack: Indices
    pv: Indices
    pq: Indices
    voltage: Powers  # a solution to start from
    injected: Powers  # by the network's own elements, where every profile stands at 0
    injected_per_factor: Any  # a row a node, a column a profile
    shunt: Floats  # the conductance at each node
    end_admittance: Any  # gives the current into each end of each branch
    end_node: Indices
    lines: Terminals
    trafos: Terminals
    loss_ends: Indices
    aims: tuple[float, ...] = (0.1, 1.0)  # the shares of the tolerance to try for, one after the other


def options_of(net: Any) -> dict[str, Any]:
    """What the last `runpp` of `net` used, its `user_pf_options` included."""
    return dict(net._options)


def has_matrices(net: Any) -> bool:
    return "V" in net._ppc["internal"]


def matrices_of(net: Any, profiles: Profiles | None, factors: Floats) -> Matrices:
    """From `net`, which `runpp` has just solved with its profiles at `factors`."""
    internal = net._ppc["internal"]
    base_mva, buses, gens = internal["baseMVA"], internal["bus"], internal["gen"].real
    nodes = net._pd2ppc_lookups["bus"][net.bus.index]
    node_of_bus = {
        int(bus): int(node) if node < len(buses) else UNSUPPLIED
        for bus, node in zip(net.bus.index, nodes, strict=True)
    }
    injected = -(buses[:, PD] + 1j * buses[:, QD])
    fixed = np.delete(gens, internal["ref_gens"], axis=0)
    np.add.at(injected, fixed[:, GEN_BUS].astype(int), fixed[:, PG])
    per_factor = _injected_per_factor(net, profiles, node_of_bus, (len(buses), len(factors)))
    # A transformer's iron loss may sit on its star point, where it is a loss and no shunt.
    shunt = np.where(np.isin(np.arange(len(buses)), nodes), buses[:, GS], 0.0)

    ends = _Ends(net)
    lines, trafos = ends.of_lines(), ends.of_transformers()
    others = [ends.of(table, side) for table in ("impedance", "switch") for side in (0, 1)]
    loss_ends = np.unique(np.concatenate([lines.ends.ravel(), trafos.ends.ravel(), *others]))
    return Matrices(
        base_kva=1000 * base_mva,
        tolerance_pu=net._options["tolerance_mva"],  # pandapower too compares it with a mismatch per unit.
        node_of_bus=node_of_bus,
        admittance=sparse.csc_matrix(internal["Ybus"]),
        slack=internal["ref"],
        pv=internal["pv"],
        pq=internal["pq"],
        voltage=internal["V"],
        injected=(injected - per_factor @ factors) / base_mva,
        injected_per_factor=per_factor / base_mva,
        shunt=shunt / base_mva,
        end_admittance=sparse.vstack([internal["Yf"], internal["Yt"]], "csr"),
        end_node=ends.node,
        lines=lines,
        trafos=trafos,
        loss_ends=loss_ends[loss_ends != UNSUPPLIED],
    )


def _injected_per_factor(
    net: Any, profiles: Profiles | None, node_of_bus: dict[int, int], shape: tuple[int, int]
) -> Any:
    matrix = sparse.csr_matrix(shape, dtype=complex)
    for table, column, elements, nominal, profile in profiles.followers if profiles else ():
        rows = net[table].loc[elements]
        nodes = rows["bus"].map(node_of_bus).to_numpy()
        active = rows["in_service"].to_numpy(bool) & (nodes != UNSUPPLIED)
        if table == "gen":
            active &= ~rows["slack"].to_numpy(bool)
        direction = (1 if table.endswith("gen") else -1) * (1j if column == "q_mvar" else 1)
        values = direction * nominal * rows["scaling"].to_numpy(float)
        matrix += sparse.csr_matrix((values[active], (nodes[active], profile[active])), shape)
    return matrix


class _Ends:
    """The ends of the branches in service: first every `from` end, then every `to` end."""

    def __init__(self, net: Any) -> None:
        internal = net._ppc["internal"]
        self._net, self._count = net, len(internal["branch"])
        in_service = internal["branch_is"]
        self._branch = np.where(in_service, np.cumsum(in_service) - 1, UNSUPPLIED)
        self.node: Indices = internal["branch"][:, [F_BUS, T_BUS]].real.T.ravel().astype(np.int64)
        self._mva, self._kv = internal["baseMVA"], np.append(internal["bus"][self.node, BASE_KV], np.nan)
        # pandapower gives a branch out of service a loading of 0 where its end has a voltage, and else NaN.
        ppc = net._ppc
        self._live = ~np.isnan(ppc["bus"][ppc["branch"][:, [F_BUS, T_BUS]].real.astype(int), VM])

    def _rows(self, table: str) -> Indices:
        return np.arange(*self._net._pd2ppc_lookups["branch"].get(table, (0, 0)))

    def of(self, table: str, side: int) -> Indices:
        branches = self._branch[self._rows(table)]
        return np.where(branches == UNSUPPLIED, UNSUPPLIED, branches + side * self._count)

    def _terminal(self, table: str, side: int, percent: Floats) -> tuple[Indices, Floats]:
        idle = np.where(self._live[self._rows(table), side], 0.0, np.nan)
        ends = self.of(table, side)
        return ends, np.where(ends == UNSUPPLIED, idle, percent)

    def of_lines(self) -> Terminals:
        line = self._net.line
        rated_ka = (line["max_i_ka"] * line["df"] * line["parallel"]).to_numpy(float)
        sides = []
        for side in (0, 1):
            with np.errstate(divide="ignore"):
                percent = 100 * self._mva / (np.sqrt(3) * self._kv[self.of("line", side)] * rated_ka)
            sides.append(self._terminal("line", side, percent))
        ends, percent = zip(*sides, strict=True)
        return Terminals(np.array(ends), np.array(percent), by_current=True)

    def of_transformers(self) -> Terminals:
        by_current = self._net._options["trafo_loading"] == "current"

        def winding(table: str, side: int, rated_kv: Any, rated_mva: Any) -> tuple[Indices, Floats]:
            ratio = np.asarray(rated_kv, float) / self._kv[self.of(table, side)] if by_current else 1.0
            return self._terminal(table, side, 100 * self._mva * ratio / np.asarray(rated_mva, float))

        two, three = (self._net[table] for table in TRANSFORMERS)
        rated_mva = two["sn_mva"] * two["parallel"] * two["df"]
        high, low = (winding("trafo", k, two[kv], rated_mva) for k, kv in enumerate(("vn_hv_kv", "vn_lv_kv")))
        # A three-winding transformer is three branches: from its high side to a star point, and two on.
        windings = ("hv", "mv", "lv")
        star_kv = np.concatenate([three[f"vn_{name}_kv"] for name in windings])
        star_mva = np.concatenate([three[f"sn_{name}_mva"] for name in windings])
        into, out_of = (winding("trafo3w", side, star_kv, star_mva) for side in (0, 1))
        count = len(three)
        ends, percent = (
            np.hstack(
                [[high[k], low[k], low[k]], np.append(into[k][:count], out_of[k][count:]).reshape(3, -1)]
            )
            for k in (0, 1)
        )
        return Terminals(ends, percent, by_current)


def own_load_mw(net: Any, drawn_mw: dict[int, float]) -> float:
    """What `net.load` came to in the last `runpp`, with all that its voltage dependence changed.

    `res_load` applies each load's own dependence, but the solver applied a bus's mean to everything there.
    `drawn_mw` is what the scenario drew by bus, which must not have changed.
    """
    if not net._options["voltage_depend_loads"]:
        return float(net.res_load["p_mw"].sum())
    buses = net._ppc["bus"]
    own_mw = buses[:, PD].copy()
    np.subtract.at(own_mw, net._pd2ppc_lookups["bus"][list(drawn_mw)], list(drawn_mw.values()))
    change = buses[:, CID_P] * (buses[:, VM] - 1) + buses[:, CZD_P] * (buses[:, VM] ** 2 - 1)
    solved = ~np.isin(buses[:, BUS_TYPE], (REF, NONE))  # A slack's result takes its bus's loads as they are.
    nominal_mw = (net.load["p_mw"] * net.load["scaling"])[net._is_elements["load"]].sum()
    return float(nominal_mw + (own_mw * change)[solved].sum())
