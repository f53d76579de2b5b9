"""Files that hold several tables: the sheets of a workbook, and the lists in JSON."""

from fwsim.errors import InputError, suggest
from fwsim.signals.keywords import option
from fwsim.signals.tabulate.table import NoTableError, Table, listed


def wanted_parts(parts: list[str], wanted: int | str | None, name: str, word: str) -> list[str]:
    """Those of `parts` that the option `sheet` leaves. `word` is what the file's format calls them."""
    if wanted is None:
        return parts
    # Sheets are often named for a year or a day, so a name goes before a number.
    named = [part for part in parts if part.strip().casefold() == str(wanted).casefold()]
    if found := named or (parts[wanted - 1 : wanted] if isinstance(wanted, int) else []):
        return found
    raise InputError(f"{name}: {option('sheet', wanted)} names no {word}; {suggest(wanted, parts[:50])}")


def only_table(tables: dict[str, Table], name: str, word: str, *, among_others: bool) -> Table:
    # A sheet of remarks has the odd number in it, too.
    tables = {part: table for part, table in tables.items() if len(table) > 2} or tables
    if not tables:
        raise NoTableError(f"{name} has no {word} with rows of numbers")
    longest = max(tables, key=lambda part: len(tables[part]))
    if len(tables) > 1:
        raise InputError(
            f"{name} has data in {word}s {listed(list(tables))}; choose with {option('sheet', longest)}"
        )
    if among_others:
        tables[longest].notes.append(f"read {word} {longest!r}, the only one with a table")
    return tables[longest]
