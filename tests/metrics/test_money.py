"""What a plant earns, by hand calculation."""

import json

import pytest
from support import IDEAL, signal_table

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

COSTS = {"investment": 1000, "investment_per_flywheel": 500, "upkeep_per_year": 100}
COSTS |= {"lifetime_years": 3, "discount_rate": 0.1, "currency": "EUR"}


def run(frequency, economics, wheel=IDEAL, period_s=3600, **tables):
    signal = signal_table(".", "frequency", frequency, period_s)
    scenario = {"signal": signal, "service": {"reserve_kw": 40}, "flywheel": wheel, "economics": economics}
    return fwsim.run(scenario | tables)


def prices(folder, *values, name="prices.csv"):
    rows = "".join(f"2025-04-28 {hour:02}:00,{value}\n" for hour, value in enumerate(values))
    (folder / name).write_text("time,Price (EUR/MWh)\n" + rows)
    return name


def test_income_cost_and_present_value():
    """It draws 20 kWh in the first hour and gives 10 in the second. Two hours are 1/4380 of a year."""
    economics = {"reserve_price_per_mw_h": "25.0", "energy_price_per_mwh": 100, **COSTS}
    figures = run([50.1, 49.95], economics, IDEAL | {"count": 2})
    net = (2 - 1) * 4380 - 100
    expected = {"reserve_income": 2, "energy_cost": 1, "net_per_year": net, "investment": 2000}
    expected["net_present_value"] = net / 1.1 + net / 1.1**2 + net / 1.1**3 - 2000
    assert {name: figures[name] for name in expected} == pytest.approx(expected)
    assert "nets 4,280 EUR a year" in verdict(figures)[-1][1]
    assert "scaled up from a run of 2 h" in verdict(figures)[-1][1]


def test_prices_from_files_hold_for_their_hours(here):
    economics = {"energy_price_per_mwh": prices(here, -50, 200)}
    economics["reserve_price_per_mw_h"] = {"file": prices(here, 99, 10, 30, name="r.csv"), "offset_s": "1h"}
    figures = run([50.1, 49.95], economics)
    assert (figures["energy_cost"], figures["reserve_income"]) == pytest.approx((-1 - 2, 0.04 * 40))


def test_the_reserve_is_paid_only_while_it_is_delivered():
    """Half of 40 kWh lasts 30 minutes at 40 kW."""
    figures = run([49.8, 49.8], {"reserve_price_per_mw_h": 100}, IDEAL | {"capacity_kwh": 40})
    assert figures["reserve_income"] == pytest.approx(2, abs=4 / 3599)


def test_steering_that_takes_the_response_back_is_not_paid():
    service = {"reserve_kw": 40, "manage_soc": True}
    assert run([49.8, 49.8], {"reserve_price_per_mw_h": 100}, {}, service=service)["reserve_income"] < 0.05


def test_a_small_request_that_is_not_delivered_is_not_paid():
    """`dc` asks for 2.5% of the reserve, which is within the tolerance. Steering takes half back."""
    wheel = IDEAL | {"capacity_kwh": 1e9, "soc": 0.25}
    service = {"name": "dc", "reserve_kw": 40, "manage_soc": True, "soc_time_s": 1.8e12}
    figures = run([49.8925] * 2, {"reserve_price_per_mw_h": 100}, wheel, service=service)
    assert (figures["delivered_share"], figures["reserve_income"]) == pytest.approx((0.5, 4))


def test_a_gap_is_not_paid_and_the_auxiliaries_are():
    frequency = [50] * 100 + [float("nan")] * 160 + [50] * 100
    economics = {"reserve_price_per_mw_h": 90, "energy_price_per_mwh": 500}
    figures = run(frequency, economics, IDEAL | {"aux_kw": 2}, period_s=10)
    assert (figures["reserve_income"], figures["energy_cost"]) == pytest.approx((2, 1))


def test_battery_wear_is_priced():
    """40 kWh in and out of 100 is two half cycles of depth 0.4, of which the battery lasts 5,000."""
    battery = {"power_kw": 50, "capacity_kwh": 100, "charge_efficiency": 1, "discharge_efficiency": 1}
    battery["cycle_life"] = [[0.4, 5000], [1, 1000]]
    economics = {"energy_price_per_mwh": 0, "battery_replacement_cost": 30_000}
    figures = run([50.2, 49.8], economics, [], battery=battery)
    assert (figures["battery_wear_cost"], figures["net_per_year"]) == pytest.approx((6, -6 * 4380))
    assert "net_present_value" not in figures
    assert any("leaves out" in note and "reserve_price_per_mw_h" in note for note in figures["notes"])


