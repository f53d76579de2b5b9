"""One run, from a scenario to its key figures and its archive."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fwsim.archive.contents import Header
from fwsim.archive.reading.archive import open_archive
from fwsim.archive.writing.writer import Writer
from fwsim.errors import InputError, RunError
from fwsim.legacy import as_it_began
from fwsim.metrics.figure import Figures
from fwsim.planning.loading import load_scenario
from fwsim.planning.notes import notes_on
from fwsim.planning.plan import Plan, make_plan
from fwsim.planning.tables import ScenarioSource
from fwsim.services.controller import Controller
from fwsim.study.engines import engine_of
from fwsim.study.recording import Recording
from fwsim.study.watch import Watch, stopping_on_signals

_OTHER_FORMATS = (".csv", ".tsv", ".txt", ".parquet", ".xlsx", ".json", ".toml", ".html")


def run(
    scenario: ScenarioSource,
    output: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    controller: Controller | Callable[[float, float, float], float] | None = None,
    force: bool = False,
    resume: bool = False,
    network: Any = None,
) -> dict[str, Any]:
    """Run a scenario and return its key figures, with whatever was guessed or filled under "notes".

    Args:
        scenario: A TOML file, a bundled name, an archive to run again, or a dict laid out like the TOML.
        output: The archive to write, if any.
        overrides: Values by dotted key, such as `{"flywheel.count": 10}`.
        controller: In place of the service: a `Controller`, or a function of (time_s, signal, soc) that
            is called for each unit and returns its command in kW.
        force: Replace an archive or an unfinished run at `output`.
        resume: Continue the unfinished run at `output`, if there is one.
        network: A pandapower network, with its controllers, in place of one that the scenario names.
    """
    if resume and output is not None:
        scenario, overrides = as_it_began(scenario, overrides, output, controller is not None)
    plan = make_plan(
        load_scenario(scenario, overrides, network is not None, controller), controller, net=network
    )
    study = Study(plan, Watch(), notes_on(plan))
    return study.execute(output, force=force, resume=resume) | {"notes": study.notes}


class Study:
    """A plan with its engine and its recording, for one run."""

    def __init__(self, plan: Plan, watch: Watch, notes: Sequence[str] = ()) -> None:
        self._plan, self._watch, self._engine = plan, watch, engine_of(plan)
        self._recording = Recording(plan, watch, self._engine.solver)
        self.notes = list(dict.fromkeys([*notes, *self._recording.notes]))

    def execute(
        self, output: str | os.PathLike[str] | None = None, *, force: bool = False, resume: bool = False
    ) -> Figures:
        if output is None:
            if resume:
                raise InputError("resume needs the output of the run to continue")
            return self._record()
        with new_writer(self._recording, output, self.notes, force=force, resume=resume) as writer:
            if writer.finished:
                with open_archive(output) as archive:
                    return archive.figures
            self._recording.write_to(writer)
            return self._record()

    def _record(self) -> Figures:
        plan, recording = self._plan, self._recording
        with stopping_on_signals(self._watch):
            if recording.slots < plan.slots:
                if recording.slots and (part := plan.unresumable):
                    raise InputError(
                        f"cannot resume: the state of {part} cannot be restored; start again with --force"
                    )
                with _salvaging(recording):
                    self._engine.run(recording)
            figures = recording.figures()
            if recording.writer is not None:
                recording.writer.publish(figures)
        return figures


@contextmanager
def _salvaging(recording: Recording) -> Iterator[None]:
    try:
        yield
    except Exception:
        with suppress(RunError, InputError):  # The first failure is the one to report.
            recording.salvage()
        raise


def check_output(plan: Plan, output: str | os.PathLike[str]) -> None:
    if Path(output).exists() and any(map(Path(output).samefile, filter(os.path.exists, plan.inputs))):
        raise InputError(f"{output} is an input of this run; write the archive elsewhere")
    if Path(output).suffix.lower() in _OTHER_FORMATS:
        raise InputError(
            f"{output}: a run is written as HDF5, so end its name in .h5; "
            "`fwsim export` and `fwsim report` then make tables and pages of it"
        )


def new_writer(
    recording: Recording,
    output: str | os.PathLike[str],
    notes: Sequence[str],
    *,
    force: bool,
    resume: bool = False,
) -> Writer:
    plan = recording.plan
    if force and resume:
        raise InputError("--force starts again and --resume continues; give one of them")
    check_output(plan, output)
    header = Header(
        plan.toml, plan.scenario.seed, plan.inputs, [*notes], plan.start, plan.slots * plan.slot_s
    )
    return Writer(output, header, force=force, resume=resume, expected_values=recording.expected_values)
