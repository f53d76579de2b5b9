"""A small run whose every value is known from its row and column, for the archive tests to record."""

from datetime import UTC, datetime

import numpy as np

from fwsim.archive.contents import Header, Series
from fwsim.archive.writing.writer import Writer

EVENT = np.dtype([("time_s", "f8"), ("unit", "i4"), ("kind", "i4")])
SCENARIO = 'seed = 7\n[flywheel]\npreset = "beacon-25"\nsoc = 0.5\n'
START = datetime(2024, 3, 1, 12, tzinfo=UTC)
HEADER = Header(SCENARIO, 7, {"f.csv": "ab" * 32}, ["a gap was bridged"], START, None)


def names(units):
    return tuple(f"w{unit}" for unit in range(units))


def power(rows, units):
    return np.sin(np.add.outer(np.asarray(rows), 0.37 * np.arange(units))) * 100


def energy(rows, units):
    return np.add.outer(np.asarray(rows) / 8, 1000.0 * np.arange(units))


def frequency(rows):
    return 50 + np.cos(np.asarray(rows)) / 10


def events(rows, units, step_s=1.0):
    """One event halfway through every tenth row."""
    return np.array(
        [((row + 0.5) * step_s, row // 10 % units, row // 10 % 2) for row in rows if row % 10 == 0], EVENT
    )


def declare(writer, units, step_s=1.0):
    writer.declare(Series("power_kw", "kW", "power", step_s, "unit", names(units)))
    writer.declare(Series("energy_kwh", "kWh", "energy", step_s, "unit", names(units), at="end"))
    writer.declare(Series("inputs/frequency_hz", "Hz", "frequency", step_s, attrs={"source": "f.csv"}))


def advance(writer, stops, units, step_s=1.0):
    """Record up to each of `stops` that lies ahead of the writer's state, and seal there."""
    declare(writer, units, step_s)
    row = 0 if writer.state is None else int(writer.state["row"])
    for stop in (stop for stop in stops if stop > row):
        rows = range(row, stop)
        writer.append("", {"power_kw": power(rows, units), "energy_kwh": energy(rows, units)})
        writer.append("inputs", {"frequency_hz": frequency(rows)})
        writer.add_events(events(rows, units, step_s))
        writer.seal({"row": np.array(stop)}, {"rows": stop})
        row = stop


def record(path, stops=(40, 100), units=3, step_s=1.0, header=HEADER, publish=True, **options):
    with Writer(path, header, **options) as writer:
        if not writer.finished:
            advance(writer, stops, units, step_s)
            if publish:
                writer.publish({"rows": stops[-1]})
    return path


def assert_holds(archive, count, units=3):
    """`archive`, ours or h5py's, has exactly the first `count` rows of the run."""
    rows = range(count)
    assert np.array_equal(archive["power_kw"][:], power(rows, units))
    assert np.array_equal(archive["energy_kwh"][:], energy(rows, units))
    assert np.array_equal(archive["inputs/frequency_hz"][:], frequency(rows))


def partial_of(path):
    return path.with_name(f"{path.name}.partial")


def segments_of(path):
    return sorted(partial_of(path).glob("*.h5"))


def snapshot(folder):
    """Every name and byte under `folder`, but for the lock's own notes."""
    return {path: path.is_file() and path.name != "lock" and path.read_bytes() for path in folder.rglob("*")}


def flip(path, offset, mask=0xFF):
    data = bytearray(path.read_bytes())
    data[offset] ^= mask
    path.write_bytes(data)
