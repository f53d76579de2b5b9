"""What adds up over time, as a rate: an energy as a mean power, and a block's price as one an hour."""

from dataclasses import replace

import numpy as np

from fwsim.errors import InputError
from fwsim.signals.assemble.intervals import Samples, as_intervals
from fwsim.signals.assemble.registers import differenced
from fwsim.signals.keywords import ReadOptions, option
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
        raise InputError(
            f"{samples.name}: a price per MW may be for each period of {samples.period_s / 3600:g} h, or for "
            f"each hour of it; say {option('unit', 'per MW')} for the first, or {option('unit', 'per MWh')}"
        )
    return replace(samples, values=samples.values * 3600 / samples.lengths_s)


def _judged(samples: Samples, hint: str | None) -> str:
    values = samples.values[~np.isnan(samples.values)]
    likeliest, certain = _verdict(values, hint)
    other = "interval" if likeliest == "register" else "register"
    meaning = {"interval": "the energy of each interval", "register": "the readings of a register"}
    if not (likeliest and certain):
        advice = f"{option('energy', likeliest)}, or else {other}"
        raise InputError(
            f"{samples.name}: values from {values[0]:.10g} to {values[-1]:.10g} kWh may be "
            f"{' or '.join(meaning.values())}; say "
            + (advice if likeliest else f"which with {option('energy', 'WORD')}: interval or register")
        )
    samples.notes.append(
        f"the values are read as {meaning[likeliest]}, and turned into mean power; "
        f"{option('energy', other)} says otherwise"
    )
    return likeliest


def _verdict(values: Floats, hint: str | None) -> tuple[str | None, bool]:
    """What the energies most likely are, if either is likelier, and whether that is beyond doubt."""
    steps = np.diff(values)
    rises, moves = steps[steps > 0], np.abs(steps[steps != 0])
    if not len(moves):
        return hint or "interval", bool(hint) or not values.any()
    usual = np.median(rises if len(rises) else moves)
    falls = (steps < 0) & (steps >= -_RESET * usual)
    falling = falls.sum() / max(falls.sum() + len(rises), 1)
    if hint == "register":
        if falling < _OFTEN or falls.sum() == 1:
            return hint, True
        return hint if np.median(np.abs(values)) > _NEAR * np.median(moves) else "interval", False
    if falling > _RARELY:
        # A register that nets export against import falls too. One that restarts daily falls to the bottom.
        if np.median(np.abs(values)) > _FAR * np.median(moves):
            return "register", False
        restarts = np.mean(values[1:][falls] < values[:-1][falls] / 2) > 0.5
        return "interval", bool(falling >= _OFTEN or not restarts or hint)
    if len(rises) < _LONG_RISE and values.max() <= _NEAR * usual and (hint or len(rises) < 3):
        return "interval", bool(hint)
    # A new register rises from zero, but so does a solar plant's yield through a morning.
    if values[0] <= _NEAR * usual:
        return None, False
    if values.max() > _FAR * usual and len(rises) > np.count_nonzero(steps < 0):
        return "register", True
    return "register", not hint and len(rises) >= _LONG_RISE
