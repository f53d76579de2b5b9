"""Files that hold several tables: the sheets of a workbook, the lists in JSON, and the blocks of a text."""

from fnmatch import fnmatchcase

from fwsim.errors import InputError, suggest
from fwsim.signals.keywords import option
from fwsim.signals.question import Answer, Question
from fwsim.signals.tabulate.table import NoTableError, Table


def is_pattern(wanted: int | str | None) -> bool:
    return "*" in str(wanted)


def wanted_parts(parts: list[str], wanted: int | str | None, name: str, word: str) -> list[str]:
    """Those of `parts` that the option `sheet` leaves. `word` is what the file's format calls them."""
    if wanted is None:
        return parts
    # Sheets are often named for a year or a day, so a name goes before a number.
    named = [part for part in parts if part.strip().casefold() == str(wanted).casefold()]
    named = named or [
        part for part in parts if is_pattern(wanted) and fnmatchcase(part.casefold(), str(wanted).casefold())
    ]
    if found := named or (parts[wanted - 1 : wanted] if isinstance(wanted, int) else []):
        return found
    raise InputError(f"{name}: {option('sheet', wanted)} names no {word}; {suggest(wanted, parts[:50])}")


def only_table(tables: dict[str, Table], name: str, word: str, *, among_others: bool) -> Table:
    # A sheet of remarks has the odd number in it, too.
    tables = {part: table for part, table in tables.items() if len(table) > 2} or tables
    if not tables:
        raise NoTableError(f"{name} has no {word} with rows of numbers")
    part = one_part(list(tables), name, word)
    if among_others:
        tables[part].notes.append(f"read {word} {part!r}, the only one with a table")
    return tables[part]


def one_part(parts: list[str], name: str, word: str) -> str:
    if len(parts) > 1:
        answers = (Answer(part, repr(part)) for part in parts)
        raise Question(
            f"{name} has data in {len(parts):,} {word}s",
            "sheet",
            answers,
            remark=", or join several with a pattern such as *" * (word == "sheet"),
        )
    return parts[0]
