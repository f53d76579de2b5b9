"""What every way of solving a power flow takes and gives."""

from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fwsim.jit import Floats

Indices: TypeAlias = NDArray[np.int64]
Powers: TypeAlias = NDArray[np.complex128]
"""In kVA: active power as the real part and reactive power as the imaginary part, positive when drawn."""

TRANSFORMERS = ("trafo", "trafo3w")
USUAL_TOLERANCE_PU = 1e-8
"""pandapower's default `tolerance_mva`, which it compares with a mismatch per unit."""


class Solution(NamedTuple):
    """Power flows, a row each. The row of one that diverged is NaN."""

    voltage_pu: Floats
    line_loading_percent: Floats
    trafo_loading_percent: Floats
    import_kw: Floats
    loss_kw: Floats
    imbalance_kw: Floats  # the import, less all that the loads, generators and losses account for

    @classmethod
    def blank(cls, net: Any, rows: int) -> Self:
        widths = (len(net.bus), len(net.line), sum(len(net[table]) for table in TRANSFORMERS))
        shapes = [*((rows, width) for width in widths), rows, rows, rows]
        return cls(*(np.full(shape, np.nan) for shape in shapes))

    @property
    def diverged(self) -> NDArray[np.bool_]:
        return np.isnan(self.import_kw)

    def take(self, rows: Any) -> "Solution":
        return Solution(*(values[rows] for values in self))

    def put(self, rows: Any, other: Self) -> None:
        for values, others in zip(self, other, strict=True):
            values[rows] = others


class Solver(Protocol):
    """Made from a `Grid` and the buses at which the scenario draws power."""

    def solve(self, drawn_kva: Powers, factors: Floats) -> Solution:
        """A power flow for each row, whatever came before it.

        Args:
            drawn_kva: A column for each of the buses.
            factors: A column for each of the grid's profiles.
        """
