"""Whether a part's sweeps tell its gains at the frequencies where the masks must hold.

What all states and elements share changes no beam, so only their differences count.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from beamctl.array.types import BoolArray, ComplexArray, FloatArray
from beamctl.formats.frequency_sweep import FrequencySweep
from beamctl.profile.measured_parts import PartFiles

# A state that is weaker than this share of the strongest adds little, and its phase may be noise.
_WEAKEST = 0.05
# Between two samples, a phase is taken to turn the short way. Where the states' turns differ by
# more than this, some may have gone the long way.
_MOST_SPREAD_DEG = 135
# Errors as shares of the strongest state: 2° or 0.3 dB of interpolation, and 6° or 0.8 dB of a
# ripple, which holds the analyser's noise too.
_MOST_ERROR, _MOST_RIPPLE = 0.035, 0.1
# Enough of a fine sweep's samples in the band to find a resonance.
_MOST_PROBES = 100
# In degrees over the centre frequency: what half a wavelength of line takes off the phase.
_SURE_SLOPE_DEG = 180
# A larger step forward is more likely the rest of a turn backward, through a long cable.
_FINE_STEP_DEG = 60


def check_sweeps(files: PartFiles) -> Iterator[str]:
    sweeps, hertz = files.sweeps, files.band.frequencies_hz
    if not sweeps:
        return
    gains = _at(sweeps, hertz)
    is_strong = np.abs(gains) >= _WEAKEST * np.abs(gains).max(axis=1, keepdims=True)
    steps = np.hstack([sweep.steps_deg(hertz) for sweep in sweeps])
    spreads = np.array([np.ptp(row[kept]) for row, kept in zip(steps, is_strong, strict=True)])
    errors = _differences(_at(sweeps, hertz, bent=True), gains)
    where, mend = files.part.where, "Sweep in finer steps, or with a point at that frequency."
    if spreads.max() > _MOST_SPREAD_DEG:
        yield (
            f"{where}: its sweep is too coarse to interpolate at {hertz[spreads.argmax()] / 1e9:g} "
            f"GHz. From one point to the next, its phases turn by angles that lie "
            f"{spreads.max():.0f}° apart. {mend}"
        )
    elif errors.max() > _MOST_ERROR:
        yield (
            f"{where}: its sweep is too coarse to interpolate at {hertz[errors.argmax()] / 1e9:g} "
            f"GHz. It bends so sharply there that a gain may be off by {errors.max():.0%}. {mend}"
        )
    else:
        yield from _between_band_points(files, gains)
    yield from _rising(files, is_strong[0])


def _rising(files: PartFiles, is_strong: BoolArray) -> Iterator[str]:
    steps, slopes = np.hstack([_mean_turns_deg(sweep) for sweep in files.sweeps])[:, is_strong]
    is_steep = np.median(slopes) * files.band.centre_hz > _SURE_SLOPE_DEG
    if is_steep and steps.min() > 0 and np.median(steps) < _FINE_STEP_DEG:
        yield (
            f"{files.part.where}: its phases rise with frequency, and a real path's fall. They may "
            "have the wrong sign, as from a solver that uses exp(-iωt), which mirrors every beam. "
            "Or the sweep is too coarse for its cables, or too much delay was taken out."
        )


def _between_band_points(files: PartFiles, gains: ComplexArray) -> Iterator[str]:
    """The masks are judged at a few frequencies, and a resonance may lie between them."""
    (low, high), first = files.band.edges_hz, files.sweeps[0]
    inside = first.frequencies_hz[(low < first.frequencies_hz) & (first.frequencies_hz < high)]
    if not len(inside):
        return
    probes = inside[:: 1 + len(inside) // _MOST_PROBES].tolist()
    order = np.argsort(files.band.frequencies_hz)
    # Cables turn all states alike, and much faster than these few points could follow.
    steadiest = np.abs(gains).min(axis=0).argmax()
    turned = gains[order] * np.exp(-1j * np.angle(gains[order, steadiest, None]))
    judged = FrequencySweep(first.path, np.sort(files.band.frequencies_hz), turned)
    ripples = _differences(judged.at(probes), _at(files.sweeps, probes))
    if ripples.max() > _MOST_RIPPLE:
        yield (
            f"{files.part.where}: at {probes[ripples.argmax()] / 1e9:g} GHz, a gain is "
            f"{ripples.max():.0%} off the line between the frequencies at which the masks are "
            "judged. They are too coarse for this part. Narrow bandwidth_hz, or check a profile "
            "for that frequency."
        )


def _at(
    sweeps: list[FrequencySweep], frequencies_hz: Sequence[float], *, bent: bool = False
) -> ComplexArray:
    """By frequency and state."""
    return np.hstack([sweep.at(frequencies_hz, bent=bent) for sweep in sweeps])


def _differences(gains: ComplexArray, true: ComplexArray) -> FloatArray:
    """By frequency, the largest error that a common factor leaves, over the strongest state."""
    common = (true * gains.conj()).sum(axis=1) / ((np.abs(gains) ** 2).sum(axis=1) + 1e-300)
    errors = np.abs(common[:, None] * gains - true).max(axis=1)
    return np.asarray(errors / (np.abs(true).max(axis=1) + 1e-300))


def _mean_turns_deg(sweep: FrequencySweep) -> FloatArray:
    """How each state's phase changes with each point, and with each hertz."""
    turned = np.angle(sweep.gains[1:] * sweep.gains[:-1].conj(), deg=True).sum(axis=0)
    return np.stack(
        [turned / (n or 1) for n in (len(sweep.gains) - 1, np.ptp(sweep.frequencies_hz))]
    )
