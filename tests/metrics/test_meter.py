"""Someone with only the meter, the declared baseline and the signal must get the same figures."""

import numpy as np
import pytest
from support import DATA, IDEAL, needs_data, run_to_arrays, signal_table

import fwsim
from fwsim.report.summary import verdict

pytestmark = pytest.mark.usefixtures("here")

CURVES = {
    "fcr": ([0, 0.2], [0, 1]),
    "dc": ([0.015, 0.2, 0.5], [0, 0.05, 1]),
    "dm": ([0.015, 0.1, 0.2], [0, 0.05, 1]),
    "dr": ([0.015, 0.2], [0, 1]),
    "fcr-n": ([0, 0.1], [0, 1]),
    "fcr-d": ([0.1, 0.5], [0, 1]),
    "droop": ([0.036, 2.536], [0, 1]),
}
SLOT_S, SLOTS, RESERVE_KW, LIMIT_KW, AUX_KW = 2, 3600, 120, 40, 0.7


def asked_kw(name, signal, direction):
    """The request, from the signal and the operator's terms alone."""
    if name == "regulation":
        return -RESERVE_KW * signal
    if name == "follow":
        return np.clip(signal, -RESERVE_KW, RESERVE_KW)
    if name == "peak-shaving":
        return np.clip(LIMIT_KW - signal - 2 * AUX_KW, -RESERVE_KW, 0)
    if name == "ffr":
        asked, ready = np.zeros(len(signal)), 0
        for k in np.flatnonzero(signal < 49.7):
            if k >= ready:
                asked[k : k + 30 // SLOT_S], ready = -RESERVE_KW, k + 900 // SLOT_S
        return asked
    deviation = np.round(signal - 50, 6)
    asked = RESERVE_KW * np.sign(deviation) * np.interp(np.abs(deviation), *CURVES[name])
    asked[(np.abs(deviation) <= 0.01) & (name == "fcr")] = 0
    return {None: asked, "up": np.minimum(asked, 0), "down": np.maximum(asked, 0)}[direction]


def operators_figures(name, request, meter, baseline, present):
    answer, hours = meter - 2 * AUX_KW - baseline, SLOT_S / 3600
    short = np.where(request > 0, request - np.clip(answer, 0, request.clip(0)), 0)
    short += np.where(request < 0, np.clip(answer, request.clip(None, 0), 0) - request, 0)
    judged = request != 0 if name in ("ffr", "peak-shaving") else present
    figures = {
        "requested_kwh": np.abs(request).sum() * hours,
        "undelivered_kwh": short.sum() * hours,
        "delivered_share": 1 - short.sum() / np.abs(request).sum(),
        "tracking": 1 - np.abs(answer - request)[judged].sum() / np.abs(request).sum(),
        "meter_import_kwh": meter.clip(0).sum() * hours,
        "meter_export_kwh": -meter.clip(None, 0).sum() * hours,
        "idle_s": SLOT_S * (~present).sum(),
    }
    if name == "regulation":
        asked, given = (
            x[present][: present.sum() // 5 * 5].reshape(-1, 5).mean(1) for x in (request, answer)
        )
        errors = np.abs(given - np.array([asked, np.r_[asked[0], asked[:-1]]]))  # at once, and 10 s late
        hourly = [slice(k, k + 360) for k in range(0, len(asked), 360)]
        precisions = [max(1 - errors[:, k].sum(1).min() / np.abs(asked[k]).sum(), 0) for k in hourly]
        figures["pjm_precision"] = np.average(precisions, weights=[len(asked[k]) for k in hourly])
        halves = [slice(k or 60, k + 180) for k in range(0, len(asked) - 179, 180)]
        figures["pjm_score"] = np.mean(
            [1 - errors[:, k].mean(1).min() / (np.abs(asked[k]).mean() / 2 + RESERVE_KW / 2) for k in halves]
        )
    return figures


@pytest.mark.parametrize("gap", [False, True])
@pytest.mark.parametrize("recharge", ["none", "steer", "operator"])
@pytest.mark.parametrize("name", [*CURVES, "ffr", "regulation", "follow", "peak-shaving"])
def test_every_figure_follows_from_the_meter(name, recharge, gap):
    random = np.random.default_rng([*name.encode(), *recharge.encode(), gap])
    wander = np.convolve(random.normal(size=SLOTS + 99), np.ones(100) / 10, "valid") + random.choice(
        [-0.5, 0.5]
    )
    wander[1000] = -3
    kind = {"regulation": "regulation", "follow": "power", "peak-shaving": "power"}.get(name, "frequency")
    signal = {"frequency": 50 + 0.12 * wander, "regulation": (wander / 2).clip(-1, 1), "power": 60 * wander}[
        kind
    ]
    signal, present = signal.round(3), np.ones(SLOTS, bool)
    present[1500 : 1500 + gap * 400] = False
    direction = random.choice([None, "up", "down"]) if name in ("dc", "dm", "dr", "fcr-d") else None
    service = {"name": name, "reserve_kw": RESERVE_KW, "recharge": recharge, "direction": direction}
    service |= {"limit_kw": LIMIT_KW} if name == "peak-shaving" else {}
    units = [{"name": n, "capacity_kwh": 4, "aux_kw": AUX_KW, "soc": random.uniform(0, 1)} for n in "ab"]
    scenario = {"slot_s": SLOT_S, "service": service, "flywheel": units}
    scenario["signal"] = signal_table(".", kind, np.where(present, signal, np.nan), SLOT_S)
    match random.integers(3):
        case 1:
            service["dispatch"] = "soc"
        case 2:
            scenario["battery"] = {"power_kw": 30, "capacity_kwh": 10}

    figures, arrays = run_to_arrays(scenario)
    request = asked_kw(name, np.where(present, signal, 50 * (kind == "frequency")), direction) * present
    meter = arrays["power_kw"].sum(axis=1) + arrays.get("battery/power_kw", 0)
    if name != "peak-shaving" or "battery" in scenario or "dispatch" in service:
        np.testing.assert_allclose(arrays["control/request_kw"], request, atol=1e-8)
    assert arrays["control/baseline_kw"].any() == (
        recharge == "operator" and name not in ("ffr", "peak-shaving", "follow")
    )
    expected = operators_figures(name, request, meter, arrays["control/baseline_kw"], present)
    assert {key: figures[key] for key in expected} == pytest.approx(expected, rel=1e-8, abs=1e-8)
    net_kwh = expected["meter_import_kwh"] - expected["meter_export_kwh"]
    assert figures["drawn_kwh"] - figures["delivered_kwh"] == pytest.approx(net_kwh, abs=1e-8)
    if name == "peak-shaving":
        assert figures["peak_kw"] == pytest.approx((signal * present + meter)[present].max())


def test_steering_cannot_hide_a_plant_that_gives_nothing(cli):
    """Two hours at 49.8 Hz ask for 80 kWh, and half a wheel holds 12.5."""
    signal_table(".", "frequency", [49.8] * 7200)
    done = cli("run", "--frequency", "signal.csv", "--manage-soc", "--reserve-kw", 40, "-o", "run.h5")
    with fwsim.open_archive("run.h5") as archive:
        figures, exported_kwh = archive.figures, -archive["power_kw"].clip(None, 0).sum() / 3600
    assert exported_kwh == pytest.approx(8.5, abs=0.1)
    assert figures["delivered_share"] == pytest.approx(exported_kwh / 80)
    assert figures["availability"] < 0.01
    assert verdict(figures)[0][0] is False
    assert "use --recharge operator" in done.out


def test_a_plant_that_delivers_but_strays_does_not_pass():
    """It is asked for little, and steers all the time to make up its standing loss."""
    signal = signal_table(".", "frequency", [50] * 3590 + [49.5] * 10)
    figures = fwsim.run(
        {"signal": signal, "service": {"name": "fcr-d", "reserve_kw": 35, "manage_soc": True}}
    )
    assert figures["delivered_share"] > 0.95
    assert [good for good, _ in verdict(figures)][:3] == [True, False, None]


def test_a_schedule_cannot_be_traded_away():
    """Half a wheel holds 12.5 kWh of the 480 that are asked for."""
    scenario = {"signal": {"synthetic": "step", "peak_kw": -20}, "slot_s": 60, "duration_s": "1d"}
    figures = fwsim.run(scenario | {"service": {"recharge": "operator"}})
    assert figures["delivered_share"] < 12.5 / 480
    assert verdict(figures)[0][0] is False


def test_a_plant_that_itself_breaks_the_peak_limit_fails():
    scenario = {"signal": {"synthetic": "step", "peak_kw": 99, "at_s": 10}, "duration_s": 20}
    figures = fwsim.run(
        scenario | {"service": {"name": "peak-shaving", "limit_kw": 100}, "flywheel": {"soc": 0.2}}
    )
    assert figures["peak_kw"] > 105
    assert [good for good, text in verdict(figures) if text.startswith("The peak")] == [False]


def test_the_advice_on_a_meters_means_gives_their_peak():
    scenario = {"signal": signal_table(".", "power", [50, 160, 50], 900), "flywheel": {"count": 3}}
    scenario["service"] = {"name": "peak-shaving", "limit_kw": 80}
    assert any(note.endswith("--set slot_s=900") for note in fwsim.run(scenario)["notes"])
    assert fwsim.run(scenario | {"slot_s": 900})["peak_kw"] == pytest.approx(80, abs=0.1)


def test_what_one_unit_gives_another_is_neither_drawn_nor_delivered():
    units = [IDEAL | {"name": name, "capacity_kwh": 25, "soc": soc} for name, soc in (("a", 0.2), ("b", 0.8))]
    scenario = {"signal": signal_table(".", "frequency", [50] * 600), "service": {"manage_soc": True}}
    figures, arrays = run_to_arrays(scenario | {"flywheel": units})
    assert arrays["power_kw"][0].tolist() == pytest.approx([20, -20])
    assert (figures["drawn_kwh"], figures["delivered_kwh"]) == pytest.approx((0, 0), abs=1e-9)


def test_sizing_is_not_fooled_by_steering(cli):
    signal_table(".", "frequency", [49.8] * 7200)
    flags = ("--frequency", "signal.csv", "--reserve-kw", 40, "--target", "delivered_share>=0.99", "--json")
    assert '"count": null' in cli("size", *flags, "--manage-soc", "--max-count", 4, status=1).out


@needs_data
@pytest.mark.parametrize(
    ("recharge", "figure", "expected"),
    [("none", "delivered_share", 0.92), ("steer", "tracking", 0.506), ("operator", "delivered_share", 1.0)],
)
def test_a_measured_day(recharge, figure, expected):
    scenario = {
        "signal": {"file": DATA / "ce_day_1s.csv"},
        "service": {"reserve_kw": 50, "recharge": recharge},
    }
    assert round(fwsim.run(scenario)[figure], len(str(expected)) - 2 if expected < 1 else 2) == expected
    if recharge == "operator":  # All that it misses is the converter's lag.
        assert fwsim.run(scenario | {"flywheel": {"t_cont_s": 0}})[figure] == pytest.approx(1, abs=1e-12)
