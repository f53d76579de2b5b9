"""A run's controllers. Each steps a plant's services for one unit or for all, and restores their charge."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fwsim.jit import (
    COMPILING,
    Floats,
    Record,
    Records,
    State,
    inlined,
    joined,
    lean,
    record_of,
    record_type,
    type_of,
    within,
)
from fwsim.metrics.figure import prefixed
from fwsim.model.losses import LOSSES, cover_kw, new_losses
from fwsim.model.spec import SECONDS_PER_HOUR
from fwsim.services.recharge import NO_RULE, RULE, RULE_STATE, new_memory, new_rule, recharge
from fwsim.services.service import Duty, Service
from fwsim.services.stack import Stack
from fwsim.services.steps import NOW, Steps, call_step

CONTROLLER = record_type(
    *("slot_s", "share", "rating_kw", "capacity_kwh", "aux_kw", "nominal_hz"),
    *("target_soc", "steer_kw_per_soc", "free_in_kw", "free_out_kw"),
    losses=LOSSES,
    first_call="u4",
    stop_call="u4",
)
# Indices are unsigned, which spares compiled code the test for those that count from the end.
CALL = record_type(
    *("reserve_kw", "asked_kw"),
    offset="u4",  # of its service's record in `fields`
    column="u4",  # of its signal
    # Its further signals go to the first fields of its record.
    first_input="u4",
    inputs="u4",
    # Whether the plant's recharge rule is this service's, and whether it acts on a frequency.
    ruled="i8",
    on_frequency="i8",
)


class Control(NamedTuple):
    """What compiled code needs of the controllers. Each has a call for each of its services."""

    controllers: Records
    calls: Records
    addresses: Any
    fields: Floats  # the records of all services, one after the other
    now: Records
    memory: Floats


class Group(NamedTuple):
    """Controllers that run the same services on the same signals."""

    name: str
    labels: Sequence[str]
    controllers: Sequence[tuple[Stack, Duty]]


class Controllers:
    """The signals have a column for each service of each group, and the inputs for each further signal.

    Attributes:
        control: For `order_of`, as are the `rules`. Those are None if no controller has one.
        state: All that the controllers remember.
        arrays: The same with their constants, for copying as bytes.
        may_be_slow: Whether a user's code is among them.
        replays: As for `Steps`.
    """

    def __init__(self, groups: Sequence[Group]) -> None:
        pairs = [pair for group in groups for pair in group.controllers]
        controllers = joined([_new_controller(*pair) for pair in pairs], CONTROLLER)
        controllers["stop_call"] = np.cumsum([len(stack.services) for stack, _ in pairs])
        controllers["first_call"][1:] = controllers["stop_call"][:-1]
        rules = joined([new_rule(*pair) for pair in pairs], RULE)
        self.rules = rules if any(stack.rule for stack, _ in pairs) else None

        batches = list(_batches(groups))
        fields = np.concatenate([batch.records.view(np.float64) for batch in batches])
        calls = np.zeros(controllers["stop_call"][-1], CALL)
        addresses = np.zeros(len(calls), np.intp if COMPILING else object)
        self.control = Control(controllers, calls, addresses, fields, np.zeros(1, NOW), new_memory(rules))
        self.state: State = {"rules": rules[list(RULE_STATE)], "memory": self.control.memory}
        self._steps: list[tuple[Steps, range]] = []
        offset = first_input = 0
        for column, batch in enumerate(batches):
            width, places = batch.records.itemsize // 8, batch.calls
            records = fields[offset : offset + width * len(places)].view(batch.records.dtype)
            steps, inputs = batch.service.steps(records, self.control.now), len(batch.service.further_signals)
            own = calls[places.start : places.stop : places.step]
            own["offset"], own["reserve_kw"] = offset + width * np.arange(len(places)), batch.reserves_kw
            own["column"], own["first_input"], own["inputs"] = column, first_input, inputs
            own["ruled"], own["on_frequency"] = batch.ruled, batch.service.terms.kind == "frequency"
            addresses[places] = steps.addresses
            self._steps.append((steps, places))
            if batch.changing:
                self.state[batch.name] = records[batch.changing]
            offset, first_input = offset + width * len(places), first_input + inputs
        self.replays = any(steps.replays for steps, _ in self._steps)
        self._in_python = [steps for steps, _ in self._steps if type(steps) is not Steps]
        self.may_be_slow = bool(self._in_python)
        self.arrays = fields, rules, self.control.memory

    def load(self) -> None:
        """Call this before some slots, and `store` after them."""
        for steps in self._in_python:
            steps.load()

    def store(self) -> None:
        for steps in self._in_python:
            steps.store()

    def failure(self, inputs: Floats) -> Callable[[], BaseException]:
        """After an order that is not finite, in a slot with these `inputs`.

        What it returns gives the reason. If the steps need a replay, call it after that.
        """
        calls, now = self.control.calls, self.control.now.copy()
        index = int(np.isfinite(calls["asked_kw"]).argmin())
        call, request_kw = calls[index], float(calls["asked_kw"][index])
        call["asked_kw"] = 0.0
        steps, places = next(pair for pair in self._steps if index in pair[1])

        def explain() -> BaseException:
            own = inputs[call["first_input"] :][: call["inputs"]]
            self.control.fields[call["offset"] :][: len(own)] = own
            return steps.failure(places.index(index), now[0], request_kw)

        return explain


class _Batch(NamedTuple):
    """One service of a group, with a record and a call for each controller."""

    name: str
    service: Service
    records: Records
    changing: list[str]
    calls: range
    reserves_kw: list[float]
    ruled: bool


def _batches(groups: Sequence[Group]) -> Iterator[_Batch]:
    first = 0
    for group in groups:
        stack, stop = group.controllers[0][0], first + len(group.controllers) * len(group.labels)
        by_service = zip(*(one.duties(duty) for one, duty in group.controllers), strict=True)
        for k, (label, duties) in enumerate(zip(group.labels, by_service, strict=True)):
            service, start = duties[0][0], duties[0][0].start(duties[0][1])
            rows = [one.start(duty) | one.constants(duty) for one, duty in duties]
            dtype = type_of(rows[0])
            (name,) = prefixed(group.name, {f"service {label}": None})
            records = joined([record_of(dtype, row) for row in rows], dtype)
            reserves_kw = [duty.reserve_kw for _, duty in duties]
            ruled = any(one is service for one in stack.ruled)
            yield _Batch(
                name,
                service,
                records,
                [*start],
                range(first + k, stop, len(group.labels)),
                reserves_kw,
                ruled,
            )
        first = stop


def _new_controller(stack: Stack, duty: Duty) -> Records:
    store = duty.store
    free_in_kw, free_out_kw = stack.free_ways(store, duty.share) if stack.steers else (0.0, 0.0)
    fields = {
        "slot_s": duty.slot_s,
        "share": duty.share,
        "rating_kw": store.power_kw,
        "capacity_kwh": store.capacity_kwh,
        "aux_kw": store.aux_kw,
        "nominal_hz": duty.nominal_hz,
        "target_soc": stack.aim_soc,
        "steer_kw_per_soc": store.capacity_kwh * SECONDS_PER_HOUR / stack.steering_s(duty),
        "free_in_kw": free_in_kw,
        "free_out_kw": free_out_kw,
        "losses": new_losses(store, duty.slot_s),
    }
    return record_of(CONTROLLER, fields)


class Present(NamedTuple):
    """Of a slot, for one controller. The last three are the whole plant's, of which it takes its share."""

    time_s: float
    load_kw: float
    soc: float
    power_kw: float
    schedule_kw: float
    lower_kw: float
    upper_kw: float


