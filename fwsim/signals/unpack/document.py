"""What the first stage hands on."""

from dataclasses import dataclass
from enum import Enum, auto


class Format(Enum):
    TEXT = auto()
    JSON = auto()
    WORKBOOK = auto()
    PARQUET = auto()
    OTHER = auto()  # a description, a licence or a picture in an archive


@dataclass(frozen=True)
class Document:
    """One file, or one member of an archive. Text and JSON are in UTF-8."""

    name: str
    format: Format
    data: bytes
    member: str | None = None  # its name in the archive
    note: str | None = None
    members: tuple[str, ...] = ()  # all that the archive may have data in, if those are several
    picked: bool = False  # by the option `sheet`, which so has nothing more to say
