"""Fixtures for every test. The simulated station that they share is in rigs.py."""

import os
import signal
import sys

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import beamctl
from beamctl.collector import collect_less_often
from tests.rigs import Lab
from tests.tools import ROOT

# The tests start hundreds of Python processes, and each would compile the package afresh.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A shell starts its background jobs with Ctrl-C ignored, and their children inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Before NumPy loads: the cores are shared out among the tests already.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
collect_less_often()

# The other tests need Linux's pseudo-terminals, signals and tools.
PORTABLE = (
    "array",
    "control",
    "design",
    "formats",
    "masks",
    "profile",
    "runs",
    "storage",
    "synthesis",
)
ONLY_PORTABLE = sys.platform != "linux"
collect_ignore = [
    path.name for path in ROOT.glob("tests/*") if ONLY_PORTABLE and path.name not in PORTABLE
]

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    max_examples=40,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_report_header():
    return [f"Off Linux, only these tests run: {', '.join(PORTABLE)}."] * ONLY_PORTABLE


@pytest.fixture(autouse=True)
def own_folders(tmp_path, monkeypatch):
    """No test reads or writes the user's cache, state and station."""
    for name in ("XDG_CACHE_HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(name, str(tmp_path / name.lower()))
    monkeypatch.delenv("BEAMCTL_STATION", raising=False)


@pytest.fixture(scope="session")
def common_folder(tmp_path_factory):
    """Of all the run's processes."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture(scope="session")
def codebook_of(common_folder):
    """Gives a profile's codebook, which only one of all the run's processes computes."""

    def codebook(profile):
        path = common_folder / f"{profile.fingerprint}.json"
        with FileLock(path.with_suffix(".lock")):
            if not path.exists():
                beamctl.synthesize(profile).save(path)
        return beamctl.load_codebook(path, profile)

    return codebook


@pytest.fixture(autouse=True)
def shared_codebooks(codebook_of, monkeypatch):
    monkeypatch.setattr("beamctl.sim.bench.synthesize", codebook_of)


@pytest.fixture(scope="session")
def cylinder9(codebook_of):
    profile = beamctl.load_profile("cylinder9")
    return profile, codebook_of(profile)


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path) as made:
        yield made


@pytest.fixture
def bench(lab):
    """The real daemon on two boards, front and rear, with shuffled wiring."""
    return lab.start()
