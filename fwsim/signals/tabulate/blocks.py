"""Texts in which a header comes again: the parts of one table, or several tables below one another."""

import polars as pl

from fwsim.signals.heuristics.cells import CLOCK, STAMP, Form, form_of
from fwsim.signals.tabulate.separators import columns_of, rows_of

_MOST_HEADERS = 100
# Where a larger share of the rows that come again have changed, they are not the same rows sent twice.
_CHANGED = 0.1


def tables_among(
    lines: pl.DataFrame, header: int, stop: int, separator: str, forms: list[Form], *, join: bool
) -> list[pl.DataFrame]:
    """The `lines` of each table, or nothing if the line at index `header` is the only header before `stop`.

    A block continues an earlier one with its header, unless it gives other values for the same times. With
    `join` it does even then. Of the lines that lead up to a header, a table keeps those of its first block.
    """
    times = [index for index, form in enumerate(forms) if form in (Form.STAMP, Form.CLOCK)]
    headers = _headers(lines["text"][header:stop], separator) if times else []
    if not headers:
        return []
    cells = columns_of(lines["text"], separator, len(forms))
    time, heads = cells[times[0]], pl.col("text").is_in(headers)
    labels = [cells[index] for index, form in enumerate(forms) if index in times or form is Form.TEXT]
    timed = (time.str.contains(STAMP) | time.str.contains(CLOCK)).fill_null(False)
    if not timed[header + 1 : stop].any():
        return []
    # Whatever stands between a block's last row and the next header leads up to that header.
    number = pl.when(heads | pl.col("timed") & (heads.cum_sum() > 0)).then(heads.cum_sum())
    lines = lines.with_columns(timed=timed, key=pl.DataFrame(labels).hash_rows()).with_columns(
        block=number.backward_fill().forward_fill()
    )
    lines = lines.with_columns(
        header=pl.col("text").filter(heads).first().over("block"),
        row=(heads.cum_sum().over("block") > 0) & ~heads,
    )
    rows = lines.filter("row")
    keys = rows.n_unique(["header", "key"])
    changed = rows.n_unique(["header", "text"]) - keys > _CHANGED * (len(rows) - keys) and not join
    turn = pl.col("block").rank("dense").over("header", "key") * changed
    turns = rows.with_columns(turn=turn).group_by("block").agg(pl.col("turn").quantile(0.5, "lower"))
    return [
        table.filter(pl.col("row") | (pl.col("block") == pl.col("block").first())).select("line", "text")
        for table in lines.join(turns, on="block", maintain_order="left").partition_by("header", "turn")
    ]


def _headers(lines: pl.Series, separator: str) -> list[str]:
    """The first of `lines`, and the later ones that are like it, if there are any."""
    text = pl.first()
    # Most rows begin with a digit, which is far quicker to rule out than to search them.
    later = lines[1:].to_frame().filter((text < "0") | (text > ":"))
    later = later.filter((text == lines[0]) | ~text.str.contains("[0-9]"))
    texts = later.to_series().unique(maintain_order=True).head(_MOST_HEADERS)
    names, *rows = rows_of(pl.concat([lines[:1], texts]), separator)
    alike = [
        text
        for text, row in zip(texts, rows, strict=True)
        if text == lines[0]
        or (
            [form_of(cell) for cell in row] == [form_of(name) for name in names]
            and any(cell and cell == name for cell, name in zip(row, names, strict=True))
        )
    ]
    return alike and [lines[0], *alike]
