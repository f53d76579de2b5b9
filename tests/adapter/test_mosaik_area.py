"""The frequency loop, against Anderson and Mirheydar's case, Dynawo's trace of it, and an ODE solver."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from simulators import feed, new_world, watch
from support import assert_same_run, run_to_arrays

pytestmark = pytest.mark.usefixtures("here")

DYNAWO_HZ = {0.5: -0.911409, 1: -1.473929, 2: -1.924620}
CASE = {"area": {"nominal_hz": 60, "base_mw": 1}, "load": {"synthetic": "step", "peak_kw": 300}}


def test_area_alone_meets_the_published_case():
    figures, arrays = run_to_arrays(CASE | {"service": {"name": "droop"}, "slot_s": 0.001, "duration_s": 90})
    deviation = arrays["area/frequency_without_hz"] - 60
    assert figures["nadir_without_hz"] - 60 == pytest.approx(-1.94972, abs=1e-4)
    assert figures["nadir_time_without_s"] == pytest.approx(2.369, abs=1e-3)
    assert figures["rocof_without_hz_per_s"] == pytest.approx(60 * 0.3 / 8, rel=1e-3)
    assert deviation[-1] == pytest.approx(-0.9, abs=1e-4)
    assert [deviation[round(1000 * t) - 1] for t in DYNAWO_HZ] == pytest.approx(
        list(DYNAWO_HZ.values()), abs=1e-4
    )


def test_area_simulator_is_exact_at_a_long_step():
    with new_world(time_resolution=0.25) as world:
        area = world.start("Area", step_size=2).Area(nominal_hz=60, base_mw=10)
        feed(world, [4.0], area, "P_load[MW]", 2)
        feed(world, [1.0], area, "P_gen[MW]", 2)
        seen = watch(world, [area], "f[Hz]", "RoCoF[Hz/s]", step_size=2)
        world.run(8, print_progress=False)
    assert np.ravel(seen["f[Hz]"])[[0, 1, 3]] - 60 == pytest.approx(list(DYNAWO_HZ.values()), abs=1e-4)
    assert seen["RoCoF[Hz/s]"][0][0] == pytest.approx(DYNAWO_HZ[0.5] / 0.5, abs=2e-4)


def whole_loop(_, state):
    """A 100 kW flywheel on 5% droop beyond 36 mHz, in a 1 MW area with a governor in its usual form."""
    speed, turbine, power_kw = state
    command_kw = np.clip((60 * speed + 0.036) / 3, -1, 0) * 100
    mechanical = turbine - 0.95 / 0.05 * 0.3 * speed
    return [
        (mechanical - 0.3 - power_kw / 1000 - speed) / 8,
        (-0.95 / 0.05 * 0.7 * speed - turbine) / 8,
        (command_kw - power_kw) / 0.1,
    ]


def test_closed_loop_converges_to_the_ode():
    times = np.arange(1, 51) * 0.2
    ode = solve_ivp(whole_loop, (0, 10), [0, 0, 0], t_eval=times, rtol=1e-11, atol=1e-13, max_step=0.01)
    errors = []
    for slot_s in (0.1, 0.01, 0.001):
        scenario = CASE | {
            "service": {"name": "droop"},
            "slot_s": slot_s,
            "duration_s": 10,
            "record_every_s": 0.2,
        }
        errors.append(np.abs(run_to_arrays(scenario)[1]["area/frequency_hz"] - 60 * (1 + ode.y[0])).max())
    # The controller acts on the last slot's end, so the error is of first order.
    assert errors[0] > 8 * errors[1] > 64 * errors[2]
    assert errors[2] < 2e-4


def test_load_step_is_the_same_on_both_engines():
    figures, arrays = run_to_arrays("load-step", overrides={"duration_s": 5})
    on_mosaik = run_to_arrays("load-step", overrides={"duration_s": 5, "engine": "mosaik"})[1]
    assert_same_run(arrays, on_mosaik, 5000, 1250)
    assert figures["nadir_hz"] > figures["nadir_without_hz"] + 0.1
    # The published case scales with the step and the nominal frequency.
    assert figures["nadir_without_hz"] == pytest.approx(50 - 1.94972 / 3 * 50 / 60, abs=1e-4)
