"""Restoring charge as operators allow it: by a baseline that they know in advance.

A rule is one `RULE` record and a row of `memory`. For trades the row holds the baselines of the present
block and of those fixed after it. For the Nordic shift it holds the last five minutes, twice over.
"""

import math

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Floats, Record, Records, inlined, lean, record_of, record_type, within
from fwsim.metrics.alert import NO_MARKS, Marks, side_of
from fwsim.model.losses import power_for_rise_kw, soc_rise
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec
from fwsim.services.service import Duty, Service
from fwsim.services.stack import Stack, added
from fwsim.services.terms import Shift, Trades, Ways

NO_RULE, TRADES, SHIFT = range(3)

# Within this much of the target, over-fulfilment and the deadband are left unused.
NEAR_TARGET_SOC = 0.05
SHIFT_WINDOW_S = 300.0
NORMAL_BAND_HZ = 0.1

# The Nordic rules know three products: one that is sold both ways, one upward and one downward.
_SHIFT_STATE = (
    # +1 on the low side and −1 on the high: normal management, alert, and the earlier alert of the first.
    *("normal", "alert", "two_way_alert"),
    # The sums of the two rows, and the parts of the second that are the one-way products'.
    *("normal_sum", "alert_sum_kw", "up_sum_kw", "down_sum_kw"),
)
RULE = record_type(
    *("most_in_kw", "most_out_kw", "baseline_kw"),
    # Trades: the freedoms of Continental containment.
    *("overfulfilment", "deadband_kw_per_hz"),
    # The shift: the reserve that is sold both ways, and each product's power for management.
    *("two_way_kw", "two_way_shift_kw", "up_shift_kw", "down_shift_kw"),
    *_SHIFT_STATE,
    **dict.fromkeys(("normal_marks", "alert_marks", "two_way_marks"), ("f8", (len(Marks._fields),))),
    kind="i8",
    # In slots: a block or the window, the lead time, and the time to the next block and the next deadline.
    period="i8",
    lead="i8",
    to_period="i8",
    to_deadline="i8",
)
RULE_STATE = ("baseline_kw", *_SHIFT_STATE, "to_period", "to_deadline")


def period_slots(rule: Trades | Shift, slot_s: float) -> int:
    """The whole number of slots that is nearest to the rule's block or window."""
    return max(round((rule.block_s if isinstance(rule, Trades) else SHIFT_WINDOW_S) / slot_s), 1)


def _allowed(stack: Stack, services: list[Service], store: FlywheelSpec, share: float) -> Ways:
    """The baseline that the rules of `services` allow. Charging makes good what was sold upward."""
    charge_kw = discharge_kw = 0.0
    for service in services:
        rule, allowed_kw = service.terms.recharge, stack.reserve_of(service, store.power_kw, share)
        if isinstance(rule, Shift):
            allowed_kw *= rule.share
        elif rule:
            allowed_kw = rule.most_share * allowed_kw * (service.lasts_s or math.inf) / rule.block_s
        charge_kw += allowed_kw if service.may_discharge else 0.0
        discharge_kw += allowed_kw if service.may_charge else 0.0
    return Ways(charge_kw, discharge_kw)


def _most(stack: Stack, store: FlywheelSpec, share: float) -> Ways:
    """The same within the rating. A plant that sells one way may trade the other too, to reach its target."""
    allowed = _allowed(stack, stack.ruled, store, share)
    pairs = zip(allowed, stack.free_ways(store, share), strict=True)
    return Ways(*(min(allowed_kw or max(allowed), free_kw) for allowed_kw, free_kw in pairs))


def most_kw(stack: Stack, store: FlywheelSpec) -> float:
    """The largest baseline that the plant may charge with."""
    return _most(stack, store, 1.0).charge


def new_rule(stack: Stack, duty: Duty) -> Records:
    """An array of one `RULE`. Its blocks follow the clock."""
    rule, slot_s = stack.rule, duty.slot_s
    if rule is None:
        return np.zeros(1, RULE)
    period, most = period_slots(rule, slot_s), _most(stack, duty.store, duty.share)
    fields = {"most_in_kw": most.charge, "most_out_kw": most.discharge, "period": period}
    if isinstance(rule, Shift):
        normal = {"kind": SHIFT, "normal_marks": _normal_marks(stack, duty, most)}
        return record_of(RULE, fields | normal | _products(stack, duty))

    lead = math.ceil((rule.lead_s if stack.lead_s is None else stack.lead_s) / slot_s - 1e-9)
    to_block = math.ceil(-duty.clock_s % rule.block_s / slot_s - 1e-9) % period
    fields |= {"kind": TRADES, "lead": lead, "to_period": to_block, "to_deadline": (to_block - lead) % period}
    for service, own in stack.duties(duty):
        fields |= (freedoms := service.freedoms(own))
        if any(freedoms.values()) and len(stack.ruled) > 1:
            raise InputError(
                f"{service.name} shares its baseline with another reserve, so it must answer exactly; "
                "drop overfulfil and use_deadband"
            )
    return record_of(RULE, fields)


