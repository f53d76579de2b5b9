"""HELICS's JSON configuration: checked before the federation is called, and completed with defaults.

A dry run tells what HELICS makes of an input or a time. What is not looked at goes to HELICS as written.
"""

import difflib
import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import helics

from fwsim.errors import InputError, MissingFileError, suggest, unknown
from fwsim.interop.helics.dry_run import Table, dry_run, register_input
from fwsim.interop.helics.quantities import AMOUNT, INPUTS, OUTPUTS, Quantity, is_invalid, split_unit
from fwsim.schema import duration_s

_TEXT_OR_COMMENT = re.compile(r'("(?:\\.|[^"\\])*")|//[^\n]*|/\*.*?\*/', re.DOTALL)
_ADDRESS = re.compile(r"[\w.:/\[\]%-]+")
_LISTS = ("publications", "subscriptions", "inputs")
_TARGET_KEYS = [f"{word}{s}" for word in ("target", "sourcetarget", "sourcepublication") for s in ("s", "")]
# HELICS passes over a key that it does not know, and without one of these the run would be another.
_VITAL_KEYS = ("period", *_LISTS, "coretype", "brokeraddress")
_VITAL_INPUT_KEYS = (*_TARGET_KEYS, "default", "unit", "units", "multiinputhandlingmethod")
_METHODS = ("none", "vectorize", "and", "or", "sum", "diff", "max", "min", "average")  # by HELICS's number
TIGHTEST = {"P_lower": "max", "P_upper": "min"}


class Interface(NamedTuple):
    """A publication or an input."""

    quantity: Quantity
    unit: str
    entry: Table  # for HELICS
    targets: Sequence[str] = ()
    method: str = "none"  # for several publishers
    default: float | None = None  # in the plant's unit

    @property
    def scale(self) -> float:
        """How many of its unit make one of the plant's."""
        return self.quantity.units[self.unit]

    @property
    def taps(self) -> list[Table]:
        """An input without name or unit for each target, where HELICS would mix them up or misread kVar."""
        if len(self.targets) < 2 and self.quantity.name != "Q_set":
            return []
        shared = {k: v for k, v in self.entry.items() if k not in ("key", "unit", "alias", "connections")}
        return [shared | {"targets": [target]} for target in self.targets]


@dataclass(frozen=True)
class Configuration:
    name: str
    period_s: float | None
    broker: str  # in words, for messages
    publications: list[Interface]
    inputs: list[Interface]  # one for each of the `INPUTS`, and perhaps more for a limit
    settings: Table  # all the rest

    def for_helics(self, period_s: float, timeout_s: float) -> str:
        # Once Numba is loaded, HELICS's library on Linux loses whole numbers here, unless they are text.
        settings: Table = {k: str(v) if type(v) is int else v for k, v in self.settings.items()}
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
            "inputs": [entry for one in self.inputs for entry in (one.entry, *one.taps)],
        }
        return json.dumps(settings)


def configure(
    path: str | None, name: str | None, broker: str | None, subscriptions: Sequence[tuple[str, str]]
) -> Configuration:
    """From the file at `path`, if any. `subscriptions` are pairs of a quantity and a publication's name."""
    for quantity, _ in subscriptions:
        if split_unit(quantity)[0] not in INPUTS:
            raise unknown("--input", quantity, INPUTS)
    if broker is not None and not _ADDRESS.fullmatch(broker):
        raise InputError(f"--broker takes an address such as 127.0.0.1:23404, not {broker!r}")
    settings = {} if path is None else _read(path)
    try:
        settings, entries = _flattened(settings)
        _check_keys(settings, _VITAL_KEYS)
        if _take(settings, "endpoints"):
            raise InputError("the plant exchanges values and no messages, so leave out the endpoints")
        if _take_seconds(settings, "offset"):
            raise InputError("the plant's steps start at time 0, so leave out the offset")
        _take(settings, "uninterruptible")
        named = _take_text(settings, "name")
        publications = entries["publications"] or [{"key": key, "global": False} for key in OUTPUTS]
        return Configuration(
            name=name or named or "flywheel",
            period_s=_take_seconds(settings, "period") or None,
            broker=_settle_broker(settings, broker),
            publications=[_publication(entry) for entry in publications],
            inputs=_inputs(entries, [{"info": info, "key": key} for info, key in subscriptions]),
            settings=settings,
        )
    except InputError as error:
        raise (error if path is None else InputError(f"{path}: {error}")) from None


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


def _flattened(section: Table, is_global: bool = False) -> tuple[Table, dict[str, list[Table]]]:
    """The settings and the `_LISTS` of a section, with those of the sections inside it."""
    is_global = bool(section.pop("defaultglobal", is_global))
    entries = {
        key: [{"global": is_global} | entry for entry in _take_entries(section, key)] for key in _LISTS
    }
    for name in ("interfaces", "helics"):
        if isinstance(section.get(name), dict):
            settings, more = _flattened(section.pop(name), is_global)
            section, entries = section | settings, {key: entries[key] + more[key] for key in _LISTS}
    return section, entries


