"""`size` on a year at 1 s, beside its runs alone."""

import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
from measuring import Line, best, timed

import fwsim
from fwsim.signals import reader


def sizing(folder: Path, days: int = 365) -> Iterator[Line]:
    path, slots = folder / "frequency.parquet", days * 86400
    times = np.datetime64("2025-01-01", "us") + np.arange(slots) * np.timedelta64(1, "s")
    hertz = fwsim.synthetic("frequency", 1).slots(0, slots, 1.0)[0].round(3)
    pl.DataFrame({"time": times, "frequency_hz": hertz}).write_parquet(path)
    service = {"reserve_kw": 300, "recharge": "operator"}
    fwsim.run({"signal": {"file": path}, "service": service, "duration_s": 10})  # Loads the machine code.

    with patch.object(reader, "_read", wraps=reader._read) as read:
        began = time.perf_counter()
        found = fwsim.size({"signal": {"file": path}, "service": service}, "meets_energy_rule")
        sizing_s = time.perf_counter() - began

    def runs() -> None:
        scenario = {"signal": {"source": fwsim.read_signal(path)}, "service": service}
        for row in found.rows:
            fwsim.run(scenario, overrides={"flywheel.count": row["count"]})

    (runs_s,) = best(1, timed(runs))
    work = f"`size` on {days} days at 1 s"
    yield Line(work, f"one reading and its {len(found.rows)} runs", sizing_s, runs_s, 1.1)
    yield Line("its readings of the file", "one", read.call_count, 1, 1.0, "")
