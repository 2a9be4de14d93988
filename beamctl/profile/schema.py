"""The profile as a whole, and its `[synthesis]` table."""

import dataclasses
import json
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from beamctl.errors import unknown
from beamctl.profile.array_schema import ArrayTable
from beamctl.profile.beam_schema import MOST_BEAMS, BeamName, BeamTable
from beamctl.profile.parts_schema import PartTables
from beamctl.storage.schema import Positive, Table, describe
from beamctl.synthesis.methods import BEAM_METHODS


class SynthesisTable(Table):
    method: Literal["epso", "pso", "npso", "levy", "ga", "taguchi"] = "epso"
    seed: Annotated[int, Field(ge=0)] = 0
    refine: bool = True
    objective: Literal["margin", "gain", "yield"] = "margin"
    symmetric: bool = False
    shared_amplitudes: bool = False
    quantized: bool = True
    taper: Literal["free", "bernstein"] = "free"
    fitness: Literal["minimax", "paper"] = "minimax"
    flat_top_weight: Positive = 0.78
    epso: dict[str, Any] = Field(default={})
    pso: dict[str, Any] = Field(default={})
    npso: dict[str, Any] = Field(default={})
    levy: dict[str, Any] = Field(default={})
    ga: dict[str, Any] = Field(default={})
    taguchi: dict[str, Any] = Field(default={})

    @field_validator(*BEAM_METHODS)
    @classmethod
    def _suits_the_method(cls, given: dict[str, Any], info: ValidationInfo) -> dict[str, Any]:
        method = BEAM_METHODS[str(info.field_name)]
        known = [field.name for field in dataclasses.fields(method)]
        folded = {k.lower(): v.lower() if isinstance(v, str) else v for k, v in given.items()}
        for key in sorted(folded.keys() - known):
            raise ValueError(unknown("key", key, known))
        try:
            text = json.dumps(folded, default=str, allow_nan=False)
        except ValueError:
            raise ValueError("every number must be finite") from None
        try:
            TypeAdapter(method).validate_json(text, strict=True)
        except ValidationError as error:
            raise ValueError(describe(error)) from None
        return folded


class ToleranceTable(Table):
    """The RMS of each element's independent normal error."""

    gain_db: Annotated[float, Field(ge=0, le=20)] = 0.0
    phase_deg: Annotated[float, Field(ge=0, le=360)] = 0.0

    @model_validator(mode="after")
    def _has_errors(self) -> Self:
        if not self.model_fields_set:
            raise ValueError("needs gain_db, phase_deg or both")
        return self


class ProfileFile(PartTables):
    name: Annotated[str, Field(min_length=1, max_length=128)]
    array: ArrayTable
    synthesis: SynthesisTable = Field(default_factory=SynthesisTable)
    beams: Annotated[dict[BeamName, BeamTable], Field(min_length=1, max_length=MOST_BEAMS)]
    tolerance: ToleranceTable | None = None

    @model_validator(mode="after")
    def _can_share_amplitudes(self) -> Self:
        for name, beam in self.beams.items() if self.synthesis.shared_amplitudes else ():
            if beam.forms:
                raise ValueError(
                    f"beams.{name}.{beam.forms[0]}: a given beam has amplitudes of its own, so"
                    " shared_amplitudes cannot hold. Take one of the two out"
                )
        return self

    @model_validator(mode="after")
    def _has_an_objective(self) -> Self:
        """Settled here, so that the fingerprint tells a chosen "margin" from none."""
        table = self.synthesis
        if self.tolerance is None and table.objective == "yield":
            raise ValueError(
                'synthesis.objective: "yield" needs a [tolerance] table with gain_db and phase_deg'
            )
        if self.tolerance is not None and "objective" not in table.model_fields_set:
            object.__setattr__(self, "synthesis", table.model_copy(update={"objective": "yield"}))
        return self