def _check_keys(table: Table, vital: Sequence[str]) -> None:
    for key in table:
        if _plain(key) not in vital and (near := difflib.get_close_matches(_plain(key), vital, 1, 0.8)):
            raise InputError(f"unknown key {key!r}; did you mean {near[0]!r}?")


def _settle_broker(settings: Table, broker: str | None) -> str:
    """Put `broker` in the place of the file's. Returns words for the one that will be called."""
    own = dict(settings) if broker is None else settings
    address, port = _take(own, "brokeraddress"), _take(own, "brokerport")
    address = _take(own, "broker") or address
    core_flags = _take_text(dict(settings), "coreinitstring", "coreinit") or ""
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
    return Interface(quantity, unit, entry)


def _inputs(entries: dict[str, list[Table]], flagged: list[Table]) -> list[Interface]:
    with dry_run({}) as alone:
        inputs = [_input(alone, entry, named=False) for entry in entries["subscriptions"]]
        inputs += [_input(alone, entry, named=True) for entry in entries["inputs"]]
        replacing = [_input(alone, entry, named=False) for entry in flagged]
        inputs = [one for one in inputs if all(one.quantity != new.quantity for new in replacing)] + replacing
        names = [one.quantity.name for one in inputs]
        inputs += [_input(alone, {"key": key}, named=True) for key in INPUTS if key not in names]
    for index, name in enumerate(names):
        if name in names[:index] and name not in TIGHTEST:
            raise InputError(
                f"{name} is given more than once; to add publications up, configure one input with "
                'several "targets" and "multi_input_handling_method": "sum"'
            )
        if any(one.entry["key"] == inputs[index].entry["key"] == name for one in inputs[:index]):
            inputs[index].entry["key"] += f"_{index}"
    return inputs


def _input(alone: Any, entry: Table, named: bool) -> Interface:
    """A subscription becomes a named input too, so that each can be found in the federation's graph."""
    _check_keys(entry, _VITAL_INPUT_KEYS)
    key = _take_text(entry, "key", "name")
    quantity, unit = _meaning(entry, key, "input" if named else "subscription", INPUTS)
    default = _default(entry.pop("default", None), quantity, unit)
    if _take(entry, "optional"):
        entry["connectionoptional"] = True
    for spelling in ("target", "sourcetarget"):
        if isinstance(entry.get(spelling), list):  # HELICS takes a list only under a plural.
            entry[f"{spelling}s"] = _take(entry, spelling, f"{spelling}s")
    handle, targets = register_input(alone, entry)
    if not named:
        targets, key = list(dict.fromkeys([*filter(None, [key]), *targets])), None
        entry["global"] = False
    number = helics.helicsInputGetOption(handle, helics.HELICS_HANDLE_OPTION_MULTI_INPUT_HANDLING_METHOD)
    method, name = dict(enumerate(_METHODS)).get(number), quantity.name
    usable = [TIGHTEST[name]] if name in TIGHTEST else _METHODS[4:]
    if method not in ("none", *usable) and (method != "vectorize" or name in TIGHTEST or len(targets) > 1):
        raise InputError(
            f"the multi_input_handling_method {entry.get('multiinputhandlingmethod')!r} gives no {name}; "
            f"choose from {', '.join(usable)}"
        )
    entry = {k: v for k, v in entry.items() if k not in (*_TARGET_KEYS, "type", "multiinputhandlingmethod")}
    entry |= {"key": key or name, "unit": unit, "info": name, "targets": targets}
    if name == "Q_set":  # HELICS would refuse kVar, so here the plant checks the units.
        entry["ignoreunitmismatch"] = True
    return Interface(quantity, unit, entry, targets, TIGHTEST.get(name, str(method)), default)


def _default(given: Any, quantity: Quantity, unit: str) -> float | None:
    if given in (None, ""):
        return None
    if not (amount := AMOUNT.fullmatch(str(given))):
        raise InputError(f"the default of {quantity.name} must be a number, as in '250 kW', not {given!r}")
    return None if is_invalid(float(amount[1])) else float(amount[1]) / quantity.count_of(amount[2] or unit)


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


def _take_seconds(table: Table, key: str) -> float:
    """A time as in a scenario, or else as HELICS reads it. It is 0 if there is none."""
    if not (value := _take(table, key, f"time{key}")):
        return 0.0
    with suppress(InputError):
        return duration_s(value, key)
    with dry_run({key: value}) as alone:
        seconds = helics.helicsFederateGetTimeProperty(alone, helics.helicsGetPropertyIndex(key))
    return duration_s(seconds, key) if seconds else 0.0


def _take_entries(table: Table, key: str) -> list[Table]:
    entries = _take(table, key) or []
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError(f'{key} must be a list of objects, as in [{{"key": ...}}]')
    return [{_plain(key): value for key, value in entry.items()} for entry in entries]
