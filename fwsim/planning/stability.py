"""Whether the loop of area, controller and plant is stable, while no limit acts."""

import math

import numpy as np

from fwsim.grid.area import AreaSettings, new_area
from fwsim.planning.plan import Plan


def swings_up(plan: Plan) -> bool:
    """Linearise one slot where each service answers most steeply, and see whether any mode grows."""
    answering = [
        (plant.store.t_cont_s / plan.slot_s, service.gains(duty))
        for plant in plan.plants
        for (service, duty), one in zip(plant.stack.duties(plant.duty), plant.services, strict=True)
        if one.acts_on == "area"
    ]
    area = new_area(plan.scenario.area or AreaSettings(), plan.slot_s)[0]
    speed, reheat, *states = np.eye(2 + 2 * len(answering))
    deviation_hz, mean_kw, rows = plan.nominal_hz * speed, 0 * speed, []
    for (lag, gains), filtered, last_kw in zip(answering, states[::2], states[1::2], strict=True):
        rise_hz = gains.filter_gain * (deviation_hz - filtered)
        command_kw = gains.kw_per_hz * deviation_hz + gains.kw_per_rise_hz * rise_hz
        left = math.exp(-1 / lag) if lag else 0.0
        behind_kw = last_kw - command_kw
        mean_kw = mean_kw + command_kw + lag * (1 - left) * behind_kw
        rows += [filtered + rise_hz, command_kw + left * behind_kw]
    rows = [*(area["transition"] @ [speed, reheat, mean_kw]), *rows]
    return bool(np.abs(np.linalg.eigvals(rows)).max() > 1 + 1e-9)
