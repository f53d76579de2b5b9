"""A run's key figures in words, as their parts declare them. The terminal and the report share this."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, TypeAlias

from fwsim.grid.network_metrics import NetworkTally, network_verdict
from fwsim.grid.site_metrics import Site
from fwsim.grid.site_verdict import site_verdict
from fwsim.legacy import old_definition_verdict
from fwsim.metrics.battery import BatteryDuty, battery_verdict
from fwsim.metrics.charge import Charge
from fwsim.metrics.delivery import Delivery, baseline_verdict
from fwsim.metrics.eligibility import Eligibility, eligibility_verdict
from fwsim.metrics.energy import Energy
from fwsim.metrics.extremes import SignalFrequency, area_verdict
from fwsim.metrics.figure import Figure, Figures, Say, Sentence, declare, part_of, prefixed
from fwsim.metrics.limits import Limits, limits_verdict
from fwsim.metrics.money import BALANCE_FIGURES, DemandSaving, EnergyCost, Income, money_verdict
from fwsim.metrics.tally import RUN_FIGURES
from fwsim.metrics.wording import unit_of, without, worded
from fwsim.services.service import SERVICES, named

Verdict: TypeAlias = Callable[[Mapping[str, Any], Say], Iterable[Sentence]]

_SECTIONS = ("Service", "Site", "Energy", "Flywheel", "Grid", "Battery", "Money")
_LATENESS_FIGURES = declare("Service", late_slots="Slots solved late")
# What an area, a network, a battery and money add to the headline, each by a figure that only it gives.
_HEADLINES = {
    "over_limit_s": ("site_peak_kw", "over_limit_s"),
    "swing_share": ("swing_kw", "swing_share"),
    "ride_through_s": ("ride_through_s", "unserved_kwh"),
    "export_limit_kw": ("spilled_kwh",),
    "demand_saving": ("billed_peak_kw", "demand_saving"),
    "nadir_without_hz": ("nadir_hz", "zenith_hz"),
    "voltage_min_pu": ("voltage_min_pu", "line_loading_max_percent"),
    "battery_wear": ("battery_wear",),
    "net_present_value": ("net_present_value",),
    "loss_kwh": ("loss_kwh",),
}


def catalogue() -> dict[str, Figure]:
    """Every declared figure, with those of the services that are registered by now."""
    services = [service for service, _ in SERVICES.values()]
    owners: list[Any] = [Delivery, Limits, Eligibility, *services, Site, Energy, Charge, SignalFrequency]
    owners += [NetworkTally, BatteryDuty, Income, EnergyCost, DemandSaving]
    tables = [*(owner.FIGURES for owner in owners), BALANCE_FIGURES, RUN_FIGURES, _LATENESS_FIGURES]
    return {name: figure for table in tables for name, figure in table.items()}


def declared(name: str) -> Figure:
    """With its unit filled in, also for a twin or with a prefix. Where none is, the name is the label."""
    known, (part, _, own) = catalogue(), name.rpartition(".")
    figure = known.get(own, Figure(own))
    if own not in known and (twin := known.get(own.replace("_without", "", 1))):
        figure = twin._replace(label=f"{twin.label}, {twin.without}")
    return figure._replace(label=figure.label + f" ({part})" * bool(part), unit=figure.unit or unit_of(own))


def label(name: str) -> str:
    return declared(name).label


def shown(figures: Mapping[str, Any], name: str) -> str:
    """The value of a figure with its unit, or "n/a" if there is none."""
    currency = figures.get(f"{name.partition('.')[0]}.currency") or figures.get("currency") or ""
    return worded(figures.get(name), declared(name).unit, currency)


def plants_of(figures: Mapping[str, Any]) -> dict[str, Figures]:
    """Each plant's figures as if it were the run's only one, whose name is empty."""
    shared = {name: figures[name] for name in figures if "." not in name and name != "plants"}
    return {plant: shared | part_of(plant, figures) for plant in figures.get("plants", [""])}


def services_of(plant: Mapping[str, Any]) -> dict[str, Figures]:
    """Each service's figures as if it were the plant's only one, whose label is empty."""
    return {one: {**plant, **part_of(one, plant)} for one in plant.get("services", [""])}


def headline(figures: Mapping[str, Any]) -> list[str]:
    """The names of the figures to show first. Of several plants or services, each has one."""
    of_services = {
        ".".join(filter(None, [plant, one])): named(own.get("service")).HEADLINE
        for plant, plant_figures in plants_of(figures).items()
        for one, own in services_of(plant_figures).items()
    }
    most = 1 if len(of_services) > 1 else None
    names = [key for part, own in of_services.items() for key in prefixed(part, dict.fromkeys(own[:most]))]
    names += [name for sign, added in _HEADLINES.items() if sign in figures for name in added]
    return [name for name in dict.fromkeys(names) if name in figures]


def sections(figures: Mapping[str, Any]) -> dict[str, list[tuple[str, str]]]:
    """The `listed` figures as labels and values."""
    return {
        title: [(text, shown(figures, name)) for name, text in labels.items()]
        for title, labels in listed(figures).items()
    }


def listed(figures: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    """By section: the labels of the figures that a run has, each above the one that it is compared with.

    The title of a plant's or a stacked service's section ends in its name.
    """
    found: dict[tuple[str, str], dict[str, str]] = {}
    for part in dict.fromkeys(name.rpartition(".")[0] for name in figures):
        for name, figure in prefixed(part, _declarations(part_of(part, figures))).items():
            if figure.section and name in figures and (figures[name] or not figure.silent_if_zero):
                twin = {without(name): f"… {figure.without}"} if without(name) in figures else {}
                found.setdefault((part, figure.section), {}).update({name: figure.label} | twin)
    places = {plant: n for n, plant in enumerate(figures.get("plants", ()), start=1)}

    def place(key: tuple[str, str]) -> tuple[int, int]:
        """Any other section stands with the service's."""
        return places.get(key[0].partition(".")[0], 0), _SECTIONS.index(key[1]) if key[1] in _SECTIONS else 0

    return {
        f"{title}: {part}" if part else title: found[part, title] for part, title in sorted(found, key=place)
    }


