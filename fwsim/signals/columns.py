"""Which columns hold the time, and which the values."""

import re

import numpy as np

from fwsim.signals.cells import Form, has_clock, has_form
from fwsim.signals.counters import epoch_unit, is_count, time_unit_in, unpadded_clock
from fwsim.signals.fields import clock_from, clock_from_fields, date_from_fields, is_field
from fwsim.signals.numbers import numbers_of, sampled
from fwsim.signals.options import ReadOptions, option
from fwsim.signals.table import Column, Table, listed
from fwsim.signals.units import SCALES, nominal_near, spelled, units_in

_WORDS = {
    "frequency": r"fre[qckg]|fréq|taajuus|^d?f(?![a-z])",
    "regulation": r"^reg(?!i)|regulation|(?<![a-z])(?:reg[ad]?|agc)(?![a-z])",
    "power": r"power|load|demand|leistung|puissance|potencia|^p(?![a-z])|(?<![a-z])pv(?![a-z])",
    "speed": r"speed|drehzahl|omega",
    "price": r"price|preis|prix|prijs|precio|prezzo|tarif",
}
# Headers that have a kind's word in them, and hold something else.
_OTHER_QUANTITY = re.compile(r"(?i)reactiv|réactiv|apparent|blind|schein|fa[ck]tor|facteur|rocof")
_PLANNED = re.compile(r"(?i)set[ _-]?point|soll|nominal|target|schedul|forecast|prognos|prévision")
_TIME = re.compile(
    r"(?i)time|zeit|temps|tiempo|heure|epoch|unix|elapsed|^(?:t|ts|dtm|date|datum)(?![a-z0-9])"
)
_RECORDED = re.compile(r"(?i)publish|created|inserted|modified|received|export")
_BEGIN = re.compile(r"(?i)start|begin|(?<![a-z])(?:from|von)(?![a-z])")
_END = re.compile(r"(?i:(?<![a-z])(?:end|stop|to\b|bis\b|until))|(?<=[a-z])End")
_INDEX = re.compile(r"(?i)|#|i|n|no\.?|nr\.?|id|idx|index|row|line|sample|record|step|unnamed: ?0")


def time_columns(table: Table, options: ReadOptions) -> list[Column]:
    """One column, or a date and a time, or none at all."""
    if options.time_column is not None:
        named = _named_times(table, options.time_column)
        hourly = len(named) == 2 and is_field(named[1], "hour") and options.time_unit is None
        return [named[0], clock_from(table, named[1:])] if hourly else named
    stamps = [column for column in table.columns if column.form is Form.STAMP]
    clocks = [column for column in table.columns if column.form is Form.CLOCK]
    timed = [column for column in stamps if any(map(has_clock, column.sample))]
    if timed:
        found = [_likeliest(timed)]
        if len(timed) > 1:
            table.notes.append(
                f"the time is taken from {found[0]}; {option('time_column', 'NAME')} picks another"
            )
        if len(set(found[0].sample)) > 1 or not clocks:
            return found
    dates = stamps[:1] or date_from_fields(table)
    if clocks:
        return [*dates, _likeliest(clocks)]
    if not dates:
        return clock_from_fields(table, dated=False) or _counter(table, options)
    # With a row a day, hours or minutes are more likely something that was measured.
    several_a_day = dates[0].cells().is_duplicated().any()
    if several_a_day and (clocks := clock_from_fields(table, dated=True)):
        return dates + clocks
    following = [column for column in table.columns if column.number == dates[0].number + 1]
    return dates + [column for column in following if _is_time_in_digits(column, several_a_day)]


def _likeliest(times: list[Column]) -> Column:
    """A constant stamp is that of the export. An interval stands for its beginning. UTC needs no zone."""
    begins = any(_BEGIN.search(column.name) for column in times)

    def merit(column: Column) -> tuple[bool, ...]:
        aside = _RECORDED.search(column.name) or (begins and _END.search(column.name))
        in_utc = column.form is Form.STAMP and "utc" in column.name.lower()
        return len(set(column.sample)) > 1, not aside, in_utc

    return max(times, key=merit)


