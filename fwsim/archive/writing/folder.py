"""Changing the folder of an unfinished run, which one writer at a time may do.

Each change takes effect with one rename, so a kill at any moment leaves the folder before it or after it.
"""

import json
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from fwsim.archive.contents import FORMAT_VERSION
from fwsim.archive.locks import LEASE, LEASE_S, LOCK, NO_LOCKS, lock_obstacle
from fwsim.archive.partial import PartialFolder
from fwsim.archive.segments import segment_name
from fwsim.archive.writing.lease import Lease, clear_lease
from fwsim.errors import InputError, RunError
from fwsim.files import published, remove, rename, sync

# A reader holds the lock for an instant to learn whether the run is alive.
_LOCK_PATIENCE_S = 0.25

_WITHOUT_LOCKS = (
    "the archive's file system has no locks, so a second run with the same output is kept out only while "
    f"this one shows a sign of life every {LEASE_S:g} s, and not if both start at the same moment"
)
_WITHOUT_SYNC = (
    "the archive's file system cannot force changes to its disk, so a power cut or a crash of the machine "
    "may lose or damage sealed results; a run that is merely killed loses none"
)


class HeldFolder(PartialFolder):
    def __init__(self, archive: Path) -> None:
        super().__init__(archive)
        self.draft = self.path / "draft.tmp"
        self._finished = self.path / "finished.h5"
        self._lock_file = self.path / LOCK
        self._lock: FileLock | Lease = FileLock(self._lock_file, timeout=_LOCK_PATIENCE_S, thread_local=False)

    def lock(self) -> None:
        lease_file = self.path / LEASE
        try:
            self.path.mkdir(exist_ok=True)
            self._lock_file.touch()
            # Asked here, since filelock's releases take a lack of locks for anything from a timeout to a bug.
            obstacle = lock_obstacle(self._lock_file)
            if obstacle and obstacle.errno in NO_LOCKS:
                self._lock = Lease(lease_file)
            else:
                clear_lease(lease_file)  # Another machine may see this folder without locks.
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing {self.archive}; wait for it to end, or choose another name"
            ) from None
        except OSError as error:
            raise InputError(f"cannot use the folder {self.path}: {error.strerror}") from None

    def unlock(self) -> None:
        """Release the lock, and remove the folder if nothing else is in it."""
        # The file goes first, lest it be the next run's lock by then. Windows removes it on release.
        with suppress(OSError):
            if self._lock.is_locked and {file.name for file in self.path.iterdir()} <= {LOCK, LEASE}:
                self._lock_file.unlink()
        self._lock.release()
        with suppress(OSError):
            self.path.rmdir()

    def lost_protections(self) -> list[str]:
        """What the file system cannot do for this run, in a user's words."""
        lost = [_WITHOUT_LOCKS] if isinstance(self._lock, Lease) else []
        if not all(map(sync, (self._manifest, self.path, self.path.parent))):
            lost.append(_WITHOUT_SYNC)
        return lost

    def check_held(self) -> None:
        if not self._lock.is_locked:
            raise RunError(f"another run has taken over {self.archive} while this one stood still")

    def size_bytes(self) -> int:
        files = [*self._segment_files().values(), self.draft, self._finished]
        return sum(file.stat().st_size for file in files if file.exists())

    def add(self, number: int, image: bytes) -> None:
        self._write(self.path / segment_name(number, image), image)
        self._write_manifest(number + 1)
        if number == 0:
            sync(self.path.parent)

    def keep(self, count: int) -> None:
        """Drop all but the first `count` segments."""
        remove(self.draft)
        remove(self._finished)
        for number, file in sorted(self._segment_files().items(), reverse=True):
            if number >= count:
                if number < self._count():
                    self._write_manifest(number)
                remove(file)

    def publish_draft(self) -> None:
        """Make the draft the archive. If the older archive will not give way, keep it here."""
        self.check_held()
        sync(self.draft)
        try:
            rename(self.draft, self.archive)
        except OSError as error:
            rename(self.draft, self._finished)
            raise RunError(
                f"cannot write {self.archive}: {error.strerror}. The finished run is kept as {self._finished}"
            ) from error
        sync(self.archive.parent)

    def drop_draft(self) -> None:
        with suppress(OSError):
            if self._lock.is_locked:
                self.draft.unlink()

    def clear(self) -> None:
        """Drop the run. The mark keeps a half-emptied folder from being taken for a damaged one."""
        self.check_held()
        if self._manifest.exists():
            rename(self._manifest, self._discarded)
            sync(self.path)
        for file in (*self._segment_files().values(), self.draft, self._finished, self._discarded):
            remove(file)

    def _write_manifest(self, count: int) -> None:
        manifest = {"format_version": FORMAT_VERSION, "segments": count}
        self._write(self._manifest, json.dumps(manifest).encode())

    def _write(self, path: Path, data: bytes) -> None:
        self.check_held()
        with published(path, self.draft) as draft:
            draft.write_bytes(data)
