"""Running a sweep's cases on local processes, or on a Dask cluster."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Collection, Generator, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeAlias

import cloudpickle

from fwsim.errors import AssumptionWarning, InputError, RunError, need_extra
from fwsim.metrics.figure import Figures
from fwsim.planning.loading import Table
from fwsim.services.service import SERVICES
from fwsim.study.runner import run
from fwsim.study.watch import Interrupted

# Windows can wait on 63 handles at once, and a process pool needs two for itself.
_MAX_WINDOWS_WORKERS = 61

Outcome: TypeAlias = Figures | str
"""A case's key figures, or why it failed."""
_Outcomes: TypeAlias = Generator[tuple[Path, Outcome], None, None]


def outcomes_of(scenarios: dict[Path, Table], workers: int, scheduler: str | None) -> _Outcomes:
    """As they finish. A worker is also sent the services, since some may be registered only here."""
    work = {path: cloudpickle.dumps((tables, SERVICES)) for path, tables in scenarios.items()}
    return _on_cluster(work, scheduler) if scheduler and work else _on_processes(work, workers)


def _run(job: bytes) -> Outcome:
    try:
        tables, services = cloudpickle.loads(job)
        SERVICES.update(services)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)  # It is among the notes.
            return run(tables)
    except (InputError, RunError, Interrupted) as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}"


def _on_processes(work: dict[Path, bytes], workers: int) -> _Outcomes:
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
        futures: dict[Future[Outcome], Path] = {pool.submit(_run, job): path for path, job in work.items()}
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


def _on_cluster(work: dict[Path, bytes], scheduler: str) -> _Outcomes:
    need_extra("cluster", "distributed", "--scheduler")
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        futures = {client.submit(_run, job, pure=False): path for path, job in work.items()}
        for future in distributed.as_completed(futures):
            yield (
                futures[future],
                future.result() if future.status == "finished" else repr(future.exception()),
            )