def test_income_on_a_reserve_that_is_not_eligible_is_marked():
    figures = run([50, 50], {"reserve_price_per_mw_h": 10}, {"capacity_kwh": 10})
    assert verdict(figures)[-1] == (False, "That income is for 40.00 kW, but only 20.00 kW is eligible.")


def test_a_price_file_is_an_input_of_the_archive(here):
    overrides = {"duration_s": "2h", "economics.energy_price_per_mwh": prices(here, 10, 20)}
    figures = fwsim.run("hybrid", "run.h5", overrides=overrides)
    with fwsim.open_archive("run.h5") as archive:
        assert list(archive.inputs) == [str(here / "prices.csv")]
    assert fwsim.run("run.h5")["energy_cost"] == figures["energy_cost"]
    with pytest.raises(fwsim.InputError, match=r"prices\.csv lasts 7200 s"):
        fwsim.run("hybrid", overrides=overrides | {"duration_s": "3h"})


def test_a_missing_price_is_not_taken_for_0(here):
    with pytest.raises(fwsim.InputError, match=r"prices\.csv"):
        run([50] * 12, {"energy_price_per_mwh": prices(here, 10, 10, 10, *[""] * 7, 10, 10)})


def test_size_takes_a_figure_of_the_battery(cli):
    found = json.loads(
        cli("size", "hybrid", "--duration", "2h", "--target", "battery_reversals<=25", "--json").out
    )
    reversals = {row["count"]: row["battery_reversals"] for row in found["curve"]}
    assert reversals[found["count"]] <= 25 < reversals[found["count"] - 1]


def test_a_sweep_names_the_cases_that_earn_on_a_reserve_they_may_not_sell(cli):
    flags = ("--duration", "1min", "--reserve-kw", 80, "--set", "economics.reserve_price_per_mw_h=10")
    said = cli("sweep", "fcr-day", *flags, "--vary", "flywheel.count=1,2", "--workers", 1).err
    assert "not eligible to sell (for flywheel.count=1)" in said


@pytest.mark.parametrize("table", ["economics", "load"])
def test_advice_on_another_file_names_no_flag_of_the_signal(here, table):
    unit = {"economics": "EUR/MWh", "load": "kW"}[table]
    (here / "two.csv").write_text(f"time_s,DE ({unit}),FR ({unit})\n0,1,2\n3600,3,4\n7200,5,6\n")
    tables = {"economics": {"energy_price_per_mwh": "two.csv"}, "load": {"file": "two.csv"}}
    with pytest.raises(fwsim.InputError, match=r"with column=.*, in (a table|its)") as refused:
        fwsim.run("fcr-day", overrides={table: tables[table], "duration_s": 1})
    assert "--" not in str(refused.value).split("two.csv")[-1]


def test_size_answers_0_if_the_battery_alone_will_do(cli):
    flags = ("--duration", "10min", "--target", "delivered_share>=0.99", "--plot", "size.html", "--json")
    assert json.loads(cli("size", "hybrid", *flags).out)["count"] == 0


@pytest.mark.parametrize(
    ("economics", "message"),
    [
        ({"currency": "EUR"}, "there are no default prices"),
        ({"energy_price_per_mwh": True}, "economics.energy_price_per_mwh: must be a finite number"),
        ({"energy_price_per_mwh": 1, "investment": 5}, "also needs lifetime_years and discount_rate"),
        ({"energy_price_per_mwh": 1, **COSTS, "discount_rate": 6}, "economics.discount_rate: is a share"),
        ({"energy_price_per_mwh": 1, "upkeep_per_year": -1}, "economics.upkeep_per_year"),
        ({"energy_price_per_mwh": 1, "battery_replacement_cost": 1}, r"needs a \[battery\]"),
    ],
)
def test_an_impossible_setting_is_named(economics, message):
    with pytest.raises(fwsim.InputError, match=message):
        run([50, 50], economics)


def test_a_service_without_a_reserve_has_no_reserve_price():
    with pytest.raises(fwsim.InputError, match="peak-shaving sells no reserve"):
        fwsim.run("peak-shaving", overrides={"economics.reserve_price_per_mw_h": 10})
