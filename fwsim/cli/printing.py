"""Results go to standard output; progress, notes and errors to standard error."""

import json
import re
import shlex
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

_LOG_EVERY_S = 10.0
_said: set[str] = set()


def as_text(value: object) -> str:
    """A user's text must not drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(value))


def command_line(words: Iterable[str]) -> str:
    """A command to paste into this platform's shell."""
    return " ".join(map(_quoted_for_windows if sys.platform == "win32" else shlex.quote, words))


def _quoted_for_windows(word: str) -> str:
    """For cmd.exe and PowerShell alike. `subprocess.list2cmdline` would leave `&` and `,` to the shell."""
    if re.fullmatch(r"[\w.:/\\=+-]+", word):
        return word
    # A program reads backslashes as escapes only where a quotation mark follows them.
    escaped = re.sub(r'(\\+)(?="|\Z)', r"\1\1", word).replace('"', '""')
    return f'"{escaped}"'


def say(text: object) -> None:
    print(as_text(text), file=sys.stderr, flush=True)


def note(text: str, kind: str = "note") -> None:
    """Each thing once, although a warning is among a run's notes too."""
    if text not in _said:
        _said.add(text)
        say(f"{kind}: {text}")


def notes(texts: Iterable[str]) -> None:
    for text in texts:
        note(text)


def fail(message: object, status: int) -> NoReturn:
    say(f"error: {message}")
    sys.exit(status)


def print_json(value: Any) -> None:
    print(json.dumps(value, indent=2, default=str))


def print_table(rows: Sequence[Sequence[object]], indent: str = "", numbers_from: int | None = None) -> None:
    """Columns from `numbers_from` on are set flush right."""
    cells = [[as_text(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    right = len(widths) if numbers_from is None else numbers_from
    for row in cells:
        padded = (
            cell.rjust(widths[k]) if k >= right else cell.ljust(widths[k]) for k, cell in enumerate(row)
        )
        print(indent + "  ".join(padded).rstrip())


def print_summary(figures: Mapping[str, Any]) -> None:
    from fwsim.report.summary import sections, verdict

    for _, sentence in verdict(figures):
        print(as_text(sentence))
    parts = sections(figures)
    width = max((len(name) for rows in parts.values() for name, _ in rows), default=0)
    for title, rows in parts.items():
        print(as_text(f"\n{title}"))
        print_table([(name.ljust(width), value) for name, value in rows], "  ")


@contextmanager
def progress(what: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. Into a log: a line at the start, now and then, and at the end."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.progress import MofNCompleteColumn, Progress

        columns = (*Progress.get_default_columns(), MofNCompleteColumn())
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task(what, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
        return
    next_line, unsaid = 0.0, None

    def log(done: int, total: int) -> None:
        nonlocal next_line, unsaid
        unsaid = (done, total)
        if time.monotonic() >= next_line:
            next_line, unsaid = time.monotonic() + _LOG_EVERY_S, None
            say(f"{what}: {done:,} of {total:,} ({done / total:.0%})")

    yield log
    if unsaid:
        next_line = 0.0
        log(*unsaid)
