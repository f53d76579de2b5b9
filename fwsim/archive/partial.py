"""The folder of an unfinished run: its lock, its segments, and the manifest that counts them.

Each change takes effect with one rename, so a kill at any moment leaves the folder before it or after it.
"""

import json
import re
import sys
from contextlib import suppress
from pathlib import Path

from filelock import FileLock, Timeout

from fwsim.archive.contents import FORMAT_VERSION, check_version
from fwsim.archive.segments import START_OVER, segment_name
from fwsim.errors import InputError
from fwsim.files import published, sync

SUFFIX = ".partial"
_SEGMENT = re.compile(r"(\d{6,})-[0-9a-f]{8}\.h5")
# A reader holds the lock for an instant to learn whether the run is alive.
_LOCK_PATIENCE_S = 0.25


class PartialFolder:
    def __init__(self, archive: Path) -> None:
        self.archive = archive
        self.path = archive.with_name(archive.name + SUFFIX)
        self.draft = self.path / "draft.tmp"
        self._manifest = self.path / "manifest.json"
        self._discarded = self.path / "discarded"
        self._lock_file = self.path / "lock"
        self._lock = FileLock(self._lock_file, timeout=_LOCK_PATIENCE_S, thread_local=False)

    def lock(self) -> None:
        try:
            self.path.mkdir(exist_ok=True)
            self._lock.acquire()
        except Timeout:
            raise InputError(
                f"another run is writing {self.archive}; wait for it to end, or choose another name"
            ) from None
        except OSError as error:
            raise InputError(f"cannot use the folder {self.path}: {error.strerror}") from None

    def unlock(self) -> None:
        """Release the lock, and remove the folder if nothing else is in it."""
        if not self._lock.is_locked:
            return
        # The file goes first, lest it be the next run's lock by then. Windows removes it on release.
        with suppress(OSError):
            if list(self.path.iterdir()) == [self._lock_file]:
                self._lock_file.unlink()
        self._lock.release()
        with suppress(OSError):
            self.path.rmdir()

    def is_running(self) -> bool:
        try:
            if sys.platform == "win32":
                with FileLock(self._lock_file, timeout=0):
                    return False
            else:
                import fcntl

                # Unlike filelock, this creates nothing and needs no permission to write.
                with self._lock_file.open("rb") as file:
                    fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
                    return False
        except OSError as error:
            return isinstance(error, BlockingIOError | Timeout)

    def holds_run(self) -> bool:
        return not self._discarded.exists() and (self._manifest.exists() or self.holds_results())

    def holds_results(self) -> bool:
        """Whether there is more than a header, which costs nothing to write again."""
        return not self._discarded.exists() and any(self._segment_files())

    def sealed(self) -> list[Path]:
        """The segments that the manifest counts, the header first."""
        if not self.holds_run():
            return []
        count = self._count()
        files = self._segment_files()
        for number in range(count):
            if number not in files:
                raise InputError(f"segment {number:06d} is missing from {self.path}; {START_OVER}")
        # A kill can leave one segment uncounted. A live run may add any number while they are listed.
        if max(files) > count and self._count() == count:
            raise InputError(f"{self._manifest} is damaged; {START_OVER}")
        return [files[number] for number in range(count)]

    def size_bytes(self) -> int:
        return sum(file.stat().st_size for file in self._own_files())

    def add(self, number: int, image: bytes) -> None:
        self._write(self.path / segment_name(number, image), image)
        self._write_manifest(number + 1)
        if number == 0:
            sync(self.path.parent)

    def keep(self, count: int) -> None:
        """Drop all but the first `count` segments."""
        self.draft.unlink(missing_ok=True)
        for number, file in sorted(self._segment_files().items(), reverse=True):
            if number >= count:
                if number < self._count():
                    self._write_manifest(number)
                file.unlink()

    def clear(self) -> None:
        """Drop the run. The mark keeps a half-emptied folder from being taken for a damaged one."""
        if self._manifest.exists():
            self._manifest.replace(self._discarded)
            sync(self.path)
        for file in self._own_files():
            file.unlink()
        self._discarded.unlink(missing_ok=True)

    def _count(self) -> int:
        try:
            manifest = json.loads(self._manifest.read_bytes())
            version, count = int(manifest["format_version"]), int(manifest["segments"])
        except FileNotFoundError:
            raise InputError(f"{self._manifest} is missing; {START_OVER}") from None
        except (ValueError, KeyError, TypeError):
            count = 0
        if count < 1:
            raise InputError(f"{self._manifest} is damaged; {START_OVER}")
        check_version(version, self.path)
        return count

    def _write_manifest(self, count: int) -> None:
        self._write(
            self._manifest, json.dumps({"format_version": FORMAT_VERSION, "segments": count}).encode()
        )

    def _write(self, path: Path, data: bytes) -> None:
        with published(path, self.draft) as draft:
            draft.write_bytes(data)

    def _segment_files(self) -> dict[int, Path]:
        return {int(match[1]): file for file in self._own_files() if (match := _SEGMENT.fullmatch(file.name))}

    def _own_files(self) -> list[Path]:
        return [file for file in self.path.glob("*") if file == self.draft or _SEGMENT.fullmatch(file.name)]
