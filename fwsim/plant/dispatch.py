"""Sharing one command out: among flywheels by their charge, and between the flywheels and a battery."""

import math

import numpy as np

from fwsim.jit import Floats, Record, Records, inlined, lean, record_of, record_type, within
from fwsim.model.losses import cover_of_units_kw, most_kw
from fwsim.model.slot import soc_of
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.services.stack import Stack

# Units are commanded as if to reach one SoC within this time. One slot would make their lags chatter.
EVENING_S = 60.0
# Upkeep that is nearly as quick as the split would hand the fast part back to the battery, amplified.
_UPKEEP_SPLITS = 6

POOL = record_type(
    *("rating_kw", "aux_kw", "kw_per_kwh"),
    # The split: the filter, and the flywheels' mean lag as `Weights` have it.
    *("split_gain", "lag_share", "carry"),
    # The battery's upkeep of the flywheels: their standing loss at the target, and the pull toward it.
    *("target_soc", "cover_kw", "upkeep_kw_per_soc"),
    # The state: the slow part of the request, the fast part after the lag, and what the lag held back of it.
    *("slow_kw", "fast_kw", "lagging_kw"),
    by_soc="i8",
)
POOL_STATE = ("slow_kw", "fast_kw", "lagging_kw")


def new_pool(stack: Stack, units: Records, slot_s: float, split_s: float) -> Records:
    """An array of one `POOL`, for flywheels that act under one controller."""
    if not len(units):
        return np.zeros(1, POOL)
    rating_kw, capacity_kwh = units["rating_kw"].sum(), units["capacity_kwh"].sum()
    default_s = max(capacity_kwh * SECONDS_PER_HOUR / rating_kw, _UPKEEP_SPLITS * split_s)
    upkeep_s = max(stack.soc_time_s or default_s, 2 * slot_s)
    fields = {
        "by_soc": stack.dispatch == "soc",
        "rating_kw": rating_kw,
        "aux_kw": units["aux_kw"].sum(),
        "kw_per_kwh": SECONDS_PER_HOUR / max(EVENING_S, slot_s),
        "split_gain": -math.expm1(-slot_s / split_s) if split_s else 1.0,
        "lag_share": np.average(units["lag_s"], weights=units["rating_kw"])
        / slot_s
        * (not stack.compensates),
        "carry": np.average(units["carry"], weights=units["rating_kw"]),
        "target_soc": stack.aim_soc,
        "cover_kw": cover_of_units_kw(units, stack.aim_soc),
        "upkeep_kw_per_soc": capacity_kwh * SECONDS_PER_HOUR / upkeep_s,
    }
    return record_of(POOL, fields)


@inlined
def pooled_soc(units: Records, batteries: Records, with_battery: bool) -> float:
    """The SoC of the flywheels together, weighted by capacity, with or without the plant's battery."""
    held_kwh = capacity_kwh = 0.0
    for n in range(len(units)):
        held_kwh += soc_of(units[n]) * units[n].capacity_kwh
        capacity_kwh += units[n].capacity_kwh
    if with_battery and len(batteries):
        held_kwh += soc_of(batteries[0]) * batteries[0].capacity_kwh
        capacity_kwh += batteries[0].capacity_kwh
    return held_kwh / capacity_kwh


@inlined
def _room(unit: Record, side: float) -> float:
    return 1 - soc_of(unit) if side > 0 else soc_of(unit)


@lean
def _level(p: Record, units: Records, side: float, needed_kw: float, able_kw: Floats) -> float:
    """The room down to which units must go, those with the most first, to give `needed_kw` together.

    The sum is linear between its knees, so Newton's method ends on the answer. A bracket keeps it safe.
    """
    low, high, room_kw, slope = math.inf, 0.0, 0.0, 0.0
    for n in range(len(units)):
        room, kw_per_soc = _room(units[n], side), units[n].capacity_kwh * p.kw_per_kwh
        low, high = min(low, room - able_kw[n] / kw_per_soc), max(high, room)
        room_kw, slope = room_kw + room * kw_per_soc, slope + kw_per_soc
    level = (room_kw - needed_kw) / slope
    for _ in range(64):
        level = level if low < level < high else (low + high) / 2
        excess_kw, slope = -needed_kw, 0.0
        for n in range(len(units)):
            kw_per_soc = units[n].capacity_kwh * p.kw_per_kwh
            part_kw = (_room(units[n], side) - level) * kw_per_soc
            excess_kw += min(max(part_kw, 0.0), able_kw[n])
            slope += kw_per_soc * (0 < part_kw < able_kw[n])
        if abs(excess_kw) <= 1e-12 * p.rating_kw:
            break
        low, high = (level, high) if excess_kw > 0 else (low, level)
        level += excess_kw / slope
    return level


@lean
def _by_soc(p: Record, units: Records, total_kw: float, command_kw: Floats) -> None:
    """No unit acts against the others, so evening out their charge costs no conversion loss."""
    side, able_kw = math.copysign(1.0, total_kw), 0.0
    for n in range(len(units)):
        command_kw[n] = most_kw(units[n], side)
        able_kw += command_kw[n]
    if able_kw <= abs(total_kw):  # The rest is asked for all the same, so that the units meet their limits.
        rest = (abs(total_kw) - able_kw) / p.rating_kw
        for n in range(len(units)):
            command_kw[n] = side * (command_kw[n] + rest * units[n].rating_kw)
        return
    level = _level(p, units, side, abs(total_kw), command_kw)
    for n in range(len(units)):
        part_kw = (_room(units[n], side) - level) * units[n].capacity_kwh * p.kw_per_kwh
        command_kw[n] = side * min(max(part_kw, 0.0), command_kw[n])


@inlined
def share_out(p: Record, units: Records, total_kw: float, command_kw: Floats) -> None:
    """Fill `command_kw` with commands that add up to `total_kw`."""
    if p.by_soc and total_kw != 0 and len(units) > 1:
        _by_soc(p, units, total_kw, command_kw)
    else:
        for n in range(len(units)):
            command_kw[n] = total_kw * (units[n].rating_kw / p.rating_kw)


@inlined
def _settled(value_kw: float) -> float:
    """Never a denormal."""
    return value_kw if abs(value_kw) > 1e-30 else 0.0


@inlined
def flywheels_part(
    p: Record, units: Records, battery: Record, total_kw: float, request_kw: float, soc: float
) -> tuple[float, float]:
    """The flywheels' command, and their upkeep: the fast part, upkeep, and what the battery cannot do."""
    p.slow_kw = _settled(p.slow_kw + (request_kw - p.slow_kw) * p.split_gain)
    fast_kw, able_kw = request_kw - p.slow_kw, 0.0
    for n in range(len(units)):
        able_kw += most_kw(units[n], fast_kw)
    taken_kw = within(fast_kw, able_kw)  # The battery has the rest at once, so only this part lags.
    p.lagging_kw = (taken_kw - p.fast_kw) * p.lag_share
    p.fast_kw = _settled(taken_kw + (p.fast_kw - taken_kw) * p.carry)
    upkeep_kw = within(p.cover_kw + (p.target_soc - soc) * p.upkeep_kw_per_soc, p.rating_kw)
    wanted_kw = total_kw - fast_kw - upkeep_kw
    return total_kw - within(wanted_kw, most_kw(battery, wanted_kw)), upkeep_kw


@inlined
def battery_part(p: Record, total_kw: float, flywheels_kw: float) -> float:
    """What the flywheels have not done, but for their lag: making that up would be the fastest duty."""
    return float(total_kw - p.lagging_kw - (flywheels_kw - p.aux_kw))
