"""A simulator's state as bytes and back: bit for bit, and without pickle, which would run a file's code."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

State = dict[str, NDArray[Any]]


def pack_state(state: Mapping[str, NDArray[Any]]) -> bytes:
    """One line of JSON that lists the arrays, and then their bytes."""
    arrays = {name: np.asarray(values) for name, values in state.items()}
    for name, array in arrays.items():
        if array.dtype.hasobject:
            raise TypeError(f"the state {name!r} holds Python objects; only plain arrays can be stored")
    listing = [(name, _describe(array.dtype), array.shape) for name, array in arrays.items()]
    return b"".join([json.dumps(listing).encode(), b"\n", *(array.tobytes() for array in arrays.values())])


def unpack_state(packed: bytes) -> State:
    listing, _, data = packed.partition(b"\n")
    state: State = {}
    offset = 0
    for name, description, shape in json.loads(listing):
        dtype = _dtype(description)
        size = dtype.itemsize * int(np.prod(shape))
        state[name] = np.ndarray(shape, dtype, buffer=bytearray(data[offset : offset + size]))
        offset += size
    return state


def _describe(dtype: np.dtype[Any]) -> Any:
    """NumPy's own file format forgets that a record is aligned, and Numba then takes it for another type."""
    if dtype.subdtype is not None:
        return [_describe(dtype.base), dtype.shape]
    if dtype.names is None or dtype.fields is None:
        return dtype.str
    return {
        "names": dtype.names,
        "formats": [_describe(dtype[name]) for name in dtype.names],
        "offsets": [dtype.fields[name][1] for name in dtype.names],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


def _dtype(description: Any) -> np.dtype[Any]:
    if isinstance(description, list):
        description = (_dtype(description[0]), tuple(description[1]))
    elif isinstance(description, dict):
        description = {**description, "formats": [_dtype(field) for field in description["formats"]]}
    dtype: np.dtype[Any] = np.dtype(description)
    return dtype
