"""The charts of a whole run's key figures: the battery's cycles, the money and the losses."""

import math
from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import Any

from fwsim.metrics.figure import MONEY
from fwsim.metrics.money import FLOWS
from fwsim.metrics.panels import BLUE, GREEN, GREY, PURPLE, RED
from fwsim.metrics.wording import span, worded
from fwsim.report.page import Chart, escaped, new_figure
from fwsim.report.summary import label, shown


def total_charts(figures: Mapping[str, Any], table: Mapping[str, Any]) -> Iterator[tuple[str, Chart]]:
    """Of one plant, which has this `table` in its scenario."""
    if any(figures.get("battery_cycles_by_depth", ())):
        yield "The battery's cycles, by depth", _cycles(figures)
    if figures.get("net_per_year") is not None:
        economics = table["economics"]
        yield "The money of a year", _year(figures, economics)
        if "net_present_value" in figures:
            yield "The money of the plant's life", _life(figures, economics)
    if "standing_loss_kwh" in figures:
        yield "Where the energy was lost", _losses(figures)


def _cycles(figures: Mapping[str, Any]) -> Chart:
    edges = [f"{100 * depth:g}" for depth in figures["battery_cycle_depths"]]
    depths = [f"up to {edges[0]}", *(f"{low}–{high}" for low, high in pairwise(edges))]
    figure = new_figure(340, "Depth of the cycle (% of the battery's capacity)", "Cycles (log scale)")
    most = 10.0
    for case, name, colour in (("_without", "Without flywheels", GREY), ("", "With flywheels", PURPLE)):
        if counts := figures.get(f"battery_cycles_by_depth{case}"):
            most = max(most, *counts)
            figure.add_bar(
                x=depths,
                y=[count or None for count in counts],
                text=[f"{count:,.1f}".removesuffix(".0") for count in counts],
                name=name,
                marker_color=colour,
                textposition="outside",
                constraintext="none",
                cliponaxis=False,
                hoverinfo="skip",
            )
    figure.update_xaxes(type="category", range=[-0.5, len(depths) - 0.5])
    figure.update_yaxes(type="log", dtick=1, tickformat=",~r", range=[-0.6, math.log10(most) + 0.25])
    caption = (
        "A rainflow count of the battery's charge, in which a swing that does not return is half a cycle. "
        "One deep cycle wears a battery far more than one shallow cycle."
    )
    return Chart(figure, caption)


def _year(figures: Mapping[str, Any], economics: Mapping[str, Any]) -> Chart:
    scale = figures["scaled_to_year_by"]
    steps = {
        label(name).removesuffix(" in the run"): sign * scale * figures[name]
        for name, sign in FLOWS.items()
        if name in figures
    }
    if "demand_saving_per_year" in figures:
        steps = {"Demand charges saved": figures["demand_saving_per_year"]} | steps
    if upkeep := economics.get("upkeep_per_year"):
        steps["Upkeep"] = -upkeep
    caption = ""
    if abs(scale - 1) > 1e-9:
        caption = (
            f"The run's amounts are scaled from {span(figures['duration_s'])} to 365 d, by {scale:,.4g}."
        )
    return Chart(_waterfall(steps, "net_per_year", figures), caption)


def _life(figures: Mapping[str, Any], economics: Mapping[str, Any]) -> Chart:
    investment, years = figures["investment"], economics["lifetime_years"]
    steps = {
        "Investment": -investment,
        "All years' net, discounted": figures["net_present_value"] + investment,
    }
    caption = f"It lasts {years:g} years, each like the one above, discounted at "
    caption += f"{100 * economics['discount_rate']:g}% a year."
    return Chart(_waterfall(steps, "net_present_value", figures), caption)


def _waterfall(steps: Mapping[str, float], result: str, figures: Mapping[str, Any]) -> Any:
    currency = escaped(figures["currency"])
    figure = new_figure(38 * len(steps) + 110, currency)
    amounts = [*steps.values(), figures[result]]
    figure.add_waterfall(
        y=[*steps, label(result)],
        x=amounts,
        measure=["relative"] * len(steps) + ["total"],
        text=[worded(amount, MONEY, currency).replace("-", "−", amount < 0) for amount in amounts],
        orientation="h",
        increasing_marker_color=GREEN,
        decreasing_marker_color=RED,
        totals_marker_color=BLUE,
        connector_line={"color": GREY, "width": 1},
        textposition="auto",
        textangle=0,
        cliponaxis=False,
        hoverinfo="skip",
    )
    return _as_rows(figure)


def _losses(figures: Mapping[str, Any]) -> Chart:
    names = [name for name in ("conversion_loss_kwh", "standing_loss_kwh", "aux_kwh") if name in figures]
    figure = new_figure(190, "kWh")
    figure.add_bar(
        y=[label(name) for name in names],
        x=[figures[name] for name in names],
        text=[shown(figures, name) for name in names],
        orientation="h",
        marker_color=BLUE,
        textposition="outside",
        cliponaxis=False,
        hoverinfo="skip",
    )
    return Chart(_as_rows(figure).update_xaxes(rangemode="nonnegative"))


def _as_rows(figure: Any) -> Any:
    figure.update_xaxes(tickformat=",~r").update_yaxes(autorange="reversed")
    return figure.update_layout(margin={"t": 5, "l": 180, "r": 80})
