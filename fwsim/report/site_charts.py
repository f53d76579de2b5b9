"""What a report draws of a site: its meter against its limits, its swings, its close-ups and its spectrum."""

import math
from collections.abc import Iterator

import numpy as np

from fwsim.grid.site import SiteSettings, Swing
from fwsim.grid.site_metrics import swinging_kw
from fwsim.grid.swings import Swings
from fwsim.jit import Floats
from fwsim.metrics.panels import SAND, CloseUp, Line, Panel, Quantity, combined, compared
from fwsim.metrics.wording import span
from fwsim.report.page import Chart, new_figure
from fwsim.report.quantities import Quantities
from fwsim.report.window import Window

_CASES = ("_without", "")
# After so many of its periods, the high-pass has forgotten its start to twelve digits.
_SETTLING_PERIODS = 6
_FEWEST_ROWS, _MOST_ROWS = 16, 4096  # of a spectrum's segment


def _site(run: Quantities) -> SiteSettings | None:
    """The site is the run's, and no one plant's."""
    has_site = not run.plant and "site/power_kw" in run.archive
    return SiteSettings.parse(run.table["site"]) if has_site else None


def _powers(run: Quantities) -> list[Quantity | None]:
    return [run.series(f"site/power{case}_kw") for case in _CASES]


def _in_outages(run: Quantities, power: Quantity | None) -> Quantity | None:
    return combined(lambda out, kw: np.where(out > 0, kw, 0.0), run.series("site/outage"), power)


def _swing(run: Quantities, power: Quantity | None, swing: Swing) -> Quantity | None:
    """None if the rows are means of several slots, as those swing less than the site does."""
    if power is None or power.step_s > run.slot_s:
        return None

    def swings_kw(power_kw: Floats, out: Floats, coverage: Floats) -> Floats:
        (values,) = Swings([swing], run.slot_s).of(swinging_kw(power_kw, out > 0, coverage))
        return np.asarray(values)

    out = run.series("site/outage") or combined(np.zeros_like, power)
    quantity = combined(
        swings_kw, power, out, run.series("site/load_coverage") or combined(np.ones_like, power)
    )
    settling_s = 0.0
    if swing.above_hz:
        settling_s = _SETTLING_PERIODS / min(swing.above_hz, 0.5 / run.slot_s - swing.above_hz)
    return quantity and quantity._replace(lead_rows=math.ceil((swing.window_s + settling_s) / run.slot_s))


def _named(swing: Swing) -> str:
    return f"in {span(swing.window_s)}" + (f" (above {swing.above_hz:g} Hz)" if swing.above_hz else "")


def site_panels(run: Quantities) -> Iterator[Panel]:
    if site := _site(run):
        powers, limits = _powers(run), tuple(filter(math.isfinite, site.range_kw))
        outage = Line(
            "Load in an outage", SAND, _in_outages(run, powers[0]), width=0, filled=True, unless_zero=True
        )
        lines = [outage, *compared(*powers)]
        yield Panel("The site's meter", "kW", lines, spans=(0,), limits=limits, height_px=220)
        for swing in site.swings:
            lines = compared(*(_swing(run, power, swing) for power in powers))
            yield Panel(f"Swing {_named(swing)}", "kW", lines, spans=(0,), limits=(swing.kw,))


def site_remarks(run: Quantities) -> Iterator[str]:
    if site := _site(run):
        if site.outages:
            yield "In an outage the grid gives nothing, so what the site's line then shows is not served."
        if run.archive.series["site/power_kw"].step_s > run.slot_s:
            yield "The site's lines are recorded means, which hide its peaks" + (
                ", and from which no swing can be drawn." if site.swings else "."
            )


def site_close_ups(run: Quantities) -> Iterator[CloseUp]:
    """The hardest moments are those of the site alone, as a plant that holds a limit leaves no peak."""
    if site := _site(run):
        load, _ = _powers(run)
        carried = round(run.figures.get("ride_through_s", 0) / run.slot_s)
        yield CloseUp("The highest load in an outage", "kW", _in_outages(run, load), 1, 2 * carried)
        for swing in site.swings:
            title = f"The load's largest swing {_named(swing)}"
            yield CloseUp(title, "kW", _swing(run, load, swing), 1, round(2 * swing.window_s / run.slot_s))
        if site.export_limit_kw is not None:
            yield CloseUp("The largest export without the plant", "kW", combined(np.negative, load), 1)
        if site.import_limit_kw is not None or not site.has_limits:
            yield CloseUp("The highest load", "kW", load, 1)


class Amplitudes:
    """By Welch's method, with Hann windows of `size` rows that overlap by half."""

    def __init__(self, size: int) -> None:
        self._size, self._taper = size, np.hanning(size + 1)[:-1]
        self._rest, self._squares, self._count = np.zeros(0), np.zeros(size // 2 + 1), 0

    def add(self, values: Floats) -> None:
        values, half = np.append(self._rest, values[~np.isnan(values)]), self._size // 2
        if len(values) >= self._size:
            segments = np.lib.stride_tricks.sliding_window_view(values, self._size)[::half]
            waves = np.fft.rfft((segments - segments.mean(axis=1, keepdims=True)) * self._taper)
            self._squares += (np.abs(waves) ** 2).sum(axis=0)
            self._count += len(segments)
            values = values[len(segments) * half :]
        self._rest = values

    def values(self) -> Floats:
        """That of a steady sine, for each number of cycles in a segment, from 1 to under the most."""
        return np.asarray(2 * np.sqrt(self._squares[1:-1] / max(self._count, 1)) / self._taper.sum())


class Spectrum:
    """Of a site's power. Give its `gatherers` the rows of the window, and then ask for the `charts`."""

    def __init__(self, run: Quantities, window: Window) -> None:
        self._lines = compared(*_powers(run)) if _site(run) else []
        self.gatherers: list[tuple[Quantity, Amplitudes]] = []
        for power in filter(None, (line.quantity for line in self._lines)):
            # Eight segments or more, so that their mean is steady.
            size = min(1 << (len(window.rows(power.step_s)) // 9).bit_length(), _MOST_ROWS)
            self.gatherers += [(power, Amplitudes(size))] * (size >= _FEWEST_ROWS)
            self._segment_s = size * power.step_s

    def charts(self) -> Iterator[tuple[str, Chart]]:
        spectra = [amplitudes.values() for _, amplitudes in self.gatherers]
        if not (most_kw := np.max(spectra, initial=0)):
            return
        figure, step_hz = new_figure(360, "Frequency (Hz)", "Amplitude (kW)"), 1 / self._segment_s
        for line, kw in zip(self._lines, spectra, strict=True):
            style = {"color": line.colour, "width": line.width}
            figure.add_scatter(
                x=step_hz * np.arange(1, len(kw) + 1), y=kw, name=line.name, mode="lines", line=style
            )
        log = {"type": "log", "tickformat": ",~r", "dtick": 1}
        figure.update_xaxes(**log).update_yaxes(range=np.log10(most_kw) + np.array([-4, 0.2]), **log)
        caption = (
            f"The root mean square over segments of {span(self._segment_s)} with a Hann window, "
            "scaled so that a steady sine shows its amplitude."
        )
        yield "The spectrum of the site's power", Chart(figure, caption)
