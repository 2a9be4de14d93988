"""Several beams over each other, on one scale, so that their gains compare too."""

import numpy as np
from matplotlib.figure import Figure

from beamctl.profile.codebook import Codebook
from beamctl.profile.profile import Profile
from beamctl.report.canvas import add_title, drawing
from beamctl.report.curves import at_distance, cuts, depth_db


def overlaid(profile: Profile, codebook: Codebook, names: list[str]) -> Figure:
    """Each is cut through its own centre, at its own distance. 0 dB is the highest of them all."""
    levels = {}
    for name in names:
        mask, weights = profile.masks[name], codebook.beams[name].weights(profile)
        array = profile.array.at(mask.distance_wl)
        levels[name] = [(cut, cut.level_db(array, weights, 0)) for cut in cuts(array, mask)]
    highest_db = max(level.max() for own in levels.values() for _, level in own)
    foot_db = min(depth_db(profile.masks[name], profile.array) for name in names) - 10
    planes = [cut.plane for cut, _ in levels[names[0]]]
    with drawing(11, 4.5 * len(planes)) as figure:
        for n, axes in enumerate(np.ravel(figure.subplots(len(planes)))):
            lines = [
                axes.plot(own[n][0].angle_deg, own[n][1] - highest_db)[0] for own in levels.values()
            ]
            axes.set(xlabel=f"{planes[n]} (°)", ylabel="level (dB)", ylim=(foot_db, 3))
            axes.margins(x=0)
            axes.grid(alpha=0.25)
        # A legend would leave out a name that starts with an underscore.
        labels = [f" {name}{at_distance(profile, profile.masks[name])}" for name in names]
        figure.legend(lines, labels, loc="outside right center")
        add_title(figure, f"{profile.name}: each beam cut through its own centre, on one scale")
    return figure
