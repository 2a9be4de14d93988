"""`beamctl safe --direct`: making an array safe from its own machine, with no broker."""

import contextlib
import errno
import os
import time
import warnings
from collections.abc import Callable
from pathlib import Path

from beamctl.errors import (
    BeamctlError,
    BeamctlWarning,
    InputError,
    OfflineError,
    RefusedError,
    StationInUseError,
)
from beamctl.protocol.replies import check_hold
from beamctl.protocol.requests import Safe
from beamctl.runtime.disk_thread import CHECK_S
from beamctl.runtime.runner import Body, Runner
from beamctl.runtime.safe_requests import LOOK_S, SafeRequest
from beamctl.station.lock import StationLock, lock_path
from beamctl.station.schema import StationFile, Whereabouts
from beamctl.station.wiring import state_folder, wiring_of
from beamctl.storage.schema import load_part_of_toml, load_toml

_ANSWER_S = 15.0
# A daemon that has not answered by then may be unable to see its folder.
_PROMPT_S = 3.0
# Where the shipped systemd unit keeps the state of /etc/beamctl/NAME.toml.
_SERVICE_STATE = Path("/var/lib/beamctl")
_BOARD_KEYS = *Whereabouts.model_fields, "profile", "boards", "simulated", "iio"


def safe_directly(station: Path, *, hold: bool, by_broker: Callable[[], Body | None]) -> Body:
    """Tells whichever process drives the boards. With none, it drives them itself.

    `by_broker` tells a daemon that the state folder does not reach, and gives its reply if there
    is one. Such a daemon would undo what is written to its boards.
    """
    try:
        place = load_part_of_toml(station, Whereabouts)
    except InputError:
        # With the whole file in view, the message can name a misspelt key.
        load_toml(station, StationFile)
        raise
    return _DirectSafe(station, place, hold, by_broker).run()


class _DirectSafe:
    def __init__(
        self, station: Path, place: Whereabouts, hold: bool, by_broker: Callable[[], Body | None]
    ) -> None:
        self._station, self._id, self._hold, self._by_broker = station, place.id, hold, by_broker
        self._folder = _state_folder(station, place)
        self._request = SafeRequest(self._folder, place.id, hold=hold)
        self._is_familiar = os.path.exists(lock_path(self._folder, place.id))  # noqa: PTH110 (never raises)
        """Whether this station has been served from that folder before."""

    def run(self) -> Body:
        began, has_tried_broker = time.monotonic(), False
        while (reply := self._request.answer()) is None:
            unasked, waited_s = self._ask(), time.monotonic() - began
            # A daemon whose folder was deleted gets the time to lock it again.
            may_lock = self._is_familiar or waited_s > 3 * CHECK_S
            # Tried again and again, since the process that holds the lock may die.
            if may_lock and not isinstance(unasked, InputError):
                with contextlib.suppress(StationInUseError):
                    return self._without_a_daemon()
            is_in_vain = isinstance(unasked, InputError) or (unasked is not None and may_lock)
            if (is_in_vain or waited_s > _PROMPT_S) and not has_tried_broker:
                has_tried_broker = True
                if (reply := self._by_broker()) is not None:
                    break
            if is_in_vain and unasked is not None:
                raise unasked
            if waited_s > _ANSWER_S:
                raise OfflineError(
                    f"The process that holds {lock_path(self._folder, self._id)} has not confirmed "
                    f"safe within {_ANSWER_S:g} s. The request stays for it. End it, and run this "
                    "again."
                )
            time.sleep(LOOK_S)
        self._request.clear()
        if not reply.get("ok", True):
            raise RefusedError(**reply["error"])
        check_hold(reply, is_asked=self._hold)
        return reply

    def _ask(self) -> BeamctlError | None:
        """Gives the reason why no request can be made."""
        try:
            self._request.make()
        except OSError as error:
            cause = f"{self._station}: state_dir: {self._folder}: {error.strerror}."
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                return BeamctlError(f"{cause} The running daemon cannot be told.")
            return InputError(f"{cause} --direct is for users who may write it.")
        return None

    def _without_a_daemon(self) -> Body:
        """Until safe is stored, the request stays for the next daemon."""
        try:
            with StationLock(self._station, self._folder, self._id):
                reply = self._drive_boards()
                self._request.clear()
        except (InputError, RefusedError) as error:
            told = self._by_broker()
            if told is not None or error.code == "board":
                self._request.clear()
            if told is None:
                raise
            return told
        return self._by_broker() or reply

    def _drive_boards(self) -> Body:
        fault = None
        try:
            file = load_toml(self._station, StationFile)
        except InputError as error:
            try:
                file, fault = load_part_of_toml(self._station, StationFile, _BOARD_KEYS), error
            except InputError:
                raise error from None
            # Its `start` may name a beam, which this safe has to outrank.
            file = file.model_copy(update={"start": "unknown"})
        with Runner(wiring_of(self._station, file), state_dir=self._folder) as runner:
            reply = runner.ask(Safe(hold=self._hold), "folder")
        if fault is not None and not self._is_familiar:
            doubt = "the boards are safe, but the station's state may be in another folder."
            raise RefusedError("storage", f"{doubt} {fault}")
        if fault is not None:
            warnings.warn(str(fault), BeamctlWarning, stacklevel=1)
        return reply


def _state_folder(station: Path, place: Whereabouts) -> Path:
    """A service learns its folder from systemd, and a user's shell does not."""
    service = _SERVICE_STATE / station.stem
    with contextlib.suppress(OSError):
        if place.state_dir is None and lock_path(service, place.id).exists():
            return service
    return state_folder(station, place.state_dir)
