"""The table in JSON or JSON Lines: a list of records or of rows, or arrays side by side."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import polars as pl

from fwsim.errors import InputError
from fwsim.signals.bounds import MAX_JSON_BYTES, MAX_JSON_DEPTH, MAX_SHEET_CELLS, check_width
from fwsim.signals.heuristics.cells import DATA, Form, column_form, form_of
from fwsim.signals.heuristics.words import Word
from fwsim.signals.tabulate.several import only_table, wanted_parts
from fwsim.signals.tabulate.table import Table, listed, typed_table

_SPACE = re.compile(r"\s*")
_HALF_A_PAIR = re.compile(r"\\u[dD][89a-fA-F]")
_NESTED = (dict, list)
_TOP = "top"
_MOST_LISTS = 1000
_MOST_REMARKS = 1000


class _Block(NamedTuple):
    """The rows of one list."""

    columns: dict[str, list[Any]]
    shared: dict[str, Any]  # the fields of the records that the list lies in

    @property
    def height(self) -> int:
        return len(next(iter(self.columns.values())))


def json_table(data: bytes, name: str, wanted: int | str | None) -> Table:
    root = _parsed(data, name)
    search = _Search(name)
    search.visit(root, _TOP, {})
    tables = {path: _table(blocks, name) for path, blocks in search.blocks.items()}
    parts = wanted_parts(list(tables), wanted, name, "list") if wanted else _signals_among(tables, search)
    table = only_table({part: tables[part] for part in parts}, name, "list", among_others=len(tables) > 1)
    table.notes.extend(search.notes)
    facts = list(_facts(root))[:_MOST_REMARKS]
    if signs := [f"{key} is {text}" for _, key, text in facts if _tells_of_more(key, text, len(table))]:
        table.notes.append(f"this seems to be one page of several, since {signs[0]}; give all pages as files")
    remarks = [
        f"{owner} {key}: {text}" if Word.UNIT.fills(key) else f"{key}: {text}" for owner, key, text in facts
    ]
    return replace(table, remarks=remarks)


def _parsed(data: bytes, name: str) -> Any:
    """The file's one value, or a list of those in its lines. Numbers stay text, as in any other table."""
    if len(data) > MAX_JSON_BYTES:
        raise InputError(
            f"{name} is past the limit of {MAX_JSON_BYTES:,} bytes of JSON; split it, or use CSV"
        )

    def unambiguous(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(record := dict(pairs)) < len(pairs):
            twice = pl.Series([repr(key) for key, _ in pairs]).mode()[0]
            raise InputError(f"{name} has the key {twice[:50]} twice in one object")
        return record

    too_deep = InputError(f"{name} is nested past the limit of {MAX_JSON_DEPTH} levels")
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=unambiguous, strict=False
    )
    text, values, at = data.decode().rstrip(), [], 0
    try:
        while at < len(text):
            value, at = decoder.raw_decode(text, _SPACE.match(text, at).end())  # type: ignore[union-attr]
            values.append(value)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{name}, line {error.lineno}, character {error.colno}: "
            f"the JSON is truncated or damaged ({error.msg})"
        ) from None
    except RecursionError:
        raise too_deep from None
    level = values
    for _ in range(MAX_JSON_DEPTH):
        level = [child for node in level for child in _children(node) if isinstance(child, _NESTED)]
    if level:
        raise too_deep
    if _HALF_A_PAIR.search(text) and re.search("[\ud800-\udfff]", json.dumps(values, ensure_ascii=False)):
        raise InputError(f"{name} has a \\u escape that is no character")
    return values[0] if len(values) == 1 else values


def _children(node: Any) -> Any:
    return node.values() if isinstance(node, dict) else node if isinstance(node, list) else ()


