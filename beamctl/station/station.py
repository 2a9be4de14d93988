"""A loaded station: where one array is plugged in, checked against its whole profile."""

import logging
import os
from dataclasses import dataclass
from pathlib import Path

from beamctl.errors import InputError, unknown
from beamctl.profile.codebook import Codebook, load_codebook
from beamctl.profile.profile import Profile, load_profile, load_uncalibrated
from beamctl.station.entry_points import INSTRUMENTS, entry_point
from beamctl.station.schema import StationFile
from beamctl.station.wiring import Wiring, profile_path
from beamctl.storage.schema import beside, load_toml

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Station(Wiring):
    profile: Profile

    @property
    def cached_codebook_path(self) -> Path:
        return self.state_dir / f"codebook-{self.profile.fingerprint}.json"

    @property
    def codebook_path(self) -> Path:
        named = self.file.codebook
        return self.cached_codebook_path if named is None else beside(self.path, named)

    def stored_codebook(self) -> Codebook | None:
        """The station's named codebook, else its cached one, else None."""
        named, codebook, path = self.file.codebook, None, self.codebook_path
        try:
            codebook = load_codebook(path, self.profile)
        except InputError as error:
            if named is not None:
                raise
            if os.path.lexists(path):
                log.warning("the cached codebook will be computed again. %s", error)
        if not (codebook.quantized if codebook else self.profile.file.synthesis.quantized):
            raise InputError(
                f"{path if codebook else self.profile.path}: is an unquantized study. It has no "
                "codes, so it cannot be served."
            )
        return codebook


def load_station(path: Path, *, calibrated: bool = True) -> Station:
    return station_of(path, load_toml(path, StationFile), calibrated=calibrated)


def station_of(path: Path, file: StationFile, *, calibrated: bool = True) -> Station:
    """Reads the profile that `file` names."""
    profile = (load_profile if calibrated else load_uncalibrated)(profile_path(path, file))
    known = ["last", "safe", *profile.masks]
    if file.start not in known and file.start.lower() not in known[:2]:
        raise InputError(f"{path}: start: {unknown('beam', file.start, known)}")
    if file.instrument is not None:
        entry_point(f"{path}: instrument", INSTRUMENTS, file.instrument.driver)
    station = Station(path, file, profile.file, profile)
    station.check(profile.elements)
    return station
