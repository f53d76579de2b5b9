"""A site judged at its meter, with the plants and without: its limits, its outages and its bill."""

import math
from datetime import datetime, timedelta, timezone
from typing import TYPE_CHECKING, Any

import numpy as np

from fwsim.grid.billing import Bill
from fwsim.grid.site import SiteSettings
from fwsim.grid.swings import Swings
from fwsim.jit import Floats, Record, Records, inlined, lean, record_of, record_type
from fwsim.metrics.block import Block
from fwsim.metrics.figure import SHARE, Figure, Figures, Metric, declare, ratio
from fwsim.metrics.wording import without
from fwsim.model.spec import SECONDS_PER_HOUR

if TYPE_CHECKING:
    from fwsim.planning.plan import Plan

BREACHES = ("import limit", "export limit", "outage", "swing")
_IMPORT, _EXPORT, _OUTAGE, _SWING = range(4)
_ROUNDING = 1e-9  # of the plants' rating
_MOST_LAG_S = 0.5  # Beyond a converter's, a slow start is not excused.

_LIMITS = record_type(
    *("least_kw", "most_kw", "rounding_kw"),
    # The share of a step that the converters' lag leaves out in its first slot, and how that fades in each.
    *("lag_share", "lag_carry"),
)
_SUMS = record_type(
    *("highest_kw", "lowest_kw", "over_slots", "over", "spilled", "unserved", "lagged", "unknown_slots"),
    *("total", "slots"),
    *("first_kw", "first_slot", "first_kind", "worst_kw", "worst_slot", "worst_kind"),
    # Of the present outage: its slots so far, its first step and the lag's share of that. Then of all.
    *("outage_slots", "step_kw", "lag_share", "plants_kw", "first_drop_slots", "longest_slots"),
)


@inlined
def _breach(s: Record, kind: int, excess_kw: float, slot: int) -> None:
    if not s.first_kw:
        s.first_kw, s.first_slot, s.first_kind = excess_kw, slot, kind
    if excess_kw > s.worst_kw:
        s.worst_kw, s.worst_slot, s.worst_kind = excess_kw, slot, kind


@lean
def _in_outage(s: Record, t: Record, power_kw: float, load_kw: float, slot: int) -> None:
    """A shortfall is the lag's if a converter that was told at the outage's start would have left as much."""
    if not s.outage_slots:
        s.step_kw, s.lag_share = load_kw + s.plants_kw, t.lag_share
    if power_kw > t.rounding_kw:
        # What is short for good, once the converter has arrived at what it is heading for.
        short_kw = min((power_kw - max(s.step_kw, 0.0) * s.lag_share) / (1 - s.lag_share), power_kw)
        short_kw = short_kw if short_kw * (1 - s.lag_share) > t.rounding_kw else 0.0
        s.unserved, s.lagged = s.unserved + short_kw, s.lagged + power_kw - short_kw
        if short_kw:
            s.first_drop_slots = min(s.first_drop_slots, s.outage_slots)
            _breach(s, _OUTAGE, short_kw, slot)
    elif power_kw < -t.rounding_kw:
        s.spilled -= power_kw
    s.outage_slots, s.lag_share = s.outage_slots + 1, s.lag_share * t.lag_carry
    s.longest_slots = max(s.longest_slots, s.outage_slots)


@lean
def _add_slots(
    sums: Records,
    limits: Records,
    power_kw: Floats,
    load_kw: Floats,
    is_out: Any,
    swings_kw: Floats,
    swing_limits_kw: Floats,
    first: int,
) -> None:
    s, t = sums[0], limits[0]
    for k in range(len(power_kw)):
        power = power_kw[k]
        s.total, s.slots = s.total + power, s.slots + 1
        if is_out[k]:
            _in_outage(s, t, power, load_kw[k], first + k)
            continue
        s.outage_slots, s.plants_kw = 0.0, power - load_kw[k]
        s.highest_kw, s.lowest_kw = max(s.highest_kw, power), min(s.lowest_kw, power)
        if power > t.most_kw + t.rounding_kw:
            s.over_slots += 1
            s.over += power - t.most_kw
            _breach(s, _IMPORT, power - t.most_kw, first + k)
        if power < t.least_kw - t.rounding_kw:
            s.spilled += t.least_kw - power
            _breach(s, _EXPORT, t.least_kw - power, first + k)
        for n in range(len(swing_limits_kw)):
            if swings_kw[n, k] > swing_limits_kw[n] + t.rounding_kw:
                _breach(s, _SWING, swings_kw[n, k] - swing_limits_kw[n], first + k)


