"""The command as a user types it."""

import hashlib
import json
import sys
import tomllib

import h5py
import numpy as np
import pytest
from support import DATA, arrays_of, assert_same_run, needs_data, shell, signal_table

import fwsim
from fwsim.planning.loading import bundled


@needs_data
@pytest.mark.long
def test_real_day_on_both_engines(cli):
    path = DATA / "ce_day_1s.csv"
    summary = cli("run", "--frequency", path, "-o", "day.h5").out
    cli("run", "--frequency", path, "-o", "mosaik.h5", "--engine", "mosaik")
    arrays = arrays_of("day.h5")
    assert_same_run(arrays, arrays_of("mosaik.h5"))
    assert set(arrays["events"]["kind"]) == {"full", "empty"}
    for words in (
        "Energy in",
        "Energy out",
        "Standing loss",
        "Lowest SoC",
        "Time full",
        "Time empty",
        "delivered",
    ):
        assert words in summary
    millihertz = np.array(
        [int(line[-6:].replace(",", "")) - 50_000 for line in path.read_text().splitlines()[1:]]
    )
    command_kw = np.where(np.abs(millihertz) > 10, np.clip(millihertz / 2, -100, 100), 0)
    trace = fwsim.simulate(fwsim.preset("beacon-25"), command_kw)
    np.testing.assert_allclose(arrays["energy_kwh"], trace.energy_kwh[:, None], rtol=0, atol=25e-9)


def test_archive_has_the_promised_layout(cli, here):
    (here / "f.csv").write_text("time,f\n2025-01-01 00:00:00,50.1\n2025-01-01 00:00:01,49.9\n")
    printed = json.loads(cli("run", "--frequency", "f.csv", "--count", 2, "--json").out)
    with h5py.File("f.h5") as file:
        assert file["time"].attrs["units"].startswith("seconds since 2025-01-01")
        assert file["command_kw"][:, 0] == pytest.approx([100, -100])
        assert [file[name].shape for name in ("power_kw", "energy_kwh", "soc")] == [(2, 1)] * 3
        assert hashlib.sha256((here / "f.csv").read_bytes()).hexdigest() in file.attrs["inputs_sha256"]
        assert tomllib.loads(file.attrs["scenario"])["flywheel"][0]["t_loss_s"] == 72000
        assert json.loads(file.attrs["figures"]).items() <= printed.items()


@pytest.mark.parametrize("name", sorted(bundled().keys() - {"feeder"}))
def test_bundled_scenario_runs_and_says_it_is_synthetic(cli, name):
    done = cli("run", name, "--duration", "5min", "--json")
    assert json.loads(done.out)["duration_s"] == 300
    assert "synthetic" in done.err
    assert "synthetic" in tomllib.loads(bundled()[name].read_text())["description"]


BAD = {
    "--set flywheel.charge_efficiency=1.2": "charge_efficiency must be less than or equal to 1, not 1.2",
    "--set flywheel.capacity_kwh=-5": "capacity_kwh must be greater than 0, not -5",
    "--set flywheel.rpm_min=20000": "rpm_min (20000) must be below rpm_max (16000)",
    "--set flywheel.soc=1.5": "flywheel.soc must be less than or equal to 1, not 1.5",
    "--set flywheel.capacity=3": "did you mean 'capacity_kwh'?",
    "--set soc=0.3": "did you mean 'flywheel.soc'?",
    "--set flywheel.3.soc=1": "numbered from 0 to 0",
    "--set flywheel.count": "takes KEY=VALUE",
    "--set flywheel.method=exakt": "did you mean 'exact'?",
    "--set service.limit_kw=3": "belongs to the service 'peak-shaving'",
    "--set signal.unit=Hz": "unit has no meaning for the synthetic frequency",
    "--set record_every_s=1.5": "record_every_s (1.5 s) must be a whole number",
    "--frequency nowhere.csv": "nowhere.csv: no such file",
    "--frequency a --power b": "give one signal",
    "--service fcx": "did you mean 'fcr'?",
    "--service regulation": "acts on a regulation signal, but this one is a frequency",
    "--preset beacon": "did you mean 'beacon-25'?",
    "--slot fast": "'fast' is not a duration",
    "--slot 7s": "must be a whole number of steps of 7 s",
    "--slot 1e-9": "more than the limit",
    "--engine spice": "'simpy' or 'mosaik'",
    "--reserve-kw nan": "reserve_kw must be a finite number",
    "--force --resume": "give one of them",
    "-o no/folder/run.h5": "there is no folder",
    "--duration 100000d": "disk",
}


