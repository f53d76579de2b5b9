"""A user's class: its fields, what it is told, how it is compiled, and how it fails."""

import math
import re
import traceback
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np
import pytest
from scipy.signal import lfilter
from support import IDEAL, assert_identical, run_to_arrays, signal_table

import fwsim
from fwsim.services.controller import Now
from fwsim.services.custom import code_key

pytestmark = pytest.mark.usefixtures("here")

HZ = 50 + 0.05 * np.sin(np.arange(200) / 7)


def on(values=HZ, kind="frequency", **tables):
    return {"signal": signal_table(".", kind, values), "flywheel": IDEAL} | tables


def requests_kw(controller, scenario=None, **options):
    """A class that is not compiled fails here, by its note."""
    figures, arrays = run_to_arrays(scenario or on(), controller=controller, **options)
    assert "runs as Python" not in str(figures["notes"])
    return arrays["control/request_kw"]


class Washout(fwsim.Controller):
    filter_s: float = 60.0
    slow_hz: float = 0.0

    def step(self, now):
        self.slow_hz += (now.signal - 50 - self.slow_hz) * now.slot_s / self.filter_s
        return 400 * (now.signal - 50 - self.slow_hz)


class SlowWashout(Washout):
    def step(self, now):
        Fraction(1, 2)
        return Washout.step(self, now)


def washed_out_kw(filter_s):
    return 400 * (HZ - 50 - lfilter([1 / filter_s], [1, 1 / filter_s - 1], HZ - 50))


def test_the_request_is_the_law_and_the_instance_is_left_alone():
    controller = Washout(filter_s=20)
    assert requests_kw(controller) == pytest.approx(washed_out_kw(20))
    assert requests_kw(controller, overrides={"service.params.filter_s": "5s"}) == pytest.approx(
        washed_out_kw(5)
    )
    assert repr(controller) == "Washout(filter_s=20.0, slow_hz=0.0)"


def test_one_controller_commands_all_copies():
    scenario = on(flywheel=IDEAL | {"copies": 4})
    arrays = run_to_arrays(scenario, controller=Washout())[1]
    assert arrays["power_kw"] == pytest.approx(np.outer(washed_out_kw(60), [0.25] * 4))


class Probe(fwsim.Controller):
    which: int = 0

    def step(self, now):
        return min(max(now[self.which], -1e6), 1e6)


def test_what_step_is_told():
    scenario = on(HZ[:6], slot_s=0.5, service={"reserve_kw": 70}, flywheel=IDEAL | {"count": 2})
    scenario |= {
        "load": signal_table(".", "power", [9] * 6, name="l"),
        "pv": signal_table(".", "power", [2] * 6, name="p"),
    }
    expected = {
        "time_s": np.arange(12) / 2,
        "slot_s": 0.5,
        "signal": HZ[:6].repeat(2),
        "load_kw": 7,
        "rating_kw": 200,
        "capacity_kwh": 2e4,
        "reserve_kw": 70,
        "lower_kw": -1e6,
        "upper_kw": 1e6,
    }
    for name, values in expected.items():
        probe = Probe(which=Now._fields.index(name))
        assert requests_kw(probe, scenario) == pytest.approx(values), name


def test_soc_and_power_are_those_of_the_slot_before():
    class Feedback(fwsim.Controller):
        def step(self, now):
            return 0.5 * now.power_kw + 100 * now.soc

    arrays = run_to_arrays({"duration_s": 9, "flywheel": {"copies": 2}}, controller=Feedback())[1]
    before_kw, socs = np.r_[0, arrays["power_kw"].sum(axis=1)[:-1]], np.r_[0.5, arrays["soc"][:-1, 0]]
    assert arrays["control/request_kw"] == pytest.approx(0.5 * before_kw + 100 * socs)


def test_step_is_not_called_in_a_gap(here):
    class Counter(fwsim.Controller):
        calls: int = 0

        def step(self, now):
            self.calls += 1
            return self.calls

    rows = [*range(10), *range(400, 410)]
    (here / "f.csv").write_text("time_s,frequency_hz\n" + "".join(f"{k},{50 + k % 3 / 100}\n" for k in rows))
    asked_kw = requests_kw(Counter(), {"signal": {"file": "f.csv"}})
    assert asked_kw[rows].tolist() == [*range(1, 21)]
    assert not asked_kw[10:400].any()


def clipped(value, limit=30.0):
    return min(max(value, -limit), limit)


class Rich(fwsim.Controller):
    window: np.ndarray = np.zeros(3)
    slots: int = 0
    high: bool = False
    GAIN = 900
    WEIGHTS: ClassVar = (1.0, 2.0)

    def soc(self, deviation_hz, weight=1.0):
        """Named like a field of `now`."""
        return clipped(self.GAIN * deviation_hz) * weight

    @property
    def total(self):
        return self.window[0] + self.window[1] + self.window[2]

    @staticmethod
    def halved(value):
        return value / 2

    def step(self, now):
        self.window[self.slots % 3] = now.signal - 50
        self.slots += 1
        self.high = self.total > 0
        return self.halved(self.soc(self.total, weight=self.WEIGHTS[1])) + self.high + 0 * now.soc


