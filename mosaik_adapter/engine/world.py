"""Building a mosaik world from a scenario. One tick is one slot."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from mosaik.starters import PythonStarter

from fwsim.errors import unknown
from fwsim.planning.scenario import Simulator
from fwsim.study.recording import Recording
from mosaik_adapter.engine.collector import Collector
from mosaik_adapter.engine.python_starter import GuestStarter
from mosaik_adapter.engine.remote import Remotes
from mosaik_adapter.engine.wiring import Entity, Fed, Wiring, coupling_slots, feed_back
from mosaik_adapter.flywheel import unit_output


class Builder:
    """Starts the simulators in `world`, which must have `cache=False`, and connects them."""

    def __init__(
        self, world: Any, remotes: Remotes, recording: Recording, wiring: Wiring, collector: Collector
    ) -> None:
        self._world, self._remotes, self._wiring, self._collector = world, remotes, wiring, collector
        self._plan, self._units = recording.plan, recording.plants.units

    async def build(self) -> None:
        factory = await self._world.start(PythonStarter(lambda: self._collector), "collector")
        results, self._foreign, self._feeds = await factory.Collector.create(3)
        await self._wiring.build(self._world, results)
        simulators = self._plan.scenario.simulator
        entities = {simulator.name: await self._start(simulator) for simulator in simulators}
        known = {"flywheel": self._wiring.wheels, "area": self._wiring.areas, **entities}
        for simulator in simulators:
            for entity in entities[simulator.name]:
                for attr in simulator.inputs:
                    self._supply(
                        simulator, entity, attr, {name: some for name, some in known.items() if some}
                    )
                for attr in simulator.feeds:
                    self._feed(simulator, entity, attr)
                if simulator.record:
                    self._world.connect(entity, self._foreign, *simulator.record)

    async def _start(self, simulator: Simulator) -> list[Entity]:
        if simulator.cmd:
            starter = self._remotes.cmd(simulator.cmd)
        elif simulator.connect:
            starter = self._remotes.connect(simulator.connect)
        else:
            starter = GuestStarter(str(simulator.python))
        factory = await self._world.start(starter, simulator.name, **simulator.params)
        if factory.meta["type"] == "event-based" and not simulator.inputs:  # Nothing else would ever step it.
            self._world.set_initial_event(simulator.name)
        if simulator.model not in factory.models:
            raise unknown(f"model of {simulator.name}", simulator.model, factory.models)
        entity = await factory.models[simulator.model](**simulator.model_params)
        if simulator.children is None:
            return [entity]
        children = [child for child in entity.children if child.type == simulator.children]
        if not children:
            raise unknown(
                f"children of {simulator.name}", simulator.children, {c.type for c in entity.children}
            )
        return children

    def _feed(self, simulator: Simulator, entity: Entity, attr: str) -> None:
        role, name = simulator.feeds[attr], f"{attr} of the simulator {simulator.name!r}"
        fed = Fed(role) if role == "signal" else Fed(role, self._plan.demands.index(simulator))
        self._wiring.connect(entity, attr, fed, transform=_scaled_by(simulator.feed_scale))
        self._world.connect(entity, self._feeds, (attr, name))
        self._collector.unheard[name] = role == "signal"

    def _supply(
        self, simulator: Simulator, entity: Entity, attr: str, known: dict[str, list[Entity]]
    ) -> None:
        name, _, source_attr = simulator.inputs[attr].partition(".")
        if name not in known:
            raise unknown(f"simulator among the inputs of {simulator.name}:", name, known)
        scale = simulator.input_scale
        for k, source in enumerate(known[name]):
            if simulator.feeds and name in ("flywheel", "area"):  # It closes a loop.
                initial, ticks = scale * self._initial(source_attr, k), coupling_slots(self._plan)
                feed_back(
                    self._world,
                    source,
                    entity,
                    (source_attr, attr),
                    initial,
                    ticks,
                    transform=_scaled_by(scale),
                )
            else:
                self._world.connect(source, entity, (source_attr, attr), transform=_scaled_by(scale))

    def _initial(self, attr: str, k: int) -> float:
        """What an output of ours stands at before the first slot."""
        if attr in ("SoC", "E[MWh]", "speed[rpm]"):
            rpm_max = np.array([self._plan.units[k].spec.rpm_max])
            return float(unit_output(attr, self._units[k : k + 1], np.zeros(1), rpm_max)[0])
        return self._plan.nominal_hz if attr == "f[Hz]" else 0.0


def _scaled_by(scale: float) -> Callable[[Any], Any]:
    """What is no number passes as it is, for its receiver to refuse by name."""
    return lambda value: value * scale if scale != 1 and isinstance(value, Real) else value
