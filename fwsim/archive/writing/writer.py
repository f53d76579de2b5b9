"""Recording a run so that a kill or a full disk loses nothing that was sealed."""

import os
import platform
import time
import warnings
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from importlib import metadata
from types import MappingProxyType
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

import fwsim
from fwsim.archive.chunks import Chunking, Rows
from fwsim.archive.contents import EVENT_ARRAYS, EVENTS, Contents, Header, Series, group_of, path_in
from fwsim.archive.finished import FinishedFile
from fwsim.archive.segments import (
    Segments,
    build_segment,
    check_segment,
    header_record,
    progress_record,
    read_state,
)
from fwsim.archive.writing.checkpoint import State, pack_state, unpack_state
from fwsim.archive.writing.checks import Names, check_room, check_same_run, check_text
from fwsim.archive.writing.folder import HeldFolder
from fwsim.archive.writing.merge import merge
from fwsim.archive.writing.pending import PendingRows
from fwsim.errors import InputError, RunError, unknown
from fwsim.files import existing_file, writable_file

SEAL_EVERY_S = 2.0
SEGMENT_BYTES = 32 << 20
# Rows sealed before they fill their chunks are compressed twice, so those of a wide fleet may wait longer.
UNFILLED_BYTES = 160 << 20

_PACKAGES = ("numpy", "numba", "scipy", "simpy", "h5py", "polars", "mosaik", "mosaik-api-v3", "pandapower")


