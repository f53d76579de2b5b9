"""Measure the model's errors and rewrite their tables in the manual. Exits with 1 if a limit is passed."""

import json
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import fwsim
from fwsim.model.losses import with_constant_losses
from fwsim.model.presets import Device

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import cycles  # noqa: E402
import oracle  # noqa: E402

BEACON = fwsim.preset("beacon-25")
PAPERS_METHODS = ("slotted", "approx", "truncated")


class Check(NamedTuple):
    what: str
    against: str
    unit: str
    error: float
    limit: float


def gap(actual: ArrayLike, expected: ArrayLike) -> float:
    return float(np.abs(np.subtract(actual, expected)).max(initial=0))


def noise_kw(slots: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-100, 100, slots)


def trajectories() -> Iterator[Check]:
    cases, errors = oracle.reference_cases("trajectories"), []
    for case in cases:
        spec = fwsim.FlywheelSpec(**case["spec"])
        trace = fwsim.simulate(spec, case["command_kw"], case["slot_s"], case["soc"], case["method"])
        same = [event.kind for event in trace.events] == [kind for kind, _ in case["events"]]
        errors.append(
            (
                gap(trace.energy_kwh, case["energy_kwh"]) / spec.capacity_kwh,
                gap(trace.power_kw, case["power_kw"]) / spec.power_kw,
                gap([t for _, t in trace.events], [t for _, t in case["events"]]) if same else np.inf,
            )
        )
    energy, power, time_s = np.max(errors, axis=0)
    yield Check(f"Energy, {len(cases)} runs", "ODE integration", "capacity", energy, 1e-9)
    yield Check("Mean power, the same runs", "ODE integration", "rating", power, 1e-9)
    yield Check("Times of full and empty, the same runs", "ODE integration", "1 s", time_s, 1e-6)


def slot_energies() -> Iterator[Check]:
    cases = oracle.reference_cases("slot_energy")
    for method in PAPERS_METHODS:
        error = max(oracle.slot_case_error(case, method) for case in cases)
        what = f"One slot's energy, `{method}`, {len(cases)} cases"
        yield Check(what, "quadrature at 40 digits", "larger power × larger of δ and T_cont", error, 1e-12)


def losses() -> Iterator[Check]:
    spec, commands = BEACON.replace(capacity_kwh=0.04, t_loss_s=60, t_cont_s=0.4), noise_kw(100)
    books, expected = fwsim.simulate(spec, commands).books, oracle.integrate(spec, commands, 1.0, 0.5)
    for what, term in (("Conversion loss", "conversion_loss_kwh"), ("Standing loss", "standing_loss_kwh")):
        error = abs(getattr(books, term) / getattr(expected, term) - 1)
        yield Check(f"{what}, 100 slots through both limits", "ODE integration", "that loss", error, 1e-9)


def loss_curves() -> Iterator[Check]:
    reference, errors = json.loads((ROOT / "tests/reference/loss_curves.json").read_text()), []
    for case, parts in product(reference["cases"], (1, 900)):
        spec, commands = fwsim.FlywheelSpec(**reference["spec"]), np.repeat(case["command_kw"], parts)
        trace = fwsim.simulate(spec, commands, case["slot_s"] / parts, case["soc"])
        error_kwh = np.abs(trace.energy_kwh[parts - 1 :: parts] - case["energy_kwh"]).max()
        errors.append(error_kwh / (case["conversion_loss_kwh"] + case["standing_loss_kwh"]))
    what = f"Energy with loss curves, {len(reference['cases'])} runs at two slot lengths"
    yield Check(what, "ODE integration", "the run's whole loss", max(errors), 1e-3)


def slot_length() -> Iterator[Check]:
    commands = noise_kw(96)
    coarse, fine = fwsim.simulate(BEACON, commands, 900), fwsim.simulate(BEACON, commands.repeat(9000), 0.1)
    error = gap(fine.energy_kwh[8999::9000], coarse.energy_kwh) / BEACON.capacity_kwh
    yield Check("Energy over a day in 0.1 s slots", "the same in 900 s slots", "capacity", error, 1e-9)


def result_1() -> Iterator[Check]:
    commands = np.full(300, -100.0)
    slotted, approx = (fwsim.simulate(BEACON, commands, method=m).energy_kwh for m in ("slotted", "approx"))
    share = np.abs(slotted - approx) / fwsim.error_bound_kwh(BEACON, commands)
    yield Check("`approx`, 300 slots at full discharge", "`slotted`", "Result 1's bound", share.max(), 1)


