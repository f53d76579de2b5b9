"""Someone else's simulator in this process, kept from ending the process."""

from collections.abc import Awaitable, Callable
from typing import Any

from mosaik.starters import Starter, get_starter_from_starter_config

from mosaik_adapter.channel import RemoteFailure


class GuestStarter(Starter):  # type: ignore[misc]
    """Starts what `python` names. Its `sys.exit` becomes a failure of that simulator, as any exception is."""

    def __init__(self, python: str) -> None:
        self._starter = get_starter_from_starter_config({"python": python})
        self.api_version = self._starter.api_version

    async def start(self, sim_id: str, mosaik_remote: Any, mosaik_config: Any) -> Any:
        proxy = await _guarded(self._starter.start, sim_id)(sim_id, mosaik_remote, mosaik_config)
        proxy.send, proxy.stop = _guarded(proxy.send, sim_id), _guarded(proxy.stop, sim_id)
        return proxy

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        """No entry of a `sim_config` names this starter."""


def _guarded(call: Callable[..., Awaitable[Any]], sid: str) -> Callable[..., Awaitable[Any]]:
    async def guarded(*arguments: Any) -> Any:
        try:
            return await call(*arguments)
        except SystemExit as ending:
            raise RemoteFailure(sid, f"it called sys.exit({ending.code!r})") from None

    return guarded
