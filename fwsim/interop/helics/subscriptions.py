"""The plant's inputs in a federation: who feeds each, whether that can be trusted, and its value now."""

import json
from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import helics
import numpy as np

from fwsim.errors import InputError, RunError
from fwsim.interop.helics.configuration import TIGHTEST, Interface
from fwsim.interop.helics.dry_run import converted
from fwsim.interop.helics.link import Link, federates_in
from fwsim.interop.helics.quantities import AMOUNT, INVALID, is_invalid
from fwsim.plant.inputs import Values

_NUMBERS = ("double", "int64")  # HELICS converts the units of no other type.
_VECTOR = "double_vector"
_UNTYPED = ("any", "string", "")
# HELICS's own methods would sum a vector's slots, and let one invalid value lift every limit.
COMBINE: dict[str, Callable[[Any, Any], Any]] = {"max": np.maximum, "min": np.minimum, "diff": np.subtract}


class Feed:
    """One of HELICS's inputs, with a single publisher or with several that each give one number.

    Attributes:
        values: The latest of each publisher that has given one, in the plant's unit. None is invalid.
    """

    def __init__(self, interface: Interface, handle: Any) -> None:
        self._interface, self._handle, self._count = interface, handle, _connections(handle)
        self.values: list[Values | None] = []
        kinds = _each(helics.helicsInputGetPublicationType(handle), self._count)
        units = _each(helics.helicsInputGetInjectionUnits(handle), self._count)
        scales = {self._scale_of(kind, unit) for kind, unit in zip(kinds, units, strict=True)}
        if self._count > 1 and (len(scales) > 1 or _VECTOR in kinds or interface.method == "diff"):
            raise self._mixed_up()
        self._scale, self._kinds = next(iter(scales), 1.0), set(kinds)
        if self._count > 1:
            option = helics.HELICS_HANDLE_OPTION_MULTI_INPUT_HANDLING_METHOD
            helics.helicsInputSetOption(handle, option, helics.HELICS_MULTI_INPUT_VECTORIZE_OPERATION)
        elif kinds == [_VECTOR]:  # Under a "tolerance", a value takes the default's type.
            helics.helicsInputSetDefaultVector(handle, [INVALID])

    def _scale_of(self, kind: str, unit: str) -> float:
        """How many of what HELICS hands over make one of the plant's unit."""
        quantity = self._interface.quantity
        if kind not in (*_NUMBERS, _VECTOR, *_UNTYPED):
            raise InputError(f"{quantity.name} is published as {kind}, but must be a double or a {_VECTOR}")
        if unit in ("", "any", "def"):
            return self._interface.scale
        quantity.check(unit)
        own = helics.helicsInputGetExtractionUnits(self._handle)
        if kind not in _NUMBERS or not own:
            return quantity.count_of(unit)
        if quantity.name == "Q_set" and unit != own and not converted(unit, own):
            raise InputError(f"Q_set comes in {unit!r}, which HELICS cannot convert to {own}; use 'kvar'")
        return self._interface.scale

    def _mixed_up(self) -> InputError:
        return InputError(
            f"HELICS cannot keep the publishers of {self._interface.quantity.name} apart, as vectors, "
            'unconverted units and "diff" need; name each of them among the input\'s "targets"'
        )

    def update(self, slots: int, left: int, time_s: float) -> bool:
        """Whether something new has come. The step has `slots`, of which the run's end leaves `left`."""
        handle, quantity = self._handle, self._interface.quantity
        if not helics.helicsInputIsUpdated(handle):
            return False
        scale, text = self._scale, ""
        if self._count == 1 and self._kinds.issubset(_NUMBERS):
            numbers = [helics.helicsInputGetDouble(handle)]
        else:
            if self._count == 1 and self._kinds.issubset(_UNTYPED):  # First, or a "tolerance" loses values.
                text = helics.helicsInputGetString(handle)
            numbers = helics.helicsInputGetVector(handle)
        if (amount := AMOUNT.fullmatch(text)) and amount[2]:
            numbers, scale = [float(amount[1])], quantity.count_of(amount[2])
        invalid = [is_invalid(number) for number in numbers]
        if self._count > 1 or (len(numbers) == 1 and (invalid[0] or _VECTOR not in self._kinds)):
            if len(numbers) > self._count:
                raise self._mixed_up()
            self.values = [None if bad else x / scale for x, bad in zip(numbers, invalid, strict=True)]
        elif len(numbers) not in (slots, left):
            raise InputError(
                f"{quantity.name} has {len(numbers):,} values at {time_s:.10g} s, but the step has "
                f"{slots:,} slots; publish one for each, or a double"
            )
        elif any(invalid) and not all(invalid):
            raise InputError(f"{quantity.name} has HELICS's invalid value in some slots at {time_s:.10g} s")
        else:
            self.values = [None if invalid[0] else np.array(numbers) / scale]
        return True


