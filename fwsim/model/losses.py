"""What the losses mean for those who plan with a store: its controller, its dispatch and its key figures."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fwsim.jit import Floats, Record, Records, by_field, in_python, inlined, record_of, record_type
from fwsim.model.curve_points import MAX_POINTS
from fwsim.model.curves import CURVES, grid_power_kw, rotor_rate, set_curves, standing_rate
from fwsim.model.slot import allowed_kw
from fwsim.model.spec import CONSTANTS_OF, SECONDS_PER_HOUR, FlywheelSpec

LOSSES = record_type(
    *("cover_kw", "cover_kw_per_soc"),  # the power that covers the standing loss at SoC 0, and its rise to 1
    *("soc_per_kw_in", "soc_per_kw_out"),  # what a kW at the grid does to the SoC in a slot
    # In their place, for a store that has curves.
    *("energy_min_kwh", "capacity_kwh", "slot_s"),
    has_curves="i8",
    curves=CURVES,
)
SPEC = record_type(
    *(name for name in FlywheelSpec.model_fields if name not in CONSTANTS_OF),
    "energy_max_kwh",
    "energy_min_kwh",
)
"""The numbers of a spec, with 0 for None."""


def with_constant_losses(spec: FlywheelSpec, power_kw: float | None = None, soc: float = 1.0) -> FlywheelSpec:
    """The paper's device that loses the same at this power and charge: by default, at the rating and full."""
    if not spec.has_curves:
        return spec
    changes: dict[str, float | None] = dict.fromkeys(CONSTANTS_OF)
    if spec.efficiency_curve:
        power_kw = power_kw or spec.power_kw
        changes["charge_efficiency"] = min(spec.rotor_kw(power_kw) / power_kw, 1.0)
        changes["discharge_efficiency"] = min(-power_kw / spec.rotor_kw(-power_kw), 1.0)
    if spec.standing_loss_curve:
        energy_kwh = _held_kwh(spec, soc)
        loss_kw = spec.standing_loss_kw(energy_kwh)
        changes["t_loss_s"] = energy_kwh * SECONDS_PER_HOUR / loss_kw if loss_kw > 0 else math.inf
    return spec.model_copy(update=changes)


def _held_kwh(spec: FlywheelSpec, soc: float) -> float:
    """A store that is empty still has a rate of loss."""
    return spec.energy_min_kwh + max(soc, 1e-6) * spec.capacity_kwh


def _constants(spec: FlywheelSpec) -> tuple[float, float, float]:
    """Both efficiencies and T_loss."""
    spec = with_constant_losses(spec)
    return spec.charge_efficiency or 1.0, spec.discharge_efficiency or 1.0, spec.t_loss_s or math.inf


def curve_arguments(spec: FlywheelSpec) -> tuple[Record, Floats, Floats]:
    """A spec as `set_curves` takes it."""
    constant = with_constant_losses(spec)
    numbers = record_of(SPEC, {name: getattr(constant, name) or 0.0 for name in SPEC.names or ()})
    efficiency, standing = (
        np.array(getattr(spec, name) or (), float).reshape(-1, 2) for name in CONSTANTS_OF
    )
    return numbers[0], efficiency, standing


def new_losses(spec: FlywheelSpec, slot_s: float) -> Records:
    """An array of one `LOSSES`."""
    charge_efficiency, discharge_efficiency, t_loss_s = _constants(spec)
    cover_kw_per_kwh = SECONDS_PER_HOUR / (t_loss_s * charge_efficiency)
    soc_per_kw = slot_s / SECONDS_PER_HOUR / spec.capacity_kwh
    fields = {
        "cover_kw": spec.energy_min_kwh * cover_kw_per_kwh,
        "cover_kw_per_soc": spec.capacity_kwh * cover_kw_per_kwh,
        "soc_per_kw_in": soc_per_kw * charge_efficiency,
        "soc_per_kw_out": soc_per_kw / discharge_efficiency,
        "energy_min_kwh": spec.energy_min_kwh,
        "capacity_kwh": spec.capacity_kwh,
        "slot_s": slot_s,
        "has_curves": spec.has_curves,
    }
    losses = record_of(LOSSES, fields)
    if spec.has_curves:
        set_curves(losses["curves"][0], *curve_arguments(spec))
    return losses


@inlined
def _standing_at(store: Record, soc: float) -> float:
    return standing_rate(store.curves, store.energy_min_kwh + soc * store.capacity_kwh)


@inlined
def cover_kw(losses: Record, soc: float) -> float:
    """The power at the grid that holds the store at `soc`."""
    if losses.has_curves:
        return grid_power_kw(losses.curves, _standing_at(losses, soc))
    return float(losses.cover_kw + losses.cover_kw_per_soc * soc)


