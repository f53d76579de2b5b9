"""Relief: sell nothing, keep the charge ready, and act only where a limit's range excludes zero."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fwsim.metrics.figure import Say, Sentence
from fwsim.metrics.panels import Panel
from fwsim.services.service import Service, register
from fwsim.services.terms import Terms

if TYPE_CHECKING:
    from fwsim.planning.scenario import PlantTable, Scenario
    from fwsim.report.quantities import Quantities


class Relief(Service):
    """It asks for nothing. The stage of limits makes every plant act, and keeps its steering in range."""

    HEADLINE = ("relief_kwh", "outside_range_kwh", "outside_range_s")

    def settled(self, plant: "PlantTable", scenario: "Scenario") -> Self:
        """Beside other services, those say where the charge is kept."""
        if self.target_soc is not None or len(plant.service) > 1:
            return self
        stores = [(one.soc, one.spec().capacity_kwh * one.copies) for one in plant.flywheel if one.count]
        if plant.battery:
            stores.append((plant.battery.soc, plant.battery.spec().capacity_kwh))
        socs, capacities_kwh = np.transpose(stores)
        soc = np.clip(np.average(socs, weights=capacities_kwh), socs.min(), socs.max())
        return self.model_copy(update={"target_soc": float(soc)})

    def verdict(self, figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
        """Whether the range was kept is said of every plant that has one."""
        if "relief_kwh" not in figures:
            yield None, "The plant had no limits to keep, so relief had nothing to do. Give network.limits."
        elif not figures["relief_kwh"] and not figures["outside_range_s"]:
            yield None, f"No limit that the plant can affect called for relief in {say('duration_s')}."

    def panels(self, run: "Quantities") -> Iterator[Panel]:
        return iter(())


register(
    "relief",
    Relief,
    Terms(
        "Relieve a network at its limits",
        None,
        on_call=True,
        owes_request=False,
        whole_plant=True,
        compensates=True,
    ),
)