def swinging_kw(power_kw: Floats, is_out: Any, load_coverage: Floats) -> Floats:
    """What `Swings` is given. The edge of an outage, or of a gap in a load, is no swing of the site."""
    unjudged = is_out | (load_coverage < 1)
    return np.where(unjudged, np.nan, power_kw) if unjudged.any() else power_kw


class _Case:
    """The site with its plants, or without."""

    def __init__(self, site: SiteSettings, plan: "Plan", lag_s: float) -> None:
        self._site, self._slot_s = site, plan.slot_s
        lag = lag_s / plan.slot_s
        carry = math.exp(-1 / lag) if lag else 0.0
        limits = dict(zip(("least_kw", "most_kw"), site.range_kw, strict=True))
        limits |= {"lag_share": lag * (1 - carry), "lag_carry": carry}
        limits["rounding_kw"] = _ROUNDING * sum(plant.store.power_kw for plant in plan.plants)
        self._limits, self._swing_limits_kw = (
            record_of(_LIMITS, limits),
            np.array([s.kw for s in site.swings]),
        )
        self._swings = Swings(site.swings, plan.slot_s) if site.swings else None
        self.bill = Bill(site.billing_s, plan.slot_s, plan.signals_start, plan.first_slot, plan.slots)
        self.sums = record_of(
            _SUMS, {"highest_kw": -math.inf, "lowest_kw": math.inf, "first_drop_slots": math.inf}
        )
        self._largest_kw = np.zeros(len(site.swings))
        self.state = {"sums": self.sums, "largest": self._largest_kw, **self.bill.state}
        self.state |= {"swings": self._swings.state} if self._swings else {}

    def add(self, power_kw: Floats, block: Block, is_out: Any, first: int) -> Floats:
        """Returns what passes the meter, which is not what is spilled or unserved."""
        swings_kw = np.zeros((0, block.slots))
        if self._swings:
            swings_kw = self._swings.of(swinging_kw(power_kw, is_out, block.load_coverage))
            np.maximum(self._largest_kw, swings_kw.max(axis=1, initial=0), out=self._largest_kw)
        _add_slots(
            self.sums,
            self._limits,
            power_kw,
            block.net_load_kw,
            is_out,
            swings_kw,
            self._swing_limits_kw,
            first,
        )
        metered_kw = (
            power_kw if self._site.export_limit_kw is None else np.maximum(power_kw, self._site.range_kw[0])
        )
        metered_kw = np.where(is_out, 0.0, metered_kw) if is_out.any() else metered_kw
        self.bill.add(metered_kw, first)
        return metered_kw

    def values(self) -> Figures:
        site, sums, hours = self._site, self.sums[0], self._slot_s / SECONDS_PER_HOUR
        figures: Figures = {
            "meets_site_limits": not sums["first_kw"] if site.has_limits else None,
            "site_peak_kw": max(sums["highest_kw"], 0.0),
            "site_mean_kw": ratio(sums["total"], sums["slots"]),
            "site_export_kw": max(0.0, -sums["lowest_kw"]),
            "billed_peak_kw": self.bill.peaks_kw().max(),
        }
        if site.import_limit_kw is not None:
            figures |= {
                "over_limit_s": sums["over_slots"] * self._slot_s,
                "over_limit_kwh": sums["over"] * hours,
            }
        if site.export_limit_kw is not None or site.outages:
            figures["spilled_kwh"] = sums["spilled"] * hours
        if site.swings:
            figures["swing_kw"] = self._largest_kw.tolist()
            figures["swing_share"] = (self._largest_kw / self._swing_limits_kw).max()
        if site.outages:
            figures["unserved_kwh"] = sums["unserved"] * hours
            figures["ride_through_s"] = min(sums["first_drop_slots"], sums["longest_slots"]) * self._slot_s
        return figures


