"""The services' laws and instant steering, compiled. A controller is one record, which `decide` steps."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from fwsim.errors import InputError
from fwsim.jit import Record, Records, inlined, lean, record_type
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec
from fwsim.services.services import Law
from fwsim.services.settings import MAX_POINTS, ServiceSettings

ControlFunction: TypeAlias = Callable[[float, float, float], float]
"""A user's controller: (time in s, signal, SoC) → a unit's command in kW."""

CONTROLLER = record_type(
    *("slot_s", "share", "rating_kw", "reserve_kw", "aux_kw", "nominal_hz"),
    # The laws' settings.
    *("deadband_hz", "trigger_hz", "hold_s", "release_s", "ready_s", "kw_per_hz", "filter_gain"),
    *("limit_kw", "ramp_kw"),
    # SoC management: the standing loss at SoC 0 and its rise to SoC 1, and the steering.
    *("cover_kw", "cover_kw_per_soc", "target_soc", "steer_kw_per_soc", "free_kw"),
    # The state: the filtered frequency or the smoothed power (NaN before the first sample), that power with
    # steering, the slots since a fast reserve was triggered, and what a user's function asked for.
    *("last", "steered_kw", "triggered_slots", "given_kw"),
    law="i8",
    points=("f8", (MAX_POINTS, 2)),
    point_count="i8",
)

# 50.01 − 50 is not quite 0.01 in binary, and the edge of a deadband belongs to it.
_EDGE_HZ = 1e-9


def new_controller(
    settings: ServiceSettings, spec: FlywheelSpec, slot_s: float, nominal_hz: float, share: float = 1.0
) -> Records:
    """An array of one `CONTROLLER`, for a unit that takes `share` of the plant's duty."""
    service = settings.service
    reserve_kw = settings.reserve_for(spec.power_kw, share)
    unlimited = _is_unlimited(settings)
    loss_kw_per_kwh = SECONDS_PER_HOUR / (spec.t_loss_s * spec.charge_efficiency)
    points = settings.points(nominal_hz)
    fields = {
        "law": service.law,
        "slot_s": slot_s,
        "share": share,
        "rating_kw": spec.power_kw,
        "reserve_kw": math.inf if unlimited else reserve_kw,
        "aux_kw": spec.aux_kw,
        "nominal_hz": nominal_hz,
        "deadband_hz": service.deadband_hz + _EDGE_HZ if service.deadband_hz else -1.0,
        **settings.model_dump(include={"trigger_hz", "hold_s", "ready_s"}),
        "release_s": settings.release_s,
        "kw_per_hz": 2 * settings.inertia_s * reserve_kw / (nominal_hz * slot_s),
        "filter_gain": -math.expm1(-slot_s / settings.filter_s) if settings.filter_s else 1.0,
        "limit_kw": (settings.limit_kw or 0.0) * share,
        "ramp_kw": (settings.ramp_kw_per_s or 0.0) * (1 - settings.ramp_margin) * share * slot_s,
        "cover_kw": spec.energy_min_kwh * loss_kw_per_kwh,
        "cover_kw_per_soc": spec.capacity_kwh * loss_kw_per_kwh,
        "target_soc": settings.aim_soc,
        "steer_kw_per_soc": spec.capacity_kwh * SECONDS_PER_HOUR / _soc_time_s(settings, spec, slot_s, share),
        "free_kw": free_kw(settings, spec, share) if settings.steers else 0.0,
        "last": math.nan,
        "triggered_slots": math.inf,
        "points": np.pad(points, ((0, MAX_POINTS - len(points)), (0, 0))),
        "point_count": len(points),
    }
    return record_of(CONTROLLER, fields)


def _is_unlimited(settings: ServiceSettings) -> bool:
    """A schedule or a load asks for what it asks: only a stated reserve cuts the request short."""
    return settings.service.kind == "power" and settings.reserve_kw is None


def free_kw(settings: ServiceSettings, spec: FlywheelSpec, share: float) -> float:
    """The power that the reserve leaves for restoring charge."""
    if settings.service.one_way or _is_unlimited(settings):
        return spec.power_kw
    return max(spec.power_kw - settings.reserve_for(spec.power_kw, share), 0.0)


def record_of(dtype: np.dtype[Any], fields: Mapping[str, Any]) -> Records:
    """An array of one record, whose other fields are 0."""
    record = np.zeros(1, dtype)
    for name, value in fields.items():
        record[name] = value
    return record


def _soc_time_s(settings: ServiceSettings, spec: FlywheelSpec, slot_s: float, share: float) -> float:
    """The steering's time constant. Under two slots, or faster than a ramp limit allows, it would swing."""
    default_s = (
        spec.capacity_kwh * SECONDS_PER_HOUR / spec.power_kw * (0.05 if settings.service.one_way else 1)
    )
    if settings.ramp_kw_per_s:
        default_s = max(default_s, spec.power_kw / (settings.ramp_kw_per_s * share))
    return max(settings.soc_time_s or default_s, 2 * slot_s)


@inlined
def within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


