"""The service that a user gives: a `Controller`, or a function of time, signal and SoC."""

import inspect
import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Self, TypeAlias, cast

import numpy as np
from pydantic import PrivateAttr, field_validator

from fwsim.errors import InputError, RunError, suggest
from fwsim.jit import COMPILING, Record, Records, type_of
from fwsim.services.controller import Controller, Now, built, fields_of, running, with_params
from fwsim.services.controller_code import (
    assignments_in,
    changing_fields,
    fingerprint,
    load_class,
    unsaved_in,
)
from fwsim.services.controller_compiler import Compiled, compile_controller
from fwsim.services.service import Duty, Service, register
from fwsim.services.steps import NOW, PythonSteps, Steps
from fwsim.services.terms import QUARTER_HOURS, Terms

if TYPE_CHECKING:
    from fwsim.planning.plant_plan import PlantPlan
    from fwsim.planning.scenario import PlantTable, Scenario

ControlFunction: TypeAlias = Callable[[float, float, float], float]
"""(time in s, signal, SoC) → a unit's command in kW."""

_TERMS = Terms("Your own controller", None)
_KEPT_FOR_A_FUNCTION = {"nominal_hz", "manage_soc", "recharge", "dispatch", "target_soc", "soc_time_s"}
_PYTHON_SLOT_S = 3e-6
_COVERAGE, _STEERING = map((NOW.names or ()).index, ("coverage", "steering_kw"))


