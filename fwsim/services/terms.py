"""What an operator asks of a service. docs/reference/services.md has the sources."""

import math
from typing import NamedTuple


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


class Speed(NamedTuple):
    """What must have been answered `within_s` after the request began its rise to the whole reserve."""

    within_s: float
    share: float = 0.95  # A first-order lag never gets to all of it, so this counts as full.
    ramp_s: float = 0.0  # the time that the request takes to rise
    energy_s: float = 0.0  # the energy, as a time at the whole reserve

    def margin(self, lag_s: float) -> float:
        """What a first-order lag answers, over what it must."""
        reached = 1.0
        if lag_s:
            spread = -math.expm1(-self.ramp_s / lag_s) * lag_s / self.ramp_s if self.ramp_s else 1.0
            reached -= spread * math.exp((self.ramp_s - self.within_s) / lag_s)
        given_s = self.within_s - self.ramp_s / 2 - lag_s * reached
        return min(reached / self.share, given_s / self.energy_s if self.energy_s else math.inf)


class Ways(NamedTuple):
    """A value for each direction of the power."""

    charge: float
    discharge: float


class Terms(NamedTuple):
    title: str
    kind: str | None  # of the signal that it acts on; None for any
    nominal_hz: float | None = None  # if it exists on one kind of grid only
    has_reserve: bool = False  # A reserve is sold, which is the rating unless it is stated.
    on_call: bool = False  # It recharges freely between its calls, and is judged only while it is called on.
    owes_request: bool = True  # Else any power that keeps to its limit will do, and that limit decides.
    energy_rule_s: float | None = None  # how long the whole reserve must last
    headroom: float = 1.0  # the power rule: the rating needed for each kW of reserve that is sold both ways
    headroom_in_energy_rule: bool = False
    speed: Speed | None = None
    recharge: Trades | Shift | None = None  # None where no baseline can be declared
    directional: bool = False  # It may be sold upward or downward alone.
    load_sign: float = 0.0  # what a power signal is to it: 1 a load, −1 generation, 0 a schedule
    whole_plant: bool = False  # One controller commands all units, and not one each.
    watches_site: bool = False  # It acts on the site's whole load, with the power of the other plants.
    compensates: bool = False  # It makes up for the converter's lag unless it is told not to.

    @property
    def holds_reserve(self) -> bool:
        """Its request scales with the reserve, which must be free at any moment."""
        return self.has_reserve and not self.on_call
