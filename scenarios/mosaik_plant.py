"""A week of 1 s physics in a mosaik world that steps every 15 min.

    python mosaik_plant.py [FREQUENCY_FILE [DAYS]]

It needs fwsim's `grid` extra and mosaik-csv. Without a file, the frequency is synthetic, as the load is.
"""

import math
import sys
from datetime import datetime, timedelta
from pathlib import Path

import mosaik

import fwsim

STEP_S, START = 900, datetime(2025, 4, 28)
DAYS = float(sys.argv[2]) if len(sys.argv) > 2 else 7
SIMULATORS = {
    "Plant": {"python": "mosaik_adapter:PlantSim"},
    "Grid": {"python": "mosaik_components.pandapower:Simulator"},
    "Load": {"python": "mosaik_csv:CSV"},
    "Recorder": {"python": "mosaik_adapter:RecorderSim"},
}
SCENARIO = {
    "signal": {"file": sys.argv[1], "repeat": True} if len(sys.argv) > 1 else {"synthetic": "frequency"},
    "service": {"name": "fcr", "reserve_kw": 500, "recharge": "operator"},
    "flywheel": {"preset": "beacon-25", "count": 10},
    "voltage_control": {"curve": [[0.90, -0.3], [0.95, 0], [1.05, 0], [1.10, 0.3]]},
}

times = (START + timedelta(seconds=k * STEP_S) for k in range(round(DAYS * 96) + 1))
rows = (f"{time},{0.3 - 0.2 * math.cos(math.tau * time.hour / 24):.4f}\n" for time in times)
Path("load.csv").write_text("Load\nDate,P\n" + "".join(rows))

# With mosaik's cache, a time-shifted connection can deliver None.
with mosaik.World(SIMULATORS, cache=False, skip_greetings=True, configure_logging=False) as world:
    plant = world.start("Plant", step_size=STEP_S).Plant(scenario=SCENARIO, archive="plant.h5", force=True)
    grid = world.start("Grid", "grid", step_size=STEP_S).Grid(network_function="create_cigre_network_mv")
    load = world.start("Load", sim_start=str(START), datafile="load.csv").Load()
    recorder = world.start("Recorder", step_size=STEP_S).Recorder(path="grid.h5", force=True)

    bus = grid.children_dict["Bus-11"]
    world.connect(load, bus, ("P", "P_load[MW]"))
    world.connect(plant, bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
    world.connect(bus, plant, "Vm[pu]", time_shifted=STEP_S, initial_data={"Vm[pu]": 1.0})
    world.connect(bus, recorder, "Vm[pu]")
    world.run(until=round(DAYS * 86400), print_progress=False)

with fwsim.open_archive("plant.h5") as run, fwsim.open_archive("grid.h5") as grid_run:
    print(f"Delivered {run.figures['delivered_share']:.1%} in {run.figures['slots']:,} slots")
    print(f"Lowest voltage at the plant: {grid_run['foreign/grid.Bus-11.Vm[pu]'].min():.4f} pu")
