"""One case of a sweep: running it, and the hash of all that its result depends on."""

import hashlib
import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any, NamedTuple

import cloudpickle

import fwsim
from fwsim.errors import AssumptionWarning
from fwsim.files import sha256_of
from fwsim.metrics.figure import Figures
from fwsim.planning.in_memory import InMemory
from fwsim.planning.loading import load_scenario
from fwsim.planning.plan import Plan, controlled, make_plan
from fwsim.planning.scenario import Scenario
from fwsim.planning.tables import Table, file_tables
from fwsim.services.controller_code import fingerprint
from fwsim.services.custom import code_key
from fwsim.services.service import SERVICES
from fwsim.signals.reader import find_files
from fwsim.study.runner import run


class Job(NamedTuple):
    """All that another process needs, with the services, since some may be registered only here."""

    tables: Table
    controller: Any
    network: Any
    services: dict[str, Any] = SERVICES

    def scenario(self) -> Scenario:
        return load_scenario(self.tables, None, self.network is not None, self.controller)

    def plan(self) -> Plan:
        return make_plan(self.scenario(), self.controller, net=self.network)

    def run(self) -> tuple[Figures, str]:
        """The figures, and the code that has made them."""
        SERVICES.update(self.services)
        code = self.code()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)  # It is among the notes.
            return run(self.tables, controller=self.controller, network=self.network), code

    def code(self) -> str:
        """A hash of the user's code. A settled service has the fingerprint of its controller."""
        scenario = self.scenario()
        plants = controlled(scenario.plants, self.controller).values()
        services = [one.settled(plant, scenario) for plant in plants for one in plant.service]
        outside = [fingerprint(type(one), {}) for one in services if not one.__module__.startswith("fwsim.")]
        own = self.controller and code_key(self.controller)
        settings = [one.model_dump(exclude={"inputs"}) for one in services]
        return _hashed([settings, outside, own, [*map(sha256_of, _simulator_files(scenario))]])

    @property
    def sends_code(self) -> bool:
        """Whether some code travels with it, as no worker could import it. Its hash differs on arrival."""
        own = self.controller if isinstance(self.controller, FunctionType) else type(self.controller)
        parts = [own, *(service for service, _ in self.services.values())]
        return any(part.__module__ == "__main__" or "<" in part.__qualname__ for part in parts)

    def key(self, code: str, digest_of: Callable[[Any], str]) -> str:
        """`digest_of` is a `digest` that remembers."""
        files = [digest_of(path) for table in file_tables(self.tables) for path in find_files(table["file"])]
        network = self.network is not None and digest(InMemory(self.network))
        parts = [_own_source(), code, self.tables, files, network]
        return _hashed(parts, lambda value: digest_of(value) if isinstance(value, InMemory) else str(value))


def digest(source: Path | InMemory) -> str:
    if isinstance(source, InMemory):
        return hashlib.sha256(cloudpickle.dumps(source.data)).hexdigest()
    return sha256_of(source)


def _hashed(value: Any, as_text: Callable[[Any], str] = str) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=as_text).encode()).hexdigest()[:24]


@cache
def _own_source() -> str:
    package = Path(fwsim.__file__).parent
    folders = (package, package.with_name("mosaik_adapter"))
    return _hashed([sha256_of(path) for folder in folders for path in sorted(folder.rglob("*.py"))])


def _simulator_files(scenario: Scenario) -> Iterator[Path]:
    for simulator in scenario.simulator:
        with suppress(ImportError, ValueError):  # The run will say what is wrong.
            if (found := find_spec((simulator.python or "").partition(":")[0])) and found.has_location:
                yield Path(str(found.origin))
