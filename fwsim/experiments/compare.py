"""Which model may I use at my step size? The commands of an exact run, played to the simpler models."""

import math
from typing import Any, NamedTuple

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Records
from fwsim.metrics.block import Block
from fwsim.model.losses import varied, with_constant_losses
from fwsim.model.paper import bound_kwh
from fwsim.model.records import broken_assumption, new_unit
from fwsim.model.spec import FlywheelSpec
from fwsim.model.trace import follow
from fwsim.planning.plan import Plan, make_plan
from fwsim.planning.scenario import PlantTable, Scenario
from fwsim.report.envelope import Envelope
from fwsim.report.summary import plants_of
from fwsim.study.engines import engine_of
from fwsim.study.recording import Recording
from fwsim.study.watch import Watch


class Model(NamedTuple):
    source: str
    method: str
    lags: bool = True
    leaks: bool = True
    curves: bool = False

    def simplified(self, spec: FlywheelSpec) -> FlywheelSpec:
        spec = spec if self.curves else with_constant_losses(spec)
        spec = spec if self.leaks else varied(spec, 1.0, 1.0, endurance=math.inf)
        return spec if self.lags else spec.replace(t_cont_s=0.0)


CONSTANT = "constant losses"
MODELS = {
    "exact": Model("eq. 3–7", "exact", curves=True),
    CONSTANT: Model("eq. 3–7 as printed", "exact"),
    "slotted": Model("eq. 8–9", "slotted"),
    "approx": Model("appendix", "approx"),
    "truncated": Model("eq. 10", "truncated"),
    "no lag": Model("Hearn et al.", "exact", lags=False),
    "ideal store": Model("eq. 1", "exact", lags=False, leaks=False),
}
_SLOT_FACTORS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60)
# A shorter slot is left out of the plot if its run would have more slots than this, and than the study's.
_MOST_SLOTS = {"simpy": 2e7, "mosaik": 2e4}


class Comparison(Recording):
    """Errors are in the plant's energy at the ends of slots, in kWh."""

    def __init__(self, plan: Plan, watch: Watch) -> None:
        super().__init__(plan, watch, engine_of(plan).solver)
        has_curves = any(unit.spec.has_curves for unit in plan.units)
        self.models = {name: model for name, model in MODELS.items() if has_curves or name != CONSTANT}
        self.courses = {name: Envelope(plan.slots) for name in self.models}
        self._units = {
            name: [
                new_unit(model.simplified(u.spec), plan.slot_s, u.table.soc, model.method) for u in plan.units
            ]
            for name, model in self.models.items()
        }
        self._largest, self._final = dict.fromkeys(MODELS, 0.0), dict.fromkeys(MODELS, 0.0)
        self._largest_kw = np.zeros(len(plan.units))
        self._bounded_kwh = 0.0

    def add(self, block: Block, events: Records | None = None) -> None:
        super().add(block, events)
        commands = np.ascontiguousarray(block.command_kw.T)
        self._largest_kw = np.maximum(self._largest_kw, np.abs(commands).max(axis=1))
        energy = {
            name: np.sum(
                [follow(unit, series)[1] for unit, series in zip(units, commands, strict=True)], axis=0
            )
            for name, units in self._units.items()
        }
        for name in self.models:
            error = energy[name] - energy["exact"]
            self.courses[name].add(np.abs(error))
            self._largest[name], self._final[name] = max(self._largest[name], np.abs(error).max()), error[-1]
        self._bounded_kwh = max(self._bounded_kwh, np.abs(energy["slotted"] - energy["approx"]).max())

    def result(self) -> dict[str, Any]:
        plan, plants = self.plan, plants_of(self.figures()).values()
        specs = [with_constant_losses(unit.spec) for unit in plan.units]
        bounds = (
            bound_kwh(s, kw, plan.slots, plan.slot_s) for s, kw in zip(specs, self._largest_kw, strict=True)
        )
        return {
            "slot_s": plan.slot_s,
            "capacity_kwh": math.fsum(spec.capacity_kwh for spec in specs),
            "bound_kwh": float(sum(bounds)),
            "slotted_to_approx_kwh": float(self._bounded_kwh),
            "met_a_limit": any(
                one.get("full_s") or one.get("empty_s") or one.get("soc_max", 0) >= 1 for one in plants
            ),
            "models": {
                name: {
                    "largest_error_kwh": float(self._largest[name]),
                    "final_error_kwh": float(self._final[name]),
                    "assumption_holds": not any(
                        broken_assumption(s, plan.slot_s, model.method) for s in specs
                    ),
                }
                for name, model in self.models.items()
            },
        }


def compare(scenario: Scenario, watch: Watch) -> Comparison:
    def exact(plant: PlantTable) -> dict[str, Any]:
        return {"flywheel": [table.model_copy(update={"method": "exact"}) for table in plant.flywheel]}

    plants = [plant.model_copy(update=exact(plant)) for plant in scenario.plant]
    changes = {"plant": plants} if plants else exact(scenario)
    plan = make_plan(scenario.model_copy(update=changes | {"record_every_s": None, "realtime": None}))
    if not plan.units:
        raise InputError("the comparison is of flywheel models, and this scenario has no flywheels")
    comparison = Comparison(plan, watch)
    engine_of(plan).run(comparison)
    return comparison


def over_slot_lengths(study: Comparison, watch: Watch) -> list[dict[str, Any]]:
    """The same study's result at those slot lengths around its own at which it can run."""
    plan, results = study.plan, []
    for factor in _SLOT_FACTORS:
        slot_s, slots = float(f"{plan.slot_s * factor:.12g}"), int(plan.slots / factor + 1e-6)
        if factor == 1:
            results.append(study.result())
        elif 2 <= slots <= max(_MOST_SLOTS[str(plan.scenario.engine)] / len(plan.units), plan.slots):
            try:
                changed = plan.scenario.model_copy(update={"slot_s": slot_s, "duration_s": slots * slot_s})
                results.append(compare(changed, watch).result())
            except InputError:  # The network's step, or the file's end, does not fit this slot.
                continue
    return results
