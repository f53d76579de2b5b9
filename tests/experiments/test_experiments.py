"""`fwsim compare`, `sweep` and `size`."""

import csv
import json
import math
import multiprocessing
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
from support import ENVIRONMENT, signal_table

import fwsim


def test_compare_against_errors_known_in_closed_form(cli, here):
    """A step of 100 kW held for 2 s, with T_cont = 0.4 s and no standing loss."""
    file = signal_table(here, "power", [100, 100])["file"]
    flags = ("--set", "flywheel.t_cont_s=0.4", "--set", "flywheel.t_loss_s=inf")
    models = json.loads(cli("compare", "--power", file, *flags, "--json").out)["models"]
    lag_kwh = 0.92 * 100 * 0.4 / 3600
    expected = {
        "exact": 0,
        "slotted": lag_kwh * (math.exp(-2.5) - math.exp(-5)),
        "truncated": -lag_kwh * math.exp(-5),
        "no lag": lag_kwh * (1 - math.exp(-5)),
    }
    assert {name: models[name]["final_error_kwh"] for name in expected} == pytest.approx(expected, abs=1e-12)
    assert [models[name]["assumption_holds"] for name in ("exact", "slotted")] == [True, False]


def test_compare_prints_all_models_and_the_bound(cli, here):
    """In 1,000 s the standing loss is about 0.3 kWh, and the lag matters for 0.003 kWh at the most."""
    file = signal_table(here, "power", [50, -80], 500)["file"]
    result = json.loads(cli("compare", "--power", file, "--json").out)
    assert result["bound_kwh"] == pytest.approx((1 - math.exp(-1001 / 72000)) * 80 / 0.92 / 3600)
    assert 0 < result["slotted_to_approx_kwh"] < result["bound_kwh"]
    out = cli("compare", "--power", file, "--engine", "mosaik").out
    assert [line[:11].strip() for line in out.splitlines()[1:7]] == list(result["models"])
    assert "capacity: exact, slotted, approx, truncated, no lag." in out


SWEEP = ("sweep", "fcr-day", "--duration", "10min", "--json")


def test_sweep_is_the_same_on_any_workers_and_does_only_what_is_missing(cli, here):
    grid = ("--vary", "service.reserve_kw=20,80", "--seeds", 2)
    rows = json.loads(cli(*SWEEP, *grid, "--workers", 1, "-o", "one").out)
    assert rows == json.loads(cli(*SWEEP, *grid, "--workers", 2, "-o", "two").out)
    assert (here / "one/sweep.csv").read_bytes() == (here / "two/sweep.csv").read_bytes()
    alone = fwsim.run("fcr-day", overrides={"duration_s": 600, "service.reserve_kw": 80, "seed": 1})
    assert (rows[2]["seed"], rows[2]["drawn_kwh"]) == (1, alone["drawn_kwh"])
    assert rows[2]["drawn_kwh"] != rows[3]["drawn_kwh"]
    assert "2 run, 4 reused, 0 failed" in cli(*SWEEP, *grid[:-1], 3, "-o", "one").err


def test_failed_case_is_reported_and_a_changed_file_is_run_again(cli, here):
    file = signal_table(here, "frequency", [60.1, 60.2])["file"]
    command = ("sweep", "--frequency", file, "--vary", "service.name=fcr,droop,=1+1")
    assert "service.name=fcr failed: fcr is a 50 Hz service" in cli(*command, status=1).err
    with (here / "sweep/sweep.csv").open() as table:
        rows = [(row["service.name"], row["slots"], bool(row["error"])) for row in csv.DictReader(table)]
    assert rows == [("fcr", "", True), ("droop", "2", False), ("'=1+1", "", True)]
    signal_table(here, "frequency", [60.1, 60.2, 60.3])
    assert "1 run, 0 reused, 2 failed" in cli(*command, status=1).err


@pytest.mark.long
def test_sweep_goes_on_when_a_worker_dies(cli, here, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(os.path.dirname(__file__)))
    (here / "s.toml").write_text(
        'duration_s = 5\nsignal.synthetic = "frequency"\n'
        '[[simulator]]\nname = "s"\npython = "simulators:Script"\nmodel = "Script"\n'
    )
    vary = 'simulator.model_params.fail=["die", 1],["die", 99]'
    rows = json.loads(cli("sweep", "s.toml", "--vary", vary, "--workers", 1, "--json", status=1).out)
    assert [row["error"] for row in rows] == ["its process died", None]
    assert not multiprocessing.active_children()


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("how", ["Ctrl-C", "killed"])
def test_workers_end_with_the_sweep(here, how):
    """Ctrl-C reaches the whole group. The pipe closes only when every worker is gone."""
    end, status = (os.killpg, 130) if how == "Ctrl-C" else (os.kill, -signal.SIGKILL)
    command = ("sweep", "fcr-year", "--vary", "duration_s=1,1e10,2e10,3e10", "--workers", "1")
    with subprocess.Popen(
        [sys.executable, "-m", "fwsim", *command],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        env=ENVIRONMENT,
    ) as sweep:
        assert "cases: 1 of 4" in sweep.stderr.readline()
        end(sweep.pid, signal.SIGINT if status == 130 else signal.SIGKILL)
        try:
            assert "Traceback" not in sweep.communicate(timeout=60)[1]
        except subprocess.TimeoutExpired:
            os.killpg(sweep.pid, signal.SIGKILL)
            raise
    assert (sweep.returncode, len(list(here.glob("sweep/cases/*.json")))) == (status, 1)


