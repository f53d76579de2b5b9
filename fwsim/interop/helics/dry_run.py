"""What HELICS makes of a piece of configuration, tried on a broker that exists only inside this process."""

import json
import os
import uuid
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import helics

from fwsim.errors import InputError
from fwsim.interop.helics.link import query, reason

Table = dict[str, Any]


@contextmanager
def dry_run(settings: Table) -> Iterator[Any]:
    """A federate with these settings, alone in its federation."""
    name, quiet = uuid.uuid4().hex, "--log_level=no_print"
    # These variables are meant for the real federation, and may name its broker.
    hidden = {key: os.environ.pop(key) for key in list(os.environ) if key.startswith("HELICS_")}
    broker = helics.helicsCreateBroker("inproc", name, f"--root {quiet}")
    core = helics.helicsCreateCore("inproc", f"{name}-core", f"--broker={name} {quiet}")
    alone = {"name": "plant", "core_type": "inproc", "core_name": f"{name}-core", "log_level": "no_print"}
    try:
        yield helics.helicsCreateValueFederateFromConfig(json.dumps(settings | alone))
    except helics.HelicsException as error:
        raise InputError(f"HELICS refuses {json.dumps(settings)}: {reason(error)}") from None
    finally:
        os.environ.update(hidden)
        helics.helicsCoreDisconnect(core)
        helics.helicsBrokerDisconnect(broker)


def register_input(alone: Any, entry: Table) -> tuple[Any, list[str]]:
    """The input that HELICS makes of `entry`, and the publications that it looks for, in their order."""

    def wanted() -> Counter[str]:
        answer = query(alone, "root", "unconnected_interfaces", helics.HELICS_SEQUENCING_MODE_ORDERED)
        return Counter(answer.get("unknown_publications", []))

    before, index, text = wanted(), helics.helicsFederateGetInputCount(alone), json.dumps(entry)
    try:
        helics.helicsFederateRegisterInterfaces(alone, json.dumps({"inputs": [entry | {"key": str(index)}]}))
    except helics.HelicsException as error:
        raise InputError(f"HELICS refuses {text}: {reason(error)}") from None
    targets = sorted(wanted() - before, key=lambda target: text.find(json.dumps(target)))
    return helics.helicsFederateGetInputByIndex(alone, index), targets


@cache
def converted(unit: str, to_unit: str) -> float | None:
    """One `unit` in `to_unit`, if HELICS knows how."""
    publications = [{"key": "one", "global": True, "type": "double", "unit": unit}]
    with dry_run({"publications": publications, "subscriptions": [{"key": "one", "unit": to_unit}]}) as alone:
        try:
            helics.helicsFederateEnterInitializingMode(alone)
        except helics.HelicsException:
            return None
        helics.helicsPublicationPublishDouble(helics.helicsFederateGetPublicationByIndex(alone, 0), 1.0)
        helics.helicsFederateEnterExecutingMode(alone)
        return float(helics.helicsInputGetDouble(helics.helicsFederateGetInputByIndex(alone, 0)))
