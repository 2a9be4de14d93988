"""The codebook: the file in which design and operation meet."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.profile.profile import Profile, check_codes
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import FORMAT, Composed, Record, load_json


class BeamFigures(Record):
    """What a beam achieves. Levels are in dB from its reference level.

    The attributes are the keys of a beam in the codebook's file, such as `met`, `margin_db`,
    `sidelobe_db`, `ripple_db` and `loss_db`. The key `yield` is the attribute `yield_share`.
    """

    met: bool
    margin_db: float | None
    sidelobe_db: float | None
    """Both are None for a pencil that has no such limits."""
    ripple_db: float
    loss_db: float
    overshoot_db: float | None = None
    null_db: list[float] = Field(default=[])
    peak_azimuth_deg: float | None = None
    peak_elevation_deg: float | None = None
    beamwidth_deg: float | None = None
    elevation_beamwidth_deg: float | None = None
    directivity_dbi: float | None = None
    cross_polar_db: float | None = None
    """The highest level of the other polarisation in the field of view. No mask limits it."""
    pointing_error_deg: float | None = None
    bound_db: float | None = None
    """No weights at all give this beam more margin."""
    yield_share: float | None = Field(default=None, alias="yield")
    """The share of arrays that meet the mask, from 0 to 1."""
    message: str | None = None
    """Which limit fails and by how much."""
    warnings: list[str] = Field(default=[])

    def figures(self) -> dict[str, Any]:
        return {k: v for k, v in self.stored().items() if k in _FIGURE_KEYS}

    def stored(self) -> dict[str, Any]:
        return self.model_dump(exclude_defaults=True, by_alias=True)


_FIGURE_KEYS = {field.alias or name for name, field in BeamFigures.model_fields.items()}


class Beam(BeamFigures):
    """A `BeamFigures` with its `attenuator_codes` and `phase_codes`, in element order.

    An unquantized study has `amplitudes` and `phases_deg`, and no codes.
    """

    attenuator_codes: list[int] = Field(default=[])
    phase_codes: list[int] = Field(default=[])
    amplitudes: list[float] = Field(default=[])
    phases_deg: list[float] = Field(default=[])
    convergence: dict[str, list[float]] = Field(default={})
    """By stage of the search, each new best margin, less the price of any broken limit."""

    def weights(self, profile: Profile) -> ComplexArray:
        """At the centre frequency."""
        return np.asarray(self.band_weights(profile)[0])

    def band_weights(self, profile: Profile) -> ComplexArray:
        """By frequency and element."""
        if self.attenuator_codes or self.phase_codes:
            return profile.array.band_weights(self.attenuator_codes, self.phase_codes)
        weights = self.amplitudes * np.exp(1j * np.radians(self.phases_deg))
        return np.tile(weights, (len(profile.array.at_each_frequency), 1))


class Codebook(Record):
    """A profile's computed beams. `beams` has each `Beam` by its name, and the other attributes
    are the keys of the file too."""

    format: int
    profile: str
    fingerprint: str
    method: str
    seed: int
    refined: bool = True
    quantized: bool = True
    warnings: list[str] = Field(default=[])
    """Doubts about the files that the profile names."""
    beams: dict[Composed, Beam]

    @property
    def met(self) -> bool:
        """Whether every beam keeps its mask."""
        return all(beam.met for beam in self.beams.values())

    def as_dict(self) -> dict[str, Any]:
        beams = {name: beam.stored() for name, beam in self.beams.items()}
        for beam in beams.values() if self.quantized else ():
            # A part that the array lacks has an empty list.
            beam |= {key: beam.get(key, []) for key in ("attenuator_codes", "phase_codes")}
        return self.model_dump(exclude={"beams"}) | {"format": FORMAT, "beams": beams}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Replaces the file in one step, so that it is never left half written."""
        write_json(Path(path), self.as_dict())


def load_codebook(path: str | os.PathLike[str], profile: Profile) -> Codebook:
    """Reads a codebook, and refuses one that was not computed for `profile` as it is now."""
    codebook = load_json(Path(path), Codebook)
    if codebook.fingerprint not in profile.fingerprints:
        raise InputError(
            f"{path}: is stale: its fingerprint is not that of {profile.path} as it is now. "
            "Compute it again with `beamctl synth`."
        )
    for name in sorted(codebook.beams.keys() ^ profile.masks.keys()):
        raise InputError(f"{path}: beams.{name}: is in only one of the codebook and its profile.")
    for name, beam in codebook.beams.items():
        if codebook.quantized:
            check_codes(f"{path}: beams.{name}.", profile, beam.attenuator_codes, beam.phase_codes)
        elif {len(beam.amplitudes), len(beam.phases_deg)} != {profile.elements}:
            raise InputError(
                f"{path}: beams.{name}: needs {profile.elements} amplitudes and phases."
            )
    return codebook.model_copy(update={"fingerprint": profile.fingerprint})
