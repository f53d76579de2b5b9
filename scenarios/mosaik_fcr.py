"""An hour of frequency containment in plain mosaik: signal → controller → flywheel → recorder."""

import mosaik

import fwsim

NAMES = ["SignalSim", "ControllerSim", "FlywheelSim", "RecorderSim"]
SIMULATORS = {name: {"python": f"mosaik_adapter:{name}"} for name in NAMES}

# With mosaik's cache, a time-shifted connection can deliver None.
with mosaik.World(SIMULATORS, cache=False, skip_greetings=True, configure_logging=False) as world:
    # For measured frequency, write Signal(file="frequency.csv").
    signal = world.start("SignalSim", step_size=1).Signal(synthetic="frequency", seed=1)
    controller = world.start("ControllerSim", step_size=1).Controller(
        service="fcr", preset="beacon-25", reserve_kw=50, recharge="operator"
    )
    wheel = world.start("FlywheelSim", "plant", step_size=1).Flywheel(preset="beacon-25", soc=0.5)
    recorder = world.start("RecorderSim", step_size=1).Recorder(path="mosaik_fcr.h5", force=True)

    world.connect(signal, controller, "f[Hz]", "coverage")
    world.connect(controller, wheel, "P_set[MW]")
    world.connect(wheel, controller, "SoC", time_shifted=1, initial_data={"SoC": 0.5})
    world.connect(signal, recorder, "f[Hz]")
    world.connect(wheel, recorder, "P[MW]", "SoC")
    world.run(until=3600, print_progress=False)

with fwsim.open_archive("mosaik_fcr.h5") as archive:
    soc = archive["foreign/plant.Flywheel-0.SoC"]
print(f"SoC stayed between {soc.min():.3f} and {soc.max():.3f}")