class Order(NamedTuple):
    """What a controller orders for one slot, in kW. The command is their sum, within the limits."""

    request_kw: float
    baseline_kw: float  # declared in advance
    steering_kw: float  # not declared, and so a part of the answer
    command_kw: float


@inlined
def _tell(now: Record, c: Record, at: Present) -> None:
    now.time_s, now.slot_s, now.load_kw, now.soc, now.power_kw = (
        at.time_s,
        c.slot_s,
        at.load_kw,
        at.soc,
        at.power_kw,
    )
    now.rating_kw, now.capacity_kwh, now.aux_kw, now.share = c.rating_kw, c.capacity_kwh, c.aux_kw, c.share
    now.schedule_kw, now.asked_kw = c.share * at.schedule_kw, 0.0
    now.lower_kw, now.upper_kw = c.share * at.lower_kw, c.share * at.upper_kw
    now.least_kw, now.most_kw, now.steering_kw = -math.inf, math.inf, 0.0
    if c.free_in_kw + c.free_out_kw > 0:
        steering_kw = cover_kw(c.losses, at.soc) + (c.target_soc - at.soc) * c.steer_kw_per_soc
        # Rounding must not decide whether a store that is kept full is so.
        if min(at.soc, c.target_soc) >= 1:
            steering_kw *= 1 + 1e-12
        if steering_kw * now.schedule_kw >= 0:  # Else it would undo the schedule.
            now.steering_kw = min(max(steering_kw, -c.free_out_kw), c.free_in_kw)


