"""Every example in the manual runs, in the order of its page, in an empty folder."""

import re
import sys

import pytest
from support import ROOT, shell

import fwsim
from fwsim.control.services import SERVICES
from fwsim.control.settings import ServiceSettings
from fwsim.figures.wording import LABELS
from fwsim.grid.area import AreaSettings
from fwsim.planning import scenario
from mosaik_adapter import AreaSim, ControllerSim, FlywheelSim, RecorderSim, SignalSim

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def page(name):
    return (ROOT / "docs" / f"{name}.md").read_text()


@pytest.mark.parametrize(
    "path", [path for path in PAGES if BLOCK.search(path.read_text())], ids=lambda p: p.stem
)
def test_examples_run(path, here):
    """A page's Python blocks are one program. A TOML block is saved under the name in its first line."""
    program = ["import subprocess"]
    for language, code in BLOCK.findall(path.read_text()):
        if language == "toml":
            name = code.splitlines()[0].removeprefix("# ")
            assert name.endswith(".toml")
            (here / name).write_text(code)
        elif language == "sh":
            program.append(f"subprocess.run(['bash', '-euc', {code!r}], check=True)")
        else:
            program.append(code)
    (here / "page.py").write_text("\n".join(program))
    printed = shell(sys.executable, "page.py").stdout
    for promised in re.findall(r"# prints (.+)", path.read_text()):
        assert promised in printed


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.stem)
def test_links_lead_somewhere(path):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", path.read_text()):
        assert (path.parent / target).exists(), target


def undocumented(names, text):
    return [name for name in names if f"`{name}`" not in text and f"[{name}]" not in text]


def test_every_scenario_key_is_documented():
    tables = [scenario.Scenario, scenario.FlywheelTable, scenario.Injection, scenario.Simulator]
    keys = [
        key
        for table in (*tables, scenario.Remote, ServiceSettings, AreaSettings)
        for key in table.model_fields
    ]
    assert not undocumented(keys, page("scenarios"))


def test_every_service_and_figure_is_documented():
    runs = [fwsim.run(name, overrides={"duration_s": 4}) for name in ("fcr-day", "regulation", "load-step")]
    figures = [name for run in runs for name in run if "_without" not in name]
    assert not undocumented([*SERVICES, *LABELS, *figures], page("services"))


@pytest.mark.parametrize("simulator", [AreaSim, ControllerSim, FlywheelSim, RecorderSim, SignalSim])
def test_every_mosaik_name_is_documented(simulator):
    (model,) = simulator().meta["models"].values()
    assert not undocumented(model["attrs"], page("mosaik"))
    assert not undocumented(model["params"], page("mosaik") + page("scenarios"))


def test_every_public_name_exists_and_is_documented():
    manual = "".join(path.read_text() for path in PAGES)
    assert [name for name in fwsim.__all__ if getattr(fwsim, name).__name__ not in manual] == []
