"""The fewest flywheels that meet some targets."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fwsim.errors import InputError, unknown
from fwsim.experiments.names import figures_before
from fwsim.experiments.results import Result, stacked
from fwsim.experiments.targets import Target
from fwsim.grid.site_verdict import mean_remarks
from fwsim.metrics.figure import Figures, Sentence, prefixed
from fwsim.planning.loading import load_scenario
from fwsim.planning.notes import notes_on
from fwsim.planning.plan import Plan, make_plan
from fwsim.planning.scenario import PlantTable, Scenario
from fwsim.planning.tables import ScenarioSource
from fwsim.report.summary import headline, plants_of, shown, verdict
from fwsim.services.controller import Controller
from fwsim.services.service import Service
from fwsim.study.runner import Study
from fwsim.study.watch import Watch

# Up to here every count is tried, so a figure that rises and falls again cannot hide the answer.
_ONE_BY_ONE = 16
# A change of a figure counts if it is this share of its distance from the target.
_NOTICEABLE = 0.05


@dataclass(repr=False)
class Sizing(Result):
    """What `size` has found. It has `rows`, `notes` and `to_pandas` as a `Sweep` does."""

    count: int | None
    """The lowest `count` that meets all targets, or None if no size does."""
    copies: int
    """The plant has this many times `count` flywheels."""
    targets: list[Target]

    def plot(self) -> Any:
        """A plotly figure of each target's figure against the number of flywheels."""
        return stacked(self._plots())

    def write_page(self, path: Path, subtitle: str) -> None:
        """The table and the plots as one HTML file."""
        self._write_page(path, "How many flywheels?", subtitle, self._plots())

    def _plots(self) -> dict[str, Any]:
        from fwsim.report.charts import trade_off

        answer = None if self.count is None else self.count * self.copies
        plots = {}
        for target in self.targets:
            values = {row["flywheels"]: target.value_in(row) for row in self.rows}
            plot = plots[f"Trade-off: {target}"] = trade_off(values, target.figure, target.level, answer)
            if target.yes_or_no:
                plot.update_yaxes(tickvals=[0, 1], ticktext=["no", "yes"])
        return plots


def size(
    scenario: ScenarioSource,
    targets: str | Sequence[str],
    *,
    overrides: Mapping[str, Any] | None = None,
    controller: Controller | Callable[[float, float, float], float] | None = None,
    network: Any = None,
    plant: str | None = None,
    max_count: int = 4096,
    progress: Callable[[int, int], None] | None = None,
) -> Sizing:
    """Find the lowest `flywheel.count` that meets all targets, while the reserve stays the same.

    Args:
        scenario: As for `run`, and so are `overrides`, `controller` and `network`.
        targets: Such as `["availability>=99%", "meets_energy_rule"]`.
        plant: Which of several to size, unless the targets' names tell.
        max_count: The most to try.
        progress: Called with the slots of the current run that are done, and their number.
    """
    texts = [targets] if isinstance(targets, str) else list(targets)
    if not texts or not isinstance(max_count, int) or max_count < 1:
        raise InputError("size needs a target such as 'availability>=0.99', and a max_count of 1 or more")
    loaded = load_scenario(scenario, overrides, network is not None, controller)
    name = _plant_to_size(loaded, plant, texts)
    sizes = _Sizes(make_plan(loaded, controller, net=network), name, Watch(progress) if progress else Watch())
    known = figures_before(sizes.plan(1))
    goals = [Target.parse(text, known, name) for text in texts]

    count = _search(sizes, goals, max_count)
    if count is None:
        answer = f"No size meets {_all(goals)}, of those tried up to {sizes.worded(max_count)}."
        said: list[Sentence] = [(False, answer), *((None, text) for text in _why_not(sizes, goals))]
    else:
        for larger in (count + 1, math.ceil(1.5 * count), 2 * count):  # To show what more would buy.
            sizes.figures(min(larger, max_count))
        answer = f"The fewest flywheels that meet {_all(goals)}: {sizes.worded(count)}."
        said = [(True, answer), *verdict(sizes.figures(count))]
    rows = [{"count": n, "flywheels": n * sizes.copies, **sizes.tried[n]} for n in sorted(sizes.tried)]
    notes = list(_notes(sizes, count, max_count))
    return Sizing(rows, notes, said, _table(rows, goals, name), count, sizes.copies, goals)


def _all(targets: Sequence[Target]) -> str:
    return " and ".join(map(str, targets))


