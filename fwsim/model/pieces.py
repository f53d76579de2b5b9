"""The closed-form solution of eq. 3–7 while the command and the efficiency stay the same.

With a = 1/T_loss and b = 1/T_cont, power follows p(t) = u + (p₀ − u)·e^(−bt), and everything else is a
weighted integral of it. The paper prints these integrals with T_loss and 1/Q as factors, which cancel badly
and fail at T_cont = T_loss, T_cont = 0 and T_loss = ∞. The forms here are equal to them and do neither.
"""

import math
from typing import NamedTuple

from fwsim.jit import Record, inlined, lean


class Weights(NamedTuple):
    """What a span of time makes of the command u and of the gap p₀ − u."""

    leak: float  # 1 − Γ: the share of the energy that the standing loss takes
    command_s: float  # ∫ e^(−a(t−τ)) dτ
    gap_s: float  # ∫ e^(−bτ)·e^(−a(t−τ)) dτ
    lag_s: float  # ∫ e^(−bτ) dτ
    carry: float  # e^(−bt): what is left of the gap


@inlined
def fading_s(rate: float, t: float) -> float:
    """(1 − e^(−rate·t)) / rate, for a rate of either sign or zero."""
    x = rate * t
    if abs(x) < 1e-4:  # The series is exact to rounding here, needs no division, and is the usual case.
        return t * ((1 - x / 2) + x * x * (1 / 6 - x * (1 / 24)))
    return -math.expm1(-x) / rate


@inlined
def weights_given_carry(loss_rate: float, t_cont_s: float, t: float, carry: float) -> Weights:
    command_s = fading_s(loss_rate, t)
    leak = loss_rate * command_s
    rate = 1 / t_cont_s
    apart = rate - loss_rate
    # A difference of two exponentials is safe unless they are close.
    gap_s = (1 - leak - carry) * (1 / apart) if abs(apart) * t > 0.01 else (1 - leak) * fading_s(apart, t)
    lag_s = t_cont_s * (1 - carry) if carry < 0.99 else fading_s(rate, t)
    return Weights(leak, command_s, gap_s, lag_s, carry)


@inlined
def weights(loss_rate: float, t_cont_s: float, t: float) -> Weights:
    if t_cont_s > 0:
        return weights_given_carry(loss_rate, t_cont_s, t, math.exp(-t * (1 / t_cont_s)))
    command_s = fading_s(loss_rate, t)
    return Weights(loss_rate * command_s, command_s, 0.0, 0.0, 0.0)


@inlined
def kept_kj(w: Weights, p: float, u: float) -> float:
    """∫ p(τ)·e^(−a(t−τ)) dτ: the paper's H̄ before the efficiency (eq. 9)."""
    return u * w.command_s + (p - u) * w.gap_s


@inlined
def flowed_kj(w: Weights, p: float, u: float, t: float) -> float:
    """∫ p(τ) dτ: what crosses the meter."""
    return u * t + (p - u) * w.lag_s


@inlined
def power_after(w: Weights, p: float, u: float) -> float:
    gap = (p - u) * w.carry
    # Left alone, the gap decays into denormal numbers, which cost a hundred times as much to multiply.
    return u + gap if abs(gap) > 1e-30 else u


@inlined
def gain(unit: Record, p: float, u: float) -> float:
    """η of eq. 2, in kWh per kJ, for the power that starts at `p` and heads for `u`."""
    charging = (p if p != 0 else u) >= 0
    return float(unit.gain_in if charging else unit.gain_out)


@inlined
def opposite(a: float, b: float) -> bool:
    """Whether a·b < 0, without the product, which underflows."""
    return min(-min(a, b), max(a, b)) > 0


@inlined
def zero_crossing_s(t_cont_s: float, p: float, u: float) -> float:
    """T_change: when the power passes zero on its way from `p` to a `u` of the other sign."""
    return t_cont_s * math.log(min((u - p) / u, 1e300))  # A `u` that has decayed to nothing would overflow.


@inlined
def turning_point_s(unit: Record, slope: float, p: float, u: float) -> float:
    """When dE/dt, which starts at `slope`, changes sign; inf if never. It does so at most once."""
    if not opposite(slope, u - p):
        return math.inf
    needed_s = -slope * unit.t_cont_s / (gain(unit, p, u) * (u - p))
    apart = 1 / unit.t_cont_s - unit.loss_rate
    if apart * needed_s >= 1:
        return math.inf
    return float(-math.log1p(-apart * needed_s) / apart if apart != 0 else needed_s)


@inlined
def energy_change_kwh(unit: Record, energy: float, p: float, u: float, w: Weights) -> float:
    """Eq. 8 less the starting energy, which keeps the digits of a small change."""
    return gain(unit, p, u) * kept_kj(w, p, u) - w.leak * energy


@inlined
def _first_guess_s(t_cont_s: float, needed_kj: float, p: float, u: float) -> float:
    """About when `needed_kj` have flowed, with 1 − e^(−x) taken as the lesser of 1 and 2x / (2 + x)."""
    settled_s = (needed_kj - (p - u) * t_cont_s) / u
    half = p * t_cont_s - needed_kj / 2
    root = math.sqrt(max(half * half + 2 * u * needed_kj * t_cont_s, 0.0))
    early_s = 2 * needed_kj * t_cont_s / (half + math.copysign(root, needed_kj))
    return early_s if early_s < 2 * t_cont_s and t_cont_s > 0 else settled_s


@lean
def crossing_s(
    unit: Record, energy: float, p: float, u: float, level: float, early: float, late: float, rising: bool
) -> float:
    """When the energy meets `level`, which it does once between `early` and `late`.

    Each step goes to the root of the local parabola, or halves the bracket if that lies outside it. Newton's
    tangent would do badly, because a piece that starts from zero power starts flat.
    """
    loss_rate, t_cont_s, eta = unit.loss_rate, unit.t_cont_s, gain(unit, p, u)
    lag_rate = 1 / t_cont_s if t_cont_s > 0 else 0.0
    standing_kw = loss_rate * level / eta
    t = _first_guess_s(t_cont_s, (level - energy) / eta, p - standing_kw, u - standing_kw)
    t = t if early < t < late else (early + late) / 2
    for _ in range(100):
        w = weights(loss_rate, t_cont_s, t)
        miss = (energy - level) + energy_change_kwh(unit, energy, p, u, w)
        if miss == 0 or late - early <= 1e-15 * late:
            break
        early, late = (early, t) if (miss > 0) == rising else (t, late)
        power = power_after(w, p, u)
        slope = eta * power - loss_rate * (level + miss)
        bend = eta * (u - power) * lag_rate - loss_rate * slope
        square = slope * slope - 2 * miss * bend
        slope_at_root = (1 if rising else -1) * math.sqrt(square) if square > 0 else slope
        move = -2 * miss / (slope + slope_at_root)
        # The error goes with the cube of the move, so after one this small only rounding is left.
        if abs(move) * (abs(slope) * (lag_rate + loss_rate) + abs(bend)) < 1e-4 * abs(slope):
            return float(min(max(t + move, early), late))
        t = t + move if early < t + move < late else (early + late) / 2
    return float(t)
