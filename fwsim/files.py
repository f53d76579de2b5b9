"""Reading and writing whole files so that a failure names its cause and loses nothing."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fwsim.errors import InputError, MissingFileError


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


def sync(path: Path) -> None:
    """Force a file, or a folder's list of names, to the disk. Windows cannot do so for a folder."""
    if os.name == "nt" and path.is_dir():
        return
    descriptor = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


@contextmanager
def published(path: Path, draft: Path | None = None) -> Iterator[Path]:
    """A draft to write, which then replaces `path` in one step. An error leaves `path` as it is."""
    draft = draft or path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield draft
        sync(draft)
        os.replace(draft, path)
        sync(path.parent)
    finally:
        draft.unlink(missing_ok=True)
