"""`fwsim fmu`: its flags and mistakes, other platforms, and an importer without Python."""

import math
import re
import shutil
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from fmus import assert_as_simulated, build, fmpy, parameters_of, shared
from strategies import BEACON
from support import ENVIRONMENT, ROOT, shell

import fwsim
from fwsim.interop.fmu.platforms import PLATFORMS, this_machine
from fwsim.interop.fmu.variables import VARIABLES

HEADERS = Path(fmpy.__file__).parent / "c-code"


def starts(built):
    return {v.name: float(v.start) for v in built.description.modelVariables if v.causality == "parameter"}


def test_the_default_is_a_beacon_at_half_charge_in_fmi_2(tmp_path_factory):
    built = shared(tmp_path_factory, "wheel.fmu")
    assert starts(built) == parameters_of(BEACON)
    assert built.description.fmiVersion == "2.0"
    assert fmpy.supported_platforms(built.path) == [fmpy.platform]


def test_the_flags_give_the_start_values(tmp_path_factory):
    built = shared(tmp_path_factory, "3 plants.fmu")
    spec = fwsim.preset("dea-162", power_kw=1500, capacity_kwh=300, t_loss_s=math.inf, t_cont_s=0.05)
    assert starts(built) == parameters_of(spec, soc=0.25)
    assert built.description.fmiVersion == "3.0"
    assert built.description.coSimulation.modelIdentifier == "flywheel_3_plants"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--preset beacon", "did you mean 'beacon-25'?"),
        ("--set capacity=3", "did you mean 'capacity_kwh'?"),
        ("--set method=slotted", "unknown key 'method'"),
        ("--set soc=50", "soc must be less than or equal to 1"),
        ("--set rpm_min=20000", "must be below rpm_max"),
        ("--set power_kw=5 --set rated_power_kw=6", "power_kw is given twice"),
        ("--fmi 1", "--fmi must be 2 or 3, not '1'"),
        ("--platform win", "unknown platform 'win'"),
        ("-o wheel.zip", "must end in .fmu"),
        ("-o mine.fmu", "mine.fmu already exists"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(flags, message, cli, here):
    (here / "mine.fmu").write_text("mine")
    assert message in cli("fmu", *flags.split(), status=2).err
    assert {path.name: path.read_text() for path in here.iterdir()} == {"mine.fmu": "mine"}


def test_a_missing_compiler_is_named_with_its_extra(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)
    assert 'pip install ".[fmu]"' in cli("fmu", status=2).err


@pytest.mark.parametrize(("setting", "value"), [("DISABLE_JIT", 1), ("OPT", 0)])
def test_a_setting_of_numba_that_is_in_the_way_is_named(setting, value, here):
    environment = ENVIRONMENT | {f"NUMBA_{setting}": str(value)}
    assert f"NUMBA_{setting}" in shell(sys.executable, "-m", "fwsim", "fmu", env=environment, status=2).stderr


def test_every_variable_and_platform_is_documented():
    page = (ROOT / "docs/reference/fmu.md").read_text()
    assert [name for name in (*PLATFORMS, *(v.name for v in VARIABLES)) if f"`{name}`" not in page] == []


def assert_runs_without_python(built, platform, folder, *runner, **environment):
    target, program = PLATFORMS[platform].zig_target, folder / "importer.exe"
    source = Path(__file__).parents[1] / "fmu_importer.c"
    shell(
        sys.executable, "-m", "ziglang", "cc", "-target", target, "-O2", "-I", HEADERS, source, "-o", program
    )
    (library,) = built.folder.glob(f"binaries/*/*{PLATFORMS[platform].suffix}")
    commands_kw = np.random.default_rng(0).uniform(-120, 120, 1000).repeat(10)
    done = shell(
        *(*runner, program, library, built.description.guid),
        input="".join(f"{kw!r} 30\n" for kw in commands_kw.tolist()),
        env=environment,
    )
    trace = assert_as_simulated(np.loadtxt(done.stdout.splitlines()).T, BEACON, commands_kw, 30)
    assert {event.kind for event in trace.events} == {"full", "empty"}


def test_it_runs_in_a_program_without_python(tmp_path_factory, tmp_path):
    assert_runs_without_python(shared(tmp_path_factory, "wheel.fmu"), this_machine(), tmp_path)


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("wine"), reason="Wine is not installed")
def test_the_windows_library_runs_under_wine(tmp_path):
    built = build(tmp_path / "wheel.fmu", "--platform", "windows")
    wine = ENVIRONMENT | {"WINEPREFIX": str(tmp_path / "wine"), "WINEDEBUG": "-all"}
    assert_runs_without_python(built, "windows", tmp_path, "wine", **wine)


@pytest.mark.parametrize(
    ("platforms", "expected"),
    [
        ("linux-arm", {"aarch64-linux": "aarch64", "linux64": "aarch64"}),
        ("linux-arm linux windows", {"aarch64-linux": "aarch64", "linux64": "x86_64", "win64": "x86_64"}),
        ("macos linux", {"aarch64-darwin": "aarch64", "darwin64": "aarch64", "linux64": "x86_64"}),
        ("macos-intel macos", {"aarch64-darwin": "aarch64", "darwin64": "x86_64"}),
    ],
)
def test_fmi_2_has_arm_under_its_tuple_and_where_it_is_free_the_short_name(
    platforms, expected, cli, monkeypatch
):
    monkeypatch.setattr("fwsim.interop.fmu.builder._library", lambda _, platform, __: platform.zig_target)
    cli("fmu", *(f"--platform={name}" for name in platforms.split()))
    with zipfile.ZipFile("flywheel.fmu") as packed:
        libraries = {name: packed.read(name).decode() for name in packed.namelist() if "/" in name}
    assert {name.split("/")[1]: target.split("-")[0] for name, target in libraries.items()} == expected


@pytest.mark.long
def test_one_fmu_holds_a_library_for_every_platform(tmp_path):
    built = build(tmp_path / "wheel.fmu", "--fmi", "3", *(f"--platform={name}" for name in PLATFORMS))
    # The start of each file format, and in it the number of the processor.
    expected = {
        "x86_64-linux/wheel.so": rb"\x7fELF.{14}\x3e\x00",
        "aarch64-linux/wheel.so": rb"\x7fELF.{14}\xb7\x00",
        "x86_64-windows/wheel.dll": rb"MZ.{,300}PE\0\0\x64\x86",
        "aarch64-darwin/wheel.dylib": rb"\xcf\xfa\xed\xfe\x0c\0\0\x01",
        "x86_64-darwin/wheel.dylib": rb"\xcf\xfa\xed\xfe\x07\0\0\x01",
    }
    for name, start in expected.items():
        assert re.match(start, (built.folder / "binaries" / name).read_bytes(), re.DOTALL), name
