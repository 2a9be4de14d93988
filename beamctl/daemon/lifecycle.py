"""The daemon's life: start, signals, watchdog and exit."""

import asyncio
import contextlib
import logging
import signal

from beamctl.client.discovery import refuse_if_served
from beamctl.control.controller import Controller
from beamctl.control.request_queue import Outcome
from beamctl.control.served_beams import off_loop, prepare
from beamctl.daemon.broker_session import BrokerSession
from beamctl.daemon.systemd import notify, watchdog_s
from beamctl.errors import RefusedError
from beamctl.protocol.broker import Broker
from beamctl.station.board_plan import plans_for
from beamctl.station.broker import broker_for
from beamctl.station.lock import station_lock
from beamctl.station.station import Station

log = logging.getLogger(__name__)
_EXTEND_EVERY_S, _EXTEND_BY_S = 1.0, 60


def serve(station: Station) -> None:
    """Runs until SIGTERM or SIGINT."""
    broker = broker_for(station.path, station.file.mqtt)
    plans_for(station)
    with station_lock(station), contextlib.suppress(asyncio.CancelledError):
        asyncio.run(_live(station, broker))


async def _live(station: Station, broker: Broker) -> None:
    loop, stop, hang_up = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()
    starting = asyncio.create_task(_prepare(station, broker))

    def on_stop() -> None:
        starting.cancel()
        stop.set()

    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, on_stop)
    loop.add_signal_handler(signal.SIGHUP, hang_up.set)
    while not (await asyncio.wait([starting], timeout=_EXTEND_EVERY_S))[0]:
        notify(f"STATUS=Computing the codebook\nEXTEND_TIMEOUT_USEC={_EXTEND_BY_S * 10**6}")

    controller = starting.result()
    session = BrokerSession(controller, broker)
    await controller.start()
    async with asyncio.TaskGroup() as tasks:
        running = tasks.create_task(controller.run())
        serving = tasks.create_task(session.run())
        chores = [
            tasks.create_task(_report(controller, session)),
            tasks.create_task(_reload_on(hang_up, controller)),
            tasks.create_task(_warm_up(controller, session)),
        ]
        await stop.wait()
        notify("STOPPING=1")
        controller.stop()
        await running
        await controller.close()
        session.stop()
        await asyncio.wait([serving], timeout=3)
        for task in (serving, *chores):
            task.cancel()
    log.info("stopped")


async def _prepare(station: Station, broker: Broker) -> Controller:
    await refuse_if_served(station.path, station.file.id, broker)
    return Controller(await off_loop(lambda tick: prepare(station, tick)))


async def _report(controller: Controller, session: BrokerSession) -> None:
    """The watchdog is fed only while the controller moves, not merely while the process lives."""
    await session.tried.wait()
    notify("READY=1")
    patience = watchdog_s()
    while patience:
        if controller.stalled_s() < patience:
            state = controller.supervisor.state
            notify(f"WATCHDOG=1\nSTATUS={state['condition']} {state['beam'] or ''}")
        await asyncio.sleep(patience / 4)


async def _warm_up(controller: Controller, session: BrokerSession) -> None:
    await session.tried.wait()
    await asyncio.to_thread(controller.served.warm_up)


async def _reload_on(hang_up: asyncio.Event, controller: Controller) -> None:
    def answer(outcome: Outcome) -> None:
        if isinstance(outcome, RefusedError):
            log.error("reload on SIGHUP -> %s: %s", outcome.code, outcome)
        else:
            log.info("reload on SIGHUP -> ok")

    while await hang_up.wait():
        hang_up.clear()
        try:
            controller.reload(answer)
        except RefusedError as error:
            answer(error)