def _is_time_in_digits(column: Column, several_a_day: bool) -> bool:
    """Whether the numbers beside a date are its time: 235958, or under a fitting header 2359 or a count."""
    named = several_a_day and _is_named_time(column)
    clock = "[0-2][0-9][0-5][0-9](?:[0-5][0-9])" + "?" * named
    clocks = (re.fullmatch(clock, cell) for cell in column.sample if cell)
    return column.form is Form.NUMBER and (
        all(clocks) or (named and (is_count(column) or bool(unpadded_clock(column))))
    )


def _named_times(table: Table, wanted: int | str | tuple[int | str, ...]) -> list[Column]:
    if isinstance(wanted, str) and not any(column.name == wanted for column in table.columns):
        if wanted.lower() == "none":
            return []
        parts = [part.strip() for part in wanted.split(",", 1)]
        wanted = tuple(int(part) if part.isdecimal() and int(part) else part for part in parts)
    columns = [
        table.find(part, "time_column") for part in (wanted if isinstance(wanted, tuple) else [wanted])
    ]
    return sorted(columns, key=lambda column: column.form is not Form.STAMP)


def _counter(table: Table, options: ReadOptions) -> list[Column]:
    """A column of numbers that count time, known by its name or by its size."""
    numeric = [column for column in table.columns if column.form is Form.NUMBER]
    if options.column is not None:
        numeric = [column for column in numeric if column is not table.find(options.column, "column")]
    elif len(numeric) < 2:
        return []
    named = [column for column in numeric if _is_named_time(column)]
    rising = [column for column in numeric if _is_monotonic(column)]
    labelled = [column for column in named if time_unit_in(column.name) and len(set(column.sample)) > 1]
    epochs = [column for column in rising if epoch_unit(sampled(column)) and not units_in(column.name)]
    if best := [column for column in epochs if column in named] or labelled or epochs:
        return best[:1]
    if options.period_s and not options.time_unit:
        # A period cannot stand in for a time with gaps in it.
        uneven = [column for column in named if column in rising and not _is_even(table, column)]
        if named and not uneven:
            table.notes.append(f"{named[0]} has no unit and is ignored: the period gives the time")
        return uneven[:1]
    found = named or [c for c in rising if not units_in(c.name) and not nominal_near(sampled(c))]
    found = [column for column in found if not _is_index(table, column)] or found
    found = [column for column in found if np.sum(np.diff(sampled(column))) > 0] or found
    if len(found) > 1:
        raise table.error(
            f"the time may be in {listed(found)}; choose, as in {option('time_column', found[0].number)}"
        )
    return found


def _is_named_time(column: Column) -> bool:
    alone = re.fullmatch(
        r"(?i)[(\[]?(?:m?s|secs?|(?:milli)?seconds?|millis|minutes?|hours?)[)\]]?", column.name
    )
    return bool(alone or _TIME.search(column.name)) and not units_in(column.name)


def _is_monotonic(column: Column) -> bool:
    steps = np.diff(sampled(column))
    return len(steps) > 0 and bool(max(np.mean(steps > 0), np.mean(steps < 0)) > 0.95)


def _is_even(table: Table, column: Column) -> bool:
    steps = np.abs(np.diff(numbers_of(table, column, None).values))
    return not np.any(steps > 1.5 * np.nanmedian(steps))


def _is_index(table: Table, column: Column) -> bool:
    if not _INDEX.fullmatch(column.name) or not all(cell.isdecimal() for cell in column.sample[:3]):
        return False
    steps = np.diff(numbers_of(table, column, ".").values) if _is_monotonic(column) else np.zeros(1)
    return bool(np.mean(np.abs(steps) == 1) > 0.9)


def day_columns(table: Table, times: list[Column]) -> list[Column]:
    """The columns of a file that has a column a day, or none."""
    if [column.form for column in times] != [Form.CLOCK]:
        return []
    return [c for c in table.columns if c is not times[0] and has_form(c.name, Form.STAMP)]


