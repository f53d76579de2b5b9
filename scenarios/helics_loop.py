"""A flywheel plant holds the frequency of a small island, through HELICS.

    python helics_loop.py

This program is the broker and the island. It starts the plant as a second process, configured by
helics_loop.json. It needs fwsim's `helics` extra, and uses only a free port of 127.0.0.1.
"""

import socket
import subprocess
import sys
from pathlib import Path

import helics

PERIOD_S, STEPS = 0.1, 600
INERTIA_KW_S_PER_HZ, DAMPING_KW_PER_HZ = 4000, 400
LOAD_STEP_KW, LOAD_STEP_AT_S = 300, 5

with socket.socket() as probe:
    probe.bind(("127.0.0.1", 0))
    port = probe.getsockname()[1]
address = f"127.0.0.1:{port}"
broker = helics.helicsCreateBroker("tcp_ss", "", f"--federates=2 --local_interface=127.0.0.1 --port={port}")

command = [sys.executable, "-m", "fwsim", "helics", "--broker", address, "-o", "helics_loop.h5", "--force"]
command += ["--config", str(Path(__file__).with_suffix(".json"))]
command += ["--service", "fcr", "--count", "5", "--slot", "100ms", "--duration", f"{STEPS * PERIOD_S}s"]

with subprocess.Popen(command) as plant:
    island = helics.helicsCreateValueFederateFromConfig(
        f'{{"name": "island", "core_type": "tcp_ss", "broker_address": "{address}", "period": {PERIOD_S}}}'
    )
    frequency = island.register_publication("frequency", "double", "Hz")
    power = island.register_subscription("flywheel/P", "kW")  # HELICS converts the plant's MW.
    island.enter_executing_mode()

    deviation_hz = lowest_hz = 0.0
    for step in range(STEPS):
        load_kw = LOAD_STEP_KW if step * PERIOD_S >= LOAD_STEP_AT_S else 0
        surplus_kw = -load_kw - power.double - DAMPING_KW_PER_HZ * deviation_hz
        deviation_hz += surplus_kw * PERIOD_S / INERTIA_KW_S_PER_HZ
        lowest_hz = min(lowest_hz, deviation_hz)
        frequency.publish(50 + deviation_hz)
        helics.helicsFederateRequestNextStep(island)
    island.disconnect()

broker.wait_for_disconnect()
print(f"\nThe frequency fell to {50 + lowest_hz:.3f} Hz and settled at {50 + deviation_hz:.3f} Hz.")
print(f"Without the plant it would settle at {50 - LOAD_STEP_KW / DAMPING_KW_PER_HZ:.3f} Hz.")
sys.exit(plant.returncode)
