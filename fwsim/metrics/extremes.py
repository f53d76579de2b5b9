"""What the signal, the area's frequency and the net load did over a run: extremes, ramps and mileage."""

import math

import numpy as np

from fwsim.jit import Floats, Records, lean, record_type
from fwsim.metrics.values import Figures
from fwsim.planning.plan import Plan
from fwsim.plant.block import Block
from fwsim.services.services import Law

# What one series did. Changes count only between slots that both had a signal throughout.
_COURSE = record_type("lowest", "lowest_slot", "highest", "travel", "steepest", "too_steep", "last", "slots")


@lean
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


class Courses:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._settings = plan, plan.scenario.service
        self.state = {name: _new_course() for name in ("signal", "net")}
        self.state |= {name: _new_course(plan.nominal_hz) for name in ("area", "area_without")}

    def add(self, block: Block) -> None:
        plan, law = self._plan, self._settings.service.law
        # Rounding must not count as a violation when the ramp sits exactly on its limit.
        ramp_kw = (self._settings.ramp_kw_per_s or math.inf) * plan.slot_s * (1 + 1e-9)
        idle = plan.nominal_hz if plan.kind == "frequency" else math.nan
        _add_course(self.state["signal"], block.signal, block.coverage, ramp_kw, idle)
        if law in (Law.PEAK, Law.SMOOTH):
            net = block.signal + block.meter_kw if law == Law.PEAK else block.signal - block.meter_kw
            _add_course(self.state["net"], net, block.coverage, ramp_kw, idle)
        for name, frequency in zip(("area", "area_without"), block.area_hz.T, strict=False):
            _add_course(self.state[name], frequency.copy(), np.ones(len(frequency)), math.inf, math.nan)

    def figures(self) -> Figures:
        plan, signal, net = self._plan, self.state["signal"][0], self.state["net"][0]
        figures: Figures = {}
        if plan.scenario.area or plan.kind == "frequency":
            figures["nominal_hz"] = plan.nominal_hz
        if plan.scenario.area:
            figures |= self._frequency("area", "", plan.slot_s, at_end=True)
            figures |= self._frequency("area_without", "_without", plan.slot_s, at_end=True)
        elif plan.kind == "frequency":
            period_s = getattr(plan.signal and plan.signal.source, "period_s", 1.0)
            figures |= self._frequency("signal", "", max(period_s, plan.slot_s), at_end=False)
        match self._settings.service.law:
            case Law.REGULATION:
                figures["mileage"] = signal["travel"]
            case Law.PEAK:
                figures |= {"limit_kw": self._settings.limit_kw, "peak_kw": net["highest"]}
                figures["peak_without_kw"] = signal["highest"]
                figures["peak_reduction_kw"] = float(signal["highest"]) - float(net["highest"])
            case Law.SMOOTH:
                for suffix, course in (("", net), ("_without", signal)):
                    figures[f"ramp_violations{suffix}"] = int(course["too_steep"])
                    figures[f"steepest_ramp{suffix}_kw_per_s"] = course["steepest"] / self._plan.slot_s
        return figures

    def _frequency(self, name: str, suffix: str, period_s: float, at_end: bool) -> Figures:
        course = self.state[name][0]
        return {
            f"nadir{suffix}_hz": course["lowest"],
            f"nadir_time{suffix}_s": (course["lowest_slot"] + at_end) * self._plan.slot_s,
            f"zenith{suffix}_hz": course["highest"],
            f"rocof{suffix}_hz_per_s": course["steepest"] / period_s,
        }
