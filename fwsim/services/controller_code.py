"""The code of a user's controller: loading it, what it consists of, and its fingerprint."""

import dis
import hashlib
import importlib
import os
import re
import site
import sys
import sysconfig
from collections.abc import Iterator, Mapping, MutableMapping, MutableSequence, MutableSet
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from fwsim.errors import InputError, suggest
from fwsim.files import existing_file
from fwsim.kernel_cache import names_in
from fwsim.services.controller import Controller, fields_of

_LIBRARIES = tuple(
    os.path.join(folder, "")
    for folder in (
        sysconfig.get_path("stdlib"),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parents[1]),
    )
)


def load_class(python: str) -> type[Controller]:
    """Run the code that "file.py:Class" or "module:Class" names."""
    place, _, name = python.rpartition(":")
    try:
        module = (
            _run_file(existing_file(Path(place))) if place.endswith(".py") else importlib.import_module(place)
        )
    except ModuleNotFoundError as error:
        if not f"{place}.".startswith(f"{error.name}."):
            raise
        raise InputError(f'there is no module {place!r}; name a file as in "{place}.py:{name}"') from None
    classes = {
        key: value
        for key, value in vars(module).items()
        if isinstance(value, type) and issubclass(value, Controller) and value is not Controller
    }
    if name not in classes:
        hint = f"; {suggest(name, classes)}" if classes else ""
        raise InputError(f"{place} has no class {name} that derives from fwsim.Controller{hint}")
    return classes[name]


def _run_file(path: Path) -> ModuleType:
    """Once for each content of the file. It may import the files beside it."""
    path, source = path.absolute(), path.read_bytes()
    name = f"{path.stem}_{hashlib.sha256(bytes(path) + source).hexdigest()[:12]}"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        sys.path.insert(0, str(path.parent))
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
        finally:
            sys.path.remove(str(path.parent))
    return sys.modules[name]


def members_of(cls: type) -> dict[str, Any]:
    """Its methods, and its constants that are not fields."""
    ours = {*vars(Controller), *getattr(cls, "_kinds", ())} - {"step"}
    members = {name: value for base in cls.__mro__[-2::-1] for name, value in vars(base).items()}
    return {name: members[name] for name in sorted(members) if name not in ours and name[:2] != "__"}


def is_users(value: object, cls: type) -> bool:
    """Whether a function, class or module is no library's. The package of `cls` is never one."""
    if not isinstance(value, FunctionType | ModuleType | type) or value is Controller:
        return False
    module = value.__name__ if isinstance(value, ModuleType) else str(value.__module__)
    if module.partition(".")[0] == cls.__module__.partition(".")[0]:
        return True
    file = getattr(sys.modules.get(module), "__file__", None)
    return file is not None and not file.startswith(_LIBRARIES)


def _globals_in(code: CodeType) -> Iterator[str]:
    """Without the attributes, so that `now.signal` does not bring in a script's `signal`."""
    yield from (
        one.argval for one in dis.get_instructions(code) if one.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    )
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _globals_in(constant)


def _parts(value: Any, names: tuple[str, ...], cls: type, seen: dict[Any, Any]) -> Iterator[object]:
    """All that decides what `value` does for code that knows the attributes `names`.

    The objects in memory count, not their files, which a notebook lacks and which may have changed.
    """
    inner: list[Any] = []
    if isinstance(value, str | bytes | int | float | complex | None):
        yield value
    elif isinstance(value, np.ndarray | np.generic):
        yield value.dtype, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    elif isinstance(value, set | frozenset):
        yield sorted(map(repr, value))
    elif isinstance(value, tuple):
        yield len(value), getattr(value, "_fields", None)
        inner = [*value]
    elif isinstance(value, CodeType):
        yield value
        inner = [value.co_consts]
    elif (key := (id(value), names if isinstance(value, ModuleType) else ())) not in seen:
        seen[key] = value
        yield getattr(value, "__name__", type(value).__name__)
        if isinstance(value, FunctionType) and is_users(value, cls):
            names = names_in(value.__code__)
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            inner = [value.__code__, value.__defaults__, value.__kwdefaults__, *cells]
            inner += [value.__globals__.get(name) for name in _globals_in(value.__code__)]
        else:
            inner = _held_by(value, names, cls)
    for part in inner:
        yield from _parts(part, names, cls, seen)


def _held_by(value: Any, names: tuple[str, ...], cls: type) -> list[Any]:
    """A library's own objects are known by their names alone, since they hold caches and addresses."""
    match value:
        case list():
            return value
        case dict():
            return [*value.items()]
        case property():
            return [value.fget, value.fset]
        case partial():
            return [value.func, value.args, value.keywords]
        case MethodType():
            return [value.__func__, value.__self__]
        case ModuleType():
            return [vars(value).get(name) for name in names] if is_users(value, cls) else []
        case type():
            return [*members_of(value).items(), *value.__bases__] if is_users(value, cls) else []
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    return [type(value), getattr(value, "__dict__", None)] if is_users(type(value), cls) else []


def codes_of(cls: type) -> list[CodeType]:
    """Of its methods, and of the user's functions that they reach."""
    return [part for part in _parts(cls, (), cls, {}) if isinstance(part, CodeType)]


def assignments_in(cls: type) -> dict[str, tuple[str, int]]:
    """The attributes that its code assigns, each with a file and a line where it does."""
    return {
        one.argval: (code.co_filename, one.positions.lineno or code.co_firstlineno)
        for code in codes_of(cls)
        for one in dis.get_instructions(code)
        if one.opname == "STORE_ATTR" and one.positions
    }


def changing_fields(controller: Controller) -> list[str]:
    """Its state. The other fields are settings, which a saved state must not overwrite."""
    fields, cls = fields_of(controller), type(controller)
    if any({"setattr", "__setattr__", "vars", "__dict__"} & {*code.co_names} for code in codes_of(cls)):
        return [*fields]
    assigned = assignments_in(cls)
    return [name for name, value in fields.items() if name in assigned or np.ndim(value)]


def unsaved_in(cls: type) -> Iterator[str]:
    """What its code may remember outside its fields."""
    codes = codes_of(cls)
    for name, value in members_of(cls).items():
        if isinstance(value, MutableSequence | MutableMapping | MutableSet) and not value:
            yield f"its {type(value).__name__} `{name}`"
    instructions = (one for code in codes for one in dis.get_instructions(code))
    yield from sorted({f"the global `{one.argval}`" for one in instructions if one.opname == "STORE_GLOBAL"})
    if any("random" in code.co_names for code in codes):
        yield "its random numbers"


def fingerprint(code: Any, fields: Mapping[str, Any]) -> str:
    """Of a class or a function, and of `fields`. Comments, line numbers and the file's name do not count."""
    digest = hashlib.sha256()
    for part in _parts((code, *fields.items()), (), code, {}):
        if isinstance(part, CodeType):
            part = part.co_code, part.co_names, part.co_varnames, part.co_argcount, part.co_exceptiontable
        digest.update(repr(part).encode())
    name = re.sub(r"\W", "", getattr(code, "__name__", type(code).__name__))
    return f"{name}_{digest.hexdigest()[:16]}"
