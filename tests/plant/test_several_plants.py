"""`[[plant]]`: several plants in one run."""

import numpy as np
import pytest
from support import IDEAL, assert_identical, interrupted_and_resumed, run_to_arrays, signal_table

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

NORTH = {
    "signal": {"synthetic": "frequency"},
    "service": {"name": "fcr", "reserve_kw": 50, "recharge": "operator"},
    "flywheel": {"copies": 2, "capacity_kwh": 1},
    "economics": {"reserve_price_per_mw_h": 20},
}
SOUTH = {
    "signal": {"synthetic": "regulation"},
    "service": {"name": "regulation"},
    "flywheel": {"capacity_kwh": 2},
    "battery": {"power_kw": 50, "capacity_kwh": 20},
}
BOTH = {"duration_s": "2h", "plant": [NORTH | {"name": "north"}, SOUTH | {"name": "south"}]}


@pytest.mark.parametrize("engine", ["simpy", "mosaik"])
def test_plants_that_share_nothing_do_what_each_does_alone(engine):
    shared = {"duration_s": "2h", "engine": engine, "coupling_step_s": 600}
    figures, arrays = run_to_arrays(BOTH | shared)
    assert figures["plants"] == ["north", "south"]
    for name, tables in (("north", NORTH), ("south", SOUTH)):
        alone, own = run_to_arrays(tables | shared, "alone.h5")
        for key in alone.keys() - {"notes", "duration_s", "slots"}:
            assert figures[f"{name}.{key}"] == alone[key], key
        for path in own.keys() - {"events"}:
            assert np.array_equal(arrays[f"plants/{name}/{path}"], own[path]), path
        assert any(text.startswith(f"{name}: The plant delivered") for _, text in verdict(figures))


def test_two_halves_hold_an_area_as_the_whole_does_and_the_case_without_has_neither():
    whole, arrays = run_to_arrays("load-step", overrides={"duration_s": 10})
    half = {"service": {"name": "droop", "droop": 0.01, "deadband_hz": 0.02}, "flywheel": {"count": 25}}
    shared = {
        "slot_s": 0.01,
        "duration_s": 10,
        "area": {},
        "load": {"synthetic": "step", "peak_kw": 1e4, "at_s": 1},
    }
    figures, halves = run_to_arrays(shared | {"plant": [half | {"name": "a"}, half | {"name": "b"}]})
    for path in ("area/frequency_hz", "area/frequency_without_hz"):
        assert halves[path] == pytest.approx(arrays[path], abs=1e-11)
    assert figures["nadir_hz"] == pytest.approx(whole["nadir_hz"])
    assert figures["nadir_hz"] > figures["nadir_without_hz"]


def test_buffers_share_a_site_by_rating_and_make_room_for_a_plant_that_sells():
    load, schedule = np.repeat([100.0, 300, 300], 10), np.repeat([0.0, 0, 60], 10)
    buffer = {"service": {"name": "buffer", "recharge": "none"}}
    plants = [
        buffer | {"name": "small", "flywheel": IDEAL},
        {"name": "seller", "signal": signal_table(".", "power", schedule), "service": {"name": "follow"}},
        buffer | {"name": "large", "flywheel": IDEAL | {"count": 3}},
    ]
    scenario = {"load": signal_table(".", "power", load, name="load"), "site": {"import_limit_kw": 200}}
    figures, arrays = run_to_arrays(scenario | {"plant": plants})
    assert arrays["site/power_kw"] == pytest.approx(np.minimum(load, 200))
    assert arrays["plants/large/power_kw"] == pytest.approx(3 * arrays["plants/small/power_kw"])
    assert (figures["meets_site_limits"], figures["site_peak_without_kw"]) == (True, 300)


def test_a_key_reaches_a_plant_by_its_name_or_all_of_them():
    short = {"duration_s": 10}
    for key in ("plant.north.flywheel.count", "north.flywheel.count", "plant.0.flywheel.count"):
        figures = fwsim.run(BOTH, overrides=short | {key: 3})
        assert (figures["north.rating_kw"], figures["south.rating_kw"]) == (600, 150)
    figures = fwsim.run(BOTH, overrides=short | {"plant.flywheel.count": 2})
    assert (figures["north.rating_kw"], figures["south.rating_kw"]) == (400, 250)


@pytest.mark.parametrize(
    ("overrides", "text"),
    [
        ({"flywheel.count": 2}, "each plant has its own flywheel"),
        ({"plant.nort.flywheel.count": 2}, "did you mean 'north'"),
        ({"plant.south.name": "north"}, "two plants share a name"),
        ({"plant.south.name": "a.b"}, "cannot name a plant"),
        ({"plant.south.service.name": "fcr"}, "plant 'south': the service fcr acts on a frequency"),
    ],
)
def test_mistakes_name_the_plant(overrides, text):
    with pytest.raises(fwsim.InputError, match=text):
        fwsim.run(BOTH, overrides=overrides)


def test_they_resume_bit_for_bit():
    scenario = BOTH | {"duration_s": "1d", "record_every_s": 7}
    figures, arrays = run_to_arrays(scenario)
    resumed, again = interrupted_and_resumed(scenario, 1)
    assert_identical(again, arrays)
    assert resumed == figures
