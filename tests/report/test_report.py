"""The pages, in headless Chromium."""

import shutil

import numpy as np
import pytest
from support import arrays_of, needs_grid, signal_table

import fwsim

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = ("gpu", "quic", "background-networking", "component-update", "sync")
pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        arguments = ["--no-first-run", *(f"--disable-{flag}" for flag in FLAGS)]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=arguments)


@pytest.fixture
def show(here, browser):
    """Opens a page offline, and fails the test if it asks for anything or has a script error."""
    troubles = []
    with browser.new_context(offline=True) as context:

        def open_page(name):
            page, address = context.new_page(), (here / name).as_uri()
            page.on("pageerror", troubles.append)
            page.on("request", lambda request: request.url == address or troubles.append(request.url))
            page.goto(address)
            page.wait_for_selector(".plot .main-svg")
            return page

        yield open_page
    assert not troubles


def traces(page, plot=1):
    script = "e => e._fullData.map(t => [t.name, t.yaxis, Array.from(t.y ?? [])])"
    return {(name, axis): np.array(y) for name, axis, y in page.eval_on_selector(f"#plot-{plot}", script)}


def test_report_leads_with_the_verdict_and_keeps_the_extremes(cli, show, here):
    flags = ("--duration", "30d", "--no-manage-soc", "--reserve-kw", 100)
    cli("run", "fcr-year", *flags, "-o", "run.h5")
    assert cli("report", "run.h5").out == "run.html\n"
    assert "--force" in cli("report", "run.h5", status=2).err
    assert (here / "run.html").stat().st_size < 10e6
    page, arrays = show("run.html"), arrays_of("run.h5")
    assert "breaks the energy rule" in page.inner_text("#verdict")
    assert page.locator("#verdict").bounding_box()["y"] < page.locator("#plot-1").bounding_box()["y"]
    drawn = traces(page)
    for key, name in (
        (("Frequency, extremes", "y"), "inputs/frequency_hz"),
        (("Answer, extremes", "y2"), "power_kw"),
    ):
        assert (drawn[key].min(), drawn[key].max()) == (arrays[name].min(), arrays[name].max())
        assert len(drawn[key]) <= 3001
    assert {("Reached full", "y4"), ("Reached empty", "y4"), ("Request", "y2"), ("SoC", "y4")} <= drawn.keys()
    page.evaluate("Plotly.relayout('plot-1', {'xaxis2.range': [3, 4]})")
    for axis in ("xaxis", "xaxis3", "xaxis4"):
        assert page.eval_on_selector("#plot-1", f"e => e._fullLayout.{axis}.range") == [3, 4]
    assert page.locator(".plot .hm image").count() == 2


def test_a_gap_is_a_break_in_the_line(cli, show, here):
    signal = signal_table(here, "frequency", [49.9] * 5 + [np.nan] * 100 + [49.8] * 5)
    cli("run", "--frequency", signal["file"], "-o", "run.h5")
    cli("report", "run.h5")
    assert np.isnan(traces(show("run.html"))["Frequency", "y"].astype(float)[:110]).sum() == 100


def test_users_names_stay_text(cli, show, here):
    odd = "<b>x</script><img src=x onerror=document.title=1>"
    simulator = {"name": "s", "python": "simulators:Script", "model": "Script", "record": "out"}
    simulator["model_params"] = {"values": [1.0], "eid": odd}
    other = simulator | {"name": "t"}
    scenario = {
        "description": odd,
        "signal": signal_table(here, "power", [1, 2]),
        "simulator": [simulator, other],
    }
    fwsim.run(scenario | {"flywheel": {"name": odd}}, "run.h5")
    cli("report", "run.h5")
    page = show("run.html")
    assert page.title() == page.inner_text("h1") == odd
    assert f"s.{odd}" in page.locator("#plot-1 text").all_text_contents()
    assert page.locator("img").count() == 0


@needs_grid
def test_grid_results_are_drawn(cli, show):
    cli("run", "feeder", "--duration", 30)
    cli("report", "feeder.h5")
    lowest = arrays_of("feeder.h5")["grid/voltage_pu"].min(axis=1)
    assert traces(show("feeder.html"))["With the plant", "y6"][:3].tolist() == lowest.tolist()


def test_studies_draw_their_plots(cli, show):
    short = ("fcr-day", "--duration", "10min")
    cli("compare", *short, "--plot", "compare.html")
    cli("size", *short, "--target", "largest_reserve_kw>=120", "--plot", "size.html")
    cli("sweep", *short, "--vary", "flywheel.count=1,3", "--figure", "rating_kw", "--workers", 1)
    assert len(traces(show("compare.html"))["slotted", "y"]) == 9
    assert traces(show("size.html"))["fewest", "y"].tolist() == [150]
    assert [y.tolist() for y in traces(show("sweep/sweep.html")).values()] == [[100, 300]]


def test_the_hybrid_page_draws_every_chart_and_keeps_a_currency_as_text(cli, show):
    fwsim.run("hybrid", "run.h5", overrides={"duration_s": "1h", "economics.currency": "<b>$</b>"})
    cli("report", "run.h5")
    page = show("run.html")
    assert page.locator(".plot").count() == page.locator(".plot .plot-container").count() == 6
    assert "−10,000 <b>$</b>" in page.locator(".plot text").all_text_contents()
