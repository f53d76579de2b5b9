"""File objects that keep from HDF5 two things it cannot handle: a failed write and a damaged heap of text."""

import io
import os
import struct
from typing import Any

_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<8xQ")
_OBJECT_HEADER = struct.Struct("<H6xQ")


class QuietFile(io.FileIO):
    """A file that keeps its first write error to itself, because h5py crashes when it meets one."""

    _error: OSError | None = None

    def write(self, data: Any, /) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            # Its traceback would keep a view of HDF5's buffer alive after HDF5 has freed it.
            self._error = error.with_traceback(None)
        self.seek(len(rest), os.SEEK_CUR)
        return size

    def truncate(self, size: int | None = None, /) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._error = self._error or error
            return 0

    def raise_held_error(self) -> None:
        if self._error:
            raise self._error


class HeapCheckingFile(io.FileIO):
    """A file that refuses a damaged global heap, where HDF5 keeps text without a checksum.

    HDF5 walks a heap by the sizes of its objects, and never returns from one whose size is zero.
    """

    def readinto(self, buffer: Any, /) -> int:
        start = self.tell()
        if self.read(len(_HEAP_SIGNATURE)) == _HEAP_SIGNATURE:
            self._walk_heap(start)
        self.seek(start)
        return super().readinto(buffer) or 0

    def _walk_heap(self, start: int) -> None:
        stop = start + self._unpack(_HEAP_HEADER, start)[0]
        position = start + _HEAP_HEADER.size
        while position + _OBJECT_HEADER.size <= stop:
            number, size = self._unpack(_OBJECT_HEADER, position)
            # Object 0 is the free space, and counts its own header. The others are padded to 8 bytes.
            step = size if number == 0 else _OBJECT_HEADER.size + size + -size % 8
            position += step
            if step == 0 or position > stop:
                raise OSError("a heap of text is damaged")

    def _unpack(self, header: struct.Struct, position: int) -> tuple[int, ...]:
        self.seek(position)
        return header.unpack(self.read(header.size).ljust(header.size, b"\0"))
