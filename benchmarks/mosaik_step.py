"""Print the seconds that one mosaik step takes: `mosaik_step.py NAME ENTITIES STEPS`.

NAME is `fwsim`, `plant` (as many different units in one entity), `pysimmods` or `nothing`.
Each entity gets a new set-point every step, and three of its outputs are read. The script needs only mosaik
and the simulator under test, so it also runs in a rival's own environment.
"""

import sys
import time
from itertools import pairwise

import mosaik
import mosaik_api_v3


class Nothing(mosaik_api_v3.Simulator):
    """Takes any input and gives the same number for every output."""

    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["a", "b", "c"], "any_inputs": True}
        super().__init__({"models": {"Entity": model}})

    def init(self, sid, time_resolution=1.0, step_size=1):
        self.step_size = step_size
        return self.meta

    def create(self, num, model):
        return [{"eid": str(k), "type": model} for k in range(num)]

    def step(self, time, inputs, max_advance):
        self.value = 0.004 if time % 2 else -0.003
        return time + self.step_size

    def get_data(self, outputs):
        return {eid: dict.fromkeys(attrs, self.value) for eid, attrs in outputs.items()}


class Clock(Nothing):
    """Reads the time at every step."""

    def step(self, step, inputs, max_advance):
        READINGS.append(time.perf_counter())
        return step + 1


READINGS = []
SIMULATORS = {
    "nothing": {"python": "__main__:Nothing"},
    "clock": {"python": "__main__:Clock"},
    "fwsim": {"python": "mosaik_adapter:FlywheelSim"},
    "plant": {"python": "mosaik_adapter:PlantSim"},
    "pysimmods": {"python": "pysimmods.mosaik_bridge.pysim_mosaik:PysimmodsSimulator"},
}


def entities_of(world, name, count):
    """The entities, their set-point, and three outputs."""
    if name == "fwsim":
        return world.start(name).Flywheel.create(count), "P_set[MW]", ("P[MW]", "SoC", "E[MWh]")
    if name == "plant":
        fleet = {"flywheel.copies": count, "flywheel.spread": 0.2, "service.reserve_kw": 50 * count}
        return (
            [world.start(name).Plant(scenario="fcr-day", overrides=fleet)],
            "P_set[MW]",
            ("P[MW]", "SoC", "E[MWh]"),
        )
    if name == "pysimmods":
        from pysimmods.buffer.batterysim.presets import battery_preset

        params, inits = battery_preset(100)
        batteries = world.start(name, step_size=1).Battery.create(count, params=params, inits=inits)
        return batteries, "p_set_mw", ("p_mw", "q_mvar", "soc_percent")
    return world.start(name).Entity.create(count), "set", ("a", "b", "c")


def seconds_a_step(name, count, steps):
    world = mosaik.World(SIMULATORS, skip_greetings=True, configure_logging=False)
    source, sink = world.start("nothing").Entity(), world.start("clock").Entity()
    entities, set_point, outputs = entities_of(world, name, count)
    for entity in entities:
        world.connect(source, entity, ("a", set_point))
        world.connect(entity, sink, *outputs)
    world.run(steps + 1, print_progress=False)
    # The best tenth of the run, which a busy machine has disturbed least.
    tenth = steps // 10
    return min(later - earlier for earlier, later in pairwise(READINGS[::tenth])) / tenth


if __name__ == "__main__":
    print(seconds_a_step(sys.argv[1], int(sys.argv[2]), int(sys.argv[3])))
