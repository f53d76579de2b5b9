"""The kinds of signal that a service can act on: their names at each front end, and their possible values."""

from typing import Any, NamedTuple

from fwsim.signals.bounds import VALID_BAND_HZ, VALID_REGULATION


class SignalKind(NamedTuple):
    argument: str  # of `Plant.advance`
    attr: str  # in a mosaik world
    series: str  # in the archive's group `inputs`
    units: str
    long_name: str


SIGNAL_KINDS = {
    "frequency": SignalKind("frequency_hz", "f[Hz]", "frequency_hz", "Hz", "grid frequency"),
    "regulation": SignalKind(
        "regulation", "regulation", "regulation", "1", "regulation signal, positive to inject"
    ),
    "power": SignalKind("load_kw", "P[MW]", "power_kw", "kW", "power signal that the service acts on"),
}


def is_impossible(kind: str, values: Any, nominal_hz: Any) -> Any:
    """For a number or an array of frequency or regulation: whether no live grid would give it."""
    if kind == "frequency":
        return abs(values - nominal_hz) > VALID_BAND_HZ
    return abs(values) > VALID_REGULATION