class Site(Metric):
    FIGURES = declare(
        "Site",
        meets_site_limits="Meets the site's limits",
        site_mean_kw="Mean power",
        site_peak_kw="Highest import",
        over_limit_s="Time over the import limit",
        over_limit_kwh="Energy over the import limit",
        billed_peak_kw="Billed peak",
        site_export_kw="Highest export",
        spilled_kwh="Energy spilled",
        swing_kw="Largest swing",
        swing_share=Figure("Swing as a share of its limit", SHARE),
        ride_through_s="Ride-through",
        unserved_kwh="Load not served",
        unserved_by_lag_kwh=Figure("Load left to the converter's lag", silent_if_zero=True),
        load_unknown_s=Figure("Time with a gap in a load", silent_if_zero=True),
    ) | declare(
        import_limit_kw="Import limit",
        export_limit_kw="Export limit",
        swing_limit_kw="Swing allowed",
        swing_window_s="Window of the swing",
        swing_above_hz="Filter of the swing",
        first_breach_date="Date of the first breach",
        worst_breach_date="Date of the worst breach",
        first_breach="First breach",
        first_breach_s="Time of the first breach",
        first_breach_kw="Size of the first breach",
        worst_breach="Worst breach",
        worst_breach_s="Time of the worst breach",
        worst_breach_kw="Size of the worst breach",
    )

    def __init__(self, site: SiteSettings, plan: "Plan") -> None:
        self._site, self._plan = site, plan
        self.rating_kw = sum(plant.store.power_kw for plant in plan.plants)
        lag_s = min(max((unit.spec.t_cont_s for unit in plan.units), default=0.0), _MOST_LAG_S)
        self._with, self._without = _Case(site, plan, lag_s), _Case(site, plan, 0.0)
        self.state = {f"site {name}": kept for name, kept in self._with.state.items()}
        self.state |= {f"site without {name}": kept for name, kept in self._without.state.items()}

    def add(self, block: Block, first: int) -> None:
        is_out = block.outage > 0
        self._with.sums["unknown_slots"] += np.count_nonzero(block.load_coverage < 1)
        self._plants_kw = block.meter_kw
        self._metered_kw = (
            self._with.add(block.site_kw, block, is_out, first),
            self._without.add(block.net_load_kw, block, is_out, first),
        )

    def paid_kw(self, plant: int) -> Floats:
        """What a plant has added to the meter in the last block. What is free is shared by their powers."""
        plants_kw, sizes_kw = self._plants_kw, np.abs(self._plants_kw)
        free_kw = plants_kw.sum(axis=1) - np.subtract(*self._metered_kw)
        paid_kw: Floats = plants_kw[:, plant] - free_kw * sizes_kw[:, plant] / np.maximum(
            sizes_kw.sum(axis=1), 1e-300
        )
        return paid_kw

    def saved_peaks_kw(self) -> tuple[Floats, Floats]:
        """For each month so far: by how much the plants lower its billed peak, and the slots run of it."""
        return self._without.bill.peaks_kw() - self._with.bill.peaks_kw(), self._with.bill.slots_by_month()

    def values(self) -> Figures:
        site, sums, slot_s = self._site, self._with.sums[0], self._plan.slot_s
        figures = self._with.values() | {
            without(name): value for name, value in self._without.values().items()
        }
        figures |= site.model_dump(include={"import_limit_kw", "export_limit_kw"}, exclude_none=True)
        figures["load_unknown_s"] = sums["unknown_slots"] * slot_s
        if site.swings:
            figures["swing_limit_kw"] = [swing.kw for swing in site.swings]
            figures["swing_window_s"] = [swing.window_s for swing in site.swings]
            figures["swing_above_hz"] = [swing.above_hz or 0.0 for swing in site.swings]
        if site.outages:
            figures["unserved_by_lag_kwh"] = sums["lagged"] * slot_s / SECONDS_PER_HOUR
        for which in ("first", "worst") if sums["first_kw"] else ():
            figures[f"{which}_breach"] = BREACHES[int(sums[f"{which}_kind"])]
            figures[f"{which}_breach_s"] = (sums[f"{which}_slot"] - self._plan.first_slot) * slot_s
            if start := self._plan.start:
                figures[f"{which}_breach_date"] = _date(start, figures[f"{which}_breach_s"])
            figures[f"{which}_breach_kw"] = sums[f"{which}_kw"]
        return figures


def _date(start: datetime, time_s: float) -> str:
    """On a clock that keeps the offset of the run's start, as the report's does."""
    offset = start.utcoffset()
    start = start if offset is None else start.replace(tzinfo=timezone(offset))
    return (start + timedelta(seconds=time_s)).isoformat(" ", "seconds")
