"""Finding what lies at an output path: a finished archive, or the segments of a run that is not."""

import os
from dataclasses import replace
from pathlib import Path

from fwsim.archive.chunks import Rows, paste
from fwsim.archive.finished import FinishedFile
from fwsim.archive.locks import is_running
from fwsim.archive.partial import SUFFIX, PartialFolder
from fwsim.archive.segments import Segments
from fwsim.errors import InputError
from fwsim.files import existing_file


def locate(path: str | os.PathLike[str]) -> tuple[PartialFolder, bool]:
    """The partial folder that belongs to `path`, and whether `path` names that folder itself."""
    given = Path(path).expanduser().absolute()
    names_folder = given.suffix == SUFFIX and not given.is_file()
    if given.is_dir() and not names_folder:
        raise InputError(f"{path} is a folder, not an archive")
    return PartialFolder(given.with_suffix("") if names_folder else given), names_folder


class Source:
    """The arrays of a run as they were when it was opened, even if the run finishes afterwards."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._folder, names_folder = locate(path)
        self.path = self._folder.archive
        self._older_archive = _identity(self.path)
        # Asked first, since a run that finishes while it is being opened was not interrupted.
        running = is_running(self._folder.path)
        try:
            segments = self._segments() if names_folder or not self._older_archive else None
            self._store: Segments | FinishedFile = segments or FinishedFile(existing_file(self.path))
        except PermissionError as error:
            raise InputError(f"{error.filename or path}: no permission to read it") from None
        running = running or is_running(self._folder.path)
        self.status = ("running" if running else "interrupted") if segments else "finished"
        self.contents = self._store.contents
        self._closed = False

    def _segments(self) -> Segments | None:
        """None if there are none, or if the run was published while they were being opened."""
        try:
            paths = self._folder.sealed()
            if paths:
                return Segments(paths)
        except (InputError, FileNotFoundError) as error:
            if _identity(self.path) == self._older_archive:
                raise error if isinstance(error, InputError) else self._moved_on() from None
        if not self.path.exists() and self._folder.path.is_dir():
            raise InputError(f"{self._folder.path} holds nothing: its run has not recorded anything yet")
        return None

    def read(self, path: str, rows: range, columns: list[int]) -> Rows:
        if self._closed:
            raise InputError(f"{self.path} has been closed; read from it inside its `with` block")
        try:
            return self._read(path, rows, columns)
        except FileNotFoundError:
            self._follow()
            return self._read(path, rows, columns)

    def _read(self, path: str, rows: range, columns: list[int]) -> Rows:
        chunking = self._store.chunking(path)
        values = chunking.blank(len(rows), len(columns))
        strips: dict[int, list[int]] = {}
        for place, column in enumerate(columns):
            strips.setdefault(column - column % chunking.width, []).append(place)
        for row in (
            range(rows.start - rows.start % chunking.height, rows.stop, chunking.height) if rows else ()
        ):
            first, stop = max(row, rows.start), min(row + chunking.height, rows.stop)
            for strip, places in strips.items():
                block = chunking.blank(stop - first, chunking.width)
                for piece in self._store.pieces(path, row, strip):
                    if piece.row < stop and piece.row + piece.rows > first:
                        paste(chunking.decode(piece.chunk), piece.row, block, first)
                wanted = [columns[place] - strip for place in places]
                values[first - rows.start : stop - rows.start, places] = block[:, wanted]
        return values

    def _follow(self) -> None:
        """Go on in the archive that the segments have become, unless it is that of another run."""
        if _identity(self.path) in (None, self._older_archive):
            raise self._moved_on()
        archive = FinishedFile(self.path)
        then, now = self.contents, archive.contents
        if (
            replace(then.header, notes=now.header.notes) != now.header
            or any(now.series.get(path) != series for path, series in then.series.items())
            or any(now.rows[group] < rows for group, rows in then.rows.items())
        ):
            archive.close()
            raise self._moved_on()
        self._store = archive

    def _moved_on(self) -> InputError:
        return InputError(f"segments have gone from {self._folder.path} since it was opened; open it again")

    def close(self) -> None:
        self._closed = True
        self._store.close()


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns
