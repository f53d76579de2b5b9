"""The report of one run: the verdict and key figures, then the charts."""

from pathlib import Path
from typing import Any

from fwsim.archive.reading.archive import Archive, open_archive
from fwsim.metrics.verdict import Sentence, verdict
from fwsim.metrics.wording import LABELS, sections, shown, span
from fwsim.report.network_charts import network_plots
from fwsim.report.page import Chart, write_page
from fwsim.report.quantities import Quantities
from fwsim.report.run_charts import window_charts
from fwsim.report.totals import total_charts
from fwsim.report.window import Window, moment

_HEADLINE = ("delivered_share", "availability", "undelivered_kwh", "round_trip_efficiency", "full_cycles")


def write_report(
    archive_path: str | Path, output: Path, start: str | None = None, stop: str | None = None
) -> None:
    with open_archive(archive_path) as archive:
        run, name = Quantities(archive), Path(archive_path).name
        window = Window.of(archive.duration_s, start, stop)
        is_part = window != Window(0, archive.duration_s)
        charts = dict(window_charts(run, window, "Course of this part" if is_part else "Course of the run"))
        of_whole = {heading: Chart(figure) for heading, figure in network_plots(archive).items()}
        of_whole |= total_charts(archive.figures, run.scenario)
        charts |= {heading + " (whole run)" * is_part: chart for heading, chart in of_whole.items()}
        provenance = {**archive.versions, **archive.inputs}
        write_page(
            output,
            title_of(run, name),
            " · ".join([name, *facts_of(archive)]),
            charts,
            notice=_on_the_part(archive, window) if is_part else "",
            verdict=verdict_of(archive),
            headline=headline_of(archive.figures),
            sections=sections(archive.figures),
            notes=archive.notes,
            appendix={
                "Scenario": archive.scenario,
                "Versions, and the inputs' SHA-256": "\n".join(
                    f"{key}  {text}" for key, text in provenance.items()
                ),
            },
        )


def title_of(run: Quantities, name: str) -> str:
    return run.scenario.get("description") or (run.service.title if run.service else name)


def facts_of(archive: Archive) -> list[str]:
    start = f" from {archive.start.isoformat(' ', 'seconds')}" if archive.start else ""
    facts = [span(archive.duration_s) + start, *(Path(file).name for file in list(archive.inputs)[:3])]
    return facts + (["synthetic signal"] if any("synthetic" in note for note in archive.notes) else [])


def verdict_of(archive: Archive) -> list[Sentence]:
    unfinished = (False, f"This run is {archive.status}: it has {span(archive.duration_s)} so far.")
    return ([] if archive.status == "finished" else [unfinished]) + verdict(archive.figures)


def headline_of(figures: dict[str, Any]) -> list[tuple[str, str]]:
    labels = LABELS | ({"full_cycles": "Full cycles of the flywheels"} if "battery_wear" in figures else {})
    return [(labels[key], shown(key, figures[key])) for key in _HEADLINE if key in figures]


def _on_the_part(archive: Archive, window: Window) -> str:
    start, stop = (moment(time_s, archive.start) for time_s in window)
    return (
        f"This page draws the part from {start} to {stop}. "
        f"The verdict and the key figures stay those of the whole run of {span(archive.duration_s)}."
    )
