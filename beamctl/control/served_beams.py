"""The beams that a daemon can serve, and where their codebook comes from."""

import asyncio
import contextlib
import logging
import threading
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

from beamctl.control.state_file import Aim, Steered, Stored
from beamctl.errors import BeamctlError, InputError, RefusedError, UnlitError
from beamctl.masks.mask import Mask
from beamctl.profile.codebook import Beam, Codebook, check_codes, load_codebook
from beamctl.station.station import Station
from beamctl.storage.schema import beside, unknown
from beamctl.version import __version__
from beamctl_drivers.boards.board import Codes

log = logging.getLogger(__name__)
Result = TypeVar("Result")
Tick = Callable[[float], None]
# Searches side by side would only fight over the interpreter, and keep it from the event loop.
_ONE_SEARCH = threading.Lock()


@dataclass(frozen=True, eq=False)
class BeamCodes:
    """A beam that is ready to be applied."""

    name: str
    codes: Codes
    beam: Beam
    stored: Stored
    extras: dict[str, Any]
    """What the state and the reply say of a steered beam."""

    @classmethod
    def of(cls, name: str, beam: Beam, steered: Steered | None = None) -> "BeamCodes":
        codes = Codes(tuple(beam.attenuator_codes), tuple(beam.phase_codes))
        extras = {"steered": steered.aim.model_dump(), "figures": beam.figures()} if steered else {}
        return cls(name, codes, beam, Stored(beam=name, steered=steered), extras)

    @property
    def met(self) -> bool:
        return self.beam.met

    @property
    def aim(self) -> Aim | None:
        return self.stored.steered.aim if self.stored.steered else None


class ServedBeams:
    def __init__(self, station: Station, codebook: Codebook) -> None:
        self.station, self.codebook = station, codebook
        self.settings = {name: BeamCodes.of(name, beam) for name, beam in codebook.beams.items()}

    def setting(self, name: str) -> BeamCodes:
        if name not in self.settings:
            raise RefusedError("unknown_beam", unknown("beam", name, self.settings))
        return self.settings[name]

    def recall(self, stored: Stored) -> BeamCodes | None:
        """The present codes of a stored beam. None is safe."""
        if stored.beam is None:
            return None
        profile, steered = self.station.profile, stored.steered
        if steered is None and stored.beam in self.settings:
            return self.settings[stored.beam]
        if steered is not None and steered.fingerprint == profile.fingerprint:
            with contextlib.suppress(InputError):
                beam = steered.result
                check_codes("", profile, beam.attenuator_codes, beam.phase_codes)
                return BeamCodes.of(stored.beam, beam, steered)
        log.warning("the profile no longer has the beam %r, so the array goes safe", stored.beam)
        return None

    def aim(self, like: str | None, azimuth_deg: float, elevation_deg: float | None) -> Aim:
        """Without `like`, the first pencil beam. Without an elevation, that beam's own."""
        masks = self.station.profile.masks
        like = like or min(masks, key=lambda name: masks[name].kind != "pencil")
        self.setting(like)
        elevation = masks[like].elevation_deg if elevation_deg is None else elevation_deg
        aim = Aim(like=like, azimuth_deg=azimuth_deg, elevation_deg=elevation)
        if misfit := self._moved(aim).misfit(self.station.profile.view):
            raise RefusedError("out_of_view", misfit)
        return aim

    def mask(self, setting: BeamCodes) -> Mask:
        return self._moved(setting.aim) if setting.aim else self.station.profile.masks[setting.name]

    def steered(self, aim: Aim, tick: Tick) -> BeamCodes:
        """Blocks while the codes are computed."""
        from beamctl.design.steering import steer

        profile = self.station.profile
        try:
            with _ONE_SEARCH:
                tick(0)
                beam = steer(profile, self.codebook, aim.like, self._moved(aim), tick)
        except UnlitError:
            raise RefusedError("out_of_view", "no element radiates that way") from None
        name = f"{aim.like}@{aim.azimuth_deg:g},{aim.elevation_deg:g}"
        return BeamCodes.of(
            name, beam, Steered(aim=aim, fingerprint=profile.fingerprint, result=beam)
        )

    def warm_up(self) -> None:
        """Blocks while it loads what steering needs, so that the first request does not wait."""
        try:
            import_module("beamctl.design.steering")
            self.station.profile.array  # noqa: B018 (built on first use)
        except InputError as error:
            log.warning("steering and patterns will be refused. %s", error)

    def _moved(self, aim: Aim) -> Mask:
        return self.station.profile.masks[aim.like].steered(aim.azimuth_deg, aim.elevation_deg)

    def info(self) -> dict[str, Any]:
        profile = self.station.profile
        return {
            "version": __version__,
            "profile": profile.name,
            "fingerprint": profile.fingerprint,
            "elements": profile.elements,
            "azimuth_range_deg": profile.view.azimuth_deg,
            "elevation_range_deg": profile.view.elevation_deg,
            "beams": {
                name: {"kind": profile.masks[name].kind} | beam.figures()
                for name, beam in self.codebook.beams.items()
            },
        }


def stored_codebook(station: Station) -> Codebook | None:
    """The station's named codebook, else its cached one, else None."""
    profile, codebook = station.profile, None
    path = (
        cache_path(station)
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


def prepare(station: Station, tick: Tick) -> ServedBeams:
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
        codebook.save(cache_path(station))
    for name, beam in codebook.beams.items():
        if not beam.met:
            log.warning("beam %r is served, but misses its mask. %s", name, beam.message)
    return ServedBeams(station, codebook)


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


def cache_path(station: Station) -> Path:
    return station.state_dir / f"codebook-{station.profile.fingerprint}.json"
