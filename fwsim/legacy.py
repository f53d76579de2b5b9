"""All that serves the runs of earlier releases: their defaults, their saved state and their definitions."""

import os
import tomllib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

import fwsim
from fwsim.archive.contents import is_before_0_3
from fwsim.archive.reading.archive import is_archive, open_archive
from fwsim.jit import Records, State
from fwsim.metrics.block import Block
from fwsim.metrics.figure import Figures, Say, Sentence
from fwsim.metrics.panels import Quantity, combined
from fwsim.metrics.tally import Tally
from fwsim.model.presets import _STANDS_FOR as STANDS_FOR
from fwsim.model.spec import FlywheelSpec
from fwsim.planning.feeds import as_list
from fwsim.planning.loading import bundled, locate, read_tables
from fwsim.planning.overrides import overridden
from fwsim.planning.plan import Plan
from fwsim.planning.tables import ScenarioSource

REBUILT_REQUEST = (
    "This archive does not hold the request, so it is worked out as the command less the steering. "
    "The charts show the service at the meter, and so can look worse than the key figures."
)
_BEGUN_BY_FIRST = "begun by 0.1"


def as_it_began(
    source: ScenarioSource,
    overrides: Mapping[str, Any] | None,
    output: str | os.PathLike[str],
    own_controller: bool = False,
) -> tuple[ScenarioSource, Mapping[str, Any] | None]:
    """The scenario and overrides to resume `output` with.

    What the user left to fwsim is taken from the run. What the user stated is kept, and checked as ever.
    """
    run = next((path for path in (Path(f"{output}.partial"), Path(output)) if is_archive(path)), None)
    if run is None:
        return source, overrides
    with open_archive(run) as archive:
        if archive.versions.get("fwsim") == fwsim.__version__ or not archive.scenario:
            return source, overrides
        began = tomllib.loads(archive.scenario)
    tables = read_tables(source, own_controller)
    if "flywheel" not in began:  # Several plants, which came with 0.3.
        return source, overrides
    if isinstance(source, str | os.PathLike) and locate(source) in bundled().values():
        tables["service"] = _recharging_of(began["service"], tables["service"])
    tables = overridden(tables, overrides or {})
    tables.setdefault("engine", began["engine"])
    if is_before_0_3(archive.versions):
        tables.setdefault("align", "start")
        if began["service"]["name"] == "smoothing" and isinstance(tables.get("service"), dict):
            tables["service"].setdefault("signal_is", "generation")
    for table, then in zip(as_list(tables.get("flywheel", {})), began["flywheel"], strict=False):
        # The preset may have been corrected since.
        if isinstance(table, dict) and table.get("preset") == then["preset"]:
            table |= _left_to_preset(table, then)
    return tables, None


def _recharging_of(then: Mapping[str, Any], now: Mapping[str, Any]) -> dict[str, Any]:
    if "recharge" not in now:
        return dict(now)
    keys = ("recharge", "manage_soc")
    return {key: now[key] for key in now if key not in keys} | {key: then[key] for key in keys if key in then}


def _left_to_preset(table: Mapping[str, Any], then: Mapping[str, Any]) -> dict[str, Any]:
    stated = {*table, *(field for key in table for field in STANDS_FOR.get(key, ()))}
    return {field: then[field] for field in then.keys() & FlywheelSpec.model_fields.keys() - stated}


def current_state(saved: State, plan: Plan) -> State:
    """A sealed state under today's names. Until 0.2, all services shared one record, and all sums another."""
    if "controllers" not in saved:
        return saved
    sums = saved["sums"]
    state = saved | {f"service {plan.services[0].label}": saved["controllers"], "charge": sums}
    if "at_meter" in (sums.dtype.names or ()) and sums["at_meter"][0]:
        return state
    return {name: kept for name, kept in state.items() if name != "meter"} | {_BEGUN_BY_FIRST: np.ones(1)}


def tally_for(saved: State) -> type[Tally]:
    return _FirstTally if _BEGUN_BY_FIRST in saved else Tally


class _FirstTally(Tally):
    """Release 0.1 counted steering as declared, and every slot's error. A run must end as it began."""

    def __init__(self, plan: Plan, units: Records, batteries: Records) -> None:
        super().__init__(plan, units, batteries)
        terms = self.plants[0].delivery.terms
        terms["holds_back"], terms["one_way"], terms["judges_gaps"] = 0, 0, 1

    @property
    def state(self) -> State:
        return super().state | {_BEGUN_BY_FIRST: np.ones(1)}

    def add(self, whole: Block, parts: list[Block], first: int) -> None:
        super().add(
            whole, [one._replace(baseline_kw=one.baseline_kw + one.steering_kw) for one in parts], first
        )

    def values(self, slots: int) -> Figures:
        later = ("judged_at", "declared_kwh", "declared_missed_kwh")
        return {name: value for name, value in super().values(slots).items() if name not in later}


def rebuilt_request(series: Callable[[str], Quantity | None]) -> tuple[Quantity | None, Quantity | None]:
    """The request and the baseline, for a report: 0.1 did not record the one, and had none of the other."""
    command = series("command_kw")
    request = combined(np.subtract, command, series("control/management_kw")) or command
    return request, combined(np.zeros_like, command)


def old_definition_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if "judged_at" not in figures:
        text = "These figures use the old definition of version 0.1, which leaves steering out of the answer"
        text += " and can overstate what the meter saw. Run the archive again to judge it at the meter."
        yield None, text
