"""The SimPy engine: signal, controllers, flywheels and area, a block of slots to a compiled call."""

from functools import partial

import numpy as np
import simpy

from fwsim.control.laws import ask, decide
from fwsim.control.services import Law
from fwsim.figures.tally import Block
from fwsim.grid.area import step_area
from fwsim.jit import Floats, Records, compiled
from fwsim.model.records import soc_at
from fwsim.model.slot import EVENT, log_events, soc_of, step
from fwsim.planning.plan import Plan
from fwsim.study.fleet import Fleet
from fwsim.study.recording import Recording

# Values in one array of a block: enough to hide Python's share of the time, and a whole number of chunks.
_BLOCK_VALUES = 2**18


@compiled
def _run_slots(
    units: Records,
    controllers: Records,
    areas: Records,
    on_area: bool,
    first: int,
    net_load_kw: Floats,
    block: Block,
    log: Records,
) -> int:
    """Fill `block`, whose signal is given unless the service acts `on_area`. Returns the events logged."""
    logged = 0
    for k in range(len(block.signal)):
        if on_area:
            block.signal[k] = areas[0].frequency_hz
        plant_kw = 0.0
        for n in range(len(units)):
            unit = units[n]
            request, management = decide(controllers[n], block.signal[k], block.coverage[k], soc_of(unit))
            if step(unit, request + management):
                logged = log_events(unit, n, (first + k) * unit.slot_s, log, logged)
            block.command_kw[k, n], block.management_kw[k, n] = request + management, management
            block.power_kw[k, n], block.energy_kwh[k, n] = unit.power_kw, unit.energy_kwh
            block.soc[k, n] = soc_of(unit)
            plant_kw += unit.power_kw
        for n in range(len(areas)):
            step_area(areas[n], net_load_kw[k] + (plant_kw if n == 0 else 0.0))
            block.area_hz[k, n] = areas[n].frequency_hz
    return logged


def signal_into(block: Block, plan: Plan, first: int) -> Floats:
    """Give `block` the service's signal, as far as it is known in advance. Returns the net load."""
    count = len(block.signal)
    net_load_kw = np.zeros(count)
    block.signal[:], block.coverage[:] = (
        plan.signal.slots(first, count, plan.slot_s) if plan.signal else (0, 1)
    )
    for sign, feeds in ((1, plan.loads), (-1, plan.pv)):
        for feed in feeds:
            values, coverage = feed.slots(first, count, plan.slot_s)
            net_load_kw += sign * values
            if plan.acts_on == "net load":
                np.minimum(block.coverage, coverage, out=block.coverage)
    if plan.acts_on == "net load":
        block.signal[:] = -net_load_kw if plan.scenario.service.service.law == Law.SMOOTH else net_load_kw
    return net_load_kw


def run(plan: Plan, recording: Recording) -> None:
    state = recording.engine_state
    controllers, areas = state["controllers"], state["areas"]
    fleet = Fleet(simpy.Environment(), state["units"], recording.slots)
    size = max(_BLOCK_VALUES >> (len(plan.units) - 1).bit_length(), 1)
    log = np.empty(2 * size * len(plan.units), EVENT)
    on_area = plan.acts_on == "area"

    def advance(first: int, net_load_kw: Floats, block: Block) -> None:
        kernel = partial(_run_slots, controllers=controllers, areas=areas, on_area=on_area, first=first)
        logged = fleet.run_block(
            len(block.signal), partial(kernel, net_load_kw=net_load_kw, block=block, log=log)
        )
        if logged:
            recording.add_events(log[:logged])

    while (first := recording.slots) < plan.slots:
        block = Block.empty(min(size - first % size, plan.slots - first), len(plan.units), len(areas))
        net_load_kw = signal_into(block, plan, first)
        if plan.function is None:
            advance(first, net_load_kw, block)
        else:
            for k in range(len(block.signal)):
                signal = float(areas["frequency_hz"][0] if on_area else block.signal[k])
                socs = soc_at(fleet.units, fleet.units["energy_kwh"]).tolist()
                controllers["given_kw"] = ask(
                    plan.function, (first + k) * plan.slot_s, [signal] * len(socs), socs
                )
                advance(first + k, net_load_kw[k : k + 1], block.rows(k, k + 1))
                if recording.due:
                    block = block.rows(0, k + 1)
                    break
        recording.add(block)
        recording.checkpoint({"units": fleet.units, "controllers": controllers, "areas": areas})