@inlined
def soc_rise(losses: Record, power_kw: float, soc: float) -> float:
    """What a slot at `power_kw` adds to the SoC, were there no lag."""
    if losses.has_curves:
        rate = rotor_rate(losses.curves, power_kw) - _standing_at(losses, soc)
        return float(rate * losses.slot_s / losses.capacity_kwh)
    gain = losses.soc_per_kw_in if power_kw > 0 else losses.soc_per_kw_out
    return float(power_kw * gain - cover_kw(losses, soc) * losses.soc_per_kw_in)


@inlined
def power_for_rise_kw(losses: Record, rise: float, soc: float) -> float:
    """The inverse of `soc_rise`."""
    if losses.has_curves:
        return grid_power_kw(
            losses.curves, rise * losses.capacity_kwh / losses.slot_s + _standing_at(losses, soc)
        )
    needed = rise + cover_kw(losses, soc) * losses.soc_per_kw_in
    return float(needed / (losses.soc_per_kw_in if needed > 0 else losses.soc_per_kw_out))


def cover_of_spec_kw(spec: FlywheelSpec, soc: float) -> float:
    if spec.has_curves:
        return cover_kw(new_losses(spec, 1.0)[0], soc)
    return in_python(cover_kw)(new_losses(spec, 1.0).view(np.recarray)[0], soc)


def cover_of_units_kw(units: Records, soc: float) -> float:
    held_kwh = units["energy_min_kwh"] + soc * units["capacity_kwh"]
    each_kw = held_kwh * units["loss_rate"] / units["gain_in"]
    for n in _with_curves(units):
        each_kw[n] = grid_power_kw(units["curves"][n], standing_rate(units["curves"][n], held_kwh[n]))
    return float(each_kw.sum())


def _with_curves(units: Records) -> NDArray[np.intp]:
    return np.flatnonzero(units["has_curves"] if "curves" in (units.dtype.names or ()) else [])


def rotor_kwh(units: Records) -> tuple[Floats, Floats]:
    """For each unit: what its converter has given the rotor, and what it has taken."""
    given, taken = units["drawn_kj"] * units["gain_in"], units["delivered_kj"] * units["gain_out"]
    if len(curved := _with_curves(units)):
        given[curved], taken[curved] = units["rotor_in_kwh"][curved], units["rotor_out_kwh"][curved]
    return given, taken


def top_loss_kw(spec: FlywheelSpec) -> float:
    """What the rotor loses at `rpm_max`."""
    return spec.standing_loss_kw(spec.energy_max_kwh)


@inlined
def _most_on_constants_kw(unit: Record, side: float) -> float:
    coasted_kwh = unit.energy_kwh - unit.leak * unit.energy_kwh
    if side > 0:
        able_kw = (unit.energy_max_kwh - coasted_kwh) / (unit.gain_in * unit.command_s)
    else:
        able_kw = (coasted_kwh - unit.energy_min_kwh) / (unit.gain_out * unit.command_s)
    return allowed_kw(unit, max(able_kw, 0.0))


@inlined
def _most_on_curves_kw(unit: Record, side: float) -> float:
    if not unit.has_curves:
        return _most_on_constants_kw(unit, side)
    limit_kwh = unit.energy_max_kwh if side > 0 else unit.energy_min_kwh
    on_the_way = standing_rate(unit.curves, (unit.energy_kwh + limit_kwh) / 2)
    able_kw = grid_power_kw(unit.curves, (limit_kwh - unit.energy_kwh) / unit.slot_s + on_the_way)
    return allowed_kw(unit, max(able_kw if side > 0 else -able_kw, 0.0))


most_kw = by_field("curves", _most_on_curves_kw, _most_on_constants_kw)
"""What a unit can take (`side` above 0) or give for a whole slot, were there no lag."""


def lasting_kw(spec: FlywheelSpec, charge_s: float, discharge_s: float, after_losses: bool) -> float:
    """The largest power that the store has room to take for `charge_s`, and to give for `discharge_s`."""
    if after_losses and spec.efficiency_curve:
        from scipy.optimize import brentq

        def excess_kw(power_kw: float) -> float:
            return power_kw - lasting_kw(with_constant_losses(spec, power_kw), charge_s, discharge_s, True)

        return float(brentq(excess_kw, 1e-12 * spec.power_kw, spec.power_kw))
    charge_efficiency, discharge_efficiency, _ = _constants(spec)
    e_c, e_d = (charge_efficiency, 1 / discharge_efficiency) if after_losses else (1.0, 1.0)
    kwh_per_kw = (e_c * charge_s + e_d * discharge_s) / SECONDS_PER_HOUR
    largest_kw = min(spec.capacity_kwh / kwh_per_kw, spec.power_kw)
    if spec.rpm_base is None:
        return largest_kw
    # Below rpm_base, a power P needs the energy `kwh_per_kw2` × P² in the rotor, which then is of no use.
    kwh_per_kw2 = spec.energy_max_kwh * (spec.rpm_base / spec.rpm_max / spec.power_kw) ** 2
    root = math.sqrt(kwh_per_kw**2 + 4 * kwh_per_kw2 * spec.energy_max_kwh)
    return min(largest_kw, 2 * spec.energy_max_kwh / (kwh_per_kw + root))


