"""What a `Trace` and an `Archive` show in a notebook. Their methods import this when called."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fwsim.archive.contents import EVENT_KINDS
from fwsim.archive.reading.archive import Archive
from fwsim.errors import InputError
from fwsim.metrics.figure import Sentence
from fwsim.metrics.panels import BLUE, GREEN, Line, Panel, Quantity
from fwsim.metrics.wording import span
from fwsim.model.trace import Trace
from fwsim.report.arrivals import Arrivals
from fwsim.report.page import filled
from fwsim.report.panels import all_panels, charge_panel
from fwsim.report.quantities import Quantities
from fwsim.report.run_charts import drawn
from fwsim.report.run_page import facts_of, title_of, verdict_of
from fwsim.report.summary import label, sections, shown
from fwsim.report.timeline import Timeline
from fwsim.report.window import Time, Window


def archive_html(archive: Archive) -> str:
    facts = [archive.status, *facts_of(archive)]
    title = title_of(Quantities(archive), "Archive")
    return _summary(title, facts, sections(archive.figures), verdict_of(archive), list(archive.series))


def archive_plot(archive: Archive, start_s: Time, stop_s: Time) -> Any:
    run, window = Quantities(archive), Window.of(archive.duration_s, start_s, stop_s, archive.start)
    if not (window.length_s and (panels := all_panels(run))):
        raise InputError("the run has not recorded any series to draw")
    return drawn(run, Timeline(panels, window, archive.start)).figure


def trace_html(trace: Trace) -> str:
    slots = len(trace.power_kw)
    device = {"rating_kw": trace.spec.power_kw, "capacity_kwh": trace.spec.capacity_kwh}
    if slots:
        device |= {"soc_min": trace.soc.min(), "soc_max": trace.soc.max()}
    device |= {f"{kind}_events": sum(event.kind == kind for event in trace.events) for kind in EVENT_KINDS}
    tables = {
        heading: [(label(name), shown(figures, name)) for name in figures]
        for heading, figures in (("Flywheel", device), ("Energy", trace.books._asdict()))
    }
    facts = [span(slots * trace.slot_s), f"{slots:,} slots of {span(trace.slot_s)}"]
    return _summary("Trace of one flywheel", facts, tables, [], ["power_kw", "energy_kwh", "soc", "rpm"])


def trace_plot(trace: Trace, start_s: Time, stop_s: Time) -> Any:
    window = Window.of(len(trace.power_kw) * trace.slot_s, start_s, stop_s)
    if not window.length_s:
        raise InputError("the trace has no slots to draw")
    power = Quantity(trace.slot_s, "mean", lambda read: read("power_kw"))
    soc = Quantity(trace.slot_s, "end", lambda read: 100 * read("soc"))
    panels = [
        Panel("Power", "kW", [Line("Power", BLUE, power)], spans=(0,), height_px=200),
        charge_panel([Line("SoC", GREEN, soc)]),
    ]
    timeline, arrivals, rows = Timeline(panels, window, None), Arrivals(window), window.rows(trace.slot_s)
    for quantity, envelope in timeline.envelopes.items():
        envelope.add(quantity.values(lambda name: getattr(trace, name)[rows.start : rows.stop]))
    for kind in EVENT_KINDS:
        arrivals.add(kind, np.array([event.time_s for event in trace.events if event.kind == kind]))
    return timeline.figure(arrivals)


def _summary(
    title: str,
    facts: Sequence[str],
    tables: Mapping[str, Sequence[tuple[str, str]]],
    verdict: Sequence[Sentence],
    series: Sequence[str],
) -> str:
    return filled("summary.html", title=title, facts=facts, tables=tables, verdict=verdict, series=series)
