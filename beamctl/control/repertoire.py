"""The beams that a daemon can serve, and where their codebook comes from."""

import asyncio
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from beamctl.config.codebook import Beam, Codebook, load_codebook
from beamctl.config.schema import beside, unknown
from beamctl.config.station import Station
from beamctl.control.memory import Stored
from beamctl.errors import BeamctlError, InputError, RefusedError
from beamctl.version import __version__
from beamctl_drivers.boards.board import Codes

log = logging.getLogger(__name__)
Result = TypeVar("Result")
Tick = Callable[[float], None]


@dataclass(frozen=True, eq=False)
class Setting:
    """A beam that is ready to be applied."""

    name: str
    codes: Codes
    met: bool
    stored: Stored

    @classmethod
    def of(cls, name: str, beam: Beam) -> "Setting":
        codes = Codes(tuple(beam.attenuator_codes), tuple(beam.phase_codes))
        return cls(name, codes, beam.met, Stored(beam=name))


class Repertoire:
    def __init__(self, station: Station, codebook: Codebook) -> None:
        self.station, self.codebook = station, codebook
        self.settings = {name: Setting.of(name, beam) for name, beam in codebook.beams.items()}

    def setting(self, name: str) -> Setting:
        if name not in self.settings:
            raise RefusedError("unknown_beam", unknown("beam", name, self.settings))
        return self.settings[name]

    def recall(self, stored: Stored) -> Setting | None:
        """The present codes of a stored beam. None is safe."""
        setting = None if stored.beam is None else self.settings.get(stored.beam)
        if stored.beam is not None and setting is None:
            log.warning(
                "the profile no longer has the beam %r, so the array goes safe", stored.beam
            )
        return setting

    def info(self) -> dict[str, Any]:
        profile = self.station.profile
        return {
            "version": __version__,
            "profile": profile.name,
            "fingerprint": profile.fingerprint,
            "elements": profile.elements,
            "beams": {name: beam.figures() for name, beam in self.codebook.beams.items()},
        }


def stored_codebook(station: Station) -> Codebook | None:
    """The station's named codebook, else its cached one, else None."""
    profile, codebook = station.profile, None
    path = (
        _cache(station)
        if station.file.codebook is None
        else beside(station.path, station.file.codebook)
    )
    try:
        codebook = load_codebook(path, profile)
    except InputError as error:
        if station.file.codebook is not None:
            raise
        if path.exists():
            log.warning("the cached codebook will be computed again. %s", error)
    if not (codebook.quantized if codebook else profile.file.synthesis.quantized):
        raise InputError(
            f"{path if codebook else profile.path}: is an unquantized study. It has no codes, "
            "so it cannot be served."
        )
    return codebook


def prepare(station: Station, tick: Tick) -> Repertoire:
    """Blocks while a codebook is computed, which happens in other processes."""
    codebook = stored_codebook(station)
    if codebook is None:
        # Imported here: a start with a cached codebook needs none of it.
        from beamctl.design.jobs import in_processes, usable_cores
        from beamctl.design.plan import settings_for
        from beamctl.design.synthesize import compute

        log.info("computing the codebook of %s", station.profile.path)
        runner = in_processes(usable_cores())
        settings, beams = settings_for(station.profile), station.state_dir / "beams"
        codebook = compute(station.profile, settings, runner, tick, beams)
        codebook.save(_cache(station))
    for name, beam in codebook.beams.items():
        if not beam.met:
            log.warning("beam %r is served, but misses its mask. %s", name, beam.message)
    return Repertoire(station, codebook)


async def off_loop(work: Callable[[Tick], Result]) -> Result:
    """Runs `work` in a thread. Once this call is cancelled, its next tick stops it."""
    cancelled = threading.Event()

    def tick(_: float) -> None:
        if cancelled.is_set():
            raise BeamctlError("cancelled")

    try:
        return await asyncio.to_thread(work, tick)
    finally:
        cancelled.set()


def _cache(station: Station) -> Path:
    return station.state_dir / f"codebook-{station.profile.fingerprint}.json"
