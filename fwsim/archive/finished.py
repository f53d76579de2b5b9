"""Reading a finished archive, with every byte that is used checked first."""

import hashlib
import json
import math
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fwsim.archive.chunks import Chunk, Chunking, is_intact
from fwsim.archive.contents import (
    CHECKSUMS,
    EVENT_ARRAYS,
    SCALE_ATTRIBUTES,
    SERIES_ATTRIBUTES,
    Contents,
    Header,
    Series,
    check_version,
    group_of,
    path_in,
)
from fwsim.archive.heaps import HeapCheckingFile
from fwsim.archive.locks import NO_LOCKS
from fwsim.archive.segments import HDF5_ERRORS, Piece
from fwsim.errors import InputError

CHUNK_CRC32 = f"{CHECKSUMS}/chunk_crc32"
METADATA_SHA256 = "metadata_sha256"

Outline = dict[str, dict[str, Any]]
"""For each group and array of a file, by path: everything about it but its chunks."""


def outline_of(file: h5py.File) -> Outline:
    return dict(_outline(file, ""))


def checksum_of(outline: Outline) -> str:
    return hashlib.sha256(json.dumps(outline, sort_keys=True, separators=(",", ":")).encode()).hexdigest()


def _outline(node: h5py.Group | h5py.Dataset, path: str) -> Iterator[tuple[str, dict[str, Any]]]:
    names = [name for name in node.attrs if name not in (*SCALE_ATTRIBUTES, METADATA_SHA256)]
    entry: dict[str, Any] = {"attrs": {name: _plain(node.attrs[name]) for name in names}}
    yield path, entry
    if isinstance(node, h5py.Group):
        for name in node:
            yield from _outline(node[name], path_in(path, name))
    elif h5py.check_string_dtype(node.dtype):
        entry["values"] = node.asstr()[()].tolist()
    elif path == CHUNK_CRC32:
        entry["values"] = node[()].tolist()
    else:
        entry.update(dtype=node.dtype.str, shape=node.shape, chunks=node.chunks)
        entry.update(compression=node.compression, shuffle=node.shuffle)


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value


class FinishedFile:
    def __init__(self, path: Path) -> None:
        self.path = path
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an fwsim archive: it is not an HDF5 file")
        self._outline = self._checked_outline()
        self._file = _opened(path)
        self.contents = _contents(self._outline)
        self._crc32 = np.array(self._outline[CHUNK_CRC32].pop("values"), np.uint32)
        self._datasets: dict[str, h5py.h5d.DatasetID] = {}
        self._first_crc32: dict[str, int] = {}
        count = 0
        for array in sorted(path for path, entry in self._outline.items() if entry.get("chunks")):
            self._first_crc32[array] = count
            count += len(self.chunking(array).corners(self._outline[array]["shape"][0]))

    def _checked_outline(self) -> Outline:
        try:
            with HeapCheckingFile(self.path) as raw, h5py.File(raw, "r") as file:
                if "format_version" not in file.attrs:
                    raise InputError(f"{self.path} is an HDF5 file, but not an fwsim archive")
                check_version(int(file.attrs["format_version"]), self.path)
                outline = outline_of(file)
                if checksum_of(outline) == file.attrs[METADATA_SHA256]:
                    return outline
        except InputError:
            raise
        except HDF5_ERRORS as error:
            cut_short = "truncated file" in str(error)
            raise self._damaged(
                "it is truncated" if cut_short else "it cannot be read as an archive"
            ) from None
        raise self._damaged("its attributes or its layout have changed since it was written")

    def chunking(self, path: str) -> Chunking:
        entry = self._outline[path]
        shape, chunks = entry["shape"], entry["chunks"] or (1,)
        return Chunking(np.dtype(entry["dtype"]), math.prod(shape[1:]), chunks[0], math.prod(chunks[1:]))

    def pieces(self, path: str, row: int, column: int) -> list[Piece]:
        """The chunk with this corner. HDF5 itself would pass off a lost chunk as fill values."""
        chunking = self.chunking(path)
        across = len(range(0, chunking.columns, chunking.width))
        crc32 = self._crc32[
            self._first_crc32[path] + row // chunking.height * across + column // chunking.width
        ]
        corner = (row, column)[: len(self._outline[path]["shape"])]
        try:
            if path not in self._datasets:
                self._datasets[path] = self._file[path].id
            skipped_filters, data = self._datasets[path].read_direct_chunk(corner)
        except HDF5_ERRORS:
            raise self._damaged(f"{path} cannot be read from row {row}") from None
        chunk = Chunk(data, int(crc32))
        if skipped_filters or not is_intact(chunk):
            raise self._damaged(f"{path} fails its checksum from row {row}")
        return [Piece(0, row, chunking.height, column, chunk)]

    def verify(self) -> None:
        for path in self._first_crc32:
            for row, column in self.chunking(path).corners(self._outline[path]["shape"][0]):
                self.pieces(path, row, column)

    def close(self) -> None:
        self._file.close()

    def _damaged(self, symptom: str) -> InputError:
        return InputError(f"{self.path} is damaged: {symptom}; restore it from a copy, or run it again")


def _opened(path: Path) -> h5py.File:
    """Without HDF5's lock only if need be: within a process, all who open a file must agree on locking."""
    try:
        try:
            return h5py.File(path, "r")
        except BlockingIOError:
            raise
        except OSError:
            # The checksums still notice whatever another program changes.
            return h5py.File(path, "r", locking=False)
    except OSError as error:
        remedy = (
            "its file system has no locks, so unset HDF5_USE_FILE_LOCKING"
            if error.errno in NO_LOCKS
            else "close it in the program that has it open"
        )
        raise InputError(f"cannot open {path}: {remedy}") from None


def _contents(outline: Outline) -> Contents:
    root = outline[""]["attrs"]
    header = Header(
        scenario=root["scenario"],
        seed=json.loads(root["seeds"]).get("seed"),
        inputs=json.loads(root["inputs_sha256"]),
        notes=json.loads(root["notes"]),
        start=datetime.fromisoformat(root["start"]) if "start" in root else None,
        duration_s=root.get("duration_s"),
    )
    series = {path: _series(outline, path) for path, entry in outline.items() if "at" in entry["attrs"]}
    rows = {group_of(path): outline[path]["shape"][0] for path in (*EVENT_ARRAYS, *series)}
    return Contents(header, json.loads(root["versions"]), json.loads(root["figures"]), series, rows)


def _series(outline: Outline, path: str) -> Series:
    attrs, group = outline[path]["attrs"], group_of(path)
    axis = attrs.get("columns")
    return Series(
        path,
        attrs["units"],
        attrs["long_name"],
        step_s=outline[path_in(group, "time")]["attrs"]["step_s"],
        axis=axis,
        labels=outline[path_in(group, axis)]["values"] if axis else (),
        at=attrs["at"],
        attrs={key: text for key, text in attrs.items() if key not in SERIES_ATTRIBUTES},
    )
