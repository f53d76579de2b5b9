"""A controller of your own, for a year of 1 s slots in a mosaik world that steps every 15 min.

    python own_controller.py [FREQUENCY_FILE [DAYS]]

A file is repeated for as long as it takes. Without one, the frequency is synthetic.
"""

import sys

import mosaik

import fwsim

STEP_S = 900


class Washout(fwsim.Controller):
    """Answers the quick part of the frequency's deviation, and leaves the slow part to other plants."""

    filter_s: float = 300.0
    full_hz: float = 0.1
    slow_hz: float = 0.0

    def step(self, now):
        deviation_hz = now.signal - 50
        self.slow_hz += (deviation_hz - self.slow_hz) * now.slot_s / self.filter_s
        return now.reserve_kw * min(max((deviation_hz - self.slow_hz) / self.full_hz, -1.0), 1.0)


def main(file=None, days=365):
    scenario = {
        "record_every_s": "1min",
        "signal": {"file": file, "repeat": True} if file else {"synthetic": "frequency"},
        "service": {"python": f"{__file__}:Washout", "reserve_kw": 800, "recharge": "operator"},
        "flywheel": {"preset": "beacon-25", "count": 10},
    }
    simulators = {
        "Plant": {"python": "mosaik_adapter:PlantSim"},
        "Recorder": {"python": "mosaik_adapter:RecorderSim"},
    }
    with mosaik.World(simulators, skip_greetings=True, configure_logging=False) as world:
        plant = world.start("Plant", step_size=STEP_S).Plant(scenario=scenario, archive="own.h5", force=True)
        recorder = world.start("Recorder", step_size=STEP_S).Recorder(path="world.h5", force=True)
        world.connect(plant, recorder, "P[MW]", "SoC")
        world.run(until=round(float(days) * 86400), print_progress=False)

    with fwsim.open_archive("own.h5") as run:
        print(f"Delivered {run.figures['delivered_share']:.1%} in {run.figures['slots']:,} slots")


# The plant loads this file for its class, and must not start another world then.
if __name__ == "__main__":
    main(*sys.argv[1:])
