"""A network's limits: the range of power that they leave each plant, and the breaches that remain."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from fwsim.grid.cases import Cases, Converter, Demand, Means, best_solver
from fwsim.grid.network import Grid
from fwsim.grid.range_search import UNSOLVED, RangeSearch
from fwsim.grid.settings import LimitSettings
from fwsim.grid.solution import TRANSFORMERS, Indices, Solution
from fwsim.jit import Floats, State
from fwsim.metrics.figure import Figure, Figures, Metric, Say, Sentence, declare
from fwsim.model.reactive import each_reactive_within

_TOLERANCE_PERCENT, _TOLERANCE_PU = 0.1, 1e-4
# Of a tolerance. An external grid that holds its bus at a limit is within it, however the last bit falls.
_ROUNDING = 1e-5
_BATCH_VALUES = 2**17
_MOST_NAMED = 3


class NetworkLimits:
    """A plant's power is taken to be shared among its converters by their ratings.

    Attributes:
        elements: For each limit of each element, that element in words.
        batch_steps: How many network steps should be searched at once.
    """

    def __init__(
        self, grid: Grid, settings: LimitSettings, converters: Sequence[Converter], demands: Sequence[Demand]
    ) -> None:
        self._grid, self._converters, self._demands = grid, converters, demands
        self._plant = np.array([converter.plant for converter in converters])
        self._rating_kw, self._aux_kw, self._apparent_kva = np.array(
            [(one.rating_kw, one.aux_kw, one.apparent_kva) for one in converters], float
        ).T
        self._plant_kw = np.bincount(self._plant, self._rating_kw).astype(float)
        low_pu, high_pu = settings.voltage_pu or (None, None)
        kinds = [
            ("line_loading_percent", settings.line_percent, _TOLERANCE_PERCENT, "line", ["line"]),
            (
                "trafo_loading_percent",
                settings.trafo_percent,
                _TOLERANCE_PERCENT,
                "transformer",
                TRANSFORMERS,
            ),
            ("voltage_pu", low_pu, -_TOLERANCE_PU, "bus", ["bus"]),
            ("voltage_pu", high_pu, _TOLERANCE_PU, "bus", ["bus"]),
        ]
        kinds = [kind for kind in kinds if kind[1] is not None]
        self._kinds = [kind[:3] for kind in kinds]
        self.elements = [
            name if name.lower().startswith((what, tables[0])) else f"{what} {name}"
            for *_, what, tables in kinds
            for name in grid.names(*tables)
        ]
        values = (len(self.elements) + len(grid.net.bus) + len(converters)) * len(self._plant_kw) ** 2
        self.batch_steps = max(_BATCH_VALUES // values, 1)

    @cached_property
    def _cases(self) -> Cases:
        """On either engine the same, so that the plants are. A trial that fails is simply out of range."""
        solver = best_solver(self._grid, retries=False)
        return Cases(self._grid, self._converters, self._demands, solver)

    def excess(self, flows: Solution) -> Floats:
        """How far each of the `elements` is beyond its limit, in tolerances. One without supply is not."""
        excess: Floats = np.hstack(
            [(getattr(flows, field) - limit) / unit for field, limit, unit in self._kinds]
        )
        excess = np.fmin(np.fmax(excess - _ROUNDING, -UNSOLVED / 10), UNSOLVED / 10)
        excess[flows.diverged] = UNSOLVED
        return excess

    def search(self, load_kw: Floats, factors: Floats) -> RangeSearch:
        """For network steps with these means, at most `batch_steps` of them."""

        def excess(rows: Indices, shares: Floats) -> Floats:
            active_kw = shares[:, self._plant] * self._rating_kw
            room_kvar = each_reactive_within(np.inf, self._apparent_kva, active_kw)
            unscheduled = np.zeros((len(rows), 1))
            means = Means(active_kw + self._aux_kw, room_kvar, unscheduled, load_kw[rows], factors[rows])
            return self.excess(self._cases.with_plant(0, means)[0])

        return RangeSearch(excess, len(load_kw), self._plant_kw)

    def ranges_kw(self, load_kw: Floats, factors: Floats) -> tuple[Floats, Floats]:
        """The least and the most that each plant may draw at its meter, in each of these steps."""
        aux_kw = np.bincount(self._plant, self._aux_kw)
        lower, upper = self.search(load_kw, factors).ranges()
        return aux_kw + lower * self._plant_kw, aux_kw + upper * self._plant_kw


class Breaches(Metric):
    """Sorts the breaches in a run's power flows by what the plants could have done about them."""

    FIGURES = declare(
        "Grid",
        avoidable_breach_s="Time in a breach that the plant could have avoided",
        lessened_breach_s=Figure("Time in a breach that it can only lessen", silent_if_zero=True),
        unaffected_breach_s=Figure("Time in a breach that it cannot affect", silent_if_zero=True),
    ) | declare(
        avoidable_breach_at="Avoidable breaches",
        lessened_breach_at="Breaches that the plant can only lessen",
        unaffected_breach_at="Breaches that the plant cannot affect",
    )
    _KINDS = ("avoidable", "lessened", "unaffected")

    def __init__(self, limits: NetworkLimits, step_s: float) -> None:
        self._limits, self._step_s = limits, step_s
        # For each kind, the steps in which any limit was breached so, and then the worst excess of each.
        self._steps = np.zeros(len(self._KINDS), np.int64)
        self._worst = np.zeros(len(self._KINDS) * len(limits.elements))
        self.state: State = {"grid breaches": self._steps, "grid worst breaches": self._worst}

    def add_flows(self, flows: Solution, means: Means) -> None:
        limits, found = self._limits, self._limits.excess(flows)
        breached = np.flatnonzero((found > 0).any(axis=1) & ~flows.diverged)
        for begin in range(0, len(breached), limits.batch_steps):
            rows = breached[begin : begin + limits.batch_steps]
            best, excess = limits.search(means.load_kw[rows], means.factors[rows]).relief(), found[rows]
            stays = (best.excess > 0) & (excess > 0)
            avoidable = excess > np.maximum(best.excess, 0) + 1
            kinds = np.array([avoidable, stays & best.affected, stays & ~best.affected])
            self._steps += kinds.any(axis=2).sum(axis=1)
            np.maximum(self._worst, (kinds * excess).max(axis=1).ravel(), out=self._worst)

    def values(self) -> Figures:
        figures: Figures = {}
        for kind, steps, worst in zip(self._KINDS, self._steps, self._worst.reshape(3, -1), strict=True):
            order = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst)]
            names = [*dict.fromkeys(self._limits.elements[k] for k in order)]
            more = f" and {len(names) - _MOST_NAMED:,} more" * (len(names) > _MOST_NAMED)
            figures[f"{kind}_breach_s"] = int(steps) * self._step_s
            figures[f"{kind}_breach_at"] = ", ".join(names[:_MOST_NAMED]) + more or None
        return figures


def breach_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if "avoidable_breach_s" not in figures:
        return
    who = "the plants" if len(figures.get("plants", ())) > 1 else "the plant"
    kinds = {
        "avoidable": (False, f"that {who} could have avoided or lessened by keeping to the range"),
        "lessened": (False, f"that {who} can only lessen"),
        "unaffected": (None, f"that {who} cannot affect"),
    }
    found = [kind for kind in kinds if figures[f"{kind}_breach_s"]]
    for kind in found:
        mark, which = kinds[kind]
        yield mark, f"For {say(f'{kind}_breach_s')} there is a breach {which}: {say(f'{kind}_breach_at')}."
    if not found and not figures.get("diverged_steps"):
        text = "The network stays within its limits, to 0.1 points of loading and 0.0001 pu."
        yield (
            True,
            text
            + " Any overload is within that, or where no limit was set below it."
            * bool(figures["overload_s"]),
        )