class Source:
    """An input that has a publisher, or a default.

    `partners` are those of its publishers that also depend on the plant, and so cannot have run ahead of it.
    """

    def __init__(self, interface: Interface, feeds: list[Feed], partners: dict[int, str]) -> None:
        self.name, self.attr = interface.quantity.name, interface.quantity.attr
        self._interface, self._feeds, self._partners = interface, feeds, partners
        self._had_value = False
        self._updated_step: int | None = None
        self._longest_gap = 1  # in steps
        self._invalid_step: int | None = None

    def read(self, step: int, period_s: float, slots: int, left: int) -> Values | None:
        """In the plant's unit, for `left` of the step's `slots`. NaN is left for the plant to refuse."""
        if sum(feed.update(slots, left, step * period_s) for feed in self._feeds):
            if self._updated_step is not None:
                self._longest_gap = max(self._longest_gap, step - self._updated_step)
            self._updated_step = step
        given = [value for feed in self._feeds for value in feed.values]
        values = [v[:left] if isinstance(v, np.ndarray) else v for v in given if v is not None]
        if len(values) < len(given):
            self._invalid_step = step if self._invalid_step is None else self._invalid_step
            values = values if self.name in TIGHTEST else []
        method = self._interface.method
        if values and method == "diff" and not self._feeds[0].values:
            values.insert(0, 0.0)
        value = reduce(COMBINE.get(method, np.add), values) if values else None
        if value is not None and method == "average":
            value = value / len(values)
        value = value if given else self._interface.default
        self._had_value |= value is not None
        return value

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


def connected_sources(link: Link, inputs: list[Interface], useless: dict[str, str]) -> Iterator[Source]:
    """Check the connections, once every federate has made its own. `useless` is the plant's."""
    federate = link.federate
    handles = (
        helics.helicsFederateGetInputByIndex(federate, k)
        for k in range(helics.helicsFederateGetInputCount(federate))
    )
    partners_of = _partners(link.query("root", "data_flow_graph"), helics.helicsFederateGetName(federate))
    for interface in inputs:
        handle, taps = next(handles), [next(handles) for _ in interface.taps]
        count, counts = _connections(handle), [_connections(tap) for tap in taps]
        optional = helics.helicsInputGetOption(handle, helics.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL)
        if (count < len(interface.targets) or 0 in counts) and not optional:
            raise _unpublished(interface, link.query("root", "publications"))
        if count > 1 and interface.method in ("none", "vectorize"):
            raise InputError(
                f"{interface.quantity.name} has {count} publishers, which give no single value unless "
                'the input has a "multi_input_handling_method" such as "sum"'
            )
        if count or interface.default is not None:
            refuse_useless(interface, useless)
            apart = counts.count(1) == sum(counts) == count
            feeds = [Feed(interface, one) for one in (taps if apart else [handle])]
            yield Source(interface, feeds, partners_of(helics.helicsInputGetName(handle)))


def refuse_useless(interface: Interface, useless: dict[str, str]) -> None:
    if why := useless.get(interface.quantity.attr):
        raise InputError(f"the input {interface.quantity.name} has no use here: {why}")


def _connections(handle: Any) -> int:
    return int(helics.helicsInputGetOption(handle, helics.HELICS_HANDLE_OPTION_CONNECTIONS))


def _unpublished(interface: Interface, published: list[str]) -> InputError:
    missing = [target for target in interface.targets if target not in published] or interface.targets
    shown = ", ".join(sorted(published)[:20]) + (", ..." if len(published) > 20 else "")
    return InputError(
        f"nobody publishes {missing[0]!r}, the source of {interface.quantity.name}; check its name, "
        f"and that the broker waits for every federate (-f). The federation has {shown}"
    )


def _each(answer: str, count: int) -> list[str]:
    """HELICS gives a list where an input's publishers differ."""
    return json.loads(answer) if answer.startswith('["') else [answer] * count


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
