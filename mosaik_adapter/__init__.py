"""fwsim's mosaik simulators. docs/reference/mosaik.md has every parameter and attribute.

All are time-based and started with `step_size` in ticks. A step at time t takes its inputs for [t, t + δ),
and reports that slot's mean power and its end state. Power is in MW, and positive when charging.
"""

from mosaik_adapter.area import AreaSim
from mosaik_adapter.controller import ControllerSim
from mosaik_adapter.flywheel import FlywheelSim
from mosaik_adapter.plant import PlantSim
from mosaik_adapter.recorder import RecorderSim
from mosaik_adapter.signal import SignalSim

__all__ = ["AreaSim", "ControllerSim", "FlywheelSim", "PlantSim", "RecorderSim", "SignalSim"]
