"""`size` on a plant that must give 100 kW for an hour, of which each ideal flywheel has 12.5 kWh."""

import json
from pathlib import Path

import numpy as np
import pytest

import fwsim

pytestmark = pytest.mark.usefixtures("here")

WHEEL = {"t_cont_s": 0, "t_loss_s": "inf", "round_trip_efficiency": 1}
PLANT = {"signal": {"source": np.full(2, 49.7), "period_s": 1800}, "flywheel": WHEEL}
HOUR = {"slot_s": 60, **PLANT}
JUMP = {
    "signal": {"source": np.repeat([0.0, 200.0], 5), "kind": "power", "unit": "kW", "period_s": 1},
    "service": {"name": "peak-shaving", "limit_kw": 150},
    "flywheel": {"t_cont_s": 0.0007, "t_loss_s": "inf", "soc": 1},
}


def said(found):
    return " ".join(text for _, text in found.verdict)


@pytest.mark.parametrize(
    ("targets", "count"),
    [
        ("delivered_share>=49%", 4),
        (["delivered_share>=49%", "capacity_kwh>30"], 4),
        (["capacity_kwh>30", "delivered_share>=49%", "meets_energy_rule"], 4),
        ("meets_energy_rule", 2),
        (["Meets_Power_Rule = no"], 1),
        (["capacity_kwh>=1000", "rating_kw<=4100"], 40),
        (["capacity_kwh>=1000", "rating_kw<4000"], None),
    ],
)
def test_every_target_counts(targets, count):
    assert fwsim.size(HOUR, targets).count == count


def test_the_command_takes_several_targets_and_draws_each(cli):
    targets = ("--target", "capacity_kwh>=75", "--target", "meets_power_rule", "--plot", "a.html")
    found = json.loads(cli("size", "fcr-day", "--duration", 60, "--reserve-kw", 100, *targets, "--json").out)
    assert (found["target"], found["count"]) == ("capacity_kwh >= 75 and meets_power_rule", 3)
    assert Path("a.html").read_text().count("Trade-off: ") == 2


def test_the_result_as_a_frame_and_a_plot():
    found = fwsim.size(HOUR, ["delivered_share>=0.49", "meets_energy_rule"])
    frame = found.to_pandas()
    assert frame["delivered_share"].tolist() == pytest.approx(np.minimum(frame["count"] / 8, 1))
    assert [list(trace.x) for trace in found.plot().data if trace.name == "fewest"] == [[4], [4]]
    assert "The fewest flywheels" in repr(found)


def test_copies_are_counted():
    found = fwsim.size(
        HOUR, "delivered_share>=0.99", overrides={"flywheel.copies": 5, "service.reserve_kw": 100}
    )
    assert (found.count, found.rows[1]["flywheels"]) == (2, 10)
    assert ": 10 (count = 2 in each of 5 copies)." in said(found)


def test_a_percentage_of_a_figure_that_is_one():
    from fwsim.experiments.targets import Target

    known = {"line_loading_max_percent": 0.0, "availability": 0.0, "peak_kw": 0.0}
    assert Target.parse("line_loading_max_percent<=120%", known).level == 120
    assert Target.parse("availability>=99%", known).level == 0.99
    with pytest.raises(fwsim.InputError, match="is in kW"):
        Target.parse("peak_kw<=80%", known)


def test_a_rounding_error_does_not_decide():
    assert fwsim.size(HOUR, "capacity_kwh=0.3", overrides={"flywheel.capacity_kwh": 0.1}).count == 3


def test_a_peak_that_the_lag_lets_pass():
    """Of a jump of 50 kW, the first slot's mean misses 50 kW × 0.7 ms / 1 s."""
    found = fwsim.size(JUMP, "peak_kw<=150")
    assert (found.count, found.table[1][1]) == (None, "150.035 kW")
    assert "levels off at 150.035 kW, and flywheels beyond 1 do not help" in said(found)
    assert "reason is the converters' lag. Without it, peak_kw is 150.0 kW" in said(found)
    assert "With service.compensate_lag = true, peak_kw is 150.0" in said(found)


def test_a_yes_or_no_and_a_list_on_a_site():
    swings = [{"kw": 500, "window_s": 2}, {"kw": 500, "window_s": 9}]
    site = {"site": {"import_limit_kw": 150, "swings": swings}}
    found = fwsim.size(JUMP | site, "meets_site_limits", overrides={"flywheel.t_cont_s": 0.3}, max_count=3)
    assert "meets_site_limits is no at every size" in said(found)
    assert "Without it, meets_site_limits is yes" in said(found)
    small = {"flywheel.t_cont_s": 0, "flywheel.power_kw": 10}
    assert fwsim.size(JUMP | site, "swing_kw<=170.5", overrides=small).count == 3


@pytest.mark.parametrize(
    ("target", "most", "words"),
    [
        ("delivered_kwh>=150", 64, "beyond 8 do not help. A likely reason is the reserve"),
        ("delivered_kwh>=90", 4, "50.00 kWh and may still improve"),
        ("rating_kw<=50", 4, "comes closest at 1, with 100.0 kW"),
    ],
)
def test_why_no_size_will_do(target, most, words):
    assert words in said(fwsim.size(HOUR, target, max_count=most))


def test_one_of_several_plants_by_its_name():
    scenario = {"slot_s": 60, "plant": [PLANT | {"name": "North"}, PLANT | {"name": "south"}]}
    found = fwsim.size(scenario, "North.delivered_share>=0.49")
    assert (found.count, {row["south.rating_kw"] for row in found.rows}) == (4, {100})
    reserve = {"south.service.reserve_kw": 50}
    assert fwsim.size(scenario, "delivered_share>=0.49", plant="south", overrides=reserve).count == 2
    with pytest.raises(fwsim.InputError, match="say which plant"):
        fwsim.size(scenario, "slots>1")
    with pytest.raises(fwsim.InputError, match="did you mean 'south'"):
        fwsim.size(scenario, "slots>1", plant="suoth")


def test_a_stacked_service_by_its_label():
    """At 49.7 Hz, fcr-n gives all its 10 kW and fcr-d half of its reserve."""
    services = [{"name": "fcr-n", "reserve_kw": 10}, {"name": "fcr-d", "reserve_kw": 1}]
    found = fwsim.size(
        HOUR | {"service": services}, "fcr-n.delivered_share>0.99", overrides={"fcr-d.reserve_kw": 40}
    )
    assert found.count == 3


def test_files_are_read_once(monkeypatch):
    from fwsim.signals import reader

    reads, read = [], reader._read
    monkeypatch.setattr(reader, "_read", lambda *given: reads.append(given) or read(*given))
    Path("f.csv").write_text("time,f\n2025-01-01 01:00,49.7\n2025-01-01 01:30,49.7\n")
    Path("p.csv").write_text("time,price\n2025-01-01 00:00,5\n2025-01-01 01:00,7\n")
    files = {"signal": {"file": "f*.csv"}, "economics": {"energy_price_per_mwh": "p.csv"}}
    found = fwsim.size(HOUR | files, "energy_cost<=-0.69")
    assert (found.count, len(reads)) == (8, 2)
