"""How the plant's loop calls a service: by the address of its step.

The loop is thereby compiled once for all services, and a run compiles only the steps that it uses. A step in
Python fits the same address, at a far higher cost.
"""

import ctypes
import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from fwsim.errors import RunError
from fwsim.jit import COMPILING, Floats, Record, Records, record_type
from fwsim.kernel_cache import kept_cfunc
from fwsim.services.controller import Now

PUBLIC_NOW = Now._fields
NOW = record_type(
    *PUBLIC_NOW,
    # The share of the slot that has a signal, the controller's share of the duty, and its auxiliaries.
    *("coverage", "share", "aux_kw"),
    # What comes beside the service's request: a schedule from outside, and the requests before it in a stack.
    *("schedule_kw", "asked_kw"),
    # A step may change these three: the steering that is proposed, and a range for the plant's power.
    *("steering_kw", "least_kw", "most_kw"),
)
"""What a step is told of the slot. Powers are for the controller's share, but `signal` and `load_kw` not."""

_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_void_p, ctypes.c_void_p)


class Steps:
    """The steps of one service, an address for each of its records.

    Attributes:
        replays: A failure is explained by running its slot again, for which the state before it is needed.
    """

    replays = False

    def __init__(self, addresses: Sequence[Any]) -> None:
        self.addresses = addresses

    def load(self) -> None:
        """Before some slots, for steps that keep their state outside the records."""

    def store(self) -> None:
        """After them."""

    def failure(self, index: int, now: Record, request_kw: float) -> BaseException:
        """Why the step of record `index` has given no finite request."""
        return RunError(f"the service asked for {request_kw} kW at {now['time_s']:.10g} s")


class PythonSteps(Steps):
    """`functions` take no arguments. An exception makes the request NaN, and is kept as the `failure`."""

    def __init__(self, functions: Sequence[Callable[[], float]]) -> None:
        self._error: BaseException = RunError("the controller failed")
        guarded = [self._guarded(function) for function in functions]
        self._callbacks = [_CALLBACK(function) for function in guarded]
        addresses = [ctypes.cast(callback, ctypes.c_void_p).value for callback in self._callbacks]
        super().__init__(addresses if COMPILING else guarded)

    def _guarded(self, function: Callable[[], float]) -> Callable[..., float]:
        def guarded(*_: object) -> float:
            try:
                return function()
            except BaseException as error:  # ctypes would swallow it.
                self._error = error
                return math.nan

        return guarded

    def failure(self, index: int, now: Record, request_kw: float) -> BaseException:
        return self._error


@cache
def _cfunc(step: Callable[..., float], dtype: np.dtype[Any], allocates: bool) -> Any:
    signature = numba.float64(numba.from_dtype(dtype), numba.from_dtype(NOW))
    return kept_cfunc(step, signature, error_model="numpy", _nrt=allocates)


def compiled_step(step: Callable[..., float], dtype: np.dtype[Any], allocates: bool = False) -> Any:
    """The address of `step`, compiled for a record of `dtype` and a `NOW`."""
    if COMPILING:
        return _cfunc(step, dtype, allocates).address
    width = dtype.itemsize // 8
    return lambda fields, offset, now: step(fields[offset : offset + width].view(dtype)[0], now)


def _call_in_python(step: Any, fields: Floats, offset: int, now: Records) -> float:
    """Call the step at an address, with the record that begins at `offset` in `fields`."""
    return float(step(fields, offset, now))


def _call_compiled(typing: Any, step: Any, fields: Any, offset: Any, now: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address, array, index, now_pointer = arguments
        record = builder.gep(context.make_array(fields)(context, builder, array).data, [index])
        function = ir.FunctionType(ir.DoubleType(), [record.type, now_pointer.type])
        return builder.call(builder.inttoptr(address, function.as_pointer()), [record, now_pointer])

    return numba.float64(step, fields, offset, now), generate


call_step: Callable[..., float] = intrinsic(_call_compiled) if COMPILING else _call_in_python
