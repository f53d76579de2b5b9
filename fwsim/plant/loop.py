"""The plant's loop, compiled: signal → controllers → dispatch → units → area, slot after slot."""

from fwsim.grid.area import step_area
from fwsim.jit import Record, Records, lean
from fwsim.model.slot import log_events, soc_of, step
from fwsim.plant.block import Block
from fwsim.plant.dispatch import battery_part, flywheels_part, pooled_soc, share_out
from fwsim.plant.state import PlantState
from fwsim.services.orders import order_of


@lean
def stored(units: Records, batteries: Records) -> tuple[float, float]:
    """The whole plant's SoC, weighted by capacity, and all the energy in it in kWh."""
    energy_kwh = batteries[0].energy_kwh if len(batteries) else 0.0
    for n in range(len(units)):
        energy_kwh += units[n].energy_kwh
    return min(pooled_soc(units, batteries, True), 1.0), energy_kwh


@lean
def _step_battery(battery: Record, command_kw: float) -> None:
    step(battery, command_kw)


@lean
def run_slots(
    state: PlantState,
    rules: Records | None,
    pools: Records | None,
    areas: Records | None,
    block: Block,
    first: int,
    on_area: bool,
    schedule_kw: float,
    log: Records,
) -> int:
    """Fill `block`, which comes with its loads, and with its signal unless the service acts `on_area`.

    `rules`, `pools` and `areas` are those of `state`, or None where it has no use for them: Numba then leaves
    their code out. Returns the number of events in `log`.
    """
    units, batteries, controllers, _, memory, _, _ = state
    logged = 0
    for k in range(len(block.signal)):
        if areas is not None and on_area:
            block.signal[k] = areas[0].frequency_hz
        signal, coverage = block.signal[k], block.coverage[k]

        request_kw = baseline_kw = steering_kw = 0.0
        for n in range(len(units) if pools is None else 1):
            soc = soc_of(units[n]) if pools is None else pooled_soc(units, batteries, True)
            order = order_of(controllers, rules, memory, n, signal, coverage, soc, schedule_kw)
            request_kw += order.request_kw
            baseline_kw += order.baseline_kw
            steering_kw += order.steering_kw
            if pools is None:
                block.management_kw[k, n] = order.baseline_kw + order.steering_kw
                own_kw = order.request_kw + block.management_kw[k, n]
                block.command_kw[k, n] = own_kw + schedule_kw * controllers[n].share
        block.request_kw[k], block.baseline_kw[k] = request_kw, baseline_kw + schedule_kw
        block.steering_kw[k], block.managed_kw[k] = steering_kw, baseline_kw + steering_kw
        total_kw = request_kw + block.managed_kw[k] + schedule_kw

        if pools is not None and len(units):
            pool, command_kw, management_kw = pools[0], total_kw, block.managed_kw[k]
            if len(batteries):
                soc = pooled_soc(units, batteries, False)
                command_kw, management_kw = flywheels_part(
                    pool, units, batteries[0], total_kw, request_kw, soc
                )
            share_out(pool, units, command_kw, block.command_kw, k)
            for n in range(len(units)):
                block.management_kw[k, n] = management_kw * (units[n].rating_kw / pool.rating_kw)

        meter_kw = 0.0
        for n in range(len(units)):
            unit = units[n]
            if step(unit, block.command_kw[k, n]):
                logged = log_events(unit, n, (first + k) * unit.slot_s, log, logged)
            block.power_kw[k, n], block.energy_kwh[k, n] = unit.power_kw, unit.energy_kwh
            block.soc[k, n] = soc_of(unit)
            meter_kw += unit.power_kw

        if pools is not None:
            for n in range(len(batteries)):
                battery = batteries[n]
                if n == 0:
                    _step_battery(battery, battery_part(pools[0], total_kw, meter_kw))
                    block.battery_baseline_kw[k, n] = block.baseline_kw[k]
                    meter_kw += battery.power_kw
                else:
                    order = order_of(
                        controllers, rules, memory, n, signal, coverage, soc_of(battery), schedule_kw
                    )
                    declared_kw = block.battery_baseline_kw[k, n] = order.baseline_kw + schedule_kw
                    _step_battery(battery, order.request_kw + order.steering_kw + declared_kw)
                block.battery_kw[k, n], block.battery_soc[k, n] = battery.power_kw, soc_of(battery)
        block.meter_kw[k] = meter_kw

        if areas is not None:
            for n in range(len(areas)):
                load_kw = 0.0
                for demand in range(block.load_kw.shape[1]):
                    load_kw += block.load_kw[k, demand]
                step_area(areas[n], load_kw + (meter_kw if n == 0 else 0.0))
                block.area_hz[k, n] = areas[n].frequency_hz
    return logged