def _plant_to_size(scenario: Scenario, name: str | None, targets: Sequence[str]) -> str:
    plants = scenario.plants
    if name is None:
        named = plants.keys() & {str(text).strip().partition(".")[0] for text in targets} or plants.keys()
        if len(named) > 1:
            raise InputError(f"say which plant to size with --plant NAME (plant=): {', '.join(plants)}")
        (name,) = named
    elif name not in plants:
        raise (
            unknown("plant", name, plants) if scenario.plant else InputError("the scenario has no [[plant]]")
        )
    if len(plants[name].flywheel) != 1:
        raise InputError("sizing needs a plant with one [flywheel] table")
    return name


class _Sizes:
    """Runs of a plan in which one plant's count varies and its duty does not."""

    def __init__(self, plan: Plan, name: str, watch: Watch) -> None:
        self._plan, self.name, self._watch = plan, name, watch
        self.given = next(plant for plant in plan.plants if plant.name == name)
        self.services = list(self.given.stack.with_reserves_of(self.given.store.power_kw).services)
        self.copies = self.given.table.flywheel[0].copies
        self.tried: dict[int, Figures] = {}

    def plan(self, count: int, services: Sequence[Service] = (), **device: float) -> Plan:
        flywheel = self.given.table.flywheel[0].model_copy(update={"count": count, **device})
        changes: dict[str, Any] = {"flywheel": [flywheel], "service": list(services or self.services)}
        scenario = self._plan.scenario
        if scenario.plant:
            plants: list[PlantTable] = [
                one.model_copy(update=changes) if one.name == self.name else one for one in scenario.plant
            ]
            changes = {"plant": plants}
        return self._plan.with_units_of(scenario.model_copy(update=changes))

    def run(self, plan: Plan) -> Figures:
        return Study(plan, self._watch).execute()

    def figures(self, count: int) -> Figures:
        if count not in self.tried:
            self.tried[count] = self.run(self.plan(count))
        return self.tried[count]

    def worded(self, count: int) -> str:
        copies = f" (count = {count:,} in each of {self.copies:,} copies)" * (self.copies > 1)
        return f"{count * self.copies:,}{copies}" + f" in the plant {self.name}" * bool(self.name)


def _search(sizes: _Sizes, targets: Sequence[Target], most: int) -> int | None:
    """Only the targets that are missed lead upward, so one that more units would break cannot mislead."""
    count: int | None = 0 if sizes.given.battery else 1
    while count is not None:
        missed = [target for target in targets if not target.met_by(sizes.figures(count))]
        if not missed:
            break
        count = _next_that_meets(sizes, missed, count, most)
    return count


def _next_that_meets(sizes: _Sizes, targets: Sequence[Target], count: int, most: int) -> int | None:
    """One by one, then by doubling and halving."""

    def meets(count: int) -> bool:
        return all(target.met_by(sizes.figures(count)) for target in targets)

    failing = count
    while not meets(count):
        if count == most:
            return None
        failing, count = count, min(count + 1 if count < _ONE_BY_ONE else 2 * count, most)
    while count - failing > 1:
        middle = (failing + count) // 2
        failing, count = (failing, middle) if meets(middle) else (middle, count)
    return count


def _why_not(sizes: _Sizes, targets: Sequence[Target]) -> Iterator[str]:
    counts, stuck = sorted(sizes.tried), []
    largest = sizes.tried[counts[-1]]
    for target in targets:
        if target.met_by(largest):
            continue
        misses = {n: target.miss(v) for n in counts if (v := target.value_in(sizes.tried[n])) is not None}
        if met := [n for n in counts if target.met_by(sizes.tried[n])]:
            yield f"Of the sizes tried, {target} holds only up to {sizes.worded(met[-1])}."
        elif counts[-1] not in misses:
            yield f"{target.figure} has no value in this run."
        elif target.yes_or_no:
            stuck.append(target)
            yield f"{target.figure} is {target.shown(largest)} at every size. At the largest:"
            yield from (text for good, text in verdict(largest) if good is False)
        else:
            best, last = min(misses, key=misses.__getitem__), misses[counts[-1]]
            apart = [n for n in misses if abs(misses[n] - last) > _NOTICEABLE * last]
            level_from = next(n for n in misses if n > max(apart, default=-1))
            if best in apart:
                value = target.shown(sizes.tried[best])
                yield f"{target.figure} comes closest at {sizes.worded(best)}, with {value}; more do worse."
            elif 2 * level_from > counts[-1]:
                yield f"{target.figure} is {target.shown(largest)} and may still improve; raise --max-count."
            else:
                stuck.append(target)
                value, enough = target.shown(largest), sizes.worded(level_from)
                yield f"{target.figure} levels off at {value}, and flywheels beyond {enough} do not help."
    if stuck:
        yield from _likely_reasons(sizes, stuck, counts[-1])


