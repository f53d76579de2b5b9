"""The second stage: from `Document`s to `Table`s."""

from collections.abc import Iterable, Iterator

from fwsim.signals.keywords import ReadOptions
from fwsim.signals.tabulate.frames import parquet_table
from fwsim.signals.tabulate.json_text import json_table
from fwsim.signals.tabulate.table import NoTableError, Table
from fwsim.signals.tabulate.text import text_table
from fwsim.signals.tabulate.workbook import workbook_table
from fwsim.signals.unpack.document import Document, Format


def tabulate(
    documents: Iterable[Document], file: str, options: ReadOptions, notes: list[str]
) -> Iterator[Table]:
    """The table in each of a file's `documents`. Members of an archive that have none go into `notes`."""
    skipped, found = [], False
    for document in documents:
        try:
            yield _table(document, options)
            found = True
        except NoTableError:
            if document.member is None:
                raise
            skipped.append(document.member)
    if not found:
        raise NoTableError(f"{file} holds no table of numbers")
    if skipped:
        notes.append(f"skipped what is no table in the archive: {', '.join(skipped[:5])}")


def _table(document: Document, options: ReadOptions) -> Table:
    match document.format:
        case Format.TEXT:
            table = text_table(document.data, document.name, options.decimal)
        case Format.JSON:
            table = json_table(document.data, document.name, options.sheet)
        case Format.WORKBOOK:
            table = workbook_table(document.data, document.name, options)
        case Format.PARQUET:
            table = parquet_table(document.data, document.name)
        case Format.OTHER:
            raise NoTableError(f"{document.name} is no table")
    if document.note:
        table.notes.insert(0, document.note)
    return table
