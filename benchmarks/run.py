"""Measure fwsim beside its baselines, and print the table of docs/about/performance.md.

`run.py [NAME...]` runs only the named groups. The exit status is 1 if a ratio is above its limit.
"""

import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import h5py
import mosaik as mosaik_package
import numpy as np
import pandas as pd
import polars as pl
import simpy
from cold import cold
from controller import controller
from fmu import fmu
from limits import limits
from measuring import FWSIM, ROOT, Line, best, printed, rival, timed, usage
from network import network
from scipy.signal import lfilter
from sites import plants, sequences, site
from sizing import sizing

import fwsim

SPEC = fwsim.preset("beacon-25")
REAL_DAY = ROOT.parent / "shared" / "data" / "ce_day_1s.csv"
SLOTS = 2_000_000


def fcr_day_kw(folder: Path) -> tuple[str, np.ndarray]:
    signal = {"file": REAL_DAY} if REAL_DAY.exists() else {"synthetic": "frequency"}
    fwsim.run({"signal": signal, "duration_s": "1d"}, folder / "day.h5", force=True)
    with fwsim.open_archive(folder / "day.h5") as archive:
        return "a measured day" if REAL_DAY.exists() else "a synthetic day", archive["command_kw"][:, 0]


def noise_kw(slots: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(-100, 100, slots)


def kernel(folder: Path) -> Iterator[Line]:
    origin, day_kw = fcr_day_kw(folder)
    cases = ((f"`fcr` command of {origin}", np.resize(day_kw, SLOTS), 3), ("white noise", noise_kw(SLOTS), 8))
    for name, commands, limit in cases:
        times = best(
            15,
            timed(partial(fwsim.simulate, SPEC, commands)),
            timed(partial(lfilter, [1.0], [1.0, -0.9], commands)),
        )
        yield Line(f"`simulate`, {name}, a slot", "first-order `lfilter`", *np.divide(times, SLOTS), limit)
    specs = (fwsim.preset("beacon-25-curves"), SPEC)
    times = best(15, *(timed(partial(fwsim.simulate, spec, cases[0][1])) for spec in specs))
    yield Line(f"`simulate` with both loss curves, {origin}, a slot", "without", *np.divide(times, SLOTS), 4)


def process(folder: Path) -> Iterator[Line]:
    commands = noise_kw(100_000).tolist()

    def with_flywheel() -> None:
        wheel = fwsim.Flywheel(env := simpy.Environment(), SPEC)

        def driver():
            for command in commands:
                wheel.command_kw = command
                yield wheel.slot

        env.run(env.process(driver()))

    def bare_loop() -> None:
        env = simpy.Environment()

        def driver():
            for _ in commands:
                yield env.timeout(1.0)

        env.run(env.process(driver()))

    ours, theirs = np.divide(best(7, timed(with_flywheel), timed(bare_loop)), len(commands))
    yield Line("SimPy flywheel, a slot with a new command", "bare SimPy time-out", ours, theirs, 6)
    if python := rival("simses", "simses>=2,<3"):
        (theirs,) = best(3, partial(printed, python, ROOT / "benchmarks/simses_step.py"))
        yield Line("the same", "simses 2, a battery step", ours, theirs, 1)


def mosaik(folder: Path) -> Iterator[Line]:
    script = ROOT / "benchmarks/mosaik_step.py"
    python = rival("pysimmods", "pysimmods", "mosaik")
    for count, steps in ((1, 5000), (1000, 150)):
        runs = [
            (sys.executable, "fwsim"),
            (sys.executable, "nothing"),
            *([(python, "pysimmods")] if python else []),
        ]
        ours, *theirs = best(
            5, *(partial(printed, program, script, name, count, steps) for program, name in runs)
        )
        yield Line(
            f"mosaik step, {count:,} flywheel{'s' * (count > 1)}",
            "a simulator that does nothing",
            ours,
            theirs[0],
            1.3,
        )
        if python:
            yield Line("the same", "pysimmods' battery", ours, theirs[1], 1)


def plant(folder: Path) -> Iterator[Line]:
    def coupled(with_plant: bool) -> None:
        config = {
            "Plant": {"python": "mosaik_adapter:PlantSim"},
            "Nothing": {"python": "mosaik_step:Nothing"},
        }
        with mosaik_package.World(config, skip_greetings=True, configure_logging=False) as world:
            if with_plant:
                simulator, outputs = world.start("Plant", step_size=900), ("P[MW]", "SoC")
                entity = simulator.Plant(scenario="fcr-day", archive=folder / "a.h5", force=True)
            else:
                entity, outputs = world.start("Nothing", step_size=900).Entity(), ("a", "b")
            world.connect(entity, world.start("Nothing", step_size=900).Entity(), *outputs)
            world.run(30 * 86400, print_progress=False)

    alone = partial(fwsim.run, "fcr-day", folder / "b.h5", overrides={"duration_s": "30d"}, force=True)
    ours, *parts = best(9, timed(partial(coupled, True)), timed(alone), timed(partial(coupled, False)))
    work = "30 days through `PlantSim` at 900 s steps, with the archive"
    yield Line(work, "the SimPy engine, and mosaik's empty rounds", ours, sum(parts), 1.5)
    script = (sys.executable, ROOT / "benchmarks/mosaik_step.py")
    times = best(5, *(partial(printed, *script, name, 1000, 150) for name in ("plant", "nothing")))
    yield Line("mosaik step, 1,000 units in one `Plant`", "1,000 entities that do nothing", *times, 0.15)


def year(folder: Path) -> Iterator[Line]:
    ours = usage(FWSIM, "run", "fcr-year", "-o", folder / "year.h5")
    month = usage(FWSIM, "run", "fcr-year", "--duration", "30d", "-o", folder / "month.h5")
    tenth = usage(FWSIM, "run", "fcr-year", "--duration", "36.5d", "-o", folder / "tenth.h5")
    theirs = 0.0
    with h5py.File(folder / "year.h5") as source, h5py.File(folder / "plain.h5", "w") as plain:
        for name in (
            "time",
            "command_kw",
            "power_kw",
            "energy_kwh",
            "soc",
            "inputs/frequency_hz",
            "control/management_kw",
            "control/request_kw",
            "control/baseline_kw",
        ):
            options = {
                "chunks": source[name].chunks,
                "compression": "gzip",
                "compression_opts": 1,
                "shuffle": True,
            }
            theirs += timed(partial(plain.create_dataset, name, data=source[name][:], **options))()
    yield Line("`fwsim run fcr-year`, whole process", "h5py writing the same arrays", ours.seconds, theirs, 1)
    yield Line("the same", "a tenth of the slots", ours.seconds, tenth.seconds, 10)
    yield Line("its peak memory", "that of 30 days", ours.megabytes, month.megabytes, 1.15, "MB")
    yield Line("its peak memory", "the limit", ours.megabytes, 600, 1, "MB")
    usage(FWSIM, "report", folder / "year.h5")
    yield Line("its report", "the limit", (folder / "year.html").stat().st_size / 1e6, 10, 1, "MB")
    hybrid = usage(FWSIM, "run", "hybrid", "--duration", "365d", "-o", folder / "year.h5", "--force")
    month = usage(FWSIM, "run", "hybrid", "--duration", "30d", "-o", folder / "month.h5", "--force")
    yield Line("a year of `hybrid`, whole process", "`fcr-year`", hybrid.seconds, ours.seconds, 3)
    yield Line("its peak memory", "that of 30 days", hybrid.megabytes, month.megabytes, 1.15, "MB")


def fleet(folder: Path) -> Iterator[Line]:
    def day_of(units: int):
        plant = (
            "--set",
            f"flywheel.copies={units}",
            "--set",
            "flywheel.spread=0.2",
            "--reserve-kw",
            50 * units,
        )
        return usage(FWSIM, "run", "fcr-day", *plant, "-o", folder / "fleet.h5", "--force")

    small, large = day_of(100), day_of(1000)
    yield Line("1,000 different units for a day", "100 units", large.seconds, small.seconds, 10)
    yield Line("its peak memory", "that of 100 units", large.megabytes, small.megabytes, 10, "MB")
    yield Line("its peak memory", "the limit", large.megabytes, 2000, 1, "MB")


def reading(folder: Path) -> Iterator[Line]:
    signal, rows = fwsim.synthetic("frequency", 1), 30 * 86400
    for month in range(12):
        stamps = np.datetime64("2025-01-01", "ms") + 1000 * (month * rows + np.arange(rows))
        frame = pl.DataFrame({"time": stamps, "frequency": signal.slots(month * rows, rows, 1.0)[0]})
        frame.write_csv(folder / f"{month:02}.csv", datetime_format="%Y-%m-%d %H:%M:%S", float_precision=3)
    path = folder / "00.csv"
    times = best(
        5, timed(partial(fwsim.read_signal, path)), timed(partial(pd.read_csv, path, parse_dates=["time"]))
    )
    yield Line("reading a month at 1 s", "`pandas.read_csv(parse_dates=…)`", *times, 0.5)
    peak = usage(FWSIM, "inspect", folder / "*.csv").megabytes
    yield Line("peak memory for twelve such files", "the limit", peak, 2000, 1, "MB")


def start(folder: Path) -> Iterator[Line]:
    commands = ((FWSIM, "--help"), (sys.executable, "-c", "import numba"))
    times = best(7, *(lambda command=command: usage(*command).seconds for command in commands))
    yield Line("`fwsim --help`", '`python -c "import numba"`', *times, 1)


GROUPS = {
    group.__name__: group
    for group in (
        kernel,
        process,
        mosaik,
        plant,
        sequences,
        year,
        controller,
        site,
        plants,
        fleet,
        network,
        limits,
        sizing,
        fmu,
        reading,
        start,
        cold,
    )
}


def shown(value: float, unit: str) -> str:
    if unit == "s":
        scale, unit = next(
            (scale, name)
            for scale, name in ((1, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns"))
            if value * scale >= 1
        )
        value *= scale
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def main(names: list[str]) -> int:
    if not set(names) <= GROUPS.keys():
        sys.exit(f"the groups are {', '.join(GROUPS)}")
    for scenario in ("fcr-day", "hybrid"):  # Compile now, so that no measurement does.
        fwsim.run(scenario)
    print("| work | measured | baseline | measured | ratio | limit |\n| --- | --- | --- | --- | --- | --- |")
    missed = False
    for name in names or GROUPS:
        with tempfile.TemporaryDirectory() as folder:
            for line in GROUPS[name](Path(folder)):
                missed |= line.ratio > line.limit
                limit = f"{line.limit:g}" + " **missed**" * bool(line.ratio > line.limit)
                cells = (line.work, shown(line.ours, line.unit), line.baseline, shown(line.theirs, line.unit))
                print(
                    f"| {' | '.join(cells)} | {line.ratio:.{2 if line.ratio >= 0.1 else 4}f} | {limit} |",
                    flush=True,
                )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
