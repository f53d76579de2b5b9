"""Each service's law, from a file to the command in the archive. Expected values are worked out by hand."""

import numpy as np
import pytest
from support import IDEAL, assert_same_run, run_to_arrays, signal_table

import fwsim

pytestmark = pytest.mark.usefixtures("here")


def commands(kind, values, service, period_s=1.0, flywheel=IDEAL, **top):
    scenario = {"signal": signal_table(".", kind, values, period_s), "service": service, "flywheel": flywheel}
    return run_to_arrays(scenario | {"slot_s": period_s} | top)[1]["command_kw"][:, 0]


KNEES = {
    "fcr": {0: 0, 0.01: 0, 0.011: 5.5, 0.1: 50, 0.2: 100, 0.3: 100},
    "dc": {0.015: 0, 0.1075: 2.5, 0.2: 5, 0.35: 52.5, 0.5: 100, 0.8: 100},
    "dm": {0.015: 0, 0.0575: 2.5, 0.1: 5, 0.15: 52.5, 0.2: 100, 0.3: 100},
    "dr": {0.01: 0, 0.015: 0, 0.1075: 50, 0.2: 100, 0.3: 100},
    "fcr-n": {0: 0, 0.001: 1, 0.1: 100, 0.2: 100},
    "fcr-d": {0.05: 0, 0.1: 0, 0.3: 50, 0.5: 100, 0.6: 100},
    "droop": {0.036: 0, 0.336: 10, 3.036: 100, 3.5: 100},
}


@pytest.mark.parametrize("name", KNEES)
def test_curve_at_its_knees_both_ways(name):
    deviation, share = np.array(list(KNEES[name].items())).T
    frequency = np.round((60 if name == "droop" else 50) + np.r_[deviation, -deviation], 4)
    assert commands("frequency", frequency, {"name": name}) == pytest.approx(np.r_[share, -share], abs=1e-9)


def test_own_curve_may_be_one_sided():
    service = {"name": "droop", "curve": [[-0.4, -1], [-0.2, 0], [0.1, 0], [0.3, 0.5]], "reserve_kw": 80}
    got = commands("frequency", [49.5, 49.7, 50, 50.2, 50.9], service)
    assert got == pytest.approx([-80, -40, 0, 20, 40])


@pytest.mark.parametrize("name", ["fcr", "dc", "dm", "dr", "fcr-n", "fcr-d", "ffr"])
def test_50_hz_service_refuses_a_60_hz_file(name):
    with pytest.raises(fwsim.InputError, match=f"{name} is a 50 Hz service.*60 Hz"):
        commands("frequency", [60.0, 60.01, 59.99], {"name": name})


def test_ffr_holds_30_s_and_is_ready_after_15_min():
    frequency = np.full(1000, 50.0)
    frequency[[5, 10, 500, 909, 920]] = [49.7, 49.69, 49.5, 49.5, 49.5]
    expected = np.zeros(1000)
    expected[10:40] = expected[920:950] = -100
    assert commands("frequency", frequency, {"name": "ffr", "manage_soc": False}) == pytest.approx(expected)


def test_short_ffr_is_released_at_20_percent_a_second():
    service = {"name": "ffr", "hold_s": 5, "trigger_hz": 49.5, "manage_soc": False}
    got = commands("frequency", [49.6, 49.4] + [50] * 10, service)
    assert got == pytest.approx([0, -100, -100, -100, -100, -100, -90, -70, -50, -30, -10, 0])


def test_inertia_settles_at_2h_rocof_and_filters_a_step():
    falling = 50 - 0.2 * np.arange(300) * 0.05
    service = {"name": "inertia", "inertia_s": 10, "filter_s": 0.5}
    assert commands("frequency", falling, service, 0.05)[-1] == pytest.approx(2 * 10 * 100 * -0.2 / 50)
    step = commands("frequency", [50] + [50.1] * 20, service, 0.05)
    # The energy given by time t is 2H·S·Δf/f₀·(1 − e^(−t/T)).
    assert step.sum() * 0.05 == pytest.approx(2 * 10 * 100 * 0.1 / 50 * (1 - np.exp(-1 / 0.5)))


def test_regulation_injects_on_a_positive_signal():
    assert commands("regulation", [1, -0.5, 0], {"reserve_kw": 60}) == pytest.approx([-60, 30, 0])


def test_schedule_is_followed_and_cut_only_by_a_stated_reserve():
    assert commands("power", [30, -250, 0], {}) == pytest.approx([30, -250, 0])
    assert commands("power", [30, -250, 0], {"reserve_kw": 40}) == pytest.approx([30, -40, 0])


def test_peak_shaving_recharges_only_under_the_limit():
    got = commands("power", [260, 170, 20, 200], {"name": "peak-shaving", "limit_kw": 200})
    assert got == pytest.approx([-60, 30, 100, 0])


