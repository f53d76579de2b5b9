"""A column's numbers in the unit of their kind."""

from dataclasses import replace

import numpy as np

from fwsim.signals.bounds import VALID_REGULATION
from fwsim.signals.choose.choice import Choice
from fwsim.signals.heuristics.measures import AMOUNTS, ENERGIES, SCALES, scaled
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.parse.frequency import as_frequency
from fwsim.signals.parse.markers import without_markers
from fwsim.signals.parse.numbers import Numbers
from fwsim.signals.parse.stated import remarked_unit, stated_unit
from fwsim.signals.parse.track import Converted, Flags
from fwsim.signals.signal import Floats

_JUDGED = 100_000


def summed(choice: Choice, columns: list[Numbers], timed: Flags | None, options: ReadOptions) -> Converted:
    """The sum of `columns`, each from its own unit. Only the rows that are `timed` have values."""
    parts = []
    for column, (values, suffix) in zip(choice.values, columns, strict=False):
        kept = values if timed is None or timed.all() else np.where(timed, values, np.nan)
        parts.append(_convert(replace(choice, values=[column]), kept, suffix, options))
    parts = [part for part in parts if part.unit] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    if len({part.unit in AMOUNTS for part in parts}) > 1:
        units = " and ".join(dict.fromkeys(part.unit for part in parts))
        raise choice.table.error(f"columns in {units} cannot be summed")
    stacked = np.stack([part.values for part in parts])
    # Tariffs take turns, and leave the other cells empty. Without one of its phases, a sum is unknown.
    in_turn = (~np.isnan(stacked)).sum(axis=0).max() == 1
    total = np.fmax.reduce(stacked) if in_turn else np.round(stacked.sum(axis=0), 9)
    return parts[0]._replace(values=total)


def _convert(choice: Choice, values: Floats, suffix: str | None, options: ReadOptions) -> Converted:
    """`suffix` is a unit that the cells themselves end in."""
    table, kind = choice.table, choice.kind
    if isinstance(options.missing, float):
        values = np.where(values == options.missing, np.nan, values)
    # A frequency's markers are invalid anyway, and a price may be anything.
    elif options.missing is None and kind not in ("frequency", "price"):
        values = without_markers(table, values)
    unit = stated_unit(choice, suffix, options)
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


def _power_unit(choice: Choice, _values: Floats, unit: str | None, options: ReadOptions) -> str:
    if unit := unit or remarked_unit(choice):
        return unit
    raise choice.table.question(
        f"nothing says whether {choice.values[0]} is a power or an energy, or how large its unit is",
        "unit",
        ["W", "kW", "MW"] * (not options.energy) + ["Wh", "kWh", "MWh"],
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
            f"if it is in percent, say so with {option('unit', 'UNIT')}, or else read it as power"
        )
    return unit


_UNIT_OF = {"power": _power_unit, "speed": _speed_unit, "price": _price_unit, "regulation": _regulation_unit}
