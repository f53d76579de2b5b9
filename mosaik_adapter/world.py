"""Building a mosaik world from a scenario. One tick is one slot."""

import copy
import operator
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any, TypeAlias

from mosaik.starters import PythonStarter, get_starter_from_starter_config

from fwsim.errors import InputError, unknown
from fwsim.model.records import soc_at
from fwsim.planning.feeds import Feed, Playback
from fwsim.planning.plan import Plan
from fwsim.planning.scenario import Simulator
from fwsim.study.recording import Recording, grid_cases
from mosaik_adapter.base import packed
from mosaik_adapter.collector import Collector
from mosaik_adapter.remote import Remotes
from mosaik_adapter.serving import SIMULATORS
from mosaik_adapter.signal import ATTR_OF
from mosaik_adapter.window import AveragerSim

Entity: TypeAlias = Any

_INPUT_FOR = {"load": "P_load[MW]", "pv": "P_gen[MW]"}


class Builder:
    """Starts the simulators in `world`, which must have `cache=False`, and connects them."""

    def __init__(
        self, world: Any, remotes: Remotes, plan: Plan, recording: Recording, collector: Collector
    ) -> None:
        self._world, self._remotes, self._plan, self._collector = world, remotes, plan, collector
        self._scenario = plan.scenario
        self._first_slot, self._state = recording.slots, recording.engine_state
        self._areas: list[Entity] = []
        self._grids: list[dict[str, Entity]] = []
        self._averagers: dict[int, Entity] = {}

    async def build(self) -> None:
        factory = await self._world.start(PythonStarter(lambda: self._collector), "collector")
        self._results, self._foreign = await factory.Collector.create(2)
        await self._add_units()
        if self._scenario.area:
            await self._add_areas(self._scenario.area.model_dump())
        if self._plan.grid:
            await self._add_grids(self._plan.grid.net)
        if self._plan.feeds:
            await self._add_signals()
        await self._add_foreign(self._scenario.simulator)

    async def _start(self, name: str, state: str | None = None) -> Any:
        """One of our own simulators, here or elsewhere, set to where the run takes up."""
        place = getattr(self._scenario.remote, name, None)
        if place == "cmd":
            starter = self._remotes.cmd(f"%(python)s -m mosaik_adapter {name} %(addr)s")
        elif place:
            starter = self._remotes.connect(place)
        else:
            starter = PythonStarter(SIMULATORS.get(name, AveragerSim))
        factory = await self._world.start(starter, name)
        if list(factory.meta["models"]) != [name.title()]:
            raise InputError(f"remote.{name}: what runs at {place} is not fwsim's {name} simulator")
        await factory.call._restore(self._first_slot, packed(self._state[state]) if state else None)
        if state:
            self._collector.states[state] = factory.call._state
        return factory

    def _collect(self, name: str, entities: Iterable[Entity], attr: str) -> None:
        entities = list(entities)
        self._collector.sources[name] = [entity.full_id for entity in entities]
        for entity in entities:
            self._world.connect(entity, self._results, (attr, name))

    def _feed_back(
        self, source: Entity, target: Entity, attr: str, to: str, initial: float, **options: Any
    ) -> None:
        """A slot's end state is known to the next slot."""
        self._world.connect(
            source, target, (attr, to), time_shifted=1, initial_data={attr: float(initial)}, **options
        )

    async def _add_units(self) -> None:
        plan, network = self._plan, self._scenario.network
        wheels, controllers = (
            await self._start("flywheel", "units"),
            await self._start("controller", "controllers"),
        )
        self._collector.events = wheels.call._events
        settings = self._scenario.service.model_dump(exclude_unset=True, exclude_none=True)
        settings |= {"service": settings.pop("name"), "nominal_hz": plan.nominal_hz}
        settings |= {"function": plan.function} if plan.function else {}
        window = {"mean_window_s": network.step_s} if network else {}
        self._socs = soc_at(self._state["units"], self._state["units"]["energy_kwh"])
        self._wheels, self._controllers = [], []
        for (_, spec, plant), share, soc in zip(plan.units, plan.shares, self._socs, strict=True):
            fields = spec.model_dump(exclude_none=True)
            wheel = await wheels.Flywheel(**fields, **window, soc=plant.soc, method=plant.method)
            controller = await controllers.Controller(**fields, **settings, share=share)
            self._world.connect(controller, wheel, "P_set[MW]")
            self._feed_back(wheel, controller, "SoC", "SoC", soc)
            self._wheels.append(wheel)
            self._controllers.append(controller)
        for name, attr in (("power_kw", "P[MW]"), ("energy_kwh", "E[MWh]"), ("soc", "SoC")):
            self._collect(name, self._wheels, attr)
        for name, attr in (("command_kw", "P_set[MW]"), ("management_kw", "P_manage[MW]")):
            self._collect(name, self._controllers, attr)
        for name, attr in (("signal", "signal"), ("coverage", "signal_coverage")):
            self._collect(name, self._controllers[:1], attr)

    async def _add_areas(self, params: dict[str, float]) -> None:
        factory = await self._start("area", "areas")
        self._areas = await factory.Area.create(2, **params)
        self._collect("area_hz", self._areas, "f[Hz]")
        for wheel, controller in zip(self._wheels, self._controllers, strict=True):
            self._world.connect(wheel, self._areas[0], ("P[MW]", "P_load[MW]"))
            if self._plan.acts_on == "area":
                self._feed_back(
                    self._areas[0], controller, "f[Hz]", "f[Hz]", self._state["areas"]["frequency_hz"][0]
                )

    async def _add_grids(self, net: Any) -> None:
        from mosaik_adapter.power_flow import PowerFlowSim

        self._window = (
            round(self._scenario.network.step_s / self._plan.slot_s) if self._scenario.network else 1
        )
        # The outer grid is whatever holds the balance.
        slacks = [f"ExternalGrid-{k}" for k in net.ext_grid.index]
        slacks += [f"Gen-{k}" for k in net.gen.index[net.gen["slack"].astype(bool)]]
        for case in grid_cases(self._plan):
            sid = f"power-flow{case.replace('_', '-')}"
            factory = await self._world.start(PythonStarter(PowerFlowSim), sid, step_size=self._window)
            # In a window's last slot its means are complete, so the power flow belongs to that window.
            self._world.set_initial_event(sid, self._window - 1)
            parts = {part.eid: part for part in (await factory.Grid(net=copy.deepcopy(net))).children}
            self._collect(f"voltage{case}", (parts[f"Bus-{index}"] for index in net.bus.index), "Vm[pu]")
            self._collect(f"import{case}", (parts[eid] for eid in slacks), "P[MW]")
            self._grids.append(parts)
        self._averager_factory = await self._start("averager")
        for wheel, unit in zip(self._wheels, self._plan.units, strict=True):
            bus = self._grids[0][f"Bus-{self._plan.bus_indices[unit.plant.bus]}"]
            self._draw(wheel, bus)

    def _draw(self, source: Entity, bus: Entity) -> None:
        self._world.connect(source, bus, ("P_mean[MW]", "P_gen[MW]"), transform=operator.neg)

    async def _averager_at(self, bus: int | str | None) -> Entity:
        index = self._plan.bus_indices[bus]
        if index not in self._averagers:
            self._averagers[index] = await self._averager_factory.Averager(window=self._window)
            for parts in self._grids:
                self._draw(self._averagers[index], parts[f"Bus-{index}"])
        return self._averagers[index]

    async def _feed(
        self, source: Entity, attr: str, role: str, bus: int | str | None, **options: Any
    ) -> bool:
        """Connect a signal, a load or a PV plant to all that sees it. True if the controllers do."""
        if role == "signal":
            seen, targets, to = True, self._controllers, ATTR_OF[self._plan.kind or "power"]
        else:
            seen, to = self._plan.acts_on == "net load", _INPUT_FOR[role]
            averagers = [await self._averager_at(bus)] if self._grids else []
            targets = [*self._areas, *averagers, *(self._controllers if seen else [])]
        for target in targets:
            self._world.connect(source, target, (attr, to), **options)
        return seen

    async def _add_signals(self) -> None:
        plan, scenario = self._plan, self._scenario
        factory = await self._start("signal")
        roles = ["signal"] * bool(plan.signal) + ["load"] * len(plan.loads) + ["pv"] * len(plan.pv)
        for role, feed in zip(roles, plan.feeds, strict=True):
            entity = await factory.Signal(
                **_signal_params(feed, bool(scenario.remote and scenario.remote.signal))
            )
            if await self._feed(entity, ATTR_OF[feed.source.kind], role, getattr(feed.playback, "bus", None)):
                for controller in self._controllers:
                    self._world.connect(entity, controller, "coverage")

    async def _add_foreign(self, simulators: list[Simulator]) -> None:
        entities = {simulator.name: await self._foreign_entities(simulator) for simulator in simulators}
        known = {"flywheel": self._wheels, **({"area": self._areas[:1]} if self._areas else {}), **entities}
        for simulator in simulators:
            for entity in entities[simulator.name]:
                for attr in simulator.inputs:
                    self._supply(simulator, entity, attr, known)
                for attr, role in simulator.feeds.items():
                    await self._feed(
                        entity, attr, role, simulator.bus, transform=_scaled_by(simulator.feed_scale)
                    )
                if simulator.record:
                    self._world.connect(entity, self._foreign, *simulator.record)

    async def _foreign_entities(self, simulator: Simulator) -> list[Entity]:
        if simulator.cmd:
            starter = self._remotes.cmd(simulator.cmd)
        elif simulator.connect:
            starter = self._remotes.connect(simulator.connect)
        else:
            starter = get_starter_from_starter_config(simulator.starter())
        factory = await self._world.start(starter, simulator.name, **simulator.params)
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

    def _supply(
        self, simulator: Simulator, entity: Entity, attr: str, known: dict[str, list[Entity]]
    ) -> None:
        name, _, source_attr = simulator.inputs[attr].partition(".")
        if name not in known:
            raise unknown(f"simulator among the inputs of {simulator.name}:", name, known)
        scale = simulator.input_scale
        for k, source in enumerate(known[name]):
            if simulator.feeds and name in ("flywheel", "area"):  # It closes a loop.
                initial = scale * self._initial(source_attr, k)
                self._feed_back(source, entity, source_attr, attr, initial, transform=_scaled_by(scale))
            else:
                self._world.connect(source, entity, (source_attr, attr), transform=_scaled_by(scale))

    def _initial(self, attr: str, k: int) -> float:
        """What an output of ours stands at before the first slot."""
        spec, unit = self._plan.units[k].spec, self._state["units"][k]
        at_start = {
            "SoC": self._socs[k],
            "E[MWh]": unit["energy_kwh"] / 1000,
            "speed[rpm]": spec.rpm_max * (unit["energy_kwh"] / spec.energy_max_kwh) ** 0.5,
            "f[Hz]": self._plan.nominal_hz,
        }
        return float(at_start.get(attr, 0.0))


def _signal_params(feed: Feed, remote: bool) -> dict[str, Any]:
    """In this process the signal is already read. Another process must read it for itself."""
    if remote:
        params = feed.playback.model_dump(exclude_unset=True, exclude_none=True, exclude={"bus"})
        return params | {"kind": feed.source.kind} | ({} if feed.seed is None else {"seed": feed.seed})
    return {
        "source": feed.source,
        **feed.playback.model_dump(include=set(Playback.model_fields), exclude_unset=True),
    }


def _scaled_by(scale: float) -> Callable[[Any], Any]:
    """What is no number passes as it is, for its receiver to refuse by name."""
    return lambda value: value * scale if scale != 1 and isinstance(value, Real) else value
