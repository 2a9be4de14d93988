"""`beamctl safe --direct`: making an array safe from its own machine, with no broker."""

import contextlib
import errno
import time
from pathlib import Path

from beamctl.errors import BeamctlError, InputError, OfflineError, RefusedError, StationInUseError
from beamctl.protocol.requests import Safe
from beamctl.runtime.runner import Body, Runner
from beamctl.runtime.safe_requests import LOOK_S, SafeRequest
from beamctl.station.lock import lock_path, station_lock
from beamctl.station.wiring import Wiring

_ANSWER_S = 15.0
# Where the shipped systemd unit keeps the state of /etc/beamctl/NAME.toml.
_SERVICE_STATE = Path("/var/lib/beamctl")


def safe_directly(wiring: Wiring) -> Body:
    """Tells whichever process drives the boards. With none, it drives them itself."""
    folder = _state_folder(wiring)
    request, unasked = SafeRequest(folder, wiring.file.id), None
    try:
        request.make()
    except OSError as error:
        unasked = f"{wiring.path}: state_dir: {folder}: {error.strerror}."
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise InputError(f"{unasked} --direct is for users who may write it.") from None
    give_up = time.monotonic() + _ANSWER_S
    while (reply := request.answer()) is None:
        # Tried again and again, since the process that holds the lock may die.
        with contextlib.suppress(StationInUseError), station_lock(wiring, folder):
            request.clear()
            with Runner(wiring, state_dir=folder) as runner:
                return runner.ask(Safe())
        if unasked:
            raise BeamctlError(f"{unasked} The running daemon cannot be told.")
        if time.monotonic() > give_up:
            raise OfflineError(
                f"The process that holds {lock_path(wiring, folder)} has not confirmed safe within "
                f"{_ANSWER_S:g} s. The request stays for it. End it, and run this again."
            )
        time.sleep(LOOK_S)
    request.clear()
    if not reply["ok"]:
        raise RefusedError(**reply["error"])
    return reply


def _state_folder(wiring: Wiring) -> Path:
    """A service learns its folder from systemd, and a user's shell does not."""
    service = _SERVICE_STATE / wiring.path.stem
    with contextlib.suppress(OSError):
        if wiring.file.state_dir is None and lock_path(wiring, service).exists():
            return service
    return wiring.state_dir
