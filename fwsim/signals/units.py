"""Which unit a column is in, from the option, the header or the values, and its values in ours."""

import math
import re
from typing import NamedTuple

import numpy as np

from fwsim.errors import InputError, suggest
from fwsim.signals.limits import VALID_BAND_HZ, VALID_REGULATION
from fwsim.signals.markers import without_markers
from fwsim.signals.options import ReadOptions, option
from fwsim.signals.signal import Floats
from fwsim.signals.table import Column, Table

SCALES = {
    "frequency": {"Hz": 1.0, "mHz": 1e-3, "pu": 1.0},
    "regulation": {"pu": 1.0, "%": 0.01},
    "power": {"kW": 1.0, "W": 1e-3, "MW": 1e3, "GW": 1e6, "mW": 1e-6},
    "speed": {"rpm": 1.0, "rad/s": 30 / math.pi},
    "price": {"per MWh": 1.0, "per kWh": 1e3, "cents per kWh": 10.0, "cents per MWh": 0.01},
}

_SPELLINGS = {
    **{"hz": "Hz", "hertz": "Hz", "mhz": "mHz", "millihertz": "mHz"},
    **{"pu": "pu", "p.u": "pu", "p.u.": "pu", "per unit": "pu", "per_unit": "pu", "per-unit": "pu"},
    **{"%": "%", "percent": "%", "pct": "%"},
    **{"w": "W", "watt": "W", "watts": "W", "kw": "kW", "kilowatt": "kW", "kilowatts": "kW"},
    **{"mw": "MW", "megawatt": "MW", "megawatts": "MW", "gw": "GW"},
    **{"rpm": "rpm", "1/min": "rpm", "u/min": "rpm", "rad/s": "rad/s", "rad_s": "rad/s"},
}
# Units of what is often logged beside a signal, and could be taken for it.
_FOREIGN = (
    r"[kmg]?(?:w[ _·-]?h|varh?|va)|[km]?v|°c|(?<=[(\[])a(?=[)\]])"
    r"|[km]?w[ _]?(?:/|per)[ _]?\w+|m?hz[ _]?(?:/|per)[ _]?s"
)
_PREFIXES = {"k": "k", "kilo": "k", "m": "M", "mega": "M", "g": "G", "giga": "G"}
_KNOWN = "|".join(map(re.escape, sorted(_SPELLINGS, key=len, reverse=True)))
_UNIT = re.compile(rf"(?i)(?<![^\W_])(?:{_FOREIGN}|{_KNOWN})(?![^\W_])|%")
_CENTS = r"(?:c|ct|cts|(?:euro? ?)?cents?|¢|c€|p|pence|gbp ?p|rp|rappen|[öø]re|snt|gr)\.?"
_MONEY = r"[€$£¥]|euros?|eur|usd|gbp|chf|[sdn][ek]k|nok|pln|czk|huf|aud|cad|nzd|kr|price|currency"
_PRICE = re.compile(
    rf"(?i)(?:(?<![^\W_])(?P<cents>{_CENTS})(?:[ _]?(?:/|per|pro)[ _]?|_)"
    rf"|(?:{_MONEY})[ _]|/ ?|(?<![^\W_])(?:per|pro)[ _])"
    r"\(?(?P<size>[km])w(?P<hour>\)?[ _·*/-]?(?:per[ _]|and )?h(?:ou)?r?)?(?![^\W_])"
)
_UNIT_HEADER = re.compile(r"(?i)units?|uom|unit[ _]of[ _]measure(?:ment)?|einheit|unité|unidad")
_MOST_UNITS = 100
_FACTOR = re.compile(r"(?i)(?<![a-z])[x×*] ?(?:10+|0[.,]0*1)|10\^|/ ?100+\b|thousand|million|tausend|'000")
_STEP = re.compile(r"(?i)[(\[] *(?:10+|0[.,]0*1) *(?:m?hz|[kmg]?w|%) *[)\]]")
_DEVIATION = re.compile(r"(?i)deviat|delta|abweich|écart|Δ|(?<![a-z])(?:df|dev)(?![a-z])")
_NOMINALS_HZ = (50.0, 60.0)
_JUDGED = 100_000


class Converted(NamedTuple):
    values: Floats
    unit: str  # in the file
    guessed: bool = False
    nominal_hz: float | None = None


def spelled(unit: str) -> str:
    """Our spelling of `unit`. Letter case counts only in mW, since p_mw and the like mean megawatts."""
    if price := _price_unit(unit):
        return price
    return unit if unit == "mW" else _SPELLINGS.get(unit.strip().lower(), unit)


def _price_unit(text: str) -> str | None:
    """A price per MW and hour is one per MWh."""
    found = _PRICE.search(text)
    if not found or not (found["hour"] or re.search(f"(?i){_MONEY}", text)):
        return None
    size = {"k": "kW", "m": "MW"}[found["size"].lower()]
    return "cents " * bool(found["cents"]) + f"per {size}" + "h" * bool(found["hour"])


