"""The beams that the controller can apply, and what it stores of them."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from beamctl.control.beam_index import BeamIndex
from beamctl.errors import RefusedError, unknown
from beamctl.protocol.message import Message
from beamctl_drivers.boards.board import Codes

RAW = ""
"""The name of codes that were given as they are. No beam of a profile can have it."""


@dataclass(frozen=True)
class Aim:
    """A named beam's mask, moved to another direction. Without an elevation, it keeps its own."""

    like: str
    azimuth_deg: float
    elevation_deg: float | None


@dataclass(frozen=True)
class Steered:
    """Its codes are in no codebook, and hold only for the profile that they were computed for."""

    aim: Aim
    fingerprint: str
    figures: dict[str, Any]
    """Of a quick steer, only `met`, which is None."""

    @property
    def is_quick(self) -> bool:
        return self.figures["met"] is None


@dataclass(frozen=True)
class ServedBeam:
    name: str
    codes: Codes
    met: bool | None
    """None where nothing was judged: for raw codes, a quick steer and a kept beam."""
    steered: Steered | None = None
    element: int | None = None
    """Of raw codes that turn on one element alone."""

    def __str__(self) -> str:
        return self.name or (f"element {self.element} alone" if self.element else "raw codes")

    @property
    def origin(self) -> str:
        """The name of the beam that it is, or was steered from."""
        return self.steered.aim.like if self.steered else self.name

    @property
    def extras(self) -> dict[str, Any]:
        """What the state and the reply say of raw codes, or of a steered beam."""
        if self.name == RAW:
            return {"raw": True} | ({"element": self.element} if self.element else {})
        if self.steered is None:
            return {}
        figures = {} if self.steered.is_quick else {"figures": self.steered.figures}
        return {"steered": asdict(self.steered.aim)} | figures


@dataclass(frozen=True)
class RunStep:
    beam: ServedBeam
    progress: dict[str, Any] | None
    """None where it has not been renewed."""
    rest: ServedBeam | None
    """What stays if the run is stopped here. None is what was applied before it."""
    reply: dict[str, Any] | None
    """Of a run that goes on until it is stopped."""


@dataclass(frozen=True)
class RunEnding:
    beam: ServedBeam | None
    """None is what was applied before the run."""
    reply: dict[str, Any]


@dataclass(frozen=True)
class StoredState:
    """What a restart finds. Without a beam, it is safe."""

    beam: str | None = None
    codes: Codes | None = None
    steered: Steered | None = None
    fault: bool = False
    """The boards may hold a failed request or a run's step, so no beam is adopted from them."""
    overrides_start: bool = False
    """This safe state outranks a station's `start` beam."""
    element: int | None = None
    held: bool = False

    @property
    def allows_adoption(self) -> bool:
        """Whether a restart keeps any named beam that it finds on the boards."""
        return self.beam is not None and not self.fault


@dataclass(frozen=True, eq=False)
class ServedBeams:
    """All that takes time for each beam is done before the controller gets these."""

    fingerprint: str = ""
    by_name: Mapping[str, ServedBeam] = field(default_factory=dict)
    index: BeamIndex = field(default_factory=lambda: BeamIndex({}, ()), repr=False)
    default_like: str = ""
    info: bytes = b"{}"
    """The `info` topic's payload."""
    model: bytes = b""
    """What computations need of the profile. The controller only passes it on."""
    safe_phases: tuple[int, ...] | None = None
    """Of an array without attenuators: the phase codes with the lowest peak."""
    discovery: Message | None = None
    """For Home Assistant."""

    def named(self, name: str) -> ServedBeam:
        if name not in self.by_name:
            raise RefusedError("unknown_beam", unknown("beam", name, self.index.near(name)))
        return self.by_name[name]

    def recalled(self, stored: StoredState) -> ServedBeam | None:
        """The present codes of a stored beam, if the profile still has it."""
        if stored.beam is None:
            return None
        if stored.beam == RAW:
            return stored.codes and ServedBeam(RAW, stored.codes, None, element=stored.element)
        if (steered := stored.steered) is None:
            return self.by_name.get(stored.beam)
        if steered.fingerprint != self.fingerprint or stored.codes is None:
            return None
        return ServedBeam(stored.beam, stored.codes, steered.figures["met"], steered)
