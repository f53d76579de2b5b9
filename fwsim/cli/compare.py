"""`fwsim compare`."""

from pathlib import Path
from typing import Any

from fwsim.cli import options, requests
from fwsim.cli.printing import notes, print_json, print_table, progress, say

_GOOD_ENOUGH = 1e-3  # of the capacity
_ON_CURVES = (
    "Only exact has the loss curves. The others take the efficiency at the rating and the rate of loss at "
    "top speed as constant, and so include the error of constant losses."
)
_HEADER = (
    "model",
    "from",
    "largest error (kWh)",
    "of capacity",
    "final error (kWh)",
    "bound (kWh)",
    "assumption",
)


@options.uses(requests.scenario)
def compare(
    request: requests.Request,
    plot: options.Plot = None,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Measure simpler methods and models against the exact one."""
    from fwsim.experiments import compare as comparing
    from fwsim.planning.loading import load_scenario
    from fwsim.planning.notes import notes_on
    from fwsim.report import charts, page
    from fwsim.study.watch import Watch

    path = page.page_path(plot, force) if plot else None
    with progress("slots") as on_progress:
        study = comparing.compare(load_scenario(*request), Watch(on_progress))
        by_slot = comparing.over_slot_lengths(study, Watch(on_progress)) if path else []
    plan, result = study.plan, study.result()
    notes(said := notes_on(plan))
    table = [
        _HEADER,
        *((name, model.source, *_cells(name, result)) for name, model in study.models.items()),
    ]
    findings = _findings(result)
    if comparing.CONSTANT in study.models:
        findings.insert(0, _ON_CURVES)
    if path:
        page.write_page(
            path,
            "Which model at which slot?",
            plan.scenario.description or ", ".join(Path(name).name for name in plan.inputs),
            {
                "Error against slot length": charts.error_by_slot(by_slot),
                "Error over the run": charts.error_course(study.courses, plan.slot_s),
            },
            verdict=[(None, finding) for finding in findings],
            table=table,
            notes=said,
        )
        say(f"Plot: {path}")
    if as_json:
        print_json(result)
    else:
        print_table(table, numbers_from=2)
        print("", *findings, sep="\n")


def _cells(name: str, result: dict[str, Any]) -> tuple[str, ...]:
    model = result["models"][name]
    largest = model["largest_error_kwh"]
    errors = (f"{largest:.3g}", f"{largest / result['capacity_kwh']:.4%}", f"{model['final_error_kwh']:.3g}")
    if name not in ("slotted", "approx", "truncated"):
        return (*errors, "", "")
    return (*errors, f"{result['bound_kwh']:.3g}", "holds" if model["assumption_holds"] else "fails")


def _findings(result: dict[str, Any]) -> list[str]:
    limit_kwh = _GOOD_ENOUGH * result["capacity_kwh"]
    good = ", ".join(
        name for name, model in result["models"].items() if model["largest_error_kwh"] <= limit_kwh
    )
    return [
        f"At slots of {result['slot_s']:g} s, these stay within {_GOOD_ENOUGH:.1%} of the capacity: {good}.",
        "The bound is Result 1, which covers only the gap between slotted and approx: "
        f"{result['slotted_to_approx_kwh']:.3g} kWh here.",
        *(["It assumes that no limit is met, but this run meets one."] if result["met_a_limit"] else []),
    ]