def method_errors() -> Iterator[Sequence[str]]:
    spec, commands = BEACON.replace(t_cont_s=0.4), noise_kw(20)
    for slot_s in (0.1, 1, 10, 60, 900):
        slot_kwh = spec.power_kw * slot_s / 3600
        # A rotor of 50 slots at full power keeps clear of the limits, where all methods act alike.
        roomy = spec.replace(capacity_kwh=50 * slot_kwh, rpm_min=0)
        exact, *others = (
            fwsim.simulate(roomy, commands, slot_s, method=method).energy_kwh
            for method in ("exact", *PAPERS_METHODS)
        )
        yield [f"{slot_s:g} s", *(figure(gap(other, exact) / slot_kwh) for other in others)]


def round_trips() -> Iterator[Sequence[str]]:
    for name, source in cycles.ROUND_TRIPS.items():
        yield f"`{name}`", source.published, f"{cycles.full_cycle(fwsim.preset(name)):.1%}"


def plants() -> Iterator[Sequence[str]]:
    # What they drew and lost in MWh, from the US EIA's Form 923 for 2018.
    years = {"Stephentown, measured": (41802, 12828), "Hazle, measured": (52267, 14689)}
    for reserve_mw in (16, 20):
        for name in ("beacon-25", "beacon-25-plant", "beacon-25-curves"):
            figures = cycles.on_regulation(name, "365d", reserve_kw=1000 * reserve_mw)
            drawn, delivered = figures["drawn_kwh"] / 1000, figures["delivered_kwh"] / 1000
            years[f"`{name}`, {reserve_mw} MW of reserve"] = (drawn, drawn - delivered)
    for name, (drawn, lost) in years.items():
        yield name, f"{drawn:,.0f}", f"{lost:,.0f}", f"{1 - lost / drawn:.1%}"


def with_curves() -> Iterator[Sequence[str]]:
    curves = {"preset": "beacon-25-curves"}
    tables = {
        "`beacon-25`": {"preset": "beacon-25"},
        "`beacon-25-curves`": curves,
        "the same, constant at the rating and top speed": curves
        | with_constant_losses(fwsim.preset(curves["preset"])).model_dump(exclude_none=True),
    }
    for name, table in tables.items():
        figures = cycles.on_containment(table)
        cycle = cycles.full_cycle(Device.parse(table).spec())
        lost = (f"{figures[f'{loss}_kwh']:.1f}" for loss in ("conversion_loss", "standing_loss", "aux"))
        yield name, f"{cycle:.1%}", f"{figures['round_trip_efficiency']:.1%}", *lost


def figure(value: float) -> str:
    """Two digits. The last bits differ between processors, so the smallest figures are only bounded."""
    return "< 1e-14" if value < 1e-14 else f"{value:.2g}" if value >= 0.01 else f"{value:.1e}"


def with_table(page: str, name: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    table = "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
    print(table)
    page, found = re.subn(rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- /{name} -->)", f"\n{table}\n", page)
    if found != 1:
        sys.exit(f"docs/reference/model.md must have one pair of <!-- {name} --> and <!-- /{name} --> lines")
    return page


def main() -> int:
    warnings.simplefilter("ignore", fwsim.AssumptionWarning)  # Methods are run out of range on purpose.
    checks = [*trajectories(), *slot_energies(), *losses(), *loss_curves(), *slot_length(), *result_1()]
    rows = [(c.what, c.against, figure(c.error), f"{c.limit:g}", c.unit) for c in checks]
    path = ROOT / "docs/reference/model.md"
    page = path.read_text(encoding="utf-8")
    page = with_table(page, "validation", ("what", "against", "largest error", "limit", "in units of"), rows)
    page = with_table(page, "methods", ("δ", *(f"`{m}`" for m in PAPERS_METHODS)), list(method_errors()))
    page = with_table(page, "cycles", ("preset", "its source", "simulated"), list(round_trips()))
    if cycles.REGD_DAY.exists():
        page = with_table(
            page, "plants", ("200 units", "drawn (MWh)", "lost (MWh)", "returned"), list(plants())
        )
        kinds = ("conversion (kWh)", "standing (kWh)", "auxiliaries (kWh)")
        page = with_table(page, "curves", ("device", "full cycle", "on `fcr`", *kinds), list(with_curves()))
    else:
        print(
            f"{cycles.REGD_DAY} is not here, so the tables on real signals stay as they are.", file=sys.stderr
        )
    path.write_text(page, encoding="utf-8")
    return 0 if all(check.error <= check.limit for check in checks) else 1


if __name__ == "__main__":
    sys.exit(main())
