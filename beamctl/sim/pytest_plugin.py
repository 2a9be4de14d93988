"""The `beamctl_bench` fixture. pytest finds it in any project that has beamctl installed."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from beamctl.sim.bench import Bench


@pytest.fixture
def beamctl_station() -> str | None:
    """The station that `beamctl_bench` runs. Override it to return your own file's path."""
    return None


@pytest.fixture
def beamctl_bench(beamctl_station: str | None) -> Iterator["Bench"]:
    """A broker, simulated boards and the real daemon, fresh for each test."""
    from beamctl.sim.bench import Bench

    with Bench(beamctl_station) as bench:
        yield bench
