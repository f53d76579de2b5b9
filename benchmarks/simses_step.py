"""Print the seconds that one step of a simses 2 battery takes. Runs in an environment that has simses."""

import time

from simses.battery.battery import Battery
from simses.model.cell.sony_lfp import SonyLFP

STEPS = 20_000

battery = Battery(SonyLFP(), circuit=(240, 10), initial_states={"start_soc": 0.5, "start_T": 25.0})
began = time.perf_counter()
for step in range(STEPS):
    battery.step(5000.0 if step % 2 else -5000.0, 1.0)
print((time.perf_counter() - began) / STEPS)
