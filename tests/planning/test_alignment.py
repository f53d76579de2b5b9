"""Dated files are lined up by their clocks. Each file's values are the hours of its stamps."""

import signal
import tomllib
from datetime import datetime, timedelta
from pathlib import Path

import pytest
import tomli_w
from support import IDEAL, arrays_of, interrupted_and_resumed, needs_grid, run_to_arrays

import fwsim
from fwsim.planning.loading import load_scenario
from fwsim.planning.plan import make_plan
from fwsim.report.summary import verdict
from fwsim.study.runner import Study
from fwsim.study.watch import Watch

pytestmark = pytest.mark.usefixtures("here")


def hourly(name, first, hours, header="Power (kW)", zone="", factor=1):
    times = [datetime.fromisoformat(first) + timedelta(hours=k) for k in range(hours)]
    rows = "".join(f"{time.isoformat()}{zone},{factor * time.hour}\n" for time in times)
    Path(name).write_text(f"time,{header}\n{rows}")
    return {"file": name}


def site(load, pv, **top):
    service = {"name": "peak-shaving", "limit_kw": 1e4}
    return {"slot_s": "1h", "load": load, "pv": pv, "service": service, "flywheel": IDEAL, **top}


def played(scenario):
    """The hours that the load and the PV were at in each slot, and what the verdict says of the clocks."""
    figures, arrays = run_to_arrays(scenario)
    load = [round(kw / 100 + 0.3) for kw in arrays["inputs/power_kw"]]
    pv = [round(100 * hour - kw) for hour, kw in zip(load, arrays["inputs/power_kw"], strict=True)]
    return load, pv, "".join(text for good, text in verdict(figures) if good is False and "of step" in text)


@pytest.fixture
def files():
    return hourly("load.csv", "2025-06-02T00:00", 6, factor=100), hourly("pv.csv", "2025-06-01T12:00", 16)


@pytest.mark.parametrize("top", [{}, {"align": "clock"}, {"engine": "mosaik"}, {"remote": {"signal": "cmd"}}])
def test_the_run_covers_the_time_that_the_files_share(files, top):
    assert played(site(*files, **top)) == ([0, 1, 2, 3], [0, 1, 2, 3], "")
    with fwsim.open_archive("run.h5") as archive:
        assert archive.start == datetime(2025, 6, 2)


@pytest.mark.parametrize(
    ("top", "pv", "reason"),
    [
        ({"align": "start"}, {}, 'align is "start"'),
        ({"duration_s": "5h"}, {}, "they share only 4 h"),
        ({}, {"offset_s": 0}, "pv.csv has its own offset_s"),
        ({}, {"repeat": True}, "pv.csv has its own repeat"),
    ],
)
def test_files_that_are_played_from_their_first_rows_are_named_in_the_verdict(files, top, pv, reason):
    load, pv, said = played(site(files[0], files[1] | pv, **top))
    assert (load[:5], pv[:5]) == ([0, 1, 2, 3, 4], [12, 13, 14, 15, 16])
    assert "pv.csv (2025-06-01 12:00:00) is played 12 h behind load.csv" in said
    assert reason in said


def test_an_offset_that_puts_files_in_step_gets_no_warning(files):
    assert played(site(files[0], files[1] | {"offset_s": "12h"})) == ([0, 1, 2, 3], [0, 1, 2, 3], "")


def test_by_the_clock_the_others_follow_an_offset_and_a_file_repeats_on_time(files):
    assert played(site(files[0] | {"offset_s": "2h"}, files[1], align="clock")) == ([2, 3], [2, 3], "")
    day = hourly("pv.csv", "2025-09-01T12:00", 24) | {"repeat": True}
    load, pv, said = played(site(files[0], day, align="clock"))
    assert load == pv == [0, 1, 2, 3, 4, 5]
    assert "92 d ahead of" in said


def test_a_file_that_starts_again_beside_one_that_goes_on(files):
    pv = hourly("pv.csv", "2025-06-02T00:00", 4) | {"repeat": True}
    assert "pv.csv starts again after 4 h" in played(site(files[0], pv))[2]


def test_files_that_share_no_time(files):
    scenario = site(files[0], hourly("pv.csv", "2025-06-03T00:00", 6))
    assert "1 d ahead of load.csv (2025-06-02 00:00:00); they share no time" in played(scenario)[2]
    with pytest.raises(fwsim.InputError, match=r"load\.csv ends before pv\.csv begins"):
        fwsim.run(scenario | {"align": "clock"})


def test_a_local_time_beside_one_with_a_zone(files):
    scenario = site(files[0], hourly("pv.csv", "2025-06-01T12:00", 16, zone="Z"))
    assert "load.csv none, so give its timezone" in played(scenario)[2]
    with pytest.raises(fwsim.InputError, match="give its timezone"):
        fwsim.run(scenario | {"align": "clock"})
    scenario["load"] |= {"timezone": "Europe/Berlin"}
    assert played(scenario) == ([0, 1, 2, 3, 4, 5], [22, 23, 0, 1, 2, 3], "")


