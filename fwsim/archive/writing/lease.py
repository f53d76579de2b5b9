"""Holding a run's folder on a file system that has no locks."""

import json
import os
import secrets
import threading
from contextlib import suppress
from pathlib import Path

from filelock import Timeout

from fwsim.archive.locks import is_leased, machine

RENEW_EVERY_S = 5.0


def clear_lease(path: Path) -> None:
    """Remove a dead run's lease. A live run's raises `Timeout`, as its lock would."""
    if path.exists():
        if is_leased(path):
            raise Timeout(str(path))
        path.unlink(missing_ok=True)


class Lease:
    """A file that names this process, and whose time is renewed for as long as the process lives."""

    def __init__(self, path: Path) -> None:
        self._path = path
        holder = {"machine": machine(), "process": os.getpid(), "token": secrets.token_hex(8)}
        self._text = json.dumps(holder).encode()
        self._released = threading.Event()

    def acquire(self) -> None:
        clear_lease(self._path)
        try:
            with self._path.open("xb") as file:
                file.write(self._text)
        except FileExistsError:
            raise Timeout(str(self._path)) from None
        # A thread, because a foreign simulator may keep the run from sealing for any length of time.
        threading.Thread(target=self._renew, name="fwsim-lease", daemon=True).start()

    @property
    def is_locked(self) -> bool:
        """False once another run has taken this one for dead."""
        try:
            return self._path.read_bytes() == self._text
        except FileNotFoundError:
            return False

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            if self.is_locked:
                self._path.unlink()

    def _renew(self) -> None:
        while not self._released.wait(RENEW_EVERY_S):
            with suppress(OSError):
                if self.is_locked:
                    os.utime(self._path)
