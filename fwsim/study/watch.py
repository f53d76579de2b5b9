"""How the outside follows a run and asks it to stop."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass


class Interrupted(KeyboardInterrupt):
    """A run stopped on request, after sealing its results."""

    def __init__(self, signal_number: int, done_s: float) -> None:
        super().__init__(f"interrupted after {done_s:.10g} s of simulated time")
        self.signal_number = signal_number


@dataclass
class Watch:
    on_progress: Callable[[int, int], None] = lambda done, total: None
    stop_signal: int = 0


@contextmanager
def stopping_on_signals(watch: Watch) -> Iterator[None]:
    """Ctrl-C inside h5py is sometimes swallowed, so the handlers only set a flag. A second signal kills."""

    def ask_to_stop(number: int, _: object) -> None:
        watch.stop_signal = number
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.default_int_handler)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, ask_to_stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
