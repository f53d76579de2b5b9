"""Whether the day or the month comes first, judged over all files."""

from fwsim.signals.parse.track import ORDERS, Dates
from fwsim.signals.question import Question


def settle_order(files: list[tuple[str, Dates]]) -> tuple[str, str | None]:
    """The order for those of `files` that leave it open, and a note on what settled it."""
    doubtful = [(name, dates) for name, dates in files if dates.doubtful]
    if not doubtful:
        return ORDERS[0], None
    proven = {next(iter(dates.days)) for _, dates in files if len(dates.days) == 1}
    name, example = doubtful[0][0], doubtful[0][1].doubtful[0]
    reason = "as in the other files"
    if not proven:
        runs = {order: _roll_overs(files, order) for order in ORDERS}
        proven = {order for order in ORDERS if runs[order] == max(runs.values())}
        reason = "since only then does one day follow another"
    if len(proven) > 1:
        raise Question(f"{name}: {example!r} may have the day or the month first", "date_order", ORDERS)
    order = proven.pop()
    return (
        order,
        f"dates like {example!r} are read with the {'day' if order == 'dmy' else 'month'} first, {reason}",
    )


def _roll_overs(files: list[tuple[str, Dates]], order: str) -> int:
    days = {day for _, dates in files if dates.within_days for day in dates.days[order].values()}
    return sum(day + 1 in days for day in days)
