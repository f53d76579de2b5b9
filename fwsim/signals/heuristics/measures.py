"""The units that values come in, and how headers spell them."""

import math
import re
from functools import lru_cache

from fwsim.signals.heuristics.words import Word
from fwsim.signals.signal import Floats

SCALES = {
    "frequency": {"Hz": 1.0, "mHz": 1e-3, "pu": 1.0},
    "regulation": {"pu": 1.0, "%": 0.01},
    "power": {"kW": 1.0, "W": 1e-3, "MW": 1e3, "GW": 1e6, "mW": 1e-6}
    | {"kWh": 1.0, "Wh": 1e-3, "MWh": 1e3, "GWh": 1e6, "mWh": 1e-6},
    "speed": {"rpm": 1.0, "rad/s": 30 / math.pi},
    "price": {"per MWh": 1.0, "per kWh": 1e3, "cents per kWh": 10.0, "cents per MWh": 0.01, "per MW": 1.0},
}
"""For each kind of signal, the factor from each unit to ours."""
ENERGIES = frozenset(unit for unit in SCALES["power"] if unit.endswith("h"))
AMOUNTS = ENERGIES | {"per MW"}
"""Units of what adds up over an interval, and so has yet to be divided by its hours."""

_SPELLINGS = {
    **{"hz": "Hz", "hertz": "Hz", "mhz": "mHz", "millihertz": "mHz"},
    **{"pu": "pu", "p.u": "pu", "p.u.": "pu", "per unit": "pu", "per_unit": "pu", "per-unit": "pu"},
    **{"%": "%", "percent": "%", "pct": "%"},
    **{"rpm": "rpm", "1/min": "rpm", "u/min": "rpm", "rad/s": "rad/s", "rad_s": "rad/s"},
}
_PREFIXES = {"k": "k", "kilo": "k", "m": "M", "mega": "M", "g": "G", "giga": "G"}
_PREFIX = "|".join(_PREFIXES)
_PER = "[ _]?(?:/|per|pro)[ _]?"
_HOURS = "[ _·-]?(?:h|hrs?|hours?|stunden?)"
_INTERVAL = "[0-9]+ ?min[a-z]*|hh|half[ _-]?hour|quarter(?:[ _-]?hour)?|interval+|period"
_WATTS = (
    rf"(?P<prefix>{_PREFIX})?w(?:atts?)?"
    rf"(?:(?P<hours>{_HOURS})(?:{_PER}(?:(?P<hourly>h|hr|hour)|{_INTERVAL}))?)?"
)
# Units of what is often logged beside a signal, and could be taken for it.
_FOREIGN = (
    rf"[kmg]?(?:varh?|vah?)|[km]?v|°c|[kmg]?w(?:{_HOURS})?{_PER}(?!(?:{_INTERVAL})\b)\w+|m?hz{_PER}s"
    r"|[dsn]?m[3³]|therms?|[chm]cf|gal(?:lons?)?|lit(?:er|re)s?|[mg]j|°f"
    r"|(?:k?g|t|lbs?|k?g?[ _]?co2[a-z]*)/[kmg]?wh"
)
_KNOWN = "|".join(map(re.escape, sorted(_SPELLINGS, key=len, reverse=True)))
_UNIT = re.compile(rf"(?i)(?<![^\W_])(?:{_FOREIGN}|{_WATTS}|{_KNOWN})(?![^\W_])|%")
_CENTS = r"(?:c|ct|cts|(?:euro? ?)?cents?|¢|c€|p|pence|gbp ?p|rp|rappen|[öø]re|snt|gr)\.?"
_MONEY = r"[€$£¥]|euros?|eur|usd|gbp|chf|[sdn][ek]k|nok|pln|czk|huf|aud|cad|nzd|kr"
_PRICE = re.compile(
    rf"(?i)(?:(?<![^\W_])(?P<cents>{_CENTS}){_PER}|(?<![^\W_])(?!p_)(?P<joined>{_CENTS})_"
    rf"|(?:{_MONEY})[ _]|/ ?|(?<![^\W_])(?:per|pro)[ _])"
    r"\(?(?P<size>[km])w(?P<hour>\)?[ _·*/,-]*(?:per[ _]|and )?h(?:ou)?r?)?(?![^\W_])"
)
_LEADS_TO_UNIT = re.compile(rf"(?i)(?:[(\[]|\b(?:in|en)\s|(?:{Word.UNIT.value})(?: is| are)?)[\s:=\"]*")
# GW-01, KW 03 and W Sussex are names.
_REST_OF_NAME = re.compile(r"-\w|\.? *[0-9]|\.? +[A-Z]")
_EMISSION = re.compile(r"(?i)co2|(?<![a-z])(?:k?g|t|lbs?) ?/")


