"""A data centre behind its meter, ten plants, and a signal that comes as sequences."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import mosaik
from measuring import FWSIM, Line, best, timed, usage

import fwsim


def site(folder: Path, days: float = 30) -> Iterator[Line]:
    def run(scenario: str, days: float, *more: str):
        return usage(
            FWSIM, "run", scenario, "--duration", f"{days}d", "-o", folder / "a.h5", "--force", *more
        )

    hour = ("--set", 'site.swings=[{ kw = 10000, window_s = "1h" }]')
    for more in ((), hour):  # Compiles them.
        run("data-centre", 0.125, *more)
    reserve, tenth = run("fcr-year", 10 * days), run("data-centre", days / 10)
    for work, more in (
        ("30 days of `data-centre` at 0.1 s", ()),
        ("the same with a window of an hour", hour),
    ):
        ours = run("data-centre", days, *more)
        yield Line(work, "as many slots of `fcr`", ours.seconds, reserve.seconds, 2)
        yield Line("its peak memory", "that of 3 days", ours.megabytes, tenth.megabytes, 1.15, "MB")


def plants(folder: Path, duration: str = "10d") -> Iterator[Line]:
    plant = {"signal": {"synthetic": "frequency"}, "service": {"name": "fcr", "recharge": "operator"}}
    ten = {"plant": [plant | {"name": f"plant-{n}"} for n in range(10)]}
    runs = (
        partial(fwsim.run, one | {"duration_s": duration}, folder / "a.h5", force=True)
        for one in (ten, plant)
    )
    yield Line("ten plants for ten days, with the archive", "one plant", *best(3, *map(timed, runs)), 10)


def sequences(folder: Path, days: int = 30) -> Iterator[Line]:
    scenario, signal = {"service": {"name": "fcr", "recharge": "operator"}}, {"synthetic": "frequency"}

    def coupled(sent: bool) -> None:
        config = {name: {"python": f"mosaik_adapter:{name}Sim"} for name in ("Plant", "Signal")}
        config["Nothing"] = {"python": "mosaik_step:Nothing"}
        with mosaik.World(config, skip_greetings=True, configure_logging=False) as world:
            tables = scenario if sent else scenario | {"signal": signal}
            plant = world.start("Plant", step_size=900).Plant(
                scenario=tables, archive=folder / "a.h5", force=True
            )
            if sent:
                world.connect(world.start("Signal", step_size=900).Signal(**signal, slot_s=1), plant, "f[Hz]")
            world.connect(plant, world.start("Nothing", step_size=900).Entity(), "P[MW]", "SoC")
            world.run(days * 86400, print_progress=False)

    times = best(7, *(timed(partial(coupled, sent)) for sent in (True, False)))
    yield Line(
        "30 days of frequency as sequences at 900 s steps", "`PlantSim` with its own signal", *times, 1.5
    )
