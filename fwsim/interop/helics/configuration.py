"""HELICS's JSON configuration: checked before any broker is called, and completed with defaults.

Whatever is not looked at here goes to HELICS as it was written.
"""

import difflib
import json
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from fwsim.errors import InputError, MissingFileError, suggest, unknown
from fwsim.interop.helics.quantities import INPUTS, OUTPUTS, Quantity, split_unit
from fwsim.schema import duration_s

Table = dict[str, Any]

_TEXT_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
# HELICS passes over a key that it does not know, and without one of these the run would be another.
_VITAL_KEYS = ("period", "publications", "subscriptions", "inputs", "coretype", "brokeraddress")
_ADDRESS = re.compile(r"[\w.:/\[\]%-]+")


class Interface(NamedTuple):
    """A publication or an input."""

    quantity: Quantity
    unit: str
    entry: Table  # for HELICS
    targets: list[str]
    optional: bool = False

    @property
    def scale(self) -> float:
        """How many of its unit make one of the plant's."""
        return self.quantity.units[self.unit]


@dataclass(frozen=True)
class Configuration:
    name: str
    period_s: float | None
    broker: str  # in words, for messages
    publications: list[Interface]
    inputs: list[Interface]  # one for each of the `INPUTS`
    settings: Table  # all the rest

    def for_helics(self, period_s: float, timeout_s: float) -> str:
        settings = dict(self.settings)
        core_flags = _take(settings, "coreinitstring", "coreinit") or ""
        if "--timeout" not in core_flags:
            core_flags += f" --timeout={round(timeout_s * 1000)}ms"
        settings |= {
            "name": self.name,
            "period": period_s,
            "uninterruptible": True,
            "coreInitString": core_flags.strip(),
            "log_level": _take(settings, "loglevel") or "no_print",
            "publications": [interface.entry for interface in self.publications],
            "inputs": [interface.entry for interface in self.inputs],
        }
        return json.dumps(settings)


def configure(
    path: str | None, name: str | None, broker: str | None, subscriptions: Sequence[tuple[str, str]]
) -> Configuration:
    """From the file at `path`, if any. `subscriptions` are pairs of a quantity and a publication's name."""
    flagged = [
        _input({"info": _flagged(quantity), "target": target}, named=False)
        for quantity, target in subscriptions
    ]
    if broker is not None and not _ADDRESS.fullmatch(broker):
        raise InputError(f"--broker takes an address such as 127.0.0.1:23404, not {broker!r}")
    settings = {} if path is None else _read(path)
    try:
        return _configuration(settings, name, broker, flagged)
    except InputError as error:
        raise (error if path is None else InputError(f"{path}: {error}")) from None


def _flagged(quantity: str) -> str:
    if split_unit(quantity)[0] not in INPUTS:
        raise unknown("--input", quantity, INPUTS)
    return quantity


def _read(path: str) -> Table:
    try:
        data = Path(path).read_bytes()
        text = data.decode(json.detect_encoding(data))
        # HELICS allows comments. Their line ends stay, so that an error names the right line.
        settings = json.loads(_TEXT_OR_COMMENT.sub(lambda m: m[1] or "\n" * m[0].count("\n"), text))
    except FileNotFoundError:
        raise MissingFileError(f"{path}: no such file") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not JSON in UTF-8") from None
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not JSON ({error.msg})") from None
    if not isinstance(settings, dict):
        raise InputError(f"{path} must hold one JSON object, the configuration of one federate")
    return settings


def _configuration(
    settings: Table, name: str | None, broker: str | None, flagged: list[Interface]
) -> Configuration:
    _check_keys(settings)
    named, period = _take_text(settings, "name"), _take(settings, "period")
    _take(settings, "uninterruptible")
    publications = [_publication(entry) for entry in _take_entries(settings, "publications")]
    inputs = [
        *(_input(entry, named=False) for entry in _take_entries(settings, "subscriptions")),
        *(_input(entry, named=True) for entry in _take_entries(settings, "inputs")),
    ]
    replaced = {interface.quantity.name for interface in flagged}
    inputs = [interface for interface in inputs if interface.quantity.name not in replaced] + flagged
    counts = Counter(interface.quantity.name for interface in inputs)
    if twice := [quantity for quantity, count in counts.items() if count > 1]:
        raise InputError(
            f"{twice[0]} is given more than once; to add publications up, configure one input with "
            'several "targets" and "multi_input_handling_method": "sum"'
        )
    inputs += [_input({"key": key, "global": False}, named=True) for key in INPUTS if key not in counts]
    return Configuration(
        name=name or named or "flywheel",
        period_s=None if period is None else duration_s(period, "period"),
        broker=_settle_broker(settings, broker),
        publications=publications or [_publication({"key": key, "global": False}) for key in OUTPUTS],
        inputs=inputs,
        settings=settings,
    )


