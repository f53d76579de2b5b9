"""The paper's eq. 8–9 as the coefficients of a linear constraint."""

from numbers import Real
from typing import NamedTuple

from fwsim.errors import InputError
from fwsim.model.losses import with_constant_losses
from fwsim.model.records import check_spec, new_unit
from fwsim.model.spec import FlywheelSpec


class LinearModel(NamedTuple):
    """E[k] = keep·E[k−1] + charge·c[k] + charge_before·c[k−1] − discharge·d[k] − discharge_before·d[k−1].

    E is the rotor's whole energy in kWh, within the two bounds. The commands c and d lie between 0 and
    `power_kw`, so the four coefficients are in kWh for each kW.
    """

    keep: float
    charge: float
    discharge: float
    charge_before: float
    discharge_before: float
    energy_min_kwh: float
    energy_max_kwh: float
    power_kw: float


def linear_model(
    spec: FlywheelSpec, slot_s: float | str = 1.0, *, power_kw: float | None = None, soc: float | None = None
) -> LinearModel:
    """A flywheel for an optimiser. It equals the method "slotted" while the power keeps its sign.

    Args:
        power_kw: For a spec with an `efficiency_curve`: the power whose efficiency is taken.
        soc: For a spec with a `standing_loss_curve`: the charge whose rate of loss is taken.
    """
    check_spec(spec)
    if spec.efficiency_curve and power_kw is None:
        raise InputError("a spec with an efficiency_curve is linear only at one power; give power_kw=")
    if spec.standing_loss_curve and soc is None:
        raise InputError("a spec with a standing_loss_curve is linear only at one charge; give soc=")
    if power_kw is not None and not (isinstance(power_kw, Real) and 0 < power_kw <= spec.power_kw):
        raise InputError(f"power_kw must be above 0 and at most {spec.power_kw:g}, not {power_kw!r}")
    if soc is not None and not (isinstance(soc, Real) and 0 <= soc <= 1):
        raise InputError(f"soc must be between 0 and 1, not {soc!r}")
    constant = with_constant_losses(spec, power_kw or spec.power_kw, 1.0 if soc is None else soc)
    unit = new_unit(constant, slot_s, method="slotted")[0]
    now_s, before_s = unit["command_s"] - unit["gap_s"], unit["gap_s"]
    gains = (float(unit[gain] * span_s) for span_s in (now_s, before_s) for gain in ("gain_in", "gain_out"))
    return LinearModel._make(
        (float(1 - unit["leak"]), *gains, spec.energy_min_kwh, spec.energy_max_kwh, spec.power_kw)
    )
