"""A small simulated antenna range, and commands that run in the test's own process."""

import json
import warnings

import numpy as np
from typer.testing import CliRunner

from beamctl.cli.main import app
from beamctl.sim.broker import free_port
from beamctl.sim.hardware import Twins
from beamctl.station.station import load_station
from tests.rigs import changed, write_profile, write_station

COSINE = {"array__element": {"kind": "cosine", "exponent": 1.0}}
COARSE = {"attenuator": {"bits": 3, "step_db": 3}, "phase_shifter__bits": 3}
CABLES = {"random_cable_phases": True, "gain_spread_db": 1.0}
TANGLED = CABLES | {"coupling_db": -15, "swapped_cables": [3, 6]}


def write_range(folder, profile=None, elements=8, **changes):
    write_profile(folder, **(profile or {}))
    parts = [p for p in ("attenuator", "phase_shifter") if (profile or {}).get(p, 1) is not None]
    tables = {
        "instrument": {"driver": "keysight-pna", "simulated": True, "distance_m": 100},
        "positioner": {"driver": "rotctld", "simulated": True},
        "simulation": {"profile": "profile.toml"},
        "mqtt": {"port": free_port()},
    }
    board = {"name": "main"} | {f"{part}s": f"1-{elements}" for part in parts}
    return write_station(folder, [board], **changed(tables, changes))


def report(*words):
    """The exit status, the JSON that was printed, and the warnings. An error is raised."""
    with warnings.catch_warnings(record=True, action="always") as doubts:
        done = CliRunner().invoke(app, [*map(str, words), "--json"], catch_exceptions=False)
    return done.exit_code, json.loads(done.stdout), [str(doubt.message) for doubt in doubts]


def kept_twins(station, monkeypatch):
    """The twins that the next commands will use, for a test to look at and meddle with."""
    twins = Twins(load_station(station, calibrated=False))
    monkeypatch.setattr("beamctl.sim.hardware.Twins", lambda _: twins)
    return twins


def weights_error_db(found, true):
    """Of every weight that two tables of parts give, but for one common factor."""
    found, true = (p.attenuator[:, :, None] * p.phase_shifter[:, None] for p in (found, true))
    found = found * np.vdot(found, true) / np.vdot(found, found)
    return 20 * np.log10(np.linalg.norm(found - true) / np.linalg.norm(true))