def unsettled_kwh(units: Records) -> tuple[float, float]:
    """At the grid: what units could still deliver of the energy gained, and must draw for that lost."""
    stored = units["energy_kwh"] - units["start_kwh"]
    gain_in, gain_out = units["gain_in"].copy(), units["gain_out"].copy()
    curved = _with_curves(units)  # They are settled at the efficiencies that they have had on average.
    for gain, rotor, grid in zip(
        (gain_in, gain_out), rotor_kwh(units), ("drawn_kj", "delivered_kj"), strict=True
    ):
        used = curved[rotor[curved] > 0]
        gain[used] = rotor[used] / units[grid][used]
    credit = (np.maximum(stored, 0) / gain_out).sum() / SECONDS_PER_HOUR
    return credit, (np.maximum(-stored, 0) / gain_in).sum() / SECONDS_PER_HOUR


def full_cycles(units: Records) -> float:
    """The energy taken from the stores by discharge, over their capacity."""
    return float(rotor_kwh(units)[1].sum() / units["capacity_kwh"].sum())


def varied(spec: FlywheelSpec, size: float, capacity: float, endurance: float) -> FlywheelSpec:
    """A unit whose power, capacity and time of standing loss are these multiples of the spec's."""
    changes: dict[str, object] = {"capacity_kwh": spec.capacity_kwh * capacity}
    if spec.standing_loss_curve and endurance < math.inf:
        changes["standing_loss_curve"] = [
            (rpm, kw * capacity / endurance) for rpm, kw in spec.standing_loss_curve
        ]
    else:
        changes["t_loss_s"] = (spec.t_loss_s or 1.0) * endurance
    return spec.scaled(size).replace(**changes)


def lumped(specs: Sequence[FlywheelSpec], soc: float) -> FlywheelSpec:
    """What a controller needs to know of several stores: their sums, and their standing loss at `soc`."""
    rating_kw, capacity_kwh, bottom_kwh, aux_kw = (
        math.fsum(getattr(spec, name) for spec in specs)
        for name in ("power_kw", "capacity_kwh", "energy_min_kwh", "aux_kw")
    )
    constant = [with_constant_losses(spec) for spec in specs]
    loss_rate = np.average(
        [1 / _constants(spec)[2] for spec in constant], weights=[_held_kwh(spec, soc) for spec in specs]
    )
    store = FlywheelSpec(
        power_kw=rating_kw,
        capacity_kwh=capacity_kwh,
        rpm_min=math.sqrt(bottom_kwh / (bottom_kwh + capacity_kwh)),
        rpm_max=1.0,
        t_loss_s=1 / loss_rate if loss_rate else math.inf,
        aux_kw=aux_kw,
        **{
            name: min(math.fsum(getattr(spec, name) * spec.power_kw for spec in constant) / rating_kw, most)
            for name, most in (("charge_efficiency", 1), ("discharge_efficiency", 1), ("t_cont_s", math.inf))
        },
    )
    # Not checked again: one unit's loss may be more than its converter covers, which only gets a warning.
    return store.model_copy(update=_lumped_efficiency(specs) | _lumped_standing_loss(specs, store, soc))


def _thinned(values: set[float], most: int) -> list[float]:
    ordered = sorted(values)
    return [ordered[k] for k in np.linspace(0, len(ordered) - 1, min(len(ordered), most)).round().astype(int)]


def _lumped_efficiency(specs: Sequence[FlywheelSpec]) -> dict[str, object]:
    """With all stores at the same share of their rating."""
    if not (shares := {share for spec in specs for share, _ in spec.efficiency_curve or ()}):
        return {}

    def efficiency(share: float) -> float:
        given, taken = (
            math.fsum(one.rotor_kw(side * share * one.power_kw) for one in specs) for side in (1, -1)
        )
        return math.sqrt(-given / taken)

    curve = tuple((share, efficiency(share)) for share in _thinned(shares | {1.0}, MAX_POINTS))
    return {"efficiency_curve": curve, "charge_efficiency": None, "discharge_efficiency": None}


def _lumped_standing_loss(
    specs: Sequence[FlywheelSpec], store: FlywheelSpec, aim: float
) -> dict[str, object]:
    """With all stores at the same SoC."""
    socs = {
        (spec.energy_max_kwh * (rpm / spec.rpm_max) ** 2 - spec.energy_min_kwh) / spec.capacity_kwh
        for spec in specs
        for rpm, _ in spec.standing_loss_curve or ()
    }
    if not socs:
        return {}
    inner = _thinned({round(soc, 9) for soc in socs if 0 < soc < 1}, MAX_POINTS - 3)
    curve = {
        math.sqrt(_held_kwh(store, soc) / store.energy_max_kwh): math.fsum(
            spec.standing_loss_kw(_held_kwh(spec, soc)) for spec in specs
        )
        for soc in sorted({0.0, round(aim, 9), 1.0, *inner})
    }
    return {"standing_loss_curve": tuple(curve.items()), "t_loss_s": None}
