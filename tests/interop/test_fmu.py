"""The FMU under FMPy, in both versions of the standard."""

import itertools
import math
from contextlib import contextmanager

import numpy as np
import oracle
import pytest
from fmus import FLAGS, OUTPUTS, Wheel, assert_as_simulated, build, fmpy, parameters_of, shared
from strategies import BEACON

import fwsim
from fwsim.model.presets import PRESETS

# It fills in seconds, so that a short run meets both limits often.
SMALL = BEACON.replace(capacity_kwh=0.1, t_loss_s=600, t_cont_s=0.4)


@pytest.fixture(scope="module", params=FLAGS, ids=["FMI 2", "FMI 3"])
def built(request, tmp_path_factory):
    return shared(tmp_path_factory, request.param)


@pytest.fixture
def new(built):
    """Makes instances of `spec`, not yet initialised."""
    wheels = []

    def make(spec=SMALL, soc=0.5):
        wheels.append(Wheel(built).instantiate())
        wheels[-1].set(**parameters_of(spec, soc))
        return wheels[-1]

    yield make
    for wheel in wheels:
        wheel.fmu.terminate()
        wheel.fmu.freeInstance()


@contextmanager
def refused(wheel, cause):
    with pytest.raises(fmpy.fmi1.FMICallException) as error:
        yield
    assert error.value.status == 3  # fmi2Error and fmi3Error
    assert cause in wheel.log[-1]


def noise(count, seed=0):
    return np.random.default_rng(seed).uniform(-1.2, 1.2, count)


def test_fmpy_finds_nothing_wrong(built):
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(built.path)) == []
    assert all(variable.unit and variable.description for variable in built.description.modelVariables)


def test_every_field_of_the_spec_is_a_parameter(built):
    variables = built.description.modelVariables
    assert {v.name for v in variables if v.causality == "parameter"} == parameters_of(BEACON).keys()


def test_the_library_starts_from_the_values_that_it_declares(built):
    declared = {v.name: float(v.start) for v in built.description.modelVariables if v.start}
    assert Wheel(built).instantiate().get(*declared) == list(declared.values())


SPECS = {
    "small": SMALL,
    "no lag": SMALL.replace(t_cont_s=0),
    "no loss": SMALL.replace(t_loss_s=math.inf, rpm_min=0),
    "equal time constants": SMALL.replace(t_loss_s=20, t_cont_s=20),
    "base speed and auxiliaries": SMALL.replace(rpm_base=12000, aux_kw=2, discharge_efficiency=0.7),
    **{name: fwsim.preset(name) for name in PRESETS if not fwsim.preset(name).has_curves},
}


@pytest.mark.parametrize("spec", SPECS.values(), ids=SPECS)
def test_it_equals_simulate_through_full_and_empty(new, spec):
    slot_s = 1000 * spec.capacity_kwh / spec.power_kw
    commands_kw = spec.power_kw * noise(200).repeat(5)
    outputs = new(spec, soc=0.3).start().follow(commands_kw, slot_s)
    trace = assert_as_simulated(outputs, spec, commands_kw, slot_s, soc=0.3)
    assert {event.kind for event in trace.events} == {"full", "empty"}


def test_steps_of_any_length_give_what_integration_gives(new):
    commands_kw = 100 * noise(40)
    expected = oracle.integrate(SMALL, commands_kw, 4.0, 0.5)
    assert {kind for kind, _ in expected.events} == {"full", "empty"}
    wheel, rng = new().start(start_s=1.7e9), np.random.default_rng(1)
    for k, command_kw in enumerate(commands_kw):
        parts = 10 ** rng.uniform(-7, 0, rng.integers(1, 6))
        steps_s = 4 * parts / parts.sum()
        power_kw, energy_kwh, *_ = wheel.follow(command_kw, steps_s)
        assert energy_kwh[-1] == pytest.approx(expected.energy_kwh[k], abs=1e-9 * SMALL.capacity_kwh)
        assert np.average(power_kw, weights=steps_s) == pytest.approx(expected.power_kw[k], abs=1e-7)


