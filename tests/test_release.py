"""The two promises, held against what `release/pin.py` recorded from each release."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from release.pin import FINISHED, INTERRUPTED, surface
from support import arrays_of, needs_grid

import fwsim
from fwsim.planning.scenario import Scenario

RELEASE = Path(__file__).parent / "release" / "0.1.0"
PINNED = json.loads((RELEASE / "surface.json").read_text())

# Where the release steered, it left the steering out of these. test_meter.py has their right values.
ANSWER = ("delivered_share", "undelivered_kwh", "tracking")
SCORES = ("pjm_score", "pjm_legacy_score", "pjm_accuracy", "pjm_delay", "pjm_precision")
CORRECTED = {
    "fcr-day": (*ANSWER, "availability"),
    "fcr-year": (*ANSWER, "availability"),
    "regulation": (*ANSWER, *SCORES, "availability"),
    "pv-smoothing": ANSWER,
    "peak-shaving": ["tracking"],
    "feeder": ["tracking"],
}

pytestmark = pytest.mark.usefixtures("here")


def cases(names):
    return [pytest.param(name, marks=[needs_grid] if name == "feeder" else []) for name in names]


def assert_as_released(path, released, corrected=()):
    arrays = arrays_of(path)
    for name, values in arrays_of(released).items():
        if name == "events":
            assert arrays[name][["unit", "kind"]].tolist() == values[["unit", "kind"]].tolist()
            np.testing.assert_allclose(arrays[name]["time_s"], values["time_s"], rtol=0, atol=1e-6)
        else:
            scale = max(np.abs(values).max(), 1) * (1e-7 if name.startswith("grid/") else 1e-9)
            np.testing.assert_allclose(arrays[name], values, rtol=0, atol=scale, err_msg=name)
    with fwsim.open_archive(path) as now, fwsim.open_archive(released) as then:
        for name in then.figures.keys() - set(corrected):
            value = then.figures[name]
            close = pytest.approx(value, rel=1e-7, abs=1e-9) if isinstance(value, float) else value
            assert now.figures[name] == close, name


@pytest.mark.parametrize("part", ["flags", "keys", "mosaik"])
def test_every_released_name_is_still_there(part):
    assert set(PINNED[part]) - set(surface(Scenario)[part]) == set()


def test_every_released_call_still_fits():
    """New parameters come after the old ones, and have defaults."""
    python = surface(Scenario)["python"]
    for name, members in PINNED["python"].items():
        for member, then in members.items():
            now = python[name][member]
            assert now[: len(then)] == then, (name, member)
            assert not [new for new in now[len(then) :] if "_empty" in new], (name, member)


def test_synthetic_stays_where_the_manual_had_it():
    from fwsim.signals.synthetic import synthetic

    assert synthetic is fwsim.synthetic


@pytest.mark.parametrize("name", cases([*FINISHED, "foreign"]))
def test_a_released_scenario_gives_the_released_results(name):
    with fwsim.open_archive(RELEASE / f"{name}.h5") as archive:
        scenario = tomllib.loads(archive.scenario)
    fwsim.run(scenario, "run.h5")
    assert_as_released("run.h5", RELEASE / f"{name}.h5", CORRECTED.get(name, ()))


@pytest.mark.parametrize(
    ("name", "group"),
    [
        ("fcr-day", "inputs"),
        ("fcr-day", "control"),
        ("load-step", "area"),
        ("feeder", "grid"),
        ("foreign", "foreign"),
    ],
)
def test_a_released_archive_opens_whole(name, group, cli):
    import h5py

    path = RELEASE / f"{name}.h5"
    with fwsim.open_archive(path) as archive, h5py.File(path) as plain:
        assert group in {series.group for series in archive.series.values()}
        for series in archive.series:
            assert np.array_equal(archive[series], plain[series][:], equal_nan=True)
    cli("export", path, "--group", group, "-o", "table.csv")
    cli("report", path, "-o", "report.html")
    assert "use the old definition" in Path("report.html").read_text()


@pytest.mark.parametrize("how", ["from the run", "by the printed command"])
@pytest.mark.parametrize("name", cases(INTERRUPTED))
def test_an_interrupted_run_of_the_release_resumes(name, how, cli):
    """It ends with the figures that the release would have given, so none mixes two definitions."""
    shutil.copytree(RELEASE / f"cut-{name}.h5.partial", "run.h5.partial")
    with fwsim.open_archive("run.h5") as archive:
        assert 0 < archive.duration_s < archive.summary()["planned_duration_s"]
    flags = [word for key, value in INTERRUPTED[name].items() for word in ("--set", f"{key}={value}")]
    done = cli("run", *([] if how == "from the run" else [name, *flags]), "--resume", "-o", "run.h5")
    assert "use the old definition" in done.out
    assert_as_released("run.h5", RELEASE / f"whole-{name}.h5")
    assert arrays_of("run.h5").keys() == arrays_of(RELEASE / f"whole-{name}.h5").keys()


def test_a_run_of_the_release_does_not_resume_with_other_settings(cli):
    shutil.copytree(RELEASE / "cut-regulation.h5.partial", "run.h5.partial")
    assert "duration_s was 864000" in cli("run", "regulation", "--resume", "-o", "run.h5", status=2).err


@pytest.mark.parametrize(
    "overrides",
    [
        {"service.manage_soc": False},
        {"service.manage_soc": True, "service.soc_time_s": 100},
        {"service.name": "droop"},
        {"service.name": "ffr"},
        {"slot_s": 7, "duration_s": 70},
    ],
)
def test_overrides_of_a_bundled_scenario_still_fit(overrides):
    figures = fwsim.run("fcr-day", overrides={"duration_s": 70} | overrides)
    assert ("management_drawn_kwh" in figures) == overrides.get("service.manage_soc", True)