def test_arrays_methods_properties_and_functions_are_compiled():
    sums = np.convolve(HZ - 50, np.ones(3))[: len(HZ)]
    controller = Rich()
    assert requests_kw(controller) == pytest.approx(np.clip(900 * sums, -30, 30) + (sums > 0))
    assert not controller.window.any()
    assert not Rich.window.any()


def test_a_class_or_a_helper_that_is_defined_again_runs_its_new_code():
    cell = (
        "def helper(): return {}\nclass Cell(fwsim.Controller):\n def step(self, now): return helper() * GAIN"
    )
    notebook = {"fwsim": fwsim, "__name__": "notebook"}
    for value, gain in ((1.0, 1), (2.0, 1), (2.0, 3)):
        notebook["GAIN"] = gain
        exec(cell.format(value), notebook)
        assert requests_kw(notebook["Cell"](), {"duration_s": 1}).tolist() == [value * gain]


def test_the_fingerprint_knows_code_and_fields_but_not_comments():
    def key(source, **fields):
        space = {"fwsim": fwsim, "__name__": "notebook"}
        exec(source, space)
        return code_key(space["C"](**fields))

    source = "K = [1]\ndef f(): return K[0]\nclass C(fwsim.Controller):\n x = 1.0\n"
    source += " def step(self, now): return f()"
    assert key(source) == key(f"# moved down\n\n{source}  # and explained")
    changed = [source.replace(*pair) for pair in (("[1]", "[2]"), ("K[0]", "-K[0]"), ("n f()", "n -f()"))]
    assert len({key(source), key(source, x=2), *map(key, changed)}) == 5


def test_the_fingerprint_ignores_a_namesake_of_an_attribute_and_the_order_of_methods():
    methods, keys = [" def step(self, now): return now.signal\n", " def other(self): return 1\n"], set()
    for way in (1, -1):
        space = {"fwsim": fwsim, "__name__": "notebook", "signal": way}
        exec("class C(fwsim.Controller):\n" + "".join(methods[::way]), space)
        keys.add(code_key(space["C"]()))
    assert len(keys) == 1


def test_what_a_constructor_derives_follows_a_changed_setting():
    class Derived(fwsim.Controller):
        request_kw: float
        offset_kw: float = 0.0

        def __init__(self, request_mw):
            self.request_kw = 1000 * request_mw

        def step(self, now):
            return self.request_kw + self.offset_kw

    @dataclass
    class Data(fwsim.Controller):
        request_kw: float = 1.0

        def step(self, now):
            return self.request_kw

    controller = Derived(0.01)
    controller.offset_kw = 1
    for given, params, expected_kw in (
        (controller, {"request_mw": 0.02}, 21),
        (Data(3), {"request_kw": 4}, 4),
    ):
        assert requests_kw(given, {"duration_s": 1, "service": {"params": params}}).tolist() == [expected_kw]


def test_what_numba_cannot_compile_runs_as_python_with_a_note():
    scenario = on(service={"reserve_kw": 5, "recharge": "steer"}, flywheel={"power_kw": 15, "soc": 0.3})
    line = SlowWashout.step.__code__.co_firstlineno + 1
    note = (
        rf"SlowWashout runs as Python.*test_controller.py, line {line} \(`Fraction\(1, 2\)`\).* s to a year"
    )
    figures, slow = run_to_arrays(scenario, controller=SlowWashout())
    assert re.search(note, str(figures["notes"]))
    assert_identical(slow, run_to_arrays(scenario, controller=Washout())[1])


def test_an_array_that_is_assigned_whole_gets_advice():
    class Rolling(fwsim.Controller):
        values: np.ndarray = np.arange(3.0)

        def step(self, now):
            self.values = self.values[::-1]
            return self.values[0]

    figures, arrays = run_to_arrays({"duration_s": 3}, controller=Rolling())
    assert "[::-1]`), where `self.values[:]` would do" in str(figures["notes"])
    assert arrays["control/request_kw"].tolist() == [2, 0, 2]


def test_a_memory_outside_the_fields_gets_a_note():
    class Forgetful(fwsim.Controller):
        seen: ClassVar = []

        def step(self, now):
            self.seen.append(np.random.normal())
            return 0

    notes = fwsim.run({"duration_s": 1}, controller=Forgetful())["notes"]
    assert "cannot restore its list `seen` or its random numbers" in str(notes)