@pytest.mark.long
def test_loss_curves_are_built_in_and_follow_the_other_parameters(tmp_path):
    built = build(tmp_path / "curves.fmu", "--preset", "beacon-25-curves", "--set", "count=2")
    spec = fwsim.preset("beacon-25-curves").scaled(2).replace(power_kw=150, capacity_kwh=5)
    wheel = Wheel(built).instantiate().start(rated_power_kw=150, capacity_kwh=5)
    commands_kw = 150 * (noise(200) ** 3).repeat(5)
    outputs = np.hstack(
        [wheel.follow(commands_kw[:500], 30), wheel.follow(commands_kw[500:].repeat(2), 15)[:, 1::2]]
    )
    trace = fwsim.simulate(spec, commands_kw, 30)
    assert {event.kind for event in trace.events} == {"full", "empty"}
    assert outputs[1] == pytest.approx(trace.energy_kwh, abs=1e-9)
    wheel = Wheel(built).instantiate()
    with refused(wheel, "t_loss_s must be left alone, as this FMU was built with its standing_loss_curve"):
        wheel.set(t_loss_s=100)


@pytest.mark.parametrize("start_s", [0, 1.7e9])
def test_steps_reach_the_stop_time_and_do_not_pass_it(new, start_s):
    wheel = new().start(start_s, start_s + 30)
    wheel.follow(0, [0.1] * 300)
    with refused(wheel, "after the stop time"):
        wheel.step(0.1)


@pytest.mark.parametrize(
    ("start_s", "first_s", "second_s"),
    [(1.7e9, 1e-3, 1e-3), (1.7e9, 1e-5, 1e-5), (0, 1e-10, 1e-10), (0, 1e-3, 60)],
)
@pytest.mark.parametrize("steps", [0, 2], ids=["repeated", "left out"])
def test_a_short_step_is_neither_repeated_nor_left_out(new, start_s, first_s, second_s, steps):
    wheel = new().start(start_s)
    wheel.step(first_s)
    with refused(wheel, "but the flywheel is at"):
        wheel.fmu.doStep(start_s + steps * first_s, second_s)


def test_a_clock_that_counts_its_steps_passes_at_a_unix_time(new):
    wheel = new().start(1.7e9)
    for k in range(2000):
        wheel.fmu.doStep(1.7e9 + k * 1e-3, 1e-3)
    assert wheel.get("time") == pytest.approx([1.7e9 + 2], abs=1e-6, rel=0)


def test_a_step_of_no_length_changes_nothing(new):
    wheel = new().start()
    assert wheel.step(1, command_kw=50) == wheel.step(0, command_kw=-50)


def test_fmpys_own_loop_runs_it(built):
    schedule = np.array(
        [(0, 100), (600, 100), (600, -100), (1800, -100)], [("time", "f8"), ("command_kw", "f8")]
    )
    result = fmpy.simulate_fmu(
        built.folder, stop_time=1800, output_interval=60, input=schedule, start_values=parameters_of(BEACON)
    )
    assert_as_simulated([result[name][1:] for name in OUTPUTS], BEACON, [100] * 10 + [-100] * 20, 60)


@pytest.mark.parametrize(
    ("apparent_kva", "command_kvar", "expected_kvar"),
    [(0, 30, 30), (0, 95, 80), (0, -95, -80), (156, 200, 144)],
)
def test_reactive_power_gets_what_the_active_power_leaves(new, apparent_kva, command_kvar, expected_kvar):
    wheel = new(BEACON.replace(t_cont_s=0, aux_kw=5)).start(apparent_kva=apparent_kva)
    wheel.step(1, command_kw=-60, reactive_command_kvar=command_kvar)
    assert wheel.get("power_kw", "reactive_kvar") == pytest.approx([-55, expected_kvar])


def test_outputs_follow_the_parameters_during_initialisation(new):
    wheel = new(BEACON, soc=0)
    wheel.enter_initialization()
    assert wheel.get(*OUTPUTS) == pytest.approx([0, 25 / 3, 0, 8000])
    wheel.set(soc_start=1)
    assert wheel.get(*OUTPUTS) == pytest.approx([0, 100 / 3, 1, 16000])


def test_instances_are_independent(new):
    specs, commands_kw = (SMALL, BEACON), 100 * noise(50)
    one, other = (new(spec).start() for spec in specs)
    steps = [(one.step(1, command_kw=kw), other.step(7, command_kw=-kw)) for kw in commands_kw]
    first, second = np.transpose(steps, (1, 2, 0))
    assert_as_simulated(first, SMALL, commands_kw, 1)
    assert_as_simulated(second, BEACON, -commands_kw, 7)


