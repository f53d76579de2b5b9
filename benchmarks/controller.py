"""A year with a user's class, beside the same law built in."""

from collections.abc import Iterator
from pathlib import Path

from measuring import FWSIM, Line, usage

import fwsim


class Containment(fwsim.Controller):
    """The law of the service `fcr`."""

    def step(self, now):
        deviation_hz = now.signal - 50
        if abs(deviation_hz) <= 0.01 + 1e-9:
            return 0.0
        return now.reserve_kw * min(max(deviation_hz / 0.2, -1.0), 1.0)


def controller(folder: Path, duration: str = "365d") -> Iterator[Line]:
    own = ("--set", f"service.python={__file__}:Containment")
    run = (FWSIM, "run", "fcr-year", "-o", folder / "year.h5", "--force", "--duration")
    usage(*run, "1h", *own)  # Compiles the class.
    ours, built_in = usage(*run, duration, *own), usage(*run, duration)
    yield Line("`fcr-year` with its law as a user's class", "built in", ours.seconds, built_in.seconds, 1.3)
    yield Line("its peak memory", "built in", ours.megabytes, built_in.megabytes, 1.05, "MB")
