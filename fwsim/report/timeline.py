"""The course of a run: panels above one another, on one time axis."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from fwsim.metrics.panels import GREY, ORANGE, RED, Line, Panel, Quantity
from fwsim.metrics.wording import span
from fwsim.report.arrivals import Arrivals
from fwsim.report.envelope import Envelope
from fwsim.report.page import escaped, new_figure, translucent
from fwsim.report.window import Window

_HEADING_PX, _FOOT_PX = 64, 64
_EVENT_MARKS = {"full": (100, "triangle-down", ORANGE), "empty": (0, "triangle-up", RED)}
_LEGEND = {"orientation": "h", "x": 1, "xanchor": "right", "traceorder": "normal", "bgcolor": "rgba(0,0,0,0)"}
_NUMBER = ",.5~r"


class Timeline:
    """Fill its `envelopes` with the rows of the window, and then ask for the `figure`."""

    def __init__(
        self, panels: Iterable[Panel], window: Window, date: datetime | None, marks: Iterable[Window] = ()
    ) -> None:
        """The run starts at `date`, and `marks` are shaded in every panel."""
        self._marks = list(marks)
        self._panels, self.window, self._axis = list(panels), window, window.axis(date)
        quantities = [line.quantity for panel in self._panels for line in panel.lines if line.quantity]
        self.envelopes = {quantity: Envelope(len(window.rows(quantity.step_s))) for quantity in quantities}

    @property
    def is_binned(self) -> bool:
        return any(envelope.width > 1 for envelope in self.envelopes.values())

    @property
    def resolution(self) -> str:
        """In a sentence, for a caption."""
        bins_s = {one.width * quantity.step_s for quantity, one in self.envelopes.items() if one.width > 1}
        if not bins_s:
            steps = (span(step_s) for step_s in sorted({quantity.step_s for quantity in self.envelopes}))
            return f"Every recorded row of {' or '.join(steps)} is drawn."
        return (
            f"Where a line has a pale band, it is the mean over {' or '.join(map(span, sorted(bins_s)))}, "
            "and the band reaches from the lowest to the highest recorded value."
        )

    def figure(self, arrivals: Arrivals) -> Any:
        panels = [panel._replace(lines=lines) for panel in self._panels if (lines := self._shown(panel))]
        whole_px = sum(panel.height_px + _HEADING_PX for panel in panels) - _HEADING_PX
        figure = new_figure(whole_px + _HEADING_PX + _FOOT_PX)
        top_px = whole_px
        for index, panel in enumerate(panels):
            number = str(index + 1) if index else ""
            domain = ((top_px - panel.height_px) / whole_px, top_px / whole_px)
            self._add_frame(figure, panel, number, domain)
            for trace in self._traces(panel, arrivals):
                figure.add_scatter(xaxis=f"x{number}", yaxis=f"y{number}", legend=f"legend{number}", **trace)
            if panel is not panels[-1]:
                figure.layout[f"xaxis{number}"].title = None
            top_px -= panel.height_px + _HEADING_PX
        return figure.update_layout(margin={"t": _HEADING_PX, "b": _FOOT_PX}, hovermode="x unified")

    def _add_frame(self, figure: Any, panel: Panel, number: str, domain: Sequence[float]) -> None:
        figure.layout[f"xaxis{number}"] = self._axis.layout | {
            "anchor": f"y{number}",
            "matches": "x" if number else None,
            "range": [self._axis.at(time_s) for time_s in self.window],
            "zeroline": False,
            "tickfont": {"size": 11},
        }
        figure.layout[f"yaxis{number}"] = {
            "anchor": f"x{number}",
            "title": escaped(panel.unit),
            "domain": domain,
            "range": self._range(panel),
            "tickformat": ",~r" if panel.unit == "kW" else None,
        }
        for mark in self._marks:
            ends = {"x0": self._axis.at(mark.start_s), "x1": self._axis.at(mark.stop_s), "y0": 0, "y1": 1}
            style = {
                "fillcolor": translucent(GREY, 0.15),
                "line": {"color": GREY, "width": 0.7},
                "layer": "below",
            }
            figure.add_shape(type="rect", xref=f"x{number}", yref=f"y{number} domain", **ends, **style)
        above = {"y": domain[1], "yanchor": "bottom"}
        figure.layout[f"legend{number}"] = _LEGEND | above
        heading = {"text": f"<b>{escaped(panel.title)}</b>", "showarrow": False, "yshift": 2}
        figure.add_annotation(xref="paper", yref="paper", x=0, xanchor="left", **heading, **above)

    def _range(self, panel: Panel) -> list[float] | None:
        """With room at both ends, so that a line at its limit is not cut in half."""
        extremes = [edge for line in panel.lines for edge in self._envelope(line).extremes()]
        values = np.concatenate([*extremes, panel.spans, panel.limits])
        values = values[np.isfinite(values)]
        room = 0.07 * np.ptp(values) if len(values) else 0
        return [values.min() - room, values.max() + room] if room else None

    def _shown(self, panel: Panel) -> list[Line]:
        """A fleet whose units all have the same charge gets one line."""
        lines = [line for line in panel.lines if not (line.unless_zero and self._envelope(line).is_zero)]
        if panel.has_events and len(lines) == 2:
            emptiest, fullest = (self._envelope(line).means() for line in lines)
            if np.allclose(emptiest, fullest, rtol=0, atol=1e-6, equal_nan=True):
                return [lines[1]._replace(name="SoC of every unit")]
        return lines

    def _envelope(self, line: Line) -> Envelope:
        assert line.quantity
        return self.envelopes[line.quantity]

    def _traces(self, panel: Panel, arrivals: Arrivals) -> Iterator[dict[str, Any]]:
        drawn = [(line, line.quantity) for line in panel.lines if line.quantity]
        # All bands come first, so that none covers a line.
        yield from (
            self._band(*pair) for pair in drawn if pair[0].width and self._envelope(pair[0]).width > 1
        )
        for line, quantity in drawn:
            yield self._line(line, quantity) | {"showlegend": _needs_legend(panel)}
        for place, limit in enumerate(panel.limits):
            yield {
                "name": "Limit",
                "x": [self._axis.at(time_s) for time_s in self.window],
                "y": [limit] * 2,
                "showlegend": not place,
                "mode": "lines",
                "line": {"color": RED, "dash": "dash", "width": 1},
                "hoverinfo": "skip",
            }
        if panel.has_events:
            yield from self._arrivals(arrivals)

    def _spacing(self, quantity: Quantity, first: float, rows: float) -> dict[str, Any]:
        """Points that lie `rows` apart, from `first` rows into the window. No times need be stored."""
        first_s = (self.window.rows(quantity.step_s).start + first) * quantity.step_s
        return {"x0": self._axis.at(first_s), "dx": rows * quantity.step_s / self._axis.unit_s}

    def _line(self, line: Line, quantity: Quantity) -> dict[str, Any]:
        envelope = self.envelopes[quantity]
        values, style = envelope.means(), {"color": line.colour, "width": line.width}
        trace: dict[str, Any] = {"name": escaped(line.name), "legendgroup": line.name, "mode": "lines"}
        trace["hovertemplate"] = f"%{{y:{_NUMBER}}}"
        if line.filled:
            trace |= {"fill": "tozeroy", "fillcolor": translucent(line.colour, 0.5 if line.width else 0.2)}
        if envelope.width > 1:
            trace["customdata"] = np.column_stack(envelope.extremes()).astype(np.float32)
            trace["hovertemplate"] += f" (%{{customdata[0]:{_NUMBER}}} to %{{customdata[1]:{_NUMBER}}})"
            first, style["width"] = envelope.width / 2, min(line.width, 1.6)
        elif quantity.at == "end":
            first = 1
            trace["mode"] = "lines" if len(values) > 1 else "markers"
        else:  # A mean holds to the end of its row.
            first, values, style["shape"] = 0, np.append(values, values[-1:]), "hv"
        return trace | {"y": values, "line": style} | self._spacing(quantity, first, envelope.width)

    def _band(self, line: Line, quantity: Quantity) -> dict[str, Any]:
        """Strokes from each bin's lowest value to its highest, which lie close enough to merge."""
        envelope = self.envelopes[quantity]
        return {
            "name": f"{escaped(line.name)}, extremes",
            "legendgroup": line.name,
            "y": envelope.zigzag(),
            "mode": "lines",
            "line": {
                "color": translucent(line.colour, 0.6 if line.filled else 0.3),
                "width": 1.2,
                "simplify": False,
            },
            "showlegend": False,
            "hoverinfo": "skip",
            **self._spacing(quantity, envelope.width / 4, envelope.width / 2),
        }

    def _arrivals(self, arrivals: Arrivals) -> Iterator[dict[str, Any]]:
        for kind, (level, symbol, colour) in _EVENT_MARKS.items():
            times_s, counts = arrivals.marks(kind)
            if len(counts):
                yield {
                    "name": f"Reached {kind}",
                    "x": [self._axis.at(time_s) for time_s in times_s],
                    "y": [level] * len(counts),
                    "text": [f"{count:,.0f} ×" for count in counts],
                    "mode": "markers",
                    "marker": {"symbol": symbol, "size": 8, "color": colour},
                    "hoverinfo": "name+text",
                }


def _needs_legend(panel: Panel) -> bool:
    """A lone line needs none, unless its name says more than the panel's heading."""
    return len(panel.lines) > 1 or panel.lines[0].name not in (panel.title, "SoC", "Signal")
