"""The scenario's `[network]` and `[voltage_control]` tables. docs/reference/network.md explains each key."""

from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, StrictBool, model_validator

from fwsim.schema import Duration, Number, Positive, Schema

if TYPE_CHECKING:
    from fwsim.grid.network import Grid

_Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


def _per_unit(voltages: list[float]) -> list[float]:
    for voltage in voltages:
        if not 0 <= voltage <= 2:
            raise ValueError(f"a voltage is per unit, such as 1.05, not {voltage:g}")
    if any(low >= high for low, high in pairwise(voltages)):
        raise ValueError(f"the voltages must rise from each to the next, unlike {voltages}")
    return voltages


def _stabilising(curve: list[list[float]]) -> list[list[float]]:
    _per_unit([voltage for voltage, _ in curve])
    shares = [share for _, share in curve]
    for share in shares:
        if abs(share) > 1:
            raise ValueError(f"a share of apparent_kva lies between -1 and 1, unlike {share:g}")
    if any(before > after for before, after in pairwise(shares)):
        raise ValueError(
            "the shares must not fall as the voltage rises, or the control would push the voltage away; "
            "positive absorbs, as in [[0.95, -0.4], [1.05, 0.4]]"
        )
    return curve


def _in_percent(loading: float) -> float:
    if loading <= 2:
        raise ValueError(f"a loading is in percent, such as 100, not {loading:g}")
    return loading


class LimitSettings(Schema):
    line_percent: Annotated[Positive, AfterValidator(_in_percent)] | None = None
    trafo_percent: Annotated[Positive, AfterValidator(_in_percent)] | None = None
    voltage_pu: Annotated[_Pair, AfterValidator(_per_unit)] | None = None

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if not self.model_dump(exclude_none=True):
            raise ValueError("give any of line_percent, trafo_percent and voltage_pu")
        return self


class NetworkSettings(Schema):
    name: str | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    file: str | None = None
    simbench: str | None = None
    profiles: StrictBool | None = None
    step_s: Duration = 60.0
    baseline: StrictBool = True
    on_divergence: Literal["stop", "skip"] = "stop"
    voltage_band_pu: Annotated[_Pair, AfterValidator(_per_unit)] = Field(default_factory=lambda: [0.9, 1.1])
    limits: LimitSettings | None = None

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if len(self.origins) > 1 or (self.params and self.name is None):
            raise ValueError(
                "give either name (with params), as in pandapower.networks, or a JSON file, or simbench"
            )
        return self

    @property
    def origins(self) -> list[str]:
        """The keys that say where the network comes from."""
        return [key for key in ("name", "file", "simbench") if getattr(self, key) is not None]

    def settled(self, grid: "Grid") -> Self:
        """With the keys set that an archive's scenario states, whether or not they were given."""
        stated: dict[str, Any] = {"step_s": self.step_s, "baseline": self.baseline}
        return self.model_copy(update=stated | ({"profiles": True} if grid.profiles else {}))


class VoltageControl(Schema):
    """A Q(U) curve: points of [voltage per unit, share of `apparent_kva`], level beyond its ends."""

    curve: Annotated[list[_Pair], Field(min_length=2), AfterValidator(_stabilising)]

    def share_at(self, voltage_pu: Any) -> Any:
        """The reactive power that the curve asks for, as a share of `apparent_kva`. Positive absorbs."""
        voltages, shares = np.transpose(self.curve)
        return np.interp(voltage_pu, voltages, shares)
