"""The key figures, summed up slot by slot, so that no array need be kept and no cut into blocks shows."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fwsim.control.services import Law, ServiceSettings
from fwsim.figures.scores import add_to_scores, new_scores, score_figures
from fwsim.jit import Floats, Records, compiled, record_type
from fwsim.model.records import books_of
from fwsim.model.spec import SECONDS_PER_HOUR, FlywheelSpec

Figures = dict[str, Any]

_SERVICE = record_type(
    *("slots", "idle_slots", "idle_full_slots", "idle_empty_slots", "soc_min", "soc_max"),
    *("requested", "missed", "error", "managed_in", "managed_out"),  # sums of kW
)
# What one series did. Changes count only between slots that both had a signal throughout.
_COURSE = record_type("lowest", "lowest_slot", "highest", "travel", "steepest", "too_steep", "last", "slots")


class Block(NamedTuple):
    """Some slots of a run. The first five arrays are (slot, unit)."""

    command_kw: Floats
    management_kw: Floats
    power_kw: Floats
    energy_kwh: Floats
    soc: Floats
    signal: Floats  # what the service acted on
    coverage: Floats
    area_hz: Floats  # (slot, 2) with and without the plant, or (slot, 0)

    @classmethod
    def empty(cls, slots: int, units: int, areas: int) -> "Block":
        shapes = [(slots, units)] * 5 + [(slots,), (slots,), (slots, areas)]
        return cls(*(np.empty(shape) for shape in shapes))

    def rows(self, start: int, stop: int) -> "Block":
        return Block(*(array[start:stop] for array in self))


@compiled
def _add_service(sums: Records, block: Block, aux_kw: float, shares: Floats) -> tuple[Floats, Floats, Floats]:
    """Returns the whole plant's request, its answer to that, and its power."""
    s = sums[0]
    slots, units = block.power_kw.shape
    requests, answers, powers = np.empty(slots), np.empty(slots), np.empty(slots)
    for k in range(slots):
        command = management = power = 0.0
        for unit in range(units):
            command += block.command_kw[k, unit]
            management += block.management_kw[k, unit]
            power += block.power_kw[k, unit]
            s.soc_min, s.soc_max = min(s.soc_min, block.soc[k, unit]), max(s.soc_max, block.soc[k, unit])
        request, answer = command - management, power - aux_kw - management
        s.requested += abs(request)
        s.missed += min(max((request - answer) * math.copysign(1.0, request), 0.0), abs(request))
        s.error += abs(answer - request)
        s.managed_in += max(management, 0.0)
        s.managed_out += max(-management, 0.0)
        idle = 1 - block.coverage[k]
        if idle > 0:
            s.idle_slots += idle
            for unit in range(units):
                s.idle_full_slots += idle * shares[unit] * (block.soc[k, unit] >= 1)
                s.idle_empty_slots += idle * shares[unit] * (block.soc[k, unit] <= 0)
        requests[k], answers[k], powers[k] = request, answer, power
    s.slots += slots
    return requests, answers, powers


@compiled
def _add_course(courses: Records, values: Floats, coverage: Floats, step_limit: float, idle: float) -> None:
    """A slot's mean has `idle` where its signal had a gap. Give NaN to take each mean as it is."""
    c = courses[0]
    for k in range(len(values)):
        value = level = values[k]
        if coverage[k] < 1:
            value = math.nan  # It passes none of the tests below: the edge of a gap is no change.
            if not math.isnan(idle):
                level = idle + (level - idle) / coverage[k] if coverage[k] > 1e-6 else math.nan
            elif coverage[k] == 0 and level == 0:
                level = math.nan
        if level < c.lowest:
            c.lowest, c.lowest_slot = level, c.slots + k
        if level > c.highest:
            c.highest = level
        change = abs(value - c.last)
        if change >= 0:
            c.travel += change
            c.steepest = max(c.steepest, change)
            c.too_steep += change > step_limit
        c.last = value
    c.slots += len(values)


def _new_course(last: float = math.nan) -> Records:
    course = np.zeros(1, _COURSE)
    course["lowest"], course["highest"], course["last"] = math.inf, -math.inf, last
    return course


