"""A target on a key figure, such as `availability>=99%`."""

import math
import operator
import re
from typing import Any, NamedTuple, Self

from fwsim.errors import InputError, unknown
from fwsim.metrics.figure import SHARE, WEAR, Figures
from fwsim.planning.feeds import as_list
from fwsim.report.summary import declared, shown

_RELATIONS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt, "=": operator.eq}
_WORDS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_FORM = re.compile(r"\s*([\w.-]+)\s*(?:(>=|<=|>|<|=)=?\s*(\S+?)\s*(%?))?\s*")


class Target(NamedTuple):
    """On a figure that is a list, it must hold for every entry."""

    figure: str
    relation: str
    level: float
    yes_or_no: bool

    @classmethod
    def parse(cls, text: str, known: Figures, plant: str = "") -> Self:
        """`known` are the run's figures. The name of `plant` may be left out before its own."""
        unfit = InputError(f"{text!r} is not a target; write it in quotes, like 'availability>=0.99'")
        if not (isinstance(text, str) and (match := _FORM.fullmatch(text))):
            raise unfit
        given, relation, number, percent = match.groups()
        names = (given, f"{plant}.{given}", given.lower(), f"{plant}.{given.lower()}")
        if (name := next((one for one in names if one in known), None)) is None:
            raise unknown("key figure", given, known)
        yes_or_no = isinstance(known[name], bool) or name.rpartition(".")[2].startswith("meets_")
        if relation is None and yes_or_no:
            return cls(name, "=", 1.0, True)
        try:
            level = _WORDS[number.lower()] if number.isalpha() else float(number)
        except (AttributeError, KeyError, ValueError):
            raise unfit from None
        unit = declared(name).unit
        if unit == SHARE and level > 1 and not percent:
            raise InputError(f"{name} is a share of 1; write {level / 100:g} or {level:g}%")
        if percent and unit not in (SHARE, WEAR, "%", ""):
            raise InputError(f"{name} is in {unit}, so its target cannot be a percentage")
        return cls(name, relation, level / 100 if percent and unit != "%" else level, yes_or_no)

    def __str__(self) -> str:
        if self.yes_or_no and (self.relation, self.level) == ("=", 1):
            return self.figure
        return f"{self.figure} {self.relation} {self.level:.12g}"

    def _values(self, figures: Figures) -> list[Any]:
        """A value that misses the level by a rounding error is at it."""
        return [
            self.level
            if isinstance(value, float) and math.isclose(value, self.level, rel_tol=1e-12, abs_tol=1e-12)
            else value
            for value in as_list(figures.get(self.figure))
        ]

    def value_in(self, figures: Figures) -> float | None:
        """Of a list, the entry that comes off worst."""
        values: list[float] = self._values(figures)
        return None if not values or None in values else max(values, key=self.miss)

    def miss(self, value: float) -> float:
        """How far `value` is on the wrong side of the level."""
        excess = value - self.level
        return abs(excess) if self.relation == "=" else excess if self.relation[0] == "<" else -excess

    def met_by(self, figures: Figures) -> bool:
        value = self.value_in(figures)
        return value is not None and _RELATIONS[self.relation](value, self.level)

    def shown(self, figures: Figures) -> str:
        """The figure in words, with more digits where the usual ones would not tell it from the level."""
        return ", ".join(self._worded(value, figures) for value in self._values(figures))

    def _worded(self, value: float | None, figures: Figures) -> str:
        text, at_level = (shown(figures | {self.figure: one}, self.figure) for one in (value, self.level))
        if value is None or value == self.level or text != at_level:
            return text
        unit = declared(self.figure).unit
        scale = 100 if unit in (SHARE, WEAR) else 1
        decimals = max(1 - math.floor(math.log10(abs(value - self.level) * scale)), 1)
        suffix = " s" if unit == "s" else text.lstrip("0123456789,.-")
        return f"{value * scale:,.{decimals}f}{suffix}"
