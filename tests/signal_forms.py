"""Writes a known signal in a random mix of the forms that operators use. Shares no code with the reader."""

import gzip
import io
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

BERLIN = ZoneInfo("Europe/Berlin")
# An ordinary day, both clock changes, a new year, and a midnight between dates that read both ways.
MOMENTS = [(2023, 6, 21, 10), (2024, 3, 31, 1), (2024, 10, 27, 1), (2021, 12, 31, 23), (2022, 2, 3, 23)]
STAMPS = {
    "iso": ("%Y-%m-%d %H:%M:%S",),
    "iso T": ("%Y-%m-%dT%H:%M:%S",),
    "fraction": ("%Y-%m-%d %H:%M:%S.%f",),
    "offset": ("%Y-%m-%dT%H:%M:%S%z",),
    "spaced offset": ("%Y-%m-%d %H:%M:%S %z",),
    "zone name": ("%Y/%m/%d %H:%M:%S %Z",),
    "dmy": ("%d/%m/%Y %H:%M:%S",),
    "dotted": ("%d.%m.%Y %H:%M:%S",),
    "mdy": ("%m/%d/%Y %I:%M:%S %p",),
    "month name": ("%d-%b-%Y %H:%M:%S",),
    "long month": ("%B %d, %Y %H:%M:%S",),
    "compact": ("%Y%m%d%H%M%S",),
    "compact T": ("%Y%m%dT%H%M%S",),
    "split": ("%Y-%m-%d", "%H:%M:%S"),
    "split dmy": ("%d.%m.%Y", "%H:%M:%S"),
    "split compact": ("%Y%m%d", "%H%M%S"),
}
UNDATED = ["elapsed s", "elapsed ms", "time of day", "none"]
# A header, and the factor and offset that make the file's numbers of ours.
UNITS = {
    "frequency": [("Frequency [Hz]", 1, 0), ("f", 1, 0), ("df (mHz)", 1000, 1), ("deviation_Hz", 1, 1)],
    "regulation": [("RegD", 1, 0), ("Signal (%)", 100, 0)],
    "power": [("P_kW", 1, 0), ("Leistung in W", 1000, 0), ("Load (MW)", 0.001, 0)],
}


@dataclass
class Written:
    source: str
    kind: str
    options: dict
    time_s: list[float]
    values: list[float]
    start: datetime | None


def write_signal(random: Random, folder: Path) -> Written:
    kind = random.choice(list(UNITS))
    style = random.choice([*STAMPS, *UNDATED, "unix s", "unix ms"])
    period_s, nominal_hz = random.choice([1, 2, 10, 60]), random.choice([50, 60])
    start = datetime(*random.choice(MOMENTS), tzinfo=UTC) - timedelta(
        seconds=period_s * random.randint(5, 90)
    )
    ticks = range(random.randint(130, 220))
    if style != "none" and random.random() < 0.3:
        ticks = [tick for tick in ticks if not 100 < tick < 120]
    values = [_value(random, kind, nominal_hz) for _ in ticks]
    missing = set(random.sample(range(len(ticks)), random.choice([0, 0, 5])))

    separator = random.choice([",", ";", "\t", " ", "|"])
    quoted = random.random() < 0.2
    mark = random.choice(".,") if separator != "," or quoted else "."
    name, factor, deviation = random.choice(UNITS[kind])
    has_header = style.startswith("elapsed") or random.random() < 0.8
    options = {"period_s": period_s} if style == "none" else {}
    options |= _zone_and_order(style)
    if deviation:
        options["nominal_hz"] = nominal_hz
    if not has_header and kind != "frequency":
        options["unit"] = {"RegD": "pu", "Signal (%)": "%", "P_kW": "kW", "Load (MW)": "MW"}.get(name, "W")

    rows = []
    time_last, indexed, tagged = (random.random() < 0.2 for _ in range(3))
    marker = random.choice(["N/A", "null", "NaN", *([""] if separator != " " and style != "none" else [])])
    for row, (tick, value) in enumerate(zip(ticks, values, strict=True)):
        number = f"{(value - deviation * nominal_hz) * factor:.7f}".replace(".", mark)
        times = _times(style, start, tick * period_s)
        cell = [marker if row in missing else number]
        rows.append(["DAT"] * tagged + [str(row)] * indexed + (cell + times if time_last else times + cell))
    labels = {"elapsed s": ["Time (s)"], "elapsed ms": ["t_ms"]}.get(
        style, ["Date", "Time"][2 - len(times) :]
    )
    header = ["Type"] * tagged + ["No"] * indexed + ([name, *labels] if time_last else [*labels, name])
    header = [random.choice([str, str.upper, str.lower])(label) for label in header]

    parts = [rows]
    if style in STAMPS and start.month not in (3, 10) and random.random() < 0.3:
        parts = [rows[70:], rows[:70]]
    for number, part in enumerate(parts):
        text = _text(random, [header] * has_header + part, separator, quoted)
        (folder / f"part{number}.dat").write_bytes(_packed(random, text))
    kept = [row for row in range(len(ticks)) if row not in missing]
    return Written(
        str(folder / "part*.dat"),
        kind,
        options,
        [ticks[row] * period_s for row in kept],
        [values[row] for row in kept],
        None if style in UNDATED else start,
    )


def _value(random: Random, kind: str, nominal_hz: float) -> float:
    if kind == "frequency":
        return round(random.gauss(nominal_hz, 0.03), 4)
    return round(random.uniform(-1, 1) if kind == "regulation" else random.uniform(-500, 3000), 4)


def _zone_and_order(style: str) -> dict:
    first = STAMPS.get(style, ("",))[0]
    options = {"timezone": "Europe/Berlin"} if first and "%z" not in first.lower() else {}
    if first.startswith(("%d/", "%d.", "%m")):
        options["date_order"] = "dmy" if first.startswith("%d") else "mdy"
    return options


def _times(style: str, start: datetime, elapsed_s: int) -> list[str]:
    moment = start + timedelta(seconds=elapsed_s)
    if style in STAMPS:
        return [moment.astimezone(BERLIN).strftime(layout) for layout in STAMPS[style]]
    return {
        "unix s": [f"{moment.timestamp():.0f}"],
        "unix ms": [f"{moment.timestamp() * 1000:.0f}"],
        "elapsed s": [str(elapsed_s)],
        "elapsed ms": [str(1000 * elapsed_s)],
        "time of day": [f"{moment + timedelta(hours=1):%H:%M:%S}"],
        "none": [],
    }[style]


def _text(random: Random, rows: list[list[str]], separator: str, quoted: bool) -> str:
    def cell(text: str) -> str:
        worded = separator == " " and " in " in text.lower()
        return f'"{text}"' if quoted or worded or (separator == "," and "," in text) else text

    between = separator + " " * (random.random() < 0.2)
    lines = [between.join(map(cell, row)) for row in rows]
    if random.random() < 0.3:
        lines.insert(random.randrange(len(lines)), "")
    if random.random() < 0.3:
        lines = ["Données de mesure, édition 2024", 'No warranty; see "terms, part 3', "", *lines]
    if random.random() < 0.3:
        lines += ["", f"End of data, {len(rows)} rows"]
    end = random.choice(["\n", "\r\n", "\r"])
    return end.join(lines) + random.choice([end, ""])


def _packed(random: Random, text: str) -> bytes:
    data = text.encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "latin-1", "cp1252"]))
    container = random.choice(["plain", "plain", "gz", "zip"])
    if container == "zip":
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("data.csv", data)
        return buffer.getvalue()
    return gzip.compress(data) if container == "gz" else data
