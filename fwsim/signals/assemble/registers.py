"""From a meter's readings to the mean power between them, with no spike where the meter restarts."""

import math
from dataclasses import replace

import numpy as np

from fwsim.errors import InputError
from fwsim.signals.assemble.intervals import Samples
from fwsim.signals.parse.track import Flags
from fwsim.signals.signal import Floats

# In multiples of the power that nine in ten of the busy intervals stay below.
_STRIKING, _IMPOSSIBLE = 50, 1000
# In multiples of the highest power that is beyond suspicion.
_APART = 10
# A register that falls in a larger share of its moves counts export against import.
_NETTING = 0.1


def differenced(samples: Samples) -> Samples:
    """Each reading is taken at its stamp, so the last one ends the signal."""
    rows = np.flatnonzero(~np.isnan(samples.values))
    readings = samples.values[rows]
    netting = _is_netting(readings)
    false = np.zeros(len(rows), bool) if netting else _false_readings(readings)
    _note(samples, "left out readings that the register then went back on", samples.time_s[rows[false]])
    samples = samples.only(rows[~false])
    readings = samples.values
    if len(readings) < 2:
        raise InputError(f"{samples.name} has a single reading of its register, and a power needs two")
    lengths_s, begins_s = samples.steps_s(), samples.time_s[:-1]
    energies = np.diff(readings)

    if netting:
        samples.notes.append("the register also counts down, which is read as power fed in")
    else:
        rolled = _roll_over(readings, energies, lengths_s)
        _note(samples, "the register rolls over, which is allowed for", begins_s[rolled])
        _note(samples, "the register is reset, so the power is not known", begins_s[energies < 0])
        energies[energies < 0] = np.nan
    # The difference of two large readings has the noise of their last bits.
    power_kw = np.round(energies, 9) * 3600 / lengths_s

    if (size := np.abs(power_kw[np.abs(power_kw) > 0])).size:
        times = np.abs(power_kw) / np.quantile(size, 0.9, method="lower")
        leaps = (times > _IMPOSSIBLE) | _lone_leaps(readings, np.nan_to_num(power_kw))
        # Zeros that the register leaps away from were no readings.
        if (first := int(np.argmax(readings != 0))) and leaps[first - 1]:
            leaps[:first] = True
        _note(
            samples,
            "the register leaps as if it was reset or the meter was changed, so the power is not known",
            begins_s[leaps],
        )
        _note(
            samples,
            "the register rises strikingly fast, which is kept",
            begins_s[(times > _STRIKING) & ~leaps],
        )
        power_kw[leaps] = np.nan
    _note(
        samples,
        "readings are absent, and the energy is spread evenly",
        begins_s[lengths_s > 1.5 * samples.period_s],
    )
    return replace(samples.over(begins_s, lengths_s, power_kw), spread=True)


def _note(samples: Samples, event: str, times_s: Floats) -> None:
    if len(times_s):
        often = "once," if len(times_s) == 1 else f"{len(times_s):,} times, first"
        samples.notes.append(f"{event}: {often} {times_s[0]:.10g} s after the start")


def _lone_leaps(readings: Floats, power_kw: Floats) -> Flags:
    """The single intervals that dwarf the rest. A true load lasts for longer, or comes back."""
    size = np.abs(power_kw)
    # A step from or to zero is as large as the reading, however often that happens.
    suspect = np.abs(np.diff(readings)) > np.maximum(np.abs(readings[1:]), np.abs(readings[:-1])) / 2
    # A few intervals say too little about a load to doubt its highest.
    doubted = min(2, np.count_nonzero(size) // 10)
    suspect[np.argsort(-size)[:doubted]] = True
    highest = size[~suspect].max(initial=0)
    beside = np.pad(power_kw, 1)
    lasting = np.maximum(beside[:-2] * np.sign(power_kw), beside[2:] * np.sign(power_kw))
    leaps: Flags = (size > _APART * np.maximum(lasting, highest)) & (highest > 0)
    return leaps


def _is_netting(readings: Floats) -> bool:
    steps = np.diff(readings)
    # A reset takes most of the reading away.
    gentle = (steps < 0) & ((readings[1:] > readings[:-1] / 2) | (readings[1:] < 0))
    return bool(gentle.sum() > max(2, _NETTING * np.count_nonzero(steps)))


def _false_readings(readings: Floats) -> Flags:
    """Those that are too high for what follows, or so low that the register later leaps back."""
    false = np.zeros(len(readings), bool)
    falls = np.flatnonzero(np.diff(readings) < 0)
    for fall, stop in zip(falls, np.append(falls, len(readings) - 1)[1:] + 1, strict=True):
        high, low = readings[fall : fall + 2]
        back = fall + 1 + np.searchsorted(readings[fall + 1 : stop], high)
        if back < stop and readings[back] - readings[back - 1] >= (high - low) * 0.9:
            false[fall + 1 : back] = True
        elif fall and low >= readings[fall - 1] > 0 and not false[fall - 1]:
            false[fall] = True
    return false


def _roll_over(readings: Floats, energies: Floats, lengths_s: Floats) -> Flags:
    """Mend the `energies` where the register runs out of digits, and say which those are."""
    rolled = np.zeros(len(energies), bool)
    rates = (energies / lengths_s)[energies > 0]
    if not len(rates):
        return rolled
    fastest = np.quantile(rates, 0.99, method="higher")
    for fall in np.flatnonzero((energies < 0) & (readings[:-1] > 0) & (readings[1:] >= 0)):
        most = 2 * fastest * lengths_s[fall]
        capacity = 10.0 ** math.floor(math.log10(readings[fall]) + 1)
        if energies[fall] + capacity <= most <= capacity / 10:
            energies[fall] += capacity
            rolled[fall] = True
    return rolled
