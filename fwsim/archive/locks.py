"""Telling whether a run is alive: by a lock, or by a lease where the file system has no locks.

filelock has leases too, but it cannot look at one without taking it, which a reader must.
"""

import errno
import json
import os
import platform
import sys
import time
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

LOCK = "lock"
LEASE = "lease"
LEASE_S = 60.0
"""A lease that has not been renewed for this long is that of a dead run."""

# 524 is the Linux kernel's own ENOTSUPP, which some cluster file systems let out.
NO_LOCKS = (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, errno.ENOSYS, errno.EINVAL, 524)


def is_running(folder: Path) -> bool:
    return isinstance(lock_obstacle(folder / LOCK), BlockingIOError | Timeout) or is_leased(folder / LEASE)


def lock_obstacle(lock_file: Path) -> OSError | None:
    """What keeps a reader from locking `lock_file` for an instant, if anything does."""
    try:
        with lock_file.open("rb") as file:
            if sys.platform == "win32":
                with FileLock(lock_file, timeout=0):
                    return None
            else:
                import fcntl

                # Unlike filelock, this needs no permission to write, and says why it has failed.
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                return None
    except OSError as error:
        return error


def is_leased(lease_file: Path) -> bool:
    try:
        # On NFS, only opening a file is sure to fetch its newest time.
        with lease_file.open("rb") as file:
            text, renewed = file.read(), os.fstat(file.fileno()).st_mtime
    except OSError:
        return False
    if time.time() - renewed > LEASE_S:
        return False
    try:
        holder = json.loads(text)
        if holder["machine"] == machine() and sys.platform != "win32":
            os.kill(holder["process"], 0)  # Signal 0 only asks whether the process exists.
    except ProcessLookupError:
        return False
    except (PermissionError, ValueError, KeyError, TypeError):
        pass  # The process is another user's, or the lease is just being written.
    return True


def machine() -> str:
    """Within what a process number means one process. Containers may share a host's name."""
    with suppress(OSError):
        return f"{platform.node()} {os.readlink('/proc/self/ns/pid')}"
    return platform.node()
