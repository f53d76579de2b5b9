"""A scenario's plant as one simulator in its world, for the mosaik engine."""

import math
from typing import Any

import mosaik_api_v3
import numpy as np
from mosaik.starters import PythonStarter
from mosaik_api_v3.types import CreateResult, InputData, OutputData, OutputRequest

from fwsim.jit import Floats, Records
from fwsim.metrics.block import Block
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.plan import Plan
from fwsim.plant.inputs import Inputs
from fwsim.plant.port import Port
from fwsim.plant.stepper import Stepper
from fwsim.study.recording import Recording
from mosaik_adapter.area import AreaSim
from mosaik_adapter.engine.wiring import (
    Entity,
    Fed,
    Wiring,
    coupling_slots,
    fed_attr,
    fed_kind,
    load_inputs,
    loads_kw,
)
from mosaik_adapter.flywheel import FlywheelSim, unit_output
from mosaik_adapter.held_inputs import HeldInputs
from mosaik_adapter.means import WindowMean

_SID, _PLANT = "flywheel", "Plant-0"


class LocalPlant(Wiring):
    """Its entities `Flywheel-N` and `Area-0` give what those of `FlywheelSim` and `AreaSim` would."""

    def __init__(self, recording: Recording) -> None:
        self._simulator = _Simulator(
            recording.plan, Stepper(recording.plan, recording.plants, recording.slots, paced=False)
        )

    async def build(self, world: Any, results: Entity) -> None:
        self._world, plan = world, self._simulator.stepper.plan
        factory = await world.start(PythonStarter(lambda: self._simulator), _SID)
        self.wheels = await factory.Flywheel.create(len(plan.units)) if plan.units else []
        self.areas = [await factory.Area()] if plan.scenario.area else []
        self._inlet = await factory.Plant()
        world.connect(self._inlet, results, "slots")

    def connect(self, source: Entity, attr: str, fed: Fed, **options: Any) -> None:
        to = self._simulator.signal_attr if fed.role == "signal" else fed.input
        self._world.connect(source, self._inlet, (attr, to), **options)

    def solved(self, results: InputData, time: int) -> tuple[Block, Records | None]:
        return self._simulator.block, self._simulator.events


class _Simulator(mosaik_api_v3.Simulator):
    def __init__(self, plan: Plan, stepper: Stepper) -> None:
        attrs = {"Flywheel": FlywheelSim.OUTPUTS, "Area": AreaSim.OUTPUTS, "Plant": ("slots",)}
        models = {
            name: {"public": True, "params": [], "attrs": list(attrs[name]), "any_inputs": name == "Plant"}
            for name in attrs
        }
        super().__init__({"models": models})
        self.stepper, self.signal_attr = stepper, fed_attr(plan)
        self._plan, self._step, self._kind = plan, coupling_slots(plan), fed_kind(plan)
        self._port = Port(plan, dict.fromkeys(("frequency_hz", "regulation"), f"the fed {self.signal_attr}"))
        self._inputs = HeldInputs(_SID, {self.signal_attr: math.nan} | load_inputs(plan))
        self._inputs.add_entity(_PLANT)
        self._rpm_max = np.array([unit.spec.rpm_max for unit in plan.units])
        network = plan.scenario.network
        window = max(round(network.step_s / plan.slot_s / self._step), 1) if network else 1
        self._mean = WindowMean([window] * len(plan.units)) if network and plan.scenario.simulator else None

    def create(self, num: int, model: str, **params: Any) -> list[CreateResult]:
        return [{"eid": f"{model}-{k}", "type": model} for k in range(num)]

    def step(self, time: int, inputs: InputData, max_advance: int) -> int:
        stepper, time_s = self.stepper, self.stepper.slots * self._plan.slot_s
        self._inputs.take(inputs, time, time_s)
        (signal,) = self._inputs.totals[self.signal_attr]
        signals = {}
        if not math.isnan(signal):
            signals[self._kind] = signal * (KW_PER_MW if self._kind == "power" else 1.0)
            self._port.check_signal(self._kind, signals[self._kind], time_s)
        given = Inputs(signals, loads_kw(self._inputs, len(self._plan.loads) + len(self._plan.pv)))
        self._before_hz: Floats = stepper.plants.areas["frequency_hz"][:1].copy()
        self.block = stepper.advance(min(self._step, stepper.slots_left), given)
        self.events = stepper.take_events()
        if self._mean:
            self._mean.add(time // self._step, self.block.power_kw.mean(axis=0), again=False)
        return time + self._step

    def get_data(self, outputs: OutputRequest) -> OutputData:
        known: dict[str, list[float]] = {"slots": [self.stepper.slots]}
        data: OutputData = {}
        for eid, attrs in outputs.items():
            known |= {attr: self._output(attr).tolist() for attr in attrs if attr not in known}
            data[eid] = {attr: known[attr][int(eid.rpartition("-")[2])] for attr in attrs}
        return data

    def _output(self, attr: str) -> Floats:
        plants, block = self.stepper.plants, self.block
        frequency_hz: Floats = plants.areas["frequency_hz"][:1]
        if attr == "f[Hz]":
            return frequency_hz
        if attr == "RoCoF[Hz/s]":
            return (frequency_hz - self._before_hz) / (block.slots * self._plan.slot_s)
        if attr == "Q[MVar]":
            return np.zeros(len(plants.units))
        power_kw = self._mean.values if self._mean and attr == "P_mean[MW]" else block.power_kw.mean(axis=0)
        return unit_output(attr, plants.units, power_kw, self._rpm_max)
