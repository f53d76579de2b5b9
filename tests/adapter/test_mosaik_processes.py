"""Simulators in other processes, over real sockets on 127.0.0.1; notebooks; and the scripts to copy."""

import asyncio
import socket
import sys
from contextlib import ExitStack

import numpy as np
import pytest
import tomli_w
from simulators import feed, new_world
from support import ROOT, arrays_of, assert_identical, assert_same_run, run_to_arrays, served, shell, started

import fwsim

pytestmark = pytest.mark.usefixtures("here")

OWN = ("signal", "controller", "flywheel", "area")
SHORT = {"duration_s": 2, "flywheel.capacity_kwh": 0.005, "service.manage_soc": True}


@pytest.mark.long
def test_cmd_and_connect_give_the_same_numbers_as_in_process():
    local = run_to_arrays("load-step", overrides=SHORT | {"remote": {}})[1]
    assert len(local["events"])
    assert_same_run(local, run_to_arrays("load-step", overrides=SHORT)[1], 5000, 0.25)
    assert_identical(
        local, run_to_arrays("load-step", overrides=SHORT | {"remote": dict.fromkeys(OWN, "cmd")})[1]
    )
    with ExitStack() as servers:
        remote = {name: servers.enter_context(served(name))[1] for name in OWN}
        for _ in range(2):  # A server takes one run after another.
            assert_identical(local, run_to_arrays("load-step", overrides=SHORT | {"remote": remote})[1])
        with pytest.raises(fwsim.InputError, match="is not fwsim's flywheel simulator"):
            fwsim.run("load-step", overrides=SHORT | {"remote.flywheel": remote["area"]})


@pytest.mark.parametrize("how", ["cmd", "connect"])
def test_remote_recorder_has_published_when_the_run_ends(how):
    with ExitStack() as stack:
        place = "%(python)s -m mosaik_adapter recorder %(addr)s"
        place = place if how == "cmd" else stack.enter_context(served("recorder"))[1]
        with new_world({"Remote": {how: place}}, mosaik_config={"start_timeout": 60}) as world:
            feed(world, [1, 2.5], world.start("Remote").Recorder(path="r.h5"), "P[MW]")
            world.run(3, print_progress=False)
    with fwsim.open_archive("r.h5") as archive:
        assert (archive.status, archive["foreign/Script-0.script-0.P[MW]"].tolist()) == (
            "finished",
            [1, 2.5, 1],
        )


@pytest.mark.parametrize(
    ("how", "cause"), [("raise", "ZeroDivisionError: the script went wrong"), ("die", "onnection")]
)
def test_run_fails_if_a_remote_simulator_does(how, cause, here):
    other = {"name": "other", "cmd": "%(python)s -m simulators %(addr)s", "model": "Script", "record": "out"}
    other["model_params"] = {"values": [1.0], "fail": [how, 7]}
    scenario = {"duration_s": 20, "signal": {"synthetic": "frequency"}, "simulator": [other]}
    (here / "s.toml").write_text(tomli_w.dumps(scenario))
    err = shell(sys.executable, "-m", "fwsim", "run", "s.toml", status=1).stderr
    assert "error: the simulator 'other' failed at" in err
    assert cause in err
    assert "Traceback" not in err
    assert not (here / "s.h5").exists()
    assert 6 <= len(arrays_of("s.h5")["soc"]) <= 7


@pytest.mark.parametrize(
    ("command", "error", "message"),
    [
        ("%(python)s -c 'exit(3)' %(addr)s", fwsim.RunError, "ended with status 3 before it connected"),
        ("./missing %(addr)s", fwsim.InputError, "cannot be started: FileNotFoundError"),
        ("%(python)s -m simulators", fwsim.InputError, "the address that it must connect to"),
    ],
)
def test_a_command_that_never_connects(command, error, message, here):
    with pytest.raises(error, match=message):
        fwsim.run(
            "fcr-day", "run.h5", overrides={"simulator": {"name": "s", "cmd": command, "model": "Script"}}
        )
    assert not list(here.iterdir())


def test_a_failure_to_finalize_is_reported():
    other = {"name": "s", "python": "simulators:Unfinished", "model": "Script"}
    with pytest.raises(fwsim.RunError, match="failed to finalize: OSError: the log is lost"):
        fwsim.run("fcr-day", overrides={"duration_s": 2, "simulator": other})


def test_a_server_tells_of_a_bad_start():
    with served("flywheel") as (_, address):
        other = {"name": "s", "connect": address, "model": "Flywheel", "params": {"step_size": 0}}
        with pytest.raises(fwsim.RunError, match=r"'s' failed: InputError.*step_size"):
            fwsim.run("fcr-day", overrides={"simulator": other})


def test_run_fails_if_a_server_is_killed():
    with served("flywheel") as (server, address):
        command = (sys.executable, "-m", "fwsim", "run", "fcr-day", "--set", f"remote.flywheel={address}")
        with started(*command) as run:
            while "slots:" not in run.stderr.readline():
                assert run.poll() is None
            server.kill()
            assert run.wait(60) == 1
            assert "'flywheel'" in run.stderr.read()


def test_nobody_at_the_address():
    with socket.socket() as held:  # Bound but not listening, so that the port is ours and refuses.
        held.bind(("127.0.0.1", 0))
        address = "{}:{}".format(*held.getsockname())
        with pytest.raises(fwsim.RunError, match=f'Could not connect to "{address}"'):
            fwsim.run("fcr-day", overrides={"remote.flywheel": address})


def test_scenario_runs_inside_a_running_event_loop():
    async def cell():
        return fwsim.run("fcr-day", overrides={"duration_s": 30, "engine": "mosaik"})

    expected = fwsim.run("fcr-day", overrides={"duration_s": 30})
    assert asyncio.run(cell())["drawn_kwh"] == pytest.approx(expected["drawn_kwh"], rel=1e-9)


@pytest.mark.parametrize(
    ("script", "series", "scenario", "ours", "duration_s"),
    [
        ("mosaik_fcr", "plant.Flywheel-0.SoC", "fcr-day", "soc", 3600),
        ("mosaik_loop", "island.Area-0.f[Hz]", "load-step", "area/frequency_hz", 10),
    ],
)
def test_plain_scripts_match_their_scenarios(script, series, scenario, ours, duration_s):
    path = ROOT / "scenarios" / f"{script}.py"
    assert len(path.read_text().splitlines()) < 50
    shell(sys.executable, path)
    expected = run_to_arrays(scenario, overrides={"duration_s": duration_s})[1][ours].ravel()
    np.testing.assert_allclose(arrays_of(f"{script}.h5")[f"foreign/{series}"], expected, rtol=0, atol=1e-9)
