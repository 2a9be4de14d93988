"""In the worker process: what its computations know of the beams that the daemon serves."""

from dataclasses import dataclass, field, replace

import numpy as np

from beamctl.control.beams import RAW, Aim, ServedBeam, Steered
from beamctl.daemon.kept_beams import KeptBeam
from beamctl.errors import RefusedError, unknown
from beamctl.masks.mask import Mask
from beamctl.profile.codebook import Beam, Codebook
from beamctl.profile.profile import Profile
from beamctl.runs.quick_steering import QuickSteering
from beamctl.runs.step import Angles, Setting
from beamctl_drivers.boards.board import Codes


@dataclass(frozen=True)
class Model:
    profile: Profile
    codebook: Codebook
    kept: dict[str, KeptBeam]
    _steering: dict[str, QuickSteering] = field(default_factory=dict)
    """The last one used."""

    @property
    def beams(self) -> dict[str, Beam | KeptBeam]:
        return {**self.codebook.beams, **self.kept}

    @property
    def default_like(self) -> str:
        masks = self.profile.masks
        return min(masks, key=lambda name: not masks[name].has_one_peak)

    def served(self, name: str) -> ServedBeam:
        beam = self.codebook.beams.get(name)
        return ServedBeam(name, _codes(beam or self.kept[name]), beam.met if beam else None)

    def setting(self, name: str) -> Setting:
        if name not in self.codebook.beams and name not in self.kept:
            raise RefusedError("unknown_beam", unknown("beam", name, self.beams))
        return setting_of(self.served(name).codes, name)

    def centre(self, name: str) -> Angles:
        place = self.profile.masks.get(name) or self.kept[name]
        return float(place.azimuth_deg), float(place.elevation_deg)

    def centre_of(self, beam: ServedBeam) -> Angles | None:
        if beam.steered is not None:
            return beam.steered.aim.azimuth_deg, beam.steered.aim.elevation_deg or 0.0
        return self.centre(beam.name) if beam.name != RAW else None

    def mask_of(self, beam: ServedBeam) -> Mask | None:
        """Moved to where the beam points. A kept beam borrows one, for the far field."""
        masks, centre = self.profile.masks, self.centre_of(beam)
        if beam.steered is None and beam.name in masks:
            return masks[beam.name]
        if centre is None or not self.profile.view.contains(*centre):
            return None
        own = masks.get(beam.steered.aim.like) if beam.steered else None
        return (own or replace(masks[self.default_like], distance_wl=None)).steered(*centre)

    def loss_db(self, beam: ServedBeam) -> float | None:
        """None for a beam that was not judged."""
        if beam.steered is not None:
            return beam.steered.figures.get("loss_db")
        return self.codebook.beams[beam.name].loss_db if beam.name in self.profile.masks else None

    def is_tuned(self, name: str) -> bool:
        return name == RAW or (name in self.kept and self.kept[name].tuned)

    def steering(self, like: str) -> QuickSteering:
        if (steering := self._steering.get(like)) is None:
            self.check_phases()
            stored, mask = self.setting(like), self.profile.masks.get(like)
            array = self.profile.array.at(mask.distance_wl if mask else None)
            steering = QuickSteering(array, stored, self.centre(like), is_tuned=self.is_tuned(like))
            self._steering.clear()
            self._steering[like] = steering
        return steering

    def check_phases(self) -> None:
        if not self.profile.file.phase_bits:
            raise RefusedError(
                "unsupported", "this moves phases, and the array has no phase shifters"
            )

    def beam_of(self, setting: Setting, like: str) -> ServedBeam:
        if setting.name is not None:
            return self.served(setting.name)
        codes = Codes(tuple(setting.attenuators.tolist()), tuple(setting.phases.tolist()))
        if setting.aim is None:
            return ServedBeam(RAW, codes, None)
        steered = Steered(Aim(like, *setting.aim), self.profile.fingerprint, {"met": None})
        return ServedBeam(steered_name(like, setting.aim), codes, None, steered)


def steered_name(like: str, aim: Angles) -> str:
    return f"{like}@{aim[0]:g},{aim[1]:g}"


def setting_of(codes: Codes, name: str | None = None) -> Setting:
    return Setting(np.array(codes.attenuators, int), np.array(codes.phases, int), name)


def _codes(beam: Beam | KeptBeam) -> Codes:
    return Codes(tuple(beam.attenuator_codes), tuple(beam.phase_codes))
