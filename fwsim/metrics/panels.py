"""How a part of a run says what the report should draw of it."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from fwsim.jit import Floats

BLUE, ORANGE, GREEN, RED, GREY = "#1f5fa8", "#e39b35", "#2e8b6b", "#c4402f", "#9aa3ad"
PURPLE, SKY, SAND = "#7b5aa6", "#4aa3c7", "#f2bd6f"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)

Read: TypeAlias = Callable[[str], Floats]
"""Gives an archived series' rows in the present block."""


class Quantity(NamedTuple):
    """One value a row, made from series that share a step."""

    step_s: float
    at: str
    values: Callable[[Read], Floats]
    lead_rows: int = 0  # It is also given so many rows before a block, if it needs their memory.


class Line(NamedTuple):
    name: str
    colour: str
    quantity: Quantity | None  # None where the archive lacks what it takes
    width: float = 1.2  # A filled line with none is only a shade.
    filled: bool = False
    unless_zero: bool = False  # It is left out if it is zero throughout.


class Panel(NamedTuple):
    """One of the charts that stand above one another, on one time axis."""

    title: str
    unit: str
    lines: list[Line]
    spans: tuple[float, ...] = ()  # values that its axis always includes
    limits: tuple[float, ...] = ()
    has_events: bool = False
    height_px: int = 140


class CloseUp(NamedTuple):
    """The moment at which a quantity is at its highest, or with a `sign` of −1 its lowest."""

    title: str
    unit: str
    quantity: Quantity | None
    sign: int
    rows_around: int = 300


def combined(formula: Callable[..., Floats], *parts: Quantity | None) -> Quantity | None:
    """`formula` of the parts' values, if the archive has them all."""
    present = [part for part in parts if part]
    if len(present) < len(parts):
        return None
    return present[0]._replace(values=lambda read: formula(*(part.values(read) for part in present)))


def compared(without: Quantity | None, with_plant: Quantity | None) -> list[Line]:
    """What the grid sees. The case without has no battery either."""
    return [Line("Without the plant", GREY, without, width=2), Line("With the plant", BLUE, with_plant)]
