"""The one place that sets how fwsim's kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from fwsim.kernel_cache import keep_on_disk

Floats: TypeAlias = NDArray[np.float64]
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One row of a structured array. Compiled code reads and writes its fields as attributes."""

Function = TypeVar("Function", bound=Callable[..., Any])

# `kernel_compiler` reaches into Numba. A version that it was not tried on gets Numba's own, slower compiler.
NEWEST_TRIED = (0, 68)


def _kernel(function: Function, forceinline: bool, allocates: bool) -> Function:
    if numba.config.DISABLE_JIT:
        return function
    # No fastmath: blocks, single slots and resumed runs must round alike.
    options = {"forceinline": forceinline, "error_model": "numpy"}
    if numba.version_info.short <= NEWEST_TRIED:
        from fwsim.kernel_compiler import Kernel

        kernel = Kernel(function, {}, options | {"_nrt": allocates})
    else:
        kernel = numba.njit(**options)(function)
    keep_on_disk(kernel)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk."""
    # Unless told otherwise, Numba hands `forceinline` down to callees, and rare paths bloat the hot loop.
    return _kernel(function, forceinline=False, allocates=True)


def lean(function: Function) -> Function:
    """As `compiled`, for plain loops and arithmetic, which then compile sooner and run faster.

    The kernel counts no references, so it can neither make nor return an array. Each variable keeps one type.
    There is no `raise` and no inner function, and a record's fields are read as attributes.
    """
    return _kernel(function, forceinline=False, allocates=False)


def inlined(function: Function) -> Function:
    """As `lean`, for the body of a hot loop, where a call would cost more than the work."""
    return _kernel(function, forceinline=True, allocates=False)


def entry_point(function: Function, *example: object) -> Function:
    """The machine code for arguments typed like `example`, without Numba's check of their types.

    The check costs more than a slot does. The caller must pass exactly these types.
    """
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def record_type(*names: str, **others: Any) -> np.dtype[Any]:
    """A record of the float fields `names`, and `others` of the given types."""
    return np.dtype([*((name, np.float64) for name in names), *others.items()], align=True)