@pytest.mark.parametrize("slot_s", [0.5, 2.0])
def test_ramp_limit_is_per_second(slot_s):
    generation = np.r_[0, np.full(12, 50.0), np.zeros(3)]
    service = {"name": "smoothing", "ramp_kw_per_s": 5 / slot_s}
    passed = generation - commands("power", generation, service, slot_s)
    assert passed == pytest.approx([0, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 50, 50, 45, 40, 35])


def test_steering_does_not_break_the_ramp_limit():
    overrides = {"duration_s": "1h", "flywheel.soc": 0.2, "flywheel.t_cont_s": 0, "service.ramp_margin": 0}
    figures = fwsim.run("pv-smoothing", overrides=overrides)
    assert figures["ramp_violations"] == 0 < figures["ramp_violations_without"]
    assert figures["management_drawn_kwh"] > 10


def test_management_covers_the_standing_loss_within_the_free_power():
    signal = signal_table(".", "frequency", np.full(1200, 50.0), 30)
    service = {"reserve_kw": 90, "manage_soc": True, "target_soc": 0.7}
    figures, arrays = run_to_arrays({"signal": signal, "service": service, "flywheel": {"soc": 0.1}})
    management = arrays["control/management_kw"][:, 0]
    assert management.max() == pytest.approx(10)
    assert arrays["soc"][-1, 0] == pytest.approx(0.7, abs=1e-6)
    assert management[-1] == pytest.approx((25 / 3 + 0.7 * 25) / 20 / 0.92, rel=1e-4)
    assert figures["management_drawn_kwh"] == pytest.approx(management.sum() / 3600)
    assert figures["requested_kwh"] == 0


def test_unit_idles_in_a_long_gap_and_the_time_is_counted(here):
    times = [*range(10), *range(200, 210)]
    (here / "f.csv").write_text("time_s,frequency_hz\n" + "".join(f"{t},49.9\n" for t in times))
    scenario = {"signal": {"file": "f.csv"}, "service": {"manage_soc": True}}
    figures, arrays = run_to_arrays(scenario)
    assert figures["idle_s"] == 190
    assert np.flatnonzero(arrays["command_kw"]).tolist() == times


def test_units_share_the_duty_by_rating():
    plants = [{"name": "small", **IDEAL}, {"name": "large", "count": 3, **IDEAL}]
    scenario = {"signal": signal_table(".", "power", [80, -40]), "flywheel": plants}
    assert run_to_arrays(scenario)[1]["command_kw"].tolist() == [[20, 60], [-10, -30]]


SETTINGS = {
    **{name: ("frequency", {}) for name in [*KNEES, "inertia"]},
    "ffr": ("frequency", {"trigger_hz": 49.99, "hold_s": 5, "ready_s": 20}),
    "regulation": ("regulation", {}),
    "follow": ("pulses", {}),
    "peak-shaving": ("pulses", {"limit_kw": 30}),
    "smoothing": ("pv", {"ramp_kw_per_s": 0.2}),
}


@pytest.mark.parametrize("name", SETTINGS)
def test_mosaik_engine_gives_the_same_run(name):
    shape, settings = SETTINGS[name]
    scenario = {
        "duration_s": 150,
        "slot_s": 0.5,
        "seed": 1,
        "signal": {"synthetic": shape, "offset_s": 1100},
        "service": {"name": name, "manage_soc": True, **settings},
        "flywheel": {"capacity_kwh": 0.05, "copies": 2, "spread": 0.3, "aux_kw": 0.5},
    }
    figures, arrays = run_to_arrays(scenario)
    mosaik_figures, mosaik_arrays = run_to_arrays(scenario | {"engine": "mosaik"})
    assert_same_run(arrays, mosaik_arrays, capacity_kwh=0.05)
    for name, value in figures.items():
        close = pytest.approx(value, rel=1e-7, abs=1e-9) if isinstance(value, float) else value
        assert mosaik_figures[name] == close, name


@pytest.mark.parametrize("engine", ["simpy", "mosaik"])
def test_own_function_as_controller(engine):
    def thermostat(time_s, frequency_hz, soc):
        return 1000 * (frequency_hz - 50) + time_s + 100 * (0.5 - soc)

    scenario = {"signal": signal_table(".", "frequency", [50.01, 49.98, 50.03]), "engine": engine}
    arrays = run_to_arrays(scenario, controller=thermostat)[1]
    socs = np.r_[0.5, arrays["soc"][:-1, 0]]
    assert arrays["command_kw"][:, 0] == pytest.approx(np.array([10, -19, 32]) + 100 * (0.5 - socs))


@pytest.mark.parametrize("answer", [None, float("nan"), "5"])
def test_function_that_returns_no_number_is_named(answer):
    with pytest.raises(fwsim.InputError, match=r"the controller returned .* at 0 s"):
        fwsim.run({"duration_s": 3}, controller=lambda *_: answer)
