"""Restoring charge as operators allow it: by a baseline that they know in advance.

A rule is one `RULE` record and a row of `memory`. For trades the row holds the baselines of the present
block and of those fixed after it. For the Nordic shift it holds the last five minutes, twice over.
"""

import math
from collections import defaultdict

import numpy as np

from fwsim.jit import Floats, Record, Records, inlined, lean, record_of, record_type, within
from fwsim.model.losses import power_for_rise_kw, soc_rise
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec
from fwsim.services.service import Duty
from fwsim.services.stack import Stack
from fwsim.services.terms import Shift, Trades

NO_RULE, TRADES, SHIFT = range(3)

# Within this much of the target, over-fulfilment and the deadband are left unused.
NEAR_TARGET_SOC = 0.05
SHIFT_WINDOW_S = 300.0
NORMAL_BAND_HZ = 0.1
ALERT_START_S, ALERT_STOP_S = 5 * 60.0, 10 * 60.0
_MARKS = ("start", "stop", "alert_start", "alert_stop")

RULE = record_type(
    *("most_kw", "baseline_kw"),
    # Trades: the freedoms of Continental containment.
    *("overfulfilment", "deadband_kw_per_hz"),
    # The shift: the SoC at which each management starts and stops, on the low side and on the high.
    *("low_start", "low_stop", "high_start", "high_stop"),
    *("low_alert_start", "low_alert_stop", "high_alert_start", "high_alert_stop"),
    # Its state: +1 while it charges and −1 while it discharges, the same in alert, and the rows' sums.
    *("normal", "alert", "normal_sum", "alert_sum_kw"),
    kind="i8",
    # In slots: a block or the window, the lead time, and the time to the next block and the next deadline.
    period="i8",
    lead="i8",
    to_period="i8",
    to_deadline="i8",
)
RULE_STATE = ("baseline_kw", "normal", "alert", "normal_sum", "alert_sum_kw", "to_period", "to_deadline")


def period_slots(rule: Trades | Shift, slot_s: float) -> int:
    """The whole number of slots that is nearest to the rule's block or window."""
    return max(round((rule.block_s if isinstance(rule, Trades) else SHIFT_WINDOW_S) / slot_s), 1)


def most_kw(stack: Stack, store: FlywheelSpec, share: float = 1.0) -> float:
    """The largest baseline that the rule in use and the rating allow."""
    allowed_kw = 0.0
    for service in stack.ruled:
        rule, reserve_kw = service.terms.recharge, stack.reserve_of(service, store.power_kw, share)
        if isinstance(rule, Shift):
            allowed_kw += rule.share * reserve_kw
        elif rule:
            allowed_kw += rule.most_share * reserve_kw * (service.lasts_s or math.inf) / rule.block_s
    return min(allowed_kw, stack.free_kw(store, share))


def new_rule(stack: Stack, duty: Duty) -> Records:
    """An array of one `RULE`. Its blocks follow the clock."""
    rule, slot_s = stack.rule, duty.slot_s
    if rule is None:
        return np.zeros(1, RULE)
    period = period_slots(rule, slot_s)
    fields = {"most_kw": most_kw(stack, duty.store, duty.share), "period": period}
    if isinstance(rule, Shift):
        return record_of(RULE, fields | {"kind": SHIFT} | _thresholds(stack, duty, fields["most_kw"]))

    lead = math.ceil((rule.lead_s if stack.lead_s is None else stack.lead_s) / slot_s - 1e-9)
    to_block = math.ceil(-duty.clock_s % rule.block_s / slot_s - 1e-9) % period
    fields |= {"kind": TRADES, "lead": lead, "to_period": to_block, "to_deadline": (to_block - lead) % period}
    for service, own in stack.duties(duty):
        fields |= service.freedoms(own)
    return record_of(RULE, fields)


def _thresholds(stack: Stack, duty: Duty, shift_kw: float) -> dict[str, float]:
    """Endurances as SoC. Normal management never passes the target, which a small store would else do.

    The moving mean goes on for a while after management stops, so room is kept for it.
    """
    capacity_kwh = duty.store.capacity_kwh
    room = min(shift_kw * SHIFT_WINDOW_S / SECONDS_PER_HOUR / capacity_kwh, 0.5)
    aim_soc = min(max(stack.aim_soc, room), 1 - room)
    low: dict[str, float] = defaultdict(float)
    high: dict[str, float] = defaultdict(float)
    for service, own in stack.duties(duty):
        if isinstance(rule := service.terms.recharge, Shift):
            soc_per_s = own.reserve_kw / SECONDS_PER_HOUR / capacity_kwh
            endurances_s = (rule.start_s, rule.stop_s, ALERT_START_S, ALERT_STOP_S)
            for name, endurance_s in zip(_MARKS, endurances_s, strict=True):
                low[name] += endurance_s * soc_per_s * service.may_discharge
                high[name] += endurance_s * soc_per_s * service.may_charge
    thresholds = {}
    for name in _MARKS:
        most, least = (1.0, 0.0) if name.startswith("alert") else (aim_soc, aim_soc)
        thresholds[f"low_{name}"] = min(low[name], most) if low[name] else -math.inf
        thresholds[f"high_{name}"] = max(1 - high[name], least) if high[name] else math.inf
    return thresholds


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
    return within(needed_kw, r.most_kw)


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
def _side(
    side: float, soc: float, low_start: float, low_stop: float, high_start: float, high_stop: float
) -> float:
    """+1 from `low_start` until `low_stop`, −1 from `high_start` until `high_stop`, and else 0."""
    if soc < low_start or (side > 0 and soc < low_stop):
        return 1.0
    return -1.0 if soc > high_start or (side < 0 and soc > high_stop) else 0.0


@lean
def _shift(r: Record, memory: Floats, n: int, in_band: bool, request_kw: float, soc: float) -> float:
    """Set the baseline from the last five minutes. Returns what alert management takes off the response."""
    r.baseline_kw, withheld_kw = r.most_kw * r.normal_sum / r.period, r.alert_sum_kw / r.period
    r.normal = _side(r.normal, soc, r.low_start, r.low_stop, r.high_start, r.high_stop)
    r.alert = _side(r.alert, soc, r.low_alert_start, r.low_alert_stop, r.high_alert_start, r.high_alert_stop)

    # In alert the reference frequency follows the frequency through the same mean, so the response fades.
    normal, alert_kw = r.normal if in_band else 0.0, request_kw if r.alert else 0.0
    oldest = r.to_period
    r.normal_sum += normal - memory[n, oldest]
    r.alert_sum_kw += alert_kw - memory[n, r.period + oldest]
    memory[n, oldest], memory[n, r.period + oldest] = normal, alert_kw
    r.to_period = oldest + 1
    if r.to_period == r.period:  # Sum afresh, so that rounding cannot build up.
        r.to_period, r.alert_sum_kw = 0, 0.0
        for slot in range(r.period):
            r.alert_sum_kw += memory[n, r.period + slot]
    return float(withheld_kw)


@inlined
def recharge(
    r: Record, c: Record, memory: Floats, n: int, deviation_hz: float, request_kw: float, soc: float
) -> float:
    """One slot of the rule whose row is `n`. It sets `baseline_kw`, and returns what it does undeclared."""
    if r.kind == SHIFT:
        return -_shift(r, memory, n, abs(deviation_hz) < NORMAL_BAND_HZ - 1e-9, request_kw, soc)
    if r.to_period == 0 or r.to_deadline == 0:
        _keep_schedule(r, c, memory, n, soc)
    r.to_period -= 1
    r.to_deadline -= 1
    return _freedom_kw(r, c, deviation_hz, request_kw, soc)
