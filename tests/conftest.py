"""Fixtures for every test. The simulated station that they share is in rigs.py."""

import pytest
from hypothesis import HealthCheck, settings

import beamctl
from tests.rigs import Lab

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    max_examples=40,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """No test reads or writes the user's cache and state."""
    for name in ("XDG_CACHE_HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / name.lower()))


@pytest.fixture(scope="session")
def cylinder9():
    profile = beamctl.load_profile("cylinder9")
    return profile, beamctl.synthesize(profile)


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as made:
        yield made


@pytest.fixture
def bench(lab):
    """The real daemon on two boards, front and rear, with shuffled wiring."""
    return lab.start()