def _candidates(table: Table, times: list[Column]) -> list[Column]:
    taken = [part for column in times for part in (column, *column.parts)]
    free = [column for column in table.columns if column not in taken]
    numeric = [c for c in free if c.form is Form.NUMBER or (c.form is Form.MISSING and c.name)]
    numeric = numeric or [c for c in free if c.form is Form.TEXT and len(sampled(c))]
    likely = [c for c in numeric if not (_is_named_time(c) and _is_monotonic(c)) and not _is_index(table, c)]
    if not numeric:
        raise table.error("no column holds numbers" + (" besides the time" if times else ""))
    return likely or numeric


def _is_named_for(column: Column, kind: str) -> bool:
    units = set(units_in(column.name))
    worded = bool(re.search(_WORDS[kind], column.name, re.IGNORECASE))
    if _OTHER_QUANTITY.search(column.name):
        return False
    if not units:
        return worded
    return bool(units & set(SCALES[kind])) and (worded or not units <= {"pu", "%"})


def value_column(table: Table, times: list[Column], kind: str, options: ReadOptions) -> Column:
    if options.column is not None:
        column = table.find(options.column, "column")
        if any(column in (time, *time.parts) for time in times) or column.form in (Form.STAMP, Form.CLOCK):
            raise table.error(f"{column} holds the time, not values; columns count from 1")
        return column
    candidates = _candidates(table, times)
    named = [column for column in candidates if _is_named_for(column, kind)]
    if kind != "regulation" and all(_PLANNED.search(column.name) for column in named):
        named = []  # what was measured may stand beside it, under any name
    found = named or [column for column in candidates if column.form is Form.NUMBER] or candidates
    if len(found) > 1 and kind == "frequency":
        near = [column for column in found if nominal_near(sampled(column), options.nominal_hz)]
        # Among columns named as frequencies, one in mHz may be another grid's.
        found = near if near and (not named or len(near) > 1) else found
    if len(found) > 1:
        example = found[0].name if found[0].name and not found[0].name.isdecimal() else found[0].number
        raise table.error(f"the {kind} may be in {listed(found)}; choose, as in {option('column', example)}")
    others = [other for other in SCALES if other != kind and _is_named_for(found[0], other)]
    # Almost any small numbers would pass for a deviation, so the header's word counts.
    if kind == "frequency" and others and not (named or options.unit or nominal_near(sampled(found[0]))):
        raise table.error(
            f"{found[0]} seems to hold {others[0]}; give {option('kind', others[0])}, "
            f"or else the unit of the frequency, as in {option('unit', 'mHz')}"
        )
    if len(candidates) > 1:
        table.notes.append(f"the {kind} is taken from {found[0]}; {option('column', 'NAME')} picks another")
    return found[0]


def infer_kind(table: Table, times: list[Column], options: ReadOptions) -> str:
    """The one kind of signal that the unit, the header or else the values point to."""
    columns = _candidates(table, times) if options.column is None else [table.find(options.column, "column")]
    values = [sampled(column) for column in columns]
    named = [kind for kind in SCALES if any(_is_named_for(column, kind) for column in columns)]
    clues = (
        [kind for kind, scales in SCALES.items() if options.unit and spelled(options.unit) in scales],
        [kind for kind in named if kind != "price"] or named,
        ["frequency"] * any(nominal_near(sample, options.nominal_hz) for sample in values),
        ["regulation"] * all(len(v) and 0.5 < np.abs(v).max() <= 1 and v.min() < 0 for v in values),
    )
    kinds = next(filter(None, clues), [])
    if len(kinds) != 1:
        kinds = kinds or list(SCALES)
        raise table.error(f"it may hold {' or '.join(kinds)}; say which with {option('kind', 'NAME')}")
    table.notes.append(f"read as {kinds[0]}; {option('kind', 'NAME')} says otherwise")
    return kinds[0]
