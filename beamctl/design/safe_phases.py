"""Safe for an array without attenuators: the phase codes with the lowest peak."""

from dataclasses import replace

from beamctl.array.directions import Sector
from beamctl.profile.profile import Profile
from beamctl.synthesis.scattering import lowest_peak_codes


def quietest_phase_codes(profile: Profile) -> list[int]:
    """The same for the same array. The power is scattered, and none of it is absorbed."""
    array = profile.array
    if array.elements.covers_sphere:
        # A narrow field of view must not let the codes hide a beam just outside it.
        (left, right), view = array.view.azimuth_deg, array.view
        heights = (-90, 90) if view.spans_elevation else view.elevation_deg
        around = (min(left, -90), max(right, 90)) if view.spans_azimuth else view.azimuth_deg
        array = replace(array, view=Sector(around, heights))
    return [int(code) for code in lowest_peak_codes(replace(array, band=(), uncertainty=0))]