def test_workers_end_when_the_sweep_is_stopped_between_two_results(here):
    def stop(done, of):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stopped:  # Its traceback keeps all that the sweep held.
        fwsim.sweep("fcr-day", {"duration_s": [1, 2]}, workers=1, progress=stop)
    assert not multiprocessing.active_children(), stopped.traceback


def test_sweep_says_what_its_table_could_mislead_about(cli, here):
    file = signal_table(here, "frequency", [49.9, 50.1])["file"]
    command = ("sweep", "--frequency", file, "--vary", "flywheel.count=1,2", "--workers", 1)
    said = cli(*command, "--seeds", 2).err
    assert "the reserve grows with the plant" in said
    assert "seed changes no key figure" in said
    assert "the reserve grows" not in cli(*command, "--reserve-kw", 50).err


def test_sweep_on_a_real_dask_cluster(cli):
    from distributed import LocalCluster

    grid = ("--vary", "flywheel.count=1..2")
    with LocalCluster(n_workers=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        rows = json.loads(cli(*SWEEP, *grid, "--scheduler", cluster.scheduler_address).out)
        assert cluster.scheduler.n_tasks == 2
    for count, row in enumerate(rows, 1):
        alone = fwsim.run("fcr-day", overrides={"duration_s": 600, "flywheel.count": count})
        assert row["loss_kwh"] == alone["loss_kwh"]


def test_mistake_in_every_case_stops_the_sweep(cli, here):
    assert "did you mean 'count'" in cli(*SWEEP, "--vary", "flywheel.cuont=1,2", status=2).err
    assert not list(here.iterdir())


@pytest.mark.parametrize(("hours", "fewest"), [(1, 9), (10, 87)])
def test_size_finds_the_fewest_units(cli, here, hours, fewest):
    """100 kW for an hour takes 108.7 kWh from the rotors, and each has 12.5 kWh at half charge."""
    file = signal_table(here, "frequency", np.full(2, 49.7), 1800 * hours)["file"]
    flags = ("--frequency", file, "--slot", "60", "--set", "flywheel.t_loss_s=inf")
    found = json.loads(cli("size", *flags, "--target", "empty_s<=0", "--json").out)
    assert found["count"] == fewest
    assert {fewest - 1, fewest, fewest + 1} <= {point["count"] for point in found["curve"]}
    assert {point["reserve_kw"] for point in found["curve"]} == {100}


def test_size_says_when_nothing_meets_the_target(cli):
    flags = ("size", "fcr-day", "--duration", "1min", "--max-count", 40, "--target")
    assert "No size meets loss_kwh < 0" in cli(*flags, "loss_kwh<0", status=1).out
    assert "did you mean 'availability'" in cli(*flags, "availabilty>=99%", status=2).err
    assert "write 0.99 or 99%" in cli(*flags, "availability>=99", status=2).err
    assert "write it in quotes" in cli(*flags, "availability", status=2).err


def test_size_remarks_on_its_answer_alone(cli):
    flags = ("size", "fcr-day", "--duration", "1min", "--reserve-kw", 450, "--target")
    assert "it takes 5 to offer the reserve" in cli(*flags, "availability>=0.9").err
    assert "rating" not in cli(*flags, "meets_energy_rule=true").err


def test_a_misspelt_target_is_refused_before_anything_runs(cli):
    err = cli("size", "fcr-year", "--duration", "9000d", "--target", "availabilty>=0.9", status=2).err
    assert "did you mean 'availability'" in err
    assert "slots:" not in err


def test_a_misspelt_figure_is_refused_before_any_case_runs(cli, here):
    flags = ("fcr-day", "--duration", 60, "--vary", "service.name=droop,fcr", "--workers", 1)
    assert "did you mean 'tracking'" in cli("sweep", *flags, "--figure", "traking", status=2).err
    assert not list(here.iterdir())
    assert "largest_reserve_kw" in cli("sweep", *flags, "--figure", "largest_reserve_kw").out
