"""What the report's charts hold, read back from the page without a browser."""

import base64
import html
import json
import re
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from support import IDEAL, ROOT, arrays_of, needs_grid, signal_table

import fwsim
from fwsim.report import scanning
from fwsim.report.episodes import Stretches

CHART = re.compile(
    r'<h2>([^<]*)</h2>\s*(?:<p class="muted caption">(.*?)</p>)?\s*'
    r'<div class="plot".*?JSON\.parse\((".*?")\), config',
    re.DOTALL,
)
SECONDS_IN = {" s": 1, " min": 60, " h": 3600, " d": 86400}


def decoded(value):
    if "bdata" not in value:
        return value
    values = np.frombuffer(base64.b64decode(value["bdata"]), value["dtype"])
    return values.reshape(json.loads(f"[{value.get('shape', -1)}]"))


@pytest.fixture
def report(cli, monkeypatch):
    """Gives a report's charts by heading. Blocks are small, so that every series is read in many."""
    monkeypatch.setattr(scanning, "_MOST_ROWS", 1024)

    def charts_of(path, *flags):
        cli("report", path, "-o", "page.html", "--force", *flags)
        charts = {}
        for heading, caption, text in CHART.findall(Path("page.html").read_text()):
            figure = json.loads(json.loads(text), object_hook=decoded)
            charts[html.unescape(heading)] = SimpleNamespace(
                caption=html.unescape(re.sub("<.*?>", "", caption)),
                layout=figure["layout"],
                data=figure["data"],
                lines={trace.get("name"): trace for trace in figure["data"]},
            )
        return charts

    return charts_of


def rows(chart, name):
    """A line of means ends with its last value once more."""
    return chart.lines[name]["y"][:-1]


def pulses(folder, length, *stretches):
    """A `follow` scenario in which a 100 kW flywheel is asked for 50 kW, but for 200 kW in `stretches`."""
    asked = np.full(length, 50.0)
    for first, stop in stretches:
        asked[first:stop] = 200
    service = {"name": "follow", "reserve_kw": 200}
    return {"signal": signal_table(folder, "power", asked), "service": service, "flywheel": IDEAL}


def test_steering_that_takes_the_response_back_is_plain_to_see(cli, report, here):
    signal = signal_table(here, "frequency", [49.8] * 7200)
    cli("run", "--frequency", signal["file"], "--manage-soc", "--reserve-kw", 40, "-o", "run.h5")
    charts = report("run.h5")
    lines = charts["Course of the run"].lines
    np.testing.assert_allclose(lines["Request"]["y"], -40)
    assert -2 * lines["Answer"]["y"].mean() == pytest.approx(8, abs=0.5)  # kWh, of the 80 asked for
    assert lines["Shortfall"]["y"][-1] == pytest.approx(40)
    assert lines["Steering (not declared)"]["y"][-1] > 40
    assert "for 2 h. This is how it begins. Every recorded row" in charts["The longest shortfall"].caption


def test_the_answer_leaves_out_auxiliaries_and_baseline_and_counts_the_battery(report):
    overrides = {"duration_s": 3000, "flywheel.aux_kw": 3, "battery.power_kw": 400}
    figures, arrays = fwsim.run("hybrid", "run.h5", overrides=overrides), arrays_of("run.h5")
    course = report("run.h5")["Course of the run"]
    baseline = arrays["control/baseline_kw"]
    assert baseline.any()
    expected = arrays["power_kw"].sum(axis=1) + arrays["battery/power_kw"] - 6 * 3 - baseline
    np.testing.assert_allclose(rows(course, "Answer"), expected, atol=1e-9)
    assert rows(course, "Baseline (declared)").tolist() == baseline.tolist()
    assert rows(course, "Shortfall").sum() / 3600 == pytest.approx(figures["undelivered_kwh"], rel=1e-9)
    assert rows(course, "Battery").tolist() == arrays["battery/power_kw"].tolist()
    assert rows(course, "Flywheels").tolist() == arrays["power_kw"].sum(axis=1).tolist()
    np.testing.assert_allclose(course.lines["With flywheels"]["y"], 100 * arrays["battery/soc"])
    np.testing.assert_allclose(course.lines["Without flywheels"]["y"], 100 * arrays["battery/soc_without"])


