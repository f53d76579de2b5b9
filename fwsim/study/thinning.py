"""Recording less often than every slot."""

import numpy as np

from fwsim.jit import Floats, lean


@lean
def _fill_means(rows: Floats, values: Floats, sums: Floats, filled: int, every: int) -> None:
    """Sums run slot by slot, so a row is the same however its slots are cut into blocks."""
    for k in range(len(values)):
        for column in range(len(sums)):
            sums[column] += values[k, column]
        if (filled + k + 1) % every == 0:
            for column in range(len(sums)):
                rows[(filled + k) // every, column], sums[column] = sums[column] / every, 0.0


def thinned(values: Floats, at: str, sums: Floats, done: int, every: int, last: bool) -> Floats:
    """The rows that `values` complete: means or end values of `every` slots, after `done` earlier ones.

    `sums` carries the open row from call to call. The run's `last` row may be shorter.
    """
    if every == 1:
        return values
    filled, left = done % every, (done + len(values)) % every
    if at == "end":
        rows, rest = values[every - 1 - filled :: every], values[-1]
    else:
        rows = np.empty(((filled + len(values)) // every, len(sums)))
        _fill_means(rows, np.ascontiguousarray(values).reshape(len(values), -1), sums, filled, every)
        rows, rest = rows.reshape(-1, *values.shape[1:]), (sums / max(left, 1)).reshape(values.shape[1:])
    return np.concatenate([rows, [rest]]) if last and left else rows.copy()
