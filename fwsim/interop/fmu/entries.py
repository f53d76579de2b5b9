"""What the C code calls: two functions on one record, which holds all that an instance remembers."""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from fwsim.interop.fmu.variables import SCENARIO_KEYS, VARIABLES, Variable
from fwsim.jit import Record, compiled, inlined, record_type
from fwsim.model.constants import set_curved_device, set_device, set_slot, set_soc
from fwsim.model.curve_points import MAX_POINTS, Points
from fwsim.model.losses import SPEC
from fwsim.model.reactive import reactive_within
from fwsim.model.records import rpm_at
from fwsim.model.slot import CURVED_UNIT, soc_of, step
from fwsim.model.spec import CONSTANTS_OF, FlywheelSpec

_SPEC = record_type("soc", *SPEC.names or ())
_CURVE = record_type("count", points=("f8", (MAX_POINTS, 2)))
MEMORY = record_type(
    *(v.name for v in VARIABLES if v.causality != "parameter"),
    spec=_SPEC,
    unit=CURVED_UNIT,
    **dict.fromkeys(CONSTANTS_OF, _CURVE),
)

# The library's own formulas, which read a record as well as they read a spec or an array.
_energy_max_kwh = compiled(cast(Any, FlywheelSpec.energy_max_kwh).fget)
_energy_min_kwh = compiled(cast(Any, FlywheelSpec.energy_min_kwh).fget)
_rpm_at = compiled(rpm_at)


def place_of(variable: Variable) -> int:
    """Where the variable lies in `MEMORY`, counted in doubles."""
    if variable.causality == "parameter":
        field = SCENARIO_KEYS.get(variable.name, variable.name)
        return _place_in(MEMORY, "spec") + _place_in(_SPEC, field)
    return _place_in(MEMORY, variable.name)


def fixed_memory(curves: Mapping[str, Points]) -> dict[int, float]:
    """The doubles that hold the curves, by their places."""
    return {
        _place_in(MEMORY, name) + k: float(number)
        for name, points in curves.items()
        for k, number in enumerate((len(points), *np.ravel(points)))
    }


def _place_in(record: np.dtype[Any], field: str) -> int:
    return int(cast(Any, record.fields)[field][1]) // 8


@inlined
def _write_outputs(memory: Record) -> None:
    unit = memory.unit
    memory.power_kw = unit.power_kw
    memory.energy_kwh = unit.energy_kwh
    memory.soc = soc_of(unit)
    memory.rpm = _rpm_at(unit, memory.spec.rpm_max, unit.energy_kwh)


def start(memory: Record) -> None:
    """Make a unit of the parameters. Its other fields are zero, which is at rest and the exact method."""
    spec = memory.spec
    spec.energy_max_kwh = _energy_max_kwh(spec)
    spec.energy_min_kwh = _energy_min_kwh(spec)
    set_device(memory.unit, spec)
    efficiency, standing = memory.efficiency_curve, memory.standing_loss_curve
    if efficiency.count or standing.count:
        set_curved_device(
            memory.unit,
            spec,
            efficiency.points[: int(efficiency.count)],
            standing.points[: int(standing.count)],
        )
    set_soc(memory.unit, spec.soc)
    _write_outputs(memory)


def advance(memory: Record, step_s: float) -> None:
    """One slot of any length."""
    unit, spec = memory.unit, memory.spec
    if step_s != unit.slot_s:
        set_slot(unit, step_s)
    step(unit, memory.command_kw)
    memory.reactive_kvar = reactive_within(
        memory.reactive_command_kvar, spec.apparent_kva or spec.power_kw, unit.power_kw - unit.aux_kw
    )
    _write_outputs(memory)