@pytest.mark.parametrize("flags", BAD)
def test_bad_input_gets_one_message_and_writes_nothing(cli, here, flags):
    done = cli("run", "fcr-day", *flags.split(), status=2)
    (message,) = [line for line in done.err.splitlines() if not line.startswith("note: ")]
    assert BAD[flags] in message
    assert not done.out
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("slot_s = 2s\n", "straight quotes"),
        ('[signal]\nfile = "C:\\data\\f.csv"', "'single quotes'"),
        ('[signal]\nsynthetic = "frequency"\nslot_s = 2', "belongs at the top"),
        ('[signal]\nsynthetic = "frequency"', "duration_s is missing"),
        ("duration_s = 5", "there is no signal"),
        ("duration_s =\xa05", "no-break space"),
        (
            "[[flywheel]]\nsoc = 2\n[[flywheel]]\ncount = -1",
            "flywheel.0.soc must be less than or equal to 1, not 2; fly",
        ),
    ],
)
def test_bad_scenario_file(cli, here, text, message):
    (here / "s.toml").write_text(text)
    assert message in cli("run", "s.toml", status=2).err


def test_real_process_has_no_traceback_and_help_imports_nothing_heavy(here):
    assert shell("fwsim", "run", "fcr-dya", status=2).stderr.count("\n") == 1
    imports = shell(sys.executable, "-X", "importtime", "-m", "fwsim", "--help").stderr
    assert not {"numpy", "pydantic", "h5py", "polars"} & {line.split()[-1] for line in imports.splitlines()}


def test_archive_is_replaced_only_with_force_and_an_input_never(cli, here):
    cli("run", "fcr-day", "--duration", 10)
    before = (here / "fcr-day.h5").read_bytes()
    assert "--force" in cli("run", "fcr-day", "--duration", 20, status=2).err
    cli("run", "fcr-day", "--duration", 10, "--resume")
    cli("run", "--resume", "-o", "fcr-day.h5")
    assert (here / "fcr-day.h5").read_bytes() == before
    cli("run", "fcr-day", "--duration", 20, "--force")
    assert len(arrays_of("fcr-day.h5")["soc"]) == 20
    file = signal_table(here, "power", [1, 2])["file"]
    assert "is an input" in cli("run", "--power", file, "-o", file, "--force", status=2).err
    cli("run", "--power", file)
    assert "is an input" in cli("export", "signal.h5", "--force", status=2).err
    for output, message in (("a.csv", "end its name in .h5"), ("new/", "is a folder")):
        assert message in cli("run", "--power", file, "-o", output, status=2).err


def test_init_writes_a_scenario_that_runs_and_is_kept(cli, here):
    cli("init")
    assert (here / "scenario.toml").read_text().count("# ") > 4
    assert "already exists" in cli("init", status=2).err
    assert json.loads(cli("run", "scenario.toml", "--json").out)["slots"] == 86400


def test_list_names_scenarios_sources_and_assumptions(cli):
    out = cli("list").out
    for words in (
        "fcr-year",
        "peak-shaving",
        "vycon-vdc",
        "Danish Energy Agency",
        "assumed  charge_efficiency",
    ):
        assert words in out


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_files_are_found_beside_a_scenario_saved_on_windows(cli, here, encoding):
    (folder := here / "study [1]").mkdir()
    signal_table(folder, "power", [10, 20, 30], name="Süd")
    (folder / "s.toml").write_text('[signal]\r\nkind = "power"\r\nfile = "Sü*.csv"\r\n', encoding)
    assert ("not UTF-8" in cli("run", folder / "s.toml").err) == (encoding == "cp1252")
    assert arrays_of("s.h5")["command_kw"][:, 0].tolist() == [10, 20, 30]


def test_own_file_takes_the_place_of_the_synthetic_signal(cli, here):
    for day in (1, 2):
        (here / f"f{day}.csv").write_text(
            f"time,f\n2025-01-01 00:00:0{2 * day},50.1\n2025-01-01 00:00:0{2 * day + 1},50\n"
        )
    done = cli("run", "fcr-day", "--frequency", "f2.csv", "f1.csv", "--json")
    assert (json.loads(done.out)["slots"], "synthetic" in done.err) == (4, False)
    assert "--repeat" in cli("run", "--frequency", "f1.csv", "--duration", 5, status=2).err
    cli("run", "--frequency", "f1.csv", "--duration", 5, "--repeat")
    assert arrays_of("f1.h5")["command_kw"][:, 0] == pytest.approx([50, 0, 50, 0, 50])


