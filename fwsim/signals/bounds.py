"""Sizes and values past which input is refused. All lie far above real use."""

from fwsim.errors import InputError

MAX_LINE_BYTES = 1_000_000
MAX_COLUMNS = 20_000
MAX_PREAMBLE_LINES = 10_000
"""Above the first row of data, and likewise below the last."""
MAX_UNPACKED_BYTES = 2_000_000_000
"""Of one file, unpacked."""
MAX_SHEET_CELLS = 50_000_000
"""Of a sheet, and of the tables in one file of JSON."""
MAX_JSON_BYTES = 200_000_000
MAX_JSON_DEPTH = 32
"""Lists and objects within one another."""
MAX_NESTING = 3
"""Archives within archives."""
MAX_SLOTS = 500_000_000
"""In one call of `slots`. A longer run asks for its slots in blocks."""

VALID_BAND_HZ = 5.0
"""A frequency further from nominal is no reading of a live grid."""
VALID_REGULATION = 1.01
"""Rounding may take a regulation signal this far past ±1."""


def check_size(size: int, name: str) -> None:
    if size > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_UNPACKED_BYTES:,} bytes; split it into several files"
        )


def check_width(width: int, name: str) -> None:
    if width > MAX_COLUMNS:
        raise InputError(f"{name} has {width:,} columns; the limit is {MAX_COLUMNS:,}")
