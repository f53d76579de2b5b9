"""The second stage: from `Document`s to `Table`s."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from fwsim.signals.keywords import ReadOptions
from fwsim.signals.tabulate.aemo import aemo_table
from fwsim.signals.tabulate.frames import parquet_table
from fwsim.signals.tabulate.json_text import json_table
from fwsim.signals.tabulate.several import wanted_parts
from fwsim.signals.tabulate.table import NoTableError, Table
from fwsim.signals.tabulate.text import text_table
from fwsim.signals.tabulate.workbook import workbook_tables
from fwsim.signals.unpack.document import Document, Format


def tabulate(
    documents: Iterable[Document], file: str, options: ReadOptions, notes: list[str]
) -> Iterator[Table]:
    """The table in each of a file's `documents`. Members of an archive that have none go into `notes`."""
    skipped, found = [], False
    for document in documents:
        try:
            yield from _tables(document, options)
            found = True
        except NoTableError:
            if document.member is None:
                raise
            skipped.append(document.member)
    if not found:
        raise NoTableError(f"{file} holds no table of numbers")
    if skipped:
        notes.append(f"skipped what is no table in the archive: {', '.join(skipped[:5])}")


def _tables(document: Document, options: ReadOptions) -> list[Table]:
    if document.picked:
        options = options.model_copy(update={"sheet": None})
    match document.format:
        case Format.TEXT:
            tables = [_in_text(document, options)]
        case Format.JSON:
            tables = [json_table(document.data, document.name, options.sheet)]
        case Format.WORKBOOK:
            tables = workbook_tables(document.data, document.name, options)
        case Format.PARQUET:
            tables = [parquet_table(document.data, document.name)]
        case Format.OTHER:
            raise NoTableError(f"{document.name} is no table")
    if document.note:
        tables[0].notes.insert(0, document.note)
    return [replace(table, member=document.member, members=list(document.members)) for table in tables]


def _in_text(document: Document, options: ReadOptions) -> Table:
    data, name = document.data, document.name
    if (table := aemo_table(data, name, options)) is not None:
        return table
    if document.members:  # Whatever `sheet` says, it named none of them.
        wanted_parts(list(document.members), options.sheet, name, "member")
    return text_table(data, name, options)
