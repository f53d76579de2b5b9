"""Many variants of a scenario, each run once and remembered."""

import itertools
import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fwsim.errors import InputError, unknown
from fwsim.experiments.cases import Job, digest
from fwsim.experiments.names import check_figures
from fwsim.experiments.results import Result, stacked
from fwsim.experiments.workers import outcomes_of
from fwsim.files import published
from fwsim.metrics.figure import Figures, Sentence
from fwsim.metrics.money import earns_too_much
from fwsim.planning.feeds import as_list
from fwsim.planning.loading import read_tables
from fwsim.planning.overrides import described, overridden
from fwsim.planning.plan import Plan
from fwsim.planning.tables import ScenarioSource, is_data
from fwsim.report.summary import headline, label, plants_of, shown
from fwsim.services.controller import Controller

MAX_CASES = 100_000
TABLE, PAGE = "sweep.csv", "sweep.html"

_STORE = "cases"
_MOST_NAMED = 4
_NOT_ELIGIBLE = "the income is for a reserve that the plant is not eligible to sell"
_OTHER_CODE = "your code has changed since it was imported; the result is by its file, and is not kept"


@dataclass(repr=False)
class Sweep(Result):
    """The results of `sweep`. A case that has failed has its cause under "error" in its row."""

    varied: list[str]
    figures: list[str]
    """Those that the table and the plots show."""
    reused: int
    """How many cases were found in the folder, and so not run."""

    def plot(self, *figures: str) -> Any:
        """A plotly figure of key figures against the first varied key, with lines for the others."""
        known = [name for row in self.rows for name in row if not isinstance(as_list(row[name] or 0)[0], str)]
        for name in set(figures) - set(known):
            raise unknown("key figure", name, dict.fromkeys(known))
        return stacked(self._plots(figures or self.figures))

    def _plots(self, names: Sequence[str]) -> dict[str, Any]:
        from fwsim.report.charts import sweep_chart

        def largest(row: Figures, name: str) -> Figures:
            values = [value for value in as_list(row.get(name)) if value is not None]
            return row | {name: max(values, default=None)}

        return {
            label(name): sweep_chart([largest(row, name) for row in self.rows], self.varied, name)
            for name in names
        }

    def _write(self, folder: Path, described: str) -> None:
        from fwsim.report.sweep_table import write_rows

        (folder / _STORE).mkdir(parents=True, exist_ok=True)
        write_rows(self.rows, folder / TABLE)
        subtitle = " · ".join(filter(None, [f"{len(self.rows)} cases", described]))
        self._write_page(
            folder / PAGE, f"Sweep over {', '.join(self.varied)}", subtitle, self._plots(self.figures)
        )


@dataclass
class _Case:
    values: dict[str, Any]
    job: Job
    code: str = ""
    figures: Figures = field(default_factory=dict)
    error: str | None = None
    reused: bool = False

    def __str__(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items())

    def row(self) -> dict[str, Any]:
        figures = {name: value for name, value in self.figures.items() if name not in (*self.values, "notes")}
        return self.values | figures | {"error": self.error}


