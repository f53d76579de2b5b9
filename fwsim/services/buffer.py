"""The buffer: it keeps a site within all that `[site]` allows, and does no more than that takes."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import PrivateAttr

from fwsim.errors import InputError
from fwsim.grid.site import SiteSettings, Swing
from fwsim.grid.swings import extremes, forget, safe_ramp_kw, slide, window_constants, window_start
from fwsim.jit import Record, inlined, within
from fwsim.metrics.figure import Say, Sentence
from fwsim.metrics.panels import Panel
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.services.service import Duty, Service, register
from fwsim.services.terms import Terms

if TYPE_CHECKING:
    from fwsim.planning.feeds import Feed
    from fwsim.planning.scenario import PlantTable, Scenario
    from fwsim.report.quantities import Quantities

_MARGIN = 1e-11  # of the rating: it aims inside a limit by more than a rounding
_MEMORY_S = 6 * 3600.0  # of the extremes of the load


@inlined
def _is_out(s: Record, now: Record) -> bool:
    while now.time_s >= s.outages_s[s.outage, 1]:
        s.outage += 1
    return bool(now.time_s >= s.outages_s[s.outage, 0])


@inlined
def _range_kw(s: Record, last_kw: float) -> tuple[float, float]:
    """What the swings allow the site after a slot at `last_kw`. It may always stay there."""
    least_kw, most_kw = last_kw - s.ramp_kw, last_kw + s.ramp_kw
    for n in range(s.windows):
        slide(s, n, last_kw)
        low_kw, high_kw = extremes(s, n)
        least_kw, most_kw = max(least_kw, high_kw - s.swings_kw[n]), min(most_kw, low_kw + s.swings_kw[n])
    return min(least_kw, last_kw), max(most_kw, last_kw)


@inlined
def _safe_steering_kw(s: Record, now: Record, load_kw: float) -> float:
    """Under swings, it must not take the site to where the rating cannot meet a jump to a recent extreme."""
    s.lowest_kw = min(s.lowest_kw + (load_kw - s.lowest_kw) * s.fading, load_kw)
    s.highest_kw = max(s.highest_kw + (load_kw - s.highest_kw) * s.fading, load_kw)
    up_kw, down_kw = s.lowest_kw + now.rating_kw - load_kw, s.highest_kw - now.rating_kw - load_kw
    return float(min(max(now.steering_kw, min(down_kw, 0.0)), max(up_kw, 0.0)))


class Buffer(Service):
    """Of several buffers on a site, each takes its share of the load and of every limit."""

    _site: SiteSettings = PrivateAttr(default_factory=SiteSettings)
    _share: float = PrivateAttr(1.0)
    _may_spill: bool = PrivateAttr(True)

    HEADLINE = ()

    def settled(self, plant: "PlantTable", scenario: "Scenario") -> Self:
        if scenario.site is None or not scenario.site.has_limits:
            raise InputError(
                "buffer keeps to the limits of a [site], and there are none; give one, as in "
                "--set site.import_limit_kw=150"
            )
        scenario.site.check_slots(scenario.slot_s)
        all_kw = sum(one.rating_kw for one in scenario.plant if one.stack.watches_site) or plant.rating_kw
        settled = self.model_copy()
        settled._site, settled._share = scenario.site, plant.rating_kw / all_kw
        return settled

    def fitted(self, signal: "Feed | None", lowest_load_kw: float) -> Self:
        fitted = self.model_copy()
        fitted._may_spill = lowest_load_kw < self._site.range_kw[0]
        return fitted

    @property
    def may_charge(self) -> bool:
        """Beside a need for energy, it keeps no room for an export limit that the loads cannot reach."""
        return bool(self._site.swings) or self._may_spill or not self.may_discharge

    @property
    def may_discharge(self) -> bool:
        return self._site.import_limit_kw is not None or bool(self._site.outages or self._site.swings)

    def _swings(self, filtered: bool) -> Sequence[Swing]:
        return [swing for swing in self._site.swings if filtered == (swing.above_hz is not None)]

    def steering_s(self, duty: Duty) -> float:
        """Under swings it is gentle, and fades slower than the site may ramp. Else it would overshoot."""
        if not self._site.swings:
            return 0.0
        ramp_kw_per_s = (
            self._share * min(safe_ramp_kw(one, duty.slot_s) for one in self._site.swings) / duty.slot_s
        )
        capacity_kj, rating_kw = SECONDS_PER_HOUR * duty.store.capacity_kwh, duty.store.power_kw
        # It fades fastest at its start: from the rating, or from what half the capacity calls for.
        fading_s = min(2 * rating_kw / ramp_kw_per_s, math.sqrt(capacity_kj / ramp_kw_per_s))
        return max(fading_s, capacity_kj / rating_kw)

    def constants(self, duty: Duty) -> dict[str, Any]:
        site, share, slot_s, rating_kw = self._site, self._share, duty.slot_s, duty.store.power_kw
        margin_kw, (least_kw, most_kw) = _MARGIN * rating_kw, site.range_kw
        # The filter remembers, so a range that it gave could run away. A ramp that it always passes cannot.
        ramp_kw = min((safe_ramp_kw(swing, slot_s) for swing in self._swings(True)), default=math.inf)
        outages = [*site.outage_slots(slot_s, duty.start), (math.inf, math.inf)]
        outages += outages[-1:] * (-len(outages) % 8)  # so that most sites share their machine code
        lag = duty.store.t_cont_s / slot_s
        lag_share = -lag * math.expm1(-1 / lag) if lag else 0.0
        in_normal_use = site.swings or site.range_kw != (-math.inf, math.inf)
        return window_constants(self._swings(False), slot_s) | {
            "share": share,
            "fading": -math.expm1(-slot_s / _MEMORY_S) if site.swings else 0.0,
            "least_kw": share * least_kw + margin_kw * (least_kw < most_kw),
            "most_kw": share * most_kw - margin_kw * (least_kw < most_kw),
            "ramp_kw": share * ramp_kw,
            "swings_kw": np.array([share * swing.kw - margin_kw for swing in self._swings(False)] or [0.0]),
            "outages_s": (np.array(outages) - 0.5) * slot_s,
            # A third of what the converter can stop within a slot, which leaves room for its ringing.
            "most_steering_kw": rating_kw * (1 / lag_share - 1) / 3 if lag and in_normal_use else math.inf,
        }

    def start(self, duty: Duty) -> dict[str, Any]:
        """The load in the last slot is NaN where the swings begin afresh."""
        return (
            window_start(self._swings(False), duty.slot_s)
            | dict.fromkeys(("load_kw", "lowest_kw", "highest_kw"), math.nan)
            | {"outage": 0}
        )

    @staticmethod
    def step(s: Record, now: Record) -> float:
        load_kw, last_kw, is_out = s.share * now.load_kw, s.load_kw + now.power_kw, _is_out(s, now)
        least_kw, most_kw = (0.0, 0.0) if is_out else (s.least_kw, s.most_kw)
        s.load_kw = math.nan if is_out or now.coverage < 1 else load_kw
        if not math.isnan(last_kw) and math.isnan(s.load_kw):
            forget(s)
        elif not math.isnan(last_kw):
            low_kw, high_kw = _range_kw(s, last_kw)
            least_kw, most_kw = min(max(low_kw, least_kw), most_kw), max(min(high_kw, most_kw), least_kw)
        now.least_kw, now.most_kw = least_kw - load_kw, most_kw - load_kw
        if s.fading and now.coverage == 1:
            if math.isnan(s.lowest_kw):
                s.lowest_kw = s.highest_kw = load_kw
            now.steering_kw = _safe_steering_kw(s, now, load_kw)
        now.steering_kw = within(now.steering_kw, s.most_steering_kw)
        idle_kw = load_kw + now.aux_kw + now.schedule_kw
        return within(min(max(idle_kw, least_kw), most_kw) - idle_kw, now.reserve_kw)

    def verdict(self, figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
        """The site's verdict decides, and the site's panels show it."""
        return iter(())

    def panels(self, run: "Quantities") -> Iterator[Panel]:
        return iter(())


register(
    "buffer",
    Buffer,
    Terms(
        "Keep a site within its limits",
        "power",
        on_call=True,
        owes_request=False,
        load_sign=1.0,
        whole_plant=True,
        watches_site=True,
        compensates=True,
    ),
)
