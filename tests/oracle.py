"""Expected values that owe nothing to fwsim's closed forms: the reference files, and plain integration."""

import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.integrate import quad, solve_ivp

import fwsim


def reference_cases(name):
    return json.loads((Path(__file__).parent / "reference" / f"{name}.json").read_text())["cases"]


def slot_case_error(case, method):
    """fwsim's relative error on a case of `slot_energy.json`, where e_c = 0.9 and e_d = 1.25."""
    times = {"t_loss_s": case["t_loss_s"], "t_cont_s": case["t_cont_s"]}
    spec = fwsim.preset("beacon-25", charge_efficiency=0.9, discharge_efficiency=0.8, **times)
    now, before, slot_s = case["p_in"], case["p_prev"], case["slot_s"]
    error_kj = abs(3600 * fwsim.slot_energy_kwh(spec, now, before, slot_s, method) - case[method])
    return error_kj / (max(abs(now), abs(before)) * max(slot_s, case["t_cont_s"]))


def slot_energy_kwh(spec, command_kw, previous_kw, slot_s, standing_loss=True):
    """Ē by quadrature of its definition, or Ê without `standing_loss`."""

    def stored_kw(t):
        lag = math.exp(-t / spec.t_cont_s) if spec.t_cont_s else 0.0
        power = command_kw + (previous_kw - command_kw) * lag
        kept = math.exp((t - slot_s) / spec.t_loss_s) if standing_loss else 1.0
        return _eta(spec, power >= 0) * power * kept

    corners = [spec.t_cont_s * n for n in (1, 5, 30)]
    if command_kw * previous_kw < 0:
        corners.append(spec.t_cont_s * math.log(1 - previous_kw / command_kw))
    inside = [t for t in corners if 0 < t < slot_s]
    return quad(stored_kw, 0, slot_s, points=inside, epsabs=1e-11 * slot_s, epsrel=1e-12)[0] / 3600


def _eta(spec, charging):
    return spec.charge_efficiency if charging else 1 / spec.discharge_efficiency


class Run(NamedTuple):
    energy_kwh: np.ndarray
    power_kw: np.ndarray
    events: list
    drawn_kwh: float
    delivered_kwh: float
    conversion_loss_kwh: float
    standing_loss_kwh: float
    full_s: float
    empty_s: float


def integrate(spec, commands, slot_s, soc):
    """The equations and the rules at the limits, with each loss as a state of its own. No auxiliaries."""
    wheel = _Wheel(spec, soc)
    ends = np.array([wheel.advance(u, k * slot_s, (k + 1) * slot_s) for k, u in enumerate(commands)])
    power_kw = np.diff(ends[:, 2] - ends[:, 3], prepend=0) / slot_s
    return Run(ends[:, 0] / 3600, power_kw, wheel.events, *ends[-1, 2:] / 3600, wheel.full_s, wheel.empty_s)


class _Wheel:
    """`y` is energy, power, drawn, delivered, conversion loss and standing loss, in kJ and kW."""

    def __init__(self, spec, soc):
        self.spec = spec
        self.top = 3600 * spec.capacity_kwh / (1 - (spec.rpm_min / spec.rpm_max) ** 2)
        self.bottom = self.top - 3600 * spec.capacity_kwh
        self.hold = self.top / spec.t_loss_s / spec.charge_efficiency
        self.y = np.array([self.top - (1 - soc) * 3600 * spec.capacity_kwh, 0, 0, 0, 0, 0])
        self.events, self.full_s, self.empty_s = [], 0.0, 0.0

    def advance(self, command, t, end):
        u = np.clip(command, -self.spec.power_kw, self.spec.power_kw)
        if not self.spec.t_cont_s:
            self.y[1] = u
        while t < end:
            t = self._piece(u, t, end)
        return self.y.copy()

    def _piece(self, u, start, end):
        """Integrate until `end`, a limit, or a change in the sign of the power."""
        y, pinned = self.y, False
        if y[0] >= self.top and y[1] >= self.hold:
            y[1], pinned = self.hold, u >= self.hold
            self.full_s += (end - start) * pinned
        elif y[0] <= self.bottom and y[1] <= 0:
            y[1], pinned = 0.0, u <= 0
        charging = (y[1] or u) >= 0
        stops = {
            "full": _event(0, self.top, 1, charging and not pinned and max(y[1], u) > self.hold),
            "empty": _event(0, self.bottom, -1, not charging and not pinned),
            "zero": _event(1, 0.0, 0, y[1] * u < 0),
        }
        longest = min(end - start, self.spec.t_cont_s or math.inf) / 4  # So as not to step over a touch.
        solved = solve_ivp(
            self._slopes,
            (start, end),
            y,
            "DOP853",
            args=(None if pinned else u, charging),
            events=[*stops.values(), _event(0, self.bottom, 0, True, terminal=False)],
            dense_output=True,
            rtol=1e-12,
            atol=1e-13,
            first_step=longest * 1e-6,
            max_step=longest,
        )
        self.y, stop = solved.y[:, -1].copy(), solved.t[-1]
        cuts = np.array([start, *solved.t_events[-1], stop])
        self.empty_s += np.diff(cuts) @ (solved.sol((cuts[1:] + cuts[:-1]) / 2)[0] <= self.bottom)
        for kind, times in zip(stops, solved.t_events, strict=False):
            if len(times) and kind == "zero":
                self.y[1] = 0.0
            elif len(times):
                self.y[:2] = (self.top, self.hold) if kind == "full" else (self.bottom, 0.0)
                self.events.append((kind, stop))
        return stop

    def _slopes(self, _, y, u, charging):
        """`charging` holds for the whole piece: a corner within a step would spoil the integrator's order."""
        energy, power = y[:2]
        lag = (u - power) / self.spec.t_cont_s if u is not None and self.spec.t_cont_s else 0.0
        rotor, standing = _eta(self.spec, charging) * power, energy / self.spec.t_loss_s
        net = 0.0 if u is None and power > 0 else rotor - standing
        return net, lag, power * charging, -power * (not charging), power - rotor, standing


def _event(index, level, direction, possible, terminal=True):
    def distance(_t, y, *_):
        if not possible:
            return 1.0
        # A start on the level must not count as reaching it.
        return y[index] - level or -direction * 1e-300

    distance.terminal, distance.direction = terminal, direction
    return distance
