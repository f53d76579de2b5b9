"""A scenario as plain tables, before it is checked: where its files, its data and its code stand."""

import copy
import glob
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fwsim.planning.economics import PRICES, is_by_service
from fwsim.planning.feeds import as_list
from fwsim.planning.in_memory import HASH_MARK, InMemory

Table: TypeAlias = dict[str, Any]
ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None


def is_data(value: Any) -> bool:
    """An array, a frame or a signal."""
    return (hasattr(value, "shape") and bool(value.shape)) or hasattr(value, "slots")


def copied(tables: Table) -> Table:
    return {key: copy_of(value) for key, value in tables.items()}


def copy_of(value: Any) -> Any:
    """A deep copy, but for data, which may be large."""
    if isinstance(value, dict):
        return copied(value)
    if type(value) in (list, tuple):
        return type(value)(map(copy_of, value))
    return value if is_data(value) else copy.deepcopy(value)


def tables_of(parent: Table, name: str) -> list[Table]:
    """Those of that name, be they one or several. What is no table is left for the check to refuse."""
    return [table for table in as_list(parent.get(name)) if isinstance(table, dict)]


def plant_tables(tables: Table) -> list[Table]:
    return [tables, *tables_of(tables, "plant")]


def service_tables(tables: Table) -> list[Table]:
    return [service for plant in plant_tables(tables) for service in tables_of(plant, "service")]


def _signal_places(tables: Table) -> Iterator[tuple[Table, str]]:
    """Where a price or a controller's further signal stands: its table and its key."""
    for economics in (table for plant in plant_tables(tables) for table in tables_of(plant, "economics")):
        for key in economics.keys() & PRICES:
            each = economics[key]
            yield from ((each, label) for label in each) if is_by_service(each) else [(economics, key)]
    for service in service_tables(tables):
        yield from ((inputs, field) for inputs in tables_of(service, "inputs") for field in inputs)


def input_tables(tables: Table) -> list[Table]:
    found = [table for plant in plant_tables(tables) for table in tables_of(plant, "signal")]
    found += [table for name in ("load", "pv", "network") for table in tables_of(tables, name)]
    found += [table[key] for table, key in _signal_places(tables)]
    return [table for table in found if isinstance(table, dict)]


def file_tables(tables: Table) -> list[Table]:
    return [table for table in input_tables(tables) if "file" in table]


def _sort_source(table: Table) -> None:
    """A source that names files is a `file`. An archive's hash is left for the check to explain."""
    source = table.get("source")
    if (
        source is None
        or isinstance(source, InMemory)
        or (isinstance(source, str) and source.startswith(HASH_MARK))
    ):
        return
    if "file" not in table and all(isinstance(name, str | os.PathLike) for name in as_list(source)):
        table["file"] = table.pop("source")
    else:
        table["source"] = InMemory(source)


def vacated(tables: Table, own_controller: bool) -> Table:
    services = service_tables(tables)
    for service in services if own_controller else ():
        replaced = len(services) == 1 or "python" not in service
        if replaced and service.keys() & {"python", "fingerprint"}:  # Its params are another controller's.
            for key in ("python", "params", "fingerprint"):
                service.pop(key, None)
    return tables


def named_code(tables: Table) -> str | None:
    """A controller that the scenario would have loaded, if there is one."""
    return next((str(table["python"]) for table in service_tables(tables) if table.get("python")), None)


def anchored(tables: Table, folder: Path) -> Table:
    def absolute(name: Any) -> Any:
        if not isinstance(name, str | os.PathLike):
            return name
        if os.path.isabs(name):
            return os.fspath(name)
        path = (folder / Path(name).expanduser()).absolute()
        is_pattern = glob.escape(str(name)) != str(name) and not path.exists()
        return str(
            Path(glob.escape(str(folder.absolute()))) / Path(name).expanduser() if is_pattern else path
        )

    for table, key in _signal_places(tables):
        named = isinstance(table[key], str | os.PathLike | list) and not re.fullmatch(
            r"-?\d+\.?\d*", str(table[key])
        )
        if named or is_data(table[key]):
            table[key] = {"source": table[key]}
    for table in input_tables(tables):
        _sort_source(table)
    for service in service_tables(tables):
        file, colon, name = str(service.get("python")).rpartition(":")
        if file.endswith(".py"):
            service["python"] = f"{(folder / Path(file).expanduser()).absolute()}{colon}{name}"
    for table in file_tables(tables):
        names = table["file"]
        table["file"] = [absolute(name) for name in names] if isinstance(names, list) else absolute(names)
    return tables
