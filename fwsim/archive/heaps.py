"""Keeping a damaged heap of text from HDF5, which cannot handle one."""

import io
import struct
from typing import Any

_HEAP_SIGNATURE = b"GCOL\x01\0\0\0"
_HEAP_HEADER = struct.Struct("<8xQ")
_OBJECT_HEADER = struct.Struct("<H6xQ")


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
