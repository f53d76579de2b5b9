"""From the times and names that a user asks for to rows and columns."""

import math
import tomllib
from collections.abc import Iterable, Sequence

import numpy as np

from fwsim.archive.contents import Contents, Series, path_in, row_starts_s, time_range_s
from fwsim.errors import InputError, unknown

Units = str | int | Iterable[str | int] | None

PLANTS = "plants/"
BESIDE_ROOT = ("battery", "inputs", "control", "area", "site")
"""The groups whose series the table of a root carries too. Each of several plants has a root of its own."""


def roots(contents: Contents) -> list[str]:
    """The folders of a run's several plants. An only plant has its series at the top."""
    groups = (group.removeprefix(PLANTS) for group in contents.steps_s if group.startswith(PLANTS))
    return list(dict.fromkeys(PLANTS + group.partition("/")[0] for group in groups))


def group_named(contents: Contents, name: str) -> str:
    """`plants/` may be left out before the name of a plant."""
    name, plants = name.strip("/"), roots(contents)
    if not name and len(plants) > 1:
        names = ", ".join(root.removeprefix(PLANTS) for root in plants)
        raise InputError(f"this run has several plants, so name one as the group: {names}")
    if name not in contents.steps_s and PLANTS + name.partition("/")[0] in plants:
        return PLANTS + name
    return name or next(iter(plants), "")


def leading_group(contents: Contents, group: str = "") -> str:
    """The group itself, or the one that stands in for a root with no flywheels."""
    root = group or next(iter(roots(contents)), "")
    stand_ins = (root, *(path_in(root, one) for one in BESIDE_ROOT))
    return next((one for one in stand_ins if one in contents.steps_s), group)


def fleets(contents: Contents) -> dict[str, tuple[str, ...]]:
    """Each plant's flywheel units, in the order in which events number them. An only plant has no name."""
    of_units = (series for series in contents.series.values() if series.axis == "unit")
    by_group = {series.group: series.labels for series in of_units}
    if not any(group.startswith(PLANTS) for group in by_group):
        return {"": by_group[min(by_group)]} if by_group else {}
    names = [table["name"] for table in tomllib.loads(contents.header.scenario)["plant"]]
    return {name: by_group.get(PLANTS + name, ()) for name in names}


def unit_names(contents: Contents) -> tuple[str, ...]:
    """Where there are several plants, each begins with its plant's name."""
    return tuple(
        f"{plant}.{unit}" if plant else unit for plant, units in fleets(contents).items() for unit in units
    )


def duration_s(contents: Contents) -> float:
    """How far the leading group, or else the longest, has come. The last row of a run may be a short one."""
    ends_s = {
        group: float(row_starts_s(np.array(contents.rows[group]), step_s))
        for group, step_s in contents.steps_s.items()
    }
    end_s = ends_s.get(leading_group(contents), max(ends_s.values(), default=0.0))
    return min(end_s, contents.header.duration_s or math.inf)


def step_of(contents: Contents, group: str) -> float:
    steps_s = contents.steps_s
    if group in steps_s:
        return steps_s[group]
    if not steps_s:
        raise InputError("the run has not recorded any series")
    if not group:
        raise InputError(f"this archive has no series at its root; name a group: {', '.join(steps_s)}")
    raise unknown("group", group, [*filter(None, steps_s), "events"])


def rows_of(contents: Contents, group: str, start_s: float | None, stop_s: float | None) -> range:
    step_s, count = step_of(contents, group), contents.rows[group]
    # The margin keeps a bound that is a rounding error past a row's start, such as 3 × 0.1, on that row.
    first, stop = (
        math.ceil(min(max(bound_s / step_s - 1e-6, 0), count)) for bound_s in time_range_s(start_s, stop_s)
    )
    return range(first, stop)


def columns_of(axis: str, labels: Sequence[str], units: Units) -> list[int]:
    if units is None:
        return list(range(len(labels)))
    places = {label: place for place, label in enumerate(labels)}
    columns = []
    for unit in _listed(units):
        if isinstance(unit, str):
            if unit not in places:
                raise unknown(axis, unit, labels)
            columns.append(places[unit])
        elif isinstance(unit, int | np.integer) and -len(labels) <= unit < len(labels):
            columns.append(int(unit) % len(labels))
        else:
            raise InputError(f"there is no {axis} {unit!r}; give a name, or an index below {len(labels)}")
    return columns


def columns_by_axis(members: Iterable[Series], units: Units) -> dict[str, list[int]]:
    """The chosen columns on each axis of a group. Of several axes, a name picks from those that have it."""
    axes = {series.axis: series.labels for series in members if series.axis}
    if units is None or len(axes) == 1:
        return {axis: columns_of(axis, labels, units) for axis, labels in axes.items()}
    if not axes:
        raise InputError("this group holds single series; it has no units to choose from")
    names = _listed(units)
    known = [label for labels in axes.values() for label in labels]
    for name in names:
        if name not in known:
            raise unknown(" or ".join(axes), name, known)
    return {
        axis: columns_of(axis, labels, [name for name in names if name in labels])
        for axis, labels in axes.items()
    }


def _listed(units: str | int | Iterable[str | int]) -> list[str | int]:
    return list(units) if isinstance(units, Iterable) and not isinstance(units, str) else [units]
