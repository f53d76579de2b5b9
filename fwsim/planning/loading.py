"""From a TOML file, a bundled name, an archive or a dict, with overrides, to a valid scenario."""

import copy
import glob
import os
import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from fwsim.errors import InputError, MissingFileError, suggest, unknown
from fwsim.files import existing_file, sha256_of
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.economics import PRICES, is_by_service
from fwsim.planning.feeds import SYNTHETIC_KEYS, as_list
from fwsim.planning.in_memory import HASH_MARK, InMemory
from fwsim.planning.scenario import REPEATED_TABLES, PlantTable, Scenario
from fwsim.services.service import SERVICES, own_keys

Table: TypeAlias = dict[str, Any]
ScenarioSource: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None

_MAX_BYTES = 16 * 2**20
_HDF5_MARK = b"\x89HDF"


def bundled() -> dict[str, Path]:
    """The scenarios that come with fwsim: inside an installed package, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = next(place for place in (package / "scenarios", package.parent / "scenarios") if place.is_dir())
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def locate(source: str | os.PathLike[str]) -> Path:
    """A file of that name wins over a bundled scenario."""
    path = Path(source).expanduser()
    if path.is_file() or _is_unfinished(path):
        return path
    if str(source) in bundled():
        return bundled()[str(source)]
    if path.suffix or path.exists():
        return existing_file(path)
    raise MissingFileError(f"{source}: no such file or bundled scenario; {suggest(source, bundled())}")


def _is_unfinished(path: Path) -> bool:
    return Path(f"{str(path).removesuffix('.partial')}.partial").is_dir()


def text_of(path: Path) -> tuple[str, dict[str, str] | None]:
    """The TOML in a scenario file or an archive, and for an archive the SHA-256 of its inputs."""
    data = _HDF5_MARK
    if path.is_file():
        with existing_file(path).open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    if data.startswith(_HDF5_MARK):
        from fwsim.archive.contents import is_before_0_3
        from fwsim.archive.reading.archive import open_archive

        with open_archive(path) as archive:
            if not archive.scenario:
                raise InputError(f"{path} was recorded by a mosaik script, so it holds no scenario")
            several = len(archive.inputs) + ("profiles = true" in archive.scenario) > 1
            as_then = 'align = "start"\n' * (several and is_before_0_3(archive.versions))
            return as_then + archive.scenario, archive.inputs
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path} is too large to be a scenario; give a signal with --frequency FILE")
    from fwsim.signals.reader import decode

    text, guessed = decode(data, str(path))
    if guessed:
        warnings.warn(f"{path} is not UTF-8, so it is read as Windows-1252; save it as UTF-8", stacklevel=2)
    return re.sub(r"\r\n?", "\n", text), None


def is_data(value: Any) -> bool:
    """An array, a frame or a signal."""
    return (hasattr(value, "shape") and bool(value.shape)) or hasattr(value, "slots")


def _copied(tables: Table) -> Table:
    return {key: _copy_of(value) for key, value in tables.items()}


def _copy_of(value: Any) -> Any:
    """A deep copy, but for data, which may be large."""
    if isinstance(value, dict):
        return _copied(value)
    if type(value) in (list, tuple):
        return type(value)(map(_copy_of, value))
    return value if is_data(value) else copy.deepcopy(value)


def read_tables(source: ScenarioSource, own_controller: bool = False) -> Table:
    """The scenario as plain tables, not yet checked, with its file names made absolute.

    With `own_controller`, the caller has one to put in place of any that is named.
    """
    if source is None or isinstance(source, Mapping):
        return _anchored(_vacated(_copied(dict(source or {})), own_controller), Path())
    path = locate(source)
    text, inputs = text_of(path)
    try:
        tables = _vacated(tomllib.loads(text), own_controller)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_toml_hint(path, text, str(error))}") from None
    return _anchored(tables, path.parent) if inputs is None else _from_archive(tables, path, inputs)


def _toml_hint(path: Path, text: str, error: str) -> str:
    if path.suffix.lower() != ".toml":
        return "; if it is a signal, give it with --frequency, --regulation or --power"
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
    if "\xa0" in line:
        return f": {line}; it has a no-break space, as text from a web page may"
    if "\\" in line:
        return f": {line}; write a path with / or in 'single quotes'"
    return (
        f': {line}; text and durations go in straight quotes, as in "2h", and decimals take a point'
        * bool(line)
    )


def _tables(parent: Table, name: str) -> list[Table]:
    """Those of that name, be they one or several. What is no table is left for the check to refuse."""
    return [table for table in as_list(parent.get(name)) if isinstance(table, dict)]


def plant_tables(tables: Table) -> list[Table]:
    return [tables, *_tables(tables, "plant")]


def service_tables(tables: Table) -> list[Table]:
    return [service for plant in plant_tables(tables) for service in _tables(plant, "service")]


def _signal_places(tables: Table) -> Iterator[tuple[Table, str]]:
    """Where a price or a controller's further signal stands: its table and its key."""
    for economics in (table for plant in plant_tables(tables) for table in _tables(plant, "economics")):
        for key in economics.keys() & PRICES:
            each = economics[key]
            yield from ((each, label) for label in each) if is_by_service(each) else [(economics, key)]
    for service in service_tables(tables):
        yield from ((inputs, field) for inputs in _tables(service, "inputs") for field in inputs)


