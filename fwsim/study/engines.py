"""The engines that drive a plan's plant to its end. The default one is here, and needs only SimPy."""

from collections.abc import Callable
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any, NamedTuple

from fwsim.errors import InputError
from fwsim.planning.plan import Plan
from fwsim.plant.stepper import Stepper
from fwsim.study.recording import Recording


class Engine(NamedTuple):
    run: Callable[[Recording], None]
    solver: Any = None  # of power flows, where it is not the default


def engine_of(plan: Plan) -> Engine:
    if plan.scenario.engine == "simpy":
        return Engine(_run_on_simpy)
    # The adapter builds on this package, so it is found through an entry point and not imported.
    for found in entry_points(group="fwsim.engines", name=str(plan.scenario.engine)):
        adapter = import_module(found.module)
        return Engine(adapter.run, adapter.power_flow_solver() if plan.grid else None)
    raise InputError("the mosaik engine is found only in an installed fwsim; run `pip install -e .` first")


def _run_on_simpy(recording: Recording) -> None:
    stepper = Stepper(recording.plan, recording.plants, recording.slots, recording)
    recording.begin()
    stepper.run()
