"""Key figures in words: the same labels and verdict for the terminal and the report."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeAlias

from fwsim.signals.limits import VALID_BAND_HZ

Sentence: TypeAlias = tuple[bool | None, str]
"""Of a verdict: marked as good, bad or neither."""

SECTIONS = {
    "Service": {
        "reserve_kw": "Reserve",
        "delivered_share": "Share delivered",
        "undelivered_kwh": "Energy not delivered",
        "availability": "Availability",
        "idle_s": "Time idle, with no signal",
        "meets_energy_rule": "Meets the energy rule",
        "largest_reserve_kw": "Largest reserve under that rule",
        "tracking": "Tracking",
        "mileage": "Mileage",
        "pjm_score": "PJM score, since October 2025",
        "pjm_legacy_score": "PJM score, until September 2025",
        "peak_kw": "Peak",
        "peak_reduction_kw": "Peak reduction",
        "ramp_violations": "Ramp violations",
        "steepest_ramp_kw_per_s": "Steepest ramp",
    },
    "Energy": {
        "drawn_kwh": "Energy in",
        "delivered_kwh": "Energy out",
        "stored_kwh": "Change in the rotor",
        "conversion_loss_kwh": "Conversion loss",
        "standing_loss_kwh": "Standing loss",
        "aux_kwh": "Auxiliaries",
        "loss_kwh": "All losses",
        "management_drawn_kwh": "SoC management, in",
        "management_delivered_kwh": "SoC management, out",
        "round_trip_efficiency": "Round-trip efficiency",
    },
    "Flywheel": {
        "rating_kw": "Rating",
        "capacity_kwh": "Usable capacity",
        "soc_min": "Lowest SoC",
        "soc_max": "Highest SoC",
        "full_s": "Time full",
        "empty_s": "Time empty",
        "full_cycles": "Equivalent full cycles",
    },
    "Grid": {
        "nadir_hz": "Nadir",
        "rocof_hz_per_s": "Largest RoCoF",
        "voltage_min_pu": "Lowest voltage",
        "voltage_max_pu": "Highest voltage",
        "peak_import_kw": "Peak import",
    },
}
LABELS = {name: label for section in SECTIONS.values() for name, label in section.items()}
_PASSING_SCORE = 0.75
# A jump of the load passes in part before any converter responds, so a slight excess is no failure.
_SLIGHT_EXCESS = 0.02

SHARES = ("delivered_share", "availability", "round_trip_efficiency", "soc_min", "soc_max")
_UNITS = {"_kw_per_s": "kW/s", "_hz_per_s": "Hz/s", "_kwh": "kWh", "_kw": "kW", "_hz": "Hz", "_pu": "pu"}
_DECIMALS = {"Hz": 3, "Hz/s": 3, "pu": 4, "": 3}
_SILENT_IF_ZERO = ("idle_s", "aux_kwh")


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


def shown(name: str, value: Any) -> str:
    """A figure with the unit that its name ends in."""
    if value is None or isinstance(value, bool):
        return {None: "n/a", True: "yes", False: "no"}[value]
    if name in SHARES:
        return percent(value)
    unit = next((unit for suffix, unit in _UNITS.items() if name.endswith(suffix)), "")
    if not unit and name.endswith("_s"):
        return span(value)
    if not unit and isinstance(value, int):
        return f"{value:,}"
    magnitude = math.floor(math.log10(abs(value))) if abs(value) > 1e-9 else 3
    return f"{value:z,.{_DECIMALS.get(unit, min(max(3 - magnitude, 0), 4))}f} {unit}".strip()


def _without(name: str) -> str:
    suffix = next((suffix for suffix in _UNITS if name.endswith(suffix)), "")
    return f"{name.removesuffix(suffix)}_without{suffix}"


def sections(figures: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """The labelled figures that a run has, each above its value without the flywheels if there is one."""
    found: dict[str, list[tuple[str, str]]] = {}
    for title, labels in SECTIONS.items():
        for name, label in labels.items():
            if name in figures and (figures[name] or name not in _SILENT_IF_ZERO):
                found.setdefault(title, []).append((label, shown(name, figures[name])))
                if _without(name) in figures:
                    found[title].append(("… without flywheels", shown(name, figures[_without(name)])))
    return found


def verdict(figures: Mapping[str, Any]) -> list[Sentence]:
    """What a run comes to."""

    def say(name: str) -> str:
        return shown(name, figures[name])

    return [line for part in (_delivery, _service, _grid) for line in part(figures, say)] if figures else []


def _delivery(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if figures["delivered_share"] is None:
        yield None, f"Nothing was asked of the plant in {say('duration_s')}."
    else:
        good = figures["delivered_share"] >= 0.95 and figures["availability"] >= 0.99
        text = f"The plant delivered {say('delivered_share')} of what was asked in {say('duration_s')}"
        yield good, f"{text}, and was available {say('availability')} of the time."
    if figures["idle_s"]:
        yield None, f"For {say('idle_s')} there was no signal. The plant idled, and that time is not judged."
    if figures.get("reserve_kw", 0) > figures["rating_kw"] * (1 + 1e-9):
        yield False, f"The reserve of {say('reserve_kw')} is above the plant's rating of {say('rating_kw')}."


def _service(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    if "meets_energy_rule" in figures:
        meets = figures["meets_energy_rule"]
        text = f"The reserve of {say('reserve_kw')} {'meets' if meets else 'breaks'} the energy rule"
        yield meets, f"{text} ({say('energy_rule_s')}), which allows {say('largest_reserve_kw')}."
    if scores := [name for name in ("pjm_score", "pjm_legacy_score") if figures.get(name) is not None]:
        passes = figures[scores[0]] >= _PASSING_SCORE
        yield passes, f"Its PJM score of {say(scores[0])} is {'above' if passes else 'below'} 0.75."
    if figures.get("peak_kw") is not None:
        excess_kw, cut_kw = figures["peak_kw"] - figures["limit_kw"], figures["peak_reduction_kw"]
        mark = True if excess_kw <= 1e-6 else None if excess_kw <= _SLIGHT_EXCESS * cut_kw else False
        text = f"The peak goes from {say('peak_without_kw')} to {say('peak_kw')}"
        text += f"; the limit is {say('limit_kw')}."
        if figures["peak_without_kw"] <= figures["limit_kw"]:
            mark, text = None, f"{text} The load keeps to it alone, and recharging only adds to the peak."
        yield mark, text
    if "ramp_violations" in figures:
        text = f"Ramp violations go from {say('ramp_violations_without')} to {say('ramp_violations')}"
        steepest = f"{say('steepest_ramp_without_kw_per_s')} to {say('steepest_ramp_kw_per_s')}"
        yield figures["ramp_violations"] == 0, f"{text}, and the steepest ramp from {steepest}."


def _grid(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[Sentence]:
    for name, what in (("nadir_hz", "nadir"), ("voltage_min_pu", "lowest voltage")):
        if figures.get(_without(name)) is not None:
            yield None, f"The {what} goes from {say(_without(name))} to {say(name)}."
    if figures.get("nadir_without_hz") is not None:
        off_hz = max(abs(figures[name] - figures["nominal_hz"]) for name in ("nadir_hz", "zenith_hz"))
        if off_hz > VALID_BAND_HZ:
            text = f"The area strays {off_hz:.1f} Hz from nominal, where its linear model does not hold."
            yield False, f"{text} Its loads are changes from a balance: compare them with base_mw."
