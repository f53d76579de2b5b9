"""What a user should know of a plan that can run: its guesses, likely slips and broken assumptions."""

import math
import warnings
from collections.abc import Iterator

from fwsim.errors import AssumptionWarning
from fwsim.model.losses import cover_of_spec_kw, top_loss_kw
from fwsim.model.records import broken_assumption
from fwsim.planning.plan import Plan
from fwsim.planning.plant_plan import PlantPlan
from fwsim.planning.stability import swings_up
from fwsim.services.recharge import most_kw, period_slots
from fwsim.services.terms import Trades
from fwsim.signals.signal import Signal

_NEAR_ZERO = 0.05  # of the rating


def notes_on(plan: Plan) -> list[str]:
    """Those that put the results in doubt are also given as an `AssumptionWarning`."""
    doubts = list(_doubts(plan))
    for doubt in doubts:
        warnings.warn(doubt, AssumptionWarning, stacklevel=3)
    on_plants = [
        f"plant {plant.name!r}: {note}" if plant.name else note
        for plant in plan.plants
        for note in (*_on_services(plant), *_on_rule(plant), *_on_costs(plant))
    ]
    return list(dict.fromkeys([*_on_signals(plan), *on_plants, *_on_steps(plan), *_on_site(plan), *doubts]))


def _on_signals(plan: Plan) -> Iterator[str]:
    feeds, scenario = plan.played, plan.scenario
    for feed in feeds:
        if isinstance(feed.source, Signal) and (feed.source.files or feed.data):
            scale = getattr(feed.playback, "scale", 1)
            yield feed.source.reading() + f"; it is then scaled by {scale:g}" * (scale != 1)
    yield from (note for feed in feeds for note in feed.source.notes)
    yield from plan.grid.notes if plan.grid else ()
    if plan.out_of_step:
        yield f"the files run out of step: {plan.out_of_step}"
    elif scenario.align == "clock" and _skips_rows(plan):
        yield f"the files are lined up by their clocks, so the run starts at {plan.signals_start}"
    lengths_s = {feed.source.duration_s for feed in plan.feeds if feed.available(plan.slot_s) < math.inf}
    if plan.slots and len(lengths_s) > 1:
        yield f"the files differ in length; the run lasts {plan.slots * plan.slot_s:.10g} s"
    for feed in plan.feeds:
        period_s = getattr(feed.source, "period_s", math.inf)
        if 1.5 * period_s < plan.slot_s and (feed.source.files or feed.source.kind == "power"):
            yield (
                f"slots of {plan.slot_s:g} s average away a {feed.source.kind} signal that has a value every "
                f"{period_s:g} s, so they hide its peaks and ramps; check the result with "
                f"--set slot_s={period_s:g}"
            )
    if scenario.area and abs(load_kw := _first_load_kw(plan)) > _NEAR_ZERO * plan.plants[0].store.power_kw:
        yield (
            f"the area starts in balance, so the {load_kw:.4g} kW that the loads less the PV start at act "
            "as a sudden step; give them as changes from that balance"
        )
    seen = plan.sees_a_load or any(one.acts_on != "signal" for one in plan.services)
    if (plan.loads or plan.pv) and not (seen or scenario.area or scenario.network):
        yield "loads and PV do nothing here: the service acts on [signal], and there is no grid"


def _first_load_kw(plan: Plan) -> float:
    load_kw, pv_kw = (
        sum(feed.slots(0, 1, plan.slot_s)[0][0] for feed in part) for part in (plan.loads, plan.pv)
    )
    return float(load_kw - pv_kw)


def _skips_rows(plan: Plan) -> bool:
    profiles = plan.grid.profiles if plan.grid else None
    return any(feed.start and feed.playback.offset_s for feed in plan.played) or bool(
        profiles and profiles.skipped_s
    )


def _on_services(plant: PlantPlan) -> Iterator[str]:
    stack, rating_kw, reserve_kw = plant.stack, plant.store.power_kw, plant.reserve_kw
    stated = any(one.reserve_kw for one in stack.services)
    if (called_kw := stack.called_kw(rating_kw)) > rating_kw * (1 + 1e-9):
        yield f"the reserve of {called_kw:g} kW is above the plant's rating of {rating_kw:g} kW"
    if stack.manages and stack.holds_reserve and not stated:
        share = reserve_kw / rating_kw
        yield f"the reserve is {reserve_kw:g} kW, {share:.0%} of the rating; the rest manages SoC"
    elif stack.manages and stated and not stack.free_kw(plant.store):
        yield "the reserve leaves no power free, so SoC is not managed; lower --reserve-kw"
    if not (plant.battery and plant.units):  # A battery keeps its flywheels at the target in any case.
        if not stack.manages and (stack.target_soc is not None or stack.soc_time_s is not None):
            yield "target_soc and soc_time_s do nothing without manage_soc"
        elif stack.rule and stack.soc_time_s is not None:
            yield 'soc_time_s belongs to instant steering, and does nothing with recharge = "operator"'
    for service in stack.services:
        yield from service.notes(plant)