def _check_keys(settings: Table) -> None:
    for key, value in settings.items():
        plain = _plain(key)
        if plain not in _VITAL_KEYS and (near := difflib.get_close_matches(plain, _VITAL_KEYS, 1, 0.8)):
            raise InputError(f"unknown key {key!r}; did you mean {near[0]!r}?")
        if plain == "endpoints" and value:
            raise InputError("the plant exchanges values and no messages, so leave out the endpoints")
        if plain == "offset" and value:
            raise InputError("the plant's steps start at time 0, so leave out the offset")
    _take_text(dict(settings), "coreinitstring", "coreinit")


def _settle_broker(settings: Table, broker: str | None) -> str:
    """Put `broker` in the place of the file's. Returns words for the one that will be called."""
    own = dict(settings) if broker is None else settings
    address, port = _take(own, "brokeraddress"), _take(own, "brokerport")
    address = _take(own, "broker") or address
    core_flags = _take(dict(settings), "coreinitstring", "coreinit") or ""
    in_core_flags = re.search(r"--broker_?(address|port)?\b", core_flags, re.IGNORECASE)
    if broker is not None:
        if in_core_flags:
            raise InputError("its core_init_string names a broker, and so does --broker; give one of them")
        settings["broker_address"] = broker
        return f"at {broker}"
    if address or port:
        return "at " + ":".join(str(part) for part in (address or "localhost", port) if part)
    return f"with {core_flags}" if in_core_flags else "at HELICS's default address"


def _publication(entry: Table) -> Interface:
    key = _take_text(entry, "key", "name")
    quantity, unit = _meaning(entry, key, "publication", OUTPUTS)
    if (kind := _take_text(entry, "type") or "double") != "double":
        raise InputError(f"the publication {key!r} is a double, and cannot have the type {kind!r}")
    entry |= {"key": key or quantity.name, "type": kind, "unit": unit, "info": quantity.name}
    return Interface(quantity, unit, entry, [])


def _input(entry: Table, named: bool) -> Interface:
    """A subscription becomes a named input too, so that each can be found in the federation's graph."""
    key = _take_text(entry, "key", "name")
    targets = _take(entry, "targets", "target", "sourcetargets", "sourcetarget") or []
    targets = targets if isinstance(targets, list) else [targets]
    if not all(isinstance(target, str) for target in targets):
        raise InputError(f"targets must be names of publications, not {targets!r}")
    quantity, unit = _meaning(entry, key, "input" if named else "subscription", INPUTS)
    if not named:
        targets, key = list(dict.fromkeys([*filter(None, [key]), *targets])), None
        entry["global"] = False
    optional = bool(_take(dict(entry), "optional", "connectionoptional"))
    entry |= {"key": key or quantity.name, "unit": unit, "info": quantity.name, "targets": targets}
    return Interface(quantity, unit, entry, targets, optional)


def _meaning(entry: Table, key: str | None, what: str, known: dict[str, Quantity]) -> tuple[Quantity, str]:
    """The quantity is named by the entry's `info`, or else by the end of its key."""
    info, unit = _take(entry, "info"), _take_text(entry, "unit", "units")
    labels = [info if isinstance(info, str) else "", (key or "").rpartition("/")[2]]
    found = [parts for parts in map(split_unit, labels) if parts[0] in known]
    if not found:
        raise InputError(
            f'the {what} {key!r} names none of the plant\'s quantities, in its "info" or at the end of '
            f"its key; {suggest(labels[0] or labels[1], known)}"
        )
    name, in_label = found[0]
    units = known[name].units
    unit = unit or in_label or next(iter(units))
    if unit not in units:
        raise InputError(f"{name} cannot be declared in {unit!r}; choose from {', '.join(units)}")
    if in_label and units.get(in_label) != units[unit]:
        raise InputError(f"the {what} {key!r} has two units, {in_label} and {unit}")
    return known[name], unit


def _plain(key: str) -> str:
    """HELICS takes core_type, coreType and coretype alike."""
    return key.lower().replace("_", "")


def _take(table: Table, *spellings: str) -> Any:
    """Remove a key from `table`, and return its value or None."""
    keys = [key for key in table if _plain(key) in spellings]
    if len(keys) > 1:
        raise InputError(f"{keys[0]!r} and {keys[1]!r} mean the same; give one of them")
    return table.pop(keys[0]) if keys else None


def _take_text(table: Table, *spellings: str) -> str | None:
    value = _take(table, *spellings)
    if not isinstance(value, str | None):
        raise InputError(f"{spellings[0]} must be text, not {value!r}")
    return value


def _take_entries(table: Table, key: str) -> list[Table]:
    entries = _take(table, key) or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f'{key} must be a list of objects, as in [{{"key": ...}}]')
    return entries
