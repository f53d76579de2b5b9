"""Record what a release offers and gives: `python pin.py FOLDER`, with that release on the import path.

Run it once for each release. What it wrote for an earlier one never changes, and the history has the form
of this script that fitted that release.
"""

import inspect
import json
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path

import typer.main
from pydantic import BaseModel

import fwsim
import mosaik_adapter
from fwsim.cli import app
from fwsim.services.service import SERVICES

FOREIGN = {"name": "meter", "python": "simulators:Script", "model": "Script", "record": "out"}
NORDIC = {"service.name": "fcr-n", "service.reserve_kw": 10, "flywheel.soc": 0.1}
UNEQUAL = {"flywheel.copies": 2, "flywheel.spread": 0.2}
WEEK = {"record_every_s": "7h", "duration_s": "7d"}
# Each run by its name: the bundled scenario, and its overrides.
FINISHED = {
    "fcr-day": ("fcr-day", {"record_every_s": "15min"}),
    "feeder": ("feeder", {"record_every_s": 10, "duration_s": 200}),
    "grid-year": ("grid-year", {"duration_s": "2h", "voltage_control.curve": [[0.94, -0.6], [0.96, 0]]}),
    "hybrid": ("hybrid", {"record_every_s": "15min"}),
    "load-step": ("load-step", {"record_every_s": 0.5}),
    "peak-shaving": ("peak-shaving", {"record_every_s": 60}),
    "pv-smoothing": ("pv-smoothing", {"record_every_s": 200}),
    "regulation": ("regulation", {"record_every_s": "15min", "service.dispatch": "soc", **UNEQUAL}),
}
INTERRUPTED = {
    "hybrid": ("hybrid", WEEK),
    "nordic": ("fcr-day", WEEK | NORDIC | UNEQUAL),
    "smoothing": ("pv-smoothing", WEEK),
    "inertia": ("fcr-day", WEEK | {"service.name": "inertia", "service.manage_soc": True}),
    "load-step": ("load-step", {"record_every_s": 0.3, "duration_s": 3, "engine": "mosaik"}),
    "feeder": ("feeder", {"record_every_s": 10, "duration_s": 60}),
}


def parameters(function):
    return [
        f"{p.name}: {p.kind.name} = {p.default!r}" for p in inspect.signature(function).parameters.values()
    ]


def names_in(thing):
    """Of a function, its parameters in order. Of a class, those of its public methods too."""
    if isinstance(thing, type) and issubclass(thing, BaseException):
        return {"": [base.__name__ for base in thing.__mro__]}
    # pydantic changes the signature of a class when it is first used.
    names = {"": parameters(thing.__init__)[1:] if hasattr(thing, "model_fields") else parameters(thing)}
    if isinstance(thing, type):
        for name in {*dir(thing), *getattr(thing, "model_fields", ())} - {*dir(BaseModel), *dir(tuple)}:
            if not name.startswith("_"):
                member = getattr(thing, name, None)
                names[name] = parameters(member) if callable(member) else []
    return names


def keys_in(schema, definitions, prefix=""):
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    for option in [*schema.get("anyOf", []), *filter(None, [schema.get("items")])]:
        yield from keys_in(option, definitions, prefix)
    for key, inner in schema.get("properties", {}).items():
        yield prefix + key
        yield from keys_in(inner, definitions, f"{prefix}{key}.")


def surface(scenario_class):
    schema = scenario_class.model_json_schema()
    keys = set(keys_in(schema, schema["$defs"]))
    for service, _ in SERVICES.values():
        own = service.model_json_schema()
        keys |= set(keys_in(own, own.get("$defs"), "service."))
    commands = typer.main.get_command(app).commands
    simulators = {name: getattr(mosaik_adapter, name)().meta["models"] for name in mosaik_adapter.__all__}
    return {
        "python": {name: names_in(getattr(fwsim, name)) for name in fwsim.__all__},
        "flags": sorted(
            f"{name} {flag}"
            for name, command in commands.items()
            for option in command.params
            for flag in (*option.opts, *option.secondary_opts)
            if flag.startswith("-")
        ),
        "keys": sorted(keys),
        "mosaik": sorted(
            f"{simulator}.{model} {part} {name}"
            for simulator, models in simulators.items()
            for model, meta in models.items()
            for part in ("params", "attrs")
            for name in meta[part]
        ),
    }


def main():
    from fwsim.planning.loading import load_scenario
    from fwsim.planning.plan import make_plan
    from fwsim.planning.scenario import Scenario
    from fwsim.study.runner import Study
    from fwsim.study.watch import Watch

    Path("surface.json").write_text(json.dumps(surface(Scenario), indent=1, sort_keys=True) + "\n")
    Path("interrupted.json").write_text(json.dumps(INTERRUPTED, indent=1) + "\n")
    for name, (scenario, overrides) in FINISHED.items():
        fwsim.run(scenario, f"{name}.h5", overrides=overrides)
    foreign = FOREIGN | {"model_params": {"values": [49.9, 50.1, 50.0]}, "feeds": {"out": "signal"}}
    fwsim.run({"duration_s": 6, "service": {"name": "fcr"}, "simulator": foreign}, "foreign.h5")
    for name, (scenario, overrides) in INTERRUPTED.items():
        fwsim.run(scenario, f"whole-{name}.h5", overrides=overrides)
        watch = Watch()
        watch.on_progress = lambda done, total, watch=watch: setattr(
            watch, "stop_signal", signal.SIGINT * (done > total / 4)
        )
        with suppress(KeyboardInterrupt):
            Study(make_plan(load_scenario(scenario, overrides)), watch).execute(f"cut-{name}.h5")


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    main()