def units_in(name: str) -> list[str]:
    """The units that a header names, one in brackets before all others. In "PV 5 kW", kW is none."""
    if price := _price_unit(name):
        return [price]
    name = re.sub(
        r"(?<=[a-z]{2})(?=(?:[kMG]W|KW|Kw|Mw)h?$)|(?<=[a-z]{3})(?=mHz$)|(?<=[a-ln-z])(?=Hz$)", " ", name
    )
    name = re.sub(r"(?<=[a-z]{2}[a-jln-z])(?=W$)", " ", name)
    # Tools that turn names into words make "K W" and "m_hz" of kW and mHz.
    apart = rf"(?i)(?<![^\W_])({'|'.join(_PREFIXES)})[ _.-]+(w|hz)(?:atts?)?(?=h?(?![^\W_]))"
    name = re.sub(apart, lambda found: _PREFIXES[found[1].lower()] + found[2], name)
    name = re.sub(r"(?i)(?<![^\W_])[0-9][0-9.,]* ?(?:m?hz|[kmg]?w|%)(?![^\W_])", " ", name)
    bracketed = " ".join(re.findall(r"[(\[][^)\]]*[)\]]", name))
    return list(dict.fromkeys(map(spelled, _UNIT.findall(bracketed) or _UNIT.findall(name))))


def check_unit(unit: str | None, kind: str) -> None:
    if unit is not None and spelled(unit) not in SCALES[kind]:
        raise InputError(f"{option('unit', unit)} is no unit of {kind}; {suggest(unit, SCALES[kind])}")


