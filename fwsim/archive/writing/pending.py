"""Rows that wait for the next seal. They are cut along the chunk grid and compressed meanwhile."""

from concurrent.futures import Executor, Future

import numpy as np

from fwsim.archive.chunks import Chunking, Rows
from fwsim.archive.segments import Piece


class PendingRows:
    """The unsealed rows of one array, which begin at `row`."""

    def __init__(self, array: int, chunking: Chunking, row: int, workers: Executor) -> None:
        self.chunking = chunking
        self._array = array
        self._workers = workers
        self._first_row = self._next_row = row
        self._blocks: list[Rows] = []
        self._compressed: list[Future[list[Piece]]] = []

    def add(self, block: Rows) -> int:
        """Take the next rows. Returns how many bytes that has handed over for compression."""
        handed_over = 0
        while len(block):
            room = self.chunking.height - self._next_row % self.chunking.height
            head, block = block[:room], block[room:]
            self._blocks.append(head)
            self._next_row += len(head)
            if len(head) == room:
                handed_over += self.cut()
        return handed_over

    def cut(self) -> int:
        """Hand over the rows that wait, whether or not they fill a chunk."""
        size = (self._next_row - self._first_row) * self.chunking.columns * self.chunking.dtype.itemsize
        if self._blocks:
            self._compressed.append(self._workers.submit(self._compress, self._first_row, self._blocks))
            self._first_row, self._blocks = self._next_row, []
        return size

    def take(self) -> list[Piece]:
        """All that has been handed over, once it is compressed."""
        futures, self._compressed = self._compressed, []
        return [piece for future in futures for piece in future.result()]

    def _compress(self, row: int, blocks: list[Rows]) -> list[Piece]:
        pieces = []
        for column in range(0, self.chunking.columns, self.chunking.width):
            parts = [block[:, column : column + self.chunking.width] for block in blocks]
            strip = parts[0] if len(parts) == 1 else np.concatenate(parts)
            pieces.append(
                Piece(self._array, row, len(strip), column, self.chunking.encode(strip, len(strip)))
            )
        return pieces
