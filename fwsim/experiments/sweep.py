"""Many variants of a scenario, each run once and remembered."""

import hashlib
import itertools
import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import fwsim
from fwsim.errors import InputError
from fwsim.experiments.workers import outcomes_of
from fwsim.files import published, sha256_of
from fwsim.metrics.figure import Figures
from fwsim.metrics.money import earns_too_much
from fwsim.planning.loading import Table, file_tables, overridden, validated
from fwsim.planning.plan import Plan, make_plan
from fwsim.report.summary import plants_of
from fwsim.services.controller_code import fingerprint
from fwsim.signals.reader import find_files

MAX_CASES = 100_000

_MOST_NAMED = 4
_NOT_ELIGIBLE = "the income is for a reserve that the plant is not eligible to sell"


@dataclass
class Case:
    values: dict[str, Any]
    tables: Table = field(default_factory=dict)
    figures: Figures = field(default_factory=dict)
    error: str | None = None
    reused: bool = False

    def __str__(self) -> str:
        return ", ".join(f"{key}={value}" for key, value in self.values.items())

    def row(self) -> dict[str, Any]:
        figures = {name: value for name, value in self.figures.items() if name not in (*self.values, "notes")}
        return self.values | figures | {"error": self.error}


def cases_of(tables: Table, varied: Mapping[str, Sequence[Any]]) -> list[Case]:
    """Every combination, the last key changing fastest. A mistake that all of them share is raised."""
    combinations = list(itertools.islice(itertools.product(*varied.values()), MAX_CASES + 1))
    if len(combinations) > MAX_CASES:
        raise InputError(f"the sweep has more than the limit of {MAX_CASES:,} cases")
    cases = [Case(dict(zip(varied, values, strict=True))) for values in combinations]
    for case in cases:
        try:
            case.tables = overridden(tables, case.values)
            validated(case.tables)
        except InputError as error:
            case.error = str(error)
    if all(case.error for case in cases):
        raise InputError(cases[0].error)
    return cases


def sample_plans(cases: list[Case]) -> Iterator[Plan]:
    """The plans of enough cases to have each value of each key once, as far as they can run."""
    seen: set[str] = set()
    for case in cases:
        values = {repr(pair) for pair in case.values.items() if pair[0] != "seed"} or {""}
        if case.error is None and values - seen:
            with suppress(InputError):
                yield make_plan(validated(case.tables))
                seen |= values


def sweep(
    cases: list[Case],
    store: Path,
    workers: int,
    scheduler: str | None,
    on_progress: Callable[[int, int], None],
) -> None:
    """Fill in `cases`. A result is kept in `store` under all that it depends on; a failure is not kept."""
    digest_of = cache(sha256_of)
    missing: dict[Path, list[Case]] = {}
    for case in (case for case in cases if case.error is None):
        try:
            path = store / f"{_key(case.tables, digest_of)}.json"
        except InputError as error:
            case.error = str(error)
            continue
        try:
            case.figures, case.reused = dict(json.loads(path.read_bytes())), True
        except (OSError, ValueError, TypeError):
            missing.setdefault(path, []).append(case)

    work = {path: alike[0].tables for path, alike in missing.items()}
    # Unclosed, Ctrl-C or a failed write in this loop would leave the workers running.
    with closing(outcomes_of(work, workers, scheduler)) as outcomes:
        for done, (path, outcome) in enumerate(outcomes, 1):
            if not isinstance(outcome, str):
                store.mkdir(parents=True, exist_ok=True)
                with published(path) as draft:
                    draft.write_text(json.dumps(outcome))
            for case in missing[path]:
                case.figures, case.error = ({}, outcome) if isinstance(outcome, str) else (outcome, None)
            on_progress(done, len(work))


def _key(tables: Table, digest_of: Callable[[Path], str]) -> str:
    """A settled service has the fingerprint of a user's controller."""
    scenario = validated(tables)
    services = [one.settled(plant, scenario) for plant in scenario.plants.values() for one in plant.service]
    files = [path for table in file_tables(tables) for path in find_files(table["file"])]
    outside = [fingerprint(type(one), {}) for one in services if not one.__module__.startswith("fwsim.")]
    parts = [
        fwsim.__version__,
        tables,
        [one.model_dump() for one in services],
        outside,
        [*map(digest_of, files)],
    ]
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:24]


def _which(cases: list[Case], of: int) -> str:
    if len(cases) == of:
        return ""
    more = f", and {len(cases) - _MOST_NAMED} more" if len(cases) > _MOST_NAMED else ""
    return f" (for {'; '.join(map(str, cases[:_MOST_NAMED]))}{more})"


def _reserve_grows(cases: list[Case]) -> bool:
    """Whether a plant's reserve changes with its rating because nobody has stated it."""
    sizes: dict[str, set[tuple[float, float]]] = {}
    for case in cases:
        for name, plant in validated(case.tables).plants.items():
            figures = plants_of(case.figures)[name]
            if "reserve_kw" in figures and not any(one.reserve_kw for one in plant.service):
                sizes.setdefault(name, set()).add((figures["rating_kw"], figures["reserve_kw"]))
    return any(all(len(set(each)) > 1 for each in zip(*pairs, strict=True)) for pairs in sizes.values())


def notes_on(cases: list[Case]) -> list[str]:
    """The notes of all cases, and what their table could mislead about."""
    done = [case for case in cases if case.error is None]
    concerned: dict[str, list[Case]] = {}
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
