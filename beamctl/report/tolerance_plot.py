"""The spread of a beam's pattern and margin over many imperfect arrays."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.ticker import MaxNLocator

from beamctl.array.types import ComplexArray
from beamctl.masks.judge import Judge
from beamctl.masks.tolerance import Trials
from beamctl.profile.codebook import Codebook
from beamctl.profile.profile import Profile
from beamctl.report.canvas import BLUE, RED, add_title, canvas, draw_mask
from beamctl.report.curves import at_distance, cuts, depth_db

_MOST_DRAWN = 1000


def plot_tolerance(
    profile: Profile,
    codebook: Codebook,
    results: Mapping[str, Trials],
    errors: ComplexArray,
    path: Path,
) -> None:
    with canvas(path, 11, 3.5 * len(results)) as figure:
        rows = figure.subfigures(len(results), 1, squeeze=False)[:, 0]
        for row, (name, trials) in zip(rows, results.items(), strict=True):
            left, right = row.subplots(1, 2, width_ratios=[2.4, 1])
            mask, weights = profile.masks[name], codebook.beams[name].weights(profile)
            array = profile.array.at(mask.distance_wl)
            cut, reference = cuts(array, mask)[0], Judge(array, mask).reference_db(weights)
            spread = cut.level_db(array, weights[:, None] * errors[:_MOST_DRAWN].T, reference)
            draw_mask(left, cut, depth_db(mask, array))
            low, high = np.percentile(spread, [5, 95], axis=1)
            left.fill_between(cut.angle_deg, low, high, color=BLUE, alpha=0.25, label="5 to 95%")
            level = cut.level_db(array, weights, reference)
            left.plot(cut.angle_deg, level, color=BLUE, label="no errors")
            left.legend(
                loc="upper right" if mask.centre[cut.plane == "elevation"] <= 0 else "upper left"
            )
            add_title(row, f"{name}{at_distance(profile, mask)}: {_verdict(trials)}")
            margins = trials.margin_db
            if not np.isfinite(margins).all():
                right.set_axis_off()
                continue
            right.hist(margins, 40, (margins.min() - 0.05, margins.max() + 0.05), color=BLUE)
            right.axvline(0, color=RED)
            right.set(xlabel="sidelobe margin (dB)", ylabel="arrays")
            right.yaxis.set_major_locator(MaxNLocator("auto", integer=True))


def _verdict(trials: Trials) -> str:
    """The margin does not show the arrays that fail on another limit."""
    told = f"{trials.met.mean():.1%} of {len(trials.met):,} arrays meet the mask"
    broken = [f"{limit} ({own.mean():.1%})" for limit, own in trials.broken.items() if own.any()]
    return f"{told}. The others fail on {', '.join(broken)}" if broken else told
