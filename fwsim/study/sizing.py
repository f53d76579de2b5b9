"""The fewest flywheels that meet a target."""

import math
import operator
import re
from typing import NamedTuple

from fwsim.analysis.tally import Figures
from fwsim.control.services import Law
from fwsim.errors import InputError, unknown
from fwsim.study.plan import make_plan
from fwsim.study.recording import Watch
from fwsim.study.runner import execute
from fwsim.study.scenario import Scenario

_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt, "=": operator.eq}
# Up to here every count is tried, so a figure that rises and falls again cannot hide the answer.
_ONE_BY_ONE = 16


class Target(NamedTuple):
    figure: str
    relation: str
    level: float

    @classmethod
    def parse(cls, text: str) -> "Target":
        match = re.fullmatch(r"\s*(\w+)\s*(?:(>=|<=|>|<|=)=?\s*(\S+?)\s*(%?))?\s*", text.lower())
        try:
            if match and match[2]:
                level = {"true": 1.0, "false": 0.0}[match[3]] if match[3].isalpha() else float(match[3])
                return cls(match[1], match[2], level / (100 if match[4] else 1))
        except (KeyError, ValueError):
            pass
        raise InputError(f"{text!r} is not a target; write it in quotes, like 'availability>=0.99'")

    def __str__(self) -> str:
        return f"{self.figure} {self.relation} {self.level:g}"

    def met_by(self, figures: Figures) -> bool:
        numbers = [name for name, value in figures.items() if not isinstance(value, str)]
        if self.figure not in numbers:
            raise unknown("key figure", self.figure, numbers)
        return figures[self.figure] is not None and _RELATIONS[self.relation](
            figures[self.figure], self.level
        )


class Sizing(NamedTuple):
    fewest: int | None
    tried: dict[int, Figures]
    notes: list[str]


def size(scenario: Scenario, target: Target, most: int, watch: Watch) -> Sizing:
    """Vary `count` while the duty stays the same: one by one, then by doubling and halving."""
    if len(scenario.flywheel) > 1:
        raise InputError("sizing needs a scenario with one [flywheel] table")
    plan = make_plan(scenario)
    scenario, notes, service = plan.scenario, plan.notes, plan.scenario.service
    if service.reserve_kw is None and (service.service.holds_reserve or service.service.law == Law.FAST):
        reserve_kw = service.reserve_for(math.fsum(unit.spec.power_kw for unit in plan.units))
        scenario = scenario.model_copy(
            update={"service": service.model_copy(update={"reserve_kw": reserve_kw})}
        )
        notes = [*notes, f"every size is asked for the same reserve of {reserve_kw:g} kW; see --reserve-kw"]
    tried: dict[int, Figures] = {}

    def meets(count: int) -> bool:
        if count not in tried:
            plant = scenario.flywheel[0].model_copy(update={"count": count})
            tried[count] = execute(
                plan.with_units_of(scenario.model_copy(update={"flywheel": [plant]})), None, watch
            )
        return target.met_by(tried[count])

    failing, count = 0, 1
    while not meets(count):
        if count == most:
            if tried[count]["empty_s"] and not service.manages:
                notes = [*notes, "the standing loss empties a plant of any size in time; try --manage-soc"]
            return Sizing(None, tried, notes)
        failing, count = count, min(count + 1 if count < _ONE_BY_ONE else 2 * count, most)
    while count - failing > 1:
        middle = (failing + count) // 2
        failing, count = (failing, middle) if meets(middle) else (middle, count)
    for larger in (
        count + 1,
        math.ceil(1.5 * count),
        2 * count,
    ):  # The curve should show what more would buy.
        meets(min(larger, most))
    return Sizing(count, dict(sorted(tried.items())), notes)
