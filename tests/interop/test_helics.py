"""`fwsim helics` with a real broker and other federates."""

import json
import math
import signal
import sys
import time
from contextlib import ExitStack

import mosaik
import mosaik_api_v3
import numpy as np
import pytest
import tomli_w
from support import IDEAL, ROOT, arrays_of, assert_same_run, shell, started

import fwsim

pytest.importorskip("helics")
from federation import Federation, island

FWSIM = (sys.executable, "-m", "fwsim")
OUTPUTS = {"P": "MW", "P_gen": "MW", "Q": "MVar", "P_min": "MW", "P_max": "MW", "SoC": "", "E": "MWh"}
ATTRS = {name: f"{name}[{unit}]" if unit else name for name, unit in OUTPUTS.items()}
# Six steps of a plant that does just what it is told.
MINUTE = ["--step", "10s", "--duration", "60s", *(f"--set=flywheel.{k}={v}" for k, v in IDEAL.items())]
SCHEDULED = [*MINUTE, "--input", "P_set=grid/x"]
X_KW = [{"key": "x", "unit": "kW"}]
READS_P = {"P": "kW"}


@pytest.fixture
def federation(here):
    with ExitStack() as processes:
        yield Federation(lambda *command: processes.enter_context(started(*command)))


def seen_by(peer):
    out, err = peer.communicate(timeout=30)
    assert peer.returncode == 0, err
    return [json.loads(line) for line in out.splitlines()]


def steps_kw(path="flywheel.h5"):
    return arrays_of(path)["power_kw"].reshape(-1, 10).mean(axis=1).tolist()


class IslandSim(mosaik_api_v3.Simulator):
    """The peer of the closed loop, for mosaik."""

    def __init__(self):
        attrs = [*OUTPUTS, "f", "P_set", "Vm"]
        model = {"public": True, "params": ["log"], "attrs": attrs}
        super().__init__({"type": "time-based", "models": {"Island": model}})

    def create(self, num, model, log):
        self.log = log
        return [{"eid": "island", "type": model}]

    def step(self, time, inputs, max_advance):
        seen = {name: next(iter(values.values())) for name, values in inputs["island"].items()}
        self.log(seen)
        self.answers = island(time, seen)
        return time + 10

    def get_data(self, outputs):
        return {"island": self.answers}


@pytest.mark.parametrize("waits", [False, True], ids=["a step behind", "wait_for_current_time_update"])
def test_a_closed_loop_equals_that_in_mosaik(federation, cli, here, waits):
    scenario = {
        "slot_s": 0.5,
        "duration_s": 595,  # The last step is cut short.
        "service": {"name": "fcr"},
        "flywheel": {"preset": "beacon-25", "count": 2, "capacity_kwh": 2, "soc": 0.25},
        "voltage_control": {"curve": [[0.9, -0.4], [1.1, 0.4]]},
    }
    (here / "loop.toml").write_text(tomli_w.dumps(scenario))
    federation.broker()
    gives = [{"key": "f", "unit": "Hz"}, {"key": "P_set", "unit": "kW"}, {"key": "Vm", "unit": "pu"}]
    peer = federation.peer(gives, OUTPUTS, steps=60)
    plant = federation.plant(
        period="10 s",
        subscriptions=[{"key": "grid/f"}, {"key": "grid/P_set"}],
        inputs=[{"key": "voltage", "info": "Vm[pu]", "target": "grid/Vm"}],
        wait_for_current_time_update=waits,
    )
    figures = json.loads(cli(*plant, "loop.toml", "--json").out)

    seen, simulators = [], {"Plant": "mosaik_adapter:PlantSim", "Island": f"{__name__}:IslandSim"}
    simulators = {name: {"python": path} for name, path in simulators.items()}
    with mosaik.World(simulators, cache=False, skip_greetings=True, configure_logging=False) as world:
        wheel = world.start("Plant", step_size=10).Plant(scenario=scenario, archive="mosaik.h5")
        grid = world.start("Island").Island(log=seen.append)
        at_rest = dict.fromkeys(OUTPUTS, 0.0) | {"SoC": 0.25, "E": starting_energy_mwh(scenario)}
        for name, attr in ATTRS.items():
            world.connect(wheel, grid, (attr, name), time_shifted=10, initial_data={attr: at_rest[name]})
        for name, attr in {"f": "f[Hz]", "P_set": "P_set[MW]", "Vm": "Vm[pu]"}.items():
            shift = {} if waits else {"time_shifted": 10, "initial_data": {name: None}}
            world.connect(grid, wheel, (name, attr), **shift)
        world.run(until=595, print_progress=False)

    assert seen_by(peer) == [pytest.approx(step, rel=0, abs=1e-12) for step in seen]
    assert_same_run(arrays_of("flywheel.h5"), arrays_of("mosaik.h5"))
    with fwsim.open_archive("mosaik.h5") as archive:
        assert {name: figures[name] for name in archive.figures} == pytest.approx(archive.figures)
        assert len(archive.events())
    assert min(step["Q"] for step in seen) < 0 < max(step["Q"] for step in seen)
    assert not [note for note in figures["notes"] if "value" in note]


