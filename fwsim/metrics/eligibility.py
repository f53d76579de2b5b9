"""Whether a plant may sell its reserve: the operator's rules on energy and on power."""

import math

from fwsim.metrics.values import Figures
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec
from fwsim.planning.plan import Plan
from fwsim.services.services import Law

_ROUNDING = 1 + 1e-12


def eligibility(plan: Plan) -> Figures:
    settings, service = plan.scenario.service, plan.scenario.service.service
    if not service.has_reserve:
        return {}
    by_power_kw = eligible_kw = plan.whole.power_kw / service.headroom
    figures: Figures = {"reserve_kw": plan.reserve_kw}
    fast_s = settings.hold_s + settings.release_s / 2 if service.law == Law.FAST else None
    if rule_s := settings.energy_rule_s or service.energy_rule_s or fast_s:
        most_kw = by_power_kw if service.headroom_in_energy_rule else math.inf
        largest_kw = min(_lasting_kw(plan, rule_s, after_losses=False), most_kw)
        eligible_kw = min(largest_kw, by_power_kw)
        figures |= {
            "energy_rule_s": float(rule_s),
            "meets_energy_rule": plan.reserve_kw <= largest_kw * _ROUNDING,
            "largest_reserve_kw": largest_kw,
            "largest_reserve_after_losses_kw": min(_lasting_kw(plan, rule_s, after_losses=True), most_kw),
        }
    return figures | {
        "power_rule": service.headroom,
        "meets_power_rule": plan.reserve_kw <= by_power_kw * _ROUNDING,
        "eligible_reserve_kw": eligible_kw,
    }


def _lasting_kw(plan: Plan, rule_s: float, after_losses: bool) -> float:
    """The largest reserve that the plant can hold for `rule_s`, in each direction that it sells."""
    settings = plan.scenario.service

    def own_kw(spec: FlywheelSpec) -> float:
        e_c, e_d = (spec.charge_efficiency, 1 / spec.discharge_efficiency) if after_losses else (1.0, 1.0)
        kwh_per_kw = rule_s / SECONDS_PER_HOUR * (e_c * settings.may_charge + e_d * settings.may_discharge)
        most_kw = min(spec.capacity_kwh / kwh_per_kw, spec.power_kw)
        if spec.rpm_base is None:
            return most_kw
        # Below rpm_base, a power P needs the energy `kwh_per_kw2` × P² in the rotor, which then is of no use.
        kwh_per_kw2 = spec.energy_max_kwh * (spec.rpm_base / spec.rpm_max / spec.power_kw) ** 2
        root = math.sqrt(kwh_per_kw**2 + 4 * kwh_per_kw2 * spec.energy_max_kwh)
        return min(most_kw, 2 * spec.energy_max_kwh / (kwh_per_kw + root))

    parts_kw = [own_kw(unit.spec) for unit in plan.units]
    if settings.dispatch == "rating":  # The unit that is the first to fall short of its share decides.
        parts_kw = [min((kw / share for kw, share in zip(parts_kw, plan.shares, strict=True)), default=0.0)]
    return math.fsum(parts_kw) + (own_kw(plan.battery) if plan.battery else 0.0)
