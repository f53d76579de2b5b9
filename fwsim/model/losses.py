"""What the losses mean for those who plan with a store: its controller, its dispatch and its key figures."""

import math
from collections.abc import Sequence

import numpy as np

from fwsim.jit import Record, Records, in_python, inlined, record_of, record_type
from fwsim.model.slot import allowed_kw
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec

LOSSES = record_type(
    *("cover_kw", "cover_kw_per_soc"),  # the power that covers the standing loss at SoC 0, and its rise to 1
    *("soc_per_kw_in", "soc_per_kw_out"),  # what a kW at the grid does to the SoC in a slot
)


def new_losses(spec: FlywheelSpec, slot_s: float) -> Records:
    """An array of one `LOSSES`."""
    cover_kw_per_kwh = SECONDS_PER_HOUR / (spec.t_loss_s * spec.charge_efficiency)
    soc_per_kw = slot_s / SECONDS_PER_HOUR / spec.capacity_kwh
    fields = {
        "cover_kw": spec.energy_min_kwh * cover_kw_per_kwh,
        "cover_kw_per_soc": spec.capacity_kwh * cover_kw_per_kwh,
        "soc_per_kw_in": soc_per_kw * spec.charge_efficiency,
        "soc_per_kw_out": soc_per_kw / spec.discharge_efficiency,
    }
    return record_of(LOSSES, fields)


@inlined
def cover_kw(losses: Record, soc: float) -> float:
    """The power at the grid that holds the store at `soc`."""
    return float(losses.cover_kw + losses.cover_kw_per_soc * soc)


@inlined
def soc_rise(losses: Record, power_kw: float, soc: float) -> float:
    """What a slot at `power_kw` adds to the SoC, were there no lag."""
    gain = losses.soc_per_kw_in if power_kw > 0 else losses.soc_per_kw_out
    return float(power_kw * gain - cover_kw(losses, soc) * losses.soc_per_kw_in)


@inlined
def power_for_rise_kw(losses: Record, rise: float, soc: float) -> float:
    """The inverse of `soc_rise`."""
    needed = rise + cover_kw(losses, soc) * losses.soc_per_kw_in
    return float(needed / (losses.soc_per_kw_in if needed > 0 else losses.soc_per_kw_out))


def cover_of_spec_kw(spec: FlywheelSpec, soc: float) -> float:
    return in_python(cover_kw)(new_losses(spec, 1.0).view(np.recarray)[0], soc)


def cover_of_units_kw(units: Records, soc: float) -> float:
    held_kwh = units["energy_min_kwh"] + soc * units["capacity_kwh"]
    return float((held_kwh * units["loss_rate"] / units["gain_in"]).sum())


def top_loss_kw(spec: FlywheelSpec) -> float:
    """What the rotor loses at `rpm_max`."""
    return spec.energy_max_kwh * SECONDS_PER_HOUR / spec.t_loss_s


@inlined
def most_kw(unit: Record, side: float) -> float:
    """What a unit can take (`side` above 0) or give for a whole slot, were there no lag."""
    coasted_kwh = unit.energy_kwh - unit.leak * unit.energy_kwh
    if side > 0:
        able_kw = (unit.energy_max_kwh - coasted_kwh) / (unit.gain_in * unit.command_s)
    else:
        able_kw = (coasted_kwh - unit.energy_min_kwh) / (unit.gain_out * unit.command_s)
    return allowed_kw(unit, max(able_kw, 0.0))


def lasting_kw(spec: FlywheelSpec, charge_s: float, discharge_s: float, after_losses: bool) -> float:
    """The largest power that the store has room to take for `charge_s`, and to give for `discharge_s`."""
    e_c, e_d = (spec.charge_efficiency, 1 / spec.discharge_efficiency) if after_losses else (1.0, 1.0)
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
    credit = (np.maximum(stored, 0) / units["gain_out"]).sum() / SECONDS_PER_HOUR
    return credit, (np.maximum(-stored, 0) / units["gain_in"]).sum() / SECONDS_PER_HOUR


def full_cycles(units: Records) -> float:
    """The energy taken from the stores by discharge, over their capacity."""
    return float((units["delivered_kj"] * units["gain_out"]).sum() / units["capacity_kwh"].sum())


def varied(spec: FlywheelSpec, size: float, capacity: float, endurance: float) -> FlywheelSpec:
    """A unit whose power, capacity and time of standing loss are these multiples of the spec's."""
    changes = {"capacity_kwh": spec.capacity_kwh * capacity, "t_loss_s": spec.t_loss_s * endurance}
    return spec.scaled(size).replace(**changes)


def lumped(specs: Sequence[FlywheelSpec], soc: float) -> FlywheelSpec:
    """What a controller needs to know of several stores: their sums, and their standing loss at `soc`."""
    rating_kw, capacity_kwh, bottom_kwh, aux_kw = (
        math.fsum(getattr(spec, name) for spec in specs)
        for name in ("power_kw", "capacity_kwh", "energy_min_kwh", "aux_kw")
    )
    # A store that is empty at its target still has a rate of loss.
    held_kwh = [spec.energy_min_kwh + max(soc, 1e-6) * spec.capacity_kwh for spec in specs]
    loss_rate = np.average([1 / spec.t_loss_s for spec in specs], weights=held_kwh)
    return FlywheelSpec(
        power_kw=rating_kw,
        capacity_kwh=capacity_kwh,
        rpm_min=math.sqrt(bottom_kwh / (bottom_kwh + capacity_kwh)),
        rpm_max=1.0,
        t_loss_s=1 / loss_rate if loss_rate else math.inf,
        aux_kw=aux_kw,
        **{
            name: min(math.fsum(getattr(spec, name) * spec.power_kw for spec in specs) / rating_kw, most)
            for name, most in (("charge_efficiency", 1), ("discharge_efficiency", 1), ("t_cont_s", math.inf))
        },
    )
