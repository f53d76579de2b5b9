"""Key figures in words, from their declarations."""

import pytest
from support import IDEAL, signal_table

import fwsim
from fwsim.report.summary import catalogue, declared, headline, label, sections, shown, verdict
from fwsim.services.service import SERVICES

pytestmark = pytest.mark.usefixtures("here")


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("delivered_share_without", 0.5, ("Share delivered, without flywheels", "50.0%")),
        ("nadir_without_hz", 49.5, ("Nadir, without the plant", "49.500 Hz")),
        ("north.fcr-n.reserve_income", 1234.4, ("Reserve income in the run (north.fcr-n)", "1,234 SEK")),
        ("south.net_per_year", 5, ("Net a year (south)", "5.00 EUR")),
        ("line_loading_max_percent", 120.0, ("Highest line loading", "120.0%")),
        ("battery_wear_without", 0.0001, ("Battery life used, without flywheels", "0.01%")),
        ("unheard_of_s", 7200, ("unheard_of_s", "2 h")),
        ("recharge", "steer", ("Recharging", "steer")),
        ("pjm_score", None, ("PJM score, since October 2025", "n/a")),
    ],
)
def test_a_name_gives_the_label_and_the_unit(name, value, expected):
    figures = {name: value, "north.currency": "SEK", "south.currency": "EUR"}
    assert (label(name), shown(figures, name)) == expected


def test_a_percentage_is_no_share():
    assert shown({"north.availability": 0.5}, "north.availability") == "50.0%"
    assert shown({"line_loading_max_percent": 0.5}, "line_loading_max_percent") == "0.5%"


def test_every_service_declares_its_headline():
    assert {name for service, _ in SERVICES.values() for name in service.HEADLINE} <= catalogue().keys()


@pytest.mark.parametrize(
    ("scenario", "expected"),
    [
        ("fcr-day", ["delivered_share", "availability", "undelivered_kwh"]),
        ("pv-smoothing", ["ramp_violations", "steepest_ramp_kw_per_s"]),
        ("load-step", ["delivered_share", "availability", "undelivered_kwh", "nadir_hz", "zenith_hz"]),
        (
            "hybrid",
            ["delivered_share", "availability", "pjm_score", "battery_wear", "net_present_value"],
        ),
    ],
)
def test_the_headline_fits_the_run_and_every_figure_is_declared(scenario, expected):
    figures = fwsim.run(scenario, overrides={"duration_s": 20})
    assert headline(figures) == [*expected, "loss_kwh"]
    assert [name for name in figures if declared(name).label == name] == ["notes"]


@pytest.mark.parametrize(("service", "rules"), [("fcr", 2), ("ffr", 1), ("droop", 0)])
def test_no_rule_is_told_as_met_where_there_is_none(service, rules):
    figures = fwsim.run({"signal": {"synthetic": "frequency"}, "service": {"name": service}, "duration_s": 5})
    labels = dict(sections(figures)["Service"])
    assert len({"Meets the energy rule", "Meets the power rule"} & labels.keys()) == rules
    assert ("Largest eligible reserve" in labels) == bool(rules)


def test_stacked_services_are_each_judged():
    """At 49.95 Hz `fcr-n` asks for half its reserve, and `fcr-d` for nothing."""
    services = [{"name": "fcr-n", "reserve_kw": 20}, {"name": "fcr-d", "reserve_kw": 30}]
    signal = signal_table(".", "frequency", [49.95] * 60)
    figures = fwsim.run({"signal": signal, "service": services, "flywheel": IDEAL})
    assert [(mark, text.split(" of ")[0]) for mark, text in verdict(figures)[:2]] == [
        (None, "fcr-d: The service asked nothing"),
        (True, "fcr-n: The plant delivered 100.0%"),
    ]
    assert headline(figures) == ["fcr-d.delivered_share", "fcr-n.delivered_share", "loss_kwh"]
    reserves = {
        title: dict(rows)["Reserve"] for title, rows in sections(figures).items() if "Service" in title
    }
    assert reserves == {"Service": "50.00 kW", "Service: fcr-d": "30.00 kW", "Service: fcr-n": "20.00 kW"}


def test_several_plants_each_have_their_verdict_and_sections():
    """Each has 100 kW, and one is asked for 400."""
    plants = [
        {"name": name, "signal": {"synthetic": "step", "peak_kw": kw, "at_s": 0}, "flywheel": IDEAL}
        for name, kw in (("south", 400), ("north", 50))
    ]
    figures = fwsim.run({"plant": plants, "duration_s": 60})
    assert [(mark, text.split(" of ")[0]) for mark, text in verdict(figures)] == [
        (False, "south: The plant delivered 25.0%"),
        (True, "north: The plant delivered 100.0%"),
    ]
    titles = [
        f"{title}: {name}" for name in ("south", "north") for title in ("Service", "Energy", "Flywheel")
    ]
    assert list(sections(figures)) == titles
