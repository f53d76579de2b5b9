"""Which of several columns or series the user most likely wants, for the example in a message."""

from collections.abc import Mapping
from typing import TypeVar

from fwsim.signals.heuristics.words import Word

_Thing = TypeVar("_Thing")


def merit(name: str, kind: str) -> tuple[bool, ...]:
    """What a name has in its favour, the weightiest first."""

    def says(*words: Word) -> bool:
        return any(word.search(name) for word in words)

    return (
        not says(Word.OTHER_QUANTITY, Word.CIRCUMSTANCE) and (kind == "price" or not says(Word.PRICE)),
        not says(Word.PLANNED, Word.LIMIT),
        not says(Word.FED_IN, Word.GENERATED),
        not says(Word.PART),
        says(Word[kind.upper()]) or (kind == "power" and says(Word.DRAWN, Word.ENERGY)),
        says(Word.DRAWN),
        says(Word.ACTUAL),
        says(Word.TOTAL),
        says(Word.VALUE),
    )


def likeliest(merits: Mapping[_Thing, tuple[bool, ...]]) -> list[_Thing]:
    """Those with the most merit. If there are several, an example would mislead."""
    most = max(merits.values())
    return [thing for thing, its in merits.items() if its == most]