@pytest.mark.parametrize("every_s", [1, 70])
@pytest.mark.parametrize("battery", [False, True])
@pytest.mark.parametrize("units", [{"count": 10}, {"copies": 10}, {"count": 2, "copies": 5, "spread": 0.2}])
def test_the_series_sum_to_the_figures(report, units, battery, every_s):
    """The auxiliaries are drawn by every copy, and a mean over 70 s would hide most of the shortfall."""
    scenario = {
        "signal": {"synthetic": "regulation"},
        "service": {"reserve_kw": 800, "recharge": "operator", "lead_s": 0},
        "flywheel": {"preset": "beacon-25-plant", "soc": 0.02, **units},
        "duration_s": 2800,
        "record_every_s": every_s,
    }
    scenario |= {"battery": {"power_kw": 50, "capacity_kwh": 5}} if battery else {}
    figures = fwsim.run(scenario, "run.h5")
    course = report("run.h5")["Course of the run"]
    request_kwh, answer_kwh, baseline_kwh, shortfall_kwh = (
        rows(course, name) * every_s / 3600
        for name in ("Request", "Answer", "Baseline (declared)", "Shortfall")
    )
    assert figures["aux_kwh"] > 1 < figures["undelivered_kwh"]
    assert shortfall_kwh.sum() == pytest.approx(figures["undelivered_kwh"], rel=1e-9)
    net_kwh = figures["meter_import_kwh"] - figures["meter_export_kwh"]
    assert answer_kwh.sum() + baseline_kwh.sum() + figures["aux_kwh"] == pytest.approx(net_kwh, rel=1e-9)
    assert "hide a part" not in course.caption
    if every_s == 1:
        assert np.abs(request_kwh).sum() == pytest.approx(figures["requested_kwh"], rel=1e-9)
        tracking = 1 - np.abs(answer_kwh - request_kwh).sum() / np.abs(request_kwh).sum()
        assert tracking == pytest.approx(figures["tracking"], rel=1e-9)


def test_each_of_several_plants_has_its_own_charts(report):
    """Each has 100 kW. One is asked for 400, and the other is full after 90 s."""
    wheels = {
        "south": IDEAL | {"aux_kw": 3},
        "north": IDEAL | {"capacity_kwh": 2.5, "aux_kw": 1},
    }
    plants = [
        {"name": name, "signal": {"synthetic": "step", "peak_kw": kw, "at_s": 0}, "flywheel": wheels[name]}
        for name, kw in (("south", 400), ("north", 50))
    ]
    fwsim.run({"plant": plants, "duration_s": 120}, "run.h5")
    charts = report("run.h5")
    whole, south, north = (charts[f"{name}Course of the run"] for name in ("", "south: ", "north: "))
    assert rows(whole, "south") == pytest.approx([103] * 120)
    assert rows(south, "Shortfall") == pytest.approx([300] * 120)
    assert rows(north, "Answer") == pytest.approx([50] * 90 + [0] * 30, abs=1e-6)
    assert north.lines["Reached full"]["x"] == pytest.approx([90])
    assert "Reached full" not in south.lines


@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("tests/release/*/[!w]*.h5*")), ids=lambda path: f"{path.parent.name}-{path.name}"
)
def test_every_released_archive_gets_its_report(report, path):
    assert report(path)["Course of the run"].data
    assert ("old definition" in Path("page.html").read_text()) == (path.parent.name == "0.1.0")


def test_a_hybrid_has_its_cycles_and_money_that_adds_up(report):
    figures = fwsim.run("hybrid", "run.h5", overrides={"duration_s": "2h"})
    charts = report("run.h5")
    for name, case in (("With flywheels", ""), ("Without flywheels", "_without")):
        bars = charts["The battery's cycles, by depth"].lines[name]
        assert [count or 0 for count in bars["y"]] == figures[f"battery_cycles_by_depth{case}"]
    assert (bars["x"][0], bars["x"][-1]) == ("up to 0.1", "50–100")
    year, life = charts["The money of a year"], charts["The money of the plant's life"]
    for chart, result in ((year, "net_per_year"), (life, "net_present_value")):
        *steps, total = chart.data[0]["x"]
        assert sum(steps) == pytest.approx(total) == figures[result]
    assert "scaled from 2 h" in year.caption


