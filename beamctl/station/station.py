"""A loaded station: where one array is plugged in, checked against its profile."""

import os
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_state_path

from beamctl.errors import InputError
from beamctl.profile.profile import Profile, find_profile, load_profile, load_uncalibrated
from beamctl.station.schema import BoardTable, StationFile
from beamctl.storage.schema import beside, load_toml, quoted, unknown


@dataclass(frozen=True, eq=False)
class Station:
    path: Path
    file: StationFile
    profile: Profile

    @property
    def state_dir(self) -> Path:
        if self.file.state_dir is not None:
            return beside(self.path, self.file.state_dir)
        if systemd := os.environ.get("STATE_DIRECTORY"):
            return Path(systemd.split(":")[0])
        return user_state_path("beamctl")

    def place(self, board: BoardTable) -> str:
        """How a message names a board."""
        return f"{self.path}: boards[{self.file.boards.index(board) + 1}] {quoted(board.name)}"

    def reloaded(self) -> "Station":
        """The same wiring, with the profile read again."""
        return _checked(self.path, self.file)


def load_station(path: Path, *, calibrated: bool = True) -> Station:
    return _checked(path, load_toml(path, StationFile), calibrated=calibrated)


def _checked(path: Path, file: StationFile, *, calibrated: bool = True) -> Station:
    profile = find_profile(file.profile.replace("\\", "/"), path.parent)
    station = Station(path, file, (load_profile if calibrated else load_uncalibrated)(profile))
    known = ["last", "safe", *station.profile.masks]
    if file.start not in known and file.start.lower() not in known[:2]:
        raise InputError(f"{path}: start: {unknown('beam', file.start, known)}")
    for number, board in enumerate(file.boards):
        for earlier in file.boards[:number]:
            if board.name == earlier.name:
                raise InputError(
                    f"{path}: boards[{number + 1}]: the name {quoted(board.name)} is taken."
                )
            if not board.simulated and board.address == earlier.address:
                raise InputError(
                    f"{station.place(board)}: {board.address} is also {quoted(earlier.name)}."
                )
    for part in ("attenuators", "phase_shifters"):
        _check_wiring(station, part)
    return station


def _check_wiring(station: Station, part: str) -> None:
    count = station.profile.elements
    wired: dict[int, str] = {}
    for board in station.file.boards:
        for channel, element in enumerate(getattr(board, part), 1):
            where = f"{station.place(board)}: {part}: element {element}"
            if element > count:
                raise InputError(f"{where} does not exist. The profile has elements 1 to {count}.")
            if element in wired:
                raise InputError(
                    f"{where} is wired twice, here on channel {channel} and on {wired[element]}."
                )
            if element:
                wired[element] = f"channel {channel} of {quoted(board.name)}"
    if missing := [str(n) for n in range(1, count + 1) if n not in wired]:
        listed = ", ".join(missing[:12]) + (" and more" if missing[12:] else "")
        raise InputError(
            f"{station.path}: boards: element {listed} is not wired: no board lists it under"
            f" {part}."
        )
