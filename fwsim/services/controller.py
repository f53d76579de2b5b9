"""The class that a user's controller derives from, and its fields."""

import copy
import inspect
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from fwsim.errors import InputError, suggest
from fwsim.schema import duration_s

_SCALARS = {"float": float, "int": int, "bool": bool}
_NUMBERS = Real | np.bool_


class Now(NamedTuple):
    """What a controller is told of a slot. docs/how-to/own-controller.md explains each."""

    time_s: float
    slot_s: float
    signal: float
    load_kw: float
    soc: float
    power_kw: float
    rating_kw: float
    capacity_kwh: float
    reserve_kw: float
    lower_kw: float
    upper_kw: float


class Controller:
    """Derive from this to put your own law in place of a service. It is compiled into the plant's loop.

    The annotated fields are its settings and its state. Each is a float, an int, a bool or a NumPy array of
    fixed size, and may be given by name to the constructor. A run works on a copy of them.
    """

    _kinds: ClassVar[dict[str, type]] = {}

    def __init_subclass__(cls) -> None:
        declared = {name: _kind_of(cls, name, hint) for name, hint in inspect.get_annotations(cls).items()}
        constants = {
            name: kind
            for name, value in vars(cls).items()
            if (kind := _kind_like(value)) and name[:2] != "__"
        }
        inherited = {
            name: kind for base in cls.__mro__[:0:-1] for name, kind in vars(base).get("_kinds", {}).items()
        }
        cls._kinds = constants | inherited | {name: kind for name, kind in declared.items() if kind}

    def __new__(cls, *arguments: Any, **named: Any) -> Self:
        """The defaults are set here, so that a constructor of the user's need not call ours."""
        self = super().__new__(cls)
        vars(self).update(_arguments=(arguments, named), _running=False)
        for name in cls._kinds:
            if hasattr(cls, name):
                setattr(self, name, getattr(cls, name))
        return self

    def __init__(self, **fields: Any) -> None:
        for name, value in fields.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        kind = self._kinds.get(name)
        if type(value) is kind and kind is not np.ndarray:
            self.__dict__[name] = value
        elif kind is None:
            others = f" ({suggest(name, self._kinds)})" if self._kinds else ""
            raise InputError(
                f"{type(self).__name__} has no field {name!r}{others}; "
                f"a field is declared in the class, as in `{name}: float = 0.0`"
            )
        elif kind is not np.ndarray and vars(self)["_running"] and isinstance(value, _NUMBERS):
            vars(self)[name] = kind(value)  # as the compiled step does
        elif kind is not np.ndarray:
            vars(self)[name] = _as_scalar(f"{type(self).__name__}.{name}", kind, value)
        elif not vars(self)["_running"]:
            vars(self)[name] = _as_array(f"{type(self).__name__}.{name}", value, vars(self).get(name))
        elif np.shape(value) != (array := vars(self)[name]).shape:
            raise InputError(
                f"{type(self).__name__}.{name} keeps its shape {array.shape}, not {np.shape(value)}"
            )
        else:
            np.copyto(array, value)

    def __repr__(self) -> str:
        fields = (f"{name}={vars(self)[name]!r}" for name in self._kinds if name in vars(self))
        return f"{type(self).__name__}({', '.join(fields)})"

    def step(self, now: Now) -> float:
        """The whole plant's request for one slot, in kW and positive for charging.

        `now` has `time_s`, `slot_s`, `signal`, `load_kw`, `soc`, `power_kw`, `rating_kw`, `capacity_kwh`,
        `reserve_kw`, `lower_kw` and `upper_kw`.
        """
        raise NotImplementedError


def _kind_like(value: object) -> type | None:
    if isinstance(value, np.generic):
        value = value.item()
    elif isinstance(value, np.ndarray):
        return np.ndarray if value.dtype.kind in "fiub" else None
    return type(value) if type(value) in _SCALARS.values() else None


def _kind_of(owner: type, name: str, hint: object) -> type | None:
    """An annotation may be text, which is read and not evaluated."""
    text = hint.__name__ if type(hint) is type else str(hint)
    if "ClassVar" in text:
        return None
    if "ndarray" in text.lower():
        return np.ndarray
    if kind := _SCALARS.get(re.sub(r"^(np|numpy)\.|(64|_)$", "", text)):
        return kind
    raise InputError(
        f"{owner.__name__}.{name} is declared as {text}, but a field is a float, an int, a bool or a NumPy "
        "array; for any other constant, leave the annotation out"
    )


def _as_scalar(label: str, kind: type, value: Any) -> Any:
    if isinstance(value, str) and label.endswith("_s"):
        value = duration_s(value, label)
    if not isinstance(value, _NUMBERS):
        raise InputError(f"{label} must be {'true or false' if kind is bool else 'a number'}, not {value!r}")
    if kind is not float and not (np.isfinite(float(value)) and kind(value) == value):
        raise InputError(
            f"{label} is declared as {kind.__name__}, and cannot hold {value}; declare it as float"
        )
    return kind(value)


def _as_array(label: str, value: Any, before: Any) -> Any:
    """A list of whole numbers does not turn an array of floats into one of ints."""
    try:
        array = np.array(value, order="C")
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "fiub" or not (array.ndim and array.size):
        raise InputError(f"{label} must be an array of at least one number, not {value!r}")
    if isinstance(value, np.ndarray):
        return array
    return array.astype(np.result_type(array, float if before is None else before))


def fields_of(controller: Controller) -> dict[str, Any]:
    if missing := [name for name in controller._kinds if name not in vars(controller)]:
        raise InputError(f"{type(controller).__name__}.{missing[0]} has no value; give it one, or a default")
    return {name: vars(controller)[name] for name in controller._kinds}


def running(controller: Controller, fields: Mapping[str, Any]) -> Controller:
    """A copy to step, which has these very arrays and changes them in place."""
    other = copy.copy(controller)
    vars(other).update(fields, _running=True)
    return other


def built(cls: type[Controller], params: Mapping[str, Any]) -> Controller:
    """A constructor of the user's gets those of `params` that it takes. The others are fields."""
    parameters = inspect.signature(cls.__init__).parameters
    takes_any = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    named = {name: value for name, value in params.items() if takes_any or name in parameters}
    try:
        inspect.signature(cls.__init__).bind(None, **named)
    except TypeError as error:
        raise InputError(f"{cls.__name__} cannot be built from service.params: {error}") from None
    controller = cls(**named)
    Controller.__init__(controller, **{name: params[name] for name in params if name not in named})
    return controller


def with_params(controller: Controller, params: Mapping[str, Any]) -> Controller:
    """A copy with other settings. It is built anew, because a constructor may derive fields from them."""
    cls = type(controller)
    if not params or cls.__init__ is Controller.__init__:
        other = copy.deepcopy(controller)
        Controller.__init__(other, **params)
        return other
    arguments, named = vars(controller)["_arguments"]
    given = dict(zip([*inspect.signature(cls.__init__).parameters][1:], arguments, strict=False)) | named
    at_first, other = vars(built(cls, given)), built(cls, {**given, **params})
    for name in cls._kinds.keys() & vars(controller).keys() - params.keys():
        value = getattr(controller, name)
        if name not in at_first or not np.array_equal(value, at_first[name], equal_nan=True):
            setattr(other, name, value)
    return other
