"""Lining a plan's dated files up by their clocks, and saying so where they run out of step."""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import TYPE_CHECKING, NamedTuple

from fwsim.errors import InputError
from fwsim.metrics.wording import instant
from fwsim.planning.feeds import Feed, elapsed_s

if TYPE_CHECKING:
    from fwsim.planning.plan import Plan

_PROFILES = "the network's profiles"


class _Unaligned(Exception):
    """Why the files cannot be lined up."""


class _Dated(NamedTuple):
    """A file, or a network's profiles, from where it is played."""

    name: str
    start: datetime
    lasts_s: float
    repeats: bool = False
    placed: bool = False  # by the user, with offset_s

    def __str__(self) -> str:
        return f"{self.name} ({self.start.isoformat(' ')})"


def _dated(plan: "Plan") -> list[_Dated]:
    found = [
        _Dated(
            feed.name,
            feed.start,
            feed.source.duration_s - feed.playback.offset_s,
            feed.playback.repeat,
            "offset_s" in feed.playback.model_fields_set,
        )
        for feed in plan.played
        if feed.start
    ]
    if plan.grid and plan.grid.start:
        found.append(_Dated(_PROFILES, plan.grid.start, plan.grid.duration_s))
    return found


def aligned(plan: "Plan") -> "Plan":
    """With `align` settled, if it matters. Unstated, it is "clock" wherever that can be done."""
    dated, align = _dated(plan), plan.scenario.align
    if len(dated) < 2:
        return plan
    placed = next((one for one in dated if one.placed or one.repeats), None)
    if align == "start":
        reason = 'align is "start"'
    elif placed and align is None:
        key = "offset_s" if placed.placed else "repeat"
        reason = f'{placed.name} has its own {key}; align = "clock" lines them up all the same'
    else:
        try:
            return _by_the_clock(plan, dated)
        except _Unaligned as error:
            if align == "clock":
                raise InputError(
                    f'align = "clock" cannot line the files up: {error}; "start" plays each from its start'
                ) from None
            reason = str(error)
    return replace(plan, scenario=plan.scenario.model_copy(update={"align": "start"}), unaligned=reason)


def _by_the_clock(plan: "Plan", dated: list[_Dated]) -> "Plan":
    local, zoned = ([one for one in dated if bool(one.start.tzinfo) == aware] for aware in (False, True))
    if local and zoned:
        advice = "give their times a timezone" if local[0].name == _PROFILES else "give its timezone"
        raise _Unaligned(f"{zoned[0].name} has a time zone and {local[0].name} none, so {advice}")
    # Only a file that repeats can be played from before its first row.
    once = [one for one in dated if not one.repeats] or dated
    last = max(once, key=lambda one: elapsed_s(dated[0].start, one.start))
    first = min(once, key=lambda one: one.lasts_s - elapsed_s(one.start, last.start))
    shared_s = math.inf if last.repeats else first.lasts_s - elapsed_s(first.start, last.start)
    if shared_s <= 0:
        raise _Unaligned(f"they share no time, as {first.name} ends before {last.name} begins")

    def moved(feed: Feed) -> Feed:
        return feed.starting_at(last.start) if feed.start else feed

    grid = plan.grid
    if grid and grid.profiles and elapsed_s(grid.profiles.start, last.start):
        key = (grid, last.start)  # Kept, since a grid works out its matrices once.
        grid = plan.opened.setdefault(key, replace(grid, profiles=grid.profiles.starting_at(last.start)))
    lined_up = replace(
        plan,
        scenario=plan.scenario.model_copy(update={"align": "clock"}),
        plants=[plant.with_feeds(moved) for plant in plan.plants],
        loads=[*map(moved, plan.loads)],
        pv=[*map(moved, plan.pv)],
        grid=grid,
    )
    try:
        lined_up.lasting(plan.scenario.duration_s)
    except InputError as error:
        if plan.scenario.align == "clock":
            plan.lasting(plan.scenario.duration_s)  # It raises a mistake that is none of the alignment's.
        raise _Unaligned(f"they share only {instant(shared_s)}, which is too short for the run") from error
    return lined_up


def out_of_step(plan: "Plan") -> str | None:
    """Which dated files are played out of step with the first, by how much, and why."""
    if len(dated := _dated(plan)) < 2:
        return None
    slips = dict.fromkeys(_slips(dated, plan.slots * plan.slot_s))
    return "; ".join([*slips, *filter(None, [plan.unaligned])]) if slips else None


def _slips(dated: list[_Dated], duration_s: float) -> Iterator[str]:
    first = next((one for one in dated if not one.repeats), dated[0])
    for other in dated:
        if bool(first.start.tzinfo) != bool(other.start.tzinfo):
            lead_s = elapsed_s(first.start.replace(tzinfo=UTC), other.start.replace(tzinfo=UTC))
            yield f"{other} is played {_relation(lead_s)} {first} as their times are written"
        elif lead_s := round(elapsed_s(first.start, other.start), 3):
            yield f"{other} is played {_relation(lead_s)} {first}"
        elif (
            other.repeats
            and other.lasts_s != first.lasts_s
            and min(other.lasts_s, first.lasts_s) < duration_s
        ):
            yield f"{other.name} starts again after {instant(other.lasts_s)}, and {first.name} does not"


def _relation(lead_s: float) -> str:
    return f"{instant(abs(lead_s))} {'ahead of' if lead_s > 0 else 'behind'}" if lead_s else "level with"
