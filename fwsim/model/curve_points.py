"""The points of the two loss curves as a user gives them, and what may be wrong with them."""

from collections.abc import Iterable
from itertools import pairwise
from typing import Annotated, Any, TypeAlias

from pydantic import AfterValidator, BeforeValidator

from fwsim.schema import Number

MAX_POINTS = 32
Points: TypeAlias = tuple[tuple[Number, Number], ...]


def _pairs(example: str) -> BeforeValidator:
    def listed(points: Any) -> Any:
        def is_list(value: Any) -> bool:
            return isinstance(value, Iterable) and not isinstance(value, str | dict | set)

        rows = [[*row] if is_list(row) else [] for row in points] if is_list(points) else []
        if {len(row) for row in rows} != {2}:
            raise ValueError(f"write a list of points {example}")
        if len(rows) > MAX_POINTS:
            raise ValueError(f"it has {len(rows)} points; keep {MAX_POINTS} at most, where it bends most")
        return rows

    return BeforeValidator(listed)


def _check_order(points: Points, what: str) -> None:
    for (before, _), (after, _) in pairwise(points):
        if after <= before:
            raise ValueError(f"{after:g} comes after {before:g}; write each {what} once, the lowest first")
    if points[0][0] <= 0:
        raise ValueError(
            f"it starts from no loss at a {what} of 0 by itself, so write only points above 0; "
            "a draw that is always there is aux_kw"
        )


def _is_an_efficiency(points: Points) -> Points:
    _check_order(points, "share")
    for share, efficiency in points:
        if share > 1:
            raise ValueError(
                f"a point begins with a share of power_kw, up to 1; "
                f"for {points[-1][0]:g}% write {points[-1][0] / 100:g}"
            )
        if not 0 < efficiency <= 1:
            hint = f"; for {efficiency:g}% write {efficiency / 100:g}" * (2 < efficiency <= 100)
            raise ValueError(f"write each efficiency above 0 and at most 1, not {efficiency:g}{hint}")
    for (low, at_low), (high, at_high) in pairwise(points):
        if high * at_high <= low * at_low or high / at_high <= low / at_low:
            raise ValueError(
                f"from the share {low:g} to {high:g}, more power at the grid would be less at the store; "
                f"write efficiencies that are closer than {at_low:g} and {at_high:g}"
            )
    (low, at_low), (high, at_high) = ((0.0, 1.0), *points)[-2:]
    for loss_low, loss_high in ((1 - at_low, 1 - at_high), (1 / at_low - 1, 1 / at_high - 1)):
        if high * loss_high * (1 - low) < low * loss_low * (1 - high):
            raise ValueError("along its last piece the efficiency would pass 1; add a point at the share 1")
    return points


def _is_a_standing_loss(points: Points) -> Points:
    _check_order(points, "speed")
    for (_, before_kw), (rpm, loss_kw) in pairwise(((0.0, 0.0), *points)):
        if loss_kw < before_kw:
            raise ValueError(
                f"the loss falls to {loss_kw:g} kW at {rpm:g} rpm; write losses that are positive and "
                "do not fall as the speed rises"
            )
    return points


EfficiencyCurve: TypeAlias = Annotated[
    Points,
    _pairs("[share of power_kw, efficiency], such as [[0.1, 0.88], [1, 0.92]]"),
    AfterValidator(_is_an_efficiency),
]
StandingLossCurve: TypeAlias = Annotated[
    Points, _pairs("[rpm, kW], such as [[8000, 0.4], [16000, 1.2]]"), AfterValidator(_is_a_standing_loss)
]


def along(points: Iterable[tuple[float, float]], x: float) -> float:
    """On the line from the origin through `points`, which goes on along its last piece."""
    pieces = [*pairwise(((0.0, 0.0), *points))]
    (x0, y0), (x1, y1) = next((piece for piece in pieces if x <= piece[1][0]), pieces[-1])
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