def convert(
    table: Table, column: Column, values: Floats, suffix: str | None, kind: str, options: ReadOptions
) -> Converted:
    """`values` in Hz, −1..1, kW or rpm. `suffix` is a unit that the cells themselves end in."""
    # A frequency shows its unit, and what is no reading, by its values.
    if kind != "frequency":
        suffix = suffix or _unit_of_rows(table, column)
    if isinstance(options.missing, float):
        values = np.where(values == options.missing, np.nan, values)
    elif options.missing is None and kind not in ("frequency", "price"):
        values = without_markers(table, values)
    unit = _stated_unit(table, column, suffix, kind, options.unit)
    judged = values[~np.isnan(values)]
    judged = judged[:: len(judged) // _JUDGED + 1]
    if not len(judged):
        return Converted(values, "")
    if kind == "frequency":
        return _frequency(table, column, values, judged, unit, options)
    guessed = unit is None
    if kind == "regulation":
        unit = _regulation_unit(table, column, judged, unit)
    elif unit is None and kind == "speed":
        unit = "rpm"
        table.notes.append(f"no unit is stated, so rpm is assumed; otherwise give {option('unit', 'rad/s')}")
    elif kind == "price":
        if unit is None:
            table.notes.append(
                f"no unit is stated, so prices are per MWh; else give {option('unit', 'ct/kWh')}"
            )
        elif unit != "per MWh":
            table.notes.append(f"prices in {unit} are multiplied by {SCALES[kind][unit]:g}, to be per MWh")
        unit = unit or "per MWh"
    elif unit is None:
        raise table.error(
            f"nothing says whether {column} is in W, kW or MW; say so, as in {option('unit', 'kW')}"
        )
    return Converted(_scaled(values, SCALES[kind][unit]), unit, guessed)


def _scaled(values: Floats, scale: float) -> Floats:
    # 1234 / 1000 is the double nearest to 1.234; 1234 × 0.001 need not be.
    return values if scale == 1 else values / round(1 / scale) if scale < 1 else values * scale


def _unit_of_rows(table: Table, column: Column) -> str | None:
    """What a column of units says, where the values' own header says nothing."""
    stating = [other for other in table.columns if _UNIT_HEADER.fullmatch(other.name)]
    if len(stating) != 1 or units_in(column.name):
        return None
    cells = stating[0].cells().drop_nulls().unique(maintain_order=True).head(_MOST_UNITS)
    units = list(
        dict.fromkeys(
            spelled(str(cell)) for cell in cells if _UNIT.fullmatch(str(cell)) or _price_unit(str(cell))
        )
    )
    if len(units) > 1:
        raise table.error(f"{stating[0]} mixes the units {' and '.join(units)}; export it in one unit")
    return units[0] if units else None


def _stated_unit(
    table: Table, column: Column, suffix: str | None, kind: str, given: str | None
) -> str | None:
    named = [spelled(suffix)] if suffix else units_in(column.name)
    if given is not None:
        if named and spelled(given) not in named:
            table.notes.append(f"{column} is read in {spelled(given)} as asked, though it says {named[0]}")
        return spelled(given)
    if factor := _FACTOR.search(column.name) or (not named and _STEP.search(column.name)):
        raise table.error(
            f"{column} seems to be scaled, by {factor[0]!r}; "
            f"name the unit that its numbers are in, as in {option('unit', next(iter(SCALES[kind])))}"
        )
    if len(named) > 1 or (named and named[0] not in SCALES[kind]):
        other = next((other for other, scales in SCALES.items() if named[0] in scales), kind)
        remedy = option("kind", other) if other != kind else option("column", "NAME")
        raise table.error(
            f"{column} is in {' or '.join(named)}, but {kind} needs one of {', '.join(SCALES[kind])}; "
            f"give {remedy}, or overrule the header with {option('unit', next(iter(SCALES[kind])))}"
        )
    return named[0] if named else None


def nominal_near(values_hz: Floats, given_hz: float | None = None) -> float | None:
    """The nominal frequency that the values keep to, zeros and a stuck meter aside."""
    live = values_hz[values_hz != 0]
    # A deviation in mHz may linger near 50 as well, but jumps as no grid's frequency does.
    if len(live) >= 10 and np.median(np.abs(np.diff(live))) > 0.5:
        return None
    for nominal_hz in (given_hz,) if given_hz else _NOMINALS_HZ:
        off_hz = np.abs(live - nominal_hz)
        if len(live) and (np.mean(off_hz < 0.5) >= 0.25 or np.mean(off_hz < VALID_BAND_HZ) >= 0.9):
            return nominal_hz
    return None


def _frequency(
    table: Table, column: Column, values: Floats, judged: Floats, unit: str | None, options: ReadOptions
) -> Converted:
    given_hz, deviation = options.nominal_hz, bool(_DEVIATION.search(column.name))
    if not judged.any() and unit != "mHz" and not deviation:
        return Converted(values, "")  # a dead meter, not a perfect grid
    for absolute in () if deviation and unit is None else ("Hz", "mHz"):
        scale = SCALES["frequency"][absolute]
        if unit in (None, absolute):
            if nominal_hz := nominal_near(judged * scale, given_hz):
                return Converted(_scaled(values, scale), absolute, unit is None, nominal_hz)
            if nominal_hz := nominal_near(judged * scale):
                raise table.error(
                    f"the values are near {nominal_hz:g} Hz, not {option('nominal_hz', given_hz)}"
                )
    guessed = unit is None
    live = judged[judged != 0]
    near_one = len(live) > 0 and np.mean(np.abs(live - 1) < 0.1) >= 0.9
    if unit == "pu" or (guessed and near_one):
        if given_hz is None:
            raise table.error(f"{column} is per unit; say of what, as in {option('nominal_hz', 50)}")
        if near_one:
            return Converted(values * given_hz, "pu", guessed, given_hz)
        return Converted(given_hz + values * given_hz, "pu deviation", guessed, given_hz)
    unit = unit or _deviation_unit(judged)
    if unit is None or np.median(np.abs(judged)) * SCALES["frequency"][unit] > VALID_BAND_HZ:
        if not guessed and unit == "Hz" and (nominal_hz := _nominal_reached(judged, given_hz)):
            return Converted(values, "Hz", guessed, nominal_hz)
        units = " or ".join(option("unit", other) for other in ("mHz", "Hz") if guessed or other != unit)
        raise table.error(
            f"{column} runs from {judged.min():g} to {judged.max():g}, which is neither near 50 or 60 Hz nor "
            f"clearly a deviation; give {units}, {option('nominal_hz', 'HZ')}, or another column"
        )
    nominal_hz = given_hz or _nominal_in(column.name)
    note = f"the values are read as a deviation in {unit} from {nominal_hz or 50:g} Hz"
    table.notes.append(note if nominal_hz else f"{note}; on another grid give {option('nominal_hz', 60)}")
    nominal_hz = nominal_hz or 50.0
    if options.missing is None:  # A marker is no valid frequency, but −999 mHz would be a valid deviation.
        values = without_markers(table, values)
    return Converted(
        nominal_hz + _scaled(values, SCALES["frequency"][unit]), f"{unit} deviation", guessed, nominal_hz
    )


def _nominal_reached(values_hz: Floats, given_hz: float | None) -> float | None:
    """The nominal frequency of a record that is known to be in Hz but mostly invalid."""
    valid = {
        hz: np.sum(np.abs(values_hz - hz) <= VALID_BAND_HZ)
        for hz in ((given_hz,) if given_hz else _NOMINALS_HZ)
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
    at_nominal = max(np.mean(np.abs(values - nominal_hz) < 0.5) for nominal_hz in _NOMINALS_HZ)
    both_ways = np.any((values < 0) & (values > -500)) and np.any(values > 0)
    return "mHz" if 3 <= usual <= 500 and both_ways and at_nominal < 0.1 else None


def _regulation_unit(table: Table, column: Column, values: Floats, unit: str | None) -> str:
    peak = np.quantile(np.abs(values), 0.99, method="lower")
    if unit is None and peak <= VALID_REGULATION:
        return "pu"
    # A smaller swing, or one to a single side, is as likely to be megawatts or hertz.
    if unit is None and 50 <= peak <= 101 and values.min() < 0 < values.max():
        table.notes.append(f"the values reach ±{peak:g}, so they are read as percent")
        return "%"
    if unit is None or peak * SCALES["regulation"][unit] > VALID_REGULATION:
        raise table.error(
            f"{column} runs from {values.min():g} to {values.max():g}, but regulation lies within −1..1; "
            f"give {option('unit', 'percent')} if it is in percent, or read it as power"
        )
    return unit
