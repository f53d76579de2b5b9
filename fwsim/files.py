"""Reading and writing whole files so that a failure names its cause and loses nothing."""

import errno
import hashlib
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeVar

from fwsim.errors import InputError, MissingFileError

PATIENCE_S = 10.0
"""How long a change waits for another program to let go of a file."""

_RETRY_EVERY_S = 0.02
# Windows, and its shares elsewhere, refuse to rename or remove a file that is open.
_IN_USE = (errno.EACCES, errno.EBUSY)
_NO_SYNC = (errno.EINVAL, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOSYS, errno.ENOTTY, errno.EBADF)

Result = TypeVar("Result")


def existing_file(path: str | os.PathLike[str]) -> Path:
    """`path`, once it is known to be a file that can be read."""
    file = Path(path).expanduser()
    if file.is_dir():
        raise InputError(f"{file} is a folder, not a file")
    if not file.exists():
        raise MissingFileError(f"{file}: no such file")
    if not os.access(file, os.R_OK):
        raise InputError(f"{file}: no permission to read it")
    return file


def writable_file(path: str | os.PathLike[str], force: bool) -> Path:
    """`path`, once it is known that writing there destroys nothing unasked."""
    file = Path(path).expanduser()
    if file.is_dir() or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"{path} is a folder; name a file to write")
    if not file.parent.is_dir():
        raise InputError(f"cannot write {file}: there is no folder {file.parent}")
    if not os.access(file.parent, os.W_OK):
        raise InputError(f"cannot write {file}: no permission in {file.parent}")
    if file.exists() and not file.is_file():
        raise InputError(f"{file} is not an ordinary file; name a file to write")
    if file.exists() and not force:
        raise InputError(f"{file} already exists; choose another name, or replace it with --force")
    return file


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sync(path: Path) -> bool:
    """Force a file, or a folder's list of names, to the disk. False if the file system cannot."""
    on_windows = sys.platform == "win32"
    if on_windows and path.is_dir():
        return True  # Windows has no such call, and NTFS keeps a journal of names.
    try:
        descriptor = os.open(path, os.O_RDWR if on_windows else os.O_RDONLY)
    except PermissionError:
        if not path.is_dir():
            raise
        return False  # A folder may take files and yet not be readable.
    try:
        return _supported(_flush_drive, descriptor) or _supported(os.fsync, descriptor)
    finally:
        os.close(descriptor)


def _flush_drive(descriptor: int) -> None:
    """On macOS, `fsync` leaves the data in the drive's own cache."""
    if sys.platform == "darwin":
        import fcntl

        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    else:
        os.fsync(descriptor)


def _supported(flush: Callable[[int], None], descriptor: int) -> bool:
    try:
        flush(descriptor)
    except OSError as error:
        if error.errno not in _NO_SYNC:
            raise
        return False
    return True


def patiently(action: Callable[[], Result], patience_s: float) -> Result:
    """The result of `action`, which is tried again while its file is in use."""
    deadline = time.monotonic() + patience_s
    while True:
        try:
            return action()
        except OSError as error:
            if error.errno not in _IN_USE or time.monotonic() >= deadline:
                raise
        time.sleep(_RETRY_EVERY_S)


def rename(source: Path, target: Path) -> None:
    """Replace `target` in one step, once no other program stands in the way."""
    try:
        patiently(lambda: os.replace(source, target), PATIENCE_S)
    except OSError as error:
        hint = " (another program may have it open)" if error.errno in _IN_USE else ""
        raise OSError(error.errno, f"{error.strerror}{hint}", os.fspath(target)) from error


def remove(path: Path) -> None:
    """Remove `path` if it is there, once no other program stands in the way."""
    if path.exists():
        patiently(lambda: path.unlink(missing_ok=True), PATIENCE_S)


@contextmanager
def published(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """A draft to write, which then replaces `path` in one step. An error leaves `path` as it is."""
    draft = draft or path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield draft
        sync(draft)
        rename(draft, path)
        sync(path.parent)
    finally:
        with suppress(OSError):
            draft.unlink()
