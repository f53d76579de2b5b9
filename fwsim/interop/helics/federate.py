"""One run of the plant in a federation."""

import math
import warnings
from collections.abc import Mapping

import helics

from fwsim.errors import InputError
from fwsim.interop.helics.configuration import TIGHTEST, Configuration
from fwsim.interop.helics.link import Link
from fwsim.interop.helics.subscriptions import COMBINE, Source, connected_sources, refuse_useless
from fwsim.metrics.figure import Figures
from fwsim.plant.inputs import Values
from fwsim.schema import whole_slots
from fwsim.study.coupled_plant import CoupledPlant
from fwsim.study.watch import Watch, stopping_on_signals

_SIGNALS = {"frequency": "f", "regulation": "regulation", "power": "P_load"}


class Federate:
    """At each granted time t it reads its inputs, runs [t, t + period), and publishes the result.

    Args:
        period_s: In place of the configuration's period.
        hold: Go on with the last values of a partner that has left.

    Attributes:
        remarks: What the user should know about the inputs, once the run is done.
    """

    def __init__(
        self, plant: CoupledPlant, configuration: Configuration, period_s: float | None, hold: bool
    ) -> None:
        plan = plant.plan
        self._plant, self._configuration, self._hold = plant, configuration, hold
        self.period_s = period_s or configuration.period_s or plan.slot_s
        self._step_slots = whole_slots(self.period_s, plan.slot_s, "the period")
        self._slots = plan.lasting(plan.scenario.duration_s).slots
        self.steps = math.ceil(self._slots / self._step_slots)
        self.remarks: list[str] = []
        for interface in configuration.inputs:
            if interface.targets:
                refuse_useless(interface, plant.useless)
        for unit in {"kVar", "kVAr"} & {interface.unit for interface in configuration.publications}:
            warnings.warn(
                f"HELICS converts {unit!r} for no reader; publish in 'kvar'",
                stacklevel=1,
            )

    def run(self, timeout_s: float, watch: Watch) -> Figures:
        """A run that stops early leaves an interrupted archive, and stops the federation."""
        configuration, link = self._configuration, Link(timeout_s, watch)
        with stopping_on_signals(watch):
            try:
                link.join(configuration.for_helics(self.period_s, timeout_s), configuration.broker)
                sources = list(connected_sources(link, configuration.inputs, self._plant.useless))
                self._check_signal(sources)
                self._plant.begin(self._slots, watch)
                self._step_through(link, sources)
            except BaseException as error:
                link.abort(f"{configuration.name}: {str(error) or type(error).__name__}")
                raise
            finally:
                self._plant.close()
            link.leave()
        for source in sources:
            self.remarks += source.remarks(self.steps - 1, self.period_s)
        assert self._plant.figures is not None
        return self._plant.figures

    def _check_signal(self, sources: list[Source]) -> None:
        """A service with no signal is idle, which makes sense only if something else drives the plant."""
        fed = {source.name for source in sources}
        for service in self._plant.plan.services:
            if service.acts_on != "outside" or not service.kind or (name := _SIGNALS[service.kind]) in fed:
                continue
            lack = f"the service {service.label} gets no {name}"
            if not fed:
                raise InputError(f"{lack}; name its publication with --input {name}=NAME, or give a signal")
            self.remarks.append(f"{lack}, so it was idle")

    def _read(self, sources: list[Source], step: int) -> dict[str, Values]:
        given: dict[str, Values] = {}
        left = min(self._step_slots, self._slots - self._plant.slots)
        for source in sources:
            if (value := source.read(step, self.period_s, self._step_slots, left)) is not None:
                again = source.attr in given  # Only a limit can be.
                given[source.attr] = (
                    COMBINE[TIGHTEST[source.name]](given[source.attr], value) if again else value
                )
        return given

    def _step_through(self, link: Link, sources: list[Source]) -> None:
        plant = self._plant
        publications = [
            (helics.helicsFederateGetPublicationByIndex(link.federate, k), interface)
            for k, interface in enumerate(self._configuration.publications)
        ]

        def publish(outputs: Mapping[str, float]) -> None:
            for handle, interface in publications:
                link.publish(handle, outputs[interface.quantity.attr] * interface.scale)

        publish(plant.at_rest())
        link.start()
        for step in range(self.steps):
            if step:
                link.advance(self.period_s, plant.wait)
            given = self._read(sources, step)
            # In the last step, a partner may have finished its own already.
            if not self._hold and step < self.steps - 1:
                for source in sources:
                    if source.overdue(step):
                        source.check_partners(link)
            publish(plant.step(self._step_slots, given))
