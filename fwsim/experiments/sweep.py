"""Many variants of a scenario, each run once and remembered."""

import hashlib
import itertools
import json
import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Collection, Generator, Iterator, Mapping, Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache
from multiprocessing.connection import Connection
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

import fwsim
from fwsim.errors import AssumptionWarning, InputError, RunError, need_extra
from fwsim.files import published, sha256_of
from fwsim.metrics.values import Figures
from fwsim.metrics.verdict import earns_too_much
from fwsim.planning.loading import Table, file_tables, overridden, validated
from fwsim.planning.plan import Plan, make_plan
from fwsim.signals.reader import find_files
from fwsim.study.runner import run
from fwsim.study.watch import Interrupted

MAX_CASES = 100_000
# Windows can wait on 63 handles at once, and a process pool needs two for itself.
_MAX_WINDOWS_WORKERS = 61

_MOST_NAMED = 4
_NOT_ELIGIBLE = "the income is for a reserve that the plant is not eligible to sell"

Outcome: TypeAlias = Figures | str
"""A case's key figures, or why it failed."""
_Outcomes: TypeAlias = Generator[tuple[Path, Outcome], None, None]


@dataclass
class Case:
    values: dict[str, Any]
    tables: Table = field(default_factory=dict)
    figures: Figures = field(default_factory=dict)
    error: str | None = None
    reused: bool = False

    def __str__(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items())

    def row(self) -> dict[str, Any]:
        figures = {name: value for name, value in self.figures.items() if name not in (*self.values, "notes")}
        return self.values | figures | {"error": self.error}


def run_case(tables: Table) -> Outcome:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)  # It is among the notes.
            return run(tables)
    except (InputError, RunError, Interrupted) as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def cases_of(tables: Table, varied: Mapping[str, Sequence[Any]]) -> list[Case]:
    """Every combination, the last key changing fastest. A mistake that all of them share is raised."""
    combinations = list(itertools.islice(itertools.product(*varied.values()), MAX_CASES + 1))
    if len(combinations) > MAX_CASES:
        raise InputError(f"the sweep has more than the limit of {MAX_CASES:,} cases")
    cases = [Case(dict(zip(varied, values, strict=True))) for values in combinations]
    for case in cases:
        try:
            case.tables = overridden(tables, case.values)
            validated(case.tables)
        except InputError as error:
            case.error = str(error)
    if all(case.error for case in cases):
        raise InputError(cases[0].error)
    return cases


def sample_plans(cases: list[Case]) -> Iterator[Plan]:
    """The plans of enough cases to have each value of each key once, as far as they can run."""
    seen: set[str] = set()
    for case in cases:
        values = {repr(pair) for pair in case.values.items() if pair[0] != "seed"} or {""}
        if case.error is None and values - seen:
            with suppress(InputError):
                yield make_plan(validated(case.tables))
                seen |= values


