"""Short studies through the public interface, on synthetic inputs, each against a calculation of its own."""

import json

import numpy as np
import pytest

import fwsim

HZ = 50 + 0.1 * np.sin(np.arange(600) / 40)
WOBBLE = {"signal": {"source": HZ, "period_s": 1}}


class Droop(fwsim.Controller):
    gain: float = 400.0
    smooth_hz: float = 0.0

    def step(self, now):
        self.smooth_hz += (now.signal - 50 - self.smooth_hz) / 10
        return self.gain * self.smooth_hz


def droop_kw(gain):
    smooth_hz = 0.0
    return np.array([gain * (smooth_hz := smooth_hz + (hz - 50 - smooth_hz) / 10) for hz in HZ])


def integrated_kwh(commands_kw, slot_s):
    """The energy of a half-full `beacon-25` that meets no limit, by steps of 10 ms."""
    energy, power, ends = 25 / 3 + 12.5, 0.0, []
    for command in commands_kw.tolist():
        for _ in range(slot_s * 100):
            before, power = power, command + (power - command) * 0.9048374180359595  # exp(−10 ms / 0.1 s)
            mean = (before + power) / 2
            energy += 0.01 * ((0.92 * mean if mean > 0 else mean / 0.92) / 3600 - energy / 72000)
        ends.append(energy)
    return np.array(ends)


@pytest.mark.parametrize(("count", "enough"), [(6, True), (1, False)])
def test_one_of_two_plants_relieves_a_line(here, count, enough):
    pp = pytest.importorskip("pandapower")
    networks = pytest.importorskip("pandapower.networks")
    market = {
        "name": "market",
        "signal": {"source": np.full(2, 50.1), "period_s": 60},
        "service": {"name": "fcr", "reserve_kw": 200},
        "flywheel": {"count": 4, "bus": 14},
    }
    relief = {"name": "relief", "service": {"name": "relief"}, "flywheel": {"count": count, "bus": 5}}
    scenario = {
        "network": {"name": "create_cigre_network_mv", "limits": {"line_percent": 100}},
        "load": [{"source": np.full(2, 500.0), "period_s": 60, "unit": "kW", "bus": 5}],
        "plant": [market, relief],
    }
    figures = fwsim.run(scenario, "feeder.h5")
    with fwsim.open_archive("feeder.h5") as run:
        relief_kw = run.read("plants/relief/power_kw")[60:].mean()
        loading = run.read("grid/line_loading_percent")[1]

    net = networks.create_cigre_network_mv()
    pp.create_loads(net, [5, 14], [(500 + relief_kw) / 1000, 0.1])
    pp.runpp(net, numba=False)
    expected = net.res_line.loading_percent.to_numpy()
    assert loading == pytest.approx(expected, abs=1e-4)
    assert expected.max() == pytest.approx(100 if enough else 105.9, abs=0.1)
    assert figures["lessened_breach_s"] == (0 if enough else 120)


def test_a_controllers_run_is_resumed_only_with_the_same_class(here):
    source = (
        "import fwsim\n"
        "class Own(fwsim.Controller):\n"
        "    def step(self, now):\n"
        "        return 400 * (now.signal - 50)\n"
    )
    scenario = {
        "duration_s": 1200,
        "signal": WOBBLE["signal"] | {"repeat": True},
        "service": {"python": "own.py:Own"},
    }
    (here / "own.py").write_text(source)
    figures = fwsim.run(scenario, "own.h5")
    with fwsim.open_archive("own.h5") as run:
        assert run.read("energy_kwh")[:, 0] == pytest.approx(
            integrated_kwh(400 * (np.tile(HZ, 2) - 50), 1), abs=1e-4
        )

    (here / "own.py").write_text(source + "# A comment changes nothing.\n")
    assert fwsim.run(scenario, "own.h5", resume=True)["loss_kwh"] == figures["loss_kwh"]
    (here / "own.py").write_text(source.replace("400", "4000"))
    with pytest.raises(fwsim.InputError, match="class has changed"):
        fwsim.run(scenario, "own.h5", resume=True)


