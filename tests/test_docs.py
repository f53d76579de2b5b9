"""Every example in the manual runs, in the order of its page, in an empty folder."""

import re

import pytest
from manual import BLOCK, PAGES, PICTURES, run_page
from support import ROOT

import fwsim
from fwsim.grid.area import AreaSettings
from fwsim.grid.settings import NetworkSettings, VoltageControl
from fwsim.grid.site import SiteSettings, Swing
from fwsim.planning import scenario
from fwsim.planning.battery import BatteryTable
from fwsim.planning.economics import Economics
from fwsim.report.summary import catalogue
from fwsim.services.service import SERVICES
from mosaik_adapter import AreaSim, ControllerSim, FlywheelSim, PlantSim, RecorderSim, SignalSim


def page(name):
    return (ROOT / "docs/reference" / f"{name}.md").read_text()


LONG_PAGES = {"long-runs", "mosaik-world", "network", "network-year", "sparing-a-battery", "sweep-and-size"}


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=pytest.mark.long if path.stem in LONG_PAGES else ())
        for path in PAGES
        if BLOCK.search(path.read_text())
    ],
)
def test_examples_run(path, here):
    printed = run_page(path, here)
    for promised in re.findall(r"# prints (.+)", path.read_text()):
        assert promised in printed


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text()):
        assert (path.parent / target).exists(), target


def test_every_picture_can_be_redrawn():
    shown = {name for path in PAGES for name in re.findall(r"pictures/(\w+)\.png", path.read_text())}
    assert shown == PICTURES.keys() == {path.stem for path in (ROOT / "docs/pictures").iterdir()}


def undocumented(names, text):
    return [name for name in names if f"`{name}`" not in text and f"[{name}]" not in text]


def test_every_scenario_key_is_documented():
    tables = [scenario.Scenario, scenario.FlywheelTable, scenario.Injection, scenario.Simulator]
    keys = [
        key
        for table in (*tables, scenario.Remote, *(service for service, _ in SERVICES.values()), AreaSettings)
        for key in table.model_fields
    ]
    assert not undocumented(keys, page("scenarios"))
    assert not undocumented(
        [*BatteryTable.model_fields, *Economics.model_fields], page("mixed-plants-and-money")
    )
    assert not undocumented([*SiteSettings.model_fields, *Swing.model_fields], page("site"))
    assert not undocumented([*NetworkSettings.model_fields, *VoltageControl.model_fields], page("network"))


def test_every_service_and_figure_is_documented():
    assert not undocumented(SERVICES, page("services"))
    assert not undocumented(
        catalogue(), "".join(map(page, ("figures", "mixed-plants-and-money", "network", "site", "services")))
    )


@pytest.mark.parametrize("simulator", [AreaSim, ControllerSim, FlywheelSim, PlantSim, RecorderSim, SignalSim])
def test_every_mosaik_name_is_documented(simulator):
    (model,) = simulator().meta["models"].values()
    assert not undocumented(model["attrs"], page("mosaik"))
    assert not undocumented(model["params"], page("mosaik") + page("scenarios"))


def test_every_public_name_exists_and_is_documented():
    assert set(re.findall(r"^::: fwsim\.(\w+)$", page("python"), re.MULTILINE)) == set(fwsim.__all__)
    assert all(getattr(fwsim, name).__doc__ for name in fwsim.__all__)
