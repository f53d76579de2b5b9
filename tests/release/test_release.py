"""The two promises, held against what `release/pin.py` recorded from each release."""

import json
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from release.pin import surface
from support import arrays_of, needs_grid

import fwsim
from fwsim.planning.scenario import Scenario

RELEASES = Path(__file__).parents[1] / "release"
VERSIONS = ("0.1.0", "0.2.0")
OLD_DEFINITION = "use the old definition"

# Where 0.1.0 steered, it left the steering out of these. test_meter.py has their right values.
ANSWER = ("delivered_share", "undelivered_kwh", "tracking")
SCORES = ("pjm_score", "pjm_legacy_score", "pjm_accuracy", "pjm_delay", "pjm_precision")
CORRECTED = {
    "0.1.0/fcr-day": (*ANSWER, "availability"),
    "0.1.0/fcr-year": (*ANSWER, "availability"),
    "0.1.0/regulation": (*ANSWER, *SCORES, "availability"),
    "0.1.0/pv-smoothing": ANSWER,
    "0.1.0/peak-shaving": ["tracking"],
    "0.1.0/feeder": ["tracking"],
    # Until 0.2, PJM's scores lacked its allowances and its windows. test_figures.py has their right values.
    "0.2.0/regulation": SCORES,
    "0.2.0/hybrid": SCORES,
}

pytestmark = pytest.mark.usefixtures("here")


def pinned(version, name):
    return json.loads((RELEASES / version / f"{name}.json").read_text())


def finished(version):
    return sorted(path.stem for path in (RELEASES / version).glob("*.h5") if "whole-" not in path.name)


def cases(names_of):
    return [
        pytest.param(version, name, marks=[needs_grid] if name in ("feeder", "grid-year") else [])
        for version in VERSIONS
        for name in names_of(version)
    ]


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


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("part", ["flags", "keys", "mosaik"])
def test_every_released_name_is_still_there(version, part):
    assert set(pinned(version, "surface")[part]) - set(surface(Scenario)[part]) == set()


@pytest.mark.parametrize("version", VERSIONS)
def test_every_released_call_still_fits(version):
    """New parameters come after the old ones, and have defaults."""
    python = surface(Scenario)["python"]
    for name, members in pinned(version, "surface")["python"].items():
        for member, then in members.items():
            now = python[name][member]
            assert now[: len(then)] == then, (name, member)
            assert not [new for new in now[len(then) :] if "_empty" in new], (name, member)


def test_synthetic_stays_where_the_manual_had_it():
    from fwsim.signals.synthetic import synthetic

    assert synthetic is fwsim.synthetic


@pytest.mark.parametrize(("version", "name"), cases(finished))
def test_a_released_scenario_gives_the_released_results(version, name):
    released = RELEASES / version / f"{name}.h5"
    with fwsim.open_archive(released) as archive:
        scenario = tomllib.loads(archive.scenario)
    fwsim.run(scenario, "run.h5")
    assert_as_released("run.h5", released, CORRECTED.get(f"{version}/{name}", ()))


@pytest.mark.parametrize(
    ("run", "group"),
    [
        ("0.1.0/fcr-day", "inputs"),
        ("0.1.0/fcr-day", "control"),
        ("0.1.0/load-step", "area"),
        ("0.1.0/feeder", "grid"),
        ("0.1.0/foreign", "foreign"),
        ("0.2.0/hybrid", "battery"),
        ("0.2.0/grid-year", "grid"),
        ("0.2.0/pv-smoothing", "control"),
    ],
)
def test_a_released_archive_opens_whole(run, group, cli):
    import h5py

    path = RELEASES / f"{run}.h5"
    with fwsim.open_archive(path) as archive, h5py.File(path) as plain:
        assert group in {series.group for series in archive.series.values()}
        for series in archive.series:
            assert np.array_equal(archive[series], plain[series][:], equal_nan=True)
    cli("export", path, "--group", group, "-o", "table.csv")
    cli("report", path, "-o", "report.html")
    assert (OLD_DEFINITION in Path("report.html").read_text()) == run.startswith("0.1.0")


@pytest.mark.parametrize("how", ["from the run", "by the printed command"])
@pytest.mark.parametrize(("version", "name"), cases(lambda version: pinned(version, "interrupted")))
def test_an_interrupted_run_of_a_release_resumes(version, name, how, cli):
    """It ends with the figures that the release would have given, so none mixes two definitions."""
    shutil.copytree(RELEASES / version / f"cut-{name}.h5.partial", "run.h5.partial")
    with fwsim.open_archive("run.h5") as archive:
        assert 0 < archive.duration_s < archive.summary()["planned_duration_s"]
    scenario, overrides = pinned(version, "interrupted")[name]
    flags = [word for key, value in overrides.items() for word in ("--set", f"{key}={value}")]
    done = cli("run", *([] if how == "from the run" else [scenario, *flags]), "--resume", "-o", "run.h5")
    assert (OLD_DEFINITION in done.out) == (version == "0.1.0")
    whole = RELEASES / version / f"whole-{name}.h5"
    assert_as_released("run.h5", whole)
    assert arrays_of("run.h5").keys() == arrays_of(whole).keys()


def test_a_run_of_a_release_does_not_resume_with_other_settings(cli):
    shutil.copytree(RELEASES / "0.1.0" / "cut-regulation.h5.partial", "run.h5.partial")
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
