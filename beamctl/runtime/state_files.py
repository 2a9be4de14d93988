"""The files in a station's state folder that let a restart go on where the daemon left off."""

import contextlib
import json
import logging
import os
import time
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, Field

from beamctl.control.actions import Answer, Store
from beamctl.control.beams import RAW, Aim, Steered, StoredState
from beamctl.control.duplicates import MOST_BYTES, REMEMBER_S
from beamctl.control.events import Recalled, StateLost, StoreFinished
from beamctl.control.setup import Setup
from beamctl.errors import InputError, RefusedError
from beamctl.runtime.safe_phases import read_safe_phases
from beamctl.storage.atomic import replace, why_unwritable, write_json
from beamctl.storage.schema import FORMAT, Composed, Record, load_json
from beamctl.storage.text import MIB, read_bytes
from beamctl.system import sync_file, sync_folder
from beamctl_drivers.boards.board import Codes

log = logging.getLogger(__name__)
_CODE_KEYS = "attenuator_codes", "phase_codes"
_USABLE = os.R_OK | os.W_OK | os.X_OK
_DAMAGED = StoredState(overrides_start=True)


class _Aim(Record):
    like: Composed
    azimuth_deg: float
    elevation_deg: float


class _Result(Record):
    """A beam as in a codebook. Its other figures are kept as they come."""

    model_config = ConfigDict(extra="allow")
    met: bool | None
    attenuator_codes: list[int] = Field(default=[])
    phase_codes: list[int] = Field(default=[])


class _Steered(Record):
    aim: _Aim
    fingerprint: str
    result: _Result


class _StateFile(Record):
    beam: Composed | None
    steered: _Steered | None = None
    raw: bool = False
    element: int | None = None
    attenuator_codes: list[int] | None = None
    phase_codes: list[int] = Field(default=[])
    fault: bool = False
    overrides_start: bool = False
    held: bool = False


class _BoardsFile(Record):
    boards: dict[str, list[str]]


def identity_path(folder: Path, id: str) -> Path:
    return folder / f"{id}.boards.json"


class StateFiles:
    """Every call may block on the disk, and none fails."""

    def __init__(self, folder: Path, id: str, setup: Setup) -> None:
        self._state, self._boards = folder / f"{id}.state.json", identity_path(folder, id)
        self._journal = _AnswerJournal(folder / f"{id}.answers.jsonl")
        self._folder, self._id, self._setup = folder, id, setup
        self._left_as: object = None
        """How the state's file looked when this process last had it."""

    def recall(self) -> Recalled:
        self._left_as = self._look()
        error, state, boards = why_unwritable(self._folder), self.read_state(), self._read_boards()
        return Recalled(state, boards, self._journal.read(), error, self._read_safe_phases())

    def store(self, store: Store) -> StoreFinished:
        """The state goes first, since safe waits for it."""
        on_disk, errors = None, []
        with contextlib.suppress(OSError):
            self._folder.mkdir(parents=True, exist_ok=True)
        if store.state is not None:
            try:
                write_json(self._state, _as_json(store.state))
                on_disk = store.state
            except InputError as error:
                errors.append(str(error))
                on_disk = self._erase() if store.or_erase else None
            self._left_as = self._look()
        try:
            if store.identities is not None:
                write_json(self._boards, {"format": FORMAT, "boards": dict(store.identities)})
            self._journal.append(store.answers)
        except InputError as error:
            errors.append(str(error))
        return StoreFinished(on_disk, errors[0] if errors else None)

    def store_safe(self, *, held: bool) -> None:
        """A hold that is stored stays."""
        state = StoredState(overrides_start=True, held=held or self.read_state().held)
        if error := self.store(Store(state, True, None, ())).error:
            log.error("safe cannot be stored: %s", error)

    def check(self) -> StateLost | None:
        """Deleting the boards' file alone is how a user accepts a new board."""
        before, self._left_as = self._left_as, self._look()
        if self._left_as == before:
            return None
        log.warning("%s has been changed, removed or locked, and is written again", self._state)
        return StateLost(with_identities=not os.path.lexists(self._boards))

    def _look(self) -> object:
        try:
            found = self._state.stat()
        except OSError as error:
            return error.errno
        return found.st_ino, found.st_size, found.st_mtime_ns, os.access(self._folder, _USABLE)

    def _erase(self) -> StoredState | None:
        """An empty file and no file both mean safe, and neither takes any room."""
        with contextlib.suppress(OSError), self._state.open("wb") as file:
            sync_file(file.fileno())
            return _DAMAGED
        with contextlib.suppress(OSError):
            self._state.unlink(missing_ok=True)
            sync_folder(self._state.parent)
            return StoredState()
        return None

    def read_state(self) -> StoredState:
        if not os.path.lexists(self._state):
            return StoredState()
        try:
            file = load_json(self._state, _StateFile, 4 * MIB)
        except InputError as error:
            log.warning("the stored state is damaged, which means safe. %s", error)
            return _DAMAGED
        steered, codes = None, self._codes(file.attenuator_codes, file.phase_codes)
        if file.steered is not None:
            aim, result = Aim(**file.steered.aim.model_dump()), file.steered.result
            figures = result.model_dump(exclude={*_CODE_KEYS, "convergence"})
            steered = Steered(aim, file.steered.fingerprint, figures)
            codes = self._codes(result.attenuator_codes, result.phase_codes)
        elif file.element is not None:
            with contextlib.suppress(RefusedError):
                codes = self._setup.alone(file.element)
        beam = RAW if file.raw else file.beam
        if file.held:
            return StoredState(overrides_start=file.overrides_start, held=True)
        return StoredState(beam, codes, steered, file.fault, file.overrides_start, file.element)

    def _codes(self, attenuators: list[int] | None, phases: list[int]) -> Codes | None:
        """None unless they fit the array as it is now."""
        codes = Codes(tuple(attenuators or ()), tuple(phases))
        return None if self._setup.misfit(codes) else codes

    def _read_safe_phases(self) -> tuple[int, ...] | None:
        """Those of an edited profile still serve better than none, as long as they fit."""
        stored = None if self._setup.attenuator_bits else read_safe_phases(self._folder, self._id)
        codes = self._codes(None, stored.phase_codes) if stored else None
        return codes.phases if codes else None

    def _read_boards(self) -> dict[str, tuple[str, ...]]:
        try:
            if os.path.lexists(self._boards):
                known = load_json(self._boards, _BoardsFile, MIB).boards
                return {name: tuple(seen) for name, seen in known.items()}
        except InputError as error:
            log.warning("every board is taken to be in its right place. %s", error)
        return {}


