"""Reading a file of `pandapower.to_json` as plain data.

pandapower's own reader imports whatever module a file names. Here the text is parsed once, as JSON, and the
network is put together from its tables. A name in the file only ever chooses among the functions below.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandapower
import pandas as pd
from pandapower.control.util.characteristic import Characteristic, SplineCharacteristic

from fwsim.errors import InputError

_NUMBER_TYPE = re.compile(r"(u?int|float)(8|16|32|64|)|longdouble|u?longlong|u?intc")
_COLUMN_TYPE = re.compile(r"(u?int|U?Int|float|Float)(8|16|32|64)|bool|boolean")
_CHARACTERISTICS = {"Characteristic": Characteristic, "SplineCharacteristic": SplineCharacteristic}
_HEAD_BYTES = 2**16
# Each by what its first bytes hold, and with what reads it.
_OTHER_FORMATS = (
    (
        "a MATPOWER case",
        rb"\AMATLAB|\bmpc\.\w+\s*=|function\s+mpc\b",
        "pandapower.converter.matpower.from_mpc",
    ),
    ("a PYPOWER case", rb"\bppc\[.(bus|baseMVA).\]\s*=", "pandapower.converter.pypower.from_ppc"),
    (
        "a workbook",
        rb"(?s)\A\xd0\xcf\x11\xe0|\APK.*?(xl/|docProps/|Content_Types|spreadsheet)",
        "pandapower.from_excel",
    ),
    ("a pickle", rb"\A\x80[\x02-\x05]", "pandapower.from_pickle if you trust it, as a pickle can run code"),
    ("an SQLite database", rb"\ASQLite format", "pandapower.from_sqlite"),
    ("a CIM model", rb"(?s)<rdf:RDF|\APK.*?_EQ\w*\.xml", "pandapower.converter.cim.cim2pp.from_cim.from_cim"),
    ("a UCTE file", rb"\A##C", "pandapower.converter.ucte.from_ucte.from_ucte"),
)


class _Object(NamedTuple):
    """Stands for something in the file that is not plain data."""

    name: str


def read_network(path: Path) -> tuple[Any, list[str]]:
    """The network, and a note on what was left out of it."""
    content = path.read_bytes()
    _refuse_other_formats(path, content)
    try:
        document = json.loads(content, object_pairs_hook=_without_repeats)
        if not isinstance(document, dict) or document.get("_class") != "pandapowerNet":
            raise InputError("it does not begin as pandapower.to_json writes it")
        return _network(_parsed(document["_object"]))
    except InputError as error:
        raise InputError(f"{path} cannot be read as a pandapower network: {error}") from None
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        UserWarning,
    ) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise InputError(f"{path} cannot be read as a pandapower network: {cause}") from None


def _refuse_other_formats(path: Path, content: bytes) -> None:
    head = content[:_HEAD_BYTES]
    if re.match(rb"(\xef\xbb\xbf)?\s*\{", head):
        return
    for what, pattern, reader in _OTHER_FORMATS:
        if re.search(pattern, head):
            raise InputError(
                f"{path} is {what}, but network.file takes only the JSON of pandapower.to_json. In Python, "
                f"read it with {reader}, and pass the result as fwsim.run(..., network=net)"
            )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found = dict(pairs)
    if len(found) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"it gives {max(found, key=keys.count)!r} twice in one place")
    return found


def _parsed(content: Any) -> Any:
    """pandapower nests a table or an object as JSON text."""
    return json.loads(content, object_pairs_hook=_without_repeats) if isinstance(content, str) else content


def _network(entries: dict[str, Any]) -> tuple[Any, list[str]]:
    net = pandapower.create_empty_network()
    standard = {name: table for name, table in net.items() if isinstance(table, pd.DataFrame)}
    own_columns = {name: set(table.columns) - {"name", "geo"} for name, table in standard.items()}
    left_out: list[str] = []
    for name, entry in entries.items():
        if name.startswith(("_", "res_")):
            continue
        value = _value(entry)
        if name in standard and not isinstance(value, pd.DataFrame):
            raise InputError(f"its {name} is not a table")
        if name == "controller":
            left_out += _idle_controllers(value)
            continue
        if isinstance(value, pd.DataFrame):
            for column in value.columns[value.dtypes == "object"]:
                if objects := _objects_in(value[column].tolist()):
                    if column in own_columns.get(name, ()) or _has_curves_in_use(name, entries):
                        raise _refusal(f"its {name} table", objects[0])
                    left_out += objects
                    value[column] = [None if _objects_in(cell) else cell for cell in value[column]]
        elif objects := _objects_in(value):
            if name in net and name != "name":
                raise _refusal(f"its {name}", objects[0])
            left_out += objects
            continue
        net[name] = value
    if "format_version" not in entries:
        net.format_version = net.version
    pandapower.convert_format(net)
    _check_tables(net, standard)
    names = ", ".join(dict.fromkeys(left_out))
    return net, [f"left out of the network, as they do not affect its power flow: {names}"] if names else []


def _refusal(where: str, name: str) -> InputError:
    return InputError(
        f"{where} holds a {name}, which is code and would affect the power flow; save the network without "
        "it, or load a file that you trust in Python and pass it as fwsim.run(..., network=net)"
    )


def _idle_controllers(table: Any) -> list[str]:
    names = [
        ", ".join(_objects_in(cell)) or "controller"
        for cell in table.get("object", table.get("controller", []))
    ]
    for name, in_service in zip(names, table.get("in_service", [True] * len(names)), strict=True):
        if in_service:
            raise _refusal("its controller table", name)
    return names


def _has_curves_in_use(name: str, entries: dict[str, Any]) -> bool:
    """Whether `runpp` would call the objects of the table `name`."""
    if name == "characteristic":
        trafos = [_value(entries[table]) for table in ("trafo", "trafo3w") if table in entries]
        return any(pd.Series(table.get("tap_dependent_impedance", [])).eq(True).any() for table in trafos)
    return name.startswith("q_capability") and bool(
        _value(entries.get("user_pf_options", {})).get("enforce_q_lims")
    )


def _objects_in(value: Any) -> list[str]:
    if isinstance(value, _Object):
        return [value.name]
    if isinstance(value, pd.DataFrame):
        return _objects_in(value.select_dtypes("object").to_numpy().tolist())
    if isinstance(value, dict):
        value = list(value.values())
    return [name for item in value for name in _objects_in(item)] if isinstance(value, list) else []


def _value(entry: Any) -> Any:
    if isinstance(entry, list):
        return [_value(item) for item in entry]
    if not isinstance(entry, dict):
        return entry
    if "_module" not in entry or "_class" not in entry:
        return {key: _value(item) for key, item in entry.items()}
    module, name = str(entry["_module"]), str(entry["_class"])
    build = _builder(module.partition(".")[0], name)
    built = build(entry) if build else None
    return _Object(f"{module}.{name}"[:200]) if built is None else built


def _builder(package: str, name: str) -> Callable[[dict[str, Any]], Any] | None:
    match package, name:
        case "pandas", "DataFrame":
            return _table
        case "pandas", "Series":
            return lambda entry: _value(_parsed(entry["_object"]))
        case (
            ("numpy", "array")
            | ("builtins", "tuple" | "set" | "frozenset")
            | ("pandas", "Index" | "RangeIndex")
        ):
            return lambda entry: _value(list(entry["_object"]))
        case "numpy", "bool" | "bool_":
            return lambda entry: entry["_object"] in (True, "true")
        case "numpy", _ if _NUMBER_TYPE.fullmatch(name):
            return lambda entry: (int if "int" in name or "longlong" in name else float)(entry["_object"])
        case "builtins", "complex":
            return lambda entry: complex(entry["_object"])
        case "pandapower", _ if name in _CHARACTERISTICS:
            return _characteristic
    return None


def _table(entry: dict[str, Any]) -> Any:
    content = _parsed(entry["_object"])
    if entry.get("orient", "split") != "split":
        table = pd.DataFrame(_value(content), dtype=object)
        if table.index.astype(str).str.isdigit().all():
            table.index = table.index.astype(np.int64)
    else:
        rows, columns = content["data"], content["columns"]
        if any(not isinstance(row, list) or len(row) != len(columns) for row in rows):
            raise InputError(f"a row does not fit the columns {str(columns)[:80]}")
        index = content["index"] or np.zeros(0, np.int64)
        cells = [[_value(cell) if isinstance(cell, dict | list) else cell for cell in row] for row in rows]
        table = pd.DataFrame(cells, index=index, columns=columns, dtype=object)
    types = entry.get("dtype")
    if not isinstance(types, dict):
        return table.infer_objects()
    for column in table.columns:
        table[column] = _typed(table[column], str(types.get(column)))
    return table


def _typed(column: Any, kind: str) -> Any:
    if kind.startswith("datetime64"):
        return pd.to_datetime(column, unit="ms", utc="," in kind)
    if not _COLUMN_TYPE.fullmatch(kind):
        return column
    # A cast alone would take the text "false" for true, and 1.5 for bus 1.
    for row, cell in column.items():
        if cell is None:
            fits = kind.startswith("float") or not kind.islower() or kind == "boolean"
        elif kind.startswith("bool"):
            fits = cell in (True, False)
        else:
            fits = isinstance(cell, int | float) and ("loat" in kind or cell == int(cell))
        if not fits:
            shown = f"a {cell.name}, which is code" if isinstance(cell, _Object) else repr(cell)[:80]
            raise InputError(f"row {row} of a column {column.name!r}, of type {kind}, holds {shown}")
    return column.astype(kind)


def _characteristic(entry: dict[str, Any]) -> Any:
    """A curve through points, such as a transformer's impedance over its tap position."""
    fields = _value(_parsed(entry["_object"]))
    if _objects_in(fields):
        return None
    curve = object.__new__(_CHARACTERISTICS[entry["_class"]])
    curve.x_vals, curve.y_vals = (np.array(fields[axis], float) for axis in ("x_vals", "y_vals"))
    curve.index, curve.kwargs = fields.get("index"), dict(fields.get("kwargs", {}))
    curve.interpolator_kind, curve._interpolator = fields.get("interpolator_kind", "interp1d"), None
    return curve


