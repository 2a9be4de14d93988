"""A square array with any number of beams, whose codes come from a formula and take no search."""

import numpy as np
import tomli_w

import beamctl

FIGURES = {"met": True, "margin_db": 1.25, "sidelobe_db": -13.25, "ripple_db": 0.0, "loss_db": 0.0}


def square_station(folder, side, beams, dead=(), **figures):
    """The beams `scan_az…` point from azimuth −50° upward, in steps of a tenth of a degree."""
    grid = {"azimuth_deg": [-50, -50 + (beams - 1) / 10], "azimuth_step_deg": 0.1}
    scan = {"kind": "pencil", "sidelobes_from_deg": 160 / side, "sidelobe_db": -12, "grid": grid}
    array = {
        "frequency_hz": 3e9,
        "geometry": {"kind": "planar", "columns": side, "rows": side, "pitch_wl": 0.5},
        "element": {"kind": "cosine", "exponent": 0.25},
        "failed_elements": list(dead),
    }
    parts = {
        "attenuator": {"bits": 6, "step_db": 0.5},
        "phase_shifter": {"bits": 6, "direction": "delay"},
    }
    data = {"format": 1, "name": "square", "array": array, **parts, "beams": {"scan": scan}}
    (folder / "profile.toml").write_text(tomli_w.dumps(data))
    profile, columns = beamctl.load_profile(folder / "profile.toml"), np.arange(side**2) % side

    def beam(mask):
        delays = np.rint(64 * 0.5 * columns * np.sin(np.radians(mask.azimuth_deg))).astype(int)
        codes = {"attenuator_codes": [0] * side**2, "phase_codes": (delays % 64).tolist()}
        return beamctl.Beam(**FIGURES, **figures, **codes)

    beamctl.Codebook(
        format=1,
        profile="square",
        fingerprint=profile.fingerprint,
        method="epso",
        seed=0,
        beams={name: beam(mask) for name, mask in profile.masks.items()},
    ).save(folder / "codes.json")
    every = list(range(1, side**2 + 1))
    board = {"name": "all", "simulated": True, "timeout_s": 10}
    station = {"format": 1, "id": "lab1", "profile": "profile.toml", "codebook": "codes.json"}
    station["boards"] = [board | {"attenuators": every, "phase_shifters": every}]
    (folder / "station.toml").write_text(tomli_w.dumps(station))
    return folder / "station.toml"
