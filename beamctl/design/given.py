"""A given beam's codes, and their verdict."""

import numpy as np

from beamctl.array.directions import unit
from beamctl.array.model import ArrayModel
from beamctl.array.nearest import nearest_codes
from beamctl.array.probe import probe_paths
from beamctl.array.tapers import Taper
from beamctl.array.types import ComplexArray
from beamctl.masks.judge import BandJudge
from beamctl.masks.mask import Mask
from beamctl.profile.given import Given, GivenCodes, GivenWeights
from beamctl.synthesis.result import Found


def realised(array: ArrayModel, mask: Mask, given: Given, *, quantized: bool) -> Found:
    wanted, codes = _weights(array, mask, given), ((), ())
    if not quantized:
        wanted = wanted * (array.parts.strongest > 0)
        weights = np.tile(wanted / np.abs(wanted).max(), (len(array.at_each_frequency), 1))
        return Found(*codes, weights, BandJudge(array, mask).by_frequency(weights), is_given=True)
    if isinstance(given, GivenCodes):
        attenuators, phases = given.attenuators, given.phases
    else:
        attenuators, phases = (tuple(own.tolist()) for own in nearest_codes(array.parts, wanted))
    weights = array.band_weights(attenuators, phases)
    figures = BandJudge(array, mask).by_frequency(weights)
    return Found(attenuators, phases, weights, figures, is_given=True)


def moved(array: ArrayModel, given: Given, old: Mask, new: Mask) -> Given:
    """A taper is pointed afresh. Codes and weights keep their shape."""
    if isinstance(given, Taper) or old.centre == new.centre:
        return given
    return GivenWeights(tuple(turned(array, _weights(array, old, given), old, new).tolist()))


def turned(array: ArrayModel, weights: ComplexArray, old: Mask, new: Mask) -> ComplexArray:
    """With the phases that move a beam from one mask's centre to the other's."""
    return np.asarray(weights * _focus(array, new) * _focus(array, old).conj())


def _focus(array: ArrayModel, mask: Mask) -> ComplexArray:
    paths = probe_paths(array.elements, unit(*mask.centre), mask.distance_wl)
    return np.asarray(np.exp(-1j * np.angle(np.nan_to_num(paths))))


def _weights(array: ArrayModel, mask: Mask, given: Given) -> ComplexArray:
    if isinstance(given, GivenCodes):
        return array.parts.weights(given.attenuators, given.phases)
    if isinstance(given, GivenWeights):
        return np.array(given.weights)
    return np.asarray(given.amplitudes(array.elements.positions_wl) * _focus(array, mask))
