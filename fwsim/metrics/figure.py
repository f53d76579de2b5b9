"""How a key figure is declared and summed. The summary, the report, `size` and `sweep` all read this."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np

from fwsim.jit import State, restore
from fwsim.metrics.block import Block

Figures: TypeAlias = dict[str, Any]
Sentence: TypeAlias = tuple[bool | None, str]
"""Of a verdict: marked as good, bad or neither."""
Say: TypeAlias = Callable[[str], str]
"""Gives the value of the figure of that name in words."""

SHARE, MONEY, WEAR = "share", "money", "wear"
"""The units that a name does not end in: a share of 1, the scenario's currency, and a share of a life."""


class Figure(NamedTuple):
    """Its twin for the case without the plant has `_without` before the unit, and needs no declaration."""

    label: str
    unit: str = ""  # if its name does not end in one
    silent_if_zero: bool = False
    without: str = "without the plant"
    section: str = ""  # of the summary, which leaves out a figure that has none


def declare(section: str = "", **figures: str | Figure) -> dict[str, Figure]:
    """Figures by their names, each given as a `Figure` or by its label alone."""
    return {
        name: (Figure(one) if isinstance(one, str) else one)._replace(section=section)
        for name, one in figures.items()
    }


class Metric:
    """Sums up its `FIGURES` slot by slot, so that no array need be kept and no cut into blocks shows.

    Attributes:
        state: All that it remembers, and no setting.
    """

    FIGURES: ClassVar[Mapping[str, Figure]] = {}
    state: State

    def add(self, block: Block, first: int) -> None:
        """The next slots, from number `first` on."""

    def values(self) -> Figures:
        return {}

    def resume(self, saved: State) -> bool:
        """Take up a run. What its release did not keep leaves `state`. False if that is all of it."""
        had_state = bool(self.state)
        for name in list(self.state):
            if name in saved:
                restore(self.state[name], saved[name])
            else:
                del self.state[name]
        return bool(self.state) or not had_state


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else math.nan


def plain(value: Any) -> Any:
    """A value that JSON can hold; None where there is no number."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def prefixed(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """With the name of a plant or a service before each key, if it has one."""
    return {f"{prefix}.{name}" if prefix else name: value for name, value in values.items()}


def part_of(prefix: str, values: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `prefixed`."""
    start = f"{prefix}." if prefix else ""
    return {name.removeprefix(start): value for name, value in values.items() if name.startswith(start)}