def _on_rule(plant: PlantPlan) -> Iterator[str]:
    stack, rule = plant.stack, plant.stack.rule
    if rule is None:
        return
    loss_kw = cover_of_spec_kw(plant.store, stack.aim_soc)
    if 0 < (allowed_kw := most_kw(stack, plant.store)) < loss_kw:
        yield (
            f"the plant may recharge with {allowed_kw:.3g} kW at most, which is less than "
            f"its standing loss of {loss_kw:.3g} kW"
        )
    if isinstance(rule, Trades):
        if not math.isclose(block_s := period_slots(rule, plant.slot_s) * plant.slot_s, rule.block_s):
            yield f"at these slots, a block of the baseline lasts {block_s:g} s and not {rule.block_s:g} s"
        if stack.lead_s is not None and stack.lead_s < rule.lead_s:
            yield f"lead_s is {stack.lead_s:g} s, where an operator is likely to ask for {rule.lead_s:g} s"


def _on_costs(plant: PlantPlan) -> Iterator[str]:
    battery, economics = plant.table.battery, plant.table.economics
    if battery and battery.cycle_life is None:
        yield (
            "the battery's wear is by a default curve, that of Xu, Zhao, Zheng, Litvinov and Kirschen "
            "for NMC cells; give your own as battery.cycle_life"
        )
    if economics is None:
        return
    keys = ["energy_price_per_mwh", "upkeep_per_year"]
    keys += ["reserve_price_per_mw_h"] * plant.stack.has_reserve
    keys += ["battery_replacement_cost"] * bool(battery)
    if missing := [key for key in keys if getattr(economics, key) is None]:
        yield f"the yearly net leaves out what [economics] does not give: {', '.join(missing)}"


def _on_site(plan: Plan) -> Iterator[str]:
    if (site := plan.scenario.site) is None:
        return
    outages = site.outage_slots(plan.slot_s, plan.signals_start)
    if plan.slots and outages and outages[-1][1] > plan.slots:
        yield "the run ends before the last of site.outages does, so only a part of them is judged"
    if plan.slots and plan.slots * plan.slot_s < site.billing_s and not site.has_limits:
        yield "the run is shorter than site.billing_s, so its mean stands for the billed peak"
    for swing in site.swings:
        if plan.slots and plan.slots * plan.slot_s <= swing.window_s:
            yield f"the run is shorter than a swing's window of {swing.window_s:g} s"
    if plan.loads and any(one.signal_is_a_power_flow and one.acts_on == "signal" for one in plan.services):
        yield "the [signal] and each [[load]] add up at the site; --set load.file=FILE replaces one"
    if not (plan.demands or any(one.signal_is_a_power_flow for one in plan.services)) and plan.slots:
        yield "the site has no load, so its power is the plant's alone; give one as [[load]]"


def _on_steps(plan: Plan) -> Iterator[str]:
    network = plan.scenario.network
    if plan.scenario.coupling_step_s and plan.scenario.engine == "simpy":
        yield "coupling_step_s does nothing here: it is the mosaik engine's step among other simulators"
    for name, step_s, fate in (
        ("recorded row", plan.scenario.record_every_s, "is shorter"),
        ("network step", network and network.step_s, "is incomplete, and gets no power flow"),
    ):
        if step_s and plan.slots % round(step_s / plan.slot_s):
            yield f"the run is no whole number of steps of {step_s:g} s: the last {name} {fate}"


def _doubts(plan: Plan) -> Iterator[str]:
    broken = (broken_assumption(unit.spec, plan.slot_s, unit.table.method) for unit in plan.units)
    if first := next(filter(None, broken), None):
        yield first
    for name, spec, _ in plan.units:
        loss_kw = top_loss_kw(spec)
        if loss_kw > spec.power_kw:
            yield (
                f"{name!r} would lose {loss_kw:.4g} kW at top speed, more than its rating of "
                f"{spec.power_kw:.4g} kW; check the unit of t_loss_s or standby_loss_kw"
            )
            break
    if plan.scenario.area and swings_up(plan):
        yield (
            f"the frequency loop is unstable at slots of {plan.slot_s:g} s, so the plant will swing "
            "between its limits; use a shorter slot, or a lower gain"
        )
