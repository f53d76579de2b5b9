"""What a controller orders for one slot: the law's request, and what restores the charge."""

from typing import NamedTuple

from fwsim.jit import Floats, Records, inlined, lean
from fwsim.services.laws import decide
from fwsim.services.recharge import NO_RULE, recharge


class Order(NamedTuple):
    """In kW. The command is the sum."""

    request_kw: float
    baseline_kw: float  # declared in advance
    steering_kw: float  # not declared, and so a part of the answer


@inlined
def order_of(
    controllers: Records,
    rules: Records | None,
    memory: Floats,
    n: int,
    signal: float,
    coverage: float,
    soc: float,
    schedule_kw: float,
) -> Order:
    """Step controller `n`. With None for `rules`, their code is not compiled."""
    c = controllers[n]
    request_kw, steering_kw = decide(c, signal, coverage, soc, c.share * schedule_kw)
    baseline_kw = 0.0
    if rules is not None:
        rule = rules[n]
        if rule.kind != NO_RULE:
            deviation_hz = signal - c.nominal_hz if coverage > 0 else 0.0
            undeclared_kw = recharge(rule, c, memory, n, deviation_hz, request_kw, soc)
            # A declared baseline is due in a gap of the signal too, but nothing else is.
            baseline_kw, steering_kw = rule.baseline_kw, undeclared_kw if coverage > 0 else 0.0
    return Order(request_kw, baseline_kw, steering_kw)


@lean
def order_all(
    controllers: Records,
    rules: Records | None,
    memory: Floats,
    signals: Floats,
    coverages: Floats,
    socs: Floats,
    orders: Floats,
) -> None:
    """One slot of every controller. `orders` gets a row for each field of an `Order`."""
    for n in range(len(controllers)):
        order = order_of(controllers, rules, memory, n, signals[n], coverages[n], socs[n], 0.0)
        orders[0, n], orders[1, n], orders[2, n] = order
