"""What a site's figures come to, in words."""

from collections.abc import Iterator, Mapping
from typing import Any

from fwsim.metrics.figure import Say, Sentence
from fwsim.metrics.wording import instant, percent, span, without, worded

_BY = {
    "import limit": "{} over the import limit",
    "export limit": "{} over the export limit",
    "outage": "{} of load dropped in an outage",
    "swing": "a swing {} over its limit",
}


def site_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if "meets_site_limits" not in figures:
        return
    if figures["meets_site_limits"]:
        alone = " It does so without the plant too." if figures["meets_site_limits_without"] else ""
        yield True, f"The site keeps to all its limits for {say('duration_s')}.{alone}"
    elif figures["meets_site_limits"] is not None:
        text = f"The site breaks its limits. The first breach is {_breach(figures, 'first')}."
        text += f" The worst is {_breach(figures, 'worst')}."
        yield False, text + " Without the plant it would keep to them." * figures["meets_site_limits_without"]
    for texts in (_effects(figures, say), mean_remarks(figures, say), _gaps(figures, say)):
        yield from ((None, text) for text in texts)


def _breach(figures: Mapping[str, Any], which: str) -> str:
    excess_kw, date = figures[f"{which}_breach_kw"], figures.get(f"{which}_breach_date")
    size = worded(excess_kw, "kW") if excess_kw >= 0.001 else f"{excess_kw:.2g} kW"  # never 0
    when = instant(figures[f"{which}_breach_s"]) + f" ({date})" * bool(date)
    return f"{_BY[figures[f'{which}_breach']].format(size)}, at {when}"


def _effects(figures: Mapping[str, Any], say: Say) -> Iterator[str]:
    def change(name: str) -> str:
        return f"from {say(without(name))} to {say(name)}"

    if "import_limit_kw" in figures:
        yield f"The highest import goes {change('site_peak_kw')}; the limit is {say('import_limit_kw')}."
    after_kwh, before_kwh = figures.get("spilled_kwh", 0), figures.get("spilled_without_kwh", 0)
    if after_kwh or before_kwh:
        saved = (
            f", so the plant recovers {percent(1 - after_kwh / before_kwh)} of it"
            if after_kwh < before_kwh
            else ""
        )
        yield f"The energy that is spilled goes {change('spilled_kwh')}{saved}."
    for n, window_s in enumerate(figures.get("swing_window_s", ())):
        before, after, limit = (
            worded(figures[f"swing{part}_kw"][n], "kW") for part in ("_without", "", "_limit")
        )
        part = f", of the part above {above_hz:g} Hz," if (above_hz := figures["swing_above_hz"][n]) else ""
        yield f"The swing in {span(window_s)}{part} goes from {before} to {after}; the limit is {limit}."
    if "unserved_kwh" in figures:
        text = f"The load rides through an outage of {say('ride_through_s')}."
        if figures["unserved_kwh"]:
            text = f"The load is first dropped {say('ride_through_s')} into an outage"
            text += f", and {say('unserved_kwh')} is not served."
        if figures["unserved_by_lag_kwh"]:
            text += f" Apart from that, the converter's lag leaves {say('unserved_by_lag_kwh')} at the start."
        yield text
    if figures["meets_site_limits"] is None or any(name.endswith("demand_saving") for name in figures):
        yield f"The billed peak goes {change('billed_peak_kw')}."


def mean_remarks(figures: Mapping[str, Any], say: Say) -> Iterator[str]:
    """What no size of plant changes."""
    mean_kw = figures.get("site_mean_without_kw") or 0.0
    if mean_kw > figures.get("import_limit_kw", mean_kw):
        text = f"The load's mean of {say('site_mean_without_kw')} is itself above the import limit"
        yield f"{text}, so any plant keeps to it only until it is empty."
    elif mean_kw < 0:
        text = f"Without the plant the site exports {worded(-mean_kw, 'kW')} on average."
        yield f"{text} A load is positive; if this is one, give it scale = -1."


def _gaps(figures: Mapping[str, Any], say: Say) -> Iterator[str]:
    # A file may end in a slot.
    if figures["load_unknown_s"] * figures["slots"] > 1.5 * figures["duration_s"]:
        yield f"For {say('load_unknown_s')} a load has a gap. It counts as 0 there, and no swing is judged."
