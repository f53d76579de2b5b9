"""What a run comes to, in the sentences that the terminal and the report both begin with."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from fwsim.metrics.grid_wording import network_verdict
from fwsim.metrics.wording import shown
from fwsim.services.services import SERVICES, Law
from fwsim.signals.bounds import VALID_BAND_HZ

Sentence: TypeAlias = tuple[bool | None, str]
"""Of a verdict: marked as good, bad or neither."""

_PASSING_SCORE = 0.75
_GOOD_DELIVERY, _GOOD_AVAILABILITY, _POOR_TRACKING = 0.95, 0.99, 0.75
# A jump of the load passes in part before any converter responds, so a slight excess is no failure.
_SLIGHT_EXCESS = 0.02


def verdict(figures: Mapping[str, Any]) -> list[Sentence]:
    """What a run comes to."""

    def say(name: str) -> str:
        return shown(name, figures[name], figures.get("currency", ""))

    parts = (_delivery, _declared, _caveats, _eligibility, _service, _area, network_verdict, _battery, _money)
    return [line for part in parts for line in part(figures, say)] if figures else []


def _delivery(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if figures["delivered_share"] is None:
        yield None, f"The service asked nothing of the plant in {say('duration_s')}."
        return
    good = figures["delivered_share"] >= _GOOD_DELIVERY and figures["availability"] >= _GOOD_AVAILABILITY
    text = f"The plant delivered {say('delivered_share')} of what was asked in {say('duration_s')}"
    text += f", and was available {say('availability')} of the time."
    service = SERVICES[figures["service"]]
    if service.law == Law.SMOOTH:  # Any power that keeps to the ramp limit will do, so that limit decides.
        yield None, text
        return
    yield good, text
    strays = figures["tracking"] < _POOR_TRACKING
    if good and strays:
        yield (
            False,
            f"But the meter strays from the request: its tracking is {say('tracking')}, where 1 is exact.",
        )
    if (strays or not good) and figures.get("recharge") == "steer" and service.recharge:
        text = "Instant steering is not declared to the operator, so it counts against the answer."
        yield None, f"{text} To recharge by the operator's rules, use --recharge operator."


def _declared(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if figures.get("declared_missed_kwh", 0) > (1 - _GOOD_DELIVERY) * figures.get("declared_kwh", 0):
        text = f"It missed {say('declared_missed_kwh')} of the {say('declared_kwh')}"
        yield False, f"{text} that it had declared as its baseline or schedule."


def _caveats(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if "judged_at" not in figures:
        text = "These figures use the old definition of version 0.1, which leaves steering out of the answer"
        yield (
            None,
            f"{text} and can overstate what the meter saw. Run the archive again to judge it at the meter.",
        )
    if figures["idle_s"]:
        yield (
            None,
            f"For {say('idle_s')} there was no signal. The service idled, and that time is not judged.",
        )
    if figures.get("late_slots"):
        yield False, f"{say('late_slots')} of {say('slots')} slots were solved too late for real time."


def _eligibility(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if "meets_energy_rule" in figures:
        meets = figures["meets_energy_rule"]
        text = f"The reserve of {say('reserve_kw')} {'meets' if meets else 'breaks'} the energy rule"
        yield meets, f"{text} ({say('energy_rule_s')}), which allows {say('largest_reserve_kw')}."
    if figures.get("reserve_kw", 0) > figures["rating_kw"] * (1 + 1e-9):
        yield False, f"The reserve of {say('reserve_kw')} is above the plant's rating of {say('rating_kw')}."
    elif figures.get("meets_power_rule") is False:
        text = f"It breaks the power rule, which needs a rating of {figures['power_rule']:g} × the reserve."
        yield False, f"{text} The plant is eligible for {say('eligible_reserve_kw')}."


def _service(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if scores := [name for name in ("pjm_score", "pjm_legacy_score") if figures.get(name) is not None]:
        passes = figures[scores[0]] >= _PASSING_SCORE
        verb = "reaches" if passes else "misses"
        yield (
            passes,
            f"Its PJM score of {say(scores[0])} {verb} 0.75, the mark to qualify.",
        )
    if figures.get("peak_kw") is not None:
        excess_kw, cut_kw = figures["peak_kw"] - figures["limit_kw"], figures["peak_reduction_kw"]
        mark = True if excess_kw <= 1e-6 else None if excess_kw <= _SLIGHT_EXCESS * cut_kw else False
        text = f"The peak goes from {say('peak_without_kw')} to {say('peak_kw')}"
        text += f"; the limit is {say('limit_kw')}."
        if figures["peak_without_kw"] <= figures["limit_kw"]:
            text += " The load keeps to it alone, and recharging only adds to the peak."
            mark = None if mark else False
        yield mark, text
    if "ramp_violations" in figures and figures["idle_s"] < figures["duration_s"]:
        text = f"Ramp violations go from {say('ramp_violations_without')} to {say('ramp_violations')}"
        steepest = f"{say('steepest_ramp_without_kw_per_s')} to {say('steepest_ramp_kw_per_s')}"
        yield figures["ramp_violations"] == 0, f"{text}, and the steepest ramp from {steepest}."


def _area(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if figures.get("nadir_without_hz") is not None:
        yield None, f"The nadir goes from {say('nadir_without_hz')} to {say('nadir_hz')}."
        off_hz = max(abs(figures[name] - figures["nominal_hz"]) for name in ("nadir_hz", "zenith_hz"))
        if off_hz > VALID_BAND_HZ:
            text = f"The area strays {off_hz:.1f} Hz from nominal, where its linear model does not hold."
            yield False, f"{text} Its loads are changes from a balance: compare them with base_mw."


def _battery(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if "battery_wear_without" not in figures:
        return
    text = f"The flywheels take the battery's throughput from {say('battery_throughput_without_kwh')}"
    text += f" to {say('battery_throughput_kwh')}, and its wear from {say('battery_wear_without')}"
    text += (
        f" to {say('battery_wear')} of its life. Their standing loss is {say('flywheel_standing_loss_kwh')}."
    )
    yield None, text
    if (figures["delivered_share"] or 0) - (figures["delivered_share_without"] or 0) > 0.01:
        yield None, f"The battery alone does less of the job: it delivers {say('delivered_share_without')}."


def earns_too_much(figures: Mapping[str, Any]) -> bool:
    """Whether the income is for more reserve than the plant may sell."""
    return bool(
        figures.get("reserve_income") and figures["reserve_kw"] > figures["eligible_reserve_kw"] * (1 + 1e-9)
    )


def _money(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if figures.get("net_per_year") is None:
        return
    text = f"The plant nets {say('net_per_year')} a year"
    if "net_present_value" in figures:
        text += f", and its net present value is {say('net_present_value')}"
    scaled = (
        f", scaled up from a run of {say('duration_s')}" if figures["scaled_to_year_by"] > 1 + 1e-9 else ""
    )
    yield None, f"{text}{scaled}."
    if earns_too_much(figures):
        yield (
            False,
            f"That income is for {say('reserve_kw')}, but only {say('eligible_reserve_kw')} is eligible.",
        )