def _as_json(state: StoredState) -> dict[str, Any]:
    data: dict[str, Any] = {"format": FORMAT, "beam": state.beam or None}
    if state.beam == RAW:
        data |= {"raw": True} | ({"element": state.element} if state.element else {})
    codes = dict(zip(_CODE_KEYS, state.codes, strict=True)) if state.codes else {}
    if (steered := state.steered) is None:
        data |= codes
    else:
        result, aim = steered.figures | codes, asdict(steered.aim)
        data["steered"] = {"aim": aim, "fingerprint": steered.fingerprint, "result": result}
    flags = "fault", "overrides_start", "held"
    return data | {key: True for key in flags if getattr(state, key)}


class _AnswerJournal:
    """JSON lines in two files. The newer takes the older's place once that has expired."""

    def __init__(self, path: Path) -> None:
        self._path, self._older = path, path.with_suffix(".old")
        self._begun_at, self._bytes = time.monotonic(), 0

    def read(self) -> list[Answer]:
        answers = []
        for path in (self._older, self._path):
            with contextlib.suppress(InputError):
                data = read_bytes(path, 16 * MOST_BYTES)
                self._bytes = len(data)
                for line in data.splitlines():
                    # A line that a power cut has torn is an answer that is forgotten.
                    with contextlib.suppress(ValueError, TypeError, KeyError):
                        entry = json.loads(line)
                        text = json.dumps(dict(entry["reply"]))
                        answers.append(Answer(str(entry["key"]), float(entry["unix"]), text))
        return answers

    def append(self, answers: Sequence[Answer]) -> None:
        if not answers:
            return
        lines = "".join(
            f'\n{{"format": {FORMAT}, "key": {json.dumps(key)}, "unix": {unix}, "reply": {text}}}'
            for key, unix, text in answers
        )
        try:
            if time.monotonic() - self._begun_at > REMEMBER_S or self._bytes > MOST_BYTES:
                with contextlib.suppress(FileNotFoundError):
                    replace(self._path, self._older)
                self._begun_at, self._bytes = time.monotonic(), 0
            with self._path.open("ab") as file:
                self._bytes += file.write(lines.encode())
                file.flush()
                sync_file(file.fileno())
        except OSError as error:
            raise InputError(f"{self._path}: cannot be written: {error.strerror}.") from None
