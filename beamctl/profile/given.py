"""Beams that the profile gives as codes, weights or a taper, in the place of a search."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from beamctl.array.tapers import Taper
from beamctl.errors import InputError, quoted
from beamctl.formats.weights import read_weights
from beamctl.storage.schema import Table, beside


@dataclass(frozen=True)
class GivenCodes:
    attenuators: tuple[int, ...]
    phases: tuple[int, ...]


@dataclass(frozen=True)
class GivenWeights:
    weights: tuple[complex, ...]
    doubts: tuple[str, ...] = ()


Given = GivenCodes | GivenWeights | Taper


class TaperTable(Table):
    kind: Literal["uniform", "hann", "hamming", "blackman", "chebyshev", "taylor"]
    sidelobe_db: Annotated[float, Field(ge=-150, le=-10)] = Taper.sidelobe_db
    nbar: Annotated[int, Field(ge=1, le=64)] = Taper.nbar

    @classmethod
    def keys_of(cls, kind: str) -> list[str]:
        keys = {"chebyshev": ["sidelobe_db"], "taylor": ["sidelobe_db", "nbar"]}
        return ["kind", *keys.get(kind, [])]

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        self.check_keys(f"a {self.kind} taper", self.keys_of(self.kind))
        return self


def _as_table(given: Any) -> Any:
    return {"kind": given} if isinstance(given, str) else given


def _pairs_or_file(given: Any) -> Any:
    """Checked here, so that a mistake gets one plain message."""
    if isinstance(given, str):
        return given
    if not isinstance(given, list):
        raise ValueError("should be a list of [gain_db, phase_deg], or the name of a CSV file")
    for number, pair in enumerate(given, 1):
        is_pair = isinstance(pair, list) and len(pair) == 2
        if not is_pair or any(type(x) not in (int, float) or not abs(x) < 1e6 for x in pair):
            raise ValueError(
                f"weight {number} should be [gain_db, phase_deg], and is {quoted(pair)}"
            )
    return [[float(x) for x in pair] for pair in given]


class GivenKeys(Table):
    attenuator_codes: list[int] | None = None
    phase_codes: list[int] | None = None
    weights: Annotated[str | list[list[float]], BeforeValidator(_pairs_or_file)] | None = None
    taper: Annotated[TaperTable, BeforeValidator(_as_table)] | None = None

    @model_validator(mode="after")
    def _has_one_form(self) -> Self:
        if len(forms := self.forms) > 1:
            raise ValueError(f"{forms[0]} and {forms[1]} each give the whole beam. Keep one")
        return self

    @property
    def forms(self) -> list[str]:
        return self.given("attenuator_codes", "phase_codes")[:1] + self.given("weights", "taper")

    def files(self, profile: Path) -> list[Path]:
        return [beside(profile, self.weights)] if isinstance(self.weights, str) else []

    def beam(self, profile: Path, where: str, elements: int) -> Given | None:
        """None for a beam that is searched for. `where` starts each message."""
        if self.taper is not None:
            return Taper(self.taper.kind, self.taper.sidelobe_db, self.taper.nbar)
        if self.weights is None:
            codes = tuple(self.attenuator_codes or ()), tuple(self.phase_codes or ())
            return GivenCodes(*codes) if self.forms else None
        doubts: tuple[str, ...] = ()
        if isinstance(self.weights, str):
            weights, notes = read_weights(path := beside(profile, self.weights))
            where, doubts = f"{where}weights: {path}", tuple(f"{path}: {note}." for note in notes)
        else:
            gain_db, phase_deg = np.reshape(self.weights, (-1, 2)).T
            # Only their ratios count, so gains that would overflow come down together.
            gain_db = gain_db - max(gain_db.max(initial=0), 0)
            weights, where = (
                10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)),
                f"{where}weights",
            )
        if len(weights) != elements:
            raise InputError(
                f"{where}: has {len(weights)} weights, and the array {elements} elements."
            )
        if not np.abs(weights).max() > 0:
            raise InputError(f"{where}: every weight is zero.")
        return GivenWeights(tuple((weights / max(np.abs(weights).max(), 1)).tolist()), doubts)