class Failing(fwsim.Controller):
    how: int = 0
    left: int = 70
    table: np.ndarray = np.ones(2)

    def step(self, now):
        self.left -= 1
        if self.left:
            return 1.0
        if self.how == 0:
            raise LookupError("no gain for this")
        if self.how == 1:
            return self.table[2 + self.left]
        if self.how == 2:
            return 1 / self.left
        if self.how == 3:
            return math.nan
        if self.how == 4:
            return math.inf
        return None


class SlowFailing(Failing):
    def step(self, now):
        return super().step(now)


@pytest.mark.parametrize("cls", [Failing, SlowFailing])
@pytest.mark.parametrize(
    ("how", "error", "shown"),
    [
        (0, LookupError, 'raise LookupError("no gain for this")'),
        (1, IndexError, "return self.table[2 + self.left]"),
        (2, ZeroDivisionError, "return 1 / self.left"),
        (3, fwsim.InputError, "returned nan"),
        (4, fwsim.InputError, "returned inf"),
        (5, fwsim.InputError, "returned None"),
    ],
)
def test_a_failure_has_its_line_and_time_and_what_came_before_is_kept(cls, how, error, shown):
    with pytest.raises(error) as raised:
        fwsim.run({"duration_s": 100, "flywheel": IDEAL}, "run.h5", controller=cls(how=how))
    text = "".join(traceback.format_exception(raised.value))
    assert shown in text
    assert "at 69 s" in text
    with fwsim.open_archive("run.h5.partial") as archive:
        assert archive["power_kw"][:, 0].tolist() == [1] * 69


class Divider(fwsim.Controller):
    first: float = 1.0
    second: float = 1.0

    def step(self, now):
        return self.first / self.second


def test_inputs_reach_their_fields_and_a_failure_sees_those_of_its_slot():
    inputs = {
        "second": signal_table(".", "power", [2, 4, 5, 0, 1], name="second"),
        "first": signal_table(".", "power", [10, 20, 40, 1, 1], name="first"),
    }
    assert requests_kw(Divider(), {"duration_s": 3, "service": {"inputs": inputs}}).tolist() == [5, 5, 8]
    with pytest.raises(ZeroDivisionError, match="at 3 s"):
        fwsim.run({"duration_s": 5, "service": {"inputs": inputs}}, controller=Divider())


class Stepless(fwsim.Controller):
    pass


class Unannotated(fwsim.Controller):
    total = 0

    def step(self, now):
        self.total += 0.1
        return self.total


class Unset(Washout):
    gain: float


@pytest.mark.parametrize(
    ("make", "service", "message"),
    [
        (lambda: Washout, {}, r"an instance, not the class: write Washout\(\)"),
        (object, {}, "must derive from fwsim.Controller"),
        (Stepless, {}, "Stepless needs a method step"),
        (Unannotated, {}, "declare it as `total: float` or `total: int`"),
        (Unset, {}, "Unset.gain has no value"),
        (lambda: Washout(filter=3), {}, "no field 'filter' .did you mean 'filter_s'"),
        (Washout, {"params": {"filtre_s": 3}}, "no field 'filtre_s' .did you mean 'filter_s'"),
        (Washout, {"params": {"slow_hz": "3"}}, "slow_hz must be a number, not '3'"),
        (Rich, {"params": {"slots": 2.5}}, "declared as int, and cannot hold 2.5"),
        (Rich, {"params": {"window": ["a"]}}, "window must be an array"),
        (Rich, {"inputs": {"slots": {"synthetic": "pv"}}}, "needs a field `slots: float = 0.0`"),
        (lambda: type("C", (Washout,), {"__annotations__": {"log": list}}), {}, "C.log is declared as list"),
        (lambda: lambda *_: 0, {"params": {"x": 1}}, "service.params is for a fwsim.Controller"),
        (lambda: None, {"name": "custom"}, "the service 'custom' needs a function"),
        (lambda: None, {"python": "law.py"}, 'write "file.py:Class" or "module:Class"'),
        (lambda: None, {"python": "law.py:Law"}, "law.py: no such file"),
        (lambda: None, {"python": "no_such_law:Law"}, "there is no module 'no_such_law'"),
        (lambda: None, {"python": f"{__file__}:Washot"}, "no class Washot.*did you mean 'Washout'"),
    ],
)
def test_mistakes_are_named(make, service, message):
    with pytest.raises(fwsim.InputError, match=message):
        fwsim.run({"duration_s": 1, "service": service}, controller=make())


def test_a_function_is_called_once_for_each_unit():
    calls = []
    scenario = {"duration_s": 2, "flywheel": [{"soc": 0.2}, {"soc": 0.7}]}
    fwsim.run(scenario, controller=lambda time_s, signal, soc: calls.append((time_s, round(soc, 2))) or 0)
    assert calls == [(0, 0.2), (0, 0.7), (1, 0.2), (1, 0.7)]
