"""Where a file states the unit of its values: the cells, the header, another column, a title or a footer."""

import re

from fwsim.errors import InputError
from fwsim.signals.choose.choice import Choice
from fwsim.signals.heuristics.measures import ENERGIES, SCALES, is_unit, spelled, units_declared
from fwsim.signals.heuristics.words import Word
from fwsim.signals.keywords import ReadOptions, Wanted, option
from fwsim.signals.question import Answer
from fwsim.signals.tabulate.table import Column, Table

_FEW = 8
_MOST_UNITS = 100
_LONGEST_REMARK = 300
# In "Capacity (MW): 5" and "Total;80;kWh", the unit is that of the number beside it. A year has none.
_QUANTITY = re.compile(
    r"(?i)(?:w|wh|hz|%)[)\]]?[\s:;,=\"]+[-+]?[0-9][0-9.,]*[ \"]*(?:$|[;,\t|])"
    r"|(?<![0-9])(?!(?:19|20)[0-9]{2} *[(\[])[0-9]+[\s;,\"]*[(\[]?[kmg]?wh?\b"
)
_NUMBERS = {"thousand": 1e3, "tausend": 1e3, "'000": 1e3, "million": 1e6}


def stated_unit(choice: Choice, suffix: str | None, options: ReadOptions) -> str | None:
    """The unit that was given, or else the one beside the values. `suffix` is what their cells end in."""
    table, column, kind, given = choice.table, choice.values[0], choice.kind, options.unit
    # A frequency shows its unit, and what is no reading, by its values.
    if kind != "frequency" and not column.units:
        suffix = suffix or _unit_of_rows(table, options.where) or _unit_of_labels(choice)
    named = (spelled(suffix),) if suffix else column.units
    if given is not None:
        if named and spelled(given) not in named:
            table.notes.append(f"{column} is read in {spelled(given)} as asked, though it says {named[0]}")
        return spelled(given)
    if factor := Word.FACTOR.search(column.name) or (not named and Word.STEP.search(column.name)):
        raise table.error(
            f"{column} seems to be scaled, by {factor[0]!r}; name the unit that its numbers are in, "
            f"as in {option('unit', _scaled_unit(named, factor[0], kind))}"
        )
    if len(named) > 1 and set(named) <= set(SCALES[kind]):
        raise table.question(f"{column} is in {' or '.join(named)}", "unit", named)
    if len(named) > 1 or (named and named[0] not in SCALES[kind]):
        raise _not_of_kind(choice, " or ".join(named))
    return named[0] if named else None


def _not_of_kind(choice: Choice, unit: str) -> InputError:
    other = next((f", a unit of {other}" for other, scales in SCALES.items() if unit in scales), "")
    return choice.table.error(
        f"{choice.values[0]} is in {unit}{other}, but {choice.kind} needs one of "
        f"{', '.join(SCALES[choice.kind])}; choose another file, {option('column', 'NAME')} "
        f"or {option('kind', 'KIND')}"
    )


def _scaled_unit(named: tuple[str, ...], factor: str, kind: str) -> str:
    """MW for "kW x 1000". A placeholder where no unit has that size."""
    digits = re.fullmatch(r"[x×*] ?(10+)", factor.lower())
    times = float(digits[1]) if digits else _NUMBERS.get(factor.lower(), 0)
    size = times * SCALES[kind].get(named[0], 0) if named else 0
    fitting = (unit for unit, scale in SCALES[kind].items() if scale == size and unit[-1] == named[0][-1])
    return next(fitting, "UNIT")


def _unit_of_rows(table: Table, where: dict[str, Wanted] | None) -> str | None:
    """What a column of units says."""
    stating = [other for other in table.columns if Word.UNIT.fills(other.name.rpartition(".")[2])]
    if len(stating) != 1:
        return None
    cells = map(str, stating[0].cells.drop_nulls().unique(maintain_order=True).head(_MOST_UNITS))
    units = {spelled(cell): cell for cell in cells if is_unit(cell)}
    if len(units) > 1:
        key = str(stating[0].handle)
        answers = [Answer({**(where or {}), key: cell}, cell) for cell in units.values()]
        problem = f"{stating[0]} mixes the units {' and '.join(units)}"
        raise table.question(problem, "where", answers, example={**(where or {}), key: "VALUE"})
    return next(iter(units), None)


def descriptions(choice: Choice) -> dict[Column, list[str]]:
    """The texts of the labels that have only a few, such as "Active Import (kW)"."""
    few = (c for c in choice.labels if len(set(c.sample)) <= _FEW and c.cells.n_unique() <= _FEW)
    return {c: [str(text)[:_LONGEST_REMARK] for text in c.cells.unique(maintain_order=True)] for c in few}


def _unit_of_labels(choice: Choice) -> str | None:
    units: dict[str, Column] = {}
    for column, texts in descriptions(choice).items():
        # A lone W is as likely a region, or a mark of quality.
        stated = {units_declared(text) if len(text) > 1 else () for text in texts}
        if len(stated) == 1:
            units |= dict.fromkeys(stated.pop(), column)
    if len(units) != 1 or choice.kind not in ("power", "price"):
        return None
    ((unit, column),) = units.items()
    choice.table.notes.append(f"{column} gives the unit, {unit}")
    return unit


def remarked_unit(choice: Choice) -> str | None:
    """The one unit that the lines around the data state. A legend for the column goes before a title."""
    table, column = choice.table, choice.values[0]
    legends, titles = {}, {}
    foreign: list[str] = []
    for remark in table.remarks:
        line = remark[:_LONGEST_REMARK].strip('#;,"\t ')
        subject = re.split(r"(?i)\s+units?\b|\s+[-–(\[]|[:=;,\t]", line)[0].strip('" ').casefold()
        legend = bool(subject) and subject == column.name.casefold()
        # A legend may give the unit bare, as in "P: kW".
        units = units_declared(re.sub("[:=]", ";", line) if legend else line) or units_declared(line)
        if len(units) != 1 or _QUANTITY.search(line):
            continue
        if units[0] not in SCALES[choice.kind]:
            foreign += units * (choice.kind == "power" and (legend or bool(Word.UNIT.search(line))))
        elif legend:
            legends[units[0]] = line
        elif _may_be_about(choice, line, subject, units[0]):
            titles[units[0]] = line
    if foreign and not (legends or titles):
        raise _not_of_kind(choice, foreign[0])
    if len(found := legends or titles) != 1:
        return None
    ((unit, line),) = found.items()
    if Word.FACTOR.search(line):
        return None
    table.notes.append(
        f"the unit, {unit}, is taken from {line[:80]!r}; {option('unit', 'UNIT')} overrules it"
    )
    return unit


def _may_be_about(choice: Choice, title: str, subject: str, unit: str) -> bool:
    """Whether a title's unit may be that of the values, and not of another column or of a rating."""
    column = choice.values[0]
    if any(subject == other.name.casefold() for other in choice.table.columns if other.name):
        return False
    if Word.LIMIT.search(title) and not column.says(Word.LIMIT):
        return False
    if choice.kind == "power" and unit not in ENERGIES and column.says(Word.ENERGY, Word.REGISTER):
        return column.name.casefold() in title.casefold()
    return True