def starting_energy_mwh(scenario):
    spec = fwsim.preset("beacon-25").replace(capacity_kwh=2)
    return 2 * (spec.energy_min_kwh + scenario["flywheel"]["soc"] * spec.capacity_kwh) / 1000


def test_alone_with_its_own_signal_it_equals_fwsim_run(federation, cli):
    federation.broker(1)
    out = cli(*federation.plant(), "fcr-day", "--duration", "1h", "--step", "15min", "--name", "site/1").out
    fwsim.run("fcr-day", "run.h5", overrides={"duration_s": 3600})
    ours = arrays_of("site-1.h5")
    assert_same_run(ours, arrays_of("run.h5"))
    assert "The plant delivered" in out


def test_units_defaults_sums_and_values_that_have_not_come(federation, cli):
    federation.broker()
    gives = [{"key": "a", "unit": "W"}, {"key": "b", "unit": "MW"}, {"key": "f", "targets": ["flywheel/f"]}]
    values = {"a": [None, 20e3, None, -1e49, 5e3], "b": [None, None, 0.01]}
    peer = federation.peer(gives, {"power": "", "Q": "kvar", "SoC": "%"}, values=values)
    summed = {"targets": ["grid/a", "grid/b"], "multi_input_handling_method": "sum"}
    plant = federation.plant(
        publications=[{"key": "power", "info": "P", "units": "kW"}, {"key": "Q"}, {"key": "SoC"}],
        inputs=[{"key": "P_set"} | summed, {"key": "Q_set", "unit": "kvar", "default": 7.0}],
    )
    err = cli(*plant, *MINUTE).err
    assert steps_kw() == pytest.approx([0, 0, 20, 30, 0, 15])
    seen = seen_by(peer)
    assert [step["power"] for step in seen] == pytest.approx([0, 0, 0, 20, 30, 0])
    assert [step["Q"] for step in seen] == pytest.approx([0, 7, 7, 7, 7, 7])
    assert seen[0]["SoC"] == pytest.approx(50)
    assert "P_set got HELICS's invalid value, first at 40 s" in err
    assert "f never had a value" in err


@pytest.mark.parametrize(
    ("gives", "flags", "message"),
    [
        ([{"key": "x", "unit": "Hz"}], SCHEDULED, "Hz is not convertible to MW"),
        ([{"key": "x", "unit": "kVAR"}], SCHEDULED, "published in kVAR, another kind of power"),
        ([{"key": "x", "unit": "Hz", "type": "vector"}], SCHEDULED, "Hz is not convertible to MW"),
        (
            [{"key": "x", "unit": "xvar"}],
            [*MINUTE, "--input", "Q_set=grid/x"],
            "HELICS cannot convert to MVAR",
        ),
        (
            [{"key": key, "type": "vector", "targets": ["flywheel/P_upper"]} for key in "xy"],
            MINUTE,
            "cannot keep the publishers of P_upper apart",
        ),
        ([{"key": "x", "type": "complex"}], SCHEDULED, "but must be a double or a double_vector"),
        ([{"key": "y"}], SCHEDULED, "nobody publishes 'grid/x', the source of P_set"),
        ([{"key": "x"}, {"key": "y", "targets": ["flywheel/P_set"]}], SCHEDULED, "P_set has 2 publishers"),
        ([{"key": "x", "targets": ["flywheel/Vm"]}], MINUTE, "Vm has no use here"),
        ([{"key": "x"}], MINUTE, "the service fcr gets no f; name its publication"),
    ],
)
def test_wrong_wiring_is_refused_before_anything_is_written(federation, cli, here, gives, flags, message):
    federation.broker()
    federation.peer(gives, READS_P, values={})
    assert message in cli(*federation.plant(), *flags, status=2).err
    assert not list(here.glob("*.h5*"))


