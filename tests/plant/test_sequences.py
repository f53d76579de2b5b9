"""An input with a value for each slot, and a range from outside."""

from contextlib import ExitStack

import numpy as np
import pytest
from simulators import feed, new_world, watch
from support import IDEAL, arrays_of, assert_identical, run_to_arrays, served, signal_table

import fwsim

pytestmark = pytest.mark.usefixtures("here")

FCR = {"service": {"name": "fcr", "reserve_kw": 50, "recharge": "operator"}, "flywheel": {"capacity_kwh": 1}}
FREQUENCY = 50 + 0.1 * np.sin(np.arange(2000) / 70)


def test_each_input_as_a_sequence_is_that_input_slot_by_slot():
    random = np.random.default_rng(0)
    inputs = {
        "frequency_hz": FREQUENCY[:50],
        "schedule_kw": random.uniform(-20, 20, 50).tolist(),
        "reactive_kvar": tuple(range(50)),
        "voltage_pu": random.uniform(0.9, 1.1, 50),
        "lower_kw": np.where(random.random(50) < 0.5, -np.inf, 5),
        "upper_kw": random.uniform(10, 30, 50),
    }
    scenario = FCR | {"voltage_control": {"curve": [[0.95, -0.4], [1.05, 0.4]]}}
    span, plant = fwsim.Plant(scenario).advance(50, **inputs), fwsim.Plant(scenario)
    slots = [
        plant.advance(1, **{name: float(values[k]) for name, values in inputs.items()}) for k in range(50)
    ]
    for name in ("meter_kw", "reactive_kvar", "soc"):
        assert np.array_equal(getattr(span, name), np.concatenate([getattr(slot, name) for slot in slots]))


def test_a_range_holds_the_command_and_one_that_excludes_zero_makes_the_plant_act():
    plant = fwsim.Plant({"flywheel": IDEAL | {"copies": 2, "aux_kw": 1}})
    span = plant.advance(3, frequency_hz=[50.2, 50, 50], lower_kw=[-9, 20, -90], upper_kw=[30, 90, -40])
    assert span.meter_kw == pytest.approx([30, 20, -40])
    assert span.request_kw == pytest.approx([200, 0, 0])


@pytest.mark.parametrize(
    ("inputs", "text"),
    [
        ({"frequency_hz": [50] * 4}, "4 values at 2 s, but the span has 3 slots"),
        ({"frequency_hz": [50, np.nan, 50]}, "NaN at 3 s"),
        ({"frequency_hz": np.ma.masked_equal([50, 0, 50], 0)}, "NaN at 3 s"),
        ({"schedule_kw": [[1], [2], [3]]}, "not a finite number"),
        ({"schedule_kw": ["1", "2", "3"]}, "not a finite number"),
        ({"lower_kw": [0, 0, 9], "upper_kw": 5}, "lower_kw is above upper_kw at 4 s"),
        ({"upper_kw": -np.inf}, "not a finite number"),
    ],
)
def test_a_bad_input_is_refused_with_its_time_and_changes_nothing(inputs, text):
    plant = fwsim.Plant()
    plant.advance(2, frequency_hz=50.1)
    before = plant.save_state()
    with pytest.raises(fwsim.InputError, match=text):
        plant.advance(3, **inputs)
    assert plant.save_state() == before


@pytest.mark.parametrize("remote", [False, True])
def test_sequences_from_the_signal_simulator_give_the_numbers_of_the_file(remote):
    table = signal_table(".", "frequency", FREQUENCY)
    figures, expected = run_to_arrays(FCR | {"signal": table})
    with ExitStack() as stack:
        config = {"Plant": {"connect": stack.enter_context(served("plant"))[1]}} if remote else {}
        with new_world(config) as world:
            plant = world.start("Plant", step_size=900).Plant(scenario=FCR, archive="plant.h5")
            world.connect(world.start("Signal", step_size=900).Signal(**table, slot_s=1), plant, "f[Hz]")
            world.run(2000, print_progress=False)
    assert_identical(arrays_of("plant.h5"), expected)
    with fwsim.open_archive("plant.h5") as archive:
        assert archive.figures | {"notes": figures["notes"]} == figures


def test_in_a_world_schedules_add_up_and_the_tightest_limit_holds():
    with new_world() as world:
        plant = world.start("Plant", step_size=2).Plant(scenario={"flywheel": IDEAL})
        for attr, value in (
            ("P_set", [0.01, 0.05]),
            ("P_set", 0.01),
            ("P_upper", [0.1, 0.03]),
            ("P_upper", 0.04),
        ):
            feed(world, [value], plant, f"{attr}[MW]", 2)
        seen = watch(world, [plant], "P_min[MW]", "P_max[MW]", step_size=2)
        world.run(2, print_progress=False)
    assert np.ravel([seen["P_min[MW]"], seen["P_max[MW]"]]) == pytest.approx([0.02, 0.03])


def test_a_wrong_length_in_a_world_gives_both_lengths():
    with new_world() as world:
        feed(world, [[50.0, 50.0]], world.start("Plant", step_size=3).Plant(), "f[Hz]", 3)
        with pytest.raises(fwsim.InputError, match="has 2 values at 0 s, but the span has 3 slots"):
            world.run(6, print_progress=False)


def test_an_archive_has_the_range_from_the_first_one_that_comes():
    with new_world() as world:
        scenario = {"flywheel": IDEAL, "record_every_s": 2}
        plant = world.start("Plant").Plant(scenario=scenario, archive="plant.h5")
        feed(world, [None] * 1025 + [-0.02] * 5, plant, "P_upper[MW]")
        world.run(1030, print_progress=False)
    with fwsim.open_archive("plant.h5") as archive:
        assert np.isnan(archive["control/upper_kw"][:513]).all()
        assert archive["control/upper_kw"][513:].tolist() == [-20, -20]
        assert archive.figures["relief_kwh"] == pytest.approx(5 * 20 / 3600)


def test_a_saved_state_is_refused_by_a_larger_plant():
    with pytest.raises(fwsim.InputError, match="another capacity"):
        fwsim.Plant({"flywheel": {"count": 10}}, state=fwsim.Plant().save_state())
