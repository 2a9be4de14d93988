"""What must hold between two searches, whatever the best codes are: a change that cannot make a
mask harder costs no margin."""

import numpy as np
import pytest

import beamctl
from tests.rigs import load

SLACK_DB = 0.5
# Each example takes seconds, which is too long for Hypothesis to shrink one.
SEEDS = range(6)


def design(seed):
    """The changes to the usual profile, and a mask that suits that array."""
    rng = np.random.default_rng(seed)
    columns = int(rng.integers(8, 13))
    geometry = {"kind": "linear", "columns": columns, "pitch_wl": rng.uniform(0.45, 0.52)}
    if seed % 2:
        geometry |= {"kind": "cylinder", "radius_wl": 0.35 * columns}
    lobe_deg = 115 / columns
    mask = {"kind": "pencil", "azimuth_deg": rng.uniform(3, 20), "sidelobe_db": -12}
    mask |= {"sidelobes_from_deg": 1.5 * lobe_deg, "max_loss_db": rng.uniform(4, 8)}
    if width_deg := (0, 30, 45)[seed % 3]:
        mask |= {"kind": "flat_top", "width_deg": width_deg, "ripple_db": rng.uniform(0.7, 2)}
        mask |= {"sidelobes_from_deg": width_deg / 2 + 1.3 * lobe_deg, "max_loss_db": 13}
    element = {"kind": "cosine", "exponent": 0.7}
    array = {"array__geometry": geometry, "array__azimuth_range_deg": [-90, 90]}
    return array | {"array__element": element, "phase_shifter__bits": 5}, mask


def solved(folder, changes, mask):
    return beamctl.synthesize(load(folder, beams={"b": mask}, **changes)).beams["b"]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_mirror_image_a_finer_part_and_a_looser_limit_cost_no_margin(tmp_path, seed):
    changes, mask = design(seed)
    first = solved(tmp_path, changes, mask)
    assert first.met
    others = [
        solved(tmp_path, changes, mask | {"azimuth_deg": -mask["azimuth_deg"]}),
        solved(tmp_path, changes | {"phase_shifter__bits": 6}, mask),
        solved(tmp_path, changes, mask | {"max_loss_db": mask["max_loss_db"] + 3}),
    ]
    assert all(other.met and other.margin_db > first.margin_db - SLACK_DB for other in others)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_gain_never_gives_up_a_mask_that_margin_meets(tmp_path, seed):
    changes, mask = design(seed)
    tight = mask | {"sidelobe_db": solved(tmp_path, changes, mask).sidelobe_db + 0.3}
    for_margin = solved(tmp_path, changes, tight)
    assert for_margin.met
    for_gain = solved(tmp_path, changes | {"synthesis__objective": "gain"}, tight)
    assert for_gain.met and for_gain.loss_db <= for_margin.loss_db + 0.01
