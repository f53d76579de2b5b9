"""A wheel and a git URL both install outside the checkout, and run a bundled scenario there."""

import configparser
import json
import shutil
import sys

import pytest
from support import ENVIRONMENT, ROOT, shell

SOURCES = ("fwsim", "mosaik_adapter", "scenarios", "setup.cfg", "pyproject.toml", "README.md", "LICENSE")
PIP = (sys.executable, "-m", "pip", "--quiet")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def test_every_package_is_listed():
    (config := configparser.ConfigParser()).read(ROOT / "setup.cfg")
    inits = [path for top in ("fwsim", "mosaik_adapter") for path in (ROOT / top).rglob("__init__.py")]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in inits}
    assert found | {"fwsim.scenarios"} == set(config["options"]["packages"].split())


@pytest.mark.parametrize(
    ("origin", "engine", "compiled"),
    [("wheel", "mosaik", False), pytest.param("git", "simpy", True, marks=pytest.mark.long)],
)
def test_installed_copy_runs_a_bundled_scenario(origin, engine, compiled, here):
    (source := here / "source").mkdir()
    for name in SOURCES:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
        else:
            shutil.copy(ROOT / name, source)
    if origin == "wheel":
        shell(*PIP, "wheel", *OFFLINE, source)
        (package,) = here.glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not on PATH")
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
        for command in (("init",), ("add", "."), (*identity, "commit", "-m", "All")):
            shell("git", *command, cwd=source)
        package = f"git+{source.as_uri()}"
    shell(*PIP, "install", *OFFLINE, "--no-compile", "--target", site := here / "site", package)
    shutil.rmtree(source)
    assert {path.name for path in site.iterdir() if "-info" not in path.name} == {
        "bin",
        "fwsim",
        "mosaik_adapter",
    }

    settings = {
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "",
        "NUMBA_DISABLE_JIT": str(int(not compiled)),
    }
    installed = {"env": ENVIRONMENT | settings}
    done = shell(
        site / "bin/fwsim", "run", "fcr-day", "--duration", 60, "--engine", engine, "--json", **installed
    )
    assert json.loads(done.stdout)["slots"] == 60
    shell(site / "bin/fwsim", "report", "fcr-day.h5", **installed)
    assert list(site.rglob("loop.*.nbc" if compiled else "loop.*.pyc")), (
        "the installed copy, not the checkout, must have run"
    )
