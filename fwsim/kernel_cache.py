"""Keeping machine code on disk, so that it is never stale and never the reason that a run fails.

Numba's own cache watches only the file that a kernel stands in, although the code that it keeps also holds
the kernels and constants that this file imports. Here the name of a cache file depends on all of them.
These are Numba's private classes, and this module is the only one that touches them.
"""

import hashlib
import inspect
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache

_ROOT = Path(__file__).parents[1]
# A kernel can use only its module's globals, so the imports at the left margin are all that count.
_IMPORT = re.compile(rb"^from ((?:fwsim|mosaik_adapter)[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _read(path: Path) -> tuple[bytes, list[Path]]:
    """A module's source, and the files of our own that it imports."""
    source = path.read_bytes()
    files = []
    for module, names in _IMPORT.findall(source):
        place = _ROOT.joinpath(*module.decode().split("."))
        files += [place.with_suffix(".py"), place / "__init__.py"]
        files += [place / f"{name.decode()}.py" for name in re.findall(rb"\w+", names)]
    return source, [file for file in files if file.is_file()]


@cache
def _digest(path: Path) -> str:
    """Of a module and all that it imports, directly or not."""
    reached = [path]
    for file in reached:
        reached += [other for other in dict.fromkeys(_read(file)[1]) if other not in reached]
    return hashlib.sha256(b"".join(_read(file)[0] for file in reached)).hexdigest()[:16]


class _Naming(CompileResultCacheImpl):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        self.digest = _digest(Path(inspect.getfile(function)))
        super().__init__(function)

    def get_filename_base(self, fullname: str, abiflags: str) -> str:
        self.kernel_name = fullname
        return f"{super().get_filename_base(fullname, abiflags)}.{self.digest}"


class _Cache(FunctionCache):  # type: ignore[misc]
    _impl_class = _Naming

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, code)
            for file in Path(self.cache_path).glob(f"{self._impl.kernel_name}-*.nb[ic]"):
                if self._impl.digest not in file.name:
                    file.unlink()


def keep_on_disk(kernel: Any) -> None:
    """Numba tries NUMBA_CACHE_DIR, the source's folder and the user's cache. With none, nothing is kept."""
    if hasattr(kernel, "py_func"):  # Else NUMBA_DISABLE_JIT has left the plain function.
        with suppress(RuntimeError, OSError):
            kernel._cache = _Cache(kernel.py_func)