def test_a_battery_alone(report):
    battery = {"power_kw": 500, "capacity_kwh": 10}
    scenario = {"signal": {"synthetic": "regulation"}, "duration_s": 900, "battery": battery}
    figures, charts = fwsim.run(scenario, "run.h5"), report("run.h5")
    course = charts["Course of the run"]
    assert course.lines.keys() == {"Signal", "Request", "Answer", "Shortfall", "SoC"}
    assert rows(course, "Shortfall").sum() / 3600 == pytest.approx(figures["undelivered_kwh"])
    assert len(charts["The battery's cycles, by depth"].data) == 1


def test_a_schedule_from_a_mosaik_world_is_a_baseline(report):
    from mosaik_adapter import PlantSim

    simulator = PlantSim()
    simulator.init("plant", step_size=60)
    (plant,) = simulator.create(1, "Plant", scenario="fcr-day", archive="run.h5")
    simulator.setup_done()
    simulator.step(0, {plant["eid"]: {"P_set[MW]": {"trader": 0.02}}}, 60)
    simulator.finalize()
    course = report("run.h5")["Course of the run"]
    assert rows(course, "Baseline (declared)").tolist() == [20] * 60
    assert "Upper limit" not in course.lines
    np.testing.assert_allclose(rows(course, "Answer")[1:], rows(course, "Request")[1:], atol=0.5)


def test_a_world_of_a_users_own_script_has_charts_and_no_figures(report):
    import mosaik

    config = {name: {"python": f"mosaik_adapter:{name}Sim"} for name in ("Signal", "Flywheel", "Recorder")}
    with mosaik.World(config, cache=False, skip_greetings=True, configure_logging=False) as world:
        schedule = world.start("Signal", step_size=60).Signal(synthetic="step", peak_kw=50, at_s=0)
        recorder = world.start("Recorder", step_size=60).Recorder(path="world.h5")
        world.connect(schedule, recorder, "P[MW]")
        world.run(120, print_progress=False)
    (course,) = report("world.h5").values()
    assert course.data[0]["y"][:2].tolist() == [0.05, 0.05]


def test_a_released_archive_gets_its_request_back(report):
    path = ROOT / "tests/release/0.1.0/fcr-day.h5"
    course, arrays = report(path)["Course of the run"], arrays_of(path)
    assert "does not hold the request" in course.caption
    assert rows(course, "Answer").tolist() == arrays["power_kw"][:, 0].tolist()
    # 50 kW at 200 mHz. The means cannot tell what lay within the deadband of 10 mHz.
    asked = 250 * (arrays["inputs/frequency_hz"] - 50)
    np.testing.assert_allclose(rows(course, "Request"), asked, atol=0.5)
    assert np.abs(rows(course, "Answer") - asked).max() > 3


def test_a_part_is_drawn_row_by_row_at_its_own_times(report, here):
    fwsim.run(pulses(here, 8000, (5000, 5010)), "run.h5")
    course = report("run.h5", "--start", "80min", "--stop", 5400)["Course of this part"]
    assert "key figures stay those of the whole run of 2 h 13 min" in (here / "page.html").read_text()
    line, axis = course.lines["Request"], course.layout["xaxis4"]
    assert axis["title"]["text"] == "Time from the start"
    times_s = (line["x0"] + line["dx"] * np.arange(601)) * SECONDS_IN[axis["ticksuffix"]]
    np.testing.assert_allclose(times_s[line["y"] == 200], range(5000, 5010))
    assert len(rows(report("run.h5", "--start", 7990, "--stop", "9d")["Course of this part"], "Answer")) == 10


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--start", "1min"), "the start (1 min) is not within the run of 1 min"),
        (("--start", 20, "--stop", 10), "the stop (10 s) must come after the start (20 s)"),
        (("--stop", 0), "must come after"),
        (("--start", "noon"), "start: 'noon' is not a duration"),
        (("--start", "-5"), "start must be greater than or equal to 0"),
        (("--stop", "0:01"), "the run has no date, so 0:01 is not in it"),
    ],
)
def test_a_part_that_the_run_lacks_is_refused(cli, here, flags, message):
    fwsim.run("fcr-day", "run.h5", overrides={"duration_s": 60})
    assert message in cli("report", "run.h5", *flags, status=2).err
    assert not (here / "run.html").exists()