class Custom(Service):
    """A class. Its code runs from `settled` on, and never because a scenario or an archive is read."""

    python: str | None = None
    params: dict[str, Any] | None = None
    inputs: dict[str, dict[str, Any]] | None = None
    fingerprint: str | None = None

    _controller: Controller | None = PrivateAttr(None)

    @field_validator("python")
    @classmethod
    def _names_a_class(cls, python: str | None) -> str | None:
        if python is not None and not re.fullmatch(r"(.+\.py|\w[\w.]*):\w+", python):
            raise ValueError(f'write "file.py:Class" or "module:Class", not {python!r}')
        return python

    @field_validator("params")
    @classmethod
    def _as_toml_has_them(cls, params: dict[str, Any] | None) -> dict[str, Any] | None:
        return params and {
            name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for name, value in params.items()
        }

    @property
    def awaits_controller(self) -> bool:
        return self.python is None

    @property
    def terms(self) -> Terms:
        if self.reserve_kw is None and not self.manage_soc and self.recharge in (None, "none"):
            return _TERMS._replace(whole_plant=True)
        return _TERMS._replace(whole_plant=True, has_reserve=True, recharge=QUARTER_HOURS)

    @property
    def further_signals(self) -> Mapping[str, Any]:
        return self.inputs or {}

    def settled(self, plant: "PlantTable", scenario: "Scenario") -> Self:
        """The scenario gets the controller's numbers as `params`, and a fingerprint of all else."""
        settled = self.model_copy()
        settled._controller = controller = self._built()
        self._check(controller)
        fields, params = fields_of(controller), dict(self.params or {})
        if type(controller).__init__ is Controller.__init__:  # Else some fields may follow from others.
            params |= {
                name: value for name, value in fields.items() if np.ndim(value) == 0 and math.isfinite(value)
            }
        rest = {name: type(value).__name__ if name in params else value for name, value in fields.items()}
        return settled.model_copy(
            update={"params": params, "fingerprint": fingerprint(type(controller), rest)}
        )

    def _built(self) -> Controller:
        if self.python:
            return built(load_class(self.python), self.params or {})
        if self._controller is None:
            raise InputError(
                "the service 'custom' needs a function: fwsim.run(scenario, controller=function); "
                'or a fwsim.Controller, given in the same way or as python = "file.py:Class"'
            )
        return with_params(self._controller, self.params or {})

    def _check(self, controller: Controller) -> None:
        cls, fields = type(controller), fields_of(controller)
        if cls.step is Controller.step:
            raise InputError(f"{cls.__name__} needs a method step(self, now) that returns the request in kW")
        annotated = {name for base in cls.__mro__ for name in inspect.get_annotations(base)}
        for name in assignments_in(cls).keys() - annotated:
            if type(fields.get(name)) is int:  # It would drop every fraction, which `x = 0` seldom means.
                raise InputError(
                    f"{cls.__name__}.{name} changes, so declare it as `{name}: float` or `{name}: int`"
                )
        floats = [name for name, value in fields.items() if isinstance(value, float)]
        for name in self.further_signals:
            if name not in floats:
                others = f" ({suggest(name, floats)})" if floats else ""
                raise InputError(
                    f"service.inputs.{name} needs a field `{name}: float = 0.0` in {cls.__name__}{others}"
                )

    def __getstate__(self) -> dict[Any, Any]:
        """Another process cannot import the class of a file by its name, so it loads the file again."""
        state = super().__getstate__()
        return state | {"__pydantic_private__": {"_controller": None}} if self.python else state

    @property
    def _ready(self) -> Controller:
        if self._controller is None:
            again = self.settled(None, None)  # type: ignore[arg-type]
            if self.fingerprint not in (None, again.fingerprint):
                raise InputError(f"{self.python} has changed since this plant was made")
            self._controller = again._ready
        return self._controller

    def start(self, duty: Duty) -> dict[str, Any]:
        return self._fields()[0]

    def constants(self, duty: Duty) -> dict[str, Any]:
        return self._fields()[1]

    def _fields(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Those that can change, with the inputs first, and the others."""
        fields, changing = fields_of(self._ready), [*self.further_signals, *changing_fields(self._ready)]
        return {name: fields[name] for name in changing}, {
            name: fields[name] for name in fields if name not in changing
        }

    def _compiled(self) -> Compiled:
        changing, constant = self._fields()
        return (
            compile_controller(type(self._ready), type_of(changing | constant))
            if COMPILING
            else Compiled(None)
        )

    def notes(self, plant: "PlantPlan") -> Iterator[str]:
        cls = type(self._ready)
        if unsaved := " or ".join(unsaved_in(cls)):
            yield f"only {cls.__name__}'s fields are saved, so a resume or a copy cannot restore {unsaved}"
        if obstacle := self._compiled().obstacle:
            yield (
                f"{cls.__name__} runs as Python, because Numba cannot compile {obstacle}; "
                f"that adds at least {_PYTHON_SLOT_S * 1e6:g} µs to each slot, or "
                f"{_PYTHON_SLOT_S * 365 * 86400 / plant.slot_s:,.0f} s to a year"
            )

    def steps(self, records: Records, now: Records) -> Steps:
        instances = [
            _Instance(self._ready, records[k : k + 1], [*self.further_signals]) for k in range(len(records))
        ]
        if callback := self._compiled().callback:
            return _CompiledSteps(instances, callback.address)
        return _InterpretedSteps(instances, now)


class _Instance:
    """The controller of one record, as Python. Its arrays are the record's, and its numbers are copies."""

    def __init__(self, controller: Controller, record: Records, inputs: list[str]) -> None:
        fields = {name: record[name] for name in fields_of(controller)}
        self._numbers = {name: field for name, field in fields.items() if field.ndim == 1}
        self._controller = running(controller, {name: field[0] for name, field in fields.items()})
        self._inputs = {name: fields[name] for name in inputs}

    def load(self) -> None:
        vars(self._controller).update({name: field.item() for name, field in self._numbers.items()})

    def store(self) -> None:
        for name, field in self._numbers.items():
            field[0] = vars(self._controller)[name]

    def ask(self, now: Now) -> float:
        for name, field in self._inputs.items():
            vars(self._controller)[name] = field.item()
        try:
            request_kw = self._controller.step(now)
        except Exception as error:
            error.add_note(f"in {type(self._controller).__name__}.step at {now.time_s:.10g} s of the run")
            raise
        return _power_kw(request_kw, now.time_s)


def _power_kw(answer: Any, time_s: float) -> float:
    if not isinstance(answer, int | float | np.number) or not math.isfinite(answer):
        answer = answer.item() if isinstance(answer, np.generic) else answer
        raise InputError(f"the controller returned {answer!r} at {time_s:.10g} s, not a finite power in kW")
    return float(answer)


class _CompiledSteps(Steps):
    """Machine code has no traceback, so Python runs the slot that has failed once more."""

    replays = True

    def __init__(self, instances: Sequence[_Instance], address: int) -> None:
        super().__init__([address] * len(instances))
        self._instances = instances

    def failure(self, index: int, now: Record, request_kw: float) -> BaseException:
        instance = self._instances[index]
        instance.load()
        try:
            instance.ask(Now(*now.item()[: len(Now._fields)]))
        except Exception as error:
            return error
        return RunError(
            f"the controller failed at {now['time_s']:.10g} s when compiled, but not when that slot was run "
            "again as Python; NUMBA_DISABLE_JIT=1 runs all of it as Python"
        )


class _InterpretedSteps(PythonSteps):
    def __init__(self, instances: Sequence[_Instance], now: Records) -> None:
        self._instances, self._now = instances, now.view(np.float64).data
        super().__init__([partial(self._step, instance) for instance in instances])

    def _step(self, instance: _Instance) -> float:
        now: Any = self._now
        if now[_COVERAGE] == 0:
            return 0.0
        told = Now._make(now[: len(Now._fields)].tolist())
        request_kw = instance.ask(told)
        room_kw = max(told.rating_kw - abs(request_kw), 0.0)
        now[_STEERING] = min(max(now[_STEERING], -room_kw), room_kw)
        return request_kw

    def load(self) -> None:
        for instance in self._instances:
            instance.load()

    def store(self) -> None:
        for instance in self._instances:
            instance.store()


class _Function(Service):
    """A function, which has the whole rating of what it commands."""

    _function: ControlFunction = PrivateAttr()
    _pooled: bool = PrivateAttr(False)

    def settled(self, plant: "PlantTable", scenario: "Scenario") -> Self:
        settled = self.model_copy()
        settled._pooled = plant.pooled
        return settled

    @property
    def unresumable(self) -> str:
        return "a controller function"

    def notes(self, plant: "PlantPlan") -> Iterator[str]:
        if plant.stack.manages:
            yield (
                "a controller function has the whole rating, "
                "so SoC is not managed unless the function does so"
            )

    def steps(self, records: Records, now: Records) -> Steps:
        function, told, last_kw = self._function, now.view(np.float64).data, 0.0
        time, signal, soc = map(Now._fields.index, ("time_s", "signal", "soc"))

        def ask() -> float:
            nonlocal last_kw
            last_kw = _power_kw(function(told[time], told[signal], told[soc]), told[time])
            return last_kw

        # A pooled plant's second controller is that of the battery that runs alone for comparison.
        return PythonSteps([ask, *[(lambda: last_kw) if self._pooled else ask] * (len(records) - 1)])


def with_controller(service: Service, controller: Controller | ControlFunction) -> Service:
    """The service for a `controller=` argument, with those of the scenario's settings that apply to it."""
    given = service.model_dump(exclude_none=True, exclude_unset=True) | {"name": "custom"}
    if isinstance(controller, Controller):
        kept = {*Service.model_fields, "params", "inputs"}
        custom = Custom.parse({key: given[key] for key in given if key in kept}, "service")
        custom._controller = controller
        return custom
    if isinstance(controller, type) and issubclass(controller, Controller):
        raise InputError(f"controller takes an instance, not the class: write {controller.__name__}()")
    if not callable(controller):
        raise InputError(
            f"controller must derive from fwsim.Controller, "
            f"or be a function of (time_s, signal, soc), not {controller!r}"
        )
    if unused := given.keys() & {"params", "inputs"}:
        raise InputError(f"service.{min(unused)} is for a fwsim.Controller, and a function cannot take it")
    function = _Function.parse({key: given[key] for key in given if key in {"name", *_KEPT_FOR_A_FUNCTION}})
    function._function = cast(ControlFunction, controller)
    return function


def code_key(controller: Controller | ControlFunction) -> str:
    """What differs if the controller's code or one of its fields does."""
    if isinstance(controller, Controller):
        return fingerprint(type(controller), {name: vars(controller).get(name) for name in controller._kinds})
    return fingerprint(controller, {})


register("custom", Custom, _TERMS)