def _fields(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """An object's plain values and lists. Those of an object within it get names like "power.value"."""
    if dict not in map(type, record.values()) and not prefix:
        return record
    found: dict[str, Any] = {}
    for key, value in record.items():
        found |= _fields(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return found


def _within(path: str, key: str) -> str:
    return f"{path}.{key}" if path != _TOP else key


def _is_array(node: Any) -> bool:
    return isinstance(node, list) and bool(node) and not any(isinstance(item, _NESTED) for item in node)


@dataclass
class _Search:
    """A walk that gathers every list. Those under the same keys, as in each of many records, are one."""

    name: str
    blocks: dict[str, list[_Block]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cells: int = 0

    def visit(self, node: Any, path: str, shared: dict[str, Any], names: Any = None) -> None:
        if isinstance(node, dict):
            self._object(node, path, shared)
        elif _is_array(node):
            self._add(path, {"": node}, shared)
        elif records := [_fields(item) for item in _children(node) if isinstance(item, dict)]:
            self._records(records, [item for item in node if isinstance(item, dict)], path, shared)
        elif rows := [item for item in _children(node) if _is_array(item)]:
            if len(widths := set(map(len, rows))) > 1:
                raise InputError(f"{self.name} has rows of {min(widths)} and of {max(widths)} values")
            named = _is_array(names) and len(set(names)) == len(rows[0])
            keys = map(str, names) if named else (" " * place for place in range(len(rows[0])))
            check_width(len(rows[0]), self.name)
            self._add(path, dict(zip(keys, map(list, zip(*rows, strict=True)), strict=True)), shared)
        else:
            for item in _children(node):
                self.visit(_with_first_labels(item), path, shared)

    def _object(self, node: dict[str, Any], path: str, shared: dict[str, Any]) -> None:
        node, arrays = _with_index(node), {}
        for key, child in node.items():
            if _is_array(child):
                arrays[key] = child
            elif named := _named_arrays(child):
                arrays |= named
            elif isinstance(child, _NESTED):
                self.visit(child, _within(path, key), shared, node.get("columns"))
        if arrays := self._side_by_side(arrays):
            self._add(path if len(arrays) > 1 else _within(path, min(arrays)), arrays, shared)

    def _side_by_side(self, arrays: dict[str, list[Any]]) -> dict[str, list[Any]]:
        height = max(map(len, arrays.values()), default=0)
        kept = {key: cells for key, cells in arrays.items() if len(cells) == height}
        short = [key for key in arrays if key not in kept and column_form(_texts(arrays[key][:20])) in DATA]
        if short and len(kept) == 1 and height > 3:
            raise InputError(
                f"{self.name}: its arrays differ in length: {min(kept)!r} has {height:,} values, "
                f"but {short[0]!r} has {len(arrays[short[0]]):,}"
            )
        if short and not self.notes:
            self.notes.append(f"left out arrays of another length: {listed(list(map(repr, short)))}")
        return kept

    def _records(
        self, records: list[dict[str, Any]], nodes: list[Any], path: str, shared: dict[str, Any]
    ) -> None:
        keys = dict.fromkeys(key for record in records for key in record)
        self._count(len(keys) * len(records))
        columns = {key: [record.get(key) for record in records] for key in keys}
        plain = {key: cells for key, cells in columns.items() if list not in map(type, cells)}
        if plain:
            self._add(path, plain, shared)
        for row, node in enumerate(nodes if len(plain) < len(columns) else ()):
            self._count(len(shared))
            self._object(node, f"{path}[]", shared | {key: cells[row] for key, cells in plain.items()})

    def _add(self, path: str, columns: dict[str, list[Any]], shared: dict[str, Any]) -> None:
        self.blocks.setdefault(path, []).append(_Block(columns, shared))
        if len(self.blocks) > _MOST_LISTS:
            raise InputError(f"{self.name} has more than {_MOST_LISTS:,} different lists")

    def _count(self, cells: int) -> None:
        self.cells += cells
        _check_cells(self.cells, self.name)


def _check_cells(cells: int, name: str) -> None:
    if cells > MAX_SHEET_CELLS:
        raise InputError(f"{name} is past the limit of {MAX_SHEET_CELLS:,} cells, empty ones included")


def _with_first_labels(node: Any) -> Any:
    """Home Assistant may name the sensor and its unit in the first record of each list alone."""
    if not (isinstance(node, list) and len(node) > 1 and all(isinstance(item, dict) for item in node)):
        return node
    labels = {
        key: value
        for key, value in node[0].items()
        if key not in node[1] and (isinstance(value, dict) or form_of(str(value)) is Form.TEXT)
    }
    return [labels | record for record in node]


def _with_index(node: dict[str, Any]) -> dict[str, Any]:
    """With orient="split", pandas writes a frame's index beside its rows. It becomes their first column."""
    match node:
        case {"columns": list(names), "index": list(index), "data": list(rows)}:
            if len(index) == len(rows) and all(map(_is_array, [names, index, *rows])):
                indexed = [[first, *row] for first, row in zip(index, rows, strict=True)]
                return {"columns": ["", *names], "data": indexed}
    return node


def _named_arrays(node: Any) -> dict[str, list[Any]]:
    """The columns in a list like [{"name": "Load", "data": [1, 2]}, …], or none."""
    found: dict[str, Any] = {}
    for item in node if isinstance(node, list) else ():
        nested = [child for child in _children(item) if isinstance(child, _NESTED)]
        name = item.get("name") if isinstance(item, dict) else None
        if not isinstance(name, str) or name in found or len(nested) != 1 or not _is_array(nested[0]):
            return {}
        found[name] = nested[0]
    return found


def _texts(cells: list[Any]) -> list[str]:
    return [cell if isinstance(cell, str) else "" if cell is None else str(cell).lower() for cell in cells]


def _table(blocks: list[_Block], name: str) -> Table:
    """The blocks below one another. Their own columns come first."""
    keys = dict.fromkeys(key for block in blocks for key in block.columns)
    keys |= dict.fromkeys(key for block in blocks for key in block.shared)
    check_width(len(keys), name)
    _check_cells(len(keys) * sum(block.height for block in blocks), name)
    series = []
    for key in keys:
        parts = (block.columns.get(key) or [block.shared.get(key)] * block.height for block in blocks)
        cells = [cell for part in parts for cell in _texts(part)]
        series.append(pl.Series(" ".join(key.split())[:200], cells, dtype=pl.String))
    return typed_table(name, series)


def _signals_among(tables: dict[str, Table], search: _Search) -> list[str]:
    """The lists with numbers, or those of them with times as well. A list goes before those it lies in."""
    valued, timed = [], []
    for path, table in tables.items():
        own = table.columns[: len({key for block in search.blocks[path] for key in block.columns})]
        if any(column.form is Form.NUMBER for column in own):
            valued.append(path)
            if any(c.form in (Form.STAMP, Form.CLOCK) or c.says(Word.TIME) for c in table.columns):
                timed.append(path)
    found = timed or valued
    return [path for path in found if not any(other.startswith(f"{path}[]") for other in found)]


def _facts(node: Any, owner: str = "") -> Iterator[tuple[str, str, str]]:
    """The plain values around the lists: the key of the object that each is in, its own key, and its text."""
    for key, value in node.items() if isinstance(node, dict) else ():
        if isinstance(value, dict):
            yield from _facts(value, key)
        elif not isinstance(value, list):
            yield owner, key, " ".join(_texts([value])[0][:200].split())


def _tells_of_more(key: str, text: str, rows: int) -> bool:
    if Word.OTHER_PAGE.search(key):
        return text not in ("", "false", "0")
    count = int(text) if text.isdecimal() else 0
    return bool((Word.PAGE_COUNT.search(key) and count > 1) or (Word.ROW_COUNT.search(key) and count > rows))
