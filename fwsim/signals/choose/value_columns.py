"""Which column holds the values, and of what kind they are."""

import re

import numpy as np

from fwsim.signals.choose.time_columns import is_index, is_monotonic, is_named_time
from fwsim.signals.heuristics.cells import Form
from fwsim.signals.heuristics.measures import ENERGIES, SCALES, spelled, units_declared
from fwsim.signals.heuristics.sizes import nominal_near
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, option
from fwsim.signals.tabulate.table import Column, Table, listed, rough_numbers

# No meter shows twelve digits. A spreadsheet shortens such a number to 8.7E+17.
_LONG_NUMBER = re.compile(
    r"(?i)[0-9]{12,}(?:\.0)?|[0-9]{1,3}(?:\D[0-9]{3}){4,}|[0-9][.,][0-9]+e\+?(?:1[1-9]|2[0-9])"
)
# So many digits suggest an identifier under a fitting header, and under any if the number never changes.
_NAMED_DIGITS, _CONSTANT_DIGITS = 6, 8
# The most distinct numbers in a column that is set aside for its header, and in one that may be a label.
_VERY_FEW, _FEW = 4, 32


def value_columns(
    table: Table, times: set[int], filtered: set[int], kind: str, options: ReadOptions
) -> list[Column]:
    """`times` and `filtered` are the numbers of the columns that give the time and that sort the rows."""
    columns = [table.find(wanted, "column") for wanted in options.columns]
    for column in columns:
        if column.number in times or column.form in (Form.STAMP, Form.CLOCK):
            raise table.error(f"{column} holds the time, not values; columns count from 1")
        if columns.count(column) > 1:
            raise table.error(f"{column} is named twice, and would be counted twice")
    return columns or [_only_column(table, times, filtered, kind, options)]


def _only_column(
    table: Table, times: set[int], filtered: set[int], kind: str, options: ReadOptions
) -> Column:
    candidates, identifiers = _candidates(table, times | filtered)
    named = _named_for(candidates, kind, options)
    found = named or [column for column in candidates if column.form is Form.NUMBER] or candidates
    if len(found) > 1 and kind == "frequency":
        near = [column for column in found if nominal_near(column.numbers, options.nominal_hz)]
        # Among columns named as frequencies, one in mHz may be another grid's.
        found = near if near and (not named or len(near) > 1) else found
    if len(found) > 1:
        found = [
            column for column in found if len(column.numbers) or len(rough_numbers(column.cells))
        ] or found
    if len(found) > 1:
        remark = ", or name several to sum them" * (kind == "power")
        raise table.which(f"the {kind} may be in {len(found):,} columns", "column", found, remark)
    others = [other for other in SCALES if other != kind and _is_named_for(found[0], other)]
    # Almost any numbers would pass for a deviation or a price, so the header's word counts.
    unsure = kind == "price" or (kind == "frequency" and not nominal_near(found[0].numbers))
    if unsure and others and not (named or options.unit):
        raise table.error(
            f"{found[0]} seems to hold {others[0]}, not {kind}; "
            f"if that is wrong, name its {option('unit', 'UNIT')}"
        )
    if identifiers:
        table.notes.append(f"set aside what seems to be an identifier: {listed(identifiers)}")
    if len(candidates) > 1 or identifiers:
        table.notes.append(f"the {kind} is taken from {found[0]}; {option('column', 'NAME')} picks another")
    return found[0]


def _candidates(table: Table, taken: set[int]) -> tuple[list[Column], list[Column]]:
    """The columns that may hold the values, and the identifiers that were set aside."""
    free = [column for column in table.columns if column.number not in taken]
    numeric = [c for c in free if c.form is Form.NUMBER or (c.form is Form.MISSING and c.name)]
    identifiers = [column for column in numeric if _is_identifier(column, alone=len(numeric) == 1)]
    numeric = [column for column in numeric if column not in identifiers]
    numeric = numeric or [column for column in free if column.form is Form.TEXT and len(column.numbers)]
    if not numeric:
        aside = ["the time"] * bool(taken) + [f"the identifier in {column}" for column in identifiers[:1]]
        raise table.error("no column holds numbers" + f" besides {' and '.join(aside)}" * bool(aside))
    values = [c for c in numeric if not (is_named_time(c) and is_monotonic(c)) and not is_index(c)]
    # A lone column with no name, which happens to count, is a ramp.
    if not values and all(is_index(c) and (c.name or c.number == 1 < len(table.columns)) for c in numeric):
        raise table.error(f"no column holds numbers besides the index in {numeric[0]}")
    return values or numeric, identifiers


def _is_identifier(column: Column, alone: bool = False) -> bool:
    """Whether a column's numbers name something. One that is `alone` needs better evidence."""
    cells = [cell.removesuffix(".0") for cell in column.sample if cell[-1:].isdigit()]
    if not cells or column.units or column.form is not Form.NUMBER:
        return False
    measured = column.says(Word.ENERGY, Word.REGISTER, *(Word[kind.upper()] for kind in SCALES))
    if all(map(_LONG_NUMBER.fullmatch, cells)):
        return not measured or _repeats(column, _FEW)
    if measured or not all(map(str.isdecimal, cells)):
        return False
    digits = min(map(len, cells))
    if column.says(Word.IDENTIFIER) and digits >= _NAMED_DIGITS:
        return True
    constant = len(set(cells)) == 1 and digits >= _CONSTANT_DIGITS
    numbered = column.says(Word.IDENTIFIER, Word.NUMBERED) and _repeats(column, _VERY_FEW)
    return not alone and (constant or numbered)


