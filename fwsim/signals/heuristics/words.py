"""The words that headers use, in one table. Units have a table of their own, in `measures`."""

import re
from enum import Enum

_EDGE = r"(?:(?<![^\W\d_])|(?![^\W\d_])|(?-i:(?<=[a-z]{2})(?=[A-Z])))"
_OF_TIME = "(?:date|time|stamp|zeit|punkt|datum|tijd|stip|tids?|dato|utc|local)*"


def _word(pattern: str) -> str:
    """Not within a longer word. Words may be joined as in end_time or EndTime."""
    return f"{_EDGE}(?:{pattern}){_EDGE}"


def _only(pattern: str) -> str:
    return f"^(?:{pattern})$"


class Word(Enum):
    """A meaning, and the pattern that finds it in any letter case."""

    # What was measured.
    FREQUENCY = r"fre[qckg]|fréq|taajuus|^d?f(?![a-z])"
    REGULATION = r"^reg(?!i)|regulation|(?<![a-z])(?:reg[ad]?|agc)(?![a-z])"
    POWER = r"power|load|demand|leistung|puissance|potencia|^p(?![a-z])|(?<![a-z])pv(?![a-z])"
    SPEED = "speed|drehzahl|omega"
    PRICE = "price|preis|prix|prijs|precio|prezzo|tarif|" + _word("rrp|lmp")
    ENERGY = "[eé]nerg|consum|consomm|usage|verbrauch|verbruik|f[oö]rbru[kg]|kulutus|arbeit|yield|ertrag"
    OTHER_QUANTITY = "reactiv|réactiv|apparent|blind|schein|fa[ck]tor|facteur|rocof"
    PLANNED = "set[ _-]?point|soll|nominal|target|schedul|forecast|prognos|prévision"
    LIMIT = "contra[ct]|vertrag|souscrit|capacit|install(?:ed|iert)|maxim|minim|h[öo]chst|" + _word(
        "max|min(?<![0-9]min)(?<![0-9][ _-]min)|peak|limit|rated|rating|size|nenn[a-z]*"
    )
    DEVIATION = "deviat|delta|abweich|écart|Δ|(?<![a-z])(?:df|dev)(?![a-z])"
    DRAWN = (
        r"import|consum|usage|bezug|verbrauch|afname|verbruik|soutir|load|demand|deliver(?:ed|y$)"
        r"|(?<![0-9.])1\.(?:8|29)\.[0-9]|\+a\b|\ba\+"
    )
    FED_IN = (
        r"export|einspeis|inje[ck]t|teruglever|fee?d[ _-]?in|received|returned"
        r"|(?<![0-9.])2\.(?:8|29)\.[0-9]|(?<!\w)-a\b|\ba-(?!\w)"
    )
    # What a plant has "delivered" is no load, and "last" may be English.
    LOAD = (
        r"import|consum|consomm|usage|bezug|verbrauch|afname|verbruik|f[oö]rbru[kg]|kulutus|soutir|demand"
        r"|(?<!down)(?<!up)load|(?<![0-9.])1\.(?:8|29)\.[0-9]|lastgang|lastprofil|(?:netz|gesamt|residual)last"
        r"|^last(?:$|[ _]*(?:[(\[]|(?:in )?[kmg]?wh?$))"
    )
    GENERATED = (
        "generat|produ[ck]ti[oe]|produced|erzeug|opwek|solar|photovolt|yield|ertrag|[ée]olien|"
        + _word("pv|wind(?:park|farm|power|kraft|energie|leistung)?|turbine")
    )
    VALUE = _word("values?|quantity|qty|volume|wert|menge|valeur|valor|waarde")
    CIRCUMSTANCE = "temperat|humid|volt|spannung|cost|kosten|" + _word("temp|current")
    REGISTER = (
        r"register|[ck]umul|lifetime|counter|z(?:ä|ae)hlerstand|meterstand|(?<![0-9])[12]\.8\.[0-9]|"
        + _word("index|total_increasing|meter[ _]?read(?:ing)?")
    )
    PER_INTERVAL = r"interval|delta|menge|(?<![0-9])[12]\.29\.[0-9]|half[ _-]?hour|quarter|[0-9] ?min"

    # How it is scaled.
    FACTOR = r"(?<![a-z])[x×*] ?(?:10+|0[.,]0*1)|10\^|/ ?100+\b|thousand|million|tausend|'000"
    STEP = r"[(\[] *(?:10+|0[.,]0*1) *(?:m?hz|[kmg]?wh?|%) *[)\]]"
    UNIT = _word("units?|uom|unit[ _]of[ _]measure(?:ment)?|(?:ma(?:ß|ss))?einheit|unité|unidad|eenheid")
    ONLY_A_UNIT = _only(
        r"|[(\[].*[)\]]|-|%|m?hz|[kmg]?(?:w|wh|var|va|v|a)|p\.?u\.?|rpm|rad/s|m?s|sec|min|h|utc|°?c|units?"
        r"|[ymdhs]{2,4}(?:[-/.: ][ymdhs]{2,4})+"
    )

    # What is no measurement.
    INDEX = _only(r"|#|i|n|no\.?|nr\.?|id|idx|index|row|line|sample|record|step|unnamed: ?0")
    IDENTIFIER = "serial|z(?:ä|ae)hlpunkt|(?:meter|site|sensor|device|dataset)id|" + _word(
        "id|identifi(?:er|ant)|ean|gsrn|mpan|mprn|mpxn|nmi|icp|cups|pod|pdl|prm|malo|melo|account"
    )
    # "Meter" heads the numbers of meters, but "Meter 1" heads the values of one.
    NUMBERED = f"(?:n(?:umm|umb)er|{_word('no|nr|code|meter|site|channel|kanal|version')})\\W*$"
    STATUS = "status|quality|qualit[äé]|flag|valid"
    SERIES = _only(
        "_?(?:entity|statistic|sensor|series|field|measurement|metric|variable|parameter|channel|tag|topic"
        "|device|meter|station|site|node|region|area|zone|load[ _]?(?:area|zone)|name)"
        "(?:[ _]?(?:id|name|code))?"
    )
    FRAME_TAG = _only("hdr|ftr|trl|head(?:er)?|foot(?:er)?|trailer|eof")

    # Which time.
    TIME = "time|zeit|temps|tiempo|heure|epoch|unix|elapsed|^(?:t|ts|dtm|date|datum)(?![a-z0-9])"
    DATE = "datum|fecha|" + _word("date|dato")
    ONLY_A_TIME_UNIT = _only(r"[(\[]?(?:m?s|secs?|(?:milli)?seconds?|millis|minutes?|hours?)[)\]]?")
    ELAPSED = "elapsed"
    RECORDED = "publish|created|inserted|modified|changed|updated|received|export"
    BEGIN = f"start|begin|anfang|d[ée]but|inicio|inizio|^{_word('from|von|van')}"
    END = (
        "(?-i:[a-z]End)|(?:interval+|period(?:en)?|date|time|stamp|hour|zeit)end|^fine$|"
        + _word(f"(?:end|eind|stop|finish|slutt?)(?:e|s|ed|ing)?{_OF_TIME}|fin|fim|koniec")
        + "|(?:ora|orario|data|fecha)[ _]?(?:di )?fin(?:e|al)|fine[ _](?:intervallo|periodo)"
    )
    FROM = _word(f"(?:from|von|van){_OF_TIME}|ab|desde|fra|från")
    UNTIL = (
        f"^to{_OF_TIME}(?![a-z])| to$|(?:date|time|stamp|valid|period|interval)[ _]?to(?![a-z])|"
        + _word(f"(?:until|till?|bis){_OF_TIME}|hasta")
        # Only Dutch words beside it tell "tot" from a total.
        + "|^tot(?:$|[ _(]*(?:datum|tijd|en met))|(?:datum|tijd|tijdstip|periode|geldig)[ _]?tot(?![a-z])"
    )
    HOUR_ENDING = "(?<![a-z])(?:h(?:ou)?r[ _.-]?end(?:ing)?|^he$)"
    MARKET_HOUR = "^(?:delivery|trading|operating|opr)"
    ZONE = "time[ _]?zone|zeitzone|^tz$"
    SUMMER_TIME = "sommerzeit|offset|" + _word("dst")
    # Australia's market stamps every interval at its end, under these headers.
    MARKET_END = "^(?-i:SETTLEMENTDATE|INTERVAL_DATETIME)$"
    UTC = (
        r"(?:(?<![a-z])|(?-i:(?<=[a-z])(?=[UG])))(?:utc|gmt)(?=[^a-z/]|$|interval|time|date|(?-i:[A-Z][a-z]))"
        r"\s*([-+][0-9]{1,2}(?::?[0-9]{2})?)?"
    )
    DAY_FIRST = r"(?:dd|tt|jj)\Wmm\W(?:yy|jj|aa)"
    MONTH_FIRST = r"mm\Wdd\Wyy"
    MINUTES_FIRST = "mm:?ss"
    HOURS_FIRST = "hh:?mm"

    # The parts of a time.
    YEAR = _only("(?:year|yr|yyyy|jahr|ann[ée]e|a[ñn]o|anno)s?")
    MONTH = _only("(?:month|mon?|mm|monat|mois|mes|mese)s?")
    DAY = _only("(?:day|dy|dd|tag|jour|d[íi]a|giorno)s?")
    HOUR = _only(
        "(?:(?:(?:delivery|trading|operating|opr|local|utc)[ _]?)?h(?:ou)?r(?:[ _]?(?:end|begin)[a-z]*)?"
        "|he|hh|stunde|heure|h?ora)s?"
    )
    MINUTE = _only("(?:minute|min|mi|mm|minuto)s?")
    SECOND = _only("(?:second|sec|ss|sekunde|seconde|segundo)s?")
    MAXIMUM = _only("max")
    PERIOD = _only(
        "(?:(?:settlement|sett?|trading|delivery|dispatch|opr)[ _.]*)?"
        "(?:per[ií]od[eo]?|période|interval+|sp|tp|isp|pt[ue]|mtu"
        "|half[ _-]?hour|quarter(?:[ _-]?hour)?|viertelstunde)"
        r"(?:[ _]?(?:id|no\.?|nr\.?|num(?:ber)?))?"
    )
    HALF_HOUR = "^sett?(?:lement)?[ _.]*period|^trading[ _]?period|^[st]p$|half"

    # The units of a counter, under the names that `time_unit` has for them.
    IN_NS = _word("ns|nanos|nanoseconds?")
    IN_US = _word("us|µs|μs|micros|microseconds?")
    IN_MS = _word("ms|msec|millis|milliseconds?")
    IN_S = _word("s|secs?|seconds?|sek|sekunden")
    IN_MIN = _word("mins?|minutes?|minuten")
    IN_H = _word("h|hrs?|hours?|stunden")
    IN_D = _word("days")

    # The keys with which a reply in JSON says that there is more.
    OTHER_PAGE = _only(
        r"(?:@odata\.)?(?:next|prev(?:ious)?|continuation)[ _-]?(?:page)?[ _-]?(?:ur[li]|link|token|cursor)?"
        "|(?:has|is)?[ _-]?(?:more|next|truncated)[ _-]?(?:pages?|data|results)?"
    )
    PAGE_COUNT = _only("(?:total|last|num|current)?[ _-]?pages?(?:[ _-]?count)?")
    ROW_COUNT = _only("count|total[ _-]?(?:count|records|rows|results|items|elements)?")

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern, re.IGNORECASE)

    def search(self, text: str) -> re.Match[str] | None:
        return self._pattern.search(text)

    def fills(self, text: str) -> bool:
        """Whether `text` is that word and nothing else."""
        return bool(self._pattern.fullmatch(text))


def bound_in(name: str) -> str | None:
    """Whether a header names an interval's "start" or its "end". One that names both stands for the start."""
    # Words in brackets and prepositions are often about something else, as in "End (from meter)".
    bounds = {Word.BEGIN: "start", Word.END: "end", Word.HOUR_ENDING: "end"}
    bounds |= {Word.FROM: "start", Word.UNTIL: "end"}
    texts = (re.sub(r"[(\[][^)\]]*[)\]]", "", name).strip(), name)
    return next((bound for text in texts for word, bound in bounds.items() if word.search(text)), None)


def names_a_load(header: str | None) -> bool | None:
    """Whether a header names what is drawn, or else what is generated. None if it names both or neither."""
    drawn = Word.LOAD.search(header or "")
    made = Word.GENERATED.search(header or "") or Word.FED_IN.search(header or "")
    return None if bool(drawn) == bool(made) else bool(drawn)


def time_unit_in(name: str) -> str | None:
    """The one unit of time that a header names."""
    units = [word.name[3:].lower() for word in Word if word.name.startswith("IN_") and word.search(name)]
    return units[0] if len(units) == 1 else None
