"""The link to a federation. No wait on it is endless, and none is deaf to Ctrl-C.

HELICS's calls block inside its library, for good if a peer is gone. So they run on other threads.
"""

import atexit
import re
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import helics

from fwsim.errors import InputError, RunError
from fwsim.study.watch import Interrupted, Watch

_LOOK_UP_EVERY_S = 0.05
_ASK_EVERY_S = 0.5
_LAST_WORD_S = 1.0

Job = tuple[Future[Any], Callable[[], Any]]


class Link:
    """Call `join`, `start`, and `advance` for each further step. Then `leave`, or after a failure `abort`.

    Attributes:
        federate: HELICS's own object, once joined.
        time_s: The time that was granted last.
    """

    def __init__(self, timeout_s: float, watch: Watch) -> None:
        self.federate: Any = None
        self.time_s = 0.0
        self._timeout_s, self._watch = timeout_s, watch
        self._jobs: SimpleQueue[Job] = SimpleQueue()
        threading.Thread(target=self._work, daemon=True).start()
        # At exit, the library would wait for a federation that is dead.
        atexit.unregister(helics.helicsCloseLibrary)

    def join(self, configuration: str, broker: str) -> None:
        """Register, and wait until every federate has. `broker` says where that is, for a message."""
        no_broker = f"no HELICS broker answered {broker}"
        advice = "start one with helics_broker, or check the address and the core type"
        try:
            self.federate = self._within_timeout(
                lambda: helics.helicsCreateValueFederateFromConfig(configuration),
                f"{no_broker} within {self._timeout_s:g} s; {advice}",
            )
        except helics.HelicsException as error:
            if re.search("timed out|unable to connect", str(error), re.IGNORECASE):
                raise RunError(f"{no_broker}; {advice}") from None
            raise InputError(f"HELICS refuses the federate: {reason(error)}") from None
        try:
            self._within_timeout(
                lambda: helics.helicsFederateEnterInitializingMode(self.federate),
                f"the other federates did not all join within {self._timeout_s:g} s; "
                "check the broker's count of them (-f), or give a longer --timeout",
            )
        except helics.HelicsException as error:
            if re.search("incompatible unit|mismatched types", str(error)):
                raise InputError(f"HELICS refuses a connection: {reason(error)}") from None
            raise RunError(f"the federation could not start: {reason(error)}") from None

    def start(self) -> None:
        self._while_alive(lambda: helics.helicsFederateEnterExecutingMode(self.federate))

    def advance(self, period_s: float, pause: Callable[[], None]) -> None:
        """Go on to the next step, after a `pause` that may be long."""

        def request() -> Any:
            pause()
            return helics.helicsFederateRequestNextStep(self.federate)

        granted_s = self._while_alive(request)
        if granted_s >= helics.HELICS_TIME_MAXTIME:
            raise RunError(f"the federation was ended at {self.time_s:.10g} s")
        if abs(granted_s - self.time_s - period_s) > 1e-6:
            raise RunError(
                f"HELICS granted {granted_s:.10g} s, but the next step starts at "
                f"{self.time_s + period_s:.10g} s; check the timing keys of the configuration"
            )
        self.time_s = granted_s

    def publish(self, handle: Any, value: float) -> None:
        try:
            helics.helicsPublicationPublishDouble(handle, value)
        except helics.HelicsException as error:
            raise self._failure(error) from None

    def query(self, target: str, question: str) -> Any:
        answer = self._while_alive(lambda: query(self.federate, target, question))
        if _is_error(answer):
            raise self._failure(f"the query {question!r} of {target!r} got no answer")
        return answer

    def has_left(self, number: int, name: str) -> bool:
        """By what this federate has been told, if it can, because the broker may hear of it steps later."""
        own = self.query(helics.helicsFederateGetName(self.federate), "global_time_debugging")
        for other in own.get("dependencies", []):
            if other["id"] == number:
                return bool(other["state"] == "granted" and other["next"] >= helics.HELICS_TIME_MAXTIME)
        return bool(self.query(name, "state") != "connected")

    def leave(self) -> None:
        """The results are complete, so nothing that goes wrong here is a failure of the run."""
        with suppress(RunError, Interrupted):
            self._while_alive(lambda: helics.helicsFederateDisconnect(self.federate))

    def abort(self, why: str) -> None:
        """Stop the whole federation, which would otherwise go on with the plant's last values."""

        def last_word() -> None:
            helics.helicsFederateGlobalError(self.federate, helics.HELICS_ERROR_USER_ABORT, why)
            helics.helicsFederateDisconnect(self.federate)

        if self.federate is not None:
            wait([_aside(last_word)], _LAST_WORD_S)

    def _work(self) -> None:
        while True:
            _do(*self._jobs.get())

    def _pending(self, result: Future[Any], call: Callable[[], Any]) -> Iterator[float]:
        """Make the call, and yield the time on the clock now and then until it has its `result`."""
        self._jobs.put((result, call))
        while not wait([result], _LOOK_UP_EVERY_S).done:
            if self._watch.stop_signal:
                raise Interrupted(self._watch.stop_signal, self.time_s)
            yield time.monotonic()

    def _within_timeout(self, call: Callable[[], Any], complaint: str) -> Any:
        result: Future[Any] = Future()
        deadline = time.monotonic() + self._timeout_s
        if any(now > deadline for now in self._pending(result, call)):
            raise RunError(complaint)
        return result.result()

    def _while_alive(self, call: Callable[[], Any]) -> Any:
        """Wait however long the others compute. A federate that is merely slow still answers queries."""
        result: Future[Any] = Future()
        roll_call: Future[Any] | None = None
        heard = asked = time.monotonic()
        for now in self._pending(result, call):
            if roll_call is not None and roll_call.done():
                if _answered(roll_call):
                    heard = now
                    self._check_states(roll_call.result())
                roll_call = None
            if roll_call is None and now - asked > min(_ASK_EVERY_S, self._timeout_s / 4):
                asked, roll_call = now, self._ask("root", "global_state")
            if now - heard > self._timeout_s:
                raise RunError(
                    f"{self._who_is_silent()} has not answered for {self._timeout_s:g} s, "
                    f"at {self.time_s:.10g} s of simulated time"
                )
        try:
            return result.result()
        except helics.HelicsException as error:
            raise self._failure(error) from None

    def _failure(self, error: object) -> RunError:
        return RunError(f"the federation failed at {self.time_s:.10g} s: {reason(error)}")

    def _check_states(self, answer: Any) -> None:
        for federate in federates_in(answer) if isinstance(answer, dict) else ():
            if federate.get("state") == "error":
                name = federate["attributes"]["name"]
                raise RunError(f"the federate {name!r} reported an error at {self.time_s:.10g} s")

    def _who_is_silent(self) -> str:
        names = self._ask("root", "federates")
        wait([names], _LAST_WORD_S)
        if not _answered(names):
            return "the broker"
        answers = {name: self._ask(name, "current_time") for name in names.result()}
        wait(answers.values(), _LAST_WORD_S)
        silent = [repr(name) for name, answer in answers.items() if not answer.done()]
        return f"the federate {' or '.join(silent)}" if silent else "a part of the federation"

    def _ask(self, target: str, question: str) -> Future[Any]:
        return _aside(lambda: query(self.federate, target, question))


