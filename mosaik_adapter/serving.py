"""Running a simulator in a process of its own, for mosaik's `cmd` and `connect`."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

import mosaik_api_v3
from mosaik_api_v3.connection import EndOfRequests

from fwsim.errors import InputError, unknown
from mosaik_adapter import AreaSim, ControllerSim, FlywheelSim, PlantSim, RecorderSim, SignalSim
from mosaik_adapter.base import SlotSim
from mosaik_adapter.channel import EndingChannel

SIMULATORS: dict[str, Callable[[], mosaik_api_v3.Simulator]] = {
    "plant": PlantSim,
    "flywheel": FlywheelSim,
    "controller": ControllerSim,
    "signal": SignalSim,
    "area": AreaSim,
    "recorder": RecorderSim,
}


def maker_of(name: str) -> Callable[[], mosaik_api_v3.Simulator]:
    """By its short name, or by that of its class."""
    if (key := name.lower().removesuffix("sim")) not in SIMULATORS:
        raise unknown("simulator", name, SIMULATORS)
    return SIMULATORS[key]


async def _answer(
    simulator: mosaik_api_v3.Simulator, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    channel = EndingChannel(reader, writer, "mosaik")
    if isinstance(simulator, SlotSim):
        simulator.from_connection = True
    try:
        with suppress(EndOfRequests, ConnectionError):
            await mosaik_api_v3.run_simulator(channel, simulator, api_compliant=True)
    except (InputError, TypeError) as error:
        # mosaik-api-v3 passes on the exceptions of every call but `init`.
        if not channel.last_request or channel.last_request.content[0] != "init":
            raise
        with suppress(ConnectionError):
            await channel.last_request.set_exception(error)
    finally:
        await channel.close()


def join(name: str, address: str) -> None:
    """Connect to the mosaik that waits at `address`, and work until it is done."""
    maker = maker_of(name)
    host, _, port = address.rpartition(":")

    async def work() -> None:
        try:
            streams = await asyncio.open_connection(host or "127.0.0.1", int(port))
        except (OSError, ValueError, OverflowError) as error:
            raise InputError(f"no mosaik waits at {address}: {error}") from None
        await _answer(maker(), *streams)

    asyncio.run(work())


def serve(name: str, host: str, port: int, once: bool, announce: Callable[[str], None]) -> None:
    """Give each mosaik that connects a fresh simulator. `announce` gets the address once it is open."""
    maker = maker_of(name)

    async def listen() -> None:
        done = asyncio.Event()

        async def on_connect(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            try:
                await _answer(maker(), reader, writer)
            finally:
                if once:
                    done.set()

        try:
            server = await asyncio.start_server(on_connect, host, port)
        except (OSError, OverflowError) as error:
            raise InputError(f"cannot listen on {host}:{port}: {error}") from None
        announce("{}:{}".format(*server.sockets[0].getsockname()))
        await done.wait()
        server.close()

    asyncio.run(listen())