@inlined
def _limited(now: Record, c: Record, at: Present, order: Order) -> Order:
    """The stage of limits: a service's own range, and then the plant's. Steering is the first to give way."""
    if max(now.least_kw, at.lower_kw) == -math.inf and min(now.most_kw, at.upper_kw) == math.inf:
        return order
    command_kw = min(max(order.command_kw, now.least_kw - c.aux_kw), now.most_kw - c.aux_kw)
    command_kw = min(max(command_kw, c.share * at.lower_kw - c.aux_kw), c.share * at.upper_kw - c.aux_kw)
    held_kw, steering_kw = command_kw - order.command_kw, order.steering_kw
    if held_kw * steering_kw < 0:
        steering_kw += within(held_kw, abs(steering_kw))
    return Order(order.request_kw, order.baseline_kw, steering_kw, command_kw)


@inlined
def order_of(
    control: Control,
    rules: Records | None,
    stacked: bool,
    n: int,
    signal: Floats,
    coverage: Floats,
    inputs: Floats,
    k: int,
    at: Present,
) -> Order:
    """Step controller `n` on row `k` of the signals. If a service fails, the request is not finite.

    With None for `rules`, their code is not compiled. Unless `stacked`, no controller has several services.
    """
    c, now = control.controllers[n], control.now[0]
    _tell(now, c, at)
    request_kw = ruled_kw = deviation_hz = covered = 0.0
    for index in range(c.first_call if stacked else n, c.stop_call if stacked else n + 1):
        call = control.calls[index]
        for j in range(call.inputs):
            control.fields[call.offset + j] = inputs[k, call.first_input + j]
        value, share = signal[k, call.column], coverage[k, call.column]
        now.signal, now.coverage = value, share
        now.reserve_kw, now.asked_kw = call.reserve_kw, request_kw
        asked_kw = call_step(control.addresses[index], control.fields, call.offset, now)
        # A gap's signal is no signal, and nothing is asked in it.
        call.asked_kw = asked_kw if share > 0 else 0.0
        if not math.isfinite(call.asked_kw):
            return Order(math.nan, 0.0, 0.0, 0.0)
        request_kw, covered = request_kw + call.asked_kw, max(covered, share)
        if call.ruled:
            ruled_kw += call.asked_kw
            if call.on_frequency and share > 0:
                deviation_hz = value - c.nominal_hz

    baseline_kw, steering_kw = 0.0, now.steering_kw
    if rules is not None:
        rule = rules[n]
        if rule.kind != NO_RULE:
            steering_kw = recharge(rule, c, control.memory, n, deviation_hz, ruled_kw, at.soc)
            baseline_kw = rule.baseline_kw
    # A declared baseline is due in a gap of the signal too, but nothing else is.
    steering_kw = steering_kw if covered > 0 else 0.0
    command_kw = request_kw + (baseline_kw + steering_kw) + c.share * at.schedule_kw
    return _limited(now, c, at, Order(request_kw, baseline_kw, steering_kw, command_kw))


@lean
def order_all(
    control: Control,
    rules: Records | None,
    signal: Floats,
    coverage: Floats,
    socs: Floats,
    time_s: float,
    orders: Floats,
) -> bool:
    """One slot of controllers that stand alone. `orders` gets a row for each field of an `Order`."""
    for n in range(len(socs)):
        at = Present(time_s, 0.0, socs[n], 0.0, 0.0, -math.inf, math.inf)
        order = order_of(control, rules, False, n, signal, coverage, signal, 0, at)
        if math.isnan(order.request_kw):
            return False
        orders[0, n], orders[1, n], orders[2, n], orders[3, n] = order
    return True
