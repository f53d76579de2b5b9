"""Restoring charge as operators allow it: by a baseline that they know in advance.

A rule is one `RULE` record and a row of `memory`. For trades the row holds the baselines of the present
block and of those fixed after it. For the Nordic shift it holds the last five minutes, twice over.
"""

import math

import numpy as np

from fwsim.jit import Floats, Record, Records, inlined, lean, record_type
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec
from fwsim.services.laws import free_kw, record_of, within
from fwsim.services.services import Shift, Trades
from fwsim.services.settings import ServiceSettings

NO_RULE, TRADES, SHIFT = range(3)

OVERFULFILMENT = 0.2
# Within this much of the target, over-fulfilment and the deadband are left unused.
NEAR_TARGET_SOC = 0.05
SHIFT_WINDOW_S = 300.0
NORMAL_BAND_HZ = 0.1
ALERT_START_S, ALERT_STOP_S = 5 * 60.0, 10 * 60.0

RULE = record_type(
    *("most_kw", "baseline_kw"),
    # Trades: what a kW does to the SoC in a slot, and the freedoms of Continental containment.
    *("soc_per_kw_in", "soc_per_kw_out", "overfulfilment", "deadband_kw_per_hz"),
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


def period_slots(rule: Trades | Shift, slot_s: float) -> int:
    """The whole number of slots that is nearest to the rule's block or window."""
    return max(round((rule.block_s if isinstance(rule, Trades) else SHIFT_WINDOW_S) / slot_s), 1)


def most_kw(settings: ServiceSettings, spec: FlywheelSpec, share: float = 1.0) -> float:
    """The largest baseline that the rule in use and the rating allow."""
    rule, reserve_kw = settings.rule, settings.reserve_for(spec.power_kw, share)
    allowed_kw = math.inf
    if isinstance(rule, Shift):
        allowed_kw = rule.share * reserve_kw
    elif rule and (rule_s := settings.energy_rule_s or settings.service.energy_rule_s):
        allowed_kw = rule.most_share * reserve_kw * rule_s / rule.block_s
    return min(allowed_kw, free_kw(settings, spec, share))


def new_rule(
    settings: ServiceSettings, spec: FlywheelSpec, slot_s: float, share: float = 1.0, clock_s: float = 0.0
) -> Records:
    """An array of one `RULE`. `clock_s` is the time of day at the start, so that blocks follow the clock."""
    rule = settings.rule
    if rule is None:
        return np.zeros(1, RULE)
    period, reserve_kw = period_slots(rule, slot_s), settings.reserve_for(spec.power_kw, share)
    fields = {"most_kw": most_kw(settings, spec, share), "period": period}
    if isinstance(rule, Shift):
        soc_per_s = reserve_kw / SECONDS_PER_HOUR / spec.capacity_kwh
        window_soc = fields["most_kw"] * SHIFT_WINDOW_S / SECONDS_PER_HOUR / spec.capacity_kwh
        return record_of(RULE, fields | {"kind": SHIFT} | _thresholds(settings, rule, soc_per_s, window_soc))

    lead = math.ceil((rule.lead_s if settings.lead_s is None else settings.lead_s) / slot_s - 1e-9)
    to_block = math.ceil(-clock_s % rule.block_s / slot_s - 1e-9) % period
    soc_per_kw = slot_s / SECONDS_PER_HOUR / spec.capacity_kwh
    fields |= {"kind": TRADES, "lead": lead, "to_period": to_block, "to_deadline": (to_block - lead) % period}
    fields["soc_per_kw_in"] = soc_per_kw * spec.charge_efficiency
    fields["soc_per_kw_out"] = soc_per_kw / spec.discharge_efficiency
    if settings.overfulfil:
        fields["overfulfilment"] = OVERFULFILMENT
    if settings.use_deadband:
        fields["deadband_kw_per_hz"] = reserve_kw / settings.service.knees[-1][0]
    return record_of(RULE, fields)


def _thresholds(
    settings: ServiceSettings, rule: Shift, soc_per_s: float, window_soc: float
) -> dict[str, float]:
    """Endurances as SoC. Normal management never passes the target, which a small store would else do.

    The moving mean goes on for a while after management stops, so `window_soc` of room is kept for it.
    """
    low, high, room = {}, {}, min(window_soc, 0.5)
    aim_soc = min(max(settings.aim_soc, room), 1 - room)
    for name, endurance_s in (("start", rule.start_s), ("stop", rule.stop_s)):
        low[f"low_{name}"] = min(endurance_s * soc_per_s, aim_soc)
        high[f"high_{name}"] = max(1 - endurance_s * soc_per_s, aim_soc)
    for name, endurance_s in (("start", ALERT_START_S), ("stop", ALERT_STOP_S)):
        low[f"low_alert_{name}"] = min(endurance_s * soc_per_s, 1.0)
        high[f"high_alert_{name}"] = max(1 - endurance_s * soc_per_s, 0.0)
    return (low if settings.may_discharge else dict.fromkeys(low, -math.inf)) | (
        high if settings.may_charge else dict.fromkeys(high, math.inf)
    )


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
        fixed_kw, loss_kw = memory[n, block], c.cover_kw + c.cover_kw_per_soc * soc
        gain = r.soc_per_kw_in if fixed_kw > 0 else r.soc_per_kw_out
        soc = min(max(soc + slots * (fixed_kw * gain - loss_kw * r.soc_per_kw_in), 0.0), 1.0)
        slots, left, block = r.period, left - slots, block + 1
    loss_kw = c.cover_kw + c.cover_kw_per_soc * (soc + c.target_soc) / 2
    needed = (c.target_soc - soc) / r.period + loss_kw * r.soc_per_kw_in
    return within(needed / (r.soc_per_kw_in if needed > 0 else r.soc_per_kw_out), r.most_kw)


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
