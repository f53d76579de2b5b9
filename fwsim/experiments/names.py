"""Which key figures a plan will have, so that a misspelt one is refused before anything runs."""

from collections.abc import Iterable, Sequence

from fwsim.errors import unknown
from fwsim.metrics.figure import Figures
from fwsim.planning.feeds import as_list
from fwsim.planning.plan import Plan
from fwsim.study.recording import Recording
from fwsim.study.watch import Watch


def figures_before(plan: Plan) -> Figures:
    """Those that are no text, as they stand before the first slot."""
    figures = Recording(plan, Watch()).figures()
    return {
        name: value
        for name, value in figures.items()
        if not any(isinstance(one, str) for one in as_list(value))
    }


def check_figures(asked: Sequence[str], plans: Iterable[Plan]) -> None:
    """Each name must be a figure of one of `plans`."""
    known: Figures = {}
    for plan in plans if asked else ():
        known |= figures_before(plan)
        if known.keys() >= set(asked):
            return
    for name in asked:
        if known and name not in known:  # With no plan that can run, the cases' own errors say more.
            raise unknown("key figure", name, known)
