"""Which panels the course of a run has, and which lines each."""

from collections.abc import Iterator
from typing import NamedTuple

from fwsim.report.page import BLUE, GREEN, GREY, PALETTE, PURPLE, RED, SAND, SKY, label
from fwsim.report.quantities import Quantities, highest, lowest
from fwsim.report.scanning import Quantity
from fwsim.services.services import Law

_MOST_FOREIGN_PANELS, _MOST_FOREIGN_LINES = 4, 6


class Line(NamedTuple):
    name: str
    colour: str
    quantity: Quantity | None
    width: float = 1.2
    filled: bool = False
    unless_zero: bool = False  # It is left out if it is zero throughout.


class Panel(NamedTuple):
    title: str
    unit: str
    lines: list[Line]
    spans: tuple[float, ...] = ()  # values that its axis always includes
    limit: float | None = None
    has_events: bool = False
    height_px: int = 140


def plant_panels(run: Quantities) -> list[Panel]:
    """The signal, the service, the stores and the network, as far as the archive has them."""
    every = (*_signals(run), *_service(run), *_stores(run), *_network(run))
    present = (panel._replace(lines=[line for line in panel.lines if line.quantity]) for panel in every)
    return [panel for panel in present if panel.lines]


def foreign_panels(run: Quantities) -> Iterator[Panel]:
    foreign = [series for series in run.archive.series.values() if series.group == "foreign"]
    attributes = list(dict.fromkeys(series.attrs["attribute"] for series in foreign))
    for attribute in attributes[:_MOST_FOREIGN_PANELS]:
        alike = [series for series in foreign if series.attrs["attribute"] == attribute][:_MOST_FOREIGN_LINES]
        lines = [
            Line(label(series.attrs["source"]), colour, run.series(series.path))
            for series, colour in zip(alike, PALETTE, strict=False)
        ]
        yield Panel(label(attribute), "", lines)


def charge_panel(lines: list[Line]) -> Panel:
    return Panel("Flywheel charge", "SoC (%)", lines, spans=(0, 100), has_events=True)


def _compared(without: Quantity | None, with_plant: Quantity | None) -> list[Line]:
    """What the grid sees. The case without has no battery either."""
    return [Line("Without the plant", GREY, without, width=2), Line("With the plant", BLUE, with_plant)]


def _signals(run: Quantities) -> Iterator[Panel]:
    area = _compared(run.series("area/frequency_without_hz"), run.series("area/frequency_hz"))
    lines = [Line("Frequency", BLUE, run.series("inputs/frequency_hz")), *area]
    nominal_hz = run.archive.figures.get("nominal_hz")
    yield Panel("Frequency", "Hz", lines, spans=(nominal_hz,) if nominal_hz else ())
    lines = [Line("Signal", BLUE, run.series("inputs/regulation"))]
    yield Panel("Regulation signal", "+1 is inject", lines, spans=(-1, 1), height_px=110)
    power = run.series("inputs/power_kw")
    if run.net:
        title = "Load" if run.law == Law.PEAK else "Generation"
        yield Panel(title, "kW", _compared(power, run.net), limit=run.archive.figures.get("limit_kw"))
    else:
        yield Panel("Signal", "kW", [Line("Signal", BLUE, power)])


def _service(run: Quantities) -> Iterator[Panel]:
    lines = [Line("Request", SAND, run.request, width=3.5), Line("Answer", BLUE, run.answer)]
    yield Panel("The service at the meter", "kW", lines, spans=(0,), height_px=200)
    # On a scale of its own, a converter's lag would look like a failure.
    shortfall = Line("Shortfall", RED, run.shortfall, filled=True)
    yield Panel("Shortfall", "kW", [shortfall], spans=(0, run.reserve_kw / 2), height_px=90)
    steering = "Steering (not declared)" if run.service and run.service.recharge else "Steering"
    lines = [
        Line("Baseline (declared)", GREEN, run.baseline, unless_zero=True),
        Line(steering, PURPLE, run.steering, unless_zero=True),
    ]
    yield Panel("Power beside the service", "kW", lines, spans=(0,), height_px=110)


def _stores(run: Quantities) -> Iterator[Panel]:
    if run.flywheels and run.battery:
        lines = [Line("Flywheels", SKY, run.flywheels), Line("Battery", PURPLE, run.battery, width=2)]
        yield Panel("The split between flywheels and battery", "kW", lines, spans=(0,), height_px=200)
    lines = [Line("SoC", GREEN, run.percent("soc"))]
    if len(run.archive.units) > 1:
        lines = [
            Line("Emptiest unit", GREY, run.percent("soc", lowest)),
            Line("Fullest unit", GREEN, run.percent("soc", highest)),
        ]
    yield charge_panel(lines)
    lines = [
        Line("Without flywheels", GREY, run.percent("battery/soc_without"), width=2),
        Line("With flywheels" if run.flywheels else "SoC", PURPLE, run.percent("battery/soc")),
    ]
    # The whole range would hide how little the two cases differ.
    yield Panel("Battery charge", "SoC (%)", lines, spans=() if run.flywheels else (0, 100))


def _network(run: Quantities) -> Iterator[Panel]:
    voltages = _compared(run.series("grid/voltage_without_pu", lowest), run.voltage)
    yield Panel("Lowest voltage of any bus", "pu", voltages)
    imports = _compared(run.series("grid/import_without_kw"), run.series("grid/import_kw"))
    yield Panel("Import of the network", "kW", imports)