def sweep(
    scenario: ScenarioSource,
    vary: Mapping[str, Iterable[Any]],
    *,
    overrides: Mapping[str, Any] | None = None,
    controller: Controller | Callable[[float, float, float], float] | None = None,
    network: Any = None,
    figures: Sequence[str] = (),
    output: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Sweep:
    """Run every combination of some values in other processes, the last key changing fastest.

    Args:
        scenario: As for `run`, and so are `overrides`, `controller` and `network`.
        vary: The values of each key, such as `{"flywheel.count": [1, 2, 4], "seed": range(5)}`.
        figures: The key figures to show, in place of the service's headline figures. The rows have all.
        output: A folder for the table and the plots. It keeps each result, which is then not run again.
        workers: How many local processes; one for each core by default.
        scheduler: The address of a Dask cluster to run on instead.
        progress: Called with the number of cases that are done, and that of all.
    """
    folder, names = None if output is None else Path(output), [*as_list(figures)]
    if folder and _holds_something_else(folder):
        raise InputError(f"{folder} holds something other than a sweep; choose another folder with -o")
    if workers is not None and workers < 1:
        raise InputError(f"workers must be 1 or more, not {workers}")
    tables = overridden(read_tables(scenario, controller is not None), overrides or {})
    cases = _cases(Job(tables, controller, network), vary)
    check_figures(names, _sample_plans(cases))
    _fill(cases, folder and folder / _STORE, workers or os.cpu_count() or 1, scheduler, progress)
    failures: list[Sentence] = [(False, f"{case} failed: {case.error}") for case in cases if case.error]
    if len(failures) == len(cases):
        raise InputError(f"no case could run; {failures[0][1]}")

    rows = [case.row() for case in cases]
    names = names or list(dict.fromkeys(name for case in cases for name in headline(case.figures)))
    table = [[*vary, *names]] + [
        [
            *(str(row[key]) for key in vary),
            *("failed" if row["error"] else shown(row, name) for name in names),
        ]
        for row in rows
    ]
    result = Sweep(
        rows, _notes_on(cases), failures, table, [*vary], names, sum(case.reused for case in cases)
    )
    if folder:
        result._write(folder, described(scenario, overrides or {}))
    return result


def _holds_something_else(folder: Path) -> bool:
    taken = any((folder / name).exists() for name in (TABLE, PAGE))
    return folder.is_file() or (taken and not (folder / _STORE).is_dir())


def _choices(key: str, values: Iterable[Any]) -> list[tuple[Any, Any]]:
    """Each value as a row has it, and as it is. Data goes by its number."""
    if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
        raise InputError(f"vary needs a list of values for {key}, such as [1, 2, 4], not {values!r}")
    choices = []
    for number, value in enumerate(itertools.islice(values, MAX_CASES + 1), 1):
        value = value.item() if isinstance(value, np.generic) else value
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        choices.append((f"data {number}" if is_data(value) else value, value))
    if not choices:
        raise InputError(f"vary has no values for {key}")
    return choices


def _cases(base: Job, vary: Mapping[str, Iterable[Any]]) -> list[_Case]:
    """A mistake that all of them share is raised."""
    if not (vary and isinstance(vary, Mapping)):
        raise InputError('vary needs the values of a key, as in {"flywheel.count": [1, 2, 4]}')
    choices = [_choices(key, values) for key, values in vary.items()]
    combinations = list(itertools.islice(itertools.product(*choices), MAX_CASES + 1))
    if len(combinations) > MAX_CASES:
        raise InputError(f"the sweep has more than the limit of {MAX_CASES:,} cases")
    cases = []
    for combination in combinations:
        labels, values = (dict(zip(vary, each, strict=True)) for each in zip(*combination, strict=True))
        cases.append(case := _Case(labels, base))
        try:
            case.job = base._replace(tables=overridden(base.tables, values))
            case.code = case.job.code()
        except InputError as error:
            case.error = str(error)
    if all(case.error for case in cases):
        raise InputError(cases[0].error)
    return cases


def _sample_plans(cases: list[_Case]) -> Iterator[Plan]:
    """The plans of enough cases to have each value of each key once, as far as they can run."""
    seen: set[str] = set()
    for case in cases:
        values = {repr(pair) for pair in case.values.items() if pair[0] != "seed"} or {""}
        if case.error is None and values - seen:
            with suppress(InputError):
                yield case.job.plan()
                seen |= values


def _fill(
    cases: list[_Case],
    store: Path | None,
    workers: int,
    scheduler: str | None,
    progress: Callable[[int, int], None] | None,
) -> None:
    """A result is kept in `store` under all that it depends on. A failure is not kept."""
    digest_of = cache(digest)
    missing: dict[str, list[_Case]] = {}
    for number, case in enumerate(case for case in cases if case.error is None):
        key = str(number)
        try:
            if store:
                key = f"{case.job.key(case.code, digest_of)}.json"
                with suppress(OSError, ValueError, TypeError):
                    case.figures, case.reused = dict(json.loads((store / key).read_bytes())), True
        except InputError as error:
            case.error = str(error)
        if not (case.reused or case.error):
            missing.setdefault(key, []).append(case)

    work = {key: alike[0].job.run for key, alike in missing.items()}
    # Unclosed, Ctrl-C or a failed write in this loop would leave the workers running.
    with closing(outcomes_of(work, workers, scheduler)) as outcomes:
        for done, (key, outcome) in enumerate(outcomes, 1):
            failure = outcome if isinstance(outcome, str) else None
            figures, code = outcome if failure is None else (Figures(), "")
            if figures and code != (first := missing[key][0]).code and not first.job.sends_code:
                figures["notes"].append(_OTHER_CODE)
            elif figures and store:
                store.mkdir(parents=True, exist_ok=True)
                with published(store / key) as draft:
                    draft.write_text(json.dumps(figures))
            for case in missing[key]:
                case.figures, case.error = figures, failure
            if progress:
                progress(done, len(work))


def _which(cases: list[_Case], of: int) -> str:
    if len(cases) == of:
        return ""
    more = f", and {len(cases) - _MOST_NAMED} more" if len(cases) > _MOST_NAMED else ""
    return f" (for {'; '.join(map(str, cases[:_MOST_NAMED]))}{more})"


def _reserve_grows(cases: list[_Case]) -> bool:
    """Whether a plant's reserve changes with its rating because nobody has stated it."""
    sizes: dict[str, set[tuple[float, float]]] = {}
    for case in cases:
        for name, plant in case.job.scenario().plants.items():
            figures = plants_of(case.figures)[name]
            if "reserve_kw" in figures and not any(one.reserve_kw for one in plant.service):
                sizes.setdefault(name, set()).add((figures["rating_kw"], figures["reserve_kw"]))
    return any(all(len(set(each)) > 1 for each in zip(*pairs, strict=True)) for pairs in sizes.values())


def _notes_on(cases: list[_Case]) -> list[str]:
    """The notes of all cases, and what their table could mislead about."""
    done = [case for case in cases if case.error is None]
    concerned: dict[str, list[_Case]] = {}
    for case in done:
        ineligible = any(map(earns_too_much, plants_of(case.figures).values()))
        for note in [*case.figures["notes"], *[_NOT_ELIGIBLE] * ineligible]:
            concerned.setdefault(note, []).append(case)
    notes = [note + _which(some, len(done)) for note, some in concerned.items()]
    if _reserve_grows(done):
        notes.append("the reserve grows with the plant; to ask the same of every size, give --reserve-kw")
    for key in cases[0].values:
        results: dict[str, list[Figures]] = {}
        for case in done:
            results.setdefault(repr(case.values | {key: None}), []).append(case.figures)
        pairs = [pair for alike in results.values() for pair in itertools.pairwise(alike)]
        if pairs and all(one == other for one, other in pairs):
            notes.append(f"{key} changes no key figure here")
    return list(dict.fromkeys(notes))
