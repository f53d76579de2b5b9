"""Which panels the course of a run has, and which lines each."""

from collections.abc import Iterator
from itertools import cycle

from fwsim.metrics.panels import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SAND,
    SKY,
    Line,
    Panel,
    Quantity,
    compared,
)
from fwsim.report.quantities import Quantities, highest, lowest
from fwsim.report.site_charts import site_panels

_MOST_FOREIGN_PANELS, _MOST_FOREIGN_LINES = 4, 6


def plant_panels(run: Quantities) -> list[Panel]:
    """The site, the signals, the service, the stores and the network, as far as the archive has them."""
    every = (*site_panels(run), *_signals(run), *_service(run), *_stores(run), *_grid(run))
    present = (panel._replace(lines=[line for line in panel.lines if line.quantity]) for panel in every)
    # Stacked services may ask for the same panel.
    return list({panel.title: panel for panel in present if panel.lines}.values())


def all_panels(run: Quantities) -> list[Panel]:
    """With the series of other simulators."""
    return [*plant_panels(run), *(() if run.plant else _foreign(run))]


def comparable_panels(run: Quantities) -> Iterator[tuple[Panel, Quantity]]:
    """For a chart of several runs: each panel with the one quantity that stands for this run."""
    own = [
        Panel("The answer at the meter", "kW", [Line("", BLUE, run.answer)], spans=(0,), height_px=200),
        _shortfall(run),
        Panel("Mean flywheel charge", "SoC (%)", [Line("", BLUE, run.percent("soc"))], spans=(0, 100)),
        Panel("Battery charge", "SoC (%)", [Line("", BLUE, run.percent("battery/soc"))]),
    ]
    for panel in (*site_panels(run), *_signals(run), *own, *_grid(run)):
        if quantities := [line.quantity for line in panel.lines if line.quantity]:
            yield panel, quantities[-1]


def charge_panel(lines: list[Line]) -> Panel:
    return Panel("Flywheel charge", "SoC (%)", lines, spans=(0, 100), has_events=True)


def _signals(run: Quantities) -> Iterator[Panel]:
    area = compared(run.series("area/frequency_without_hz"), run.series("area/frequency_hz"))
    lines = [Line("Frequency", BLUE, run.series("inputs/frequency_hz")), *area]
    nominal_hz = run.figures.get("nominal_hz")
    yield Panel("Frequency", "Hz", lines, spans=(nominal_hz,) if nominal_hz else ())
    lines = [Line("Signal", BLUE, run.series("inputs/regulation"))]
    yield Panel("Regulation signal", "+1 is inject", lines, spans=(-1, 1), height_px=110)
    for service in run.services:
        yield from service.panels(run)


def _shortfall(run: Quantities) -> Panel:
    """On a scale of its own, a converter's lag would look like a failure."""
    lines = [Line("Shortfall", RED, run.shortfall, filled=True)]
    return Panel("Shortfall", "kW", lines, spans=(0, run.reserve_kw / 2), height_px=90)


def _service(run: Quantities) -> Iterator[Panel]:
    answer = Line("Answer", BLUE, run.answer) if run.answer else Line("Meter", BLUE, run.meter)
    lines = [Line("Request", SAND, run.request, width=3.5), answer]
    yield Panel("The service at the meter", "kW", lines, spans=(0,), height_px=200)
    stacked = zip(run.figures.get("services", ()), cycle(PALETTE))
    lines = [Line(one, colour, run.series(f"services/{one}/request_kw")) for one, colour in stacked]
    yield Panel("Request of each service", "kW", lines, spans=(0,))
    yield _shortfall(run)
    if "curtailed_kwh" in run.figures:  # Else the plant's rating is all its range.
        lines = [
            Line("Upper limit", RED, run.series("control/upper_kw"), width=2),
            Line("Lower limit", ORANGE, run.series("control/lower_kw"), width=2),
            Line("Meter", BLUE, run.meter),
        ]
        yield Panel("The range that limits allow", "kW", lines, spans=(0,), height_px=180)
    steering = "Steering (not declared)" if any(one.terms.recharge for one in run.services) else "Steering"
    lines = [
        Line("Baseline (declared)", GREEN, run.baseline, unless_zero=True),
        Line(steering, PURPLE, run.steering, unless_zero=True),
    ]
    yield Panel("Power beside the service", "kW", lines, spans=(0,), height_px=110)


def _stores(run: Quantities) -> Iterator[Panel]:
    lines = [Line(one.plant, colour, one.meter) for one, colour in zip(run.plants, cycle(PALETTE))]
    yield Panel("Power of each plant", "kW", lines, spans=(0,), height_px=200)
    if run.flywheels and run.battery:
        lines = [Line("Flywheels", SKY, run.flywheels), Line("Battery", PURPLE, run.battery, width=2)]
        yield Panel("The split between flywheels and battery", "kW", lines, spans=(0,), height_px=200)
    lines = [Line("SoC", GREEN, run.percent("soc"))]
    if len(run.units) > 1:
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


def _grid(run: Quantities) -> Iterator[Panel]:
    if run.plant:
        return
    limits = run.table.get("network", {}).get("limits", {})
    for kind, name in (("line", "line"), ("trafo", "transformer")):
        if limit := limits.get(f"{kind}_percent"):
            loadings = (
                run.series(f"grid/{kind}_loading{case}_percent", highest) for case in ("_without", "")
            )
            yield Panel(f"Highest loading of any {name}", "%", compared(*loadings), limits=(limit,))
    voltages = compared(run.series("grid/voltage_without_pu", lowest), run.voltage)
    yield Panel("Lowest voltage of any bus", "pu", voltages, limits=tuple(limits.get("voltage_pu", ())[:1]))
    imports = compared(run.series("grid/import_without_kw"), run.series("grid/import_kw"))
    yield Panel("Import of the network", "kW", imports)


def _foreign(run: Quantities) -> Iterator[Panel]:
    foreign = [series for series in run.archive.series.values() if series.group == "foreign"]
    attributes = list(dict.fromkeys(series.attrs["attribute"] for series in foreign))
    for attribute in attributes[:_MOST_FOREIGN_PANELS]:
        alike = [series for series in foreign if series.attrs["attribute"] == attribute][:_MOST_FOREIGN_LINES]
        lines = [
            Line(series.attrs["source"], colour, run.series(series.path))
            for series, colour in zip(alike, PALETTE, strict=False)
        ]
        yield Panel(attribute, "", lines)