@inlined
def _curve_share(c: Record, deviation_hz: float) -> float:
    """Linear between the points, and level beyond the outer ones."""
    if abs(deviation_hz) <= c.deadband_hz:
        return 0.0
    if deviation_hz <= c.points[0, 0]:
        return float(c.points[0, 1])
    for k in range(1, c.point_count):
        if deviation_hz < c.points[k, 0]:
            along = (deviation_hz - c.points[k - 1, 0]) / (c.points[k, 0] - c.points[k - 1, 0])
            return float(c.points[k - 1, 1] + along * (c.points[k, 1] - c.points[k - 1, 1]))
    return float(c.points[c.point_count - 1, 1])


@inlined
def _fast_seconds(c: Record, t: float) -> float:
    """The seconds of full response that a fast reserve owes up to `t` after its trigger."""
    released = min(max(t - c.hold_s, 0.0), c.release_s)
    faded = released * released / (2 * c.release_s) if released > 0 else 0.0
    return float(min(t, c.hold_s) + (released - faded))


@lean
def _fast_share(c: Record, low: bool) -> float:
    if low and c.triggered_slots * c.slot_s >= c.ready_s:
        c.triggered_slots = 0.0
    if c.triggered_slots * c.slot_s >= c.hold_s + c.release_s:
        return 0.0
    owed_s = _fast_seconds(c, (c.triggered_slots + 1) * c.slot_s) - _fast_seconds(
        c, c.triggered_slots * c.slot_s
    )
    return float(min(owed_s / c.slot_s, 1.0))


@lean
def _inertia_kw(c: Record, frequency_hz: float) -> float:
    """2H·S·RoCoF / f₀, with the RoCoF of a first-order filtered frequency."""
    if math.isnan(c.last):
        c.last = frequency_hz
    rise_hz = (frequency_hz - c.last) * c.filter_gain
    c.last += rise_hz
    return within(c.kw_per_hz * rise_hz, c.reserve_kw)


@inlined
def _ramped_kw(c: Record, last_kw: float, aim_kw: float) -> float:
    return last_kw + within(aim_kw - last_kw, c.ramp_kw)


@lean
def _smooth(c: Record, generation_kw: float, steer_kw: float) -> tuple[float, float]:
    """Steering changes what the grid sees, so it passes the ramp limit too.

    The request is what the limit would ask with no steering, and the rest of the command is management.
    """
    if math.isnan(c.last):
        c.last = c.steered_kw = generation_kw
    limit = min(c.reserve_kw + c.free_kw, c.rating_kw)
    request = within(generation_kw - _ramped_kw(c, c.last, generation_kw), c.reserve_kw)
    command = within(generation_kw - _ramped_kw(c, c.steered_kw, generation_kw - steer_kw), limit)
    c.last, c.steered_kw = generation_kw - within(request, limit), generation_kw - command
    return request, command - within(request, limit)


@inlined
def decide(c: Record, signal: float, coverage: float, soc: float, schedule_kw: float) -> tuple[float, float]:
    """The service's request and the instant steering for one slot, in kW. A schedule comes on top of both."""
    c.triggered_slots += 1
    if coverage == 0 or (coverage < 1 and c.law in (Law.INERTIA, Law.SMOOTH)):
        c.last = math.nan  # The edge of a gap is no real change of the signal.
        return 0.0, 0.0
    steer = c.cover_kw + c.cover_kw_per_soc * soc + (c.target_soc - soc) * c.steer_kw_per_soc
    steer = within(steer, c.free_kw) if steer * schedule_kw >= 0 else 0.0  # Else it would undo the schedule.

    if c.law == Law.CURVE:
        return c.reserve_kw * _curve_share(c, signal - c.nominal_hz), steer
    if c.law == Law.REGULATION:
        return -c.reserve_kw * signal, steer
    if c.law == Law.INERTIA:
        return _inertia_kw(c, signal), steer
    if c.law == Law.FAST:
        low = signal < c.trigger_hz
        share = _fast_share(c, low)
        return -c.reserve_kw * share, 0.0 if low or share > 0 else steer
    if c.law == Law.PEAK:
        room = c.limit_kw - c.share * signal - c.aux_kw - schedule_kw
        return (max(room, -c.reserve_kw), 0.0) if room < 0 else (0.0, min(steer, room))
    if c.law == Law.SMOOTH:
        return _smooth(c, c.share * signal - schedule_kw, steer)
    request = within(c.share * signal, c.reserve_kw) if c.law == Law.FOLLOW else c.given_kw
    return request, within(steer, max(c.rating_kw - abs(request), 0.0))


def ask(
    function: ControlFunction, time_s: float, signals: Sequence[float], socs: Sequence[float]
) -> list[float]:
    """What a user's function commands for each unit."""
    commands = [function(time_s, signal, soc) for signal, soc in zip(signals, socs, strict=True)]
    for command in commands:
        if not isinstance(command, int | float | np.number) or not math.isfinite(command):
            raise InputError(f"the controller returned {command!r} at {time_s:g} s, not a finite power in kW")
    return commands
