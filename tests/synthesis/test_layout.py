import json

import numpy as np
import pytest

from tests.rigs import load
from tests.tools import run

SEVENTEEN = "--elements", 17, "--aperture-wl", 9.744, "--min-spacing-wl", 0.5


def laid_out(folder, *options):
    assert run("layout", *SEVENTEEN, *options, "-o", folder / "at.json").returncode == 0
    positions = np.array(json.loads((folder / "at.json").read_text())["positions_wl"])
    angles = np.linspace(0, 90, 18001)
    field = np.exp(2j * np.pi * np.outer(np.sin(np.radians(angles)), positions)).mean(axis=1)
    assert len(positions) == 17 and np.diff(positions).min() >= 0.5
    assert np.ptp(positions) == pytest.approx(9.744)
    return angles, 20 * np.log10(np.abs(field))


@pytest.mark.parametrize("method", ["mga", "levy"])
def test_seventeen_elements_reach_the_best_published_level(tmp_path, method):
    _, level = laid_out(tmp_path, "--method", method)
    assert level[(np.diff(level) > 0).argmax() :].max() <= -19.89
    assert load(tmp_path, array__geometry={"kind": "custom", "file": "at.json"}).elements == 17


def test_a_null_is_held(tmp_path):
    angles, level = laid_out(tmp_path, "--null", "20:23:-32")
    assert level[(angles >= 20) & (angles <= 23)].max() <= -32


@pytest.mark.parametrize(
    ("options", "reason"),
    [(("--elements", 30), "need an aperture of 14.5"), (("--null", "0:2:-30"), "main lobe")],
)
def test_an_impossible_layout_is_refused(tmp_path, options, reason):
    done = run("layout", *SEVENTEEN, *options, "-o", tmp_path / "at.json")
    assert done.returncode == 2 and reason in done.stderr and not (tmp_path / "at.json").exists()
