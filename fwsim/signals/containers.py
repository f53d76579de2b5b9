"""From what the user names to tables: globs, compressed files, workbooks, Parquet, arrays and series."""

import bz2
import fnmatch
import glob
import gzip
import hashlib
import io
import lzma
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import polars as pl

from fwsim.errors import InputError, MissingFileError, suggest
from fwsim.files import existing_file
from fwsim.signals.encoding import decode
from fwsim.signals.layout import text_table
from fwsim.signals.limits import MAX_NESTING, MAX_SHEET_CELLS, MAX_UNPACKED_BYTES
from fwsim.signals.options import ReadOptions, option
from fwsim.signals.separators import SHEET
from fwsim.signals.table import NoTableError, Table, check_width, typed_table

_GZIP = b"\x1f\x8b"
_GZIP_BEST_RATIO = 1032
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    _GZIP: gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_DOCUMENTS = (".pdf", ".md", ".html", ".htm", ".doc", ".docx", ".xml", ".json", ".png", ".jpg")
# East Asian keyboards have digits and signs of their own.
_FULL_WIDTH = re.compile("[\uff01-\uff5e]+")
_CHUNK_BYTES = 1 << 24


def find_files(source: Any) -> list[Path]:
    """The files that a path, a glob or a list of those names, each once. A file's own name is no glob."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("the list of files is empty")
        files = [file for part in source for file in find_files(part)]
        return list({file.resolve(): file for file in files}.values())
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a signal comes from files, an array or a series, not from a {type(source).__name__}"
        )
    name = os.path.expanduser(source)
    try:
        if os.path.lexists(name) or glob.escape(name) == name:
            return [existing_file(name)]
        matches = [match for match in sorted(glob.glob(name, recursive=True)) if not os.path.isdir(match)]
    except (OSError, RuntimeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name[:200]!r} cannot be the name of a file") from None
    if not matches:
        raise MissingFileError(f"{name}: no file matches")
    return [existing_file(match) for match in matches]


def tables_of(source: Any, options: ReadOptions, hashes: dict[str, str]) -> Iterator[Table]:
    """The tables in `source`, one at a time to spare memory. Adds each file's SHA-256 to `hashes`."""
    if hasattr(source, "index") and hasattr(source, "iloc"):
        yield _pandas_table(source)
    elif isinstance(source, pl.DataFrame | pl.Series):
        yield typed_table("the frame", [source] if isinstance(source, pl.Series) else source.get_columns())
    elif isinstance(source, np.ndarray) or (
        isinstance(source, list | tuple) and source and isinstance(source[0], int | float | np.number)
    ):
        yield _array_table(source)
    else:
        for path in find_files(source):
            yield from _unpacked(_contents(path, hashes), str(path), options, 0)


def _contents(path: Path, hashes: dict[str, str]) -> bytes:
    try:
        _check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = file.read() if path.is_file() else _drained(file, str(path))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    hashes[str(path)] = hashlib.sha256(data).hexdigest()
    return data


def _check_size(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_UNPACKED_BYTES:,} bytes; split it into several files"
        )


def _check_stated_size(packed: bytes, name: str) -> None:
    """A gz ends in its size, modulo 4 GiB. One that is cut short ends in anything."""
    size = int.from_bytes(packed[-4:], "little")
    if packed.startswith(_GZIP) and MAX_UNPACKED_BYTES < size <= _GZIP_BEST_RATIO * len(packed):
        raise InputError(
            f"{name} is truncated, or holds more than the limit of {MAX_UNPACKED_BYTES:,} bytes; "
            "download it again, or split it into several files"
        )


def _drained(stream: Any, name: str) -> bytes:
    data = io.BytesIO()
    while chunk := stream.read(_CHUNK_BYTES):
        _check_size(data.tell() + len(chunk), name)
        data.write(chunk)
    return data.getvalue()


def _unpacked(data: bytes, name: str, options: ReadOptions, depth: int) -> Iterator[Table]:
    """Contents, not endings, say what a file is: downloads are often misnamed."""
    if depth > MAX_NESTING:
        raise InputError(f"{name} is packed more than {MAX_NESTING} times over")
    opener = next((opener for magic, opener in _COMPRESSED.items() if data.startswith(magic)), None)
    if opener:
        _check_stated_size(data, name)
        with _unpacking(name):
            data = _drained(opener(io.BytesIO(data)), name)
        yield from _unpacked(data, name, options, depth + 1)
    elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _zip_tables(data, name, options, depth)
    elif data.startswith(_OLD_WORKBOOK):
        yield _sheet_table(data, name, options)
    elif data.startswith(b"PAR1"):
        yield _parquet_table(data, name)
    else:
        yield _text_table(data, name, options)


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked; it is truncated, damaged or locked ({error})") from None