def test_archive_runs_again_after_it_has_moved(cli, here):
    (old := here / "old").mkdir()
    file = signal_table(old, "power", [90, -70, 20])["file"]
    cli(
        "run",
        "--power",
        file,
        "--preset",
        "vycon-vdc",
        "--set",
        "flywheel.standby_loss_kw=2",
        "-o",
        old / "a.h5",
    )
    old.rename("new")
    cli("run", "new/a.h5", "-o", "b.h5")
    assert np.array_equal(arrays_of("new/a.h5")["soc"], arrays_of("b.h5")["soc"])
    assert json.loads(cli("run", "b.h5", "--preset", "amber-m32", "--json").out)["rating_kw"] == 8
    (here / "new" / "signal.csv").write_text("time_s,power_kw\n0,1\n1,1\n2,1\n")
    assert "differs from the file" in cli("run", "new/a.h5", "-o", "c.h5").err


def test_doubtful_method_warns_once(cli):
    flags = (
        "--duration",
        1,
        "--slot",
        "100ms",
        "--set",
        "flywheel.method=slotted",
        "--set",
        "flywheel.copies=3",
    )
    assert cli("run", "fcr-day", *flags, "--engine", "mosaik").err.count("assumes a slot much longer") == 1


def test_inspect_and_export(cli, here):
    (here / "load.csv").write_text("11/01/2012 00:00:01;100\n11/01/2012 00:00:02;300\n")
    assert "--date-order" in cli("inspect", "load.csv", "--kind", "power", "--unit", "W", status=2).err
    flags = ("--unit", "W", "--date-order", "dmy")
    understood = json.loads(cli("inspect", "load.csv", "--kind", "power", *flags, "--json").out)
    assert (understood["start"], understood["max"]) == ("2012-01-11T00:00:01", pytest.approx(0.3))
    cli("run", "--power", "load.csv", *flags, "--set", "flywheel.name==SUM(A1)")
    assert "finished" in cli("inspect", "load.h5").out
    cli("export", "load.h5", "-o", "out.csv", "--every", "2s", "--start", "0")
    header, row = [line.split(",") for line in (here / "out.csv").read_text().splitlines()]
    assert (row[header.index("unit")], float(row[header.index("command_kw")])) == (
        "'=SUM(A1)",
        pytest.approx(0.2),
    )


def test_fit_finds_the_time_constant_of_energy(cli, here):
    rows = "".join(f"{t},{9000 * np.exp(-t / 400):.3f}\n" for t in range(300))
    (here / "coast.csv").write_text("time_s,rpm\n" + rows)
    done = cli("fit", "coast.csv", "--json")
    assert (json.loads(done.out)["t_loss_s"], "warning" in done.err) == (pytest.approx(200, rel=1e-4), False)


@needs_data
def test_fit_warns_on_the_laboratory_flywheel(cli):
    done = cli("fit", DATA / "spin_down.txt", "--column", 4, "--time-column", 6, "--time-unit", "ms")
    assert "warning: " in done.err
    assert float(done.out.rpartition("=")[2]) == pytest.approx(116, abs=1)


def test_a_controllers_exception_keeps_its_traceback_and_the_results_so_far(cli, here, capsys):
    (here / "c.py").write_text(
        "import fwsim\n"
        "class C(fwsim.Controller):\n"
        "    def step(self, now):\n"
        "        return float(open('nowhere').read()) if now.time_s >= 5 else 1.0\n"
    )
    with pytest.raises(FileNotFoundError, match=r"C\.step at 5 s"):
        cli("run", "fcr-day", "--set", "service.python=c.py:C")
    assert "the results so far are in fcr-day.h5.partial" in capsys.readouterr().err
    assert len(arrays_of("fcr-day.h5")["soc"]) == 5


@pytest.mark.parametrize(
    ("flags", "warning"),
    [
        ("--count 2 --count=3", "--count is given 2 times"),
        ("-o a.h5 --output b.h5", "-o is given 2 times"),
        ("--manage-soc --no-manage-soc", "--manage-soc is given 2 times"),
        ("--set seed=1 --set seed=2", "--set seed is given 2 times"),
        ("--count 2 --set flywheel.count=3", "--set flywheel.count=3 takes the place of the flag"),
        ("--force --force --set seed=1 --set flywheel.soc=1", None),
    ],
)
def test_no_value_is_dropped_without_a_word(cli, flags, warning):
    err = cli("run", "fcr-day", "--duration", 1, *flags.split()).err
    assert f"warning: {warning}" in err if warning else "warning" not in err