def test_a_saved_state_goes_on_as_the_run_did(new):
    wheel = new().start()
    wheel.follow(100 * noise(9), 0.3)
    state, serialized, time_s = wheel.fmu.getFMUState(), wheel.serialized(), wheel.time_s
    expected = wheel.follow(100 * noise(30, 1), 1)

    wheel.fmu.setFMUState(state)
    wheel.fmu.freeFMUState(state)
    wheel.time_s = time_s
    assert np.array_equal(wheel.follow(100 * noise(30, 1), 1), expected)

    other = new(BEACON)
    other.restore(serialized)
    assert np.array_equal(other.follow(100 * noise(30, 1), 1), expected)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda state: state[:-1], "a serialized state has"),
        (lambda state: b"{0000" + state[5:], "does not come from this FMU"),
        (lambda state: state[:200] + bytes([state[200] ^ 1]) + state[201:], "is damaged"),
    ],
)
def test_a_spoilt_state_is_refused(new, spoil, cause):
    wheel = new().start()
    with refused(wheel, cause):
        wheel.restore(spoil(wheel.serialized()))


@pytest.mark.parametrize("name", ["command_kw", "reactive_command_kvar"])
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_bad_input_stops_the_run_until_a_restore_or_a_reset(new, name, value):
    wheel = new().start()
    before = wheel.serialized()
    with refused(wheel, f"{name} must be a finite number, not {value}"):
        wheel.set(**{name: value})
    with refused(wheel, "cannot step after an error"):
        wheel.fmu.doStep(0, 1)
    wheel.restore(before)
    assert_as_simulated(wheel.follow([40, 40], 1), SMALL, [40, 40], 1)
    wheel.fmu.reset()
    assert_as_simulated(wheel.start(**parameters_of(BEACON)).follow([-40], 2), BEACON, [-40], 2)


def test_it_accepts_just_the_parameters_that_a_spec_accepts(new):
    spec = BEACON.replace(rpm_base=9000, apparent_kva=100)
    values = (math.nan, -math.inf, -1, 0, 0.5, 1, 1.01, 99, 100, 101, 8000, 16000, 16001, math.inf)
    wheel = new()
    for field, value in itertools.product(spec.model_dump(exclude_none=True), values):
        name = "rated_power_kw" if field == "power_kw" else field
        wheel.fmu.reset()
        try:
            spec.replace(**{field: (value or None) if field in ("rpm_base", "apparent_kva") else value})
        except fwsim.InputError:
            with refused(wheel, name):
                wheel.start(**parameters_of(spec) | {name: value})
        else:
            wheel.start(**parameters_of(spec) | {name: value})


MISTAKES = {
    "soc_start must be between 0 and 1, not 50": lambda w: w.set(soc_start=50),
    "soc is neither an input nor a parameter": lambda w: w.set(soc=1),
    "cannot step before initialization": lambda w: w.fmu.doStep(0, 1),
    "the start time must be a finite number": lambda w: w.start(math.nan),
    "the stop time must not be before the start time": lambda w: w.start(5, 4),
    "capacity_kwh cannot change after initialization": lambda w: w.start().set(capacity_kwh=3),
    "a step must be finite and at least 0, not -1": lambda w: w.start().step(-1),
    "a step must be finite and at least 0, not nan": lambda w: w.start().step(math.nan),
    "starts at 0 s, but the flywheel is at 1 s": lambda w: [w.start().step(1), w.fmu.doStep(0, 1)],
    "energy_kwh is not finite": lambda w: w.start(capacity_kwh=1.7e308),
    "no variable has the value reference 99": lambda w: [w.references.update(soc=99), w.get("soc")],
    "every variable of this FMU is a 64-bit float": lambda w: w.fmu.getBoolean([1]),
    "does not support": lambda w: w.start().fmu.getDirectionalDerivative([3], [1], [1.0]),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_mistake_is_an_error_with_its_cause(new, cause):
    wheel = new()
    with refused(wheel, cause):
        MISTAKES[cause](wheel)


def test_the_description_of_another_fmu_is_refused(built):
    wheel = Wheel(built, token="{another}")
    with pytest.raises(Exception, match="Failed to instantiate"):
        wheel.instantiate()
    assert "belongs to another FMU" in wheel.log[0]
