"""Segments: what a run has recorded between two seals, in files that never change.

A segment holds *pieces*. A piece is a run of rows within one chunk of the finished archive, compressed as
that chunk will be. All pieces share one dataset, so that a seal costs little however many series there are.
"""

import gzip
import io
import json
import zlib
from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from fwsim.archive.chunks import Chunk, Chunking, is_intact
from fwsim.archive.contents import LIBVER, Contents, Header, Series
from fwsim.errors import InputError

INDEX = np.dtype(
    [("array", "<i4"), ("row", "<i8"), ("rows", "<i4"), ("column", "<i4"), ("size", "<i4"), ("crc32", "<u4")]
)
HDF5_ERRORS = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, MemoryError)
"""What h5py raises on a damaged file."""

START_OVER = "restore it from a copy, or start the run again with --force"


class Piece(NamedTuple):
    array: int
    row: int
    rows: int
    column: int
    chunk: Chunk


def build_segment(record: dict[str, Any], pieces: Sequence[Piece] = (), state: bytes | None = None) -> bytes:
    """A whole HDF5 file. It is built in memory because h5py does not survive a failed write."""
    index = np.array([(*piece[:4], len(piece.chunk.data), piece.chunk.crc32) for piece in pieces], INDEX)
    parts = {
        "record": gzip.compress(to_json({**record, "resumable": state is not None}).encode(), 1, mtime=0),
        "index": gzip.compress(index.tobytes(), 1, mtime=0),
        "state": state or b"",
        "pieces": b"".join(piece.chunk.data for piece in pieces),
    }
    image = io.BytesIO()
    with h5py.File(image, "w", libver=LIBVER) as file:
        for name, data in parts.items():
            file[name] = np.frombuffer(data, np.uint8)
    return image.getvalue()


def to_json(value: Any) -> str:
    return json.dumps(value, default=lambda number: number.tolist())


def header_record(contents: Contents) -> dict[str, Any]:
    start = contents.header.start
    header = {**asdict(contents.header), "start": start and start.isoformat()}
    return {"header": header, "versions": contents.versions}


def progress_record(contents: Contents, new_series: Sequence[Series]) -> dict[str, Any]:
    return {
        "series": [vars(series) for series in new_series],
        "rows": contents.rows,
        "figures": contents.figures,
        "notes": contents.header.notes,
    }


def segment_name(number: int, image: bytes) -> str:
    return f"{number:06d}-{isal_zlib.crc32(image):08x}.h5"


def check_segment(path: Path) -> None:
    """Compare every byte of a segment with the checksum in its name."""
    try:
        image = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read segment {path}: {error.strerror}") from None
    if segment_name(int(path.name.partition("-")[0]), image) != path.name:
        raise _damaged(path)


def read_state(path: Path) -> bytes:
    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        return bytes(file["state"][()].data)


class Segments:
    """A run's segments, read as whole arrays. A piece is fetched, and checked, only when it is asked for.

    A segment that is gone raises `FileNotFoundError`: the run may have finished since it was listed.
    """

    def __init__(self, paths: Sequence[Path]) -> None:
        self.paths = paths
        self.resumable = False
        indexes, offsets = [], []
        for number, path in enumerate(paths):
            record, index, offset = _read_segment(path)
            if number == 0:
                self.contents = _contents(record)
            else:
                self._advance(record)
            indexes.append(index)
            offsets.append(offset + np.cumsum(index["size"], dtype=np.int64) - index["size"])
        index = np.concatenate(indexes)
        order = np.lexsort((index["row"], index["column"], index["array"]))
        self._index = index[order]
        self._offsets = np.concatenate(offsets)[order]
        self._homes = np.repeat(np.arange(len(paths)), [len(part) for part in indexes])[order]
        self._strips = _strips(self._index, self.contents.arrays)

    def _advance(self, record: dict[str, Any]) -> None:
        contents = self.contents
        contents.series.update((fields["path"], Series(**fields)) for fields in record["series"])
        contents.rows, contents.figures = record["rows"], record["figures"]
        contents.header = replace(contents.header, notes=record["notes"])
        self.resumable = record["resumable"]

    def chunking(self, path: str) -> Chunking:
        return Chunking.of(self.contents, path)

    def pieces(self, path: str, row: int, column: int) -> list[Piece]:
        """What has been recorded of the chunk with this corner. The rest of the chunk is NaN."""
        begin, rows = self._strips.get((path, column), (0, np.empty(0, np.int64)))
        first, stop = begin + np.searchsorted(rows, [row, row + self.chunking(path).height])
        return [self._fetch(entry) for entry in range(first, stop)]

    def _fetch(self, entry: int) -> Piece:
        array, row, rows, column, size, crc32 = self._index[entry].item()
        path = self.paths[self._homes[entry]]
        with path.open("rb", buffering=0) as file:
            file.seek(self._offsets[entry])
            chunk = Chunk(file.read(size), crc32)
        if not is_intact(chunk):
            raise _damaged(path)
        return Piece(array, row, rows, column, chunk)

    def close(self) -> None:
        """No file is held open, so that a finishing run can remove its segments."""


def _read_segment(path: Path) -> tuple[dict[str, Any], NDArray[np.void], int]:
    try:
        # HDF5 does not lock a file that Python has opened, whatever HDF5_USE_FILE_LOCKING says.
        with path.open("rb") as raw, h5py.File(raw, "r") as file:
            record, index = (gzip.decompress(file[name][()].tobytes()) for name in ("record", "index"))
            return json.loads(record), np.frombuffer(index, INDEX), file["pieces"].id.get_offset() or 0
    except (FileNotFoundError, PermissionError):
        raise
    except (*HDF5_ERRORS, EOFError, zlib.error):
        raise _damaged(path) from None


def _contents(record: dict[str, Any]) -> Contents:
    start = record["header"]["start"]
    header = Header(**{**record["header"], "start": start and datetime.fromisoformat(start)})
    return Contents(header, record["versions"])


def _strips(
    index: NDArray[np.void], arrays: list[str]
) -> dict[tuple[str, int], tuple[int, NDArray[np.int64]]]:
    """For each array and first column: where its pieces begin in the sorted `index`, and their rows."""
    begins = np.flatnonzero(np.diff(index["array"], prepend=-1) | np.diff(index["column"], prepend=-1))
    rows = np.split(index["row"].copy(), begins)[1:]
    return {
        (arrays[index["array"][begin]], int(index["column"][begin])): (int(begin), strip)
        for begin, strip in zip(begins, rows, strict=True)
    }


def _damaged(path: Path) -> InputError:
    return InputError(f"segment {path} is damaged; {START_OVER}")
