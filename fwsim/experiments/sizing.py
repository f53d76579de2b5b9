"""The fewest flywheels that meet a target."""

import math
import operator
import re
from collections.abc import Callable
from typing import NamedTuple

from fwsim.errors import InputError
from fwsim.experiments.names import check_figures
from fwsim.metrics.figure import Figures
from fwsim.planning.notes import notes_on
from fwsim.planning.plan import Plan, make_plan
from fwsim.planning.scenario import Scenario
from fwsim.report.summary import is_share
from fwsim.study.runner import Study
from fwsim.study.watch import Watch

_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt, "=": operator.eq}
# Up to here every count is tried, so a figure that rises and falls again cannot hide the answer.
_ONE_BY_ONE = 16


class Target(NamedTuple):
    figure: str
    relation: str
    level: float

    @classmethod
    def parse(cls, text: str) -> "Target":
        match = re.fullmatch(r"\s*([\w.-]+)\s*(?:(>=|<=|>|<|=)=?\s*(\S+?)\s*(%?))?\s*", text.lower())
        try:
            if not (match and match[2]):
                raise ValueError
            level = {"true": 1.0, "false": 0.0}[match[3]] if match[3].isalpha() else float(match[3])
        except (KeyError, ValueError):
            raise InputError(
                f"{text!r} is not a target; write it in quotes, like 'availability>=0.99'"
            ) from None
        if is_share(match[1]) and level > 1 and not match[4]:
            raise InputError(f"{match[1]} is a share of 1; write {level / 100:g} or {level:g}%")
        return cls(match[1], match[2], level / (100 if match[4] else 1))

    def __str__(self) -> str:
        if (self.relation, self.level) == ("=", 1) and self.figure.startswith("meets_"):
            return self.figure
        return f"{self.figure} {self.relation} {self.level:g}"

    def met_by(self, figures: Figures) -> bool:
        return figures.get(self.figure) is not None and _RELATIONS[self.relation](
            figures[self.figure], self.level
        )


class Sizing(NamedTuple):
    fewest: int | None
    tried: dict[int, Figures]
    notes: list[str]
    rating_each_kw: float  # what one more in `count` adds


def size(scenario: Scenario, target: Target, most: int, watch: Watch) -> Sizing:
    """Vary `count` while the duty stays the same. The notes are those on the answer."""
    if scenario.plant or len(scenario.flywheel) != 1:
        raise InputError("sizing needs a scenario with one [flywheel] table")
    plan, notes = make_plan(scenario), []
    check_figures([target.figure], [plan.with_units_of(_with_count(plan.scenario, 1))])
    (plant,) = plan.plants
    services = list(plant.stack.with_reserves_of(plant.store.power_kw).services)
    if any(one.terms.has_reserve and one.reserve_kw is None for one in plant.stack.services):
        notes.append(f"every size is asked for the same reserve of {plant.reserve_kw:g} kW; see --reserve-kw")
    tried: dict[int, Figures] = {}

    def plan_for(count: int) -> Plan:
        return plan.with_units_of(_with_count(plan.scenario, count).model_copy(update={"service": services}))

    def meets(count: int) -> bool:
        if count not in tried:
            tried[count] = Study(plan_for(count), watch).execute()
        return target.met_by(tried[count])

    fewest = 0 if scenario.battery and meets(0) else _fewest(meets, most)
    if fewest is not None:
        for larger in (fewest + 1, math.ceil(1.5 * fewest), 2 * fewest):  # To show what more would buy.
            meets(min(larger, most))
    elif tried[most]["empty_s"] and not plant.stack.manages:
        notes.append("the standing loss empties a plant of any size in time; try --recharge operator")
    each_kw = math.fsum(unit.spec.power_kw for unit in plan_for(1).units)
    on_answer = notes_on(plan_for(most if fewest is None else fewest))
    if fewest and fewest > 1:  # It may be why one fewer fails.
        notes += [
            f"with {fewest - 1}: {note}" for note in notes_on(plan_for(fewest - 1)) if note not in on_answer
        ]
    return Sizing(fewest, dict(sorted(tried.items())), on_answer + notes, each_kw)


def _with_count(scenario: Scenario, count: int) -> Scenario:
    return scenario.model_copy(
        update={"flywheel": [scenario.flywheel[0].model_copy(update={"count": count})]}
    )


def _fewest(meets: Callable[[int], bool], most: int) -> int | None:
    """One by one, then by doubling and halving."""
    failing, count = 0, 1
    while not meets(count):
        if count == most:
            return None
        failing, count = count, min(count + 1 if count < _ONE_BY_ONE else 2 * count, most)
    while count - failing > 1:
        middle = (failing + count) // 2
        failing, count = (failing, middle) if meets(middle) else (middle, count)
    return count
