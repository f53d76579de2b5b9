"""Running a sweep's cases on local processes, or on a Dask cluster."""

import multiprocessing
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from concurrent.futures import Future
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from multiprocessing.connection import Connection
from queue import Empty, SimpleQueue
from typing import Any, TypeAlias

import cloudpickle
from loky import ProcessPoolExecutor

from fwsim.errors import InputError, RunError, need_extra
from fwsim.study.watch import Interrupted

# Windows can wait on 63 handles at once, and a process pool needs some for itself.
_MAX_WINDOWS_WORKERS = 60

_Work: TypeAlias = Mapping[str, Callable[[], Any]]
_Outcomes: TypeAlias = Generator[tuple[str, Any], None, None]


def outcomes_of(work: _Work, workers: int, scheduler: str | None) -> _Outcomes:
    """What each task returns, or as text why it has failed, in the order in which they finish."""
    try:
        cloudpickle.dumps(next(iter(work.values()), None))
    except (TypeError, pickle.PicklingError) as error:
        raise InputError(f"the controller or the data cannot be sent to another process: {error}") from None
    return _on_cluster(work, scheduler) if scheduler and work else _on_processes(work, workers)


class _Packed:
    """Arrives as bytes. They are made only when it is sent, and a failure to unpack is the task's."""

    def __init__(self, task: Callable[[], Any]) -> None:
        self._task = task

    def __reduce__(self) -> tuple[Any, ...]:
        return bytes, (cloudpickle.dumps(self._task),)


def _run(packed: Any) -> Any:
    try:
        return cloudpickle.loads(packed)()
    except (InputError, RunError, Interrupted) as error:
        return str(error)
    except Exception as error:
        return " ".join([f"{type(error).__name__}: {error}", *getattr(error, "__notes__", ())])


def _on_processes(work: _Work, workers: int) -> _Outcomes:
    if not work:
        return
    if sys.platform == "win32":
        workers = min(workers, _MAX_WINDOWS_WORKERS)
    lost = []
    lifeline, held_end = multiprocessing.Pipe(duplex=False)
    # loky neither forks, which can deadlock beside other threads, nor runs the caller's script again.
    pool = ProcessPoolExecutor(min(workers, len(work)), initializer=_start_worker, initargs=(lifeline,))
    try:
        futures: dict[Future[Any], str] = {
            pool.submit(_run, _Packed(task)): key for key, task in work.items()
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
        pool.shutdown()
    # One dying worker takes the whole pool with it, so halve the rest until the culprit runs alone.
    if len(work) == 1 and lost:
        yield lost[0], "its process died"
    else:
        for half in (lost[::2], lost[1::2]):
            yield from _on_processes({key: work[key] for key in half}, workers)


def _as_finished(futures: Collection[Future[Any]]) -> Iterator[Future[Any]]:
    """Like `as_completed`, whose wait without a time-out can sleep through a Ctrl-C."""
    finished: SimpleQueue[Future[Any]] = SimpleQueue()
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


def _on_cluster(work: _Work, scheduler: str) -> _Outcomes:
    need_extra("cluster", "distributed", "--scheduler")
    import distributed

    try:
        client = distributed.Client(scheduler, timeout=10)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        futures = {client.submit(_run, _Packed(task), pure=False): key for key, task in work.items()}
        for future in distributed.as_completed(futures):
            yield (
                futures[future],
                future.result() if future.status == "finished" else repr(future.exception()),
            )