def scaled(values: Floats, scale: float) -> Floats:
    # 1234 / 1000 is the double nearest to 1.234; 1234 × 0.001 need not be.
    return values if scale == 1 else values / round(1 / scale) if scale < 1 else values * scale


def spelled(unit: str) -> str:
    """Our spelling of `unit`. Letter case counts only in mW, since p_mw and the like mean megawatts."""
    unit = unit.strip()
    if watts := re.fullmatch(_WATTS, unit, re.IGNORECASE):
        prefix = "m" if unit in ("mW", "mWh") else _PREFIXES.get((watts["prefix"] or "").lower(), "")
        return f"{prefix}Wh" if watts["hours"] and not watts["hourly"] else f"{prefix}W"
    return _price_unit(unit) or _SPELLINGS.get(unit.lower(), unit)


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text) or _price_unit(text))


def _price_unit(text: str) -> str | None:
    """A price per MW and hour is one per MWh."""
    found = _PRICE.search(text)
    if not found or _EMISSION.search(text):
        return None
    # Without money in it, "kW / MW" or "Energy / kWh" is a header's way to name its unit.
    cents = found["cents"] or found["joined"]
    if not (cents or re.search(rf"(?i:{_MONEY}|price|preis|prix|currency|^per |^/)|\b[A-Z]{{3}}/", text)):
        return None
    size = "kW" if found["size"].lower() == "k" else "MW"
    return "cents " * bool(cents) + f"per {size}" + "h" * bool(found["hour"])


@lru_cache(maxsize=1024)
def units_in(name: str) -> tuple[str, ...]:
    """The units that a header names, one in brackets before all others. In "PV 5 kW", kW is none."""
    if price := _price_unit(name):
        return (price,)
    name = re.sub(
        r"(?<=[a-z]{2})(?=(?:[kMG]W|KW|Kw|Mw)h?$)|(?<=[a-z]{3})(?=mHz$)|(?<=[a-ln-z])(?=Hz$)", " ", name
    )
    name = re.sub(r"(?<=[a-z]{2}[a-jln-z])(?=Wh?$)", " ", name)
    # Tools that turn names into words make "K W" and "m_hz" of kW and mHz.
    apart = rf"(?i)(?<![^\W_])({_PREFIX})[ _.-]+(w|hz)(?:atts?)?(?=h?(?![^\W_]))"
    name = re.sub(apart, lambda found: _PREFIXES[found[1].lower()] + found[2], name)
    name = re.sub(r"(?i)(?<![^\W_])[0-9][0-9.,]* ?(?:m?hz|[kmg]?w|%)(?![^\W_])", " ", name)
    name = re.sub(r"(?i)(?<![^\W_.])[0-9]+(?:[.,][0-9]+)? ?[kmg]?wh(?= +\w)", " ", name)
    bracketed = " ".join(re.findall(r"[(\[][^)\]]*[)\]]", name))
    found = list(_UNIT.finditer(bracketed)) or list(_UNIT.finditer(name))
    # Beside another unit, (A) is a phase or a tariff.
    amperes = ("A",) if re.search(r"(?i)[(\[]a[)\]]", name) else ()
    return tuple(dict.fromkeys(spelled(unit[0]) for unit in found)) or amperes


def units_declared(text: str) -> tuple[str, ...]:
    """The units in free text, where a stray W is none: in brackets, after "in" or "unit", or as a cell."""
    if price := _price_unit(text):
        return (price,)
    led = (_UNIT.match(text, lead.end()) for lead in _LEADS_TO_UNIT.finditer(text))
    units = [unit[0] for unit in led if unit and not _REST_OF_NAME.match(text, unit.end())]
    cells = (cell.strip('" ') for cell in re.split(r"[;,\t|]", text))
    return tuple(dict.fromkeys(map(spelled, units + list(filter(_UNIT.fullmatch, cells)))))
