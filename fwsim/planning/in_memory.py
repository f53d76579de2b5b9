"""A scenario's `source`: data in memory, of which an archive keeps only the hash."""

import hashlib
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from fwsim.signals.signal import Signal

HASH_MARK = "sha256:"


class InMemory:
    """Keeps an array, a frame or a `Signal` from being compared or printed with the tables around it."""

    def __init__(self, data: Any) -> None:
        self.data = data

    def __repr__(self) -> str:
        return f"<{type(self.data).__name__} in memory>"

    def __deepcopy__(self, memo: dict[int, Any]) -> "InMemory":
        return self


def _given(source: Any) -> InMemory | None:
    if source is None:
        return None
    if isinstance(source, str):
        raise ValueError(
            "the run had this data in memory, and an archive keeps only its hash; give it again, as in "
            'fwsim.run(archive, overrides={"signal.source": data})'
        )
    held = source if isinstance(source, InMemory) else InMemory(source)
    if hasattr(held.data, "slots") and not isinstance(held.data, Signal):
        raise ValueError("takes data; name a synthetic signal by its shape, under the key synthetic")
    return held


Data = Annotated[Any, BeforeValidator(_given)]


def sha256_of_signal(signal: Signal) -> str:
    """Of what was read, and so the same whichever kind of object held the data."""
    start = signal.start and signal.start.isoformat()
    numbers = (signal.period_s, signal.duration_s, signal.nominal_hz or 0, signal.max_gap_s)
    digest = hashlib.sha256(repr((signal.kind, start)).encode())
    for array in (numbers, signal.time_s, signal.values):
        digest.update(np.ascontiguousarray(array, float).data)
    return digest.hexdigest()


def with_hashes(value: Any, hashes: Mapping[InMemory, str]) -> Any:
    """Tables in which each `InMemory` is replaced by its hash."""
    if isinstance(value, dict):
        return {key: with_hashes(inner, hashes) for key, inner in value.items()}
    if isinstance(value, list):
        return [with_hashes(inner, hashes) for inner in value]
    return HASH_MARK + hashes[value] if isinstance(value, InMemory) else value
