"""From a column's cells to numbers, whichever marks they use for decimals and thousands."""

from typing import NamedTuple

import numpy as np
import polars as pl

from fwsim.signals.heuristics.cells import GROUPING, UNIT_SUFFIX, Form, form_of
from fwsim.signals.heuristics.sizes import OVERFLOW
from fwsim.signals.question import Question
from fwsim.signals.signal import Floats
from fwsim.signals.tabulate.table import MARKS, SHEET, Column, Table, first_true

_NAMES = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}


class Numbers(NamedTuple):
    values: Floats  # NaN where there is none
    unit: str | None = None  # if the cells end in one


def numbers_of(table: Table, column: Column, decimal: str | None, *, large: bool = False) -> Numbers:
    """The column's values. If they may be `large`, 1,234 is not taken for a fraction without evidence."""
    cells = column.cells
    if cells.dtype != pl.String:
        return Numbers(_finite(cells.cast(pl.Float64)))
    values = cells.cast(pl.Float64, strict=False)
    unit = None
    plain = decimal != "," and not cells.filter(values.is_null()).str.contains("[0-9]").any()
    if not plain:
        cells, unit = _without_ornament(table, column, cells)
    if not plain or (large and decimal is None):
        mark = decimal or _decimal_mark(table, column, cells, large)
        if not plain or mark == ",":
            values = _with_mark(table, column, cells, mark)
    return Numbers(_finite(values), unit)


def _finite(values: pl.Series) -> Floats:
    array: Floats = values.to_numpy()
    return np.where(np.abs(array) < OVERFLOW, array, np.nan)


def _without_ornament(table: Table, column: Column, cells: pl.Series) -> tuple[pl.Series, str | None]:
    """The cells with an ASCII minus and without a unit or spaces between thousands, and that unit."""
    if not cells.str.contains("[^-+0-9.,]").any():
        return cells, None
    units = cells.str.extract("[0-9]" + UNIT_SUFFIX).drop_nulls().unique(maintain_order=True)
    if units.str.to_lowercase().n_unique() > 1:
        raise table.error(f"{column} mixes the units {' and '.join(units)}; export it in one unit")
    cells = cells.str.replace(UNIT_SUFFIX, "").str.replace("^[−–]", "-")
    return cells.str.replace_all(f"[{GROUPING}]([0-9]{{3}})", "${1}"), units[0] if len(units) else None


def _grouped(mark: str) -> str:
    """Digits in which `mark` can stand between thousands."""
    return rf"^[-+]?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:[{_OTHER[mark]}][0-9]*)?$"


def _proofs(cells: pl.Series) -> dict[str, pl.Series]:
    """For each mark, the cells that make sense only if it is the decimal one."""
    proofs = {}
    for mark, other in _OTHER.items():
        fraction = cells.str.contains(rf"^[-+]?[0-9{other}]*[{mark}][0-9]+(?:[eE][-+]?[0-9]+)?$")
        groups = cells.str.contains(rf"^[-+]?[0-9]{{1,3}}(?:[{other}][0-9]{{3}}){{2,}}$")
        proofs[mark] = (fraction & ~cells.str.contains(_grouped(mark))) | groups
    return {mark: proof for mark, proof in proofs.items() if proof.any()}


def _decimal_mark(table: Table, column: Column, cells: pl.Series, large: bool) -> str:
    present = [mark for mark in _NAMES if cells.str.contains(mark, literal=True).any()]
    if not present or (present == ["."] and table.separator in (",", SHEET, None)):
        return "."
    if len(present) == 1 and not large:
        return present[0]
    proofs = _proofs(cells)
    if len(proofs) == 2 or (len(present) == 2 and not large and not proofs):
        comma, point = (cells[first_true(cells.str.contains(rf"[0-9][{mark}][0-9]+$"))] for mark in ",.")
        raise table.error(f"{column} mixes decimal marks, as in {comma!r} and {point!r}")
    neighbours = [cell for other in table.having(Form.NUMBER) for cell in other.sample]
    proofs = proofs or _proofs(pl.Series(neighbours, dtype=pl.String))
    if len(proofs) == 1:
        return next(iter(proofs))
    doubtful = cells.str.contains(_grouped(present[0]))
    # Thousands marked by points come with semicolons or tabs, or show themselves by smaller whole numbers.
    if not doubtful.any() or (
        present == ["."] and table.separator not in (";", "\t") and not cells.str.contains("^-?[0-9]+$").any()
    ):
        return "."
    row = first_true(doubtful)
    raise Question(
        str(table.error(f"the {_NAMES[present[0]]} in {cells[row]!r} may mark decimals or thousands", row)),
        "decimal",
        MARKS,
        remark=", which names the decimal mark",
    )


def _with_mark(table: Table, column: Column, cells: pl.Series, mark: str) -> pl.Series:
    other = _OTHER[mark]
    digits = cells
    if (has_other := cells.str.contains(other, literal=True)).any():
        misfit = has_other & ~cells.str.contains(_grouped(other)) & cells.str.contains("^[-+]?[0-9.,]*[0-9]$")
        for row in misfit.arg_true().head(10):
            if form_of(cells[row]) is Form.NUMBER:
                raise table.error(f"{cells[row]!r} is no number if the decimal mark is a {_NAMES[mark]}", row)
        digits = cells.set(misfit.fill_null(False), None).str.replace_all(other, "", literal=True)
    values = digits.str.replace(mark, ".", literal=True).cast(pl.Float64, strict=False)
    # Many cells like (12.5) or 12.5- are a notation, and leaving them out would bend the signal.
    odd = values.is_null() & cells.str.contains(r"^[^\pL]*[0-9]")
    if odd.sum() > max(1, 0.01 * len(cells)):
        row = first_true(odd)
        raise table.error(f"{cells[row]!r} in {column} is not a number, nor are {odd.sum() - 1} more", row)
    return values
