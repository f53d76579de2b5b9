"""A mosaik connection that always comes to an end. mosaik's own waits for ever on one that is lost."""

import asyncio
from contextlib import suppress
from typing import Any, cast

from mosaik_api_v3.connection import Channel, RemoteException, Request

from fwsim.errors import RunError


class RemoteFailure(RunError):
    """The other side raised or went away. mosaik would only log its own `RemoteException`."""

    def __init__(self, sid: str, cause: str) -> None:
        super().__init__(f"the simulator {sid!r} failed: {cause}")
        self.sid, self.cause = sid, cause


class _Reader:
    """Makes a reset look like the end of the stream, which is the only end that mosaik handles."""

    def __init__(self, stream: asyncio.StreamReader) -> None:
        self._stream = stream
        self.ended = False

    async def readexactly(self, size: int) -> bytes:
        try:
            return await self._stream.readexactly(size)
        except (OSError, asyncio.IncompleteReadError):
            self.ended = True
            raise asyncio.IncompleteReadError(b"", size) from None


class EndingChannel(Channel):
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, sid: str) -> None:
        self._sid, self._source = sid, _Reader(reader)
        self.last_request: Request | None = None
        super().__init__(cast(asyncio.StreamReader, self._source), writer, sid)

    async def send(self, value: Any) -> Any:
        # Shielded, because the answer to a cancelled request would crash mosaik's reader.
        return await asyncio.shield(self._exchange(value))

    async def _exchange(self, request: Any) -> Any:
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                if not self._source.ended:
                    return await super().send(request)
        except RemoteException as error:
            raise RemoteFailure(self._sid, f"{error.remote_type}: {error.remote_msg}") from error
        if request[0] != "stop":  # Hanging up is the usual answer to that.
            raise RemoteFailure(self._sid, f"the connection was lost at its {request[0].lstrip('_')}")
        return None

    async def next_request(self) -> Request:
        self.last_request = await super().next_request()
        return self.last_request

    async def close(self) -> None:
        with suppress(OSError):
            await super().close()
