"""What a writer refuses. It does so at once, and not when a night's run is merged."""

import re
import shutil
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fwsim.archive.contents import (
    CHECKSUMS,
    EVENTS,
    SCALE_ATTRIBUTES,
    SERIES_ATTRIBUTES,
    Contents,
    Header,
    Series,
    is_before_0_3,
    path_in,
)
from fwsim.archive.finished import METADATA_SHA256
from fwsim.errors import InputError

# Simulated power and energy compress to about three quarters. The merge needs as much again.
_DISK_BYTES_PER_VALUE = 8 * 0.75 * 2
_AS_EARLIER = {"align": "start", "signal_is": "generation", "stamp": "start"}


def check_room(path: Path, expected_values: int, reusable_bytes: int) -> None:
    needed = expected_values * _DISK_BYTES_PER_VALUE - reusable_bytes
    free = shutil.disk_usage(path.parent).free
    if needed > free:
        raise InputError(
            f"not enough disk space for {path}: the run needs about {needed / 1e6:,.0f} MB and "
            f"{free / 1e6:,.0f} MB are free; make room, write elsewhere, or set a longer record_every_s"
        )


def check_same_run(recorded: Contents, given: Header, path: Path) -> None:
    changes = list(_changes(recorded.header, given, is_before_0_3(recorded.versions)))
    if changes:
        raise InputError(
            f"cannot resume {path}: {'; '.join(changes)}. "
            "Undo the change, choose another name, or start again with --force in place of --resume"
        )


def _changes(recorded: Header, given: Header, is_old: bool) -> Iterator[str]:
    old, new = tomllib.loads(recorded.scenario), tomllib.loads(given.scenario)
    keys = list(_changed_keys(old, _without_later_keys(new, old) if is_old else new))
    if keys:
        yield f"the scenario has changed ({', '.join(keys)})"
    files = [
        file for file in recorded.inputs | given.inputs if recorded.inputs.get(file) != given.inputs.get(file)
    ]
    yield from (f"the input {'file ' * (file[0] != '<')}{file} has changed" for file in files)
    if not keys and not files:
        # The start of some files has been corrected. An earlier run plays them from their first rows anyway.
        for name in ("seed", *["start"] * (not is_old), "duration_s"):
            if getattr(recorded, name) != getattr(given, name):
                yield f"{name} was {getattr(recorded, name)} and is now {getattr(given, name)}"


def _without_later_keys(new: Any, old: Any) -> Any:
    """What an earlier release did without a key for it, or without asking for one, is no change."""
    if isinstance(new, list) and isinstance(old, list) and len(new) == len(old):
        return list(map(_without_later_keys, new, old))
    if not (isinstance(new, dict) and isinstance(old, dict)):
        return new
    added = {key for key, value in _AS_EARLIER.items() if key not in old and new.get(key) == value}
    return {key: _without_later_keys(new[key], old.get(key)) for key in new if key not in added}


def _changed_keys(old: Any, new: Any, key: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from _changed_keys(old.get(name), new.get(name), f"{key}.{name}" if key else name)
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for index, pair in enumerate(zip(old, new, strict=True)):
            yield from _changed_keys(pair[0], pair[1], f"{key}[{index}]")
    elif old != new and repr(old) != repr(new):  # NaN equals nothing, but is no change.
        before, now = ("unset" if value is None else repr(value) for value in (old, new))
        changed = "the controller's class has changed: " * key.endswith(".fingerprint")
        yield f"{changed}{key} was {before} and is now {now}"


def check_text(what: str, *texts: str) -> None:
    for text in texts:
        if match := re.search(r"[\x00\ud800-\udfff]", text):
            raise InputError(f"{what} holds the character {match[0]!r}, which HDF5 cannot store")


class Names:
    """The names that an archive has given out, so that no series can clash with another."""

    def __init__(self) -> None:
        self._meanings: dict[str, object] = {EVENTS: "reserved", CHECKSUMS: "reserved"}

    def claim(self, series: Series) -> None:
        if problem := _problem(series):
            raise InputError(f"cannot record {series.path!r}: {problem}")
        texts = (series.path, series.units, series.long_name, series.axis or "", *series.labels)
        check_text(f"the series {series.path!r}", *texts, *series.attrs, *series.attrs.values())
        claimed: dict[str, object] = {}
        for path, meaning in self._meanings_of(series):
            held = claimed.setdefault(path, self._meanings.get(path, meaning))
            if held != meaning:
                raise InputError(f"cannot record {series.path!r}: {_clash(path, held, meaning)}")
        self._meanings.update(claimed)

    @staticmethod
    def _meanings_of(series: Series) -> Iterator[tuple[str, object]]:
        parts = series.path.split("/")
        yield from (("/".join(parts[:depth]), "group") for depth in range(1, len(parts)))
        yield path_in(series.group, "time"), series.step_s
        if series.axis:
            yield path_in(series.group, series.axis), series.labels
        yield series.path, series


def _clash(path: str, held: object, meaning: object) -> str:
    if isinstance(held, float) and isinstance(meaning, float):
        return f"its step of {meaning:g} s is not the {held:g} s of the other series in its group"
    if isinstance(held, tuple) and isinstance(meaning, tuple):
        return f"its labels are not those that {path!r} already has"
    return f"the name {path!r} is already in use"


def _problem(series: Series) -> str | None:
    taken = (*SERIES_ATTRIBUTES, *SCALE_ATTRIBUTES, METADATA_SHA256, "")
    if {"", ".", ".."} & {*series.path.split("/"), series.axis} or "/" in (series.axis or ""):
        return "its name or its axis is not an HDF5 name"
    if not 0 < series.step_s < float("inf"):
        return f"step_s must be positive and finite, not {series.step_s}"
    if series.at not in ("mean", "end"):
        return f"at must be 'mean' or 'end', not {series.at!r}"
    if (series.axis is None) != (not series.labels):
        return "an axis needs labels, and labels need an axis"
    if reserved := [key for key in series.attrs if key in taken]:
        return f"the attribute {reserved[0]!r} is the archive's own"
    return None
