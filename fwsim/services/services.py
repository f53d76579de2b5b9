"""The services, and what their operators ask, as a table. docs/services.md gives each figure's source."""

import math
from enum import IntEnum
from typing import Any, NamedTuple


class Law(IntEnum):
    """How a signal becomes a request."""

    CURVE = 0
    FAST = 1
    INERTIA = 2
    REGULATION = 3
    FOLLOW = 4
    PEAK = 5
    SMOOTH = 6
    GIVEN = 7


class Trades(NamedTuple):
    """Charge is restored by a baseline that is constant over a block, and fixed `lead_s` before it."""

    block_s: float
    lead_s: float
    most_share: float = math.inf  # of the contracted energy, in one block


class Shift(NamedTuple):
    """Charge is restored by shifting the baseline while the endurance is short, as in the Nordic rules."""

    start_s: float
    stop_s: float
    share: float  # of the reserve


QUARTER_HOURS = Trades(900.0, 900.0)
_HALF_HOURS = Trades(1800.0, 3600.0, most_share=0.2)


class Service(NamedTuple):
    title: str
    law: Law
    kind: str | None  # of the signal that it acts on
    nominal_hz: float | None = None  # if it exists on one kind of grid only
    knees: tuple[tuple[float, float], ...] = ()  # |Δf| in Hz against the share of the reserve
    deadband_hz: float = 0.0
    energy_rule_s: float | None = None  # how long the whole reserve must last
    headroom: float = 1.0  # the power rule: the rating needed for each kW of reserve
    headroom_in_energy_rule: bool = False
    recharge: Trades | Shift | None = None  # None where no baseline can be declared
    directional: bool = False  # it may be sold upward or downward alone
    keys: tuple[str, ...] = ()  # the settings that only this service has

    @property
    def one_way(self) -> bool:
        """It only ever asks for discharge, and recharges freely between its calls."""
        return self.law in (Law.FAST, Law.PEAK)

    @property
    def holds_reserve(self) -> bool:
        """Its request scales with the reserve, which must be free at any moment."""
        return self.law in (Law.CURVE, Law.INERTIA, Law.REGULATION)

    @property
    def has_reserve(self) -> bool:
        """A reserve is sold, which is the rating unless it is stated."""
        return self.holds_reserve or self.law == Law.FAST


def _curve(title: str, *knees: tuple[float, float], minutes: float, **rules: Any) -> Service:
    return Service(title, Law.CURVE, "frequency", 50.0, knees, energy_rule_s=60 * minutes, **rules)


def _british(title: str, *knees: tuple[float, float], minutes: float, headroom: float) -> Service:
    rules = {"headroom": headroom, "recharge": _HALF_HOURS, "directional": True}
    return _curve(f"{title}, Great Britain", *knees, minutes=minutes, **rules)


SERVICES = {
    "fcr": _curve(
        "Frequency containment, Continental Europe",
        *((0, 0), (0.2, 1)),
        deadband_hz=0.01,
        minutes=15,
        headroom=1.25,
        recharge=QUARTER_HOURS,
        keys=("overfulfil", "use_deadband"),
    ),
    "dc": _british("Dynamic Containment", (0.015, 0), (0.2, 0.05), (0.5, 1), minutes=15, headroom=1.1),
    "dm": _british("Dynamic Moderation", (0.015, 0), (0.1, 0.05), (0.2, 1), minutes=30, headroom=1.2),
    "dr": _british("Dynamic Regulation", (0.015, 0), (0.2, 1), minutes=60, headroom=1.4),
    "fcr-n": _curve(
        "Containment in normal operation, Nordic",
        *((0, 0), (0.1, 1)),
        minutes=60,
        headroom=1.34,
        headroom_in_energy_rule=True,
        recharge=Shift(30 * 60, 57.5 * 60, 0.34),
    ),
    "fcr-d": _curve(
        "Containment in disturbances, Nordic",
        *((0.1, 0), (0.5, 1)),
        minutes=20,
        headroom=1.2,
        recharge=Shift(20 * 60, 20 * 60, 0.2),
        directional=True,
    ),
    "ffr": Service(
        "Fast frequency reserve, Nordic",
        Law.FAST,
        "frequency",
        50.0,
        keys=("trigger_hz", "hold_s", "ready_s"),
    ),
    "droop": Service(
        "Droop, or your own curve",
        Law.CURVE,
        "frequency",
        recharge=QUARTER_HOURS,
        keys=("droop", "deadband_hz", "curve"),
    ),
    "inertia": Service(
        "Synthetic inertia", Law.INERTIA, "frequency", recharge=QUARTER_HOURS, keys=("inertia_s", "filter_s")
    ),
    "regulation": Service(
        "Regulation as at PJM: +1 is inject", Law.REGULATION, "regulation", recharge=QUARTER_HOURS
    ),
    # A schedule is itself the declared power, so a trade beside it would only hide that it was not kept.
    "follow": Service("Follow a power schedule", Law.FOLLOW, "power"),
    "peak-shaving": Service("Keep a load under a limit", Law.PEAK, "power", keys=("limit_kw",)),
    "smoothing": Service(
        "Keep generation within a ramp limit", Law.SMOOTH, "power", keys=("ramp_kw_per_s", "ramp_margin")
    ),
    "custom": Service("Your own Python function", Law.GIVEN, None),
}
SERVICE_FOR = {"frequency": "fcr", "regulation": "regulation", "power": "follow"}
SPECIAL_KEYS = {key: name for name, service in SERVICES.items() for key in service.keys}