def test_a_moment_late_in_a_run_keeps_the_runs_own_times(report, here):
    fwsim.run(pulses(here, 8000, (5000, 5010)), "run.h5")
    course = report("run.h5", "--start", 5000, "--stop", 5020)["Course of this part"]
    assert course.layout["xaxis4"]["title"]["text"] == "Time from the start (h:min:s)"
    assert (course.lines["Request"]["x0"][11:], course.lines["Request"]["dx"]) == ("01:23:20", 1000)


def dated(folder, zone=""):
    """Four hours from 22:00 on, in which the request in kW is the hour's number in the run."""
    times = [datetime(2025, 3, 1, 22) + timedelta(minutes=k) for k in range(240)]
    lines = (f"{time}{zone},{k // 60 + 1}\n" for k, time in enumerate(times))
    (folder / "asked.csv").write_text("time,power_kw\n" + "".join(lines))
    fwsim.run({"slot_s": 60, "signal": {"file": "asked.csv", "kind": "power"}, "flywheel": IDEAL}, "run.h5")


@pytest.mark.parametrize(
    ("zone", "start", "stop"),
    [
        ("", "23:30", "0:30"),
        ("", "2025-03-01 23:30", "2.5h"),
        ("Z", "90min", "2025-03-02T00:30:00"),
        ("Z", "2025-03-02 00:30+01:00", "00:30Z"),
    ],
)
def test_a_run_with_dates_has_them_on_its_axis_and_takes_clock_times(report, here, zone, start, stop):
    dated(here, zone)
    course = report("run.h5", "--start", start, "--stop", stop)["Course of this part"]
    assert course.layout["xaxis"]["range"] == ["2025-03-01 23:30:00", "2025-03-02 00:30:00"]
    assert (course.lines["Request"]["x0"], course.lines["Request"]["dx"]) == ("2025-03-01 23:30:00", 60_000)
    assert rows(course, "Request").tolist() == [2] * 30 + [3] * 30


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ("21:00", "the start (23 h (2025-03-02 21:00:00)) is not within the run of 4 h"),
        ("2025-03-01", "is before the run, which starts at 2025-03-01 22:00:00"),
        ("23:00+01:00", "the run's dates have no time zone"),
        ("90:00", "'90:00' is not a clock time"),
    ],
)
def test_a_clock_time_that_the_run_lacks_is_refused(cli, here, start, message):
    dated(here)
    assert message in cli("report", "run.h5", "--start", start, status=2).err


def site(folder, load_kw, **limits):
    """One ideal wheel of 100 kW buffers a load."""
    load = signal_table(folder, "power", load_kw, name="load")
    return {"load": load, "site": limits, "service": {"name": "buffer"}, "flywheel": IDEAL}


