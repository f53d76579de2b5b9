"""Reaching a scenario's simulators in other processes, and leaving none of those behind.

mosaik's own starters wait out their time for a command that has already failed, forget a process whose
`init` fails, and kill one that is still writing its results.
"""

import asyncio
import shlex
import subprocess
import sys
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial
from typing import Any

from mosaik.proxies import RemoteProxy
from mosaik.starters import Starter

from fwsim.errors import InputError
from mosaik_adapter.channel import EndingChannel, RemoteFailure

# A new process imports Numba, and may have to compile.
START_TIMEOUT_S = 120
_EXIT_TIMEOUT_S = 10
_POLL_S = 0.02
_STDERR = 2


class _Starter(Starter):  # type: ignore[misc]
    api_version = None

    def __init__(self, reach: Callable[[str], Awaitable[EndingChannel]]) -> None:
        self._reach = reach

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> Any:
        return RemoteProxy(await self._reach(sim_id), mosaik_remote)

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        """No entry of a `sim_config` names this starter."""


class Remotes:
    """The connections and processes of one run. `cmd` and `connect` give starters for `world.start`."""

    def __init__(self) -> None:
        self._channels: dict[str, EndingChannel] = {}
        self._processes: dict[str, subprocess.Popen[bytes]] = {}

    def cmd(self, command: str) -> Any:
        return _Starter(partial(self._spawn, command))

    def connect(self, address: str) -> Any:
        return _Starter(partial(self._dial, address))

    async def close(self) -> None:
        """Hang up, and give the processes that had answered the time to finalize."""
        loop = asyncio.get_running_loop()
        deadline = loop.time() + _EXIT_TIMEOUT_S
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(deadline):
                    for channel in self._channels.values():
                        await channel.close()
                    while any(self._processes[sid].poll() is None for sid in self._answered()):
                        await asyncio.sleep(_POLL_S)
        finally:
            for process in self._processes.values():
                process.kill()
                process.wait()

    def _answered(self) -> set[str]:
        return self._processes.keys() & self._channels.keys()

    def _open(self, sid: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._channels[sid] = EndingChannel(reader, writer, sid)

    async def _dial(self, address: str, sid: str) -> EndingChannel:
        host, _, port = address.rpartition(":")
        try:
            self._open(sid, *await asyncio.open_connection(host, int(port)))
        except OSError as error:
            raise RemoteFailure(sid, f'Could not connect to "{address}"') from error
        return self._channels[sid]

    async def _spawn(self, command: str, sid: str) -> EndingChannel:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + START_TIMEOUT_S
        server = await asyncio.start_server(partial(self._open, sid), "127.0.0.1", 0)
        try:
            process = _started(command, "{}:{}".format(*server.sockets[0].getsockname()), sid)
            self._processes[sid] = process
            while sid not in self._channels:
                if (status := process.poll()) is not None and status:  # A launcher may end with 0.
                    raise RemoteFailure(sid, f"its command ended with status {status} before it connected")
                if loop.time() > deadline:
                    raise RemoteFailure(sid, f"its command did not connect within {START_TIMEOUT_S} s")
                await asyncio.sleep(_POLL_S)
        finally:
            server.close()
        return self._channels[sid]


def _words(command: str) -> list[str]:
    """On Windows a backslash or an apostrophe is part of a path, and only double quotes group words."""
    lexer = shlex.shlex(command, posix=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    if sys.platform == "win32":
        lexer.escape, lexer.quotes = "", '"'
    return list(lexer)


def _started(command: str, address: str, sid: str) -> subprocess.Popen[bytes]:
    if "%(addr)s" not in command:
        raise InputError(f"the cmd of {sid!r} needs %(addr)s, the address that it must connect to")
    try:
        # Split first, because the interpreter's path may have spaces.
        words = [word % {"python": sys.executable, "addr": address} for word in _words(command)]
        # Standard output is for results. In a session of its own, it outlives a Ctrl-C until the run seals.
        return subprocess.Popen(words, stdout=_STDERR, start_new_session=True)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"the cmd of {sid!r} cannot be started: {type(error).__name__}: {error}") from None
