"""From a TOML file, a bundled name, an archive or a dict, with overrides, to a valid scenario."""

import os
import re
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fwsim.errors import InputError, MissingFileError, suggest
from fwsim.files import existing_file, sha256_of
from fwsim.planning.feeds import as_list
from fwsim.planning.overrides import NETWORK_ORIGINS, overridden
from fwsim.planning.scenario import REPEATED_TABLES, Scenario
from fwsim.planning.tables import (
    ScenarioSource,
    Table,
    anchored,
    copied,
    file_tables,
    named_code,
    service_tables,
    vacated,
)
from fwsim.services.service import own_keys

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


def read_tables(source: ScenarioSource, own_controller: bool = False) -> Table:
    """The scenario as plain tables, not yet checked, with its file names made absolute.

    With `own_controller`, the caller has one to put in place of any that is named.
    """
    if source is None or isinstance(source, Mapping):
        return anchored(vacated(copied(dict(source or {})), own_controller), Path())
    path = locate(source)
    text, inputs = text_of(path)
    try:
        tables = vacated(tomllib.loads(text), own_controller)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}{_toml_hint(path, text, str(error))}") from None
    return anchored(tables, path.parent) if inputs is None else _from_archive(tables, path, inputs)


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
        for key in (*NETWORK_ORIGINS, "params"):
            network.pop(key, None)
    return validated(tables, where)
