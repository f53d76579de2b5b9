"""Key figures as plain values."""

import math
from typing import Any

import numpy as np

Figures = dict[str, Any]


def ratio(part: float, whole: float) -> float:
    return float(part / whole) if whole > 0 else math.nan


def plain(value: Any) -> Any:
    """A value that JSON can hold; None where there is no number."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
