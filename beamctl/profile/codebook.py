"""The codebook: the file in which design and operation meet."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from beamctl.array.types import ComplexArray
from beamctl.errors import InputError
from beamctl.profile.profile import Profile
from beamctl.storage.atomic import write_json
from beamctl.storage.schema import FORMAT, Record, load_json


class BeamFigures(Record):
    """What a beam achieves. Levels are in dB from its reference level."""

    met: bool
    margin_db: float
    sidelobe_db: float
    ripple_db: float
    loss_db: float
    overshoot_db: float | None = None
    null_db: list[float] = Field(default=[])
    peak_azimuth_deg: float | None = None
    peak_elevation_deg: float | None = None
    beamwidth_deg: float | None = None
    elevation_beamwidth_deg: float | None = None
    directivity_dbi: float | None = None
    message: str | None = None
    """Which limit fails and by how much."""

    def figures(self) -> dict[str, Any]:
        return self.model_dump(include=set(BeamFigures.model_fields), exclude_defaults=True)


class Beam(BeamFigures):
    """Lists are in element order. An unquantized study has amplitudes and phases, and no codes."""

    attenuator_codes: list[int] = Field(default=[])
    phase_codes: list[int] = Field(default=[])
    amplitudes: list[float] = Field(default=[])
    phases_deg: list[float] = Field(default=[])
    convergence: dict[str, list[float]] = Field(default={})
    """By stage of the search, each new best margin, less the price of any broken limit."""

    def weights(self, profile: Profile) -> ComplexArray:
        if self.attenuator_codes:
            return profile.array.parts.weights(self.attenuator_codes, self.phase_codes)
        return np.asarray(self.amplitudes * np.exp(1j * np.radians(self.phases_deg)))


class Codebook(Record):
    format: int
    profile: str
    fingerprint: str
    method: str
    seed: int
    refined: bool = True
    quantized: bool = True
    beams: dict[str, Beam]

    @property
    def met(self) -> bool:
        return all(beam.met for beam in self.beams.values())

    def as_dict(self) -> dict[str, Any]:
        beams = {name: beam.model_dump(exclude_defaults=True) for name, beam in self.beams.items()}
        return self.model_dump(exclude={"beams"}) | {"format": FORMAT, "beams": beams}

    def save(self, path: str | os.PathLike[str]) -> None:
        write_json(Path(path), self.as_dict())


def load_codebook(path: str | os.PathLike[str], profile: Profile) -> Codebook:
    """Reads a codebook, and refuses one that was not computed for `profile` as it is now."""
    codebook = load_json(Path(path), Codebook)
    if codebook.fingerprint != profile.fingerprint:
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
    return codebook


def check_codes(where: str, profile: Profile, attenuators: list[int], phases: list[int]) -> None:
    for key, codes, bits in (
        ("attenuator_codes", attenuators, profile.file.attenuator.bits),
        ("phase_codes", phases, profile.file.phase_shifter.bits),
    ):
        if len(codes) != profile.elements or not all(code in range(2**bits) for code in codes):
            raise InputError(
                f"{where}{key}: needs {profile.elements} codes from 0 to {2**bits - 1}."
            )
