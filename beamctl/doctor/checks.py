"""All the checks of a station, in the order in which the daemon needs things."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from beamctl.client.discovery import find_arrays
from beamctl.doctor.broker import check_broker
from beamctl.doctor.finding import Finding
from beamctl.errors import BeamctlError, InputError, StationInUseError, quoted
from beamctl.protocol.broker import Broker
from beamctl.protocol.topics import Topics
from beamctl.station.board_plan import BoardPlan, plans_for
from beamctl.station.broker import broker_for
from beamctl.station.station import Station, load_station
from beamctl.storage.atomic import why_unwritable
from beamctl.storage.schema import beside
from beamctl.system import anyone_can_read
from beamctl_drivers.errors import DriverError


def examine(path: Path) -> Iterator[Finding]:
    """The first finding is about the files. If it is a fault, nothing else can be checked."""
    try:
        with warnings.catch_warnings(record=True, action="always") as doubts:
            station = load_station(path)
            plans, count = plans_for(station), station.profile.array.count
            broker = broker_for(path, station.file.mqtt)
    except InputError as error:
        yield Finding("fault", "files", str(error))
        return
    yield Finding("ok", "files", f"{count} elements, all wired, in {station.profile.path}")
    yield from (Finding("warning", "files", str(doubt.message)) for doubt in doubts)
    if not station.parts.attenuator_bits:
        yield Finding("warning", "safe", "without attenuators it scatters, and is not quiet.")
    yield from _check_secret(station)
    yield from _check_codebook(station)
    yield from check_broker(broker, Topics(station.file.id))
    yield from _check_boards(station, plans, broker)


def _check_secret(station: Station) -> Iterator[Finding]:
    mqtt = station.file.mqtt
    path = beside(station.path, mqtt.password_file or "")
    if mqtt.password_file and anyone_can_read(path):
        yield Finding("warning", "password", f"anyone can read it. Run: chmod o-r {path}")
    if mqtt.password_file and not mqtt.tls and mqtt.host not in ("127.0.0.1", "localhost", "::1"):
        yield Finding("warning", "password", "it crosses the network in clear. Set tls in [mqtt].")


def _check_codebook(station: Station) -> Iterator[Finding]:
    try:
        codebook = station.stored_codebook()
    except InputError as error:
        yield Finding("fault", "codebook", str(error))
        return
    if codebook is None:
        yield Finding("ok", "codebook", "none is cached yet. The daemon computes it as it starts")
    elif codebook.met:
        yield Finding("ok", "codebook", f"all {len(codebook.beams)} beams meet their masks")
    else:
        for name, beam in [item for item in codebook.beams.items() if not item[1].met][:10]:
            yield Finding("warning", "codebook", f"{name}: {beam.message}")


def _check_boards(station: Station, plans: list[BoardPlan], broker: Broker) -> Iterator[Finding]:
    """A running daemon is asked about its boards. Otherwise each is opened and read."""
    name = station.file.id
    try:
        state = find_arrays(broker, name).get(name, {})
    except BeamctlError:
        state = {}
    if state.get("online"):
        yield Finding("ok", "daemon", f"running, and its condition is {state['condition']}")
        for board, health in state["boards"].items():
            text = health["error"] or f"{health['identity']}, says the daemon"
            yield Finding("ok" if health["ok"] else "fault", f"board {quoted(board)}", text)
            if warning := health.get("warning"):
                yield Finding("warning", f"board {quoted(board)}", f"{warning}.")
        if cause := state.get("storage"):
            yield Finding("fault", "state", f"the daemon cannot store it: {cause}")
        return
    try:
        with station.lock():
            if cause := why_unwritable(station.state_dir):
                yield Finding("fault", "state", f"{cause} Name a folder that this user can write.")
            else:
                yield Finding(
                    "ok", "state", f"{station.state_dir} is writable. No daemon is running"
                )
            for plan in plans:
                yield from _check_board(plan)
    except StationInUseError as error:
        yield Finding("fault", "daemon", f"{error} It does not answer on the broker: see its log.")


def _check_board(plan: BoardPlan) -> Iterator[Finding]:
    board, table = plan.board(), plan.table
    subject = f"board {quoted(table.name)}"
    try:
        identity = board.open()
        board.read()
    except DriverError as error:
        yield Finding("fault", subject, f"{table.address}: {error}.")
        return
    finally:
        board.close()
    yield Finding("ok", subject, f"{table.address}: {identity}")
    if board.unverified:
        yield Finding("warning", subject, f"{board.unverified}.")
    if not board.reads_back:
        yield Finding("warning", subject, "it cannot be read, so no switch will be verified.")
    if re.search(r"/dev/tty(USB|ACM)\d", table.address) and table.serial is None:
        mend = "Use its stable name from `beamctl doctor --ports`, or set `serial`."
        yield Finding("warning", subject, f"this port's number can pass to another board. {mend}")