def with_method(name, method, *targets, **more):
    return {
        "key": name,
        "targets": [f"grid/{t}" for t in targets],
        "multi_input_handling_method": method,
    } | more


@pytest.mark.parametrize(
    ("methods", "power_kw", "reactive_kvar"),
    [
        (("max", "min"), [0, 90, 400, -300, -300, -300], [0, 0, 9, 9, -40, -40]),
        (("diff", "average"), [0, -90, 310, -100, -100, -100], [0, 0, 9, 24.5, -35, -35]),
    ],
)
def test_several_publishers_are_combined_as_numbers(federation, cli, methods, power_kw, reactive_kvar):
    """As text, 90 is more than 400. `kVar` is a unit that HELICS cannot convert."""
    federation.broker()
    units = {"a": "MW", "b": "kW", "c": "Mvar", "d": "kVar"}
    values = {"a": [None, 0.4, -0.4], "b": [90, None, -300], "c": [None, 0.04, -0.04], "d": [9, None, -30]}
    peer = federation.peer([{"key": k, "unit": u} for k, u in units.items()], {"Q": "kVar"}, values=values)
    inputs = [with_method("P_set", methods[0], "a", "b"), with_method("Q_set[kVar]", methods[1], "c", "d")]
    plant = federation.plant(inputs=inputs, publications=[{"key": "Q", "unit": "kVar"}])
    assert "HELICS converts 'kVar' for no reader" in cli(*plant, *MINUTE, "--count=10", "--hold").err
    assert steps_kw() == pytest.approx(power_kw)
    assert [step["Q"] for step in seen_by(peer)] == pytest.approx(reactive_kvar)


def test_the_file_means_what_it_means_to_helics(federation, cli):
    federation.broker()
    gives = [*X_KW, {"key": "q", "type": "string", "unit": "kvar"}, {"key": "high", "unit": "mw"}]
    values = {"x": [None, 200], "q": ["3", "0.005 Mvar"]}
    peer = federation.peer(gives, {"P": "kW", "Q": "kvar"}, values=values)
    interfaces = {
        "publications": [{"key": "flywheel/P"}, {"key": "Q", "global": False}],
        "subscriptions": [{"key": "grid/q", "info": "Q_set"}, {"key": "grid/high", "info": "P_upper"}],
        "inputs": [
            {"key": "P_set", "source_publications": ["grid/x"], "default": "250 kW"},
            {"key": "f", "target": "nobody/f", "flags": ["connection_optional"]},
        ],
    }
    section = {"period": "10 sec", "offset": "0s", "defaultglobal": True, "interfaces": interfaces}
    err = cli(*federation.plant(helics=section), *MINUTE[2:], "--count=10", "--hold").err
    assert steps_kw() == pytest.approx([250, 250, 200, 200, 200, 200])
    seen = seen_by(peer)
    assert [step["P"] for step in seen] == pytest.approx([0, 250, 250, 200, 200, 200])
    assert [step["Q"] for step in seen] == pytest.approx([0, 0, 3, 5, 5, 5])
    assert "P_upper comes in 'mw', which is milliwatt" in err


def test_a_misspelt_source_is_found_among_others(federation, cli):
    federation.broker()
    federation.peer([*X_KW, {"key": "z", "targets": ["flywheel/P_set"]}], values={})
    entry = {
        "key": "P_set",
        "source_publications": ["grid/x", "grid/y"],
        "multi_input_handling_method": "sum",
    }
    assert "nobody publishes 'grid/y'" in cli(*federation.plant(inputs=[entry]), *MINUTE, status=2).err


