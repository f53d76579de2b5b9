"""A sweep's rows as a CSV file."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import polars as pl

from fwsim.archive.reading.export import as_text
from fwsim.files import published


def write_rows(rows: Sequence[Mapping[str, Any]], path: Path) -> None:
    """Every key of any row gets a column, and text stays text in a spreadsheet."""

    def cell(value: Any) -> str | None:
        if value is None:
            return None
        # A value or an error may name a file whose name is not valid UTF-8.
        text = str(value).encode(errors="backslashreplace").decode()
        return text if isinstance(value, int | float) else as_text(text)

    names = sorted(dict.fromkeys(name for row in rows for name in row), key=lambda name: name == "error")
    columns = [pl.Series(cell(name), [cell(row.get(name)) for row in rows], pl.String) for name in names]
    with published(path) as draft, draft.open("wb") as file:
        pl.DataFrame(columns).write_csv(file)