def _input_tables(tables: Table) -> list[Table]:
    found = [table for plant in plant_tables(tables) for table in _tables(plant, "signal")]
    found += [table for name in ("load", "pv", "network") for table in _tables(tables, name)]
    found += [table[key] for table, key in _signal_places(tables)]
    return [table for table in found if isinstance(table, dict)]


def file_tables(tables: Table) -> list[Table]:
    return [table for table in _input_tables(tables) if "file" in table]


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


def _vacated(tables: Table, own_controller: bool) -> Table:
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


def _anchored(tables: Table, folder: Path) -> Table:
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
    for table in _input_tables(tables):
        _sort_source(table)
    for service in service_tables(tables):
        file, colon, name = str(service.get("python")).rpartition(":")
        if file.endswith(".py"):
            service["python"] = f"{(folder / Path(file).expanduser()).absolute()}{colon}{name}"
    for table in file_tables(tables):
        names = table["file"]
        table["file"] = [absolute(name) for name in names] if isinstance(names, list) else absolute(names)
    return tables


def _from_archive(tables: Table, path: Path, inputs: dict[str, str]) -> Table:
    """An archive travels: look for its inputs beside it, and start nothing on its word."""
    if tables.get("simulator") or named_code(tables):
        what = "other simulators to start" if tables.get("simulator") else "a controller's code to run"
        raise InputError(
            f"{path} names {what}, which fwsim never does on an archive's word; "
            f"write its scenario out with `fwsim init --from {path}`, read it, and run that"
        )
    tables.pop("remote", None)

    def found(name: str) -> str:
        last = re.split(r"[/\\]", name)[-1]
        places = [
            place.absolute() for place in (Path(name), path.parent / last, Path(last)) if place.is_file()
        ]
        same = next((place for place in places if sha256_of(place) == inputs.get(name)), None)
        if places and not same:
            warnings.warn(f"{places[0]} differs from the file that {path} was made from", stacklevel=2)
        return str(same or next(iter(places), name))

    for table in file_tables(tables):
        names = table["file"]
        table["file"] = [found(name) for name in names] if isinstance(names, list) else found(names)
    return tables


def described(source: ScenarioSource, overrides: Mapping[str, Any]) -> str:
    """For a page: what was run, with no folders."""
    names = [source, *as_list(overrides.get("signal.file"))[:3]]
    files = [os.path.basename(name) for name in names if isinstance(name, str | os.PathLike)]
    settings = [
        f"{key} = {value}"
        for key, value in overrides.items()
        if not (key.startswith("signal.") or is_data(value))
    ]
    return " · ".join([*files, *settings][:8])