def _declarations(own: Mapping[str, Any]) -> dict[str, Figure]:
    """Of the figures to list. Those of a service that is not registered here go by their names."""
    known, service = catalogue(), own.get("service")
    if own.get("power_rule") == 1:  # The rating alone is no operator's rule, so none is told as met.
        has_others = "meets_energy_rule" in own or "meets_speed_rule" in own
        for name in ["meets_power_rule"] + ["eligible_reserve_kw"] * (not has_others):
            known[name] = known[name]._replace(section="")
    if service in SERVICES or service is None or "services" in own:
        return known | dict(named(service).FIGURES)
    numbers = [
        name for name, value in own.items() if isinstance(value, int | float) and "_without" not in name
    ]
    return known | {
        name: Figure(name, section="Service") for name in numbers if name not in known and "." not in name
    }


def verdict(figures: Mapping[str, Any]) -> list[Sentence]:
    """What a run comes to. Of several plants, each has its own sentences, which begin with its name."""
    if "plants" not in figures:
        return _said(_VERDICTS, figures) if figures else []
    of_a_plant = [one for one in _VERDICTS if one not in _OF_THE_RUN]
    plants = [line for name, own in plants_of(figures).items() for line in _said(of_a_plant, own, name)]
    return _said(_OF_THE_RUN, figures) + plants


def _said(verdicts: Iterable[Verdict], figures: Mapping[str, Any], part: str = "") -> list[Sentence]:
    lines = (line for one in verdicts for line in one(figures, partial(shown, figures)))
    return [(mark, f"{part}: {text}" if part else text) for mark, text in lines]


def _services_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    for part, own in services_of(figures).items():
        yield from _said([named(own["service"]).verdict], own, part)
        if own["service"] not in SERVICES:
            yield None, f"The service {own['service']!r} is not known here, so only its delivery is judged."


def _lateness_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if figures.get("late_slots"):
        yield False, f"{say('late_slots')} of {say('slots')} slots were solved too late for real time."


def _clocks_verdict(figures: Mapping[str, Any], say: Say) -> Iterator[Sentence]:
    if "out_of_step" in figures:
        yield False, f"The files run out of step: {say('out_of_step')}."


_VERDICTS: tuple[Verdict, ...] = (
    _clocks_verdict,
    site_verdict,
    _services_verdict,
    baseline_verdict,
    limits_verdict,
    old_definition_verdict,
    _lateness_verdict,
    eligibility_verdict,
    area_verdict,
    network_verdict,
    battery_verdict,
    money_verdict,
)
_OF_THE_RUN: tuple[Verdict, ...] = (
    _clocks_verdict,
    site_verdict,
    _lateness_verdict,
    area_verdict,
    network_verdict,
)
