"""A station as far as safe needs it: its boards, and the bits of its parts. It loads no NumPy."""

import os
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from platformdirs import user_state_path

from beamctl.errors import InputError, quoted
from beamctl.profile.locations import find_profile
from beamctl.profile.parts_schema import MOST_ELEMENTS, PartTables, load_part_tables
from beamctl.station.device_schema import BoardTable
from beamctl.station.lock import StationLock
from beamctl.station.schema import StationFile
from beamctl.storage.schema import beside, load_toml


@dataclass(frozen=True, eq=False)
class Wiring:
    path: Path
    file: StationFile
    parts: PartTables

    @property
    def state_dir(self) -> Path:
        return state_folder(self.path, self.file.state_dir)

    def lock(self) -> StationLock:
        return StationLock(self.path, self.state_dir, self.file.id)

    @property
    def elements(self) -> int:
        """The highest element that is wired."""
        return max(
            n for board in self.file.boards for n in board.attenuators + board.phase_shifters
        )

    def place(self, board: BoardTable) -> str:
        """How a message names a board."""
        return f"{self.path}: boards[{self._numbers[board.name]}] {quoted(board.name)}"

    @cached_property
    def _numbers(self) -> dict[str, int]:
        return {board.name: number for number, board in enumerate(self.file.boards, 1)}

    def check(self, elements: int | None) -> None:
        """`elements` is the profile's count, where that is known."""
        names: set[str] = set()
        places: dict[tuple[str, str | None], str] = {}
        for number, board in enumerate(self.file.boards, 1):
            if board.name in names:
                taken = f"the name {quoted(board.name)} is taken"
                raise InputError(f"{self.path}: boards[{number}]: {taken}.")
            names.add(board.name)
        for board in self.file.boards:
            earlier = places.setdefault(_place_of(board), board.name)
            if earlier != board.name and (board.chip or not board.simulated):
                where = f"the chip {board.chip} at " * bool(board.chip) + board.address
                raise InputError(f"{self.place(board)}: {where} is also {quoted(earlier)}.")
        parts = self.parts
        for part, bits in (
            ("attenuators", parts.attenuator_bits),
            ("phase_shifters", parts.phase_bits),
        ):
            if bits:
                self._check_channels(part, elements)
            else:
                self._check_absent(part)

    def _check_absent(self, part: str) -> None:
        """An unused phase shifter rests at code 0. An unused attenuator rests at its highest
        code, and only the profile knows that."""
        for board in self.file.boards:
            if any(channels := getattr(board, part)) or (channels and part == "attenuators"):
                raise InputError(
                    f"{self.place(board)}: lists {part}, and the profile has no [{part[:-1]}]. "
                    "Add that table, or remove the list."
                )

    def _check_channels(self, part: str, count: int | None) -> None:
        wired: dict[int, str] = {}
        for board in self.file.boards:
            place = self.place(board)
            for channel, element in enumerate(getattr(board, part), 1):
                where = f"{place}: {part}: element {element}"
                if element > (count or MOST_ELEMENTS):
                    known = f" The profile has elements 1 to {count}." if count else ""
                    raise InputError(f"{where} does not exist.{known}")
                if element in wired:
                    both = f"here on channel {channel} and on {wired[element]}"
                    raise InputError(f"{where} is wired twice, {both}.")
                if element:
                    wired[element] = f"channel {channel} of {quoted(board.name)}"
        if missing := [str(n) for n in range(1, (count or 0) + 1) if n not in wired]:
            listed = ", ".join(missing[:12]) + (" and more" if missing[12:] else "")
            raise InputError(
                f"{self.path}: boards: element {listed} is not wired: no board lists it under"
                f" {part}."
            )


def _place_of(board: BoardTable) -> tuple[str, str | None]:
    """Windows takes a port's name in any letter case, and with a prefix."""
    com = re.fullmatch(r"(?:\\\\\.\\)?(com\d+)", board.address.lower())
    return com[1] if com else board.address, board.chip


def state_folder(station: Path, state_dir: str | None) -> Path:
    if state_dir is not None:
        return beside(station, state_dir)
    if systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(systemd.split(":")[0])
    return user_state_path("beamctl")


def profile_path(station: Path, file: StationFile) -> Path:
    return find_profile(file.profile.replace("\\", "/"), station.parent)


def load_wiring(path: Path) -> Wiring:
    """The rest of the profile is not checked, so a wrong beam or a missing pattern is no error."""
    return wiring_of(path, load_toml(path, StationFile))


def wiring_of(path: Path, file: StationFile) -> Wiring:
    wiring = Wiring(path, file, load_part_tables(profile_path(path, file)))
    wiring.check(None)
    return wiring
