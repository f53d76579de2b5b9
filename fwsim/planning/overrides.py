"""Setting a scenario's keys anew, as flags and `overrides` do."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fwsim.errors import InputError, unknown
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.feeds import SYNTHETIC_KEYS, as_list
from fwsim.planning.scenario import REPEATED_TABLES, PlantTable
from fwsim.planning.tables import ScenarioSource, Table, anchored, copied, copy_of, is_data, tables_of
from fwsim.services.service import SERVICES, own_keys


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
    tables = copied(tables)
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
    for number, plant in enumerate(tables_of(tables, "plant")):
        own = rf"plant\.(?:(?:{number}|{re.escape(str(plant.get('name')))})\.)?"
        _drop_outdated(
            plant, {re.sub(own, "", key, count=1): overrides[key] for key in overrides if re.match(own, key)}
        )
    for key, value in overrides.items():
        _set(tables, key.split("."), copy_of(value), key)
        anchored(tables, Path())
    return tables


def _spelled_out(key: str, tables: Table) -> str:
    """A key may begin with a plant's name."""
    return (
        f"plant.{key}"
        if any(key.startswith(f"{one.get('name')}.") for one in tables_of(tables, "plant"))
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
    loads = tables_of(tables, "load")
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
    origins = {key for key in NETWORK_ORIGINS if f"network.{key}" in overrides}
    if isinstance(network := tables.get("network"), dict) and origins - network.keys():
        for key in (*NETWORK_ORIGINS, "params"):
            network.pop(key, None)
    for name in ("flywheel", "battery"):
        for index, store in enumerate(tables_of(tables, name)):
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
NETWORK_ORIGINS = ("name", "file", "simbench")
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
    if name not in table and any(name in _names_of(one, -1) for one in tables_of(table, "service")):
        name, rest = "service", path  # A key may begin with a service's label, as its figures do.
    entries = as_list(table.setdefault(name, {}))
    if name in REPEATED_TABLES and len(rest) > 1:
        if rest[0].isdecimal() and int(rest[0]) >= len(entries):
            raise InputError(f"cannot set {key}: [[{name}]] is numbered from 0 to {len(entries) - 1}")
        chosen = [entry for number, entry in enumerate(entries) if rest[0] in _names_of(entry, number)]
        if chosen:
            entries, rest = chosen, rest[1:]
        elif name == "plant" and rest[0] not in PlantTable.model_fields:
            raise unknown("plant", rest[0], [str(entry.get("name")) for entry in tables_of(table, name)])
    for entry in entries:
        _set(entry, rest, value, key)
