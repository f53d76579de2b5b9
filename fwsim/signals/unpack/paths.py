"""The files that a path, a glob or a list names."""

import glob
import os
from pathlib import Path
from typing import Any

from fwsim.errors import InputError, MissingFileError
from fwsim.files import existing_file


def find_files(source: Any) -> list[Path]:
    """The files that a path, a glob or a list of those names, each once. A file's own name is no glob."""
    if isinstance(source, list | tuple):
        if not source:
            raise InputError("the list of files is empty")
        files = [file for part in source for file in find_files(part)]
        return list({file.resolve(): file for file in files}.values())
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"a signal comes from files, an array or a series, not from a {type(source).__name__}"
        )
    name = os.path.expanduser(source)
    try:
        if os.path.lexists(name) or glob.escape(name) == name:
            return [existing_file(name)]
        matches = [match for match in sorted(glob.glob(name, recursive=True)) if not os.path.isdir(match)]
    except (OSError, RuntimeError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{name[:200]!r} cannot be the name of a file") from None
    if not matches:
        raise MissingFileError(f"{name}: no file matches")
    return [existing_file(match) for match in matches]
