"""A plant's services together, be they one or several, and how the plant keeps its charge for them."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from fwsim.errors import InputError
from fwsim.metrics.alert import Marks
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec
from fwsim.services.service import DEFAULT, Duty, Service
from fwsim.services.terms import Shift, Trades, Ways

MAX_LEAD_S = 48 * 3600.0
# With no stated reserve and no power rule to go by, this share of the rating is offered. The rest recharges.
MANAGED_RESERVE = 0.8
# The endurances at which Nordic alert management starts and stops.
ALERT_S = 5 * 60.0, 10 * 60.0


def _place(service: Service) -> tuple[bool, str, str, str]:
    """In the order of stepping. Those that watch a power come last, and see the others' requests."""
    return service.terms.kind == "power", service.name or "", service.direction or "", repr(service)


def added(parts: Iterable[tuple[Ways, float]]) -> Ways:
    """The sum of each `Ways` times its factor."""
    parts = list(parts)
    return Ways(*(sum(ways[side] * factor for ways, factor in parts) for side in range(2)))


class Stack:
    """A key that concerns the whole plant may stand in any of its services, and holds for all.

    Attributes:
        services: In the order of stepping, whatever that of their tables.
        manages: Whether charge is restored. A service on call must recharge, unless it is told not to.
        rule: The operator's rule by which that is done, if one is in use.
        on_call: All its services are.
    """

    def __init__(self, services: Sequence[Service]) -> None:
        self.services = services = tuple(sorted(services, key=_place))
        terms = [one.terms for one in services]
        self.has_reserve = any(one.has_reserve for one in terms)
        self.holds_reserve = any(one.holds_reserve for one in terms)
        self.on_call = all(one.on_call for one in terms)
        self.owes_request = any(one.owes_request for one in terms)
        self.whole_plant = any(one.whole_plant for one in terms)
        self.watches_site = any(one.watches_site for one in terms)
        self.may_charge = any(one.may_charge for one in services)
        self.may_discharge = any(one.may_discharge for one in services)

        self.dispatch = self._stated("dispatch") or "rating"
        self.target_soc, self.soc_time_s, self.lead_s = map(
            self._stated, ("target_soc", "soc_time_s", "lead_s")
        )
        compensates = self._stated("compensate_lag")
        self.compensates = any(one.compensates for one in terms) if compensates is None else compensates
        recharge = self._agreed("recharge", {_recharge_of(one) for one in services} - {None})
        self.manages = recharge != "none" if recharge else any(one.on_call for one in terms)
        self.by_operator = recharge == "operator"
        self.ruled = [one for one in services if self.by_operator and one.terms.recharge]
        self.rule = self._one_rule()
        self._check(recharge)

    def _stated(self, key: str) -> Any:
        stated = {getattr(one, key) for one in self.services if key in one.model_fields_set}
        return self._agreed(key, stated - {None})

    @staticmethod
    def _agreed(key: str, values: set[Any]) -> Any:
        if len(values) > 1:
            raise InputError(
                f"the services conflict: {key} is {' and '.join(sorted(map(repr, values)))}, but a plant has "
                "one rule for its charge and its units; give it in one of them"
            )
        return next(iter(values), None)

    def _one_rule(self) -> Trades | Shift | None:
        """Nordic shifts add up. Trades do if they have the same blocks and deadlines."""
        rules = [one.terms.recharge for one in self.ruled]
        if len({rule[:2] if isinstance(rule, Trades) else Shift for rule in rules}) > 1:
            names = " and ".join(str(one.name) for one in self.ruled)
            raise InputError(
                f"the operators' recharge rules of {names} conflict, "
                'and a plant has one; give recharge = "steer", or put the services on separate plants'
            )
        return next(iter(rules), None)

    def _check(self, recharge: str | None) -> None:
        if self.lead_s is not None and recharge != "operator":
            raise InputError('lead_s needs recharge = "operator"')
        if self.lead_s is not None and not isinstance(self.rule, Trades):
            name = self.services[0].name or DEFAULT
            raise InputError(f"lead_s is the lead time of trades, and {name} recharges without them")
        if (self.lead_s or 0) > MAX_LEAD_S:
            raise InputError(f"lead_s may be {MAX_LEAD_S / 3600:g} h at most, not {self.lead_s:g} s")
        for one in self.services if len(self.services) > 1 else ():
            if one.name is None:
                raise InputError("each of several services needs its name")
            if one.terms.has_reserve and one.reserve_kw is None:
                raise InputError(f"{one.name} shares the plant with another service, so give its reserve_kw")

    @property
    def labels(self) -> list[str]:
        """Each service's name. Where several share one, their directions or numbers tell them apart."""
        labels = [one.name or DEFAULT for one in self.services]
        pairs = zip(labels, self.services, strict=True)
        labels = [
            f"{name}-{one.direction}" if one.direction and labels.count(name) > 1 else name
            for name, one in pairs
        ]
        return [
            f"{label}-{labels[: k + 1].count(label)}" if labels.count(label) > 1 else label
            for k, label in enumerate(labels)
        ]

    def only(self, service: Service) -> "Stack":
        """For judging one of its services."""
        return Stack([service.model_copy(update={"lead_s": None})])

    @property
    def steers(self) -> bool:
        """Whether charge is restored at once, with nothing declared."""
        return self.manages and self.rule is None

    @property
    def aim_soc(self) -> float:
        """The SoC that leaves the most room for what the services can ask, unless a target is stated."""
        if self.target_soc is not None:
            return float(self.target_soc)
        due = added((one.calls, (one.reserve_kw or 0.0) * one.lasts_s) for one in self.services)
        if due.charge and due.discharge:
            return due.discharge / sum(due)
        return 0.5 if self.may_charge and self.may_discharge else float(self.may_discharge)

    def reserve_of(self, service: Service, rating_kw: float, share: float = 1.0) -> float:
        """The reserve of one service, for a store of this rating that takes `share` of the plant's duty."""
        if service.reserve_kw is not None:
            return service.reserve_kw * share
        if self.rule and service.terms.headroom > 1:
            return rating_kw / max(service.needs)
        return rating_kw * (MANAGED_RESERVE if self.manages and service.terms.holds_reserve else 1.0)

    def reserve_kw(self, rating_kw: float) -> float:
        """Of all the services that sell one. Where none does, the most that one may ask for."""
        sold = [self.reserve_of(one, rating_kw) for one in self.services if one.terms.has_reserve]
        return sum(sold) or max(self.reserve_of(one, rating_kw) for one in self.services)

    def called_kw(self, rating_kw: float) -> float:
        """The most of that which can be asked for at once: opposite directions never are together."""
        sold = [
            (one.calls, self.reserve_of(one, rating_kw)) for one in self.services if one.terms.has_reserve
        ]
        return max(added(sold)) or self.reserve_kw(rating_kw)

    def free_ways(self, store: FlywheelSpec, share: float = 1.0) -> Ways:
        """The power that the reserves leave for restoring charge. Steering makes way for those on call."""
        held = [
            (one.calls, self.reserve_of(one, store.power_kw, share))
            for one in self.services
            if not (one.is_unlimited or (one.terms.on_call and self.rule is None))
        ]
        return Ways(*(max(store.power_kw - held_kw, 0.0) for held_kw in added(held)))

    def free_kw(self, store: FlywheelSpec, share: float = 1.0) -> float:
        """The same in the direction that has more."""
        return max(self.free_ways(store, share))

    def duties(self, duty: Duty) -> Iterator[tuple[Service, Duty]]:
        """Each service with its own reserve."""
        free_kw = self.free_kw(duty.store, duty.share) if self.steers else 0.0
        for one in self.services:
            reserve_kw = (
                duty.reserve_kw if one.is_unlimited else self.reserve_of(one, duty.store.power_kw, duty.share)
            )
            yield one, duty._replace(reserve_kw=reserve_kw, free_kw=free_kw, by_operator=self.by_operator)

    def alert_marks(self, duty: Duty, services: Iterable[Service]) -> Marks | None:
        """Between which SoC none of `services` is in alert. None if they have no alert management.

        The reserve that is sold both ways goes into alert first, to leave the others all their energy.
        """
        if not isinstance(self.rule, Shift) or not (
            judged := [one for one in services if one.terms.recharge]
        ):
            return None
        full_s = duty.store.capacity_kwh * SECONDS_PER_HOUR
        rates = [(one, own.reserve_kw / full_s) for one, own in self.duties(duty) if one.terms.recharge]
        if all(one.terms.directional for one in judged):
            rates, kept = [pair for pair in rates if pair[0].terms.directional], Ways(0.0, 0.0)
        else:
            kept = added((one.calls, rate * one.lasts_s) for one, rate in rates if one.terms.directional)
            rates = [pair for pair in rates if not pair[0].terms.directional]
        per_s, calls = (
            added((one.calls, rate) for one, rate in rates),
            added((one.calls, 1) for one in judged),
        )
        lows = (
            kept.discharge + time_s * per_s.discharge if calls.discharge else -math.inf for time_s in ALERT_S
        )
        highs = (1 - kept.charge - time_s * per_s.charge if calls.charge else math.inf for time_s in ALERT_S)
        return Marks(*lows, *highs)

    def steering_s(self, duty: Duty) -> float:
        """The steering's time constant. Under two slots it would swing."""
        own_s = (
            duty.store.capacity_kwh * SECONDS_PER_HOUR / duty.store.power_kw * (0.05 if self.on_call else 1)
        )
        default_s = max(own_s, *(one.steering_s(duty) for one in self.services))
        return float(max(self.soc_time_s or default_s, 2 * duty.slot_s))

    def with_reserves_of(self, rating_kw: float) -> "Stack":
        """The same reserves as a plant of this rating has, whatever store it then runs on."""
        return Stack(
            [
                one.model_copy(
                    update={"reserve_kw": self.reserve_of(one, rating_kw)} if one.terms.has_reserve else {}
                )
                for one in self.services
            ]
        )


def _recharge_of(service: Service) -> str | None:
    return service.recharge or {None: None, True: "steer", False: "none"}[service.manage_soc]
