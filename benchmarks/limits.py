"""What finding the range of each network step costs: `grid-year` with limits beside the same without."""

from collections.abc import Iterator
from pathlib import Path

from measuring import FWSIM, Line, Usage, usage

LIMITS = "network.limits={line_percent = 100, trafo_percent = 100, voltage_pu = [0.94, 1.06]}"


def limits(folder: Path, days: int = 365) -> Iterator[Line]:
    def run(days: int, *options: str) -> Usage:
        output = "-o", folder / "limits.h5", "--force"
        return usage(FWSIM, "run", "grid-year", "--duration", f"{days}d", *output, *options)

    run(1, "--set", LIMITS)  # Compiles what is not compiled yet.
    limited, tenth, free = run(days, "--set", LIMITS), run(days // 10, "--set", LIMITS), run(days)
    yield Line(
        "`grid-year` with limits on lines, transformers and voltages",
        "without",
        limited.seconds,
        free.seconds,
        4,
    )
    yield Line("its peak memory", "a tenth of that year", limited.megabytes, tenth.megabytes, 1.15, "MB")