@pytest.mark.parametrize("above_hz", [None, 0.02])
def test_the_swing_is_drawn_as_it_is_judged_in_any_part(report, here, above_hz):
    import pandas as pd
    from scipy.signal import butter, lfilter

    load_kw = 5000 + np.random.default_rng(1).normal(0, 60, 2900).cumsum().round(2)
    swing = {"kw": 150, "window_s": 20, "above_hz": above_hz}
    figures = fwsim.run(site(here, load_kw, swings=[swing], import_limit_kw=9000), "run.h5")
    filtered = lfilter(*butter(2, above_hz, "high", fs=1), load_kw - load_kw[0]) if above_hz else load_kw
    windows = pd.Series(filtered).rolling(21, min_periods=1)
    expected = (windows.max() - windows.min()).to_numpy()

    def lines(course, axis):
        return {line["name"]: line["y"] for line in course.data if line["yaxis"] == axis}

    course = report("run.h5")["Course of the run"]
    meter, swings = lines(course, "y"), lines(course, "y2")
    assert (meter["Limit"], swings["Limit"]) == ([9000, 9000], [150, 150])
    assert meter["Without the plant"][:-1] == pytest.approx(load_kw)
    assert meter["With the plant"].max() == figures["site_peak_kw"]
    assert swings["Without the plant"][:-1] == pytest.approx(expected, abs=1e-6)
    assert swings["With the plant"].max() == pytest.approx(figures["swing_kw"][0], rel=1e-9)
    part = report("run.h5", "--start", 2000, "--stop", 2100)["Course of this part"]
    assert lines(part, "y2")["Without the plant"][:-1] == pytest.approx(expected[2000:2100], abs=1e-6)


def test_the_edges_of_an_outage_and_of_a_gap_are_no_swing(report, here):
    load_kw = [80] * 100 + [np.nan] * 100 + [80] * 100
    fwsim.run(site(here, load_kw, swings=[{"kw": 5, "window_s": 9}], outages=[[20, 30]]), "run.h5")
    course = report("run.h5")["Course of the run"]
    assert rows(course, "Load in an outage").tolist() == [0] * 20 + [80] * 10 + [0] * 270
    assert max(max(line["y"]) for line in course.data if line["yaxis"] == "y2") <= 5


def test_means_are_not_passed_off_as_a_swing(report, here):
    scenario = site(here, [0, 500] * 50, swings=[{"kw": 5, "window_s": 10}])
    fwsim.run(scenario | {"record_every_s": 2}, "run.h5")
    course = report("run.h5")["Course of the run"]
    assert "no swing can be drawn" in course.caption
    assert not [one for one in course.layout["annotations"] if "Swing" in one["text"]]


def test_the_worst_breach_has_a_close_up(report, here):
    """The wheel takes 100 kW off the loads of 300 and 400 kW, and the limit is 150."""
    load_kw = np.full(4000, 100)
    load_kw[[500, 3600]] = 300, 400
    fwsim.run(site(here, load_kw, import_limit_kw=150), "run.h5")
    chart = report("run.h5")["The worst breach"]
    assert chart.caption.startswith("The site is 150.0 kW beyond what it is allowed (import limit), at 1 h.")
    assert chart.lines["With the plant"]["x0"] == 55  # min
    assert chart.lines["With the plant"]["y"][300] == pytest.approx(300)


def test_the_spectrum_shows_a_sines_amplitude(report, here):
    """A sine of 40 kW around 100 is cut off at the limit, which halves it, and recharging is off."""
    scenario = site(here, 100 + 40 * np.sin(2 * np.pi * np.arange(9000) / 32), import_limit_kw=100)
    fwsim.run(scenario, "run.h5", overrides={"service.recharge": "none", "flywheel.capacity_kwh": 100})
    lines = report("run.h5")["The spectrum of the site's power"].lines
    for name, amplitude_kw in (("Without the plant", 40), ("With the plant", 20)):
        top = lines[name]["y"].argmax()
        assert (lines[name]["x"][top], lines[name]["y"][top]) == pytest.approx((1 / 32, amplitude_kw))


def test_the_money_of_a_site_adds_up(report):
    figures = fwsim.run("fast-charger", "run.h5", overrides={"duration_s": "2h"})
    *steps, total = report("run.h5")["The money of a year"].data[0]["x"]
    assert figures["demand_saving"] > 0
    assert sum(steps) == pytest.approx(total) == figures["net_per_year"]


