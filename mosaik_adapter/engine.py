"""The mosaik engine: run a scenario's world to its end, or say why it did not get there."""

import asyncio
import warnings
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.exceptions import ScenarioError
from mosaik_api_v3.connection import RemoteException

from fwsim.errors import AssumptionWarning, InputError, RunError
from fwsim.study.plan import Plan
from fwsim.study.recording import Interrupted, Recording
from mosaik_adapter.collector import Collector, Stopped
from mosaik_adapter.world import Builder

# A new process imports Numba, and may have to compile.
_START_TIMEOUT_S = 120
_STOP_TIMEOUT_S = 5
_READER_TASK = "Reader task for "


def run(plan: Plan, recording: Recording) -> None:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        stopped = asyncio.run(_run(plan, recording))
    else:  # A notebook's loop is busy with this very call, so the world gets a thread and a loop of its own.
        with ThreadPoolExecutor(1) as thread:
            stopped = thread.submit(asyncio.run, _run(plan, recording)).result()
    if stopped:
        raise stopped


async def _run(plan: Plan, recording: Recording) -> Interrupted | None:
    world = AsyncWorld(
        mosaik_config={"start_timeout": _START_TIMEOUT_S},
        time_resolution=plan.slot_s,
        cache=False,  # With the cache, time-shifted connections can deliver None.
        skip_greetings=True,
        configure_logging=False,
    )
    collector = Collector(plan, recording)
    try:
        try:
            await _unless_cut_off(Builder(world, plan, recording, collector).build())
            world.compile(use_cache=True)
        except InputError:
            raise
        except Exception as error:
            kind = (
                InputError
                if isinstance(error, ScenarioError | TypeError | ValueError | OSError)
                else RunError
            )
            raise kind(f"cannot set up the simulators: {_cause(error)}") from error
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AssumptionWarning)  # The plan has warned already.
            await _step_through(world, plan, collector)
    except Stopped as stopped:
        return stopped.interrupt
    finally:
        await _shut_down(world)
    return None


async def _step_through(world: Any, plan: Plan, collector: Collector) -> None:
    failure: BaseException | None = None
    try:
        await _unless_cut_off(world.run(until=plan.slots - collector.slots))
    except Stopped:
        raise
    except Exception as error:
        failure = error
    if failure is None and collector.slots == plan.slots:
        return
    # mosaik only logs what a remote simulator raises, so look for the task that ended with it.
    tasks = {sid: getattr(runner, "task", None) for sid, runner in world.compile(use_cache=True).items()}
    failed = {
        sid: task.exception() for sid, task in tasks.items() if task and task.done() and not task.cancelled()
    }
    sid, failure = next(((sid, error) for sid, error in failed.items() if error), (None, failure))
    if sid == "collector" and isinstance(failure, RunError):
        raise failure
    collector.flush()
    time_s = collector.slots * plan.slot_s
    if sid in ("power-flow", "power-flow-without") and plan.scenario.network:
        end_s = time_s + plan.slot_s
        raise RunError(
            f"the power flow{' without the flywheels' * (sid != 'power-flow')} failed in the step from "
            f"{end_s - plan.scenario.network.step_s:.10g} s to {end_s:.10g} s: {_cause(failure)}"
        ) from failure
    who = f"the simulator {sid!r}" if sid else "a simulator"
    raise RunError(f"{who} failed at {time_s:.10g} s: {_cause(failure)}") from failure


async def _unless_cut_off(work: Coroutine[Any, Any, None]) -> None:
    """Await `work`. mosaik would wait for ever on a connection that is reset, so watch those too."""
    task = asyncio.ensure_future(work)
    readers: set[asyncio.Task[Any]] = set()
    while not task.done():
        readers |= {other for other in asyncio.all_tasks() if other.get_name().startswith(_READER_TASK)}
        lost = [reader for reader in readers if reader.done()]
        await asyncio.wait([task], timeout=0.5)
        if lost and not task.done():
            task.cancel()
            raise RunError(f"the connection to {lost[0].get_name().removeprefix(_READER_TASK)!r} was lost")
    await task


async def _shut_down(world: Any) -> None:
    # The results are safe by now, and a simulator that has died cannot be stopped politely.
    asyncio.get_running_loop().set_exception_handler(lambda loop, context: None)
    for task in asyncio.all_tasks():
        if task.get_name().startswith("Runner for "):
            task.cancel()
    with suppress(TimeoutError, ConnectionError, asyncio.IncompleteReadError):
        await asyncio.wait_for(world.shutdown(), _STOP_TIMEOUT_S)


def _cause(error: BaseException | None) -> str:
    if isinstance(error, RemoteException):
        return f"{error.remote_type}: {error.remote_msg}"
    if error is None or isinstance(error, InputError | RunError):
        return str(error or "it stopped early")
    return f"{type(error).__name__}: {error}"
