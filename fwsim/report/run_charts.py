"""The charts of a stretch of a run: its timeline, its worst episodes and its heat maps."""

from collections.abc import Iterable, Iterator

from fwsim.legacy import REBUILT_REQUEST
from fwsim.metrics.panels import Quantity
from fwsim.report.arrivals import arrivals_in
from fwsim.report.episodes import Episodes
from fwsim.report.heat_maps import HeatMaps
from fwsim.report.page import Chart
from fwsim.report.panels import all_panels, plant_panels
from fwsim.report.quantities import Quantities
from fwsim.report.scanning import Gatherer, scan
from fwsim.report.site_charts import Spectrum, site_remarks
from fwsim.report.timeline import Timeline
from fwsim.report.window import Window


def drawn(run: Quantities, timeline: Timeline, also: Iterable[tuple[Quantity, Gatherer]] = ()) -> Chart:
    """The same pass over the archive serves whatever else is to be gathered."""
    scan(run.archive, timeline.window, [*timeline.envelopes.items(), *also])
    return Chart(timeline.figure(arrivals_in(run.archive, timeline.window, run.units)), timeline.resolution)


def window_charts(run: Quantities, window: Window, heading: str) -> Iterator[tuple[str, Chart]]:
    if not (window.length_s and (panels := all_panels(run))):
        return
    date, episodes = run.archive.start, Episodes(run, window)
    timeline, maps, spectrum = Timeline(panels, window, date), HeatMaps(run, window), Spectrum(run, window)
    chart = drawn(run, timeline, [*episodes.gatherers, *maps.gatherers, *spectrum.gatherers])
    remarks = [*site_remarks(run), *_on_the_service(run), chart.caption]
    if timeline.is_binned:
        remarks.append("Zooming adds no detail: for that, give fwsim report --start and --stop.")
    yield heading, chart._replace(caption=" ".join(remarks))
    yield from spectrum.charts()
    yield from maps.charts()
    for episode in episodes.found() if timeline.is_binned else ():
        chart = drawn(run, Timeline(plant_panels(run), episode.window, date, episode.marks))
        yield episode.title, Chart(chart.figure, " ".join([*episode.remarks, chart.caption]), episode.table)


def _on_the_service(run: Quantities) -> Iterator[str]:
    if run.answer:
        yield "The answer is the metered power, less the auxiliaries and less the declared baseline."
    if run.is_rebuilt:
        yield REBUILT_REQUEST
    if run.shortfall:
        yield "The shortfall is the part of the request that the answer lacks."
        if not run.is_shortfall_whole:
            yield "It comes from the recorded means, which hide a part of it."
    if run.answer and all(one.terms.on_call for one in run.services):
        yield "This service is judged only while it is called on, so recharging in between is no error."
