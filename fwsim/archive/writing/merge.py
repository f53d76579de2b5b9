"""Merging a run's segments into the one file that is published."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import closing
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from fwsim.archive.chunks import COLUMN_CHUNK_ROWS, Chunk, Chunking, paste
from fwsim.archive.contents import (
    CHECKSUMS,
    EVENT_ARRAYS,
    EVENT_KINDS,
    EVENTS,
    FORMAT_VERSION,
    LIBVER,
    Contents,
    Series,
    group_of,
    path_in,
    row_starts_s,
    time_origin,
)
from fwsim.archive.finished import CHUNK_CRC32, METADATA_SHA256, FinishedFile, checksum_of, outline_of
from fwsim.archive.segments import Segments, to_json
from fwsim.archive.writing.deferred_errors import QuietFile
from fwsim.errors import RunError

_CHUNKS_AHEAD = 16


def merge(segments: Segments, draft: Path, workers: Executor) -> None:
    """Write the archive to `draft`, and read all of it back."""
    with QuietFile(draft, "w+") as output:
        try:
            # Ordered objects get checksummed headers, and room for attributes of any size.
            with h5py.File(output, "w", libver=LIBVER, track_order=True) as file:
                _Merger(segments, file, output, workers).write()
        finally:
            output.raise_held_error()
    with closing(FinishedFile(draft)) as written:
        written.verify()
        found, recorded = written.contents, segments.contents
        if (found.series, found.rows) != (recorded.series, recorded.rows):
            raise RunError(f"{draft} does not hold what was recorded")


class _Merger:
    def __init__(self, segments: Segments, file: h5py.File, output: QuietFile, workers: Executor) -> None:
        self.segments = segments
        self.contents = segments.contents
        self.file = file
        self.output = output
        self.workers = workers
        self.crc32: dict[str, list[int]] = {}

    def write(self) -> None:
        self.file.attrs.update(_root_attributes(self.contents))
        self._write_time_axes()
        for series in self.contents.series.values():
            self._write_series(series)
        self._write_events()
        self._write_checksums()

    def _write_time_axes(self) -> None:
        alike: dict[tuple[float, int], list[str]] = {}
        for group, step_s in self.contents.steps_s.items():
            alike.setdefault((step_s, self.contents.rows[group]), []).append(path_in(group, "time"))
        for (step_s, rows), paths in alike.items():
            chunking = _fitted(Chunking(np.dtype("<f8"), 1, COLUMN_CHUNK_ROWS, 1), rows)
            for path in paths:
                attrs = {
                    **_clock(self.contents.header.start),
                    "long_name": "start of the row",
                    "step_s": step_s,
                }
                self._create(path, chunking, (rows,), attrs).make_scale("time")
            self._fill(paths, chunking, partial(_time_chunk, chunking, step_s))

    def _write_series(self, series: Series) -> None:
        attrs = {"units": series.units, "long_name": series.long_name, "at": series.at, **series.attrs}
        if series.axis is None:
            self._copy(series.path, (), attrs)
            return
        dataset = self._copy(series.path, (len(series.labels),), {**attrs, "columns": series.axis})
        group = self._group(series.group)
        if series.axis not in group:
            labels = np.array(series.labels, h5py.string_dtype())
            _scale(group, series.axis, labels, f"name of the {series.axis}")
        dataset.dims[1].attach_scale(group[series.axis])

    def _write_events(self) -> None:
        time, unit, kind = EVENT_ARRAYS
        flags = {
            "flag_values": np.arange(len(EVENT_KINDS), dtype="i1"),
            "flag_meanings": " ".join(EVENT_KINDS),
        }
        self._copy(time, (), {**_clock(self.contents.header.start), "long_name": "time of the event"})
        self._copy(unit, (), {"units": "1", "long_name": "index of the unit, from 0"})
        self._copy(kind, (), {"units": "1", "long_name": "limit that was reached", **flags})

    def _write_checksums(self) -> None:
        crc32 = np.array([crc for path in sorted(self.crc32) for crc in self.crc32[path]], "<u4")
        _scale(self._group(CHECKSUMS), Path(CHUNK_CRC32).name, crc32, "CRC-32 of each stored chunk")
        self.file.attrs[METADATA_SHA256] = checksum_of(outline_of(self.file))

    def _copy(self, path: str, columns: tuple[int, ...], attrs: dict[str, Any]) -> h5py.Dataset:
        rows = self.contents.rows[group_of(path)]
        chunking = _fitted(self.segments.chunking(path), rows)
        dataset = self._create(path, chunking, (rows, *columns), attrs)
        if path == path_in(EVENTS, "time"):
            dataset.make_scale("time")
        else:
            dataset.dims[0].attach_scale(self.file[path_in(group_of(path), "time")])
        self._fill([path], chunking, partial(self._recorded_chunk, path, chunking))
        return dataset

    def _recorded_chunk(self, path: str, chunking: Chunking, row: int, column: int) -> Chunk:
        pieces = self.segments.pieces(path, row, column)
        if pieces and pieces[0].rows == chunking.height:
            return pieces[0].chunk
        block = chunking.blank(chunking.height, chunking.width)
        for piece in pieces:
            paste(chunking.decode(piece.chunk), piece.row, block, row)
        return chunking.encode(block, chunking.height)

    def _group(self, path: str) -> h5py.Group:
        if path and path not in self.file:
            self._group(group_of(path))
            self.file.create_group(path, track_order=True)
        return self.file[path or "/"]

    def _create(
        self, path: str, chunking: Chunking, shape: tuple[int, ...], attrs: dict[str, Any]
    ) -> h5py.Dataset:
        self._group(group_of(path))
        chunks = (chunking.height, chunking.width)[: len(shape)]
        storage = {"chunks": chunks, "compression": "gzip", "compression_opts": 1, "shuffle": True}
        dataset = self.file.create_dataset(
            path,
            shape,
            chunking.dtype,
            fillvalue=chunking.blank(1, 1).item(),
            track_order=True,
            **(storage if shape[0] else {}),
        )
        dataset.attrs.update(attrs)
        return dataset

    def _fill(self, paths: list[str], chunking: Chunking, make: Callable[[int, int], Chunk]) -> None:
        """Store the same chunks in each of `paths`."""
        datasets = [self.file[path] for path in paths]
        corners = chunking.corners(len(datasets[0]))
        crc32 = []
        for corner, chunk in zip(corners, self._ahead(make, corners), strict=True):
            for dataset in datasets:
                dataset.id.write_direct_chunk(corner[: dataset.ndim], chunk.data)
            self.output.raise_held_error()
            crc32.append(chunk.crc32)
        self.crc32.update(dict.fromkeys(paths, crc32))

    def _ahead(self, make: Callable[[int, int], Chunk], corners: list[tuple[int, int]]) -> Iterator[Chunk]:
        """Like `Executor.map`, but with a bounded number of chunks in memory."""
        queue: deque[Future[Chunk]] = deque()
        for corner in corners:
            queue.append(self.workers.submit(make, *corner))
            if len(queue) > _CHUNKS_AHEAD:
                yield queue.popleft().result()
        yield from (future.result() for future in queue)


def _fitted(chunking: Chunking, rows: int) -> Chunking:
    """A short array is one short chunk, which keeps a small archive small."""
    return chunking._replace(height=max(1, min(chunking.height, rows)))


def _time_chunk(chunking: Chunking, step_s: float, row: int, _column: int) -> Chunk:
    time_s = row_starts_s(np.arange(row, row + chunking.height), step_s)
    if not step_s.is_integer():
        # xarray cuts times down to whole nanoseconds, and would decode the float nearest 4.1 as 4.099999999.
        time_s = np.where(time_s * 1e9 < np.rint(time_s * 1e9), np.nextafter(time_s, np.inf), time_s)
    return chunking.encode(time_s[:, None], chunking.height)


def _scale(group: h5py.Group, name: str, values: Any, long_name: str) -> None:
    scale = group.create_dataset(name, data=values, track_order=True)
    scale.attrs.update(units="1", long_name=long_name)
    scale.make_scale(name)


def _clock(start: datetime | None) -> dict[str, str]:
    return {"units": f"seconds since {time_origin(start).isoformat(' ')}", "calendar": "proleptic_gregorian"}


def _root_attributes(contents: Contents) -> dict[str, Any]:
    header = contents.header
    attrs = {
        "format_version": FORMAT_VERSION,
        "scenario": header.scenario,
        "seeds": to_json({} if header.seed is None else {"seed": header.seed}),
        "versions": to_json(contents.versions),
        "inputs_sha256": to_json(header.inputs),
        "notes": to_json(header.notes),
        "figures": to_json(contents.figures),
        "start": header.start and header.start.isoformat(),
        "duration_s": None if header.duration_s is None else float(header.duration_s),
    }
    return {name: value for name, value in attrs.items() if value is not None}
