"""A network operator in a mosaik world, who gives a plant its range from what mosaik-pandapower-2 measures.

    python mosaik_limits.py [HOURS]

It needs fwsim's `grid` extra and mosaik-csv. The frequency and the load are synthetic.
"""

import math
import sys
from datetime import datetime, timedelta
from pathlib import Path

import mosaik
import mosaik_api_v3

import fwsim

STEP_S, START = 60, datetime(2025, 4, 28)
HOURS = float(sys.argv[1]) if len(sys.argv) > 1 else 2
LIMIT_PERCENT, LIMIT_PU = 100, 1.05
# What a megawatt at the plant's bus does to the line and to the voltage, from two power flows.
PERCENT_PER_MW, PU_PER_MW = 22.4, -0.017
SIMULATORS = {
    "Plant": {"python": "mosaik_adapter:PlantSim"},
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Load": {"python": "mosaik_csv:CSV"},
    "Operator": {"python": "__main__:Operator"},
    "Recorder": {"python": "mosaik_adapter:RecorderSim"},
}
SCENARIO = {
    "signal": {"synthetic": "frequency"},
    "service": {"name": "fcr", "reserve_kw": 500, "recharge": "operator"},
    "flywheel": {"preset": "beacon-25", "count": 10, "soc": 0.6},
}


class Operator(mosaik_api_v3.Simulator):
    """The range is the plant's last power, plus the room that was left at that power."""

    def __init__(self) -> None:
        attrs = ["P[MW]", "loading[%]", "Vm[pu]", "P_lower[MW]", "P_upper[MW]"]
        super().__init__(
            {"type": "time-based", "models": {"Operator": {"public": True, "params": [], "attrs": attrs}}}
        )

    def create(self, num, model):
        return [{"eid": "Operator", "type": model}]

    def step(self, time, inputs, max_advance):
        seen = {attr: max(values.values()) for attr, values in inputs["Operator"].items()}
        self.range_mw = {
            "P_lower[MW]": seen["P[MW]"] + (LIMIT_PU - seen["Vm[pu]"]) / PU_PER_MW,
            "P_upper[MW]": seen["P[MW]"] + (LIMIT_PERCENT - seen["loading[%]"]) / PERCENT_PER_MW,
        }
        return time + STEP_S

    def get_data(self, outputs):
        return {"Operator": self.range_mw}


# A load that swells for some minutes in each hour.
minutes = range(round(HOURS * 60) + 1)
rows = (f"{START + timedelta(minutes=k)},{0.3 * math.sin(math.pi * k / 60) ** 4:.4f}\n" for k in minutes)
Path("load.csv").write_text("Load\nDate,P\n" + "".join(rows))

# With mosaik's cache, a time-shifted connection can deliver None.
with mosaik.World(SIMULATORS, cache=False, skip_greetings=True, configure_logging=False) as world:
    plant = world.start("Plant", step_size=STEP_S).Plant(scenario=SCENARIO, archive="plant.h5", force=True)
    grid = world.start("Grid", "grid", step_size=STEP_S).Grid(network_function="create_cigre_network_mv")
    load = world.start("Load", sim_start=str(START), datafile="load.csv").Load()
    operator = world.start("Operator").Operator()
    recorder = world.start("Recorder", step_size=STEP_S).Recorder(path="grid.h5", force=True)

    bus, line = grid.children_dict["Bus-11"], grid.children_dict["Line-1"]
    world.connect(load, grid.children_dict["Bus-10"], ("P", "P_load[MW]"))
    world.connect(plant, bus, ("P[MW]", "P_load[MW]"))
    world.connect(plant, operator, "P[MW]")
    world.connect(bus, operator, "Vm[pu]")
    world.connect(line, operator, "loading[%]")
    # The range comes a step late, so a load that rises passes the limit by as much as it rose in that step.
    first_mw = {"P_lower[MW]": -1.0, "P_upper[MW]": 0.0}
    world.connect(operator, plant, *first_mw, time_shifted=STEP_S, initial_data=first_mw)
    world.connect(line, recorder, "loading[%]")
    world.run(until=round(HOURS * 3600), print_progress=False)

with fwsim.open_archive("plant.h5") as run, fwsim.open_archive("grid.h5") as grid_run:
    (loading_percent,) = (grid_run[name] for name in grid_run.series)
    print(f"Highest loading of the line: {loading_percent.max():.1f}%")
    print(f"Delivered {run.figures['delivered_share']:.1%} of the reserve")
    print(f"Held back {run.figures['curtailed_kwh']:.1f} kWh; relief {run.figures['relief_kwh']:.1f} kWh")
