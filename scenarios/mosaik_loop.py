"""A closed frequency loop in plain mosaik: a 10 MW load step on an island, met by 50 flywheels on droop."""

import mosaik

import fwsim

NAMES = ["SignalSim", "AreaSim", "ControllerSim", "FlywheelSim", "RecorderSim"]
SIMULATORS = {name: {"python": f"mosaik_adapter:{name}"} for name in NAMES}
PLANT = {"preset": "beacon-25", "count": 50}

# One tick is 10 ms. With mosaik's cache, a time-shifted connection can deliver None.
with mosaik.World(
    SIMULATORS, time_resolution=0.01, cache=False, skip_greetings=True, configure_logging=False
) as world:
    load = world.start("SignalSim", step_size=1).Signal(synthetic="step", peak_kw=10_000, at_s=1)
    area = world.start("AreaSim", "island", step_size=1).Area(nominal_hz=50, base_mw=100)
    controller = world.start("ControllerSim", step_size=1).Controller(
        service="droop", droop=0.01, deadband_hz=0.02, **PLANT
    )
    wheel = world.start("FlywheelSim", step_size=1).Flywheel(**PLANT)
    recorder = world.start("RecorderSim", step_size=1).Recorder(path="mosaik_loop.h5", force=True)

    world.connect(load, area, ("P[MW]", "P_load[MW]"))
    # The frequency at the end of one slot sets the command of the next.
    world.connect(area, controller, "f[Hz]", time_shifted=1, initial_data={"f[Hz]": 50.0})
    world.connect(controller, wheel, "P_set[MW]")
    world.connect(wheel, area, "P_gen[MW]")
    world.connect(area, recorder, "f[Hz]")
    world.connect(wheel, recorder, "P[MW]")
    world.run(until=1000, print_progress=False)

with fwsim.open_archive("mosaik_loop.h5") as archive:
    print(f"Nadir: {archive['foreign/island.Area-0.f[Hz]'].min():.4f} Hz")
