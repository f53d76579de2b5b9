"""A column's numbers in the unit of their kind."""

import numpy as np

from fwsim.signals.bounds import VALID_REGULATION
from fwsim.signals.choose.choice import Choice
from fwsim.signals.heuristics.measures import ENERGIES, SCALES, scaled
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.frequency import as_frequency
from fwsim.signals.parse.markers import without_markers
from fwsim.signals.parse.stated import remarked_unit, stated_unit
from fwsim.signals.parse.track import Converted
from fwsim.signals.signal import Floats

_JUDGED = 100_000
# Larger numbers are as likely to be a house's watts or a country's megawatts.
_USUAL_KW = 2000


def convert(choice: Choice, values: Floats, suffix: str | None, options: ReadOptions) -> Converted:
    """`suffix` is a unit that the cells themselves end in."""
    table, kind = choice.table, choice.kind
    if isinstance(options.missing, float):
        values = np.where(values == options.missing, np.nan, values)
    # A frequency's markers are invalid anyway, and a price may be anything.
    elif options.missing is None and kind not in ("frequency", "price"):
        values = without_markers(table, values)
    unit = stated_unit(choice, suffix, options.unit)
    judged = values[~np.isnan(values)]
    judged = judged[:: len(judged) // _JUDGED + 1]
    if not len(judged):
        return Converted(values, "")
    if kind == "frequency":
        converted = as_frequency(choice, values, judged, unit, options)
    else:
        settled = _UNIT_OF[kind](choice, judged, unit, options)
        converted = Converted(scaled(values, SCALES[kind][settled]), settled, unit is None)
    if options.energy and converted.unit not in ENERGIES:
        raise table.error(
            f"{choice.values[0]} is in {converted.unit}, which is no energy; "
            f"leave out {option('energy', options.energy)}, or name the energy's {option('unit', 'UNIT')}"
        )
    return converted


def _power_unit(choice: Choice, values: Floats, unit: str | None, options: ReadOptions) -> str:
    if unit := unit or remarked_unit(choice):
        return unit
    column, steps = choice.values[0], np.diff(values)
    # It takes a longer rise to overrule a header that says power.
    counts_up = len(steps) > (8 if column.says(Word.POWER) else 2) and steps.min() >= 0 < steps.max()
    if options.energy or counts_up or column.says(Word.ENERGY, Word.REGISTER):
        likeliest = "kWh"
    elif column.says(Word.POWER) and np.median(np.abs(values)) < _USUAL_KW:
        likeliest = "kW"
    else:
        likeliest = "UNIT"
    raise choice.table.error(
        f"nothing says whether {column} is a power in W, kW or MW, or an energy in Wh, kWh or MWh; "
        f"say so, as in {option('unit', likeliest)}"
    )


def _speed_unit(choice: Choice, _values: Floats, unit: str | None, _options: ReadOptions) -> str:
    if unit := unit or remarked_unit(choice):
        return unit
    choice.table.notes.append(
        f"no unit is stated, so rpm is assumed; otherwise give {option('unit', 'rad/s')}"
    )
    return "rpm"


def _price_unit(choice: Choice, _values: Floats, unit: str | None, _options: ReadOptions) -> str:
    notes, unit = choice.table.notes, unit or remarked_unit(choice)
    if unit is None:
        notes.append(
            f"no unit is stated, so prices are taken as per MWh; otherwise give {option('unit', 'UNIT')}"
        )
    elif (scale := SCALES["price"][unit]) != 1:
        notes.append(f"the prices are in {unit}, and were multiplied by {scale:g} to be per MWh")
    return unit or "per MWh"


def _regulation_unit(choice: Choice, values: Floats, unit: str | None, _options: ReadOptions) -> str:
    table, column = choice.table, choice.values[0]
    peak = np.quantile(np.abs(values), 0.99, method="lower")
    if unit is None and peak <= VALID_REGULATION:
        return "pu"
    # A smaller swing, or one to a single side, is as likely to be megawatts or hertz.
    if unit is None and 50 <= peak <= 101 and values.min() < 0 < values.max():
        table.notes.append(f"the values reach ±{peak:g}, so they are read as percent")
        return "%"
    unit = unit or remarked_unit(choice)
    if unit is None or peak * SCALES["regulation"][unit] > VALID_REGULATION:
        raise table.error(
            f"{column} runs from {values.min():g} to {values.max():g}, but regulation lies within −1..1; "
            f"give {option('unit', 'percent')} if it is in percent, or read it as power"
        )
    return unit


_UNIT_OF = {"power": _power_unit, "speed": _speed_unit, "price": _price_unit, "regulation": _regulation_unit}