def _normal_marks(stack: Stack, duty: Duty, most: Ways) -> Marks:
    """Endurances as SoC. Normal management never passes the target, which a small store would else do.

    The moving mean goes on for a while after management stops, so room is kept for it.
    """
    full_s = duty.store.capacity_kwh * SECONDS_PER_HOUR
    room_above, room_below = (min(shift_kw * SHIFT_WINDOW_S / full_s, 0.5) for shift_kw in most)
    aim_soc = min(max(stack.aim_soc, room_below), 1 - room_above)
    shifts = [
        (one.calls, own.reserve_kw / full_s, rule)
        for one, own in stack.duties(duty)
        if isinstance(rule := one.terms.recharge, Shift)
    ]
    start = added((calls, rate * rule.start_s) for calls, rate, rule in shifts)
    stop = added((calls, rate * rule.stop_s) for calls, rate, rule in shifts)
    return Marks(
        *(min(mark.discharge, aim_soc) if mark.discharge else -math.inf for mark in (start, stop)),
        *(max(1 - mark.charge, aim_soc) if mark.charge else math.inf for mark in (start, stop)),
    )


def _products(stack: Stack, duty: Duty) -> dict[str, float | Marks]:
    one_way = [one for one in stack.ruled if one.terms.directional]
    two_way = [one for one in stack.ruled if not one.terms.directional]
    up_shift_kw, down_shift_kw = _allowed(stack, one_way, duty.store, duty.share)
    return {
        "two_way_kw": sum(stack.reserve_of(one, duty.store.power_kw, duty.share) for one in two_way),
        "two_way_shift_kw": _allowed(stack, two_way, duty.store, duty.share).charge,
        "up_shift_kw": up_shift_kw,
        "down_shift_kw": down_shift_kw,
        "alert_marks": stack.alert_marks(duty, one_way or two_way) or NO_MARKS,
        "two_way_marks": stack.alert_marks(duty, two_way) or NO_MARKS,
    }