@needs_grid
def test_a_network_with_limits_shows_them_and_each_plants_range(report):
    figures = fwsim.run("congestion", "run.h5", overrides={"duration_s": 900})
    charts, arrays = report("run.h5"), arrays_of("run.h5")
    loading = {line["name"]: line["y"] for line in charts["Course of the run"].data if line["yaxis"] == "y2"}
    assert loading["Limit"] == [90, 90]
    assert loading["Without the plant"].max() == figures["line_loading_max_without_percent"]
    for name in figures["plants"]:
        upper_kw = rows(charts[f"{name}: Course of the run"], "Upper limit")
        assert upper_kw.min() < 0
        assert upper_kw.tolist() == arrays[f"plants/{name}/control/upper_kw"].tolist()


def test_stacked_services_each_have_their_request(report, here):
    """At 49.7 Hz `fcr-n` asks for all its reserve, and `fcr-d` for half."""
    services = [{"name": "fcr-n", "reserve_kw": 20}, {"name": "fcr-d", "reserve_kw": 30}]
    signal = signal_table(here, "frequency", [49.7] * 9)
    fwsim.run({"signal": signal, "service": services, "flywheel": IDEAL}, "run.h5")
    course = report("run.h5")["Course of the run"]
    assert [rows(course, name)[0] for name in ("fcr-n", "fcr-d", "Request")] == pytest.approx([-20, -15, -35])


def table_rows():
    found = re.findall("<tr>(.*?)</tr>", Path("page.html").read_text().rpartition("<body>")[2])
    return [[html.unescape(cell) for cell in re.findall("<t[dh]>(.*?)</t[dh]>", row)] for row in found]


def test_runs_side_by_side(report, here):
    """200 kW are asked for 18 s, of one wheel for a minute and of two wheels for 40 s."""
    scenario = pulses(here, 60, (10, 28))
    fwsim.run(scenario, "one.h5")
    fwsim.run(scenario, "<i>.h5", overrides={"flywheel.count": 2, "duration_s": 40, "record_every_s": 2})
    course = report("one.h5", "<i>.h5")["Course of the runs"]
    table = table_rows()
    assert table[0] == ["Settings that differ", "one.h5", "<i>.h5"]
    differences = sorted(table[1 : table.index(["Service", "one.h5", "<i>.h5"])])
    assert differences == [
        ["duration_s", "60", "40"],
        ["flywheel.count", "1", "2"],
        ["record_every_s", "–", "2"],
    ]
    assert ["Energy not delivered", "0.5000 kWh", "0 kWh"] in table
    one, two = (line for line in course.data if line["yaxis"] == "y2")
    assert (one["name"], one["dx"], two["name"], two["dx"]) == ("one.h5", 1, "&lt;i&gt;.h5", 2)
    assert one["y"][:-1] == pytest.approx([50] * 10 + [100] * 18 + [50] * 32)
    np.testing.assert_allclose(two["y"][:-1], [50] * 5 + [200] * 9 + [50] * 6 + [np.nan] * 10)


def test_side_by_side_a_file_counts_by_its_contents(cli, here):
    for name, stop in (("a.h5", 20), ("b.h5", 30)):
        fwsim.run(pulses(here, 60, (10, stop)), name)
    assert cli("report", "a.h5", "b.h5").out == "a-vs-b.html\n"
    assert "<td>SHA-256 of signal.csv</td>" in (here / "a-vs-b.html").read_text()
    assert "a.h5 is given twice" in cli("report", "a.h5", "a.h5", status=2).err


def test_side_by_side_runs_of_different_dates_and_services_say_so(cli, report, here):
    dated(here)
    charts = report("run.h5", ROOT / "tests/release/0.1.0/load-step.h5", "--stop", 20)
    assert charts["Course of the runs"].layout["xaxis"]["range"] == [0, 20]
    assert "Each is drawn from its own start" in (here / "page.html").read_text()
    assert ["… without the plant", "–"] in [row[:2] for row in table_rows()]
    refused = cli("report", "run.h5", ROOT / "tests/release/0.1.0/load-step.h5", "--start", "23:00", status=2)
    assert "do not start at the same date" in refused.err


