"""The coefficients for an optimiser."""

import numpy as np
import pytest
from manual import BLOCK
from support import ROOT

import fwsim
from fwsim import linear_model

SPEC = fwsim.preset("beacon-25", t_cont_s=0.4, t_loss_s="1h", charge_efficiency=0.8)


def energies_kwh(m, commands_kw, energy_kwh):
    c, d = (np.r_[0, np.maximum(side * np.array(commands_kw), 0)] for side in (1, -1))
    added = m.charge * c[1:] + m.charge_before * c[:-1] - m.discharge * d[1:] - m.discharge_before * d[:-1]
    return [energy_kwh := m.keep * energy_kwh + kwh for kwh in added]


@pytest.mark.parametrize("slot_s", [2, 10, 30])
@pytest.mark.parametrize("changes", [{}, {"t_cont_s": 0}, {"t_loss_s": "inf"}])
def test_it_is_slotted_while_the_power_keeps_its_sign(slot_s, changes):
    spec, commands_kw = SPEC.replace(**changes), [30, 100, 5, 0, -70, -10, -100, 0, 0, 40]
    m = linear_model(spec, slot_s)
    assert (m.energy_min_kwh, m.energy_max_kwh, m.power_kw) == pytest.approx((25 / 3, 100 / 3, 100))
    trace = fwsim.simulate(spec, commands_kw, slot_s, method="slotted")
    assert energies_kwh(m, commands_kw, 25 / 3 + 12.5) == pytest.approx(trace.energy_kwh, abs=1e-12)


def test_a_reversal_is_off_by_less_than_the_lag_at_the_conversion_loss():
    trace = fwsim.simulate(SPEC, [100, -100], 10, method="slotted")
    error_kwh = energies_kwh(linear_model(SPEC, 10), [100, -100], 25 / 3 + 12.5)[1] - trace.energy_kwh[1]
    assert 0 < abs(error_kwh) < 0.4 / 3600 * 100 * (1 / 0.92 - 0.8)


@pytest.mark.parametrize("command_kw", [7, -7, 0])
def test_curves_are_met_at_the_stated_power_and_charge(command_kw):
    spec = fwsim.preset("beacon-25-curves", t_cont_s=0)
    start_kwh = 25 / 3 + 0.2 * 25
    (end_kwh,) = energies_kwh(linear_model(spec, 1, power_kw=7, soc=0.2), [command_kw], start_kwh)
    assert end_kwh - start_kwh == pytest.approx(
        fwsim.simulate(spec, [command_kw], soc=0.2).books.stored_kwh, 1e-4
    )


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"soc": 0.5}, "give power_kw="),
        ({"power_kw": 5}, "give soc="),
        ({"power_kw": 500, "soc": 0.5}, "at most 100, not 500"),
        ({"power_kw": 5, "soc": 50}, "between 0 and 1, not 50"),
    ],
)
def test_the_point_must_be_stated(stated, message):
    with pytest.raises(fwsim.InputError, match=message):
        linear_model(fwsim.preset("beacon-25-curves"), **stated)


@pytest.mark.long
def test_the_manuals_store_in_pypsa_is_the_flywheel():
    pypsa = pytest.importorskip("pypsa")
    page = {"fwsim": fwsim}
    exec(BLOCK.findall((ROOT / "docs/how-to/optimiser.md").read_text())[-1][1], page)
    spec, network = SPEC.replace(t_cont_s=0), pypsa.Network()
    network.set_snapshots(range(60))
    network.add("Bus", "site")
    network.add("Load", "load", bus="site", p_set=0.06 + 0.09 * (np.arange(60) % 30 >= 18))
    network.add("Generator", "grid", bus="site", p_nom_extendable=True, capital_cost=1000, marginal_cost=1)
    page["add_flywheel"](network, "site", spec, 60)
    assert network.optimize()[0] == "ok"
    assert network.generators["p_nom_opt"]["grid"] < 0.13
    commands_kw = 1000 * (network.links_t.p0["charge"] + network.links_t.p1["discharge"])
    trace = fwsim.simulate(spec, commands_kw, 60)
    assert trace.energy_kwh == pytest.approx(1000 * network.stores_t.e["flywheel"].to_numpy(), abs=1e-4)
