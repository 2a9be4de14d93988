"""beamctl's public Python interface is the names listed here. Modules below it may change."""

from importlib import import_module
from typing import TYPE_CHECKING

from beamctl.errors import (
    BeamctlError,
    BeamctlWarning,
    BrokerError,
    InputError,
    OfflineError,
    RefusedError,
    UnreachableError,
)
from beamctl.version import __version__

if TYPE_CHECKING:
    from beamctl.client.asynchronous import AsyncClient
    from beamctl.client.blocking import Client
    from beamctl.design.evaluation import evaluate, nearest_codes, pattern_db
    from beamctl.design.synthesize import synthesize
    from beamctl.profile.codebook import Beam, BeamFigures, Codebook, load_codebook
    from beamctl.profile.profile import Profile, load_profile
    from beamctl.report.beam_plot import plot
    from beamctl.sim.bench import Bench
    from beamctl.sim.driver_kit import check_board_driver

__all__ = [
    "AsyncClient",
    "Beam",
    "BeamFigures",
    "BeamctlError",
    "BeamctlWarning",
    "Bench",
    "BrokerError",
    "Client",
    "Codebook",
    "InputError",
    "OfflineError",
    "Profile",
    "RefusedError",
    "UnreachableError",
    "__version__",
    "check_board_driver",
    "evaluate",
    "load_codebook",
    "load_profile",
    "nearest_codes",
    "pattern_db",
    "plot",
    "synthesize",
]

# Loaded on first use, so that a command pays only for what it needs.
_HOMES = {
    "profile.codebook": ("Beam", "BeamFigures", "Codebook", "load_codebook"),
    "profile.profile": ("Profile", "load_profile"),
    "design.evaluation": ("evaluate", "nearest_codes", "pattern_db"),
    "report.beam_plot": ("plot",),
    "design.synthesize": ("synthesize",),
    "client.blocking": ("Client",),
    "client.asynchronous": ("AsyncClient",),
    "sim.bench": ("Bench",),
    "sim.driver_kit": ("check_board_driver",),
}


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"beamctl.{module}"), name)
    raise AttributeError(f"module 'beamctl' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