def _text_table(data: bytes, name: str, options: ReadOptions) -> Table:
    note = None
    if options.encoding or not data.isascii() or b"\0" in data or data.endswith(b"\x1a"):
        text, note = decode(data, name, options.encoding)
        data = _encoded(text)
    else:
        decode(data[:4096], name)  # ASCII needs no copy, only the check that it is text
    if (
        data[:100]
        .lstrip()
        .lower()
        .startswith((b"<!doctype", b"<html", b"<?xml", b'{"', b"[{", b"{\n", b"{\r"))
    ):
        raise InputError(f"{name} is HTML, XML or JSON, not a table; download it as CSV or as a workbook")
    table = text_table(data, name, options.decimal)
    if note:
        table.notes.insert(0, note)
    return table


def _encoded(text: str) -> bytes:
    narrow = _FULL_WIDTH.sub(lambda found: unicodedata.normalize("NFKC", found[0]), text)
    return narrow.encode(errors="replace")


def _zip_tables(data: bytes, name: str, options: ReadOptions, depth: int) -> Iterator[Table]:
    with _unpacking(name):
        archive = zipfile.ZipFile(io.BytesIO(data))
    _check_size(sum(member.file_size for member in archive.infolist()), name)
    if {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"} & set(archive.namelist()):
        _check_sheet_sizes(archive, name)
        yield _sheet_table(data, name, options)
        return
    found, skipped = None, []
    for member in sorted(archive.namelist()):
        path = PurePosixPath(member.lower())
        if member.endswith("/") or any(part.startswith((".", "__macosx")) for part in path.parts):
            continue
        if path.suffix in _DOCUMENTS or path.name.startswith(("readme", "licen")):
            skipped.append(member)
            continue
        with _unpacking(name), archive.open(member) as stream:
            contents = _drained(stream, name)
        try:
            for table in _unpacked(contents, f"{name}:{member}", options, depth + 1):
                # One table is held back to carry the note on what was skipped.
                if found:
                    yield found
                found = table
        except NoTableError:
            skipped.append(member)
    if found is None:
        raise NoTableError(f"{name} holds no table of numbers")
    if skipped:
        found.notes.append(f"skipped what is no table in the archive: {', '.join(skipped[:5])}")
    yield found


def _check_sheet_sizes(archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is loaded as a full rectangle, which one stray cell in a far corner makes huge."""
    for member in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
        with _unpacking(name), archive.open(member) as stream:
            corner = re.search(rb'<dimension ref="\w+:(([A-Z]{1,3})([0-9]{1,7}))"', stream.read(4096))
        if corner:
            width = sum((letter - ord("@")) * 26**k for k, letter in enumerate(reversed(corner[2])))
            if width * int(corner[3]) > MAX_SHEET_CELLS:
                raise InputError(
                    f"{name} has a sheet that reaches to {corner[1].decode()}; "
                    f"the limit is {MAX_SHEET_CELLS:,} cells, empty ones included"
                )


def _sheet_table(data: bytes, name: str, options: ReadOptions) -> Table:
    import fastexcel

    tables = {}
    try:
        book = fastexcel.read_excel(data)
        sheets = _wanted_sheets(book.sheet_names, options.sheet, name)
        for sheet in sheets:
            cells = book.load_sheet(sheet, header_row=None, skip_rows=0, dtypes="string")
            check_width(cells.width, name)
            try:
                tables[sheet] = text_table(_as_text(cells.to_polars()), name, options.decimal, SHEET)
            except NoTableError:
                if len(sheets) == 1:
                    raise
    except fastexcel.FastExcelError as error:
        raise InputError(f"{name} is not a readable workbook ({str(error).splitlines()[0]})") from None
    # A sheet of remarks has the odd number in it, too.
    tables = {sheet: table for sheet, table in tables.items() if len(table.columns[0].sample) > 2} or tables
    if not tables:
        raise NoTableError(f"{name} has no sheet with rows of numbers")
    (sheet, table), *others = tables.items()
    if others:
        raise InputError(
            f"{name} has data in sheets {', '.join(tables)}; choose with {option('sheet', sheet)}"
        )
    if len(sheets) > 1:
        table.notes.append(f"read sheet {sheet!r}, the only one with a table")
    return table


def _wanted_sheets(sheets: list[str], wanted: int | str | None, name: str) -> list[str]:
    if wanted is None:
        return sheets
    # Sheets are often named for a year or a day, so a name goes before a number.
    named = [sheet for sheet in sheets if sheet.strip().casefold() == str(wanted).casefold()]
    if found := named or (sheets[wanted - 1 : wanted] if isinstance(wanted, int) else []):
        return found
    raise InputError(f"{name}: {option('sheet', wanted)} names no sheet; {suggest(wanted, sheets)}")


def _as_text(cells: pl.DataFrame) -> bytes:
    """A sheet as lines, so that titles and headers are found as in any other text."""
    if cells.is_empty():
        return b""
    lines = cells.select(pl.concat_str(map(_cell_text, cells.columns), separator=SHEET).str.join("\n"))
    return _encoded(f"{lines.item()}\n")


def _cell_text(column: str) -> pl.Expr:
    cell = pl.col(column).fill_null("").str.replace_all(r'[\r\n"]+', " ")
    # A workbook keeps a time of day as that time on its day zero, and 24:00 or more on the days after.
    day, hour = (cell.str.extract(r"^1900-01-([0-9]{2}) ([0-9]{2}):", k).cast(pl.Int32) for k in (1, 2))
    elapsed = (24 * day + hour).cast(pl.String) + cell.str.slice(len("1900-01-01 00"))
    return pl.coalesce(elapsed, cell.str.replace("^1899-12-3[01] ", ""))


def _parquet_table(data: bytes, name: str) -> Table:
    try:
        frame = pl.scan_parquet(io.BytesIO(data))
        width = len(frame.collect_schema())
        check_width(width, name)
        _check_size(8 * width * frame.select(pl.len()).collect().item(), name)
        return typed_table(name, frame.collect().get_columns())
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException) as error:
        raise InputError(f"{name} is truncated or damaged Parquet ({str(error).splitlines()[0]})") from None


def _array_table(source: Any) -> Table:
    try:
        array = source if isinstance(source, np.ndarray) else np.array(source, dtype=float)
    except (TypeError, ValueError):
        raise InputError("a list must hold either only numbers or only names of files") from None
    if array.ndim not in (1, 2):
        raise InputError(f"the array has {array.ndim} dimensions; give one column of values, or a table")
    if array.dtype.names:
        return typed_table("the array", [_series(name, array[name]) for name in array.dtype.names])
    columns = array.T if array.ndim == 2 else [array]
    check_width(len(columns), "the array")
    return typed_table("the array", [_series("", column) for column in columns])


def _pandas_table(source: Any) -> Table:
    columns = list(source.items()) if source.ndim == 2 else [(source.name, source)]
    if type(source.index).__name__ != "RangeIndex":
        index = source.index.to_timestamp() if type(source.index).__name__ == "PeriodIndex" else source.index
        columns.insert(0, (index.name or "time", index.to_series()))
    series = []
    for name, column in columns:
        label = "" if name is None else str(name)
        if zone := getattr(column.dtype, "tz", None):
            stamps = _series(label, column.dt.tz_convert(None).to_numpy()).dt.replace_time_zone("UTC")
            named = getattr(zone, "key", None) or getattr(zone, "zone", None)
            series.append(stamps.dt.convert_time_zone(named) if named else stamps)
        elif column.dtype.kind in "fiu":
            series.append(
                _series(label, column.to_numpy(float, na_value=np.nan) if column.hasnans else column)
            )
        else:
            series.append(_series(label, column.to_numpy()))
    return typed_table("the series", series)


def _series(name: str, values: Any) -> pl.Series:
    array = np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values)
    if array.ndim != 1:
        raise InputError(f"the array's field {name!r} is not one column")
    if array.dtype.kind in "Mm":
        return pl.Series(name, array.astype(f"{array.dtype.kind}8[us]"))
    if array.dtype.kind in "fiu":
        return pl.Series(name, array.astype(np.float64 if array.dtype.kind == "f" else np.int64))
    return pl.Series(name, [str(cell) for cell in array], dtype=pl.String)
