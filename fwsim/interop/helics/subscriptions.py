"""The plant's inputs in a federation: who feeds each, whether that can be trusted, and its value now."""

import json
import math
from collections.abc import Callable
from typing import Any

import helics

from fwsim.errors import InputError, RunError
from fwsim.interop.helics.configuration import Interface
from fwsim.interop.helics.link import Link, federates_in

# HELICS's invalid double is −1e49. It is still far beyond this after a change of unit or a peer's gain.
_INVALID_BEYOND = 1e30
_CONVERTED_TYPES = ("double", "int64")
_UNCONVERTED_TYPES = ("any", "string", "")


class Source:
    """An input that has a publisher, or a default.

    `partners` are those of its publishers that also depend on the plant, and so cannot have run ahead of it.
    """

    def __init__(self, interface: Interface, handle: Any, partners: dict[int, str]) -> None:
        self.name, self.attr = interface.quantity.name, interface.quantity.attr
        self._interface, self._handle, self._partners = interface, handle, partners
        self._had_value = False
        self._updated_step: int | None = None
        self._longest_gap = 1  # in steps
        self._invalid_step: int | None = None

    def read(self, step: int) -> float | None:
        """In the plant's unit. NaN is passed on, for the plant to refuse."""
        updated = helics.helicsInputIsUpdated(self._handle)
        if updated:
            if self._updated_step is not None:
                self._longest_gap = max(self._longest_gap, step - self._updated_step)
            self._updated_step = step
        value: float = helics.helicsInputGetDouble(self._handle)
        if _is_invalid(value):
            if updated and self._invalid_step is None:
                self._invalid_step = step
            return None
        self._had_value = True
        return value / self._interface.scale

    def overdue(self, step: int) -> bool:
        """Whether a value would have come by now, at the slowest pace seen so far."""
        return step - (self._updated_step or 0) >= self._longest_gap

    def remarks(self, last_step: int, period_s: float) -> list[str]:
        remarks = []
        if self._invalid_step is not None:
            remarks.append(
                f"{self.name} got HELICS's invalid value, first at {self._invalid_step * period_s:.10g} s; "
                "the plant took that as no value"
            )
        if not self._had_value:
            remarks.append(f"{self.name} never had a value")
        elif self._updated_step is not None and self.overdue(last_step):
            remarks.append(
                f"{self.name} got its last value at {self._updated_step * period_s:.10g} s, "
                "which held for the rest of the run"
            )
        return remarks

    def check_partners(self, link: Link) -> None:
        """HELICS shows a program that crashed as one that has finished."""
        for number, name in self._partners.items():
            if link.has_left(number, name):
                raise RunError(
                    f"the federate {name!r}, which gives {self.name}, left before {link.time_s:.10g} s; "
                    "if it was meant to, shorten the run with --duration, or keep its last value with --hold"
                )


def connected_sources(link: Link, inputs: list[Interface], useless: dict[str, str]) -> list[Source]:
    """Check the connections, once every federate has made its own. `useless` is the plant's."""
    federate = link.federate
    handles = [
        helics.helicsFederateGetInputByIndex(federate, k)
        for k in range(helics.helicsFederateGetInputCount(federate))
    ]
    by_quantity = {helics.helicsInputGetInfo(handle): handle for handle in handles}
    partners_of = _partners(link.query("root", "data_flow_graph"), helics.helicsFederateGetName(federate))
    sources = []
    for interface in inputs:
        handle = by_quantity[interface.quantity.name]
        count = helics.helicsInputGetOption(handle, helics.HELICS_HANDLE_OPTION_CONNECTIONS)
        if count < len(interface.targets) and not interface.optional:
            raise _unpublished(interface, link.query("root", "publications"))
        if count or not _is_invalid(helics.helicsInputGetDouble(handle)):
            refuse_useless(interface, useless)
            _check_publishers(interface, handle, count)
            sources.append(Source(interface, handle, partners_of(helics.helicsInputGetName(handle))))
    return sources


def refuse_useless(interface: Interface, useless: dict[str, str]) -> None:
    if why := useless.get(interface.quantity.attr):
        raise InputError(f"the input {interface.quantity.name} has no use here: {why}")


def _is_invalid(value: float) -> bool:
    return _INVALID_BEYOND < abs(value) < math.inf


def _unpublished(interface: Interface, published: list[str]) -> InputError:
    missing = [target for target in interface.targets if target not in published] or interface.targets
    shown = ", ".join(sorted(published)[:20]) + (", ..." if len(published) > 20 else "")
    return InputError(
        f"nobody publishes {missing[0]!r}, the source of {interface.quantity.name}; check its name, "
        f"and that the broker waits for every federate (-f). The federation has {shown}"
    )


def _check_publishers(interface: Interface, handle: Any, count: int) -> None:
    """Refuse what HELICS would let through with a wrong value."""
    name, own = interface.quantity.name, interface.unit
    method = helics.helicsInputGetOption(handle, helics.HELICS_HANDLE_OPTION_MULTI_INPUT_HANDLING_METHOD)
    if count > 1 and not method:
        raise InputError(
            f"{name} has {count} publishers, of which HELICS would pass on only the latest; "
            'give the input a "multi_input_handling_method", such as "sum"'
        )
    kinds = _each(helics.helicsInputGetPublicationType(handle), count)
    for kind, unit in zip(kinds, _each(helics.helicsInputGetInjectionUnits(handle), count), strict=True):
        if kind not in _CONVERTED_TYPES + _UNCONVERTED_TYPES:
            raise InputError(f"{name} is published as {kind}, but must be one real number, a double")
        if unit and _kind_of_power(unit) != _kind_of_power(own):
            raise InputError(f"{name} is in {own}, but is published in {unit}, another kind of power")
        if unit and kind in _UNCONVERTED_TYPES and interface.quantity.units.get(unit) != interface.scale:
            raise InputError(
                f"{name} is in {own}, but is published in {unit} with the type {kind or 'any'}, "
                "which HELICS does not convert; publish it as a double"
            )


def _each(answer: str, count: int) -> list[str]:
    """HELICS gives a list where an input's publishers differ."""
    return json.loads(answer) if answer.startswith('["') else [answer] * count


def _kind_of_power(unit: str) -> str:
    """To HELICS, W, VA and var are one unit."""
    return next((kind for kind in ("var", "va") if unit.lower().endswith(kind)), "")


def _partners(graph: Any, own_name: str) -> Callable[[str], dict[int, str]]:
    """For an input's name: its publishers that the plant's values reach, directly or not, by number."""
    federates = {federate["attributes"]["id"]: federate for federate in federates_in(graph)}
    names = {number: federate["attributes"]["name"] for number, federate in federates.items()}
    own = next(number for number, name in names.items() if name == own_name)
    reached: set[int] = set()
    unvisited = [own]
    while unvisited:
        for publication in federates.get(unvisited.pop(), {}).get("publications", []):
            readers = {target["federate"] for target in publication.get("targets", [])} - reached
            reached |= readers
            unvisited += readers
    publishers = {entry.get("key"): entry.get("sources", []) for entry in federates[own].get("inputs", [])}
    return lambda key: {n: names[n] for s in publishers.get(key, []) if (n := s["federate"]) in reached}