def test_an_island_shows_its_highest_frequency_too(report):
    loads = [{"synthetic": "step", "peak_kw": kw, "at_s": at_s} for kw, at_s in ((100, 10), (-300, 400))]
    figures = fwsim.run("load-step", "run.h5", overrides={"duration_s": 800, "slot_s": 0.1, "load": loads})
    charts = report("run.h5")
    for title, extreme, name in (("lowest", min, "nadir_hz"), ("highest", max, "zenith_hz")):
        (chart,) = [one for one in charts.values() if f"The {title} frequency on record" in one.caption]
        assert extreme(chart.lines["With the plant"]["y"]) == figures[name]


def test_the_longest_shortfall_is_found_across_blocks(report, here):
    fwsim.run(pulses(here, 8000, (100, 400), (1900, 2260), (7990, 8000)), "run.h5")
    episode = report("run.h5")["The longest shortfall"]
    assert episode.caption.startswith("From 31 min 40 s, the answer falls short")
    assert rows(episode, "Shortfall") == pytest.approx([0] * 180 + [100] * 360 + [0] * 180)
    cells = re.findall("<td>(.*?)</td>", (here / "page.html").read_text())[-12:]
    assert cells[:4] == ["31 min 40 s", "6 min", "10.00 kWh", "--start 1720s --stop 2440s"]
    assert cells[5::4] == ["5 min", "10 s"]


def test_a_converters_lag_is_no_episode(report, here):
    signal = signal_table(here, "power", np.repeat([90, -90] * 20, 100))
    assert fwsim.run({"signal": signal}, "run.h5")["undelivered_kwh"] > 0.1
    assert "The longest shortfall" not in report("run.h5")


@pytest.mark.parametrize("seed", range(20))
def test_stretches_do_not_depend_on_the_blocks(seed):
    random = np.random.default_rng(seed)
    values = np.repeat(random.integers(0, 3, 60), random.integers(1, 9, 60)).astype(float)
    expected = []
    for above, group in groupby(range(len(values)), lambda k: values[k] > 0.5):
        places = list(group)
        expected += [(places[0], len(places), values[places].sum())] * bool(above)
    stretches = Stretches(0.5)
    for block in np.split(values, np.unique(random.integers(1, len(values), 5 * seed))):
        stretches.add(block)
    assert stretches.longest() == sorted(expected, key=lambda stretch: -stretch[1])[:5]


@needs_grid
def test_the_lowest_voltage_is_drawn_row_by_row(report):
    overrides = {"duration_s": 3600, "network.step_s": 60}
    figures, charts = fwsim.run("feeder", "run.h5", overrides=overrides), report("run.h5")
    told = f"The lowest voltage on record is {figures['voltage_min_pu']:.4f} pu"
    (episode,) = [chart for chart in charts.values() if told in chart.caption]
    assert "Every recorded row of 1 s or 60 s is drawn" in episode.caption
    assert figures["voltage_min_pu"] in [min(line["y"]) for line in episode.data]


def test_the_heat_map_follows_the_clock(report, here):
    start = datetime(2025, 3, 1, 22, 30)
    times = [start + timedelta(minutes=10 * k) for k in range(8 * 144)]
    asked = (200 if (time.day, time.hour) == (4, 17) and time.minute < 30 else 0 for time in times)
    lines = (f"{time},{kw}\n" for time, kw in zip(times, asked, strict=True))
    (here / "asked.csv").write_text("time,power_kw\n" + "".join(lines))
    signal, service = {"file": "asked.csv", "kind": "power"}, {"name": "follow", "reserve_kw": 200}
    fwsim.run({"slot_s": 300, "signal": signal, "service": service, "flywheel": IDEAL}, "run.h5")
    (drawn,) = report("run.h5")["Mean shortfall, by day and hour"].data
    expected = np.zeros((24, 9))
    expected[17, 3], expected[:22, 0], expected[23:, 8] = 50, np.nan, np.nan
    assert drawn["x0"] == "2025-03-01T00:00:00"
    np.testing.assert_allclose(drawn["z"], expected, atol=1e-6)
    (part,) = report("run.h5", "--start", "12h")["Mean shortfall, by day and hour"].data
    assert (part["x0"], part["z"][17, 2]) == ("2025-03-02T00:00:00", 50)