def _check_tables(net: Any, standard: dict[str, Any]) -> None:
    """What would otherwise fail deep inside pandapower, or be solved as something else."""
    if net.bus.empty:
        raise InputError("it has no buses")
    if not isinstance(net.user_pf_options, dict):
        raise InputError("its user_pf_options are not a table of keys")
    for name in ("sn_mva", "f_hz"):
        if not isinstance(net[name], int | float) or not 0 < net[name] < np.inf:
            raise InputError(f"its {name} is {net[name]!r}, not a positive number")
    for name, empty in standard.items():
        if name.startswith(("_", "res_")):
            continue
        table = net[name]
        if table.empty:
            net[name] = table.join(empty[empty.columns.difference(table.columns)])
        elif "in_service" in empty or name == "switch":
            if not table.index.is_unique or table.index.dtype.kind not in "iu" or table.index.min() < 0:
                raise InputError(f"the rows of its {name} table do not each have a number of their own")
            for column in empty.columns:
                _check_buses(net, name, column)


def _check_buses(net: Any, name: str, column: str) -> None:
    if column == "ref_bus":  # A converter may hold its voltage against a second DC bus, and mostly has none.
        buses, kind = net[name].get(column, pd.Series()).dropna(), "bus_dc"
    elif "bus_dc" in column or column.split("_")[-1] == "bus":
        buses, kind = net[name][column], "bus_dc" if "bus_dc" in column else "bus"
    else:
        return
    if len(lost := buses[~buses.isin(net[kind].index)]):
        raise InputError(f"its {name} {lost.index[0]} is at {kind} {lost.iloc[0]}, which it does not have")
