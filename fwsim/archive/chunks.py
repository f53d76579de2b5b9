"""The grid that cuts an array into chunks, and the bytes that HDF5's shuffle and gzip filters make of one."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from fwsim.archive.contents import EVENT_ARRAYS, Contents

Rows = NDArray[Any]
"""Rows by columns. An array without an axis is handled as one column."""

COLUMN_CHUNK_ROWS = 65536
FLEET_CHUNK_ROWS = 4096
FLEET_CHUNK_COLUMNS = 16


class Chunk(NamedTuple):
    """Compressed values, and the CRC-32 of the compressed bytes."""

    data: bytes
    crc32: int


class Chunking(NamedTuple):
    """How an array of `columns` columns is cut into chunks of `height` by `width` values."""

    dtype: np.dtype[Any]
    columns: int
    height: int
    width: int

    @classmethod
    def of(cls, contents: Contents, path: str) -> Self:
        columns = max(1, len(contents.series[path].labels)) if path in contents.series else 1
        height = COLUMN_CHUNK_ROWS if columns == 1 else FLEET_CHUNK_ROWS
        # Equal widths, so that 17 units are not stored as 32.
        width = math.ceil(columns / math.ceil(columns / FLEET_CHUNK_COLUMNS))
        return cls(np.dtype(EVENT_ARRAYS.get(path, "<f8")), columns, height, width)

    def corners(self, rows: int) -> list[tuple[int, int]]:
        """The first row and column of every chunk, in the order of their checksums."""
        columns = range(0, self.columns, self.width)
        return [(row, column) for row in range(0, rows, self.height) for column in columns]

    def blank(self, rows: int, columns: int) -> Rows:
        return np.full((rows, columns), np.nan if self.dtype.kind == "f" else 0, self.dtype)

    def encode(self, block: Rows, rows: int) -> Chunk:
        """Compress `block`, filled up to `rows` rows and the width of a chunk."""
        if block.shape != (rows, self.width):
            filled = self.blank(rows, self.width)
            filled[: block.shape[0], : block.shape[1]] = block
            block = filled
        values = np.ascontiguousarray(block, self.dtype)
        shuffled = np.ascontiguousarray(values.view(np.uint8).reshape(-1, self.dtype.itemsize).T)
        # isal makes the same format as HDF5's own zlib in a fifth of the time, and releases the GIL.
        data = isal_zlib.compress(shuffled.data, 1)
        return Chunk(data, isal_zlib.crc32(data))

    def decode(self, chunk: Chunk) -> Rows:
        planes = np.frombuffer(isal_zlib.decompress(chunk.data), np.uint8).reshape(self.dtype.itemsize, -1)
        # Stacking plane by plane is several times as fast as copying the transpose.
        return np.stack(list(planes), axis=1).view(self.dtype).reshape(-1, self.width)


def is_intact(chunk: Chunk) -> bool:
    return isal_zlib.crc32(chunk.data) == chunk.crc32


def paste(block: Rows, block_row: int, target: Rows, target_row: int) -> None:
    """Copy the rows that `block` and `target` share, each placed at its first row in the whole array."""
    first = max(block_row, target_row)
    stop = min(block_row + len(block), target_row + len(target))
    target[first - target_row : stop - target_row] = block[first - block_row : stop - block_row]