def test_a_linear_programs_plan_is_replayed_from_saved_states():
    linprog = pytest.importorskip("scipy.optimize").linprog
    spec, n = fwsim.preset("beacon-25"), 20
    m = fwsim.linear_model(spec, 60)
    now, before = np.eye(n), np.eye(n, k=-1)
    best = linprog(  # The highest steady discharge that lasts for n minutes.
        np.r_[-1, np.zeros(n)],
        A_eq=np.c_[m.discharge + m.discharge_before * before.sum(axis=1), now - m.keep * before],
        b_eq=now[0] * m.keep * (25 / 3 + 12.5),
        bounds=[(0, m.power_kw)] + [(m.energy_min_kwh, m.energy_max_kwh)] * n,
    )
    plan_kw = np.full(n, -best.x[0])
    expected = integrated_kwh(plan_kw, 60)
    assert best.x[1:] == pytest.approx(expected, abs=1e-5)
    assert expected[-1] == pytest.approx(25 / 3, abs=1e-5)

    saved = json.dumps(fwsim.simulate(spec, plan_kw[:8], 60).state)
    rest = fwsim.simulate(spec, plan_kw[8:], 60, state=json.loads(saved))
    assert rest.energy_kwh == pytest.approx(expected[8:], abs=1e-5)

    plant = fwsim.Plant({"slot_s": 60})
    plant.advance("8min", schedule_kw=plan_kw[:8])
    later = fwsim.Plant({"slot_s": 60}, state=json.loads(json.dumps(plant.save_state())))
    assert later.advance("12min", schedule_kw=plan_kw[8:]).energy_kwh[:, 0] == pytest.approx(
        expected[8:], abs=1e-5
    )


def test_a_controller_is_swept_on_a_series():
    pd = pytest.importorskip("pandas")
    series = pd.Series(HZ, index=pd.date_range("2025-04-28", periods=len(HZ), freq="s"))
    vary = {"service.params.gain": [400, 20000]}
    mild, wild = fwsim.sweep({"signal": {"source": series}}, vary, controller=Droop(), workers=1).rows
    asked_kw = droop_kw(400)
    stored_kwh = integrated_kwh(asked_kw, 1)[-1] - (25 / 3 + 12.5)
    drawn_kwh = (asked_kw.sum() - 0.1 * asked_kw[-1]) / 3600  # The lag still owes 0.1 s of the last command.
    assert mild["loss_kwh"] == pytest.approx(drawn_kwh - stored_kwh, abs=1e-4)
    too_much_kw = np.abs(droop_kw(20000))
    assert wild["delivered_share"] == pytest.approx(
        too_much_kw.clip(max=100).sum() / too_much_kw.sum(), abs=0.002
    )


@pytest.mark.parametrize(("hz", "count", "paid"), [(50.0, 40, 1), (49.8, 2, 0)])
def test_a_day_is_paid_by_its_own_blocks_of_a_longer_file(here, hz, count, paid):
    blocks = [(day, hour) for day in (27, 28, 29) for hour in range(0, 24, 4)]
    rows = [f"2025-04-{day},NEGPOS_{hour:02}_{hour + 4:02},{10 * day + hour}" for day, hour in blocks]
    (here / "prices.csv").write_text("\n".join(["DATE_FROM,PRODUCTNAME,PRICE_[EUR/MW]", *rows, ""]))
    hours = [f"2025-04-28 {hour:02}:00:00,{hz}" for hour in range(24)]
    (here / "day.csv").write_text("\n".join(["time,frequency_hz", *hours, ""]))
    scenario = {
        "signal": {"file": "day.csv"},
        "service": {"name": "fcr", "reserve_kw": 1000},
        "flywheel": {"count": count},
        "economics": {"reserve_price_per_mw_h": {"file": "prices.csv", "unit": "per MW"}},
    }
    # Left alone, the rotors coast from half full to empty within the fifth block, and then earn nothing.
    paid_blocks = (72000 * np.log(2.5) / 14400 - np.arange(6)).clip(0, 1)
    expected = paid * paid_blocks @ (280 + np.arange(0, 24, 4))
    assert fwsim.run(scenario)["reserve_income"] == pytest.approx(expected, abs=0.03)  # The pay of one slot.
