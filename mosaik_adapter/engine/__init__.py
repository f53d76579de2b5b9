"""The mosaik engine: run a scenario's world to its end, or say why it did not get there."""

import asyncio
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.exceptions import ScenarioError

from fwsim.errors import AssumptionWarning, InputError, RunError
from fwsim.planning.scenario import OWN_SIMULATORS
from fwsim.study.recording import Recording
from fwsim.study.watch import Interrupted
from mosaik_adapter.channel import RemoteFailure
from mosaik_adapter.engine.collector import Collector, Stopped
from mosaik_adapter.engine.distributed_plant import DistributedPlant
from mosaik_adapter.engine.local_plant import LocalPlant
from mosaik_adapter.engine.remote import START_TIMEOUT_S, Remotes
from mosaik_adapter.engine.wiring import Wiring
from mosaik_adapter.engine.world import Builder

_STOP_TIMEOUT_S = 5
# mosaik warns that an event's value comes only once, but our simulators let it stand.
_EVENTS_INTO_OURS = rf"A connection between the non-persistent .* of ({'|'.join(OWN_SIMULATORS)}) is not"
_SET_UP_MISTAKES = (ScenarioError, TypeError, ValueError, OSError, ImportError)


def power_flow_solver() -> Any:
    from mosaik_adapter.engine.power_flow import through_mosaik

    return through_mosaik


def run(recording: Recording) -> None:
    if _loop_is_running():  # A notebook's is busy with this very call, so the world gets a thread of its own.
        with ThreadPoolExecutor(1) as thread:
            stopped = thread.submit(asyncio.run, _run(recording)).result()
    else:
        stopped = asyncio.run(_run(recording))
    if stopped:
        raise stopped


def _loop_is_running() -> bool:
    with suppress(RuntimeError):
        return asyncio.get_running_loop().is_running()
    return False


async def _run(recording: Recording) -> Interrupted | None:
    plan, remotes = recording.plan, Remotes()
    wiring = DistributedPlant(recording, remotes) if plan.scenario.remote else LocalPlant(recording)
    collector = Collector(recording, wiring)
    # The first failure is reported. What the tasks that it strands have to say is noise.
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
    world = AsyncWorld(
        mosaik_config={"start_timeout": START_TIMEOUT_S},
        time_resolution=plan.slot_s,
        cache=False,  # With the cache, time-shifted connections can deliver None.
        skip_greetings=True,
        configure_logging=False,
    )
    try:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", _EVENTS_INTO_OURS)
                await Builder(world, remotes, recording, wiring, collector).build()
            world.compile(use_cache=True)
        except (InputError, RunError):
            raise
        except Exception as error:
            kind = InputError if isinstance(error, _SET_UP_MISTAKES) else RunError
            raise kind(f"cannot set up the simulators: {_cause(error)}") from error
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)  # The plan has warned already.
            warnings.filterwarnings("ignore", "Simulation too slow")  # Late slots are counted.
            await _step_through(world, recording, wiring, collector)
    except Stopped as stopped:
        return stopped.interrupt
    finally:
        late_failure = await _shut_down(world, remotes)
    if late_failure:
        raise RunError(f"a simulator failed to finalize: {_cause(late_failure)}") from late_failure
    return None


async def _step_through(world: Any, recording: Recording, wiring: Wiring, collector: Collector) -> None:
    plan = recording.plan
    failure: Exception | None = None
    try:
        await world.run(until=plan.slots - recording.slots, rt_factor=plan.scenario.realtime)
    except Stopped:
        raise
    except Exception as error:
        failure = error
    if failure is None and recording.slots == plan.slots:
        return
    sid = failure.sid if isinstance(failure, RemoteFailure) else _raiser(world, failure)
    _cancel_runners()
    events = None
    with suppress(Exception):  # The flywheels' simulator may be the one that has failed.
        events = await asyncio.wait_for(wiring.events(), _STOP_TIMEOUT_S)
    with suppress(RunError):  # So may the archive.
        collector.flush(events)
    if sid == "collector" and isinstance(failure, RunError):
        raise failure
    time_s = recording.slots * plan.slot_s
    who = f"the simulator {sid!r}" if sid else "a simulator"
    raise RunError(f"{who} failed at {time_s:.10g} s: {_cause(failure)}") from failure


def _raiser(world: Any, failure: Exception | None) -> str | None:
    """mosaik does not say which simulator raised, so look for the task that ended with it."""
    for sid, runner in world.compile(use_cache=True).items():
        task = getattr(runner, "task", None)
        if failure and task and task.done() and not task.cancelled() and task.exception() is failure:
            return str(sid)
    return None


def _cancel_runners() -> None:
    """mosaik leaves the other simulators stepping when one fails."""
    for task in asyncio.all_tasks():
        if task.get_name().startswith("Runner for "):
            task.cancel()


async def _shut_down(world: Any, remotes: Remotes) -> Exception | None:
    """Returns what a `finalize` raised, which must not hide an earlier failure."""
    _cancel_runners()
    try:
        with suppress(TimeoutError):
            await asyncio.wait_for(world.shutdown(), _STOP_TIMEOUT_S)
    except Exception as error:
        world._shutdown_performed = True  # Or else mosaik warns that nobody has tried.
        return error
    finally:
        await remotes.close()
    return None


def _cause(error: BaseException | None) -> str:
    if isinstance(error, RemoteFailure):
        return error.cause
    if error is None or isinstance(error, InputError | RunError):
        return str(error or "it stopped early")
    return f"{type(error).__name__}: {error}"
