"""Loss curves in every front end, and in all that plans with the losses."""

import json

import numpy as np
import pytest
from support import (
    IDEAL,
    assert_identical,
    assert_same_run,
    interrupted_and_resumed,
    needs_grid,
    run_to_arrays,
    signal_table,
)

import fwsim

pytestmark = pytest.mark.usefixtures("here")

SPEC = fwsim.preset("beacon-25-curves")
WHEEL = {"preset": "beacon-25-curves"}
EFFICIENCY = [[0.1, 0.5], [1, 0.9]]
BATTERY = {"power_kw": 100, "capacity_kwh": 100, "efficiency_curve": EFFICIENCY}
FCR = {
    "duration_s": 1800,
    "signal": {"synthetic": "frequency"},
    "service": {"reserve_kw": 50, "recharge": "steer"},
}


def at_rest(duration_s, **tables):
    signal = signal_table(".", "frequency", [50] * 4) | {"repeat": True}
    return {"duration_s": duration_s, "signal": signal, "flywheel": WHEEL} | tables


def test_a_run_is_simulate_and_its_books_balance():
    figures, arrays = run_to_arrays(FCR | {"flywheel": [WHEEL, {"preset": "beacon-25"}]})
    specs, commands = (SPEC, fwsim.preset("beacon-25")), arrays["command_kw"].T
    traces = [fwsim.simulate(*pair) for pair in zip(specs, commands, strict=True)]
    assert np.array_equal(arrays["energy_kwh"].T, [trace.energy_kwh for trace in traces])
    assert figures["conversion_loss_kwh"] == pytest.approx(
        sum(one.books.conversion_loss_kwh for one in traces)
    )
    assert figures["drawn_kwh"] - figures["delivered_kwh"] == pytest.approx(
        figures["stored_kwh"] + figures["loss_kwh"]
    )


@pytest.mark.parametrize(
    "engine", [{"engine": "mosaik"}, {"remote": {"signal": "cmd"}}], ids=["whole", "apart"]
)
def test_under_mosaik(engine):
    scenario = FCR | {"duration_s": 60, "flywheel": WHEEL | {"copies": 2, "spread": 0.2}}
    assert_same_run(run_to_arrays(scenario | engine)[1], run_to_arrays(scenario)[1])


@pytest.mark.long
def test_resumed_or_from_a_state_it_is_the_same_to_the_bit():
    scenario = FCR | {"duration_s": "2d", "flywheel": WHEEL | {"soc": 0.9}, "battery": BATTERY}
    figures, arrays = run_to_arrays(scenario)
    resumed_figures, resumed = interrupted_and_resumed(scenario, 1)
    assert resumed_figures == figures
    assert_identical(resumed, arrays)
    assert fwsim.run("run.h5") == figures
    plant = fwsim.Plant(scenario)
    plant.advance(5000)
    later = fwsim.Plant(scenario, state=json.loads(json.dumps(plant.save_state())))
    assert np.array_equal(later.advance(5000).energy_kwh, arrays["energy_kwh"][5000:10000])


@needs_grid
def test_in_the_pandapower_controller():
    import pandapower.networks
    from pandapower.timeseries import run_timeseries

    net, commands_kw = pandapower.networks.simple_four_bus_system(), [3, -8, 1]
    fwsim.pandapower_controller(net, 3, SPEC, commands_kw, slot_s=900)
    net = pandapower.from_json_string(pandapower.to_json(net))
    run_timeseries(net, range(3), verbose=False, numba=False)
    assert net.storage["soc_percent"].item() == pytest.approx(
        100 * fwsim.simulate(SPEC, commands_kw, 900).soc[-1]
    )


