"""Key figures in words: the same labels and units for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from fwsim.metrics.grid_wording import NETWORK_LABELS

SECTIONS = {
    "Service": {
        "reserve_kw": "Reserve",
        "delivered_share": "Share delivered",
        "undelivered_kwh": "Energy not delivered",
        "availability": "Availability",
        "declared_missed_kwh": "Declared energy not kept",
        "idle_s": "Time idle, with no signal",
        "meets_energy_rule": "Meets the energy rule",
        "largest_reserve_kw": "Largest reserve under that rule",
        "meets_power_rule": "Meets the power rule",
        "eligible_reserve_kw": "Largest eligible reserve",
        "tracking": "Tracking",
        "mileage": "Mileage",
        "pjm_score": "PJM score, since October 2025",
        "pjm_legacy_score": "PJM score, until September 2025",
        "peak_kw": "Peak",
        "peak_reduction_kw": "Peak reduction",
        "ramp_violations": "Ramp violations",
        "steepest_ramp_kw_per_s": "Steepest ramp",
        "late_slots": "Slots solved late",
    },
    "Energy": {
        "rating_kw": "Rating",
        "capacity_kwh": "Usable capacity",
        "drawn_kwh": "Energy in",
        "delivered_kwh": "Energy out",
        "stored_kwh": "Change in store",
        "conversion_loss_kwh": "Conversion loss",
        "standing_loss_kwh": "Standing loss",
        "aux_kwh": "Auxiliaries",
        "loss_kwh": "All losses",
        "management_drawn_kwh": "SoC management, in",
        "management_delivered_kwh": "SoC management, out",
        "round_trip_efficiency": "Round-trip efficiency",
    },
    "Flywheel": {
        "soc_min": "Lowest SoC",
        "soc_max": "Highest SoC",
        "full_s": "Time full",
        "empty_s": "Time empty",
        "full_cycles": "Equivalent full cycles",
    },
    "Grid": {
        "nadir_hz": "Nadir",
        "rocof_hz_per_s": "Largest RoCoF",
        **NETWORK_LABELS,
    },
    "Battery": {
        "battery_throughput_kwh": "Battery throughput",
        "battery_full_cycles": "Full cycles of the battery",
        "battery_reversals": "Reversals of the battery",
        "battery_wear": "Battery life used",
        "flywheel_standing_loss_kwh": "Standing loss of the flywheels",
    },
    "Money": {
        "reserve_income": "Reserve income",
        "energy_cost": "Cost of energy",
        "battery_wear_cost": "Cost of battery wear",
        "net_per_year": "Net a year",
        "investment": "Investment",
        "net_present_value": "Net present value",
    },
}
MONEY = tuple(SECTIONS["Money"])
_MONEY_OF_THE_RUN = ("reserve_income", "energy_cost", "battery_wear_cost")
LABELS = {name: label for section in SECTIONS.values() for name, label in section.items()}
SHARES = (
    "delivered_share",
    "delivered_share_without",
    "availability",
    "round_trip_efficiency",
    "soc_min",
    "soc_max",
)
_UNITS = {
    "_kw_per_s": "kW/s",
    "_hz_per_s": "Hz/s",
    "_kwh": "kWh",
    "_kw": "kW",
    "_hz": "Hz",
    "_pu": "pu",
    "_percent": "%",
}
_DECIMALS = {"Hz": 3, "Hz/s": 3, "pu": 4, "": 3}
_SILENT_IF_ZERO = ("idle_s", "aux_kwh", "declared_missed_kwh")


def span(seconds: float) -> str:
    """A length of time in its two largest units."""
    if seconds < 120:
        return f"{seconds:.4g} s"
    whole = round(seconds)
    units = (("d", 86400), ("h", 3600), ("min", 60), ("s", 1))
    (large, large_s), (small, small_s) = [unit for unit in units if unit[1] <= whole][:2]
    count, rest = divmod(round(whole / small_s), large_s // small_s)
    return f"{count} {large}" + (f" {rest} {small}" if rest else "")


def percent(share: float) -> str:
    """Never rounded up to a 100% that is not."""
    digits = 1 if not 0.999 < share < 1 - 1e-9 else 2
    return f"{min(share, 0.9999) if digits == 2 else share:.{digits}%}"


def shown(name: str, value: Any, currency: str = "") -> str:
    """A figure with the unit that its name ends in."""
    if value is None or isinstance(value, bool):
        return {None: "n/a", True: "yes", False: "no"}[value]
    if name in SHARES:
        return percent(value)
    if name.startswith("battery_wear") and name not in MONEY:
        return f"{100 * value:.3g}%"
    if name in MONEY:
        return f"{value:z,.{2 if abs(value) < 1000 else 0}f} {currency}".strip()
    unit = next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "")
    if not unit and name.endswith("_s"):
        return span(value)
    if not unit and isinstance(value, int):
        return f"{value:,}"
    if unit == "%":
        return f"{value:z,.1f}%"
    magnitude = math.floor(math.log10(abs(value))) if abs(value) > 1e-9 else 3
    return f"{value:z,.{_DECIMALS.get(unit, min(max(3 - magnitude, 0), 4))}f} {unit}".strip()


def _without(name: str) -> str:
    suffix = next((suffix for suffix in (*_UNITS, "_s") if name.endswith(suffix)), "")
    return f"{name.removesuffix(suffix)}_without{suffix}"


def sections(figures: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """The labelled figures that a run has, each above the value that it is compared with, if any."""
    found: dict[str, list[tuple[str, str]]] = {}
    for title, labels in SECTIONS.items():
        for name, label in labels.items():
            if name in figures and (figures[name] or name not in _SILENT_IF_ZERO):
                found.setdefault(title, []).append(
                    (
                        label + " in the run" * (name in _MONEY_OF_THE_RUN),
                        shown(name, figures[name], figures.get("currency", "")),
                    )
                )
                if _without(name) in figures:
                    battery_alone = title == "Battery" or name == "delivered_share"
                    label = "… without flywheels" if battery_alone else "… without the plant"
                    found[title].append((label, shown(name, figures[_without(name)])))
    return found
