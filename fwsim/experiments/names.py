"""Which key figures a plan will have, so that a misspelt one is refused before anything runs."""

from fwsim.planning.plan import Plan
from fwsim.study.recording import Recording
from fwsim.study.watch import Watch


def figure_names(plan: Plan) -> list[str]:
    """Those that are numbers, or yes or no."""
    figures = Recording(plan, Watch()).figures()
    return [name for name, value in figures.items() if not isinstance(value, str | list)]