class Writer:
    """Records one run in `path`: declare, append, seal whenever it is `due`, and publish.

    `force` replaces an archive or an unfinished run. With `resume`, `state` is the last sealed state, if
    there is one, and `finished` says that nothing is left to do. A refusal is an `InputError` and changes
    nothing; a failed write is a `RunError`.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        header: Header,
        *,
        force: bool = False,
        resume: bool = False,
        expected_values: int = 0,
    ) -> None:
        check_text("the scenario", header.scenario)
        self.path = writable_file(path, force=True)
        self.state: State | None = None
        self.finished = False
        self._header = header
        self._contents = Contents(header, _versions())
        # Absolute, because a foreign simulator may change the working folder.
        self._folder = HeldFolder(self.path.absolute())
        self._workers = ThreadPoolExecutor(2, "fwsim-archive")
        self._names = Names()
        self._pending: dict[str, dict[str, PendingRows]] = {}
        self._new_series: list[Series] = []
        self._segment_count = 0
        self._failure: str | None = None
        self._folder.lock()
        try:
            with self._writing():
                self._open(force, resume, expected_values)
        except BaseException:
            self._close()
            raise
        for number, array in enumerate(self._contents.arrays):
            self._track(number, array)
        self._begin_segment()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close()

    @property
    def series(self) -> Mapping[str, Series]:
        """The series declared so far, by path, those of a resumed run included."""
        return MappingProxyType(self._contents.series)

    def declare(self, series: Series) -> None:
        """Make `series` part of the archive. It is NaN in the rows that its group already has."""
        if self._contents.series.get(series.path) == series:
            return
        self._names.claim(series)
        self._contents.series[series.path] = series
        self._contents.rows.setdefault(series.group, 0)
        self._new_series.append(series)
        self._track(len(EVENT_ARRAYS) + len(self._contents.series) - 1, series.path)

    def append(self, group: str, arrays: Mapping[str, ArrayLike]) -> None:
        """Add rows to `group`, NaN for the series left out. The arrays are not copied and must not change."""
        blocks = {name: self._block(group, name, values) for name, values in arrays.items()}
        counts = {len(block) for block in blocks.values()}
        if len(counts) > 1:
            raise ValueError(f"the arrays for group {group!r} differ in length: {sorted(counts)}")
        if not any(counts):
            return
        rows = counts.pop()
        for name, pending in self._pending[group].items():
            block = blocks[name] if name in blocks else pending.chunking.blank(rows, pending.chunking.columns)
            handed_over = pending.add(block)
            self._filled_bytes += handed_over
            self._unfilled_bytes += block.nbytes - handed_over
        self._contents.rows[group] += rows

    def add_events(self, records: NDArray[np.void]) -> None:
        """Add events with the fields `time_s`, `unit` and `kind`, in time order."""
        if len(records):
            records = records.copy()
            self.append(EVENTS, {"time": records["time_s"], "unit": records["unit"], "kind": records["kind"]})

    @property
    def due(self) -> bool:
        """Whether it is time to seal."""
        return (
            self._filled_bytes >= SEGMENT_BYTES
            or self._unfilled_bytes >= UNFILLED_BYTES
            or time.monotonic() >= self._deadline
        )

    def seal(self, state: Mapping[str, NDArray[Any]] | None, figures: Mapping[str, Any]) -> None:
        """Put what has been appended on disk, with the `state` that continues from there.

        Without a state, the segment can be read, but a resumed run records it again.
        """
        packed = None if state is None else pack_state(state)
        with self._writing():
            arrays = [pending for group in self._pending.values() for pending in group.values()]
            for pending in arrays:
                pending.cut()
            self._contents.figures = dict(figures)
            self._add_notes(self._header.notes)
            record = progress_record(self._contents, self._new_series)
            pieces = [piece for pending in arrays for piece in pending.take()]
            self._add_segment(build_segment(record, pieces, packed))
        self._new_series = []
        self._begin_segment()

    def publish(self, figures: Mapping[str, Any]) -> None:
        """Merge the sealed segments, put the verified archive in its place, and only then drop them."""
        if self._new_series or self._filled_bytes or self._unfilled_bytes:
            raise ValueError("seal before publishing: what has been added since the last seal would be lost")
        with self._writing():
            try:
                segments = Segments(self._folder.sealed())
                self._add_notes(self._header.notes)
                segments.contents.header, segments.contents.figures = self._contents.header, dict(figures)
                self._folder.check_held()
                merge(segments, self._folder.draft, self._workers)
                self._folder.publish_draft()
            except InputError as error:
                raise RunError(f"cannot publish {self.path}: {error}") from None
            finally:
                self._folder.drop_draft()
            self._finish()

    def _finish(self) -> None:
        """The archive is whole, so a segment that will not go is no failure."""
        self.finished = True
        try:
            self._folder.clear()
        except OSError as error:
            _warn(f"{self.path} is finished, but {self._folder.path} is left ({error.strerror}); delete it")

    def _open(self, force: bool, resume: bool, expected_values: int) -> None:
        folder = self._folder
        if resume and folder.holds_run():
            self._resume(expected_values)
        elif resume and self.path.exists():
            with closing(FinishedFile(existing_file(self.path))) as archive:
                check_same_run(archive.contents, self._header, self.path)
                archive.verify()
            self._finish()
            return
        else:
            if folder.holds_results() and not force:
                raise InputError(
                    f"{self.path} has an unfinished run in {folder.path.name}; "
                    "continue it with --resume, or start again with --force"
                )
            writable_file(self.path, force)
            check_room(self.path, expected_values, folder.size_bytes())
            folder.clear()
            self._start()
        for note in folder.lost_protections():
            self._add_notes([note])
            _warn(note)

    def _start(self) -> None:
        try:
            self._add_segment(build_segment(header_record(self._contents)))
        except OSError:
            self._folder.clear()
            raise

    def _resume(self, expected_values: int) -> None:
        paths = self._folder.sealed()
        check_segment(paths[0])
        check_same_run(Segments(paths[:1]).contents, self._header, self.path)
        for path in paths[1:]:
            check_segment(path)
        check_room(self.path, expected_values, self._folder.size_bytes())
        segments = Segments(paths)
        while len(paths) > 1 and not segments.resumable:
            paths = paths[:-1]
            segments = Segments(paths)
        self._folder.keep(len(paths))
        self._segment_count = len(paths)
        if segments.resumable:
            self.state = unpack_state(read_state(paths[-1]))
        installed, self._contents = self._contents.versions, segments.contents
        self._add_notes(
            [
                f"the run was resumed with {name} {installed[name]}, having started with {version}"
                for name, version in self._contents.versions.items()
                if installed.get(name, version) != version
            ]
        )
        for series in self._contents.series.values():
            self._names.claim(series)

    def _close(self) -> None:
        self._workers.shutdown(cancel_futures=True)
        if self._segment_count == 1:
            with suppress(OSError, RunError):
                self._folder.clear()
        self._segment_count = 0
        self._failure = f"the writer of {self.path} is closed"
        self._folder.unlock()

    def _track(self, number: int, path: str) -> None:
        group, chunking = group_of(path), Chunking.of(self._contents, path)
        pending = PendingRows(number, chunking, self._contents.rows[group], self._workers)
        self._pending.setdefault(group, {})[path.rpartition("/")[2]] = pending

    def _block(self, group: str, name: str, values: ArrayLike) -> Rows:
        try:
            chunking = self._pending[group][name].chunking
        except KeyError:
            raise unknown("series", path_in(group, name), self._contents.series) from None
        block = np.asarray(values, chunking.dtype)
        if block.ndim == 1:
            block = block[:, None]
        if block.shape[1:] != (chunking.columns,) and block.size:
            raise ValueError(
                f"{path_in(group, name)} has {chunking.columns} columns, not the shape {block.shape}"
            )
        return block

    def _add_notes(self, notes: list[str]) -> None:
        header = self._contents.header
        self._contents.header = replace(header, notes=list(dict.fromkeys([*header.notes, *notes])))

    def _add_segment(self, image: bytes) -> None:
        self._folder.add(self._segment_count, image)
        self._segment_count += 1

    def _begin_segment(self) -> None:
        self._filled_bytes = self._unfilled_bytes = 0
        self._deadline = time.monotonic() + SEAL_EVERY_S

    @contextmanager
    def _writing(self) -> Iterator[None]:
        """A write that is broken off has taken rows with it, so nothing may be sealed after it."""
        if self._failure:
            raise RunError(self._failure)
        if self.finished:
            raise RunError(f"{self.path} is finished")
        self._failure = f"cannot write {self.path}: an earlier write was broken off"
        try:
            yield
        except OSError as error:
            self._failure = f"cannot write {self.path}: {error.strerror or error}"
            raise RunError(self._failure) from error
        self._failure = None


def _warn(text: str) -> None:
    warnings.warn(text, RuntimeWarning, stacklevel=2)


def _versions() -> dict[str, str]:
    versions = {
        "fwsim": fwsim.__version__,
        "python": platform.python_version(),
        "hdf5": h5py.version.hdf5_version,
    }
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[package] = metadata.version(package)
    return versions