def new_memory(rules: Records) -> Floats:
    """An empty row for each of `rules`."""
    trades, shifts = rules[rules["kind"] == TRADES], rules[rules["kind"] == SHIFT]
    widths = np.concatenate([trades["lead"] // trades["period"] + 2, 2 * shifts["period"]])
    return np.zeros((len(rules), widths.max(initial=0)))


@lean
def _trade_kw(r: Record, c: Record, memory: Floats, n: int, soc: float) -> float:
    """The baseline that brings the SoC to its target by the end of the block, if the service asks nothing."""
    slots, left, block = r.to_period, r.lead, 0
    while left > 0:
        soc = min(max(soc + slots * soc_rise(c.losses, memory[n, block], soc), 0.0), 1.0)
        slots, left, block = r.period, left - slots, block + 1
    needed_kw = power_for_rise_kw(c.losses, (c.target_soc - soc) / r.period, (soc + c.target_soc) / 2)
    return float(min(max(needed_kw, -r.most_out_kw), r.most_in_kw))


@lean
def _keep_schedule(r: Record, c: Record, memory: Floats, n: int, soc: float) -> None:
    """At the start of a block, or at a deadline."""
    if r.to_period == 0:
        for block in range(1, memory.shape[1]):
            memory[n, block - 1] = memory[n, block]
        r.to_period = r.period
    if r.to_deadline == 0:
        memory[n, (r.lead - r.to_period) // r.period + 1] = _trade_kw(r, c, memory, n, soc)
        r.to_deadline = r.period
    r.baseline_kw = memory[n, 0]


@inlined
def _freedom_kw(r: Record, c: Record, deviation_hz: float, request_kw: float, soc: float) -> float:
    """Over-fulfilment, or a response inside the deadband. Both go with the frequency, never against it."""
    extra_kw = r.overfulfilment * request_kw if request_kw else r.deadband_kw_per_hz * deviation_hz
    side = math.copysign(1.0, extra_kw)
    if extra_kw == 0 or (c.target_soc - soc) * side <= NEAR_TARGET_SOC:
        return 0.0
    return within(extra_kw, max(c.rating_kw - side * (request_kw + r.baseline_kw), 0.0))


@inlined
def _by_product(r: Record, response_kw: float) -> tuple[float, float, float]:
    """Both ways, upward and downward. The last two begin at the frequency where the first is full."""
    two_way_kw = within(response_kw, r.two_way_kw)
    return two_way_kw, min(response_kw - two_way_kw, 0.0), max(response_kw - two_way_kw, 0.0)


@inlined
def _excess_kw(r: Record, request_kw: float) -> float:
    """By how much the products would pass the power that each has reserved, when alert swings them back."""
    shift_kw = r.two_way_shift_kw + (r.up_shift_kw if r.baseline_kw > 0 else r.down_shift_kw)
    two_way_shift_kw = r.baseline_kw * r.two_way_shift_kw / shift_kw if shift_kw else 0.0
    one_way_shift_kw = r.baseline_kw - two_way_shift_kw
    two_way_kw, up_kw, down_kw = _by_product(r, request_kw)
    two_way_kw += two_way_shift_kw - (r.alert_sum_kw - r.up_sum_kw - r.down_sum_kw) / r.period
    up_kw += max(one_way_shift_kw, 0.0) - r.up_sum_kw / r.period
    down_kw += min(one_way_shift_kw, 0.0) - r.down_sum_kw / r.period
    excess_kw = two_way_kw - within(two_way_kw, r.two_way_kw + r.two_way_shift_kw)
    return float(excess_kw + max(up_kw - r.up_shift_kw, 0.0) + min(down_kw + r.down_shift_kw, 0.0))


@inlined
def _count_alert(r: Record, response_kw: float, sign: float) -> None:
    _, up_kw, down_kw = _by_product(r, response_kw)
    r.up_sum_kw += sign * up_kw
    r.down_sum_kw += sign * down_kw


@lean
def _shift(r: Record, memory: Floats, n: int, in_band: bool, request_kw: float, soc: float) -> float:
    """Set the baseline from the last five minutes. Returns what alert management adds to the response."""
    r.baseline_kw = (r.most_in_kw if r.normal_sum > 0 else r.most_out_kw) * r.normal_sum / r.period
    withheld_kw = r.alert_sum_kw / r.period
    if r.alert_sum_kw or r.up_sum_kw or r.down_sum_kw:
        withheld_kw += _excess_kw(r, request_kw)
    r.normal = side_of(r.normal, soc, r.normal_marks)
    r.alert = side_of(r.alert, soc, r.alert_marks)
    r.two_way_alert = side_of(r.two_way_alert, soc, r.two_way_marks)

    # In alert the reference frequency follows the frequency through the same mean, so the response fades.
    alert_kw = within(request_kw, r.two_way_kw) if r.alert or r.two_way_alert else 0.0
    if r.alert * request_kw < 0:  # A one-way product is in alert only on its own side.
        alert_kw = request_kw
    normal, oldest = r.normal if in_band else 0.0, r.to_period
    r.normal_sum += normal - memory[n, oldest]
    r.alert_sum_kw += alert_kw - memory[n, r.period + oldest]
    _count_alert(r, alert_kw, 1.0)
    _count_alert(r, memory[n, r.period + oldest], -1.0)
    memory[n, oldest], memory[n, r.period + oldest] = normal, alert_kw
    r.to_period = oldest + 1
    if r.to_period == r.period:  # Sum afresh, so that rounding cannot build up.
        r.to_period, r.alert_sum_kw, r.up_sum_kw, r.down_sum_kw = 0, 0.0, 0.0, 0.0
        for slot in range(r.period):
            r.alert_sum_kw += memory[n, r.period + slot]
            _count_alert(r, memory[n, r.period + slot], 1.0)
    return float(-withheld_kw)


@inlined
def recharge(
    r: Record, c: Record, memory: Floats, n: int, deviation_hz: float, request_kw: float, soc: float
) -> float:
    """One slot of the rule whose row is `n`. It sets `baseline_kw`, and returns what it does undeclared."""
    if r.kind == SHIFT:
        return _shift(r, memory, n, abs(deviation_hz) < NORMAL_BAND_HZ - 1e-9, request_kw, soc)
    if r.to_period == 0 or r.to_deadline == 0:
        _keep_schedule(r, c, memory, n, soc)
    r.to_period -= 1
    r.to_deadline -= 1
    return _freedom_kw(r, c, deviation_hz, request_kw, soc)