def test_whole_numbers_in_the_file_reach_helics(federation):
    """In a process of its own, which loads Numba before HELICS. All its inputs are optional."""
    federation.broker(1)
    host, port = federation.address.split(":")
    settings = {
        "broker_address": host,
        "broker_port": int(port),
        "max_iterations": 7,
        "connection_optional": 1,
    }
    arguments = federation.plant(**settings, subscriptions=[{"key": "nobody/P_set"}])[:3]
    shell(*FWSIM, *arguments, "fcr-day", "--duration", "60s", "--timeout", "5s")
    assert len(arrays_of("flywheel.h5")["power_kw"]) == 60


def test_the_tightest_of_the_limits_that_have_come_holds(federation, cli):
    federation.broker()
    gives = [
        *X_KW,
        {"key": "a", "unit": "kW", "targets": ["flywheel/P_upper"]},
        {"key": "b", "unit": "MW", "targets": ["flywheel/P_upper"]},
        {"key": "c", "unit": "kW"},
        {"key": "d", "unit": "W", "type": "vector"},
    ]
    values = {
        "x": [500, None, None, -500],
        "a": [400, None, -1e49],
        "b": [None, 0.09],
        "c": [None, None, None, -300],
        "d": [None, None, None, None, [-400e3] * 5 + [-100e3] * 4 + [-math.inf]],
    }
    federation.peer(gives, first={"x": 500}, values=values)
    cli(*federation.plant(), *SCHEDULED, "--count=10", "--input=P_lower=grid/c", "--input=P_lower=grid/d")
    power_kw = arrays_of("flywheel.h5")["power_kw"].ravel()
    assert power_kw == pytest.approx(
        [*np.repeat([500, 400, 90, 90, -300], 10), *[-300] * 5, *[-100] * 4, -300]
    )


def test_vectors_equal_the_same_signal_from_a_file(federation, cli, here):
    frequency_hz = (50 + 0.1 * np.random.default_rng(1).standard_normal(60)).round(3).tolist()
    (here / "f.csv").write_text("time_s,f_hz\n" + "".join(f"{k},{f}\n" for k, f in enumerate(frequency_hz)))
    flags = ["--service", "fcr", "--duration", "55s"]  # The last step is cut short.
    cli("run", *flags, "--frequency", "f.csv", "-o", "file.h5")
    federation.broker()
    first, *later = (frequency_hz[k : k + 10] for k in range(0, 60, 10))
    gives = [{"key": "f", "unit": "Hz", "type": "vector"}]
    federation.peer(gives, first={"f": first}, values={"f": later})
    cli(*federation.plant(subscriptions=[{"key": "grid/f", "tolerance": 1e-9}]), *flags, "--step", "10s")
    ours, theirs = arrays_of("flywheel.h5"), arrays_of("file.h5")
    assert np.ptp(theirs["power_kw"]) > 10
    for name in ("power_kw", "soc"):
        assert np.array_equal(ours[name], theirs[name])


def test_vectors_add_up_slot_by_slot_and_must_fit_the_step(federation, cli):
    federation.broker()
    gives = [{"key": "a", "unit": "GW", "type": "vector"}, {"key": "b", "unit": "kW", "type": "any"}]
    values = {"a": [[-k * 1e-6 for k in range(10)], None, None, [0.0]], "b": [None, 100, [20, 40] * 5]}
    federation.peer(gives, values=values)
    plant = federation.plant(inputs=[with_method("P_set", "sum", "a", "b", tolerance=1e-12)])
    err = cli(*plant, *MINUTE, status=2).err
    assert "P_set has 1 values at 40 s, but the step has 10 slots" in err
    expected = [0] * 10 + [b - k for bs in ([0] * 10, [100] * 10, [20, 40] * 5) for k, b in enumerate(bs)]
    assert arrays_of("flywheel.h5.partial")["power_kw"].ravel() == pytest.approx(expected)


def test_nan_stops_the_whole_federation(federation, cli):
    federation.broker()
    peer = federation.peer(X_KW, READS_P, values={"x": [10, math.nan]})
    err = cli(*federation.plant(), *SCHEDULED, status=2).err
    assert "P_set[MW] is NaN at 20 s" in err
    assert steps_kw("flywheel.h5.partial") == pytest.approx([0, 10])
    assert "flywheel: P_set[MW] is NaN" in peer.communicate(timeout=30)[1]


