"""In the worker process: from a station's profile to served beams, steered beams and patterns."""

import contextlib
import logging
import pickle
import threading
from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamctl.control.actions import LoadBeams, PredictPattern, SteerBeam
from beamctl.control.beam_index import BeamIndex
from beamctl.control.beams import Aim, ServedBeam, ServedBeams, Steered
from beamctl.daemon.codebook_cache import prune_codebooks
from beamctl.daemon.home_assistant import discovery
from beamctl.errors import InputError, RefusedError, UnlitError, unknown
from beamctl.masks.mask import Mask
from beamctl.profile.codebook import Beam, Codebook, check_codes
from beamctl.profile.profile import Profile
from beamctl.protocol.message import encoded
from beamctl.protocol.topics import Topics
from beamctl.runtime.safe_phases import read_safe_phases, write_safe_phases
from beamctl.station.board_plan import plans_for
from beamctl.station.station import Station, station_of
from beamctl.station.wiring import Wiring
from beamctl.version import __version__
from beamctl_drivers.boards.board import Codes

if TYPE_CHECKING:
    from beamctl.design.jobs import Tick

log = logging.getLogger(__name__)
# The one being served, and the one that a reload has just brought.
_MOST_MODELS = 2
Model = tuple[Profile, Codebook]


class BeamModels:
    """A model travels with each job, so that a new worker computes on what the daemon serves, and
    not on what is on disk by then. Any thread may call."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._specs = wiring, [plan.spec for plan in plans_for(wiring)]
        self._models: dict[bytes, Model] = {}
        self._lock = threading.Lock()

    def load(self, work: LoadBeams, tick: "Tick") -> ServedBeams:
        station = station_of(self._wiring.path, self._wiring.file)
        profile = station.profile
        if [plan.spec for plan in plans_for(station)] != self._specs:
            raise InputError(
                f"{profile.path}: the parts' bits or steps have changed. That needs a restart."
            )
        # First, so that `beamctl safe --direct` has them even if the codebook fails.
        safe_phases = None if profile.file.attenuator_bits else _safe_phases(station)
        codebook = station.stored_codebook() or _computed(station, tick)
        prune_codebooks(station)
        warnings = _warnings(profile, codebook)
        for warning in warnings:
            log.warning("%s", warning)
        for name, beam in codebook.beams.items():
            if not beam.met:
                log.warning("beam %r is served, but misses its mask. %s", name, beam.message)
        lean = {
            name: b.model_copy(update={"convergence": {}}) for name, b in codebook.beams.items()
        }
        model = profile, codebook.model_copy(update={"beams": lean})
        self._keep(packed := pickle.dumps(model), model)
        threading.Thread(target=self._warm_up, args=[packed], daemon=True).start()
        served = {name: _served(name, beam) for name, beam in codebook.beams.items()}
        info, mqtt = _info(profile, codebook, warnings), station.file.mqtt
        prefix, topics = mqtt.home_assistant_prefix, Topics(station.file.id)
        return ServedBeams(
            profile.fingerprint,
            served,
            BeamIndex({name: beam.codes for name, beam in served.items()}, work.boards),
            min(profile.masks, key=lambda name: profile.masks[name].kind != "pencil"),
            encoded(info),
            packed,
            safe_phases,
            discovery(prefix, topics, info) if mqtt.home_assistant else None,
        )

    def steer(self, work: SteerBeam, tick: "Tick") -> ServedBeam:
        from beamctl.design.steering import steer

        (profile, codebook), like = self._opened(work.model), work.aim.like
        if like not in profile.masks:
            raise RefusedError("unknown_beam", unknown("beam", like, profile.masks))
        mask = _moved(profile, work.aim)
        if misfit := mask.misfit(profile.view):
            raise RefusedError("out_of_view", misfit)
        try:
            beam = steer(profile, codebook, like, mask, tick)
        except UnlitError:
            raise RefusedError("out_of_view", "no element radiates that way") from None
        aim = Aim(like, float(mask.azimuth_deg), float(mask.elevation_deg))
        name = f"{like}@{aim.azimuth_deg:g},{aim.elevation_deg:g}"
        return _served(name, beam, Steered(aim, profile.fingerprint, beam.figures()))

    def predict(self, work: PredictPattern) -> dict[str, Any]:
        from beamctl.report.prediction import predicted

        (profile, codebook), beam, against = self._opened(work.model), work.beam, None
        if beam is not None and beam.steered is not None:
            against = _moved(profile, beam.steered.aim), beam.steered.figures["loss_db"]
        elif beam is not None and beam.name in profile.masks:
            against = profile.masks[beam.name], codebook.beams[beam.name].loss_db
        attenuators, phases = map(list, work.codes)
        return predicted(profile, attenuators, phases, against, with_map=work.with_map)

    def _opened(self, packed: bytes) -> Model:
        model: Model = self._models.get(packed) or pickle.loads(packed)
        self._keep(packed, model)
        return model

    def _keep(self, packed: bytes, model: Model) -> None:
        with self._lock:
            self._models.pop(packed, None)
            self._models = dict([*self._models.items(), (packed, model)][-_MOST_MODELS:])

    def _warm_up(self, packed: bytes) -> None:
        """Loads what steering needs, so that the first request does not wait."""
        try:
            self._opened(packed)[0].array  # noqa: B018 (built on first use)
            import_module("beamctl.design.steering")
        except Exception as error:
            log.warning("steering and patterns will be refused. %s", error)


def _computed(station: Station, tick: "Tick") -> Codebook:
    # Imported here: a start with a cached codebook needs none of it.
    from beamctl.design.jobs import in_processes, in_this_process, usable_cores
    from beamctl.design.plan import settings_for
    from beamctl.design.synthesize import compute

    log.info("computing the codebook of %s", station.profile.path)
    settings, beams = settings_for(station.profile), station.state_dir / "beams"
    try:
        codebook = compute(station.profile, settings, in_processes(usable_cores()), tick, beams)
    except OSError:
        # A pool needs semaphores, which are files too.
        codebook = compute(station.profile, settings, in_this_process, tick, beams)
    try:
        codebook.save(station.cached_codebook_path)
    except InputError as error:
        log.warning("the codebook will have to be computed again at the next start. %s", error)
    return codebook


def _warnings(profile: Profile, codebook: Codebook) -> list[str]:
    """Release 0.1.0 checked no file, so its codebooks have none. They are served all the same."""
    if "warnings" in codebook.model_fields_set:
        return codebook.warnings
    try:
        return profile.warnings
    except InputError as error:
        return [str(error)]


def _safe_phases(station: Station) -> tuple[int, ...]:
    profile, folder, id = station.profile, station.state_dir, station.file.id
    if (stored := read_safe_phases(folder, id)) and stored.fingerprint == profile.array_fingerprint:
        with contextlib.suppress(InputError):
            check_codes("", profile, [], stored.phase_codes)
            return tuple(stored.phase_codes)
    from beamctl.design.quiet import quietest_phase_codes

    codes = quietest_phase_codes(profile)
    try:
        write_safe_phases(folder, id, profile.array_fingerprint, codes)
    except InputError as error:
        log.warning("safe's phases will have to be computed again at the next start. %s", error)
    return tuple(codes)


def _served(name: str, beam: Beam, steered: Steered | None = None) -> ServedBeam:
    codes = Codes(tuple(beam.attenuator_codes), tuple(beam.phase_codes))
    return ServedBeam(name, codes, beam.met, steered)


def _moved(profile: Profile, aim: Aim) -> Mask:
    mask = profile.masks[aim.like]
    elevation_deg = mask.elevation_deg if aim.elevation_deg is None else aim.elevation_deg
    return mask.steered(aim.azimuth_deg, elevation_deg)


def _described(mask: Mask) -> dict[str, Any]:
    return {"kind": mask.kind, "azimuth_deg": mask.azimuth_deg, "elevation_deg": mask.elevation_deg}


def _info(profile: Profile, codebook: Codebook, warnings: list[str]) -> dict[str, Any]:
    return {
        "version": __version__,
        "profile": profile.name,
        "fingerprint": profile.fingerprint,
        "elements": profile.elements,
        "attenuator_bits": profile.file.attenuator_bits,
        "phase_bits": profile.file.phase_bits,
        "azimuth_range_deg": profile.view.azimuth_deg,
        "elevation_range_deg": profile.view.elevation_deg,
        "warnings": warnings,
        "beams": {
            name: _described(profile.masks[name]) | beam.figures()
            for name, beam in codebook.beams.items()
        },
    }
