"""Whether the loop of area, controller and plant is stable, while no limit acts."""

import math

import numpy as np

from fwsim.grid.area import AreaSettings, new_area
from fwsim.planning.plan import Plan
from fwsim.services.laws import new_controller
from fwsim.services.services import Law


def swings_up(plan: Plan) -> bool:
    """Linearise one slot at the curve's steepest part, and see whether any of its modes grows."""
    controller = new_controller(plan.scenario.service, plan.whole, plan.slot_s, plan.nominal_hz)[0]
    area = new_area(plan.scenario.area or AreaSettings(), plan.slot_s)[0]
    speed, reheat, filtered, last_kw = np.eye(4)
    deviation_hz = plan.nominal_hz * speed
    rise_hz = controller["filter_gain"] * (deviation_hz - filtered)
    match plan.scenario.service.service.law:
        case Law.CURVE:
            hz, shares = np.diff(plan.scenario.service.points(plan.nominal_hz), axis=0).T
            command_kw = controller["reserve_kw"] * max(shares / hz) * deviation_hz
        case Law.INERTIA:
            command_kw = controller["kw_per_hz"] * rise_hz
        case _:
            return False
    lag = plan.whole.t_cont_s / plan.slot_s
    left = math.exp(-1 / lag) if lag else 0.0
    behind_kw = last_kw - command_kw
    mean_kw = command_kw + lag * (1 - left) * behind_kw
    rows = [
        *(area["transition"] @ [speed, reheat, mean_kw]),
        filtered + rise_hz,
        command_kw + left * behind_kw,
    ]
    return bool(np.abs(np.linalg.eigvals(rows)).max() > 1 + 1e-9)
