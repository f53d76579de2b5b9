"""A pandapower network as a run uses it, from a name, a file, a SimBench code or an object."""

import copy
import hashlib
import inspect
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from fwsim.errors import InputError, need_extra, suggest
from fwsim.files import existing_file, sha256_of
from fwsim.grid.placing import check_supplied, find_bus, unsupplied, voltage_dependent_loads
from fwsim.grid.preparing import make_solvable
from fwsim.grid.profiles import Profiles, carries_profiles, read_profiles
from fwsim.grid.settings import NetworkSettings
from fwsim.grid.solution import USUAL_TOLERANCE_PU
from fwsim.jit import Floats

if TYPE_CHECKING:
    from fwsim.grid.matrices import Matrices


@dataclass(frozen=True, eq=False)
class Grid:
    """`net` is the run's own copy, and nothing changes it."""

    net: Any
    files: dict[str, str]
    notes: list[str]
    profiles: Profiles | None

    @property
    def start(self) -> datetime | None:
        return self.profiles.start if self.profiles else None

    @property
    def duration_s(self) -> float:
        return self.profiles.duration_s if self.profiles else math.inf

    @property
    def controlled(self) -> bool:
        """Whether pandapower controllers act on the network."""
        return bool(self.net.controller["in_service"].any())

    @property
    def unresumable(self) -> str | None:
        """What holds a state that an archive cannot save."""
        return "the network's controllers" if self.controlled else None

    @property
    def balance_tolerance_kw(self) -> float:
        """Ten times what the solver's tolerance could leave over, if it left the most at every bus."""
        tolerance_pu = self.net.user_pf_options.get("tolerance_mva", USUAL_TOLERANCE_PU)
        return float(10 * len(self.net.bus) * tolerance_pu * 1000 * self.net.sn_mva)

    def factors(self, first: int, count: int, step_s: float | None) -> Floats:
        """The profiles' means over `count` steps from step `first`. With no `step_s`, they are their own."""
        if self.profiles is None:
            return np.zeros((count, 0))
        return self.profiles.means(first, count, step_s or self.profiles.step_s)

    @property
    def fingerprint(self) -> bytes:
        """A SHA-256 of the numbers that the power flows depend on."""
        digest = hashlib.sha256(repr([self.net.sn_mva, self.net.f_hz, self.net.user_pf_options]).encode())
        for name, table in sorted(self.net.items()):
            if hasattr(table, "columns") and len(table) and not name.startswith(("_", "res_")):
                digest.update(table.select_dtypes(["number", "bool"]).to_csv().encode())
        if self.profiles:
            digest.update(self.profiles.factors.data)
        return digest.digest()

    def names(self, *tables: str) -> list[str]:
        """The elements' own names if they tell them apart, and else their indices."""
        names = [name for table in tables for name in self.net[table]["name"].dropna().astype(str)]
        indices = [
            str(index) if table == tables[0] else f"{table} {index}"
            for table in tables
            for index in self.net[table].index
        ]
        return names if len(set(names)) == len(indices) else indices

    def bus_index(self, bus: int | str | None, key: str) -> int:
        """The index of a bus that has a supply. `key` says where the scenario names it."""
        index = find_bus(self.net, bus, key)
        check_supplied(index, self._unsupplied, bus, key)
        return index

    @cached_property
    def _unsupplied(self) -> set[int]:
        return unsupplied(self.net)

    @cached_property
    def matrices(self) -> "Matrices | str":
        """What the fast solver needs, or why it cannot solve this network."""
        from fwsim.grid.lightsim import covered

        return covered(self)


def need_pandapower() -> None:
    need_extra("grid", "pandapower", "a power flow")


def open_grid(settings: NetworkSettings, net: Any = None) -> Grid:
    """The network that `settings` name, or else a copy of the pandapower network `net`."""
    need_pandapower()
    files: dict[str, str] = {}
    notes: list[str] = []
    if net is not None:
        net = copy.deepcopy(_checked(net, "`network`"))
    elif settings.file is not None:
        from fwsim.grid.network_file import read_network

        path = existing_file(settings.file)
        net, notes = read_network(path)
        files = {str(path): sha256_of(path)}
    elif settings.simbench is not None:
        net = _from_simbench(settings.simbench)
    elif settings.name is not None:
        net = _from_name(settings.name, settings.params)
    else:
        raise InputError(
            "network: give a name, as in pandapower.networks, a JSON file or a simbench code; "
            "in Python, fwsim.run also takes a pandapower object as `network`"
        )
    profiles = None
    if settings.profiles or (settings.profiles is None and settings.simbench and carries_profiles(net)):
        if not carries_profiles(net):
            raise InputError("network.profiles: this network carries none, as a SimBench network would")
        profiles = read_profiles(net)
    elif settings.profiles is None and carries_profiles(net):
        notes.append("the network carries profiles, which are not used; network.profiles = true follows them")
    net.pop("profiles", None)
    make_solvable(net)
    return Grid(net, files, [*notes, *_remarks(net)], profiles)


def _checked(net: Any, name: str) -> Any:
    import pandapower

    if not isinstance(net, pandapower.pandapowerNet) or net.bus.empty:
        raise InputError(f"{name} is not a pandapower network with buses")
    return net


def _from_name(name: str, params: dict[str, Any]) -> Any:
    import pandapower.networks

    makers = {
        key: maker
        for key, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks")
        and not key.startswith(("_", "get_"))
        and "path" not in inspect.signature(maker).parameters  # That would be pandapower's own file reader.
    }
    if name not in makers:
        raise InputError(f"network.name: pandapower.networks has no {name!r}; {suggest(name, makers)}")
    # Most makers hand unknown arguments to that reader, where this one rewrites the text before it is read.
    if "replace_elements" in params:
        raise InputError(
            "network.params.replace_elements could name code to run; change a saved file instead"
        )
    # Kerber's networks draw their cables at random, but a name must mean one network in every run.
    users_state = random.getstate()
    random.seed(0)
    try:
        return _checked(makers[name](**params), name)
    except (TypeError, ValueError, LookupError, UserWarning) as error:
        raise InputError(f"network.params do not suit {name}: {error}") from None
    finally:
        random.setstate(users_state)


def _from_simbench(code: str) -> Any:
    need_extra("simbench", "simbench", "network.simbench")
    import simbench

    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        near = suggest(code.lower(), {known.lower(): known for known in codes})
        spelled = next((repr(known) for known in codes if near.endswith(f"{known.lower()!r}?")), None)
        advice = f"did you mean {spelled}?" if spelled else "a code looks like '1-MV-rural--0-sw'"
        raise InputError(f"network.simbench: SimBench has no network {code!r}; {advice}")
    return simbench.get_simbench_net(code)


def _remarks(net: Any) -> Iterator[str]:
    dependent = voltage_dependent_loads(net)
    others = [net.load.drop(dependent.index), net.sgen, net.storage, net.motor, net.ward]
    shared = {bus for table in others for bus in table["bus"][table["in_service"].astype(bool)]}
    if shared := shared & set(dependent["bus"]):
        yield (
            f"at bus {min(shared)}, pandapower spreads a load's voltage dependence over the network's other "
            "elements there; the scenario's flywheels, loads and PV stay at constant power"
        )