def test_two_files_of_one_zone_across_a_change_of_the_clocks():
    load = hourly("load.csv", "2025-03-30T05:00", 3, factor=100)
    pv = hourly("pv.csv", "2025-03-30T00:00", 10)
    Path("pv.csv").write_text(Path("pv.csv").read_text().replace("2025-03-30T02:00:00,2\n", ""))
    zone = {"timezone": "Europe/Berlin"}
    assert played(site(load | zone, pv | zone)) == ([5, 6, 7], [5, 6, 7], "")


def test_energy_is_paid_at_the_price_of_its_own_hour():
    """1 MWh at 22 and 2 MWh at 23. The prices end before the schedule does."""
    Path("s.csv").write_text("time,Power (MW)\n2025-04-28 22:00,1\n2025-04-28 23:00,2\n2025-04-29 00:00,9\n")
    prices = hourly("p.csv", "2025-04-27T00:00", 48, "Price (EUR/MWh)")
    scenario = {
        "slot_s": "1h",
        "signal": {"file": "s.csv", "kind": "power"},
        "flywheel": IDEAL | {"count": 99},
    }
    figures = fwsim.run(scenario | {"economics": {"energy_price_per_mwh": prices}})
    assert (figures["slots"], figures["energy_cost"]) == (2, pytest.approx(22 + 2 * 23))


def test_a_lined_up_run_resumes_and_runs_again(files):
    scenario = site(*files, slot_s=0.1)
    whole = run_to_arrays(scenario)[1]["inputs/power_kw"]
    assert (interrupted_and_resumed(scenario, 1)[1]["inputs/power_kw"] == whole).all()
    fwsim.run("run.h5", "again.h5")
    assert (arrays_of("again.h5")["inputs/power_kw"] == whole).all()


@pytest.mark.parametrize("how", ["again", "init", "resumed", "resumed from the run"])
def test_a_run_of_a_release_keeps_to_the_first_rows(how, cli, files, monkeypatch):
    """An archive holds the full names of its files, so none could be pinned, and the release is imitated."""
    Path("s.toml").write_text(tomli_w.dumps(site(*files, slot_s=0.1, record_every_s="1h")))
    with monkeypatch.context() as release:
        release.setattr(fwsim, "__version__", "0.2.0")
        release.setattr("fwsim.planning.plan.aligned", lambda plan: plan)
        fwsim.run("s.toml", "whole.h5")
        watch = Watch(lambda done, total: setattr(watch, "stop_signal", signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            Study(make_plan(load_scenario("s.toml")), watch).execute("cut.h5")
    if how == "init":
        cli("init", "again.toml", "--from", "whole.h5")
        assert tomllib.loads(Path("again.toml").read_text())["align"] == "start"
        return
    if how == "again":
        said = cli("run", "whole.h5", "-o", "cut.h5", "--force").out
    else:
        said = cli("run", *["s.toml"] * (how == "resumed"), "--resume", "-o", "cut.h5").out
    assert "12 h behind" in said
    assert arrays_of("cut.h5")["inputs/power_kw"] == pytest.approx(arrays_of("whole.h5")["inputs/power_kw"])


def test_a_release_smoothed_any_column_as_generation_and_its_run_resumes_so(monkeypatch):
    signal_table = hourly("s.csv", "2025-06-02T00:00", 6, "load_kw", factor=10) | {"kind": "power"}
    service = {"name": "smoothing", "ramp_kw_per_s": 0.01}
    scenario = {"signal": signal_table, "service": service, "slot_s": 0.1, "record_every_s": "1h"}
    with monkeypatch.context() as release:
        release.setattr(fwsim, "__version__", "0.2.0")
        release.setattr("fwsim.signals.heuristics.words.names_a_load", lambda name: False)
        whole = run_to_arrays(scenario)[1]
        watch = Watch(lambda done, total: setattr(watch, "stop_signal", signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            Study(make_plan(load_scenario(scenario)), watch).execute("cut.h5")
    fwsim.run(scenario, "cut.h5", resume=True)
    assert (arrays_of("cut.h5")["power_kw"] == whole["power_kw"]).all()


@needs_grid
def test_a_networks_profiles_are_lined_up_in_summer_time():
    """The profile's factor is the hour of its stamp, which skips from 1 to 3."""
    import pandapower as pp
    import pandas as pd

    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 1e-6, 0.1, 0, 1)
    pp.create_load(net, 1, 1.0, profile="a")
    hours = [0, 1, 3, 4, 5, 6, 7]
    times = [f"27.03.2016 {hour:02}:00" for hour in hours]
    net["profiles"] = {"load": pd.DataFrame({"time": times, "a_pload": hours, "a_qload": 0.0})}
    signal = hourly("s.csv", "2016-03-27T05:00", 9, factor=0) | {"kind": "power"}
    network = {"profiles": True, "step_s": "1h"}
    scenario = {"slot_s": "1h", "signal": signal, "network": network, "flywheel": IDEAL | {"bus": 1}}
    arrays = run_to_arrays(scenario, network=net)[1]
    kiloamperes = [mw / 20 / 3**0.5 for mw in (5, 6, 7)]
    assert arrays["grid/line_loading_percent"][:, 0] / 100 == pytest.approx(kiloamperes, rel=1e-4)
