"""The key figures of a network in words."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

NETWORK_LABELS = {
    "voltage_min_pu": "Lowest voltage",
    "voltage_max_pu": "Highest voltage",
    "voltage_violation_s": "Time outside the voltage band",
    "line_loading_max_percent": "Highest line loading",
    "trafo_loading_max_percent": "Highest transformer loading",
    "overload_s": "Time overloaded",
    "peak_import_kw": "Peak import",
    "peak_export_kw": "Peak export",
    "network_loss_kwh": "Network losses",
    "diverged_steps": "Power flows that diverged",
}
_LIMITS = {
    "voltage_violation": "A voltage is outside its band",
    "overload": "A line or transformer is overloaded",
}


def network_verdict(
    figures: Mapping[str, Any], say: Callable[[str], str]
) -> Iterator[tuple[bool | None, str]]:
    """What the plant does to the network. Each sentence is marked as good, bad or neither."""
    if changes := [*_changes(figures, say)]:
        yield None, f"With the plant, {', and '.join(changes)}."
    yield from _limits(figures, say)
    with_plant, without = figures.get("diverged_steps", 0), figures.get("diverged_steps_without", 0)
    if with_plant or without:
        aside = f" ({without:,} without the plant)" if "diverged_steps_without" in figures else ""
        flows = "power flow" if with_plant == 1 else "power flows"
        yield False, f"{with_plant:,} {flows} diverged{aside}. The network's figures leave those steps out."


def _changes(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[str]:
    for name, what in (
        ("voltage_min{}_pu", "lowest voltage"),
        ("line_loading_max{}_percent", "highest line loading"),
    ):
        before, after = name.format("_without"), name.format("")
        if figures.get(before) is not None and figures.get(after) is not None:
            same = say(before) == say(after)
            yield f"the {what} " + (
                f"stays at {say(after)}" if same else f"goes from {say(before)} to {say(after)}"
            )


def _limits(figures: Mapping[str, Any], say: Callable[[str], str]) -> Iterator[tuple[bool | None, str]]:
    """A breach counts against the plant unless the network has as much of it by itself."""
    times_s = [figures.get(f"{name}_s") for name in _LIMITS]
    for (name, what), time_s in zip(_LIMITS.items(), times_s, strict=True):
        before_s = figures.get(f"{name}_without_s")
        if time_s and before_s is None:
            yield False, f"{what} for {say(f'{name}_s')}."
        elif time_s is not None and before_s is not None and (time_s or before_s):
            mark = False if time_s > before_s else None if time_s else True
            yield (
                mark,
                f"{what} for {say(f'{name}_s')}, against {say(f'{name}_without_s')} without the plant.",
            )
    complete = not figures.get("diverged_steps")
    if times_s == [0, 0] and complete and not any(figures.get(f"{name}_without_s") for name in _LIMITS):
        yield True, "Every voltage stays within its band, and nothing is overloaded."