@pytest.mark.parametrize(
    "tables",
    [
        {"service": {"reserve_kw": 50, "recharge": "steer", "target_soc": 0.8}},
        {"service": {"reserve_kw": 50, "recharge": "operator", "target_soc": 0.8}},
        {"service": {"reserve_kw": 50, "target_soc": 0.8}, "battery": BATTERY},
    ],
    ids=["steering", "trades", "a battery's cover"],
)
def test_the_standing_loss_is_covered_through_the_converter(tables):
    arrays = run_to_arrays(at_rest("12h", flywheel=WHEEL | {"soc": 0.8}, **tables))[1]
    # At 85% of the top energy the rotor loses 1.0022 kW, of which 0.593 come from the first kW at the grid.
    assert arrays["command_kw"][-3600:].mean() == pytest.approx(1.4322, abs=2e-3)
    assert arrays["soc"][-3600:] == pytest.approx(0.8, abs=2e-4)


def test_the_energy_rule_after_losses_takes_the_efficiency_at_the_reserve():
    wheel = {"capacity_kwh": 15, "efficiency_curve": EFFICIENCY}
    reserve_kw = fwsim.run(at_rest(1, flywheel=wheel))["largest_reserve_after_losses_kw"]
    spec = fwsim.preset("beacon-25", **wheel | {"capacity_kwh": 1e3}, t_cont_s=0, t_loss_s="inf")
    stored_kwh = [fwsim.simulate(spec, [side * reserve_kw], 900).books.stored_kwh for side in (1, -1)]
    assert stored_kwh[0] - stored_kwh[1] == pytest.approx(15)


def test_a_battery_has_its_curve_and_not_its_constants():
    figures = fwsim.run({"duration_s": "1h", "battery": BATTERY}, controller=lambda *_: 10)
    assert (figures["stored_kwh"], figures["conversion_loss_kwh"]) == pytest.approx((5, 5))
    with pytest.raises(fwsim.InputError, match="give efficiency_curve or charge_efficiency, not both"):
        fwsim.run({"duration_s": 1, "battery": BATTERY | {"charge_efficiency": 0.9}})


def test_units_that_share_by_their_charge_deliver_until_they_are_full():
    wheels = [WHEEL | {"soc": 0.99, "t_cont_s": 0, "aux_kw": 0}, IDEAL]
    scenario = {"duration_s": 600, "slot_s": 60, "flywheel": wheels, "service": {"dispatch": "soc"}}
    arrays = run_to_arrays(scenario, controller=lambda *_: 101.5)[1]
    assert arrays["power_kw"].sum(axis=1) == pytest.approx(101.5, abs=0.01)


def test_an_override_replaces_what_an_archive_has_in_its_place():
    fwsim.run(FCR | {"flywheel": {}, "battery": {"power_kw": 9, "capacity_kwh": 9}}, "run.h5")
    curves = {
        "flywheel.standing_loss_curve": [[16000, 0]],
        "battery.efficiency_curve": [[1, 1]],
        "flywheel.efficiency_curve": [[1, 1]],
    }
    assert fwsim.run("run.h5", "curved.h5", overrides=curves)["loss_kwh"] == pytest.approx(0, abs=1e-9)
    assert fwsim.run("curved.h5", overrides={"flywheel.t_loss_s": "1h"})["standing_loss_kwh"] > 5


def test_a_method_of_the_paper_is_refused_before_the_run():
    with pytest.raises(fwsim.InputError, match='write method = "exact"'):
        fwsim.run(FCR | {"flywheel": WHEEL | {"method": "slotted"}})


def test_compare_shows_the_error_of_constant_losses(cli):
    flags = ("compare", "fcr-day", "--duration", "1h")
    assert "constant losses" not in cli(*flags).out
    flags += ("--set", "flywheel.preset=beacon-25-curves")
    assert "Only exact has the loss curves" in cli(*flags).out
    commands_kw = run_to_arrays(
        "fcr-day", overrides={"duration_s": "1h", "flywheel.preset": WHEEL["preset"]}
    )[1]["command_kw"][:, 0]
    constant = fwsim.preset("beacon-25", round_trip_efficiency=0.973**2, standby_loss_kw=1.151)
    ends_kwh = [fwsim.simulate(spec, commands_kw).energy_kwh[-1] for spec in (SPEC, constant)]
    model = json.loads(cli(*flags, "--json").out)["models"]["constant losses"]
    assert model["final_error_kwh"] == pytest.approx(ends_kwh[1] - ends_kwh[0])
