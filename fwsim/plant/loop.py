"""The plants' loop, compiled: signals → services → limits → dispatch → units → meter, slot after slot."""

import math
from typing import NamedTuple

from fwsim.grid.area import step_area
from fwsim.jit import Record, Records, inlined, lean
from fwsim.metrics.block import Block
from fwsim.model.slot import command_for_mean, log_events, soc_of, step
from fwsim.plant.dispatch import battery_part, flywheels_part, pooled_soc, share_out
from fwsim.plant.records import Parts
from fwsim.services.controllers import Present, order_of


@lean
def stored(units: Records, batteries: Records) -> tuple[float, float]:
    """One plant's SoC, weighted by capacity, and all the energy in it in kWh."""
    energy_kwh = batteries[0].energy_kwh if len(batteries) else 0.0
    for n in range(len(units)):
        energy_kwh += units[n].energy_kwh
    return min(pooled_soc(units, batteries, True), 1.0), energy_kwh


@lean
def _step_battery(battery: Record, command_kw: float) -> None:
    step(battery, command_kw)


class _Place(NamedTuple):
    """Of one plant among the records, and among the columns of a block."""

    plant: int
    first_unit: int
    stop_unit: int
    first_battery: int
    stop_battery: int
    first_controller: int
    has_one_controller: bool
    turn: int


@inlined
def _place(parts: Parts, layout: Records | None, pools: Records | None, p: int) -> _Place:
    if layout is None:
        return _Place(0, 0, len(parts.units), 0, len(parts.batteries), 0, pools is not None, 0)
    at = layout[p]
    return _Place(
        p,
        at.first_unit,
        at.stop_unit,
        at.first_battery,
        at.stop_battery,
        at.first_controller,
        (pools is not None) & (at.has_one_controller != 0),
        at.turn,
    )


@inlined
def _stores(parts: Parts, at: _Place) -> tuple[Records, Records]:
    return parts.units[at.first_unit : at.stop_unit], parts.batteries[at.first_battery : at.stop_battery]


@inlined
def _seen_by(n: int, parts: Parts, at: _Place) -> tuple[float, float]:
    """The SoC and the last power of what a plant's controller `n` commands."""
    if not at.has_one_controller or n:
        store = (
            parts.batteries[at.first_battery + 1] if at.has_one_controller else parts.units[at.first_unit + n]
        )
        return soc_of(store), store.power_kw
    units, batteries = _stores(parts, at)
    power_kw = batteries[0].power_kw if len(batteries) else 0.0
    for unit in range(len(units)):
        power_kw += units[unit].power_kw
    return min(pooled_soc(units, batteries, True), 1.0), power_kw


@inlined
def _order(
    parts: Parts,
    rules: Records | None,
    stacked: bool,
    at: _Place,
    block: Block,
    k: int,
    time_s: float,
    load_kw: float,
) -> bool:
    """Step a plant's controllers. False if one has failed.

    The command of a controller of the whole waits in the place of the power that it will lead to.
    """
    p, control = at.plant, parts.control
    schedule_kw, request_kw, baseline_kw, steering_kw = block.schedule_kw[k, p], 0.0, 0.0, 0.0
    lower_kw, upper_kw = block.lower_kw[k, p], block.upper_kw[k, p]
    as_one = at.has_one_controller
    for n in range(max(at.stop_battery - at.first_battery, 1) if as_one else at.stop_unit - at.first_unit):
        soc, power_kw = _seen_by(n, parts, at)
        present, number = (
            Present(time_s, load_kw, soc, power_kw, schedule_kw, lower_kw, upper_kw),
            at.first_controller + n,
        )
        order = order_of(
            control, rules, stacked, number, block.signal, block.coverage, block.inputs, k, present
        )
        if math.isnan(order.request_kw):
            return False
        if as_one and n:  # The battery that runs alone, for comparison.
            block.battery_kw[k, at.first_battery + 1] = order.command_kw
            block.battery_baseline_kw[k, at.first_battery + 1] = order.baseline_kw + schedule_kw
            break
        request_kw += order.request_kw
        baseline_kw += order.baseline_kw
        steering_kw += order.steering_kw
        if stacked:
            for index in range(control.controllers[number].first_call, control.controllers[number].stop_call):
                call = control.calls[index]
                block.asked_kw[k, call.column] = call.asked_kw + (
                    block.asked_kw[k, call.column] if n else 0.0
                )
        if as_one:
            block.meter_kw[k, p] = order.command_kw
        else:
            block.command_kw[k, at.first_unit + n] = order.command_kw
            block.management_kw[k, at.first_unit + n] = order.baseline_kw + order.steering_kw
    block.request_kw[k, p], block.baseline_kw[k, p] = request_kw, baseline_kw + schedule_kw
    block.steering_kw[k, p], block.managed_kw[k, p] = steering_kw, baseline_kw + steering_kw
    return True


