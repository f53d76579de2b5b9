"""The report of one run: the verdict and key figures, then the charts."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from fwsim.archive.reading.archive import Archive, open_archive
from fwsim.metrics.figure import Sentence
from fwsim.metrics.wording import moment, span
from fwsim.report.network_charts import network_plots
from fwsim.report.page import Chart, write_page
from fwsim.report.quantities import Quantities
from fwsim.report.run_charts import window_charts
from fwsim.report.summary import headline, label, sections, shown, verdict
from fwsim.report.totals import total_charts
from fwsim.report.window import Time, Window
from fwsim.services.service import SERVICES


def write_report(archive_path: str | Path, output: Path, start: Time = None, stop: Time = None) -> None:
    with open_archive(archive_path) as archive:
        run, name, figures = Quantities(archive), Path(archive_path).name, archive.figures
        window = Window.of(archive.duration_s, start, stop, archive.start)
        is_part = window != Window(0, archive.duration_s)
        charts = {
            f"{one.plant}: {heading}" if one.plant else heading: chart
            for one in (run, *run.plants)
            for heading, chart in _charts(one, window, is_part)
        }
        provenance = {**archive.versions, **archive.inputs}
        write_page(
            output,
            title_of(run, name),
            " · ".join([name, *facts_of(archive)]),
            charts,
            notice=on_the_part(window, archive.duration_s, archive.start) if is_part else "",
            verdict=verdict_of(archive),
            headline=[(label(key), shown(figures, key)) for key in headline(figures)],
            sections=sections(figures),
            notes=archive.notes,
            appendix={
                "Scenario": archive.scenario,
                "Versions, and the inputs' SHA-256": "\n".join(
                    f"{key}  {text}" for key, text in provenance.items()
                ),
            },
        )


def _charts(run: Quantities, window: Window, is_part: bool) -> Iterator[tuple[str, Chart]]:
    yield from window_charts(run, window, "Course of this part" if is_part else "Course of the run")
    network = {} if run.plant else network_plots(run.archive)
    of_whole = {heading: Chart(figure) for heading, figure in network.items()}
    for heading, chart in (*of_whole.items(), *total_charts(run.figures, run.table)):
        yield heading + " (whole run)" * is_part, chart


def title_of(run: Quantities, name: str) -> str:
    titles = [SERVICES[one][1].title if one in SERVICES else one for one in run.service_names]
    return run.table.get("description") or " + ".join(titles) or name


def facts_of(archive: Archive) -> list[str]:
    start = f" from {archive.start.isoformat(' ', 'seconds')}" if archive.start else ""
    facts = [span(archive.duration_s) + start, *(Path(file).name for file in list(archive.inputs)[:3])]
    return facts + (["synthetic signal"] if any("synthetic" in note for note in archive.notes) else [])


def verdict_of(archive: Archive) -> list[Sentence]:
    unfinished = (False, f"This run is {archive.status}: it has {span(archive.duration_s)} so far.")
    return ([] if archive.status == "finished" else [unfinished]) + verdict(archive.figures)


def on_the_part(window: Window, duration_s: float, date: datetime | None) -> str:
    start, stop = (moment(time_s, date) for time_s in window)
    return (
        f"This page draws the part from {start} to {stop}. "
        f"The verdict and the key figures stay those of the whole run of {span(duration_s)}."
    )
