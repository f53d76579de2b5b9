"""What a user should know of a plan that can run: its guesses, likely slips and broken assumptions."""

import math
import warnings
from collections.abc import Iterator

from fwsim.control.services import MANAGED_RESERVE, Law
from fwsim.errors import AssumptionWarning
from fwsim.model.records import broken_assumption
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.planning.plan import Plan
from fwsim.planning.stability import swings_up


def notes_on(plan: Plan) -> list[str]:
    """Those that put the results in doubt are also given as an `AssumptionWarning`."""
    doubts = list(_doubts(plan))
    for doubt in doubts:
        warnings.warn(doubt, AssumptionWarning, stacklevel=3)
    return list(dict.fromkeys([*_on_signals(plan), *_on_service(plan), *_on_steps(plan), *doubts]))


def _on_signals(plan: Plan) -> Iterator[str]:
    feeds, scenario = plan.feeds, plan.scenario
    yield from (note for feed in feeds for note in feed.source.notes)
    if len(starts := dict.fromkeys(feed.start.isoformat() for feed in feeds if feed.start)) > 1:
        yield f"the files begin at {' and '.join(starts)}, yet all are played from time 0; see offset_s"
    if len({feed.source.duration_s for feed in feeds if feed.available(plan.slot_s) < math.inf}) > 1:
        yield f"the files differ in length; the run lasts {plan.slots * plan.slot_s:.10g} s"
    if (plan.loads or plan.pv) and plan.acts_on == "signal" and not (scenario.area or scenario.network):
        yield "loads and PV do nothing here: the service acts on [signal], and there is no grid"


def _on_service(plan: Plan) -> Iterator[str]:
    settings, service = plan.scenario.service, plan.scenario.service.service
    rating_kw = sum(unit.spec.power_kw for unit in plan.units)
    reserve_kw = settings.reserve_for(rating_kw)
    if reserve_kw > rating_kw * (1 + 1e-9):
        yield f"the reserve of {reserve_kw:g} kW is above the plant's rating of {rating_kw:g} kW"
    if settings.manages and service.holds_reserve and settings.reserve_kw is None:
        yield f"the reserve is {reserve_kw:g} kW, {MANAGED_RESERVE:.0%} of the rating; the rest manages SoC"
    elif settings.manages and not service.one_way and settings.reserve_kw and reserve_kw >= rating_kw:
        yield "the reserve leaves no power free, so SoC is not managed; lower --reserve-kw"
    if not settings.manages and (settings.target_soc is not None or settings.soc_time_s is not None):
        yield "target_soc and soc_time_s do nothing without manage_soc"
    lags = any(unit.spec.t_cont_s for unit in plan.units)
    if service.law == Law.SMOOTH and lags and not settings.ramp_margin:
        yield (
            "a part of each jump passes before the flywheel responds, and counts as a violation; "
            "to aim under the limit, give --set service.ramp_margin=0.25"
        )


def _on_steps(plan: Plan) -> Iterator[str]:
    network = plan.scenario.network
    for name, step_s, fate in (
        ("recorded row", plan.scenario.record_every_s, "is shorter"),
        ("network step", network and network.step_s, "is incomplete, and gets no power flow"),
    ):
        if step_s and plan.slots % round(step_s / plan.slot_s):
            yield f"the run is no whole number of steps of {step_s:g} s: the last {name} {fate}"


def _doubts(plan: Plan) -> Iterator[str]:
    broken = (broken_assumption(unit.spec, plan.slot_s, unit.plant.method) for unit in plan.units)
    if first := next(filter(None, broken), None):
        yield first
    for name, spec, _ in plan.units:
        loss_kw = spec.energy_max_kwh * SECONDS_PER_HOUR / spec.t_loss_s
        if loss_kw > spec.power_kw:
            yield (
                f"{name!r} would lose {loss_kw:.4g} kW at top speed, more than its rating of "
                f"{spec.power_kw:.4g} kW; check the unit of t_loss_s or standby_loss_kw"
            )
            break
    if plan.acts_on == "area" and swings_up(plan):
        yield (
            f"the frequency loop is unstable at slots of {plan.slot_s:g} s, so the plant will swing "
            "between its limits; use a shorter slot, or a lower gain"
        )
