"""The beams that users have kept, as the state folder holds them."""

import logging
import os
from pathlib import Path

from beamctl.errors import InputError, RefusedError
from beamctl.profile.beam_schema import BeamName
from beamctl.profile.profile import check_codes
from beamctl.station.station import Station
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import FORMAT, Record, load_json
from beamctl.storage.text import MIB

log = logging.getLogger(__name__)
MOST_KEPT = 256


class KeptBeam(Record):
    attenuator_codes: list[int]
    phase_codes: list[int]
    azimuth_deg: float
    """Where it is taken to point, so that it can be steered."""
    elevation_deg: float
    tuned: bool = False
    """Whether its codes go back to raw ones, and not to a beam of the profile."""


class _KeptFile(Record):
    beams: dict[BeamName, KeptBeam]


def read_kept(station: Station) -> dict[str, KeptBeam]:
    """Those that can be served. The others stay in the file, in case the profile changes back."""
    served, profile = {}, station.profile
    try:
        stored = _stored(_path(station))
    except InputError as error:
        log.warning("no kept beam is served. %s", error)
        return {}
    for name, beam in stored.items():
        try:
            if name in profile.masks:
                raise InputError("The profile has a beam of that name.")
            check_codes(name, profile, beam.attenuator_codes, beam.phase_codes)
            served[name] = beam
        except InputError as error:
            log.warning("the kept beam %r is not served. %s", name, error)
    return served


def write_kept(
    station: Station, served: dict[str, KeptBeam], name: str, beam: KeptBeam | None
) -> None:
    """Adds the beam, or with None removes the name. A damaged file is never overwritten."""
    path = _path(station)
    try:
        beams = _stored(path) | served
        if beam is None:
            del beams[name]
        elif len(beams := beams | {name: beam}) > MOST_KEPT:
            raise RefusedError("too_large", f"{MOST_KEPT} beams are kept already. Forget one first")
        write_json(path, {"format": FORMAT, "beams": {n: b.model_dump() for n, b in beams.items()}})
    except InputError as error:
        raise RefusedError("storage", str(error)) from None


def _stored(path: Path) -> dict[str, KeptBeam]:
    return load_json(path, _KeptFile, 64 * MIB).beams if os.path.lexists(path) else {}


def _path(station: Station) -> Path:
    return station.state_dir / f"{station.file.id}.kept.json"
