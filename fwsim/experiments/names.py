"""Which key figures a plan will have, so that a misspelt one is refused before anything runs."""

from collections.abc import Iterable, Sequence

from fwsim.errors import unknown
from fwsim.planning.plan import Plan
from fwsim.study.recording import Recording
from fwsim.study.watch import Watch


def check_figures(asked: Sequence[str], plans: Iterable[Plan]) -> None:
    """Each name must be a number, or a yes or no, in one of `plans`."""
    known: dict[str, None] = {}
    for plan in plans if asked else ():
        figures = Recording(plan, Watch()).figures()
        known |= {name: None for name, value in figures.items() if not isinstance(value, str | list)}
        if known.keys() >= set(asked):
            return
    for name in asked:
        if known and name not in known:  # With no plan that can run, the cases' own errors say more.
            raise unknown("key figure", name, known)