def sweep(
    cases: list[Case],
    store: Path,
    workers: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> None:
    """Fill in `cases`. A result is kept in `store` under all that it depends on; a failure is not kept."""
    digest_of = cache(sha256_of)
    missing: dict[Path, list[Case]] = {}
    for case in (case for case in cases if case.error is None):
        try:
            inputs = [
                digest_of(path) for table in file_tables(case.tables) for path in find_files(table["file"])
            ]
        except InputError as error:
            case.error = str(error)
            continue
        key = json.dumps([fwsim.__version__, case.tables, inputs], sort_keys=True, default=str)
        path = store / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"
        try:
            case.figures, case.reused = dict(json.loads(path.read_bytes())), True
        except (OSError, ValueError, TypeError):
            missing.setdefault(path, []).append(case)

    work = {path: alike[0].tables for path, alike in missing.items()}
    outcomes = _on_cluster(work, scheduler) if scheduler and work else _on_processes(work, workers)
    with closing(outcomes):  # Else Ctrl-C or a failed write in this loop would leave the workers running.
        for done, (path, outcome) in enumerate(outcomes, 1):
            if not isinstance(outcome, str):
                store.mkdir(parents=True, exist_ok=True)
                with published(path) as draft:
                    draft.write_text(json.dumps(outcome))
            for case in missing[path]:
                case.figures, case.error = ({}, outcome) if isinstance(outcome, str) else (outcome, None)
            on_progress(done, len(work))


def _which(cases: list[Case], of: int) -> str:
    if len(cases) == of:
        return ""
    more = f", and {len(cases) - _MOST_NAMED} more" if len(cases) > _MOST_NAMED else ""
    return f" (for {'; '.join(map(str, cases[:_MOST_NAMED]))}{more})"


def notes_on(cases: list[Case]) -> list[str]:
    """The notes of all cases, and what their table could mislead about."""
    done = [case for case in cases if case.error is None]
    concerned: dict[str, list[Case]] = {}
    for case in done:
        for note in [*case.figures["notes"], *[_NOT_ELIGIBLE] * earns_too_much(case.figures)]:
            concerned.setdefault(note, []).append(case)
    notes = [note + _which(some, len(done)) for note, some in concerned.items()]
    unstated = [case for case in done if "reserve_kw" not in case.tables.get("service", {})]
    if all(len({case.figures.get(name) for case in unstated}) > 1 for name in ("rating_kw", "reserve_kw")):
        notes.append("the reserve grows with the plant; to ask the same of every size, give --reserve-kw")
    for key in cases[0].values:
        results: dict[str, list[Figures]] = {}
        for case in done:
            results.setdefault(repr(case.values | {key: None}), []).append(case.figures)
        pairs = [pair for alike in results.values() for pair in itertools.pairwise(alike)]
        if pairs and all(one == other for one, other in pairs):
            notes.append(f"{key} changes no key figure here")
    return list(dict.fromkeys(notes))


def _on_processes(work: dict[Path, Table], workers: int) -> _Outcomes:
    if not work:
        return
    if sys.platform == "win32":
        workers = min(workers, _MAX_WINDOWS_WORKERS)
    lost = []
    # Forking a process that has polars' or Numba's threads can deadlock.
    context = multiprocessing.get_context("spawn")
    lifeline, held_end = context.Pipe(duplex=False)
    pool = ProcessPoolExecutor(min(workers, len(work)), context, _start_worker, (lifeline,))
    try:
        futures: dict[Future[Outcome], Path] = {
            pool.submit(run_case, tables): path for path, tables in work.items()
        }
        for future in _as_finished(futures):
            try:
                yield futures[future], future.result()
            except BrokenProcessPool:
                lost.append(futures[future])
    except BaseException:
        held_end.close()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
    # One dying worker takes the whole pool with it, so halve the rest until the culprit runs alone.
    if len(work) == 1 and lost:
        yield lost[0], "its process died"
    else:
        for half in (lost[::2], lost[1::2]):
            yield from _on_processes({path: work[path] for path in half}, workers)


def _as_finished(futures: Collection[Future[Outcome]]) -> Iterator[Future[Outcome]]:
    """Like `as_completed`, whose wait without a time-out can sleep through a Ctrl-C."""
    finished: SimpleQueue[Future[Outcome]] = SimpleQueue()
    for future in futures:
        future.add_done_callback(finished.put)
    left = len(futures)
    while left:
        with suppress(Empty):
            yield finished.get(timeout=0.2)
            left -= 1


def _start_worker(lifeline: Connection) -> None:
    """A worker ends, within a case too, when the sweep lets go of its lifeline or is killed."""

    def end_with_the_sweep() -> None:
        with suppress(BrokenPipeError):  # How Windows reports a pipe that has closed already.
            lifeline.poll(None)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=end_with_the_sweep, daemon=True).start()


def _on_cluster(work: dict[Path, Table], scheduler: str) -> _Outcomes:
    need_extra("cluster", "distributed", "--scheduler")
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        # As text, because Dask would search a dict for the keys of other tasks.
        futures = {
            client.submit(_run_text, json.dumps(tables), pure=False): path for path, tables in work.items()
        }
        for future in distributed.as_completed(futures):
            yield (
                futures[future],
                future.result() if future.status == "finished" else repr(future.exception()),
            )


def _run_text(tables: str) -> Outcome:
    return run_case(json.loads(tables))