def _likely_reasons(sizes: _Sizes, targets: Sequence[Target], count: int) -> Iterator[str]:
    """What no number of units changes is changed in the largest plant, to see whether that helps."""

    def with_all(**changes: Any) -> list[Service]:
        return [one.model_copy(update=changes) for one in sizes.services]

    trials: dict[str, dict[str, Any]] = {}
    if sizes.given.table.flywheel[0].spec().t_cont_s:
        trials["The likely reason is the converters' lag. Without it"] = {"t_cont_s": 0.0}
        if not sizes.given.stack.compensates:
            trials["With service.compensate_lag = true"] = {"services": with_all(compensate_lag=True)}
    if any(one.reserve_kw for one in sizes.services):
        doubled = [
            one.model_copy(update={"reserve_kw": one.reserve_kw and 2 * one.reserve_kw})
            for one in sizes.services
        ]
        trials["A likely reason is the reserve, which is the same at every size. With twice as much"] = {
            "services": doubled
        }
    found = False
    for words, changes in trials.items():
        with suppress(InputError):
            figures = sizes.run(sizes.plan(count, **changes))
            if helped := [one for one in targets if _is_nearer(one, figures, sizes.tried[count])]:
                found = True
                yield f"{words}, {' and '.join(f'{one.figure} is {one.shown(figures)}' for one in helped)}."
    if plants_of(sizes.tried[count])[sizes.name].get("empty_s") and not sizes.given.stack.manages:
        yield "The standing loss empties a plant of any size in time; try --recharge operator."
    elif remarks := [*mean_remarks(largest := sizes.tried[count], partial(shown, largest))]:
        yield from remarks
    elif not found:
        yield "The likely reason is what the service asks for, which no size changes; look at its settings."


def _is_nearer(target: Target, after: Figures, before: Figures) -> bool:
    new, old = target.value_in(after), target.value_in(before)
    if new is None or old is None:
        return False
    return target.met_by(after) or target.miss(new) < (1 - 2 * _NOTICEABLE) * target.miss(old)


def _notes(sizes: _Sizes, count: int | None, most: int) -> Iterator[str]:
    """Those on the answer."""
    yield from (on_answer := notes_on(sizes.plan(most if count is None else count)))
    given = sizes.given
    if any(one.terms.has_reserve and one.reserve_kw is None for one in given.stack.services):
        yield f"every size is asked for the same reserve of {given.reserve_kw:g} kW; see --reserve-kw"
    if count is None:
        return
    if count > 1:  # It may be why one fewer fails.
        fewer = (count - 1) * sizes.copies
        yield from (
            f"with {fewer}: {note}" for note in notes_on(sizes.plan(count - 1)) if note not in on_answer
        )
    figures = plants_of(sizes.tried[count])[sizes.name]
    units = next(plant.units for plant in sizes.plan(1).plants if plant.name == sizes.name)
    missing_kw = figures.get("reserve_kw", 0) - figures["rating_kw"]
    if (more := math.ceil(missing_kw / math.fsum(unit.spec.power_kw for unit in units) - 1e-9)) > 0:
        have, need = count * sizes.copies, (count + more) * sizes.copies
        yield f"{have:,} meet the target on this signal, but it takes {need:,} to offer the reserve"


def _table(rows: Sequence[Figures], targets: Sequence[Target], plant: str) -> list[list[str]]:
    counts = ["count", *["flywheels"] * any(row["count"] != row["flywheels"] for row in rows)]
    on: dict[str, list[Target]] = {}
    for target in targets:
        on.setdefault(target.figure, []).append(target)
    others = [*prefixed(plant, dict.fromkeys(["rating_kw", "capacity_kwh"])), *headline(rows[-1])]
    names = list(dict.fromkeys([*on, *others]))

    def cell(row: Figures, name: str) -> str:
        return max((target.shown(row) for target in on.get(name, ())), key=len, default=shown(row, name))

    return [[*counts, *names, "target"]] + [
        [
            *(str(row[name]) for name in counts),
            *(cell(row, name) for name in names),
            "met" * all(target.met_by(row) for target in targets),
        ]
        for row in rows
    ]
