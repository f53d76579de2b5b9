"""Explaining the wait of a first run."""

import atexit
import gc
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from fwsim.cli.printing import note

NOTE = "compiling for this kind of run, which takes some seconds and is done only once"


class _Announcer(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(NOTE)


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Listens to the cache's log, since Numba's own events would need its slow import."""
    log, announcer = logging.getLogger("fwsim.kernel_cache"), _Announcer()
    level, propagates = log.level, log.propagate
    log.setLevel(logging.DEBUG)
    log.propagate = False
    log.addHandler(announcer)
    try:
        yield
    finally:
        log.removeHandler(announcer)
        log.setLevel(level)
        log.propagate = propagates
        # Else Python spends its last half second on searching what the compiler left behind for garbage.
        atexit.register(gc.freeze)
