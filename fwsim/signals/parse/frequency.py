"""A frequency, which may be written in Hz, in mHz or per unit, and whole or as a deviation."""

import re

import numpy as np

from fwsim.signals.bounds import VALID_BAND_HZ
from fwsim.signals.choose.choice import Choice
from fwsim.signals.heuristics.measures import SCALES, scaled
from fwsim.signals.heuristics.sizes import NOMINALS_HZ, nominal_near
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.markers import without_markers
from fwsim.signals.parse.stated import remarked_unit
from fwsim.signals.parse.track import Converted
from fwsim.signals.signal import Floats


def as_frequency(
    choice: Choice, values: Floats, judged: Floats, unit: str | None, options: ReadOptions
) -> Converted:
    """`values` in Hz. `judged` is a sample of them, and `unit` the one stated."""
    table, column = choice.table, choice.values[0]
    given_hz, deviation = options.nominal_hz, column.says(Word.DEVIATION)
    if not judged.any() and unit != "mHz" and not deviation:
        return Converted(values, "")  # a dead meter, not a perfect grid
    for absolute in () if deviation and unit is None else ("Hz", "mHz"):
        scale = SCALES["frequency"][absolute]
        if unit in (None, absolute):
            if nominal_hz := nominal_near(judged * scale, given_hz):
                return Converted(scaled(values, scale), absolute, unit is None, nominal_hz)
            if nominal_hz := nominal_near(judged * scale):
                raise table.error(
                    f"the values are near {nominal_hz:g} Hz, not {option('nominal_hz', given_hz)}"
                )
    guessed = unit is None
    live = judged[judged != 0]
    near_one = len(live) > 0 and np.mean(np.abs(live - 1) < 0.1) >= 0.9
    if unit == "pu" or (guessed and near_one):
        if given_hz is None:
            raise table.question(f"{column} is per unit of some frequency", "nominal_hz", (50, 60))
        if near_one:
            return Converted(values * given_hz, "pu", guessed, given_hz)
        return Converted(given_hz + values * given_hz, "pu deviation", guessed, given_hz)
    if unit is None and (unit := _deviation_unit(judged)) is None and remarked_unit(choice) == "mHz":
        unit = "mHz"
    if unit is None or np.median(np.abs(judged)) * SCALES["frequency"][unit] > VALID_BAND_HZ:
        if not guessed and unit == "Hz" and (nominal_hz := _nominal_reached(judged, given_hz)):
            return Converted(values, "Hz", guessed, nominal_hz)
        raise table.error(
            f"{column} runs from {judged.min():g} to {judged.max():g}, which is neither near 50 or 60 Hz nor "
            f"clearly a deviation; give its {option('unit', 'UNIT')}, mHz or Hz, "
            f"or {option('nominal_hz', 'HZ')}, or another column"
        )
    nominal_hz = given_hz or _nominal_in(column.name)
    note = f"the values are read as a deviation in {unit} from {nominal_hz or 50:g} Hz"
    table.notes.append(note if nominal_hz else f"{note}; on another grid give {option('nominal_hz', 60)}")
    nominal_hz = nominal_hz or 50.0
    if options.missing is None:  # A marker is no valid frequency, but −999 mHz would be a valid deviation.
        values = without_markers(table, values)
    return Converted(
        nominal_hz + scaled(values, SCALES["frequency"][unit]), f"{unit} deviation", guessed, nominal_hz
    )


def _nominal_reached(values_hz: Floats, given_hz: float | None) -> float | None:
    """The nominal frequency of a record that is known to be in Hz but mostly invalid."""
    valid = {
        hz: np.sum(np.abs(values_hz - hz) <= VALID_BAND_HZ)
        for hz in ((given_hz,) if given_hz else NOMINALS_HZ)
    }
    best = max(valid, key=valid.__getitem__)
    return best if valid[best] > 0.05 * len(values_hz) and np.median(values_hz) > 0 else None


def _nominal_in(name: str) -> float | None:
    """As in "deviation from 60 Hz" or "f60"."""
    found = re.search(r"(?i)(?<![0-9.])([56]0) ?hz|\bf[ _-]?([56]0)(?![0-9])", name)
    return float(found[1] or found[2]) if found else None


def _deviation_unit(values: Floats) -> str | None:
    """A grid strays by tens of mHz, which lies a thousandfold apart in the two units."""
    usual = np.quantile(np.abs(values), 0.9)
    if 0.002 <= usual <= 0.3:
        return "Hz"
    at_nominal = max(np.mean(np.abs(values - nominal_hz) < 0.5) for nominal_hz in NOMINALS_HZ)
    both_ways = np.any((values < 0) & (values > -500)) and np.any(values > 0)
    return "mHz" if 3 <= usual <= 500 and both_ways and at_nominal < 0.1 else None