def parse_value(text: str) -> Any:
    """A value as typed after `=` on a command line: TOML if it is that, and otherwise text."""
    try:
        (value,) = tomllib.loads(f"value = {text}").values()
    except ValueError:
        return {"true": True, "false": False}.get(text.lower(), text)
    return value if isinstance(value, str | int | float | list | dict) else text


def overridden(tables: Table, overrides: Mapping[str, Any]) -> Table:
    """`tables` with dotted keys set anew. A key of a repeated table sets all, unless it is numbered."""
    tables = _copied(tables)
    overrides = {_spelled_out(key, tables): value for key, value in overrides.items()}
    of_signal = {key.removeprefix("signal.") for key in overrides if key.startswith("signal.")}
    if (
        of_signal
        and not of_signal & {"file", "source", "synthetic"}
        and tables.keys() & {"load", "pv"}
        and "signal" not in tables
    ):
        key = min(of_signal)
        raise InputError(
            f"signal.{key} is set, but there is no [signal]; for a [[load]], give --set load.{key}=VALUE"
        )
    _drop_outdated(tables, overrides)
    for number, plant in enumerate(_tables(tables, "plant")):
        own = rf"plant\.(?:(?:{number}|{re.escape(str(plant.get('name')))})\.)?"
        _drop_outdated(
            plant, {re.sub(own, "", key, count=1): overrides[key] for key in overrides if re.match(own, key)}
        )
    for key, value in overrides.items():
        _set(tables, key.split("."), _copy_of(value), key)
        _anchored(tables, Path())
    return tables


def _spelled_out(key: str, tables: Table) -> str:
    """A key may begin with a plant's name."""
    return (
        f"plant.{key}"
        if any(key.startswith(f"{one.get('name')}.") for one in _tables(tables, "plant"))
        else key
    )


def _drop_outdated(tables: Table, overrides: Mapping[str, Any]) -> None:
    """A new signal, service or preset takes the place of the old one together with what described it."""
    signal, service = tables.get("signal"), tables.get("service")
    if (
        overrides.keys() & {"signal.file", "signal.source"}
        and isinstance(signal, dict)
        and "synthetic" in signal
    ):
        for key in (*SYNTHETIC_KEYS, "nominal_hz"):
            signal.pop(key, None)
        tables.pop("duration_s", None)
        tables.pop("description", None)
    loads = _tables(tables, "load")
    is_load = "site" in tables and signal is None and overrides.get("signal.kind") == "power"
    if is_load and loads and all("synthetic" in load for load in loads):
        for key in ("load", "duration_s", "description"):
            tables.pop(key, None)
    name = overrides.get("service.name", "custom" if "service.python" in overrides else None)
    if isinstance(service, dict) and name not in (None, service.get("name")):
        tables.pop("description", None)
        for key in {"name", *(key for other in SERVICES if other != name for key in own_keys(other))}:
            service.pop(key, None)
    if isinstance(service, dict):
        for key in _outdated_recharging(service, overrides):
            service.pop(key, None)
    origins = {key for key in _NETWORK_ORIGINS if f"network.{key}" in overrides}
    if isinstance(network := tables.get("network"), dict) and origins - network.keys():
        for key in (*_NETWORK_ORIGINS, "params"):
            network.pop(key, None)
    for name in ("flywheel", "battery"):
        for index, store in enumerate(_tables(tables, name)):
            own = rf"{name}\.(?:(?:{index}|{re.escape(str(store.get('name')))})\.)?(\w+)"
            changed = {match[1] for key in overrides if (match := re.fullmatch(own, key))}
            for key in {old for new in changed for old in _REPLACES.get(new, ())}:
                store.pop(key, None)


def _outdated_recharging(service: Table, overrides: Mapping[str, Any]) -> list[str]:
    """`manage_soc` and `recharge` say the same thing, so a new one of them replaces both."""
    given = overrides.keys() & {"service.manage_soc", "service.recharge"}
    if not given or overrides.get("service.recharge") == service.get("recharge") == "operator":
        return []
    return ["manage_soc", "recharge", "lead_s", "overfulfil", "use_deadband"]


