"""In the worker process: from a station's profile to served beams, steered beams and patterns."""

import contextlib
import logging
import pickle
import threading
from importlib import import_module
from typing import TYPE_CHECKING, Any

from beamctl.control.actions import KeepBeam, LoadBeams, PredictPattern, SteerBeam
from beamctl.control.beam_index import BeamIndex
from beamctl.control.beams import Aim, ServedBeam, ServedBeams, Steered
from beamctl.control.setup import BoardSetup
from beamctl.daemon.codebook_cache import prune_codebooks
from beamctl.daemon.home_assistant import discovery
from beamctl.daemon.kept_beams import KeptBeam, read_kept, write_kept
from beamctl.daemon.model import Model, steered_name
from beamctl.errors import InputError, RefusedError, UnlitError, quoted, unknown
from beamctl.masks.mask import Mask
from beamctl.profile.beam_schema import usable_name
from beamctl.profile.codebook import Codebook
from beamctl.profile.profile import Profile, check_codes
from beamctl.protocol.message import encoded
from beamctl.protocol.topics import Topics
from beamctl.runtime.safe_phases import read_safe_phases, write_safe_phases
from beamctl.station.board_plan import plans_for
from beamctl.station.station import Station, station_of
from beamctl.station.wiring import Wiring
from beamctl.version import __version__
from beamctl_drivers.boards.board import Codes

if TYPE_CHECKING:
    from beamctl.daemon.live_runs import LiveRuns
    from beamctl.design.jobs import Tick

log = logging.getLogger(__name__)
# The one being served, and the one that a reload has just brought.
_MOST_MODELS = 2


