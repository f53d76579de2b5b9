"""The load and generation profiles that a network carries, in SimBench's form."""

from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fwsim.errors import InputError
from fwsim.jit import Floats, compiled

# An element's table and column, the tables of `net.profiles` that it follows, and its profile's suffix.
_FOLLOWS = (
    ("load", "p_mw", ("load",), "_pload"),
    ("load", "q_mvar", ("load",), "_qload"),
    ("sgen", "p_mw", ("powerplants", "renewables"), ""),
    ("gen", "p_mw", ("powerplants", "renewables"), ""),
    ("storage", "p_mw", ("storage",), ""),
)


class Followers(NamedTuple):
    """The elements of one table whose `column` is their `nominal` value times a profile's factor."""

    table: str
    column: str
    elements: NDArray[np.int64]
    nominal: Floats
    profile: NDArray[np.int64]


@dataclass(frozen=True)
class Profiles:
    factors: Floats  # a row a step, a column a profile
    followers: list[Followers]
    step_s: float
    start: datetime
    clock_changes: tuple[tuple[datetime, float], ...] = ()  # the first stamp after each, and the jump in s
    skipped_s: float = 0.0  # of the rows, before `start`

    def starting_at(self, start: datetime) -> "Profiles":
        """From a later time by their own stamps."""
        jumps_s = sum(jump_s for at, jump_s in self.clock_changes if self.start < at <= start)
        if start.tzinfo:
            later_s = start.timestamp() - self.start.timestamp()
        else:
            later_s = (start - self.start).total_seconds()
        return replace(self, start=start, skipped_s=self.skipped_s + later_s - jumps_s)

    @property
    def duration_s(self) -> float:
        return len(self.factors) * self.step_s - self.skipped_s

    def means(self, first: int, count: int, step_s: float) -> Floats:
        """The mean factors over `count` network steps. Each of the profile's rows holds until the next.

        If the profiles end within the last step, it gets the mean of what there is.
        """
        # Rounded, so that an edge which meets a row's edge does not miss it by the last bit.
        edges = ((np.arange(first, first + count + 1.0) * step_s + self.skipped_s) / self.step_s).round(9)
        if (edges[:-1] >= len(self.factors)).any():
            raise InputError(
                f"the network's profiles end after {self.duration_s:.10g} s, before the run does"
            )
        return _means(self.factors, np.minimum(edges, len(self.factors)))

    def apply(self, net: Any, factors: Floats) -> None:
        for table, column, elements, nominal, profile in self.followers:
            net[table].loc[elements, column] = nominal * factors[profile]


@compiled
def _means(factors: Floats, edges: Floats) -> Floats:
    means = np.zeros((len(edges) - 1, factors.shape[1]))
    for step in range(len(means)):
        begin, end = edges[step], edges[step + 1]
        for row in range(int(begin), int(np.ceil(end))):
            weight = (min(end, row + 1) - max(begin, row)) / (end - begin)
            for profile in range(factors.shape[1]):
                means[step, profile] += weight * factors[row, profile]
    return means


def carries_profiles(net: Any) -> bool:
    tables = net.get("profiles")
    return isinstance(tables, dict) and any(getattr(table, "size", 0) for table in tables.values())


def read_profiles(net: Any) -> Profiles:
    """An element that names no profile keeps its value."""
    tables = {name: table for name, table in net["profiles"].items() if getattr(table, "size", 0)}
    used: dict[tuple[str, str], int] = {}
    followers = []
    for table, column, sources, suffix in _FOLLOWS:
        if "profile" not in net[table]:
            continue
        named = net[table]["profile"].dropna()
        named = named[named != ""]
        profile = []
        for element, name in named.items():
            key = f"{name}{suffix}"
            source = next((source for source in sources if key in tables.get(source, ())), None)
            if source is None:
                raise InputError(f"the network's {table} {element} follows a profile {key!r} that it lacks")
            profile.append(used.setdefault((source, key), len(used)))
        if profile:
            nominal = net[table].loc[named.index, column].to_numpy(float)
            followers.append(Followers(table, column, named.index.to_numpy(), nominal, np.array(profile)))
    if not used:
        raise InputError("no element of the network names one of its profiles in a column `profile`")
    clocks = {_clock(source, tables[source]) for source in dict.fromkeys(source for source, _ in used)}
    if len(clocks) > 1:
        raise InputError("the network's profiles differ in their start, their step or their length")
    start, step_s, _, changes = clocks.pop()
    factors = np.column_stack([_factors(key, tables[source][key]) for source, key in used])
    return Profiles(np.ascontiguousarray(factors), followers, step_s, start, changes)


def _factors(name: str, column: Any) -> Floats:
    import pandas as pd

    factors: Floats = pd.to_numeric(column, errors="coerce").to_numpy(float)
    if not np.isfinite(factors).all():
        raise InputError(
            f"the network's profile {name!r} has no number in row {np.isfinite(factors).argmin()}"
        )
    return factors


def _clock(name: str, table: Any) -> tuple[datetime, float, int, tuple[tuple[datetime, float], ...]]:
    """The start, the step, the number of rows and the changes of the clock."""
    import pandas as pd

    where = f"the network's {name} profiles"
    if "time" not in table or len(table) < 2:
        raise InputError(f"{where} need a column `time` and at least two rows")
    times = table["time"]
    for form in ("%d.%m.%Y %H:%M", "ISO8601"):
        stamps = pd.to_datetime(times.astype(str), format=form, errors="coerce", utc=True)
        if stamps.notna().all():
            break
    else:
        raise InputError(f"{where} need times like 01.01.2016 00:15 or 2016-01-01T00:15 in every row")
    steps_s = stamps.diff().dt.total_seconds().to_numpy()[1:]
    step_s = float(np.median(steps_s))
    # SimBench's stamps are local time, which skips an hour in March and repeats one in October.
    clock_change = (np.abs(steps_s - step_s) == 3600) & stamps.dt.month.isin([3, 10]).to_numpy()[1:]
    uneven = (steps_s != step_s) & ~clock_change
    if step_s <= 0 or uneven.any():
        raise InputError(f"{where} do not advance in even steps, as at {times.iloc[uneven.argmax() + 1]}")

    def stamp(row: int) -> Any:
        return pd.to_datetime(str(times.iloc[row]), format=form).to_pydatetime()

    changes = tuple((stamp(int(k) + 1), float(steps_s[k] - step_s)) for k in np.flatnonzero(clock_change))
    return stamp(0), step_s, len(table), changes
