"""What a reader of the plots sees."""

from itertools import combinations

import numpy as np
import pytest

import beamctl
from tests.rigs import PENCIL, any_codes, load

PLANAR = {"kind": "planar", "columns": 6, "rows": 6, "pitch_wl": 0.5}


def with_beam(codebook, name, **changes):
    beams = {name: codebook.beams[name].model_copy(update=changes)}
    return codebook.model_copy(update={"beams": beams})


@pytest.mark.parametrize("changes", [{}, {"array__geometry": PLANAR}], ids=["line", "panel"])
def test_titles_and_labels_stay_apart_and_on_the_page(tmp_path, changes):
    name = "a_long_name_" * 5
    profile = load(tmp_path, name="long_" * 12, beams={name: PENCIL}, **changes)
    figure = beamctl.plot(profile, any_codes(profile), convergence=True)
    figure.draw_without_rendering()
    labels = [axis.label for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)]
    texts = [text for text in (*figure.subfigs[0].texts, *labels) if text.get_text()]
    boxes = [text.get_window_extent().padded(2) for text in texts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


def test_convergence_is_drawn_on_request_as_the_best_codes_so_far(tmp_path):
    profile = load(tmp_path, beams={"b": PENCIL})
    stages = {"method": [-140, -3], "descent": [9], "rounding": [-4, 1], "walk": [2]}
    codebook = with_beam(any_codes(profile), "b", convergence=stages)
    assert len(beamctl.plot(profile, codebook).axes) == 3
    charts = beamctl.plot(profile, codebook, convergence=True).axes
    (chart,) = (axes for axes in charts if axes.get_xlabel() == "improvement")
    assert list(chart.lines[0].get_ydata()) == [-140, -3, 1, 2]
    assert -25 < chart.get_ylim()[0] < -3


def test_the_cuts_show_every_lobe_though_they_lie_in_different_planes(tmp_path):
    centres = np.array([(-30, 25), (35, -20)])
    lobes = [{"azimuth_deg": int(across), "elevation_deg": int(up)} for across, up in centres]
    beams = {"both": {"kind": "lobes", "lobes": lobes, "ripple_db": 1}}
    profile = load(tmp_path, array__geometry=PLANAR, beams=beams)
    figure = beamctl.plot(profile, beamctl.synthesize(profile), overlay=True)
    for axes, angles in zip(figure.axes, centres.T, strict=True):
        assert np.interp(angles, *axes.lines[0].get_data()) == pytest.approx([0, 0], abs=1.5)