def query(federate: Any, target: str, question: str, order: Any = helics.HELICS_SEQUENCING_MODE_FAST) -> Any:
    warnings.filterwarnings("ignore", "This function will return a JSON object")
    handle = helics.helicsCreateQuery(target, question)
    try:
        helics.helicsQuerySetOrdering(handle, order)
        return helics.helicsQueryExecute(handle, federate)
    finally:
        helics.helicsQueryFree(handle)


def federates_in(answer: Any) -> Iterator[dict[str, Any]]:
    """From the answer to a query of the whole federation, which is a tree of brokers and cores."""
    yield from answer.get("federates", [])
    for part in (*answer.get("brokers", []), *answer.get("cores", [])):
        yield from federates_in(part)


def _answered(asked: Future[Any]) -> bool:
    return asked.done() and not asked.exception() and not _is_error(asked.result())


def _is_error(answer: Any) -> bool:
    """It comes as an object, or from a core that has stopped as a word like #disconnected or as nothing."""
    if isinstance(answer, str):
        return not answer.isidentifier()
    return isinstance(answer, dict) and "error" in answer


def _aside(call: Callable[[], Any]) -> Future[Any]:
    """On a daemon thread, because Python waits at exit for those of an executor."""
    result: Future[Any] = Future()
    threading.Thread(target=_do, args=(result, call), daemon=True).start()
    return result


def _do(result: Future[Any], call: Callable[[], Any]) -> None:
    try:
        result.set_result(call())
    except Exception as error:
        result.set_exception(error)


def reason(error: object) -> str:
    """Without HELICS's numbers for the error and for a core."""
    words = re.sub(r"^\[-?\d+\]\s*", "", str(error)).strip() or "no reason was given"
    return re.sub(r"lost comms with \d+", "a federate or a broker stopped answering", words)
