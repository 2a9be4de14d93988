"""The sidelobes that rounding errors alone would make, and how far under them to look."""

import numpy as np

from beamctl.array.types import BoolArray, FloatArray, IntArray
from beamctl.synthesis.constraints import DB, MOST_MARGIN_DB, SILENCE
from beamctl.synthesis.continuous.starts import guided_starts
from beamctl.synthesis.problem import Problem

# Codes whose errors cancel get their worst lobe some 4 dB under the errors' mean level. With 15,
# descents stall again, and with 5 the codes lose half a dB.
_UNDER_NOISE_DB = 10.0
# However coarse the parts, a descent is never held back near the mask itself.
_LEAST_MARGIN_DB = 10.0
# Of the errors. Their mean level is then known to a dB.
_DRAWS = 16


def _variances(problem: Problem, polar: FloatArray, held: BoolArray) -> FloatArray:
    """By beam and group, the power of each weight's error when it is rounded on its own."""
    steps = problem.step_sizes(problem.nearest(polar)) * ~held
    return np.asarray((steps[0] ** 2 + (steps[1:] * polar[0]) ** 2) / 12)


def plain_rounding_loss_db(problem: Problem, polar: FloatArray, held: BoolArray) -> float:
    """How far independent rounding errors of RMS size would lift the worst sidelobe."""
    variances = _variances(problem, polar, held)
    weights, noise, worst = problem.weights_near(polar), SILENCE, SILENCE
    for b, beam in enumerate(problem.coarse[: problem.beams]):
        power = beam.power(beam.fields(weights[None, b]))[0]
        rows = beam.matrix.dense(np.arange(beam.hard_end, len(power)))
        reference = power[: beam.tops].max()
        noise = max(
            noise, ((np.abs(rows) ** 2).sum(axis=0) @ variances[b]).max(initial=0) / reference
        )
        worst = max(worst, power[beam.hard_end :].max(initial=0) / reference)
    return float(20 * np.log10(1 + np.sqrt(noise / worst)))


def margin_worth_seeking_db(problem: Problem) -> float:
    """With more elements than a top needs, continuous sidelobes fall far under any that codes
    reach. There the cost is so steep that a descent stalls, with hard limits still broken."""
    rng, most_db = np.random.default_rng(0), MOST_MARGIN_DB
    polar = guided_starts(problem, 1, rng)[0]
    weights = problem.weights_near(polar[None])
    sizes = np.sqrt(_variances(problem, polar, problem.without_choice))
    for b, beam in enumerate(problem.coarse[: problem.beams]):
        if beam.tops > 1 and len(beam.constant) > beam.hard_end:
            errors = sizes[b] * np.exp(2j * np.pi * rng.random((_DRAWS, problem.groups)))
            noise = beam.power(beam.fields(errors.astype(weights.dtype)))[:, beam.hard_end :]
            reference = beam.power(beam.fields(weights[:, b]))[0, : beam.tops].mean()
            level = np.median(noise.mean(axis=0)) / (reference + SILENCE)
            most_db = min(most_db, _UNDER_NOISE_DB - DB * np.log(level + SILENCE))
    return max(most_db, _LEAST_MARGIN_DB)


def coarser_part(problem: Problem, ranks: IntArray) -> tuple[BoolArray, float]:
    """The settings of whichever part moves the weights more per step, and by what factor."""
    if problem.without_choice.any():
        return ~problem.without_choice, 1.0
    steps = problem.step_sizes(ranks)
    ratio = float((steps[1] * problem.polar(ranks)[0]).sum() / steps[0].sum())
    coarser = np.zeros(problem.shape, bool)
    coarser[slice(1, None) if ratio > 1 else 0] = True
    return coarser, max(ratio, 1 / (ratio + 1e-9))
