"""A real HELICS broker and other federates, each in a process of its own, on free ports of 127.0.0.1.

Run as a program, this is such a federate.
"""

import itertools
import json
import math
import os
import socket
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import helics

# Below the ports that the system gives to outgoing connections, and apart for each worker of pytest.
_CANDIDATES = itertools.count(10_000 + os.getpid() % 25 * 400, 6)


def island(time_s, seen):
    """A made-up grid, whose every answer depends on the plant's last step. Powers are in MW and Mvar."""
    return {
        "f": 50 + 0.15 * math.sin(time_s / 70) - 0.2 * seen["P"],
        "P_set": 0.3 * (0.9 - seen["SoC"]) + 0.05 * (seen["P_max"] - seen["P_min"]),
        "Vm": 1 + 0.08 * math.cos(time_s / 50) - 0.1 * seen["Q"],
    }


def free_ports(count):
    """The first of `count` in a row: a ZeroMQ broker listens on two."""
    while True:
        first = next(_CANDIDATES)
        with ExitStack() as held, suppress(OSError):
            for port in range(first, first + count):
                held.enter_context(socket.socket()).bind(("127.0.0.1", port))
            return first


class Federation:
    """`start` runs a command in the background until the test ends."""

    def __init__(self, start):
        self._start, self._port = start, free_ports(6)
        self._ports_left = iter(range(self._port + 2, self._port + 6))
        self.address = f"127.0.0.1:{self._port}"

    def broker(self, federates=2):
        # The command of that name is a wrapper, and killing it would leave the broker.
        program = Path(helics.__file__).parent / "install" / "bin" / "helics_broker"
        return self._start(program, f"-f{federates}", "--local_interface=127.0.0.1", f"--port={self._port}")

    def _network(self):
        return {"local_interface": "127.0.0.1", "localport": next(self._ports_left)}

    def plant(self, **settings):
        """The arguments of `fwsim` for a plant with this configuration."""
        Path("plant.json").write_text(json.dumps(self._network() | settings))
        return ["helics", "--config", "plant.json", "--broker", self.address]

    def peer(self, publications, reads=None, name="grid", period=10, **behaviour):
        """`reads` has the units of the plant's outputs. For `behaviour`, see `run_peer`."""
        configuration = self._network() | {
            "name": name,
            "broker_address": self.address,
            "period": period,
            "uninterruptible": True,
            "log_level": "no_print",
            "publications": [{"type": "double"} | entry for entry in publications],
            "subscriptions": [{"key": f"flywheel/{key}", "unit": u} for key, u in (reads or {}).items()],
        }
        peer = self._start(sys.executable, __file__, json.dumps({"configuration": configuration} | behaviour))
        assert "joined\n" in peer.stdout  # So a slow start does not count against the plant's time-out.
        return peer


def run_peer(configuration, steps=6, values=None, ending="finish", slow_s=0, first=None):
    """In each step, print what the plant gave, and publish the next of `values`, or as the `island`.

    Each publication has its own list of `values`. None publishes nothing, and so does the end of a list.
    `first` has what is published in the initializing mode.
    """
    federate = helics.helicsCreateValueFederateFromConfig(json.dumps(configuration))
    publications = {key.rpartition("/")[2]: handle for key, handle in federate.publications.items()}
    print("joined", flush=True)
    federate.enter_initializing_mode()
    publish(publications, first or {})
    federate.enter_executing_mode()
    for step in range(steps):
        if step:
            helics.helicsFederateRequestNextStep(federate)
        seen = {key.rpartition("/")[2]: handle.double for key, handle in federate.subscriptions.items()}
        print(json.dumps(seen), flush=True)
        if values is None:
            answers = island(step * configuration["period"], seen)
            answers["P_set"] *= 1000  # It is published in kW.
        else:
            answers = {key: series[step] for key, series in values.items() if step < len(series)}
        time.sleep(slow_s if step == 1 else 0)
        publish(publications, answers)
    if ending != "finish":
        helics.helicsFederateRequestNextStep(federate)
        print("ending", flush=True)
        end(federate, ending)
    federate.disconnect()


def publish(publications, values):
    by_type = {list: helics.helicsPublicationPublishVector, str: helics.helicsPublicationPublishString}
    for key, value in values.items():
        if value is not None:
            by_type.get(type(value), helics.helicsPublicationPublishDouble)(publications[key], value)


def end(federate, how):
    if how == "killed":
        time.sleep(0.2)  # Its last request is on its way.
        os.kill(os.getpid(), 9)
    elif how == "listening":
        while helics.helicsFederateRequestTime(federate, helics.HELICS_TIME_MAXTIME) < 1e9:
            pass
        return
    elif how == "exception":
        raise RuntimeError("the power flow diverged")
    elif how == "local error":
        helics.helicsFederateLocalError(federate, 1, "the power flow diverged")
    elif how == "global error":
        time.sleep(0.2)
        helics.helicsFederateGlobalError(federate, 1, "the power flow diverged")
    time.sleep(60)


if __name__ == "__main__":
    run_peer(**json.loads(sys.argv[1]))
