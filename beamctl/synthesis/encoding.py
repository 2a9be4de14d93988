"""How a point of the unit cube becomes weights, and what it costs there."""

from dataclasses import dataclass

import numpy as np

from beamctl.array.types import ComplexArray, FloatArray
from beamctl.synthesis.constraints import DB
from beamctl.synthesis.methods.space import Space
from beamctl.synthesis.problem import Problem

# The Bernstein order M runs from 1 to 1 + this. More spends the range on very narrow tapers.
_BERNSTEIN_ORDER_SPAN = 39


@dataclass(frozen=True, eq=False)
class Encoding:
    problem: Problem
    quantized: bool = True
    bernstein: bool = False
    """Four numbers give a taper, and the phases are those that add up at each beam's centre."""
    flat_top_weight: float | None = None
    """Where given, the cost is the EPSO paper's fitness with this weight."""

    def space(self, seeds: FloatArray | None = None) -> Space:
        """`seeds` are in polar form."""
        if self.bernstein:
            return Space.box(self.cost, 4)
        amplitudes = np.arange(self.problem.size) < self.problem.groups
        seeded = None if seeds is None else self.points(seeds)
        return Space(self.cost, ~amplitudes, amplitudes, seeds=seeded)

    def points(self, polar: FloatArray) -> FloatArray:
        """A beam's common phase is taken out, so that like beams lie close together."""
        problem = self.problem
        phases = polar[:, 1:] - problem.cophased
        phases -= np.angle((polar[:, :1] * np.exp(1j * phases)).sum(axis=-1, keepdims=True))
        levels, turns = polar[:, :1] / problem.amplitudes[:, -1], (phases / (2 * np.pi) + 0.5) % 1
        return np.concatenate([levels, turns], axis=1).reshape(len(polar), -1)

    def polar(self, points: FloatArray) -> FloatArray:
        problem = self.problem
        polar = np.empty((len(points), *problem.shape))
        polar[:, 1:] = problem.cophased
        if self.bernstein:
            along = problem.members[0] / max(problem.task.array.count - 1, 1)
            peak, left, right, order = points.T[..., None]
            polar[:, 0] = bernstein_taper(
                along, peak, left, right, 1 + _BERNSTEIN_ORDER_SPAN * order
            )
        else:
            points = points.reshape(polar.shape)
            polar[:, 0] = points[:, 0]
            polar[:, 1:] += (points[:, 1:] - 0.5) * 2 * np.pi
        polar[:, 0] *= problem.amplitudes[:, -1]
        return polar

    def weights(self, points: FloatArray) -> ComplexArray:
        problem, polar = self.problem, self.polar(points)
        if self.quantized:
            return problem.weights(problem.nearest(polar))
        return problem.weights_near(problem.within_reach(polar))

    def cost(self, points: FloatArray) -> FloatArray:
        if self.flat_top_weight is None:
            return self.problem.cost(self.weights(points), self.problem.working)
        fitness = paper_fitness(self.problem, self.weights(points), self.flat_top_weight)
        return np.asarray(20 * np.log10(fitness + 1e-9))


def bernstein_taper(
    along: FloatArray, peak: FloatArray, left: FloatArray, right: FloatArray, order: FloatArray
) -> FloatArray:
    """Eq. 3 of Liu et al. (2006), with A, B1, B2 and M: `left` at 0, 1 at `peak`, `right` at 1."""
    peak = np.clip(peak, 1e-6, 1 - 1e-6)
    hump = (along / peak) ** (order * peak) * ((1 - along) / (1 - peak)) ** (order * (1 - peak))
    end = np.where(along <= peak, left, right)
    return np.asarray(end + (1 - end) * hump)


def paper_fitness(problem: Problem, weights: ComplexArray, flat_top_weight: float) -> FloatArray:
    """Eq. 2 to 7 of Li et al. (2010), in dB: the RMS excess over the mask, summed over the beams,
    plus the weighted RMS error of each shaped top. The paper sets no limit on loss."""
    fitness = np.zeros(len(weights))
    for b, beam in enumerate(problem.working):
        level = DB * np.log(beam.power(beam.fields(weights[:, b])))
        level -= level[:, : beam.tops].max(axis=1, keepdims=True)
        radiating = beam.matrix.samples.scale[beam.tops :] > 0
        excess = np.maximum(level[:, beam.tops :][:, radiating], 0)
        fitness += np.sqrt((excess**2).mean(axis=1))
        fitness += flat_top_weight * np.sqrt((level[:, : beam.tops] ** 2).mean(axis=1))
    return fitness
