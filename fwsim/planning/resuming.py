"""Taking up a run that an earlier version began, although defaults and bundled scenarios have moved on."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import fwsim
from fwsim.archive.reading.archive import is_archive, open_archive
from fwsim.model.presets import _STANDS_FOR as STANDS_FOR
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.feeds import as_list
from fwsim.planning.loading import ScenarioSource, bundled, locate, overridden, read_tables


def as_it_began(
    source: ScenarioSource, overrides: Mapping[str, Any] | None, output: str | os.PathLike[str]
) -> tuple[ScenarioSource, Mapping[str, Any] | None]:
    """The scenario and overrides to resume `output` with.

    What the user left to fwsim is taken from the run. What the user stated is kept, and checked as ever.
    """
    run = next((path for path in (Path(f"{output}.partial"), Path(output)) if is_archive(path)), None)
    if run is None:
        return source, overrides
    with open_archive(run) as archive:
        if archive.versions.get("fwsim") == fwsim.__version__ or not archive.scenario:
            return source, overrides
        began = tomllib.loads(archive.scenario)
    tables = read_tables(source)
    if isinstance(source, str | os.PathLike) and locate(source) in bundled().values():
        tables["service"] = _recharging_of(began["service"], tables["service"])
    tables = overridden(tables, overrides or {})
    tables.setdefault("engine", began["engine"])
    for table, then in zip(as_list(tables.get("flywheel", {})), began["flywheel"], strict=False):
        if (
            isinstance(table, dict) and table.get("preset") == then["preset"]
        ):  # It may have been corrected since.
            table |= _left_to_preset(table, then)
    return tables, None


def _recharging_of(then: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, Any]:
    if "recharge" not in now:
        return dict(now)
    keys = ("recharge", "manage_soc")
    return {key: now[key] for key in now if key not in keys} | {key: then[key] for key in keys if key in then}


def _left_to_preset(table: Mapping[str, Any], then: Mapping[str, Any]) -> dict[str, Any]:
    stated = {*table, *(field for key in table for field in STANDS_FOR.get(key, ()))}
    return {field: then[field] for field in then.keys() & FlywheelSpec.model_fields.keys() - stated}
