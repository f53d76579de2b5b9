"""The power flows beside pandapower's `runpp`: one of them, a day of them at 1 s, and a SimBench year."""

import copy
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import tomli_w
from measuring import FWSIM, Line, Usage, best, timed, usage

CIGRE = {"name": "create_cigre_network_mv"}
SIMBENCH = {"simbench": "1-MV-rural--0-sw"}
FLOWS, SAMPLE = 5000, 20
PLANT_KW, BUS = 1000, 11


def one_flow(origin: dict[str, str]) -> list[float]:
    """Seconds for one power flow with all its results: ours, and that of `runpp` with its defaults."""
    import pandapower

    from fwsim.grid.cases import Converter
    from fwsim.grid.flows import PowerFlows
    from fwsim.grid.network import open_grid
    from fwsim.grid.settings import NetworkSettings

    settings = NetworkSettings(**origin, step_s=900, baseline=False)
    grid = open_grid(settings)
    flows = PowerFlows(grid, settings, 900, [Converter(BUS, PLANT_KW, 0)], [])
    power_kw = np.random.default_rng(0).uniform(-PLANT_KW, PLANT_KW, (FLOWS, 1))
    net = copy.deepcopy(grid.net)
    plant = pandapower.create_storage(net, BUS, 0, 1)

    def ours() -> None:
        flows.add(power_kw, np.zeros(FLOWS), np.zeros((FLOWS, 0)), lambda rows: None)

    def theirs() -> None:
        for (kw,) in power_kw[:SAMPLE]:
            net.storage.at[plant, "p_mw"] = kw / 1000
            pandapower.runpp(net)

    return list(np.divide(best(4, timed(ours), timed(theirs)), [FLOWS, SAMPLE]))


def whole_run(folder: Path, network: dict[str, object], duration: str, **tables: object) -> Usage:
    scenario = {
        "slot_s": 1,
        "duration_s": duration,
        "network": network,
        "signal": {"synthetic": "frequency"},
        "service": {"name": "fcr", "manage_soc": True},
        "flywheel": {"preset": "beacon-25", "count": PLANT_KW // 100, "bus": BUS},
        **tables,
    }
    (folder / "network.toml").write_text(tomli_w.dumps(scenario))
    return usage(FWSIM, "run", folder / "network.toml", "-o", folder / "network.h5", "--force")


def network(folder: Path) -> Iterator[Line]:
    ours, runpp_s = one_flow(CIGRE)
    yield Line("a power flow with all its results, CIGRE MV", "`runpp`", ours, runpp_s, 0.005)
    # Without a load that changes, the power flow without the plant would be solved only once.
    changing = {
        "load": {"synthetic": "pulses", "peak_kw": 300, "bus": 6},
        "pv": {"synthetic": "pv", "peak_kw": 600, "bus": 10},
    }
    whole_run(folder, CIGRE | {"step_s": 1}, "1min", **changing)  # Compiles what is not compiled yet.
    day = whole_run(folder, CIGRE | {"step_s": 1}, "1d", **changing)
    work = "a day of CIGRE MV, power flows each 1 s with and without the plant"
    yield Line(work, "`runpp` for as many", day.seconds, 2 * 86_400 * runpp_s, 0.005)
    if find_spec("simbench") is None:
        print("simbench is not installed, so its lines are left out.", file=sys.stderr)
        return
    ours, runpp_s = one_flow(SIMBENCH)
    yield Line("a power flow with all its results, SimBench", "`runpp`", ours, runpp_s, 0.005)
    year, tenth = (
        whole_run(folder, SIMBENCH | {"step_s": 900}, duration, record_every_s=900)
        for duration in ("366d", f"{3514 * 900}s")
    )
    work = "a SimBench year at 1 s, power flows each 15 min with and without the plant"
    yield Line(work, "`runpp` for as many", year.seconds, 2 * 35_136 * runpp_s, 0.02)
    yield Line("its peak memory", "1.5 GB", year.megabytes, 1500, 1, "MB")
    yield Line("the same", "a tenth of that year", year.megabytes, tenth.megabytes, 1.15, "MB")
