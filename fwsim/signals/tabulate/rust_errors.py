"""The failures of libraries written in Rust, as messages."""

from collections.abc import Iterator
from contextlib import contextmanager

from fwsim.errors import InputError


@contextmanager
def refusing(problem: str, *errors: type[Exception]) -> Iterator[None]:
    """Turn `errors`, and a panic, into an `InputError`."""
    try:
        yield
    except BaseException as error:
        # Each library has its own class for a panic, which is no Exception and may not be importable.
        if not isinstance(error, errors) and type(error).__name__ != "PanicException":
            raise
        cause = str(error).partition("\n")[0]
        raise InputError(f"{problem} ({cause})") from None
