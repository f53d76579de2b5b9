"""A step of the FMU through FMPy, beside the same calls into a library that does nothing."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave
from measuring import Line, best, timed

from fwsim.interop.fmu.builder import compile_library
from fwsim.interop.fmu.platforms import PLATFORMS, this_machine

IDLE = "".join(
    f'__attribute__((visibility("default"))) int {name}() {{ return 0; }}\n'
    for name in dir(FMU2Slave)
    if name.startswith("fmi2")
)


def idle_slave(folder: Path) -> FMU2Slave:
    platform = PLATFORMS[this_machine()]
    source, library = folder / "idle.c", folder / f"idle{platform.suffix}"
    source.write_text(IDLE)
    compile_library(library, platform, source)
    return FMU2Slave(guid="", modelIdentifier="idle", unzipDirectory=folder, libraryPath=str(library))


def fmu(folder: Path) -> Iterator[Line]:
    path = folder / "wheel.fmu"
    subprocess.run([sys.executable, "-m", "fwsim", "fmu", "-o", path], check=True, capture_output=True)
    description = fmpy.read_model_description(path)
    wheel = fmpy.instantiate_fmu(fmpy.extract(path, folder / "wheel"), description)
    idle = idle_slave(folder)
    inputs = [v.valueReference for v in description.modelVariables if v.name == "command_kw"]
    outputs = [v.valueReference for v in description.modelVariables if v.causality == "output"]
    rng = np.random.default_rng(0)
    commands = rng.uniform(-100, 100, 2000).tolist()

    def drive(slave: FMU2Slave, steps_s: list[float]) -> None:
        time_s = 0.0
        for command, step_s in zip(commands, steps_s, strict=True):
            slave.setReal(inputs, [command])
            slave.doStep(time_s, step_s)
            slave.getReal(outputs)
            time_s += step_s

    def from_the_start(steps_s: list[float]) -> None:
        wheel.reset()
        wheel.enterInitializationMode()
        wheel.exitInitializationMode()
        drive(wheel, steps_s)

    cases = {
        "FMU through FMPy, a step of 1 s": [1.0] * len(commands),
        "the same, each step of a new length": rng.uniform(0.1, 2, len(commands)).tolist(),
    }
    for name, steps_s in cases.items():
        times = best(100, timed(partial(from_the_start, steps_s)), timed(partial(drive, idle, steps_s)))
        yield Line(name, "an FMU that does nothing", *np.divide(times, len(commands)), 1.3)