_OTHER_ORIGINS = {"file": ("source",), "source": ("file", *SYNTHETIC_KEYS)}
_NETWORK_ORIGINS = ("name", "file", "simbench")
_LOSSES = ("t_loss_s", "standby_loss_kw", "standby_loss_percent_per_hour", "standing_loss_curve")
_EFFICIENCIES = ("charge_efficiency", "discharge_efficiency")
_REPLACES = {
    "preset": (*FlywheelSpec.model_fields, *_LOSSES, "round_trip_efficiency"),
    "round_trip_efficiency": (*_EFFICIENCIES, "efficiency_curve"),
    "efficiency_curve": (*_EFFICIENCIES, "round_trip_efficiency"),
    **dict.fromkeys(_EFFICIENCIES, ("efficiency_curve",)),
    **dict.fromkeys(_LOSSES, _LOSSES),
}


def _names_of(entry: Any, number: int) -> list[str]:
    """By which a key may choose one of several tables."""
    name, direction = (entry.get("name"), entry.get("direction")) if isinstance(entry, dict) else (None, None)
    return [str(number), *([str(name), f"{name}-{direction}"] if name else [])]


def _set(table: Any, path: list[str], value: Any, key: str) -> None:
    name, *rest = path
    if not isinstance(table, dict):
        raise InputError(f"cannot set {key}: {table!r} is not a table")
    if not rest:
        for old in () if "params" in key else _OTHER_ORIGINS.get(name, ()):
            table.pop(old, None)
        table[name] = value
        return
    if name not in table and any(name in _names_of(one, -1) for one in _tables(table, "service")):
        name, rest = "service", path  # A key may begin with a service's label, as its figures do.
    entries = as_list(table.setdefault(name, {}))
    if name in REPEATED_TABLES and len(rest) > 1:
        if rest[0].isdecimal() and int(rest[0]) >= len(entries):
            raise InputError(f"cannot set {key}: [[{name}]] is numbered from 0 to {len(entries) - 1}")
        chosen = [entry for number, entry in enumerate(entries) if rest[0] in _names_of(entry, number)]
        if chosen:
            entries, rest = chosen, rest[1:]
        elif name == "plant" and rest[0] not in PlantTable.model_fields:
            raise unknown("plant", rest[0], [str(entry.get("name")) for entry in _tables(table, name)])
    for entry in entries:
        _set(entry, rest, value, key)


def validated(tables: Table, where: str = "") -> Scenario:
    try:
        return Scenario.parse(tables, where)
    except InputError as error:
        lone = [name for name in REPEATED_TABLES if len(as_list(tables.get(name))) == 1]
        raise InputError(re.sub(rf"(?<![\w.])({'|'.join(lone) or '$^'})\.0\b", r"\1", str(error))) from None


def load_scenario(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None = None,
    own_network: bool = False,
    controller: Any = None,
    from_connection: bool = False,
) -> Scenario:
    """The caller may have its `own_network` or a `controller`, to put in place of any that is named."""
    where = str(source) if isinstance(source, str | os.PathLike) and not overrides else ""
    tables = overridden(read_tables(source, controller is not None), overrides or {})
    services = service_tables(tables)
    if controller is not None and len(services) == 1 and services[0].keys() & own_keys("custom"):
        tables = overridden(tables, {"plant.service.name" if "plant" in tables else "service.name": "custom"})
    if from_connection and (code := named_code(tables)):
        raise InputError(
            f"the scenario names the controller {code}, and fwsim never runs code on a connection's word; "
            "start PlantSim in the world's own process"
        )
    if own_network and isinstance(network := tables.setdefault("network", {}), dict):
        for key in (*_NETWORK_ORIGINS, "params"):
            network.pop(key, None)
    return validated(tables, where)
