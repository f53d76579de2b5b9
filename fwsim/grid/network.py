"""Finding a pandapower network and its buses, without running anything that a file names."""

import inspect
import json
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fwsim.errors import InputError, suggest
from fwsim.files import existing_file, sha256_of
from fwsim.grid.settings import NetworkSettings

# pandapower's reader imports whatever module a file names and calls what it finds there.
_PLAIN_DATA = {
    "pandapower.auxiliary": {"pandapowerNet"},
    "pandas.core.frame": {"DataFrame"},
    "pandas.core.series": {"Series"},
    "pandas": {"DataFrame", "Series"},
    "builtins": {"tuple", "set", "frozenset", "complex"},
    "numpy": {"array", "bool", "bool_", "float32", "float64", "int32", "int64", "uint32", "uint64"},
    "pandapower.control.util.characteristic": {"Characteristic", "SplineCharacteristic"},
}


@dataclass(frozen=True)
class Grid:
    net: Any
    files: dict[str, str]
    notes: list[str] = field(default_factory=list)
    profiles: Any = None
    start: datetime | None = None
    duration_s: float = math.inf
    unresumable: str | None = None

    @property
    def bus_names(self) -> list[str]:
        """The buses' own names if they tell them apart, and else their indices."""
        names = self.net.bus["name"]
        usable = names.notna().all() and names.astype(str).is_unique
        return [str(name) for name in (names if usable else self.net.bus.index)]

    def bus_index(self, bus: int | str | None, key: str) -> int:
        """A bus goes by its index, or by its name if it is text."""
        from pandapower.topology import unsupplied_buses

        table = self.net.bus
        found = (
            table.index[table["name"].astype(str) == bus]
            if isinstance(bus, str)
            else table.index[table.index == bus]
        )
        if len(found) != 1:
            valid = [f"{index} ({name!r})" if name else str(index) for index, name in table["name"].items()]
            listed = ", ".join(valid[:200]) + (f" and {len(valid) - 200} more" if len(valid) > 200 else "")
            raise InputError(
                f"{key}: {'several buses are' if len(found) else 'no bus is'} {bus!r}; there are {listed}"
            )
        if not table.at[found[0], "in_service"] or found[0] in unsupplied_buses(self.net):
            raise InputError(f"{key}: bus {bus!r} is out of service or cut off from the grid")
        return int(found[0])


def need_pandapower() -> None:
    if find_spec("pandapower") is None:
        raise InputError("power flow needs fwsim's `grid` extra: pip install pandapower mosaik-pandapower-2")


def open_grid(settings: NetworkSettings, net: Any = None) -> Grid:
    if net is not None:
        return Grid(_checked(net, "network"), {})
    if not settings.origins:
        raise InputError("network: give a name, a file or a simbench code")
    return load_grid(settings.name, settings.params, settings.file)


def load_grid(name: str | None, params: dict[str, Any], file: str | None) -> Grid:
    need_pandapower()
    if file is not None:
        path = existing_file(file)
        return Grid(_read_json(path), {str(path): sha256_of(path)})
    import pandapower.networks

    makers = {
        key: maker
        for key, maker in inspect.getmembers(pandapower.networks, inspect.isfunction)
        if maker.__module__.startswith("pandapower.networks") and not key.startswith(("_", "get_"))
    }
    if name not in makers:
        raise InputError(f"network.name: pandapower.networks has no {name!r}; {suggest(name, makers)}")
    # Kerber's networks draw their cables at random, but a name must mean one network in every run.
    users_state = random.getstate()
    random.seed(0)
    try:
        return Grid(_checked(makers[name](**params), str(name)), {})
    except (TypeError, ValueError, LookupError, UserWarning) as error:
        raise InputError(f"network.params do not suit {name}: {error}") from None
    finally:
        random.setstate(users_state)


def _checked(net: Any, name: str) -> Any:
    import pandapower

    if not isinstance(net, pandapower.pandapowerNet) or net.bus.empty:
        raise InputError(f"{name} is not a pandapower network with buses")
    return net


def _read_json(path: Path) -> Any:
    import pandapower

    try:
        document = json.loads(path.read_bytes())
        if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
            raise InputError("it does not begin as pandapower.to_json writes it")
        for tagged in _tagged(document):
            module, name, content = tagged.get("_module"), tagged.get("_class"), tagged.get("_object")
            if name not in _PLAIN_DATA.get(str(module), ()):
                raise InputError(f"it holds a {module}.{name}, which is code; save it without controllers")
            # pandas would take any other text for the name of a file to open.
            if name in ("DataFrame", "Series") and not str(content).lstrip().startswith(("{", "[")):
                raise InputError(f"one of its tables is not JSON: {str(content)[:40]!r}")
        return _checked(pandapower.from_json_string(json.dumps(document), convert=True), "it")
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError, UserWarning) as error:
        raise InputError(f"{path} cannot be read as a pandapower network: {error}") from None


def _tagged(value: Any) -> Iterator[dict[str, Any]]:
    """Every object that names a class, also within the JSON that pandapower nests as text."""
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        try:
            value = json.loads(value)
        except ValueError:
            if "_module" in value or "\\u" in value:
                raise InputError("a part of it is not valid JSON") from None
    if isinstance(value, dict):
        if "_module" in value:
            yield value
        value = list(value.values())
    if isinstance(value, list):
        for item in value:
            yield from _tagged(item)