@inlined
def _dispatch(parts: Parts, pool: Record, at: _Place, block: Block, k: int) -> None:
    """Share the command of a controller of the whole out among the plant's flywheels."""
    units, batteries = _stores(parts, at)
    command_kw, management_kw = block.meter_kw[k, at.plant], block.managed_kw[k, at.plant]
    if len(batteries):
        soc, request_kw = pooled_soc(units, batteries, False), block.request_kw[k, at.plant]
        command_kw, management_kw = flywheels_part(pool, units, batteries[0], command_kw, request_kw, soc)
    share_out(pool, units, command_kw, block.command_kw[k, at.first_unit : at.stop_unit])
    for n in range(len(units)):
        block.management_kw[k, at.first_unit + n] = management_kw * (units[n].rating_kw / pool.rating_kw)


@inlined
def _step_batteries(
    parts: Parts, pool: Record, at: _Place, block: Block, k: int, flywheels_kw: float
) -> float:
    """Returns the power of the plant's own."""
    first = at.first_battery
    block.battery_kw[k, first] = battery_part(pool, block.meter_kw[k, at.plant], flywheels_kw)
    block.battery_baseline_kw[k, first] = block.baseline_kw[k, at.plant]
    for n in range(first, at.stop_battery):
        battery = parts.batteries[n]
        _step_battery(battery, block.battery_kw[k, n])
        block.battery_kw[k, n], block.battery_soc[k, n] = battery.power_kw, soc_of(battery)
    return float(block.battery_kw[k, first])


@inlined
def _step_stores(
    parts: Parts,
    pools: Records | None,
    at: _Place,
    block: Block,
    k: int,
    time_s: float,
    log: Records,
    logged: int,
) -> int:
    """Returns the number of events in `log`."""
    if pools is not None and at.has_one_controller and at.stop_unit > at.first_unit:
        _dispatch(parts, pools[at.plant], at, block, k)
    meter_kw = 0.0
    for n in range(at.first_unit, at.stop_unit):
        unit = parts.units[n]
        if parts.compensates[at.plant]:
            block.command_kw[k, n] = command_for_mean(unit, block.command_kw[k, n])
        if step(unit, block.command_kw[k, n]):
            logged = log_events(unit, n, time_s, log, logged)
        block.power_kw[k, n], block.energy_kwh[k, n] = unit.power_kw, unit.energy_kwh
        block.soc[k, n] = soc_of(unit)
        meter_kw += unit.power_kw
    if pools is not None and at.stop_battery > at.first_battery:
        meter_kw += _step_batteries(parts, pools[at.plant], at, block, k, meter_kw)
    block.meter_kw[k, at.plant] = meter_kw
    return logged


@inlined
def _step_areas(areas: Records, block: Block, k: int) -> None:
    """The first has the plants, and the second has not."""
    load_kw = plants_kw = 0.0
    for demand in range(block.load_kw.shape[1]):
        load_kw += block.load_kw[k, demand]
    for p in range(block.meter_kw.shape[1]):
        plants_kw += block.meter_kw[k, p]
    for n in range(len(areas)):
        step_area(areas[n], load_kw + (plants_kw if n == 0 else 0.0))
        block.area_hz[k, n] = areas[n].frequency_hz


@lean
def run_slots(
    parts: Parts,
    layout: Records | None,
    rules: Records | None,
    pools: Records | None,
    areas: Records | None,
    block: Block,
    first: int,
    log: Records,
) -> tuple[int, int]:
    """Fill `block`, which comes with all that is known beforehand.

    The arguments that may be None are so where a run has no use for them: Numba then leaves their code out.
    Returns the number of slots done, which are fewer if a service has failed, and that of events in `log`.
    """
    plants = 1 if layout is None else len(layout)
    logged, slot_s = 0, parts.control.controllers[0].slot_s
    for k in range(len(block.signal)):
        time_s = (first + k) * slot_s
        if areas is not None:
            for column in range(len(parts.on_area)):
                if parts.on_area[column]:
                    block.signal[k, column] = areas[0].frequency_hz
        load_kw = block.net_load_kw[k]
        for turn in range(1 if layout is None else 2):
            # The orders come first, so that a failure leaves the stores at the end of the slot before.
            for p in range(plants):
                at = _place(parts, layout, pools, p)
                if at.turn == turn and not _order(
                    parts, rules, layout is not None, at, block, k, time_s, load_kw
                ):
                    return k, logged
            for p in range(plants):
                at = _place(parts, layout, pools, p)
                if at.turn == turn:
                    logged = _step_stores(parts, pools, at, block, k, time_s, log, logged)
                    load_kw += block.meter_kw[k, p]
        if areas is not None:
            _step_areas(areas, block, k)
    return len(block.signal), logged
