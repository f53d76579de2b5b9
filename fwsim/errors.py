"""What can go wrong, and the wording that every message shares."""

import difflib
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path


class InputError(ValueError):
    """Bad input. The message says what was wrong, where, and what to do instead."""


class MissingFileError(InputError, FileNotFoundError):
    """A named file does not exist."""


class RunError(RuntimeError):
    """A run that had started could not finish."""


class AssumptionWarning(UserWarning):
    """A method or a fit is used where its assumption does not hold."""


def suggest(name: object, known: Iterable[str]) -> str:
    """The nearest of the `known` names as a question, or else all of them."""
    names = list(known)
    text = str(name).lower()
    near = [n for n in names if n.startswith(f"{text}_")] or difflib.get_close_matches(text, names, n=1)
    return f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(names)}"


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    return InputError(f"unknown {what} {name!r}; {suggest(name, known)}")


def need_extra(extra: str, package: str, purpose: str) -> Path:
    """The folder of a package that only an extra brings. It is not imported."""
    found = find_spec(package)
    if found is None or found.origin is None:
        raise InputError(
            f"{purpose} needs {package}; install fwsim again with its {extra} extra, "
            f'as in a clone with: pip install ".[{extra}]"'
        )
    return Path(found.origin).parent
