"""What adds up over time, as a rate: an energy as a mean power, and a block's price as one an hour."""

from dataclasses import replace

import numpy as np

from fwsim.signals.assemble.intervals import Samples, as_intervals
from fwsim.signals.assemble.registers import differenced
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.question import Answer, Question
from fwsim.signals.signal import Floats

# A load may well rise this many times running, but hardly more often without ever falling.
_LONG_RISE = 24
# How many usual steps from zero values lie. A register soon gets far, and a load rarely does.
_NEAR, _FAR = 20, 1000
# A fall of more usual rises than this may be a register's reset.
_RESET = 5
# Of a load's moves, about half are falls. Of a register's, next to none.
_RARELY, _OFTEN = 0.02, 0.2


def per_hour(
    samples: Samples, kind: str, ends: bool, hint: str | None, stated_s: Floats | None, options: ReadOptions
) -> Samples:
    """`hint` is what the headers suggest that energies are: "interval" or "register".

    `stated_s` is the length of each row's interval, if the file gives it.
    """
    if kind == "power" and (options.energy or _judged(samples, hint)) == "register":
        return differenced(samples)
    samples = as_intervals(samples, ends, stated_s)
    assert samples.lengths_s is not None
    if kind == "price" and options.unit is None and samples.period_s != 3600:
        answers = [
            Answer("per MW", "'per MW', for each period"),
            Answer("per MWh", "'per MWh', for each hour"),
        ]
        raise Question(
            f"{samples.name}: a price per MW may be for each period of {samples.period_s / 3600:g} h, or for "
            "each hour of it",
            "unit",
            answers,
        )
    return replace(samples, values=samples.values * 3600 / samples.lengths_s)


def _judged(samples: Samples, hint: str | None) -> str:
    values = samples.values[~np.isnan(samples.values)]
    meaning = {"interval": "the energy of each interval", "register": "the readings of a register"}
    if (verdict := _verdict(values, hint)) is None:
        problem = (
            f"values from {values[0]:.10g} to {values[-1]:.10g} kWh may be {' or '.join(meaning.values())}"
        )
        raise Question(f"{samples.name}: {problem}", "energy", meaning)
    other = "interval" if verdict == "register" else "register"
    samples.notes.append(
        f"the values are read as {meaning[verdict]}, and turned into mean power; "
        f"{option('energy', other)} says otherwise"
    )
    return verdict


def _verdict(values: Floats, hint: str | None) -> str | None:
    """What the energies are, if that is beyond doubt."""
    steps = np.diff(values)
    rises, moves = steps[steps > 0], np.abs(steps[steps != 0])
    if not len(moves):
        return hint or (None if values.any() else "interval")
    usual = np.median(rises if len(rises) else moves)
    falls = (steps < 0) & (steps >= -_RESET * usual)
    falling = falls.sum() / max(falls.sum() + len(rises), 1)
    if hint == "register":
        return hint if falling < _OFTEN or falls.sum() == 1 else None
    if falling > _RARELY:
        # A register that nets export against import falls too. One that restarts daily falls to the bottom.
        if np.median(np.abs(values)) > _FAR * np.median(moves):
            return None
        restarts = np.mean(values[1:][falls] < values[:-1][falls] / 2) > 0.5
        return "interval" if falling >= _OFTEN or not restarts or hint else None
    if len(rises) < _LONG_RISE and values.max() <= _NEAR * usual and (hint or len(rises) < 3):
        return hint
    # A new register rises from zero, but so does a solar plant's yield through a morning.
    if values[0] <= _NEAR * usual:
        return None
    far = values.max() > _FAR * usual and len(rises) > np.count_nonzero(steps < 0)
    return "register" if far or (not hint and len(rises) >= _LONG_RISE) else None
