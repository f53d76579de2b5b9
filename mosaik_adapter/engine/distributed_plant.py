"""A scenario's plant taken apart into fwsim's single simulators, so that `[remote]` can move each of them."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from mosaik.starters import PythonStarter
from mosaik_api_v3.types import InputData

from fwsim.errors import InputError
from fwsim.jit import Records
from fwsim.metrics.block import Block
from fwsim.model.records import soc_at
from fwsim.model.slot import EVENT
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.feeds import Feed, Playback
from fwsim.plant.inputs import without_signal
from fwsim.study.recording import Recording
from mosaik_adapter.base import packed, unpack_into, unpacked
from mosaik_adapter.engine.remote import Remotes
from mosaik_adapter.engine.wiring import Entity, Fed, Wiring, fed_attr, feed_back, load_inputs, loads_kw
from mosaik_adapter.held_inputs import HeldInputs
from mosaik_adapter.serving import SIMULATORS
from mosaik_adapter.signal import ATTR_OF

_INPUT_FOR = {"load": "P_load[MW]", "pv": "P_gen[MW]"}
_LOADS = "loads"


class DistributedPlant(Wiring):
    def __init__(self, recording: Recording, remotes: Remotes) -> None:
        self._plan, self._remotes = recording.plan, remotes
        self._first_slot, self._state = recording.slots, recording.plants
        (self._plant,), (self._service,) = self._plan.plants, self._plan.services
        self._loads = HeldInputs("collector", load_inputs(self._plan))
        self._loads.add_entity(_LOADS)
        self._keepers: list[tuple[Any, list[Records]]] = []  # each simulator with a state, and that state
        self._sources: dict[str, list[str]] = {}  # the entities behind each input of the collector
        self._both_areas: list[Entity] = []

    async def build(self, world: Any, results: Entity) -> None:
        self._world, self._results = world, results
        await self._add_units()
        if area := self._plan.scenario.area:
            await self._add_areas(area.model_dump())
        self.areas = self._both_areas[:1]
        if self._plan.feeds:
            await self._add_signals()

    def connect(self, source: Entity, attr: str, fed: Fed, **options: Any) -> None:
        if fed.role == "signal":
            targets, to = self._controllers, fed_attr(self._plan)
        else:
            targets, to = [*self._both_areas, *self._seeing(fed)], _INPUT_FOR[fed.role]
            self._world.connect(source, self._results, (attr, fed.input), **options)
        for target in targets:
            self._world.connect(source, target, (attr, to), **options)

    def solved(self, results: InputData, time: int) -> tuple[Block, Records | None]:
        (inputs,), block = results.values(), Block.empty(1, self._plan.widths)
        columns = {
            name: np.array([inputs[name][one] for one in each]) for name, each in self._sources.items()
        }
        for name in ("command_kw", "management_kw", "power_kw", "energy_kwh"):
            getattr(block, name)[0] = KW_PER_MW * columns[name]
        block.soc[0], block.area_hz[0] = columns["soc"], columns.get("area_hz", ())
        block.coverage[:], block.lower_kw[0], block.upper_kw[0] = columns["coverage"], -math.inf, math.inf
        block.signal[:] = np.nan_to_num(columns["signal"], nan=without_signal(self._plant, self._service)[0])
        block.held_s[0] = self._plant.signal.held_s if self._plant.signal else self._plan.slot_s
        block.meter_kw[0], block.managed_kw[0] = block.power_kw.sum(), block.management_kw.sum()
        block.baseline_kw[0] = KW_PER_MW * columns["baseline"].sum()
        block.request_kw[0] = block.command_kw.sum() - block.managed_kw[0]
        block.steering_kw[0] = block.managed_kw[0] - block.baseline_kw[0]
        loads = {name: inputs[name] for name in inputs.keys() & self._loads.totals.keys()}
        self._loads.take({_LOADS: loads}, time, (self._first_slot + time) * self._plan.slot_s)
        block.load_kw[0] = [0.0 if math.isnan(kw) else kw for kw in loads_kw(self._loads)]
        block.net_load_kw[0] = block.load_kw.sum()
        return block, None

    async def fetch_state(self) -> None:
        for factory, arrays in self._keepers:
            unpack_into(arrays, await factory.call._state())

    async def events(self) -> Records:
        return unpacked(await self._wheel_factory.call._events(), EVENT)

    def _seeing(self, fed: Fed) -> list[Entity]:
        """The controllers, if they act on what is fed."""
        return self._controllers if fed.role == "signal" or self._service.acts_on == "net load" else []

    async def _start(self, name: str, *state: Records) -> Any:
        """One of our own simulators, here or elsewhere, set to where the run takes up."""
        place = getattr(self._plan.scenario.remote, name, None)
        if place == "cmd":
            starter = self._remotes.cmd(f"%(python)s -m mosaik_adapter {name} %(addr)s")
        else:
            starter = self._remotes.connect(place) if place else PythonStarter(SIMULATORS[name])
        factory = await self._world.start(starter, name)
        if list(factory.meta["models"]) != [name.title()]:
            raise InputError(f"remote.{name}: what runs at {place} is not fwsim's {name} simulator")
        await factory.call._restore(self._first_slot, packed(*state) if state else None)
        if state:
            self._keepers.append((factory, list(state)))
        return factory

    def _collect(self, name: str, entities: Iterable[Entity], attr: str) -> None:
        for entity in entities:
            self._sources.setdefault(name, []).append(entity.full_id)
            self._world.connect(entity, self._results, (attr, name))

    async def _add_units(self) -> None:
        plan, state = self._plan, self._state
        self._wheel_factory = await self._start("flywheel", state.units)
        controllers = await self._start("controller", *state.controllers.arrays)
        settings = self._service.service.model_dump(
            exclude_unset=True, exclude_none=True, exclude={"dispatch"}
        )
        settings |= {"service": settings.pop("name"), "nominal_hz": plan.nominal_hz}
        settings |= {"function": plan.controller} if plan.controller else {}
        window = {"mean_window_s": plan.scenario.network.step_s} if plan.scenario.network else {}
        socs = soc_at(state.units, state.units["energy_kwh"])
        self.wheels, self._controllers = [], []
        for (_, spec, table), share, soc in zip(plan.units, self._plant.shares, socs, strict=True):
            fields = spec.model_dump(exclude_none=True)
            wheel = await self._wheel_factory.Flywheel(**fields, **window, soc=table.soc, method=table.method)
            controller = await controllers.Controller(**fields, **settings, share=share)
            self._world.connect(controller, wheel, "P_set[MW]")
            feed_back(self._world, wheel, controller, ("SoC", "SoC"), soc)
            self.wheels.append(wheel)
            self._controllers.append(controller)
        for name, attr in (("power_kw", "P[MW]"), ("energy_kwh", "E[MWh]"), ("soc", "SoC")):
            self._collect(name, self.wheels, attr)
        for name, attr in (
            ("command_kw", "P_set"),
            ("management_kw", "P_manage"),
            ("baseline", "P_baseline"),
        ):
            self._collect(name, self._controllers, f"{attr}[MW]")
        for name, attr in (("signal", "signal"), ("coverage", "signal_coverage")):
            self._collect(name, self._controllers[:1], attr)

    async def _add_areas(self, params: dict[str, float]) -> None:
        factory = await self._start("area", self._state.areas)
        self._both_areas = await factory.Area.create(2, **params)
        self._collect("area_hz", self._both_areas, "f[Hz]")
        area, frequency_hz = self._both_areas[0], self._state.areas["frequency_hz"][0]
        for wheel, controller in zip(self.wheels, self._controllers, strict=True):
            self._world.connect(wheel, area, ("P[MW]", "P_load[MW]"))
            if self._service.acts_on == "area":
                feed_back(self._world, area, controller, ("f[Hz]", "f[Hz]"), frequency_hz)

    async def _add_signals(self) -> None:
        plan, factory = self._plan, await self._start("signal")
        roles = ["load"] * len(plan.loads) + ["pv"] * len(plan.pv)
        feds = [Fed("signal")] * bool(self._plant.signal) + [Fed(role, k) for k, role in enumerate(roles)]
        remote = bool(plan.scenario.remote and plan.scenario.remote.signal)
        for fed, feed in zip(feds, plan.feeds, strict=True):
            entity = await factory.Signal(**_signal_params(feed, remote))
            self.connect(entity, ATTR_OF[feed.source.kind], fed)
            for controller in self._seeing(fed):
                self._world.connect(entity, controller, "coverage")


def _signal_params(feed: Feed, remote: bool) -> dict[str, Any]:
    """In this process the signal is already read. Another process must read it for itself."""
    if remote:
        params = feed.playback.model_dump(
            exclude_unset=True, exclude_none=True, exclude={"bus", "power_factor"}
        )
        return params | {"kind": feed.source.kind} | ({} if feed.seed is None else {"seed": feed.seed})
    return {
        "source": feed.source,
        **feed.playback.model_dump(include=set(Playback.model_fields), exclude_unset=True),
    }