def _repeats(column: Column, most: int) -> bool:
    """Whether a column has up to `most` distinct cells, which come again and again."""
    return len(set(column.sample)) <= min(most, len(column.sample) / 2)


def _named_for(candidates: list[Column], kind: str, options: ReadOptions) -> list[Column]:
    """A power goes before an energy, unless the user's unit is that of an energy."""
    named = [column for column in candidates if _is_named_for(column, kind)]
    if kind == "power":
        energies = [column for column in named if _is_energy(column)]
        powers = [column for column in named if column not in energies]
        if spelled(options.unit or "") in ENERGIES:
            named = energies or [column for column in candidates if column.says(Word.ENERGY)] or powers
        elif all(column.says(Word.PLANNED) for column in powers):
            named = energies
        else:
            others = [c for c in candidates if c not in powers and not (options.unit and c in energies)]
            rivals = [other for other in others if all(_rivals(other, power) for power in powers)]
            named = [column for column in candidates if column in powers + rivals]
    # What was measured may stand beside what was planned, under any name.
    return [] if kind != "regulation" and all(column.says(Word.PLANNED) for column in named) else named


def _rivals(other: Column, power: Column) -> bool:
    """Whether `other` may be the consumption, while `power` is a rating, a code or the opposite flow."""
    worded = not other.units and other.says(Word.ENERGY, Word.DRAWN, Word.VALUE)
    if not (worded or _is_energy(other)) or other.says(Word.OTHER_QUANTITY, Word.CIRCUMSTANCE):
        return False
    return (
        power.says(Word.LIMIT)
        or (power.says(Word.FED_IN) and not other.says(Word.FED_IN))
        or (power.says(Word.GENERATED) and other.says(Word.DRAWN))
        or (power.says(Word.IDENTIFIER, Word.NUMBERED) and _repeats(power, _VERY_FEW))
        or (len(set(power.numbers)) == 1 and len(set(rough_numbers(power.cells.unique()))) == 1)
    )


def _is_energy(column: Column) -> bool:
    return bool(column.units) and ENERGIES.issuperset(column.units)


def _is_named_for(column: Column, kind: str) -> bool:
    units, worded = set(column.units), column.says(Word[kind.upper()])
    if column.says(Word.OTHER_QUANTITY):
        return False
    if not units:
        return worded
    return bool(units & set(SCALES[kind])) and (worded or not units <= {"pu", "%"})


def infer_kind(table: Table, taken: set[int], options: ReadOptions) -> str:
    """The one kind of signal that the unit, the header or else the values point to."""
    columns = [table.find(wanted, "column") for wanted in options.columns] or _candidates(table, taken)[0]
    # An energy or a price is often logged beside the signal, so it counts only where nothing else does.
    first = [column for column in columns if not (_is_energy(column) or _is_named_for(column, "price"))]
    values = [column.numbers for column in first]
    clues = (
        [kind for kind, scales in SCALES.items() if options.unit and spelled(options.unit) in scales],
        ["power"] * bool(options.energy),
        [kind for kind in SCALES if any(_is_named_for(column, kind) for column in first)],
        ["frequency"] * any(nominal_near(sample, options.nominal_hz) for sample in values),
        [kind for kind in SCALES if any(_is_named_for(column, kind) for column in columns)],
        ["regulation"] * all(len(v) and 0.5 < np.abs(v).max() <= 1 and v.min() < 0 for v in values),
        [kind for kind in SCALES if any(_is_labelled_as(column, kind) for column in table.having(Form.TEXT))],
    )
    kinds = next(filter(None, clues), [])
    if len(kinds) != 1:
        kinds = kinds or list(SCALES)
        raise table.error(f"it may hold {' or '.join(kinds)}; say which with {option('kind', 'NAME')}")
    table.notes.append(f"read as {kinds[0]}; {option('kind', 'NAME')} says otherwise")
    return kinds[0]


def _is_labelled_as(column: Column, kind: str) -> bool:
    """Whether cells like "Import (kW)" name a unit of that kind."""
    return any(
        unit in SCALES[kind] for cell in set(column.sample) if len(cell) > 1 for unit in units_declared(cell)
    )


def series_labels(table: Table, taken: set[int]) -> list[Column]:
    """The columns of text, of identifiers and of a few whole numbers."""
    free = [column for column in table.columns if column.number not in taken]
    return [
        column for column in free if column.form is Form.TEXT or _is_identifier(column) or _is_code(column)
    ]


def _is_code(column: Column) -> bool:
    most = len(column.sample) if column.says(Word.IDENTIFIER, Word.NUMBERED) else _FEW
    if column.form is not Form.NUMBER or column.units or not _repeats(column, most):
        return False
    return not (column.numbers % 1).any()
