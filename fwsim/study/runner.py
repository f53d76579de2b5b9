"""One run, from a scenario to its key figures and its archive."""

import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

from fwsim.archive.contents import Header
from fwsim.archive.reading.archive import open_archive
from fwsim.archive.writing.writer import Writer
from fwsim.control.laws import ControlFunction
from fwsim.errors import InputError, RunError
from fwsim.figures.tally import Figures
from fwsim.planning.loading import ScenarioSource, load_scenario
from fwsim.planning.plan import Plan, make_plan
from fwsim.planning.remarks import notes_on
from fwsim.study import simpy_engine
from fwsim.study.recording import Recording, Watch, expected_values

Engine = Callable[[Plan, Recording], None]

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".json", ".toml", ".html")


def run(
    scenario: ScenarioSource,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    controller: ControlFunction | None = None,
    force: bool = False,
    resume: bool = False,
) -> dict[str, Any]:
    """Run a scenario and return its key figures, with whatever was guessed or filled under "notes".

    Args:
        scenario: A TOML file, a bundled name, an archive to run again, or a dict laid out like the TOML.
        output: The archive to write, if any.
        overrides: Values by dotted key, such as `{"flywheel.count": 10}`.
        controller: In place of the service, a function of (time_s, signal, soc) that returns a unit's
            command in kW.
        force: Replace an archive or an unfinished run at `output`.
        resume: Continue the unfinished run at `output`, if there is one.
    """
    plan = make_plan(load_scenario(scenario, overrides), controller)
    notes = notes_on(plan)
    return execute(plan, output, Watch(), notes, force=force, resume=resume) | {"notes": notes}


def execute(
    plan: Plan,
    output: str | os.PathLike[str] | None,
    watch: Watch,
    notes: Sequence[str] = (),
    *,
    force: bool = False,
    resume: bool = False,
) -> Figures:
    engine = engine_of(plan)
    if output is None:
        if resume:
            raise InputError("resume needs the output of the run to continue")
        return _record(engine, plan, None, watch)
    if force and resume:
        raise InputError("--force starts again and --resume continues; give one of them")
    if any(Path(output).exists() and Path(output).samefile(name) for name in plan.inputs):
        raise InputError(f"{output} is an input of this run; write the archive elsewhere")
    if Path(output).suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{output}: a run is written as HDF5, so end its name in .h5; "
            "`fwsim export` and `fwsim report` then make tables and pages of it"
        )

    header = Header(
        plan.toml, plan.scenario.seed, plan.inputs, [*notes], plan.start, plan.slots * plan.slot_s
    )
    with Writer(output, header, force=force, resume=resume, expected_values=expected_values(plan)) as writer:
        if writer.finished:
            with open_archive(output) as archive:
                return archive.figures
        return _record(engine, plan, writer, watch)


def _record(engine: Engine, plan: Plan, writer: Writer | None, watch: Watch) -> Figures:
    recording = Recording(plan, writer, watch)
    with _stopping_on_signals(watch):
        if recording.slots < plan.slots:
            if recording.slots and (part := unresumable_part(plan)):
                raise InputError(
                    f"cannot resume: the state of {part} cannot be restored; start again with --force"
                )
            try:
                engine(plan, recording)
            except Exception:
                with suppress(RunError):  # The first failure is the one to report.
                    recording.salvage()
                raise
        figures = recording.figures()
        if writer is not None:
            writer.publish(figures)
    return figures


def unresumable_part(plan: Plan) -> str | None:
    if plan.scenario.simulator:
        return f"the foreign simulator {plan.scenario.simulator[0].name!r}"
    return "a controller function" if plan.function else None


def engine_of(plan: Plan) -> Engine:
    if plan.scenario.engine == "simpy":
        return simpy_engine.run
    # The adapter builds on this package, so it is found through an entry point and not imported.
    for found in entry_points(group="fwsim.engines", name=str(plan.scenario.engine)):
        engine: Engine = found.load()
        return engine
    raise InputError("the mosaik engine is found only in an installed fwsim; run `pip install -e .` first")


@contextmanager
def _stopping_on_signals(watch: Watch) -> Iterator[None]:
    """Ctrl-C inside h5py is sometimes swallowed, so the handlers only set a flag. A second signal kills."""

    def ask_to_stop(number: int, _: object) -> None:
        watch.stop_signal = number
        signal.signal(number, signal.SIG_DFL if number == signal.SIGTERM else signal.default_int_handler)

    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: signal.signal(number, ask_to_stop) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
