"""Compiling a user's controller: `self` becomes a record of its fields, and its helpers are compiled too."""

import linecache
import math
import re
import warnings
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import extending, types

from fwsim.jit import Record, inlined, within
from fwsim.kernel_cache import kept_cfunc, names_in
from fwsim.services.controller import Controller, Now
from fwsim.services.controller_code import assignments_in, codes_of, fingerprint, is_users, members_of
from fwsim.services.steps import NOW

# As in Python, an index out of range and a division by zero raise.
_OPTIONS = {"boundscheck": True, "error_model": "python", "_nrt": True, "no_cfunc_wrapper": True}


class Compiled(NamedTuple):
    """`callback` has the `address` of the step. If it is None, `obstacle` says what stood in the way."""

    callback: Any
    obstacle: str = ""


_compiled: dict[object, Compiled] = {}


@inlined
def make_room(now: Record, request_kw: float) -> None:
    """Steering gets only what the request leaves of the rating."""
    now.steering_kw = within(now.steering_kw, max(now.rating_kw - abs(request_kw), 0.0))


def compile_controller(cls: type[Controller], dtype: np.dtype[Any]) -> Compiled:
    """Its step for a record of `dtype`. The values of the fields are no part of the machine code."""
    key = fingerprint(cls, {"record": str(dtype)})
    version = (key, *((code.co_filename, code.co_firstlineno) for code in codes_of(cls)))
    if version not in _compiled:
        _compiled[version] = _attempt(cls, dtype, key)
    return _compiled[version]


def _attempt(cls: type[Controller], dtype: np.dtype[Any], key: str) -> Compiled:
    for name, (file, line) in assignments_in(cls).items():
        if name in (dtype.names or ()) and dtype[name].shape:  # Numba would fail, and name no line.
            return Compiled(None, f"{_shown(file, line)}, where `self.{name}[:]` would do")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", numba.NumbaWarning)
            return Compiled(_callback(cls, dtype, key))
    except Exception as error:  # Beside its own errors, Numba lets assertions and others through.
        return Compiled(None, _shown(*_place_of(error, cls)))


def _callback(cls: type[Controller], dtype: np.dtype[Any], key: str) -> Any:
    plain, copies = numba.from_dtype(dtype), _Copies(cls, key)
    members = {name: copies.member(value) for name, value in members_of(cls).items()}
    as_self = _cast_to(_self_type(plain, members, key))
    step, as_float = map(numba.njit(**_OPTIONS), (members["step"], _as_float))

    def call(record: Record, now: Record) -> float:
        if now.coverage == 0:
            return 0.0
        told = Now(
            *(now.time_s, now.slot_s, now.signal, now.load_kw, now.soc, now.power_kw),
            *(now.rating_kw, now.capacity_kwh, now.reserve_kw, now.lower_kw, now.upper_kw),
        )
        try:
            request_kw: float = as_float(step(as_self(record), told))
        except Exception:
            return math.nan
        make_room(now, request_kw)
        return request_kw

    call.__qualname__ = key
    return kept_cfunc(call, types.float64(plain, numba.from_dtype(NOW)), key, _nrt=True)


def _as_float(answer: Any) -> float:
    return math.nan if answer is None else float(answer + 0.0)


class _Copies:
    """Copies of the user's functions, which find compiled copies where the originals find each other.

    Their names are new, because Numba would link a function that a notebook has defined again to the old one.
    """

    def __init__(self, cls: type, key: str) -> None:
        self._cls, self._key = cls, key
        self._made: dict[Any, Any] = {}

    def member(self, value: Any) -> Any:
        if isinstance(value, property):
            return property(self.member(value.fget))
        if isinstance(value, staticmethod):
            function = self._compiled(value.__func__, ())
            return lambda _, *arguments: function(*arguments)
        return (
            self._compiled(value, ()).py_func
            if isinstance(value, FunctionType) and is_users(value, self._cls)
            else value
        )

    def _compiled(self, value: Any, names: tuple[str, ...]) -> Any:
        if isinstance(value, type) or not is_users(value, self._cls):
            return value
        key = (value, names if isinstance(value, ModuleType) else ())
        if key in self._made:
            return self._made[key]
        if isinstance(value, ModuleType):
            self._made[key] = ModuleType(value.__name__)
            own, original = vars(self._made[key]), vars(value)
        else:
            own, original, names = {"__name__": __name__}, value.__globals__, names_in(value.__code__)
            cells = tuple(CellType() for _ in value.__closure__ or ())
            function = FunctionType(value.__code__, own, value.__name__, value.__defaults__, cells)
            function.__kwdefaults__ = value.__kwdefaults__
            function.__qualname__ = f"{self._key}.{value.__name__}_{len(self._made)}"
            self._made[key] = numba.njit(**_OPTIONS)(function)
            for cell, theirs in zip(cells, value.__closure__ or (), strict=True):
                cell.cell_contents = self._compiled(theirs.cell_contents, names)
        own.update({name: self._compiled(original[name], names) for name in names if name in original})
        return self._made[key]


def _self_type(plain: Any, members: dict[str, Any], key: str) -> Any:
    """A type of its own for this record, so that its methods are no other record's."""
    kind = type(key, (types.Record,), {})
    extending.register_model(kind)(extending.models.RecordModel)
    function: Any
    for name, member in members.items():
        if isinstance(member, FunctionType):
            overload, function = extending.overload_method, member
        else:
            overload = extending.overload_attribute
            function = member.fget if isinstance(member, property) else _constant(member)
        overload(kind, name, jit_options=_OPTIONS)(_always(function))
    fields = [(name, {"type": field, "offset": plain.offset(name)}) for name, field in plain.members]
    return kind(fields, plain.size, plain.aligned)


def _constant(value: Any) -> Callable[[Any], Any]:
    return lambda _: value


def _always(function: Any) -> Callable[..., Any]:
    return wraps(function)(lambda *arguments, **named: function)


def _cast_to(kind: Any) -> Any:
    def cast(typing: Any, record: Any) -> Any:
        return kind(record), lambda context, builder, signature, arguments: arguments[0]

    return extending.intrinsic(cast)


def _place_of(error: Exception, cls: type[Controller]) -> tuple[str, int]:
    """The first of the user's lines that Numba's message names, which is the innermost."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    step = cls.step.__code__
    found = {
        match.start(): (code.co_filename, line)
        for code in codes_of(cls)
        for line in {line for *_, line in code.co_lines() if line}
        if (
            match := re.search(
                rf'\b{re.escape(Path(code.co_filename).name.strip("<>"))}>?(", line | \(){line}\b', text
            )
        )
    }
    return found[min(found)] if found else (step.co_filename, step.co_firstlineno)


def _shown(file: str, line: int) -> str:
    source = linecache.getline(file, line).strip()
    return f"{Path(file).name}, line {line}" + f" (`{source}`)" * bool(source)