def test_a_slow_peer_with_longer_steps_is_waited_for(federation, cli):
    federation.broker()
    federation.peer(X_KW, READS_P, period=30, steps=2, values={"x": [10, 20]}, slow_s=3)
    err = cli(*federation.plant(), *SCHEDULED, "--timeout", "2s").err
    assert steps_kw() == pytest.approx([0, 10, 10, 10, 20, 20])
    assert "held" not in err


@pytest.mark.parametrize(
    ("reads", "ending", "flags"),
    [(None, "finish", []), (READS_P, "finish", ["--hold"]), (READS_P, "listening", [])],
    ids=["player", "hold", "silent partner"],
)
def test_the_last_value_of_a_source_holds(federation, cli, reads, ending, flags):
    federation.broker()
    federation.peer(X_KW, reads, steps=2, values={"x": [10, 20]}, ending=ending)
    err = cli(*federation.plant(), *SCHEDULED, *flags).err
    assert steps_kw() == pytest.approx([0, 10, 20, 20, 20, 20])
    assert "P_set got its last value at 20 s, which held for the rest of the run" in err


def assert_kept_three_steps(err):
    assert "the results so far are in flywheel.h5.partial" in err
    assert "Traceback" not in err
    assert steps_kw("flywheel.h5.partial") == pytest.approx([0, 10, 20])
    with fwsim.open_archive("flywheel.h5.partial") as archive:
        assert archive.figures["slots"] == 30


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("killed", "the federate 'grid' has not answered for 2 s, at 20 s"),
        ("exception", "the federate 'grid', which gives P_set, left before 30 s"),
        ("local error", "the federate 'grid' reported an error at 20 s"),
        ("global error", "the federation failed at 20 s: the power flow diverged"),
    ],
)
def test_a_peer_that_dies_ends_the_run(federation, cli, ending, message):
    federation.broker()
    federation.peer(X_KW, READS_P, steps=2, values={"x": [10, 20]}, ending=ending)
    err = cli(*federation.plant(), *SCHEDULED, "--timeout", "2s", status=1).err
    assert message in err
    assert_kept_three_steps(err)


@pytest.mark.parametrize(
    ("event", "status", "message"),
    [("Ctrl-C", 130, "interrupted"), ("broker killed", 1, "the broker has not answered for 2 s")],
)
def test_a_waiting_plant_ends_its_process(federation, event, status, message):
    if event == "Ctrl-C" and sys.platform == "win32":
        pytest.skip("Windows cannot send Ctrl-C to one process")
    broker = federation.broker()
    peer = federation.peer(X_KW, READS_P, steps=2, values={"x": [10, 20]}, ending="busy")
    arguments = federation.plant(log_level="debug")
    with started(*FWSIM, *arguments, *SCHEDULED, "--timeout", "2s") as plant:
        assert "ending\n" in peer.stdout
        time.sleep(0.3)  # The plant has been granted the same time as the peer.
        if event == "Ctrl-C":
            plant.send_signal(signal.SIGINT)
        else:
            broker.kill()
        out, err = plant.communicate(timeout=15)
    assert (plant.returncode, out) == (status, "")
    assert message in err
    assert_kept_three_steps(err)


def test_a_missing_broker_costs_no_archive(federation, here):
    (here / "flywheel.h5").write_text("an earlier run")
    arguments = [*federation.plant(), *SCHEDULED, "--timeout", "0.5s", "--force"]
    err = shell(*FWSIM, *arguments, status=1).stderr
    assert f"no HELICS broker answered at {federation.address}" in err
    assert [path.read_text() for path in here.glob("*.h5*")] == ["an earlier run"]


def test_a_peer_that_never_joins(federation, cli):
    federation.broker()
    err = cli(*federation.plant(), *SCHEDULED, "--timeout", "1s", status=1).err
    assert "the other federates did not all join within 1 s" in err


def test_the_example_settles_where_the_droop_says(here):
    """300 kW of load against 400 kW/Hz of damping, and 500 kW for 0.2 Hz."""
    out = shell(sys.executable, ROOT / "scenarios" / "helics_loop.py").stdout
    with fwsim.open_archive("helics_loop.h5") as archive:
        np.testing.assert_allclose(archive["power_kw"][-1], -300 * 2500 / 2900, rtol=1e-6)
    assert f"settled at {50 - 300 / 2900:.3f} Hz" in out
