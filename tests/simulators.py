"""Small mosaik simulators that stand around ours in a real world."""

import os
import signal
import sys

import mosaik
import mosaik_api_v3


class Script(mosaik_api_v3.Simulator):
    """Gives `values[time]` as `out`, and keeps what it is given in `seen`."""

    def __init__(self):
        model = {
            "public": True,
            "params": ["values", "eid", "seen", "fail"],
            "attrs": ["out"],
            "any_inputs": True,
        }
        super().__init__({"models": {"Script": model}})
        self.entities = {}

    def init(self, sid, time_resolution=1.0, step_size=1):
        self.step_size = step_size
        return self.meta

    def create(self, num, model, eid=None, **params):
        eid = eid or f"script-{len(self.entities)}"
        self.entities[eid] = params
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.index = time // self.step_size
        for eid, params in self.entities.items():
            for attr, sources in inputs.get(eid, {}).items():
                params.get("seen", {}).setdefault(attr, []).append(list(sources.values()))
            match params.get("fail"):
                case ["raise", when] if when == time:
                    raise ZeroDivisionError("the script went wrong")
                case ["exit", when] if when == time:
                    sys.exit(0)
                case ["die", when] if when == time:
                    os._exit(1)
                case ["interrupt", when] if when == time:
                    os.kill(os.getpid(), signal.SIGTERM)
        return time + self.step_size

    def get_data(self, outputs):
        values = {eid: self.entities[eid]["values"] for eid in outputs}
        return {eid: {"out": series[self.index % len(series)]} for eid, series in values.items()}


class Echo(Script):
    """Gives back its one input."""

    def step(self, time, inputs, max_advance):
        ((self.value,),) = (sources.values() for sources in inputs["script-0"].values())
        return time + 1

    def get_data(self, outputs):
        return {"script-0": {"out": self.value}}


class Unfinished(Script):
    def finalize(self):
        raise OSError("the log is lost")


class Quitter(Script):
    def init(self, sid, time_resolution=1.0):
        sys.exit("no licence")


class Events(mosaik_api_v3.Simulator):
    """Gives a value only at the times in `values`."""

    def __init__(self):
        model = {"public": True, "params": ["values"], "attrs": ["out"]}
        super().__init__({"type": "event-based", "models": {"Events": model}})

    def create(self, num, model, values):
        self.values = values
        return [{"eid": "events", "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        return min((later for later in self.values if later > time), default=None)

    def get_data(self, outputs):
        return {"events": {"out": self.values[self.time]}}


class Haggler(mosaik_api_v3.Simulator):
    """Answers each `SoC` with the next of its `offers`, within one time step, until they run out."""

    def __init__(self):
        model = {"public": True, "params": ["offers"], "attrs": ["SoC", "out"]}
        super().__init__({"type": "event-based", "models": {"Haggler": model}})
        self.time = None

    def create(self, num, model, offers):
        self.offers = offers
        return [{"eid": "haggler", "type": model}]

    def step(self, time, inputs, max_advance):
        self.round = self.round + 1 if time == self.time else 0
        self.time = time

    def get_data(self, outputs):
        offers = self.offers[self.time]
        return {"haggler": {"out": offers[self.round]}} if self.round < len(offers) else {}


CONFIG = {name: {"python": f"simulators:{name}"} for name in ("Script", "Events", "Haggler")} | {
    name: {"python": f"mosaik_adapter:{name}Sim"}
    for name in ("Plant", "Flywheel", "Controller", "Signal", "Area", "Recorder")
}


def new_world(config=None, **options):
    options = {"cache": False, "skip_greetings": True, "configure_logging": False} | options
    return mosaik.World(CONFIG | (config or {}), **options)


def feed(world, values, target, attr, step_size=1):
    world.connect(world.start("Script", step_size=step_size).Script(values=values), target, ("out", attr))


def watch(world, entities, *attrs, step_size=1):
    """For each attribute, a row of the entities' values at each step, filled as the world runs."""
    seen = {}
    probe = world.start("Script", step_size=step_size).Script(seen=seen)
    for entity in entities:
        world.connect(entity, probe, *attrs)
    return seen


if __name__ == "__main__":
    sys.exit(mosaik_api_v3.start_simulation(Script(), configure_logging=False))
