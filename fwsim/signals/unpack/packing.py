"""Compressed files and archives, and what format their contents have."""

import bz2
import fnmatch
import gzip
import hashlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from fwsim.errors import InputError
from fwsim.signals.bounds import MAX_NESTING, MAX_SHEET_CELLS, MAX_UNPACKED_BYTES, check_size
from fwsim.signals.keywords import ReadOptions
from fwsim.signals.unpack.document import Document, Format
from fwsim.signals.unpack.encoding import as_utf8

_GZIP = b"\x1f\x8b"
_GZIP_BEST_RATIO = 1032
_COMPRESSED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    _GZIP: gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, ValueError)
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_DESCRIPTIONS = (".pdf", ".md", ".html", ".htm", ".doc", ".docx", ".xml", ".png", ".jpg")
_HIDDEN = re.compile(r"(?i)(?:^|/)(?:\.(?!/)|__macosx)|/$")
_MARKUP = re.compile(rb"(?i)\s*<(?:!doctype|html|\?xml)")
# A text may well begin with [Header] or [0.25]. JSON under a comment is refused, but as JSON.
_JSON = re.compile(
    rb"\s*(?:(?://|```)[^\n]*\n\s*)?"
    rb'(?:\{\s*["}]|\[\s*(?:[\[{"]|\]\s*$|(?:null|-?[0-9][-+0-9.eE]*)\s*,))'
)
_CHUNK_BYTES = 1 << 24


def contents(path: Path, hashes: dict[str, Future[str]]) -> bytes:
    try:
        check_size(path.stat().st_size, str(path))
        with path.open("rb") as file:
            data = file.read() if path.is_file() else _drained(file, str(path))
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None
    beside = ThreadPoolExecutor(1)  # while the text is parsed
    hashes[str(path)] = beside.submit(lambda: hashlib.sha256(data).hexdigest())
    beside.shutdown(wait=False)
    return data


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
        check_size(data.tell() + len(chunk), name)
        data.write(chunk)
    return data.getvalue()


def unpacked(data: bytes, name: str, options: ReadOptions, depth: int = 0) -> Iterator[Document]:
    """Contents, not endings, say what a file is: downloads are often misnamed."""
    while opener := next((opener for magic, opener in _COMPRESSED.items() if data.startswith(magic)), None):
        _check_depth(depth := depth + 1, name)
        _check_stated_size(data, name)
        with _unpacking(name):
            data = _drained(opener(io.BytesIO(data)), name)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        yield from _zipped(data, name, options, depth)
    elif data.startswith(_OLD_WORKBOOK):
        yield Document(name, Format.WORKBOOK, data)
    elif data.startswith(b"PAR1"):
        yield Document(name, Format.PARQUET, data)
    else:
        data, note = as_utf8(data, name, options.encoding)
        if _MARKUP.match(data):
            raise InputError(f"{name} is HTML or XML, not a table; download it as CSV, JSON or a workbook")
        yield Document(name, Format.JSON if _JSON.match(data) else Format.TEXT, data, note=note)


def _check_depth(depth: int, name: str) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"{name} is packed more than {MAX_NESTING} times over")


@contextmanager
def _unpacking(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{name} cannot be unpacked; it is truncated, damaged or locked ({error})") from None


def _zipped(data: bytes, name: str, options: ReadOptions, depth: int) -> Iterator[Document]:
    with _unpacking(name):
        archive = zipfile.ZipFile(io.BytesIO(data))
    check_size(sum(member.file_size for member in archive.infolist()), name)
    if {"xl/workbook.xml", "xl/workbook.bin", "META-INF/manifest.xml"} & set(archive.namelist()):
        _check_sheet_sizes(archive, name)
        yield Document(name, Format.WORKBOOK, data)
        return
    _check_depth(depth + 1, name)
    members = (member for member in sorted(archive.namelist()) if not _HIDDEN.search(member))
    paths = {member: PurePosixPath(member.lower()) for member in members}
    wanted = {
        member
        for member, path in paths.items()
        if path.suffix not in _DESCRIPTIONS and not path.name.startswith(("readme", "licen"))
    }
    # Beside other data, JSON describes it.
    wanted = {member for member in wanted if paths[member].suffix != ".json"} or wanted
    picked = _picked(sorted(wanted), options.sheet)
    several = tuple(sorted(wanted)) if len(wanted) > 1 and not picked else ()
    for member in picked or paths:
        if member not in wanted:
            yield Document(f"{name}:{member}", Format.OTHER, b"", member)
            continue
        with _unpacking(name), archive.open(member) as stream:
            inner = _drained(stream, name)
        for document in unpacked(inner, f"{name}:{member}", options, depth + 1):
            yield replace(
                document,
                member=document.member or member,
                members=document.members or several,
                picked=document.picked or bool(picked),
            )


def _picked(members: list[str], sheet: int | str | None) -> list[str]:
    """The members that `sheet` names, by path, name, pattern or number. Otherwise it may name their parts."""
    if sheet is None or len(members) < 2:
        return []
    wanted = str(sheet).lower()
    paths = {member: PurePosixPath(member.lower()) for member in members}
    plain = [member for member, path in paths.items() if not re.match(r"\.(?:xls|ods|json)", path.suffix)]
    return (
        [member for member, path in paths.items() if wanted in (str(path), path.name)]
        or [member for member in plain if paths[member].stem == wanted]
        or [member for member, path in paths.items() if fnmatch.fnmatchcase(str(path), wanted)]
        or (members[sheet - 1 : sheet] if isinstance(sheet, int) and plain == members else [])
    )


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