class BeamModels:
    """A model travels with each job, so that a new worker computes on what the daemon serves, and
    not on what is on disk by then. Any thread may call."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._specs = wiring, [plan.spec for plan in plans_for(wiring)]
        self._models: dict[bytes, Model] = {}
        self._runs: LiveRuns | None = None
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
        model = Model(profile, codebook.model_copy(update={"beams": lean}), read_kept(station))
        beams = self._served(model, work.boards, safe_phases, warnings)
        threading.Thread(target=self._warm_up, args=[model], daemon=True).start()
        return beams

    def keep(self, work: KeepBeam) -> ServedBeams:
        model, name = self.opened(work.model), work.name
        station, kept = self._station(model), dict(model.kept)
        if name in model.profile.masks:
            raise RefusedError("bad_name", f"{quoted(name)} is the profile's own beam")
        if work.beam is not None:
            try:
                usable_name(name)
            except ValueError as error:
                raise RefusedError("bad_name", str(error)) from None
            kept[name] = _kept(station, model, work.beam)
        elif kept.pop(name, None) is None:
            raise RefusedError("unknown_beam", f"no beam is kept as {quoted(name)}")
        write_kept(station, model.kept, name, kept.get(name))
        model = Model(model.profile, model.codebook, kept)
        return self._served(model, work.boards, None, _warnings(model.profile, model.codebook))

    def steer(self, work: SteerBeam, tick: "Tick") -> ServedBeam:
        model, like = self.opened(work.model), work.aim.like
        if work.quick:
            steering, elevation_deg = model.steering(like), work.aim.elevation_deg
            to = (
                work.aim.azimuth_deg,
                steering.centre[1] if elevation_deg is None else elevation_deg,
            )
            return model.beam_of(steering.checked(to), like)
        from beamctl.design.steering import steer

        profile = model.profile
        if like in model.kept:
            raise RefusedError("unsupported", "a kept beam has no mask. Steer it with quick")
        if like not in profile.masks:
            raise RefusedError("unknown_beam", unknown("beam", like, profile.masks))
        mask = _moved(profile, work.aim)
        if misfit := mask.misfit(profile.view):
            raise RefusedError("out_of_view", misfit)
        try:
            beam = steer(profile, model.codebook, like, mask, tick)
        except UnlitError:
            raise RefusedError("out_of_view", "no element radiates that way") from None
        to = float(mask.azimuth_deg), float(mask.elevation_deg)
        codes = Codes(tuple(beam.attenuator_codes), tuple(beam.phase_codes))
        steered = Steered(Aim(like, *to), profile.fingerprint, beam.figures())
        return ServedBeam(steered_name(like, to), codes, beam.met, steered)

    def predict(self, work: PredictPattern) -> dict[str, Any]:
        from beamctl.report.prediction import predicted

        model, beam = self.opened(work.model), work.beam
        mask, loss_db = (model.mask_of(beam), model.loss_db(beam)) if beam else (None, None)
        attenuators, phases = map(list, work.codes)
        return predicted(model.profile, attenuators, phases, mask, loss_db, with_map=work.with_map)

    @property
    def runs(self) -> "LiveRuns":
        # Imported here: a station without an instrument needs none of it.
        from beamctl.daemon.live_runs import LiveRuns

        with self._lock:
            self._runs = self._runs or LiveRuns(self._station)
        return self._runs

    def opened(self, packed: bytes) -> Model:
        model: Model = self._models.get(packed) or pickle.loads(packed)
        self._remember(packed, model)
        return model

    def _served(
        self,
        model: Model,
        boards: tuple[BoardSetup, ...],
        safe_phases: tuple[int, ...] | None,
        warnings: list[str],
    ) -> ServedBeams:
        self._remember(packed := pickle.dumps(model), model)
        file, served = self._wiring.file, {name: model.served(name) for name in model.beams}
        info = _info(model, file.instrument.driver if file.instrument else None, warnings)
        prefix, topics = file.mqtt.home_assistant_prefix, Topics(file.id)
        return ServedBeams(
            model.profile.fingerprint,
            served,
            BeamIndex({name: beam.codes for name, beam in served.items()}, boards),
            model.default_like,
            encoded(info),
            packed,
            safe_phases,
            discovery(prefix, topics, info) if file.mqtt.home_assistant else None,
        )

    def _station(self, model: Model) -> Station:
        return Station(self._wiring.path, self._wiring.file, model.profile.file, model.profile)

    def _remember(self, packed: bytes, model: Model) -> None:
        with self._lock:
            self._models.pop(packed, None)
            self._models = dict([*self._models.items(), (packed, model)][-_MOST_MODELS:])

    def _warm_up(self, model: Model) -> None:
        """Loads what steering needs, so that the first request does not wait."""
        try:
            model.profile.array  # noqa: B018 (built on first use)
            import_module("beamctl.design.steering")
        except Exception as error:
            log.warning("steering and patterns will be refused. %s", error)


def _kept(station: Station, model: Model, beam: ServedBeam) -> KeptBeam:
    """Raw codes are taken to point at the instrument's probe, as those of a tune do."""
    probe = station.file.instrument
    centre = model.centre_of(beam) or (
        (probe.azimuth_deg, probe.elevation_deg) if probe else (0, 0)
    )
    return KeptBeam(
        attenuator_codes=list(beam.codes.attenuators),
        phase_codes=list(beam.codes.phases),
        azimuth_deg=centre[0],
        elevation_deg=centre[1],
        tuned=model.is_tuned(beam.origin),
    )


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
    from beamctl.design.safe_phases import quietest_phase_codes

    codes = quietest_phase_codes(profile)
    try:
        write_safe_phases(folder, id, profile.array_fingerprint, codes)
    except InputError as error:
        log.warning("safe's phases will have to be computed again at the next start. %s", error)
    return tuple(codes)


def _moved(profile: Profile, aim: Aim) -> Mask:
    mask = profile.masks[aim.like]
    elevation_deg = mask.elevation_deg if aim.elevation_deg is None else aim.elevation_deg
    return mask.steered(aim.azimuth_deg, elevation_deg)


def _described(mask: Mask) -> dict[str, Any]:
    return {"kind": mask.kind, "azimuth_deg": mask.azimuth_deg, "elevation_deg": mask.elevation_deg}


def _info(model: Model, instrument: str | None, warnings: list[str]) -> dict[str, Any]:
    profile, codebook = model.profile, model.codebook
    kept = {
        name: {"kind": "kept", "met": None}
        | beam.model_dump(include={"azimuth_deg", "elevation_deg"})
        for name, beam in model.kept.items()
    }
    return {
        "version": __version__,
        "profile": profile.name,
        "fingerprint": profile.fingerprint,
        "elements": profile.elements,
        "attenuator_bits": profile.file.attenuator_bits,
        "phase_bits": profile.file.phase_bits,
        "azimuth_range_deg": profile.view.azimuth_deg,
        "elevation_range_deg": profile.view.elevation_deg,
        "instrument": instrument,
        "warnings": warnings,
        "beams": {
            name: _described(profile.masks[name]) | beam.figures()
            for name, beam in codebook.beams.items()
        }
        | kept,
    }
