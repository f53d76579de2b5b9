"""Building an FMU as a user does, and driving either version of it through FMPy."""

import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from filelock import FileLock
from support import shell

import fwsim
from fwsim.model.spec import CONSTANTS_OF

pytest.importorskip("ziglang")
fmpy = pytest.importorskip("fmpy")
fmi2, fmi3 = (pytest.importorskip(f"fmpy.fmi{version}") for version in (2, 3))

OUTPUTS = ("power_kw", "energy_kwh", "soc", "rpm")

# The FMUs that the tests share. One has only defaults, and the other has none.
FLAGS = {
    "wheel.fmu": (),
    "3 plants.fmu": (
        *("--fmi", "3", "--preset", "dea-162", "--set", "count=3", "--set", "flywheel.soc=0.25"),
        *("--set", "rated_power_kw=500", "--set", "t_loss_s=inf", "--set", "t_cont_s=50ms"),
    ),
}


class Built(NamedTuple):
    path: Path
    folder: Path
    description: object


def build(path, *flags, **options):
    if not path.exists():
        shell(sys.executable, "-m", "fwsim", "fmu", "-o", path, *flags, **options)
        fmpy.extract(path, path.with_suffix(""))
    return Built(path, path.with_suffix(""), fmpy.read_model_description(path))


def shared(tmp_path_factory, name):
    """Built by the first test that asks, whichever of xdist's workers runs it."""
    folder = tmp_path_factory.getbasetemp()
    folder = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    with FileLock(folder / "fmu.lock"):
        return build(folder / name, *FLAGS[name])


def assert_as_simulated(outputs, spec, commands_kw, slot_s, soc=0.5):
    """To 1e-12 of each output's full scale. Returns the trace."""
    trace = fwsim.simulate(spec, commands_kw, slot_s, soc)
    scales = (spec.power_kw, spec.capacity_kwh, 1, spec.rpm_max)
    for name, values, scale in zip(OUTPUTS, outputs, scales, strict=True):
        np.testing.assert_allclose(values, getattr(trace, name), rtol=0, atol=1e-12 * scale, err_msg=name)
    return trace


def parameters_of(spec, soc=0.5):
    fields = {name: value or 0 for name, value in spec.model_dump(exclude={*CONSTANTS_OF}).items()}
    return {"rated_power_kw": fields.pop("power_kw"), "soc_start": soc, **fields}


class Wheel:
    """An instance with the same verbs in both versions. What it logs is kept in `log`."""

    def __init__(self, built, token=None):
        description = built.description
        self.is_fmi2 = description.fmiVersion == "2.0"
        self.references = {variable.name: variable.valueReference for variable in description.modelVariables}
        self.log = []
        self.fmu = (fmi2.FMU2Slave if self.is_fmi2 else fmi3.FMU3Slave)(
            guid=token or description.guid,
            modelIdentifier=description.coSimulation.modelIdentifier,
            unzipDirectory=str(built.folder),
        )

    def instantiate(self):
        def logger(*arguments):
            self.log.append(arguments[-1].decode())

        if self.is_fmi2:
            callbacks = fmi2.fmi2CallbackFunctions()
            callbacks.logger = fmi2.fmi2CallbackLoggerTYPE(logger)
            self.fmu.instantiate(callbacks=callbacks)
        else:
            self.fmu.instantiate(logMessage=logger)
        return self

    def enter_initialization(self, start_s=0.0, stop_s=None):
        self.time_s = start_s
        if self.is_fmi2:
            self.fmu.setupExperiment(startTime=start_s, stopTime=stop_s)
            self.fmu.enterInitializationMode()
        else:
            self.fmu.enterInitializationMode(startTime=start_s, stopTime=stop_s)

    def start(self, start_s=0.0, stop_s=None, **parameters):
        self.set(**parameters)
        self.enter_initialization(start_s, stop_s)
        self.fmu.exitInitializationMode()
        return self

    def set(self, **values):
        setter = self.fmu.setReal if self.is_fmi2 else self.fmu.setFloat64
        setter([self.references[name] for name in values], list(values.values()))

    def get(self, *names):
        getter = self.fmu.getReal if self.is_fmi2 else self.fmu.getFloat64
        return getter([self.references[name] for name in names])

    def step(self, step_s, **inputs):
        self.set(**inputs)
        self.fmu.doStep(self.time_s, step_s)
        self.time_s += step_s
        return self.get(*OUTPUTS)

    def follow(self, commands_kw, steps_s):
        """A row for each of `OUTPUTS`."""
        steps = np.broadcast_arrays(commands_kw, steps_s)
        return np.transpose([self.step(float(s), command_kw=float(kw)) for kw, s in zip(*steps, strict=True)])

    def serialized(self):
        state = self.fmu.getFMUState()
        content = self.fmu.serializeFMUState(state)
        self.fmu.freeFMUState(state)
        return content

    def restore(self, content):
        state = self.fmu.deserializeFMUState(content)
        self.fmu.setFMUState(state)
        self.fmu.freeFMUState(state)
        (self.time_s,) = self.get("time")
