"""Reading a signal from files as they are published."""

from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from typing import TYPE_CHECKING, Any

from fwsim.errors import InputError, unknown
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.question import Question
from fwsim.signals.signal import KINDS, Signal
from fwsim.signals.unpack import unpack
from fwsim.signals.unpack.encoding import decode
from fwsim.signals.unpack.paths import find_files

if TYPE_CHECKING:
    from fwsim.signals.parse.track import Track
    from fwsim.signals.tabulate.table import Table

__all__ = ["decode", "find_files", "read_signal"]

# The answers to a question are tried only on so little data that it takes a moment.
_TRIED_BYTES, _TRIED_ROWS, _TRIED_TABLES = 20_000_000, 250_000, 24


class _TooLongError(Exception):
    """Trying an answer would keep the user waiting."""


def read_signal(
    source: Any,
    kind: str | None = "frequency",
    *,
    column: int | str | Sequence[int | str] | None = None,
    unit: str | None = None,
    time_column: int | str | Sequence[int | str] | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    timezone: str | None = None,
    period_s: float | str | None = None,
    nominal_hz: float | None = None,
    max_gap_s: float | str | None = None,
    gaps: str | None = "idle",
    duplicates: str | None = None,
    missing: float | str | None = None,
    sheet: int | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    stamp: str | None = None,
    energy: str | None = None,
    where: Mapping[str, Any] | None = None,
) -> Signal:
    """Read a signal from a path, a glob, a list of those, a NumPy array or a pandas series.

    `kind` is "frequency" (Hz), "regulation" (−1..1), "power" (kW), "speed" (rpm) or "price" (money per
    MWh, or per MW and hour), or None to infer it.
    Whatever was guessed, dropped or filled is in the signal's `notes`. Where a guess could change the
    result, an `InputError` names the option that settles it:

    - `column`, `sheet`: where the values are, by name or by number from 1. Several columns are summed.
    - `unit`, `nominal_hz`: such as mHz, percent, MW, kWh or rad/s; the grid's nominal frequency.
    - `time_column`, `time_unit`: one column, a date and a time, or "none"; the unit of a counter.
    - `date_order`, `timezone`: "dmy" or "mdy"; the zone of local times, such as "Europe/Berlin".
    - `period_s`: the step between rows that have no times, or the length of a numbered period.
    - `max_gap_s`, `gaps`: the longest gap that holds the last value; "idle", "hold" or "error" beyond it.
    - `duplicates`: "last", "first", "mean" or "error", for rows with one stamp.
    - `missing`: the number that stands for no reading, or "none".
    - `encoding`, `decimal`: a code page; "." or ",".
    - `stamp`: whether a time is the "start" or the "end" of its row's interval.
    - `energy`: whether energies are per "interval", or the readings of a "register".
    - `where`: the rows to read, as {"Type": "Import"}.
    """
    given = {key: value for key, value in locals().items() if key in ReadOptions.model_fields}
    options = ReadOptions.parse({key: value for key, value in given.items() if value is not None})
    if kind is not None and kind not in list(KINDS):
        raise unknown("kind of signal", kind, KINDS)
    try:
        return _read(source, kind, options)
    except Question as question:
        asked = question.with_traceback(None)  # which would keep the file's text in memory

    def tried(key: str, value: Any) -> Signal | None:
        try:
            return _read(source, kind, options.model_copy(update={key: value}), trial=True)
        except _TooLongError:
            return None

    raise InputError(asked.with_outcomes(tried))


def _read(source: Any, kind: str | None, options: ReadOptions, *, trial: bool = False) -> Signal:
    # These stages need polars, which a user of `decode` or `find_files` should not wait for.
    from fwsim.signals.assemble import assemble
    from fwsim.signals.choose import choose
    from fwsim.signals.choose.rows import NoRowsError
    from fwsim.signals.parse import parse
    from fwsim.signals.tabulate.table import listed

    hashes: dict[str, Future[str]] = {}
    notes: list[str] = []
    tracks: list[Track] = []
    unwanted, rows = [], 0
    for table in _tables(source, options, hashes, notes, trial):
        rows += len(table)
        if trial and (rows > _TRIED_ROWS or len(tracks) >= _TRIED_TABLES):
            raise _TooLongError
        try:
            tracks.append(parse(choose(table, kind, options), options))
            kind = tracks[0].kind
        except NoRowsError as error:
            unwanted.append(str(error))
        except InputError as error:
            if table.members:
                error.args = (
                    f"{error}; {option('sheet', 'NAME')} reads only one of {listed(table.members)}",
                )
            raise
        del table  # or its text would stay in memory while the next is read
    if not tracks:
        raise InputError(unwanted[0])
    return assemble(tracks, options, {name: one.result() for name, one in hashes.items()}, notes + unwanted)


def _tables(
    source: Any, options: ReadOptions, hashes: dict[str, Future[str]], notes: list[str], trial: bool
) -> Iterator["Table"]:
    from fwsim.signals.tabulate import tabulate
    from fwsim.signals.tabulate.frames import table_in_memory

    if (table := table_in_memory(source)) is not None:
        yield table
        return
    for path in find_files(source):
        # A pipe cannot be read twice.
        if trial and not (path.is_file() and path.stat().st_size <= _TRIED_BYTES):
            raise _TooLongError
        yield from tabulate(unpack(path, options, hashes), str(path), options, notes)
