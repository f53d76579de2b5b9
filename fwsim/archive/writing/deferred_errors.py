"""Keeping a failed write from HDF5, which cannot handle one."""

import io
import os
from typing import Any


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
