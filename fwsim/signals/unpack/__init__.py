"""The first stage: from what the user names to `Document`s."""

from collections.abc import Iterator
from concurrent.futures import Future
from pathlib import Path

from fwsim.signals.keywords import ReadOptions
from fwsim.signals.unpack.document import Document
from fwsim.signals.unpack.packing import contents, unpacked


def unpack(path: Path, options: ReadOptions, hashes: dict[str, Future[str]]) -> Iterator[Document]:
    """What a file holds, one document at a time to spare memory. Adds its SHA-256 to `hashes`."""
    return unpacked(contents(path, hashes), str(path), options)
