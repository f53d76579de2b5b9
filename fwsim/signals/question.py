"""What a file leaves open, and what each answer would make of it."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from fwsim.errors import InputError
from fwsim.signals.keywords import flag, option
from fwsim.signals.signal import Signal

_PLACEHOLDERS = {
    **{"column": "NAME", "time_column": "NAME", "sheet": "NAME", "unit": "UNIT", "time_unit": "UNIT"},
    **{"date_order": "ORDER", "timezone": "ZONE", "nominal_hz": "HZ", "period_s": "TIME"},
    **{"duplicates": "RULE", "decimal": "MARK", "stamp": "WORD", "energy": "WORD"},
}
_MOST_TRIED, _MOST_LISTED = 8, 24


class Answer(NamedTuple):
    value: Any  # of the option
    text: str
    glance: str = ""  # what can be said of it without reading the file again


class Question(InputError):
    """A doubt that the option `key` settles. It shows a placeholder, since a guess would be followed."""

    def __init__(
        self, problem: str, key: str, answers: Iterable[Any], *, example: Any = None, remark: str = ""
    ) -> None:
        asked = option(key, example or _PLACEHOLDERS[key])
        super().__init__(f"{problem}; say which with {asked}{remark}")
        self.key = key
        self.answers = [one if isinstance(one, Answer) else Answer(one, str(one)) for one in answers]

    def with_outcomes(self, read: Callable[[str, Any], Signal | None]) -> str:
        """The question, and a line for each answer. `read` tries one, or gives None if that takes long."""
        lines, tried = [str(self)], len(self.answers) <= _MOST_TRIED
        for answer in self.answers[:_MOST_LISTED]:
            outcome = answer.glance
            try:
                signal = read(self.key, answer.value) if tried else None
                outcome, tried = (signal.outline(), True) if signal else (outcome, False)
            except Question as further:
                outcome = ", ".join(filter(None, [outcome, f"then {flag(further.key)} is asked for"]))
            except InputError as error:
                cause = str(error).partition(";")[0].rpartition(": ")[2]
                outcome = ", ".join(filter(None, [outcome, f"then reading stops ({cause})"]))
            lines.append(f"  {answer.text}: {outcome}".removesuffix(": "))
        if len(self.answers) > _MOST_LISTED:
            lines.append(f"  and {len(self.answers) - _MOST_LISTED:,} more")
        return "\n".join(lines)
