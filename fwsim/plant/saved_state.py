"""A plant's state as plain data that JSON can hold, and back."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Records, State
from fwsim.model.slot import ALL_BOOKS
from fwsim.planning.plan import Plan
from fwsim.plant.records import Plants

_STORES = ("units", "batteries")


def saved_state(plan: Plan, plants: Plants, slots: int) -> dict[str, Any]:
    """A service's fields that are as they began are left out, so a new plant may have other settings."""
    began, now = _columns(Plants(plan).state), _columns(plants.state)
    parts = {
        name: _plain(values.tolist())
        for name, values in now.items()
        if values.size
        and not (name.startswith("service ") and np.array_equal(values, began[name], equal_nan=True))
    }
    return {
        "slot_s": plan.slot_s,
        "slots": slots,
        "services": plan.plants[0].stack.labels,
        "capacities_kwh": _capacities_kwh(plants),
        "parts": parts,
    }


def slots_before(state: Any, plan: Plan) -> int:
    """How many slots a plant with this state has run."""
    if not isinstance(state, Mapping) or not (
        isinstance(state.get("parts"), Mapping)
        and isinstance(state.get("slots"), int)
        and state["slots"] >= 0
    ):
        raise InputError(f"state must be what Plant.save_state() gave, not {str(state)[:60]}")
    if state.get("slot_s") != plan.slot_s:
        raise InputError(
            f"the state is of a plant with slots of {state.get('slot_s')} s, not {plan.slot_s:g} s"
        )
    return int(state["slots"])


def take_up(state: Mapping[str, Any], plan: Plan, plants: Plants) -> None:
    """The stores must be as many and as large as they were. Other services begin afresh."""
    columns, parts = _columns(plants.state), state["parts"]
    same_services = state.get("services") == plan.plants[0].stack.labels
    for name, column in columns.items():
        is_store = name.partition(".")[0] in _STORES
        if not (is_store or name.startswith("areas") or same_services) or not (is_store or name in parts):
            continue
        try:
            values = np.array(parts.get(name, []), np.float64)
        except (TypeError, ValueError):
            raise InputError(f"the state's {name} must be numbers, not {parts[name]!r:.60}") from None
        if values.shape != column.shape or (is_store and not np.isfinite(values).all()):
            raise InputError(
                f"the state does not fit this plant: its {name} has {values.size} values, "
                f"and needs {column.size} finite ones"
            )
        column[...] = parts[name] if column.dtype.kind == "i" else values
    if state.get("capacities_kwh") != _capacities_kwh(plants):
        raise InputError("the state does not fit this plant: it is of stores of another capacity, or count")
    for stores in (plants.units, plants.batteries):
        if (
            (stores["energy_kwh"] < 0) | (stores["energy_kwh"] > stores["energy_max_kwh"] * (1 + 1e-12))
        ).any():
            raise InputError(
                "the state does not fit this plant: it has an energy that its stores cannot hold"
            )
        stores["start_kwh"] = stores["energy_kwh"]


def _capacities_kwh(plants: Plants) -> list[float]:
    return [*plants.units["energy_max_kwh"].tolist(), *plants.batteries["energy_max_kwh"].tolist()]


def _columns(state: State) -> dict[str, Records]:
    columns = {name: part for name, part in state.items() if part.dtype.names is None}
    for name, part in state.items():
        fields = (field for field in part.dtype.names or () if name not in _STORES or field not in ALL_BOOKS)
        columns |= {f"{name}.{field}": part[field] for field in fields}
    return columns


def _plain(value: Any) -> Any:
    """JSON has no NaN and no infinity, so those become text."""
    if isinstance(value, list):
        return [_plain(one) for one in value]
    return value if math.isfinite(value) else repr(value)
