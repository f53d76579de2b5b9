"""What the mosaik engine needs of a plant in its world, whether that is whole or taken apart."""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple, TypeAlias

from mosaik_api_v3.types import InputData

from fwsim.jit import Records
from fwsim.metrics.block import Block
from fwsim.model.spec import KW_PER_MW
from fwsim.planning.plan import Plan
from fwsim.signals.kinds import SIGNAL_KINDS
from mosaik_adapter.held_inputs import HeldInputs

Entity: TypeAlias = Any


class Fed(NamedTuple):
    """What a source is to the plant."""

    role: str  # "signal", "load" or "pv"
    demand: int = 0  # for a load or PV, its place in the plan's `demands`

    @property
    def input(self) -> str:
        return f"{self.role} {self.demand}"


class Wiring(ABC):
    wheels: list[Entity]
    areas: list[Entity]

    @abstractmethod
    async def build(self, world: Any, results: Entity) -> None:
        """Start the simulators, and connect them to the collector's entity `results`."""

    @abstractmethod
    def connect(self, source: Entity, attr: str, fed: Fed, **options: Any) -> None:
        """Connect a signal, a load or a PV plant to all that sees it."""

    @abstractmethod
    def solved(self, results: InputData, time: int) -> tuple[Block, Records | None]:
        """The slots of the step that has reached the collector, and their events if these are at hand."""

    async def fetch_state(self) -> None:  # noqa: B027
        """Bring the recording's plants to the end of those slots, if they are stepped elsewhere."""

    async def events(self) -> Records | None:
        """The events that `solved` did not have at hand."""
        return None


def fed_attr(plan: Plan) -> str:
    """By which a simulator's signal reaches the services."""
    return SIGNAL_KINDS[fed_kind(plan)].attr


def fed_kind(plan: Plan) -> str:
    return next((one.kind for one in plan.services if one.acts_on == "signal"), None) or "power"


def coupling_slots(plan: Plan) -> int:
    return round((plan.scenario.coupling_step_s or plan.slot_s) / plan.slot_s)


def feed_back(
    world: Any,
    source: Entity,
    target: Entity,
    attrs: tuple[str, str],
    initial: float,
    ticks: int = 1,
    **options: Any,
) -> None:
    """A step's end state is known to the next step."""
    world.connect(
        source, target, attrs, time_shifted=ticks, initial_data={attrs[0]: float(initial)}, **options
    )


def load_inputs(plan: Plan) -> dict[str, float]:
    """The inputs by which the plan's `demands` arrive, for `HeldInputs`."""
    return {Fed(role, k).input: math.nan for k in range(len(plan.demands)) for role in ("load", "pv")}


def loads_kw(inputs: HeldInputs, first: int = 0) -> tuple[float, ...]:
    """Load less PV for each of the `demands` from number `first` on, and NaN where neither has come."""
    values = []
    while (load := inputs.totals.get(Fed("load", first).input)) is not None:
        parts = [mw for mw in (load[0], -inputs.totals[Fed("pv", first).input][0]) if not math.isnan(mw)]
        values.append(sum(parts) * KW_PER_MW if parts else math.nan)
        first += 1
    return tuple(values)