class Tally:
    """The key figures of one run so far. `state` is all that it remembers."""

    def __init__(
        self,
        settings: ServiceSettings,
        specs: Sequence[FlywheelSpec],
        units: Records,
        kind: str | None,
        signal_period_s: float,
        nominal_hz: float,
        has_area: bool,
    ) -> None:
        self._settings, self._specs, self._kind = settings, specs, kind
        self._slot_s = float(units["slot_s"][0])
        self._period_s = max(signal_period_s, self._slot_s)
        self._aux_kw = float(units["aux_kw"].sum())
        self._shares = units["rating_kw"] / units["rating_kw"].sum()
        self._nominal_hz, self._has_area = nominal_hz, has_area
        self._reserve_kw = settings.reserve_for(sum(spec.power_kw for spec in specs))
        sums = np.zeros(1, _SERVICE)
        socs = (units["start_kwh"] - units["energy_min_kwh"]) / (
            units["energy_max_kwh"] - units["energy_min_kwh"]
        )
        sums["soc_min"], sums["soc_max"] = socs.min(), socs.max()
        self.state = {"sums": sums, "scores": new_scores(self._reserve_kw)}
        self.state |= {name: _new_course() for name in ("signal", "net")}
        self.state |= {name: _new_course(nominal_hz) for name in ("area", "area_without")}

    def add(self, block: Block) -> None:
        law = self._settings.service.law
        request, answer, power = _add_service(self.state["sums"], block, self._aux_kw, self._shares)
        # Rounding must not count as a violation when the ramp sits exactly on its limit.
        ramp_kw = (self._settings.ramp_kw_per_s or math.inf) * self._slot_s * (1 + 1e-9)
        idle = self._nominal_hz if self._kind == "frequency" else math.nan
        _add_course(self.state["signal"], block.signal, block.coverage, ramp_kw, idle)
        if law in (Law.PEAK, Law.SMOOTH):
            net = block.signal + power if law == Law.PEAK else block.signal - power
            _add_course(self.state["net"], net, block.coverage, ramp_kw, idle)
        if law == Law.REGULATION:
            called = block.coverage > 0
            add_to_scores(self.state["scores"], request[called], answer[called], self._slot_s)
        for name, frequency in zip(("area", "area_without"), block.area_hz.T, strict=False):
            _add_course(self.state[name], frequency.copy(), np.ones(len(frequency)), math.inf, math.nan)

    def figures(self, units: Records) -> Figures:
        """All figures, for `units` as they stand after the last slot added."""
        figures = self._plant(units) | self._delivery(units) | self._energy_rule() | self._of_signal()
        return {name: plain(value) for name, value in figures.items()}

    def _plant(self, units: Records) -> Figures:
        sums = self.state["sums"][0]
        duration_s = sums["slots"] * self._slot_s
        books = books_of(units, duration_s)
        capacity_kwh = units["capacity_kwh"].sum()
        stored = units["energy_kwh"] - units["start_kwh"]
        # Energy left in the rotor could still be delivered; energy missing from it must still be drawn.
        credit = (np.maximum(stored, 0) / units["gain_out"]).sum() / SECONDS_PER_HOUR
        debt = (np.maximum(-stored, 0) / units["gain_in"]).sum() / SECONDS_PER_HOUR
        return {
            "service": self._settings.name,
            "duration_s": duration_s,
            "slots": int(sums["slots"]),
            "rating_kw": units["rating_kw"].sum(),
            "capacity_kwh": capacity_kwh,
            **books._asdict(),
            "loss_kwh": books.conversion_loss_kwh + books.standing_loss_kwh + books.aux_kwh,
            "round_trip_efficiency": _ratio(books.delivered_kwh + credit, books.drawn_kwh + debt),
            "full_cycles": (units["delivered_kj"] * units["gain_out"]).sum() / capacity_kwh,
            "soc_min": sums["soc_min"],
            "soc_max": sums["soc_max"],
        }

    def _delivery(self, units: Records) -> Figures:
        sums = self.state["sums"][0]
        hours = self._slot_s / SECONDS_PER_HOUR
        full_s, empty_s = (
            np.average(units[name], weights=units["rating_kw"]) for name in ("full_s", "empty_s")
        )
        blocked_slots = empty_s / self._slot_s - sums["idle_empty_slots"]
        if not self._settings.service.one_way:
            blocked_slots += full_s / self._slot_s - sums["idle_full_slots"]
        figures = {
            "full_s": full_s,
            "empty_s": empty_s,
            "idle_s": sums["idle_slots"] * self._slot_s,
            "availability": np.clip(1 - _ratio(blocked_slots, sums["slots"] - sums["idle_slots"]), 0, 1),
            "requested_kwh": sums["requested"] * hours,
            "undelivered_kwh": sums["missed"] * hours,
            "delivered_share": 1 - _ratio(sums["missed"], sums["requested"]),
            "tracking": 1 - _ratio(sums["error"], sums["requested"]),
        }
        if self._settings.manages:
            figures["management_drawn_kwh"] = sums["managed_in"] * hours
            figures["management_delivered_kwh"] = sums["managed_out"] * hours
        return figures

    def _energy_rule(self) -> Figures:
        settings, service = self._settings, self._settings.service
        if not service.has_reserve:
            return {}
        fast_s = settings.hold_s + settings.release_s / 2 if service.law == Law.FAST else None
        rule_s = settings.energy_rule_s or service.energy_rule_s or fast_s
        if rule_s is None:
            return {"reserve_kw": self._reserve_kw}

        rating_kw = sum(spec.power_kw for spec in self._specs)

        def largest_kw(spec: FlywheelSpec, e_c: float, e_d: float) -> float:
            """The plant's reserve at which this unit, with its share by rating, just meets the rule."""
            kwh_per_kw = rule_s / SECONDS_PER_HOUR * (e_d if service.one_way else e_d + e_c)
            return rating_kw * min(spec.capacity_kwh / kwh_per_kw / spec.power_kw, 1 / service.power_factor)

        largest = min(largest_kw(spec, 1.0, 1.0) for spec in self._specs)
        return {
            "reserve_kw": self._reserve_kw,
            "energy_rule_s": float(rule_s),
            "meets_energy_rule": self._reserve_kw <= largest * (1 + 1e-12),
            "largest_reserve_kw": largest,
            "largest_reserve_after_losses_kw": min(
                largest_kw(spec, spec.charge_efficiency, 1 / spec.discharge_efficiency)
                for spec in self._specs
            ),
        }

    def _of_signal(self) -> Figures:
        signal, net = self.state["signal"][0], self.state["net"][0]
        figures: Figures = {}
        if self._has_area or self._kind == "frequency":
            figures["nominal_hz"] = self._nominal_hz
        if self._has_area:
            figures |= self._frequency("area", "", self._slot_s, at_end=True)
            figures |= self._frequency("area_without", "_without", self._slot_s, at_end=True)
        elif self._kind == "frequency":
            figures |= self._frequency("signal", "", self._period_s, at_end=False)
        match self._settings.service.law:
            case Law.REGULATION:
                figures |= {"mileage": signal["travel"], **score_figures(self.state["scores"])}
            case Law.PEAK:
                figures |= {"limit_kw": self._settings.limit_kw, "peak_kw": net["highest"]}
                figures["peak_without_kw"] = signal["highest"]
                figures["peak_reduction_kw"] = float(signal["highest"]) - float(net["highest"])
            case Law.SMOOTH:
                for suffix, course in (("", net), ("_without", signal)):
                    figures[f"ramp_violations{suffix}"] = int(course["too_steep"])
                    figures[f"steepest_ramp{suffix}_kw_per_s"] = course["steepest"] / self._slot_s
        return figures

    def _frequency(self, name: str, suffix: str, period_s: float, at_end: bool) -> Figures:
        course = self.state[name][0]
        return {
            f"nadir{suffix}_hz": course["lowest"],
            f"nadir_time{suffix}_s": (course["lowest_slot"] + at_end) * self._slot_s,
            f"zenith{suffix}_hz": course["highest"],
            f"rocof{suffix}_hz_per_s": course["steepest"] / period_s,
        }


def _ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else math.nan


def plain(value: Any) -> Any:
    """A value that JSON can hold; None where there is no number."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
