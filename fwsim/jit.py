"""The one place that sets how fwsim's kernels are compiled, and the records that they work on.

With `NUMBA_DISABLE_JIT=1` every kernel is the plain function, which a debugger can step through.
"""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload
from numpy.typing import NDArray

from fwsim.kernel_cache import keep_on_disk

Floats: TypeAlias = NDArray[np.float64]
Records: TypeAlias = NDArray[Any]
Record: TypeAlias = Any
"""One row of a structured array. Kernels read and write its fields as attributes."""
State: TypeAlias = dict[str, Records]
"""What a part remembers, by name. Each array is the part's own, or a view of some of its fields."""

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILING = not numba.config.DISABLE_JIT


def _kernel(function: Function, forceinline: bool, allocates: bool) -> Function:
    if not COMPILING:
        return function
    # No fastmath: blocks, single slots and resumed runs must round alike.
    options = {"forceinline": forceinline, "error_model": "numpy", "_nrt": allocates}
    kernel = numba.njit(no_cfunc_wrapper=True, **options)(function)
    keep_on_disk(kernel)
    return cast(Function, kernel)


def compiled(function: Function) -> Function:
    """Compile on first use and keep the machine code on disk."""
    # Unless told otherwise, Numba hands `forceinline` down to callees, and rare paths bloat the hot loop.
    return _kernel(function, forceinline=False, allocates=True)


def lean(function: Function) -> Function:
    """As `compiled`, for a kernel that neither makes nor returns an array, and so counts no references."""
    return _kernel(function, forceinline=False, allocates=False)


def inlined(function: Function) -> Function:
    """As `lean`, for the body of a hot loop, where a call would cost more than the work."""
    return _kernel(function, forceinline=True, allocates=False)


def by_field(field: str, having: Function, lacking: Function) -> Function:
    """One of two kernels, by whether the record in the first argument has `field`.

    The choice is made when the caller is compiled, so the other kernel costs it no time at all.
    """

    def either(record: Record, *others: Any) -> Any:
        return (having if field in record.dtype.names else lacking)(record, *others)

    def choose(record: Any, *others: Any) -> Any:
        kernel = having if field in record.fields else lacking

        def chosen(record: Record, *others: Any) -> Any:
            return kernel(record, *others)

        chosen.__qualname__ = f"chosen{kernel.__name__}"  # Machine code from the disk is linked by name.
        return chosen

    options = {"forceinline": True, "error_model": "numpy", "_nrt": False}
    overload(either, jit_options=options, strict=False)(choose)
    return cast(Function, either)


def in_python(kernel: Function) -> Function:
    """The plain function, for a call or two that are not worth a compilation."""
    return cast(Function, getattr(kernel, "py_func", kernel))


def entry_point(function: Function, *example: object) -> Function:
    """The machine code for arguments typed like `example`, without Numba's check of their types.

    The check costs more than a slot does. The caller must pass exactly these types.
    """
    if not COMPILING:
        return function
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, example))))


def record_type(*names: str, **others: Any) -> np.dtype[Any]:
    """A record of the float fields `names`, and `others` of the given types."""
    dtype = np.dtype([*((name, np.float64) for name in names), *others.items()], align=True)
    return dtype if COMPILING else np.dtype((np.record, dtype))


def type_of(fields: Mapping[str, Any]) -> np.dtype[Any]:
    """The type of a service's record. It ends in a float, so that all records fit one array of floats."""
    arrays = {name: np.asarray(value) for name, value in fields.items()}
    types = {
        name: (array.dtype, array.shape) if array.ndim else array.dtype for name, array in arrays.items()
    }
    return record_type(**types, _end="f8")


def record_of(dtype: np.dtype[Any], fields: Mapping[str, Any]) -> Records:
    """An array of one record, whose other fields are 0."""
    record = np.zeros(1, dtype)
    for name, value in fields.items():
        record[name] = value
    return record


def joined(records: list[Records], dtype: np.dtype[Any]) -> Records:
    return np.concatenate([np.zeros(0, dtype), *records], dtype=dtype).view(dtype)


def restore(state: Records, saved: Records) -> None:
    """By the names of the fields. One that was not saved stays as it was built."""
    if state.dtype.names is None:
        state[...] = saved
    for name in set(state.dtype.names or ()) & set(saved.dtype.names or ()):
        state[name] = saved[name]


@inlined
def within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
