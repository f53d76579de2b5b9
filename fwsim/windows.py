"""Means over windows of slots: for thinned rows, for power flows, and for a slower simulator."""

import numpy as np

from fwsim.jit import Floats, lean


@lean
def _fill_means(rows: Floats, values: Floats, sums: Floats, filled: int, window: int) -> None:
    """Sums run slot by slot, so a row is the same however its slots are cut into blocks."""
    row = 0
    for k in range(len(values)):
        for column in range(len(sums)):
            sums[column] += values[k, column]
        filled += 1
        if filled == window:
            for column in range(len(sums)):
                rows[row, column], sums[column] = sums[column] / window, 0.0
            row, filled = row + 1, 0


def window_means(values: Floats, sums: Floats, done: int, window: int) -> Floats:
    """A row for each window that `values` complete, after `done` slots. `sums` carries the open one."""
    rows = np.empty(((done % window + len(values)) // window, len(sums)))
    _fill_means(
        rows, np.ascontiguousarray(values).reshape(len(values), len(sums)), sums, done % window, window
    )
    return rows


def thinned(values: Floats, at: str, sums: Floats, done: int, every: int, last: bool) -> Floats:
    """The same for means or for end values, in the shape of `values`. The run's `last` row may be shorter."""
    if every == 1:
        return values
    left = (done + len(values)) % every
    if at == "end":
        rows, rest = values[every - 1 - done % every :: every], values[-1]
    else:
        rows = window_means(values, sums, done, every).reshape(-1, *values.shape[1:])
        rest = (sums / max(left, 1)).reshape(values.shape[1:])
    return np.concatenate([rows, [rest]]) if last and left else rows.copy()
