"""Keeping machine code on disk, so that it is never stale and never the reason that a run fails.

Numba's own cache watches only the file that a kernel stands in, although the machine code also holds the
kernels and constants of other files. It fails without a writable folder, and it trusts a damaged file.
Here one checksum covers a file's bytes and all that they were compiled from.

This is the only module that touches Numba's private interfaces. If they have moved, there is no cache.
"""

import hashlib
import logging
import os
import pickle
import stat
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from enum import EnumMeta
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_log = logging.getLogger(__name__)

# Numba brings its own code for the functions of these packages, so their names say all.
_LIBRARIES = {"numba", "numpy", *sys.stdlib_module_names}
_SETTINGS = ("BOUNDSCHECK", "OPT", "DEBUGINFO_DEFAULT")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
# What a call into Numba raises if its interfaces are no longer those that this was written for.
_MOVED = (ImportError, AttributeError, TypeError)


def keep_on_disk(kernel: Any) -> None:
    """`kernel` is what `numba.njit` has made."""
    kernel._cache = _Cache(kernel, kernel.py_func)


def kept_cfunc(function: Callable[..., Any], signature: Any, unseen: object = (), **options: Any) -> Any:
    """What `numba.cfunc` makes of `function`, from the disk if it is there.

    `unseen` is whatever else is compiled into it, such as the implementations of overloads.
    """
    try:
        from numba.core.ccallback import CFunc

        callback: Any = CFunc(function, (signature.args, signature.return_type), {}, options)
        callback._cache, finish = _Cache((function, *options.items(), unseen), function), callback.compile
    except _MOVED:
        return numba.cfunc(signature, **options)(function)
    finish()
    return callback


class _Cache:
    """A file for each signature and platform, which a changed kernel overwrites."""

    def __init__(self, made_of: Any, function: Callable[..., Any]) -> None:
        self._made_of, self._name = made_of, function.__name__.strip("<>")
        self._source = Path(function.__code__.co_filename).absolute()

    def __getattr__(self, name: str) -> Any:
        """Whatever else Numba asks of a cache gets the answer of none."""
        from numba.core.caching import NullCache

        return getattr(NullCache(), name)

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(*_MOVED):
            from numba.core.compiler import CompileResult

            context.refresh()
            name = self._file_name(signature, context.codegen())
            for folder in self._folders(create=False):
                with suppress(OSError):
                    stored = (folder / name).read_bytes()
                    checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                    if checksum == self._checksum(code):
                        return CompileResult._rebuild(context, *pickle.loads(code))
        _log.debug("compiling %s.%s", self._source.stem, self._name)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(*_MOVED):
            from numba.core.serialize import dumps

            if result.library.has_dynamic_globals:  # Such code holds addresses of this process.
                return
            name, code = self._file_name(signature, result.codegen), dumps(result._reduce())
            for folder in self._folders(create=True):
                with suppress(OSError):
                    folder.mkdir(parents=True, exist_ok=True)
                    # A write that is cut short, or meets another, fails the checksum and is made again.
                    (folder / name).write_bytes(self._checksum(code) + code)
                    return
            _warn_once("no folder can keep the compiled code, so every run compiles it again")

    def _checksum(self, code: bytes) -> bytes:
        return hashlib.sha256(repr([*_ingredients(self._made_of, (), set())]).encode() + code).digest()

    def _file_name(self, signature: Any, codegen: Any) -> str:
        platform = (sys.implementation.cache_tag, numba.__version__, np.__version__, codegen.magic_tuple())
        settings = [getattr(numba.config, name) for name in _SETTINGS]
        variant = _short_hash((platform, settings, _layout(signature)))
        return f"{self._source.stem}.{self._name}.{variant}.nbc"

    def _folders(self, create: bool) -> Iterator[Path]:
        """Numba's usual places, and then a temporary one."""
        from numba.misc.appdirs import user_cache_dir

        own = f"{self._source.parent.name}_{_short_hash(self._source.parent)}"
        if numba.config.CACHE_DIR:
            yield Path(numba.config.CACHE_DIR, own)
        else:
            yield self._source.parent / "__pycache__"
            # Without a home, "~" stays as it is and would name a folder in the working one.
            if (user_cache := Path(user_cache_dir("numba", appauthor=False))).is_absolute():
                yield user_cache / own
        if temporary := _private_folder(create):
            if create:
                _warn_once(f"the usual folders cannot keep the compiled code, so it goes to {temporary}")
            yield temporary / own


def _private_folder(create: bool) -> Path | None:
    """A temporary folder that no other user can fill or swap, because its files are run as code."""
    if sys.platform == "win32":
        return None
    try:
        folder = Path(tempfile.gettempdir(), f"fwsim-kernels-{os.geteuid()}")
        parent = folder.parent.stat()
        others_can_rename = (
            parent.st_mode & (stat.S_IWGRP | stat.S_IWOTH) and not parent.st_mode & stat.S_ISVTX
        )
        if others_can_rename or parent.st_uid not in (0, os.geteuid()):
            return None
        if create:
            folder.mkdir(stat.S_IRWXU, exist_ok=True)
        found = folder.lstat()
    except OSError:
        return None
    is_private = found.st_uid == os.geteuid() and not found.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return folder if stat.S_ISDIR(found.st_mode) and is_private else None


@cache
def _warn_once(problem: str) -> None:
    warnings.warn(f"{problem}; set NUMBA_CACHE_DIR to a folder that you can write", RuntimeWarning, 1)


def _short_hash(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _layout(kind: Any) -> object:
    """Numba's name for a type leaves out the fields of a named tuple."""
    members = kind if isinstance(kind, tuple | list) else getattr(kind, "types", ())
    return str(kind), [*getattr(kind, "fields", ())], [_layout(member) for member in members]


def _ingredients(value: Any, names: tuple[str, ...], seen: set[object]) -> Iterator[object]:
    """All that Numba compiles into code which uses `value`, and which knows the attributes `names`.

    The objects in memory count, not their files: those may have changed since they were imported.
    An implementation that is registered with `numba.extending.overload` cannot be seen from here.
    """
    parts: list[Any] = []
    if isinstance(value, ModuleType):
        yield value.__name__
        if (value, names) not in seen:
            seen.add((value, names))
            parts = [vars(value)[name] for name in names if name in vars(value)]
    elif callable(value) and (getattr(value, "__module__", None) or "numpy").split(".")[0] in _LIBRARIES:
        yield getattr(value, "__name__", None) or repr(value)
    elif hasattr(value, "__wrapped__"):
        yield getattr(value, "targetoptions", None)
        parts = [value.__wrapped__]
    elif isinstance(value, FunctionType):
        yield value.__module__, value.__qualname__
        if value not in seen:
            seen.add(value)
            names = names_in(value.__code__)
            parts = [
                value.__code__,
                value.__defaults__,
                *(cell.cell_contents for cell in value.__closure__ or ()),
            ]
            parts += [value.__globals__[name] for name in names if name in value.__globals__]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames, value.co_argcount, value.co_exceptiontable
        parts = [value.co_consts]
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        parts = [*value]
    elif isinstance(value, frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, EnumMeta):
        yield value.__members__
    elif isinstance(value, type):
        yield value, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    else:
        yield value
    for part in parts:
        yield from _ingredients(part, names, seen)


def names_in(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that `code` uses, in its inner functions too."""
    inner = (constant for constant in code.co_consts if isinstance(constant, CodeType))
    return (*code.co_names, *(name for constant in inner for name in names_in(constant)))
