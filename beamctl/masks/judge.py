"""The judge: what given weights achieve against a mask, on a grid finer than the search's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from beamctl.array.directions import unit, wrap_deg
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import OVERSHOOT_DB, Limits, Mask
from beamctl.masks.sampling import Sampler

# Far below what any instrument resolves, and above single-precision rounding.
ROUNDING_DB = 1e-4
# A cut is cheap enough to sample right up to each crest. An area is not, so crests are climbed.
_CUT_PER_LOBE, _AREA_PER_LOBE = 96, 7
# A sample further under the best cannot hide a higher crest at this density.
_PEAK_SEARCH_WINDOW_DB = 1
# Each step halves the stride, and so quarters the error that is left in a crest's level.
_PEAK_SEARCH_STEPS = 5
# Spaced geometrically, to suit any beamwidth. Fewer coarsen the interpolation at half power.
_BEAMWIDTH_SAMPLES = 300
_HALF_POWER_DB = 10 * np.log10(2)

_Score = Callable[[FloatArray, Limits], FloatArray]


@dataclass(frozen=True)
class Shortfall:
    """A limit that fails."""

    limit: str
    text: str
    excess_db: float

    def __str__(self) -> str:
        return f"{self.text} by {self.excess_db:.3g} dB"


@dataclass(frozen=True)
class Figures:
    """What a beam achieves. Levels are in dB from its reference level."""

    met: bool
    margin_db: float
    sidelobe_db: float
    ripple_db: float
    overshoot_db: float
    loss_db: float
    null_db: tuple[float, ...] = ()
    peak_azimuth_deg: float | None = None
    peak_elevation_deg: float | None = None
    beamwidth_deg: float | None = None
    """Between the half-power points in azimuth, through the peak."""
    elevation_beamwidth_deg: float | None = None
    directivity_dbi: float | None = None
    shortfalls: tuple[Shortfall, ...] = ()


class Judge:
    def __init__(self, array: ArrayModel, mask: Mask) -> None:
        self._array, self._mask = array, mask
        self._sampler = sampler = Sampler(array)
        per_lobe = _CUT_PER_LOBE if array.view.is_cut else _AREA_PER_LOBE
        self._step_deg = sampler.step_deg(per_lobe)
        sampled = sampler.for_mask(mask, per_lobe)
        self._azimuth, self._elevation = sampled.azimuth_deg, sampled.elevation_deg
        self._directions = unit(self._azimuth, self._elevation)
        self._limits = mask.limits(self._azimuth, self._elevation)

    def reference_db(self, weights: ComplexArray) -> float:
        """20 log10 |F| at the mask's 0 dB."""
        return self._highest(weights, self._level_db(weights), _on_top)[0]

    def figures(self, weights: ComplexArray) -> Figures:
        mask, level = self._mask, self._level_db(weights)
        reference = self._highest(weights, level, _on_top)[0]

        def worst(score: _Score) -> float:
            return self._highest(weights, level, score)[0] - reference

        peak, azimuth, elevation = self._highest(weights, level, lambda db, _: db)
        margin = -worst(lambda db, at: db - at.ceiling_db)
        under = worst(lambda db, at: at.floor_db - db) + 2 * reference
        over = worst(lambda db, at: np.where(at.cap_db < OVERSHOOT_DB, db - at.cap_db, -np.inf))
        ripple = worst(lambda db, at: np.where(at.top, at.shape_db - db, -np.inf)) + 2 * reference
        loss = float(decibels(self._array.full_level(unit(*mask.centre)))) - reference
        nulls = [self._null_db(weights, level, n) - reference for n in range(len(mask.nulls))]
        sidelobes = worst(lambda db, at: db - at.sidelobe_db)
        passed = [
            Shortfall("sidelobes", "the sidelobes pass their limit", sidelobes),
            *(
                Shortfall("null", f"null {n} passes its limit", depth - null.level_db)
                for n, (depth, null) in enumerate(zip(nulls, mask.nulls, strict=True), 1)
            ),
            Shortfall("ripple", "the top drops under its ripple or lower bound", under),
            Shortfall("upper", "the level passes its upper bound", over),
            Shortfall(
                "overshoot",
                f"the peak passes the {OVERSHOOT_DB} dB overshoot limit",
                peak - reference - OVERSHOOT_DB,
            ),
        ]
        if mask.max_loss_db is not None:
            passed.append(Shortfall("loss", "the loss passes its limit", loss - mask.max_loss_db))
        shortfalls = [shortfall for shortfall in passed if shortfall.excess_db > ROUNDING_DB]
        view = self._array.view
        return Figures(
            met=not shortfalls and margin >= -ROUNDING_DB,
            margin_db=margin,
            sidelobe_db=worst(lambda db, at: np.where(at.sidelobe_db < np.inf, db, -np.inf)),
            ripple_db=max(ripple, 0.0),
            overshoot_db=peak - reference,
            loss_db=loss,
            null_db=tuple(nulls),
            peak_azimuth_deg=float(wrap_deg(azimuth)),
            peak_elevation_deg=elevation,
            beamwidth_deg=self._width(weights, azimuth, elevation, 1, 0)
            if view.spans_azimuth
            else None,
            elevation_beamwidth_deg=self._width(weights, azimuth, elevation, 0, 1)
            if view.spans_elevation
            else None,
            directivity_dbi=self._array.directivity_dbi(weights, 10 ** (peak / 20))
            if weights.any()
            else None,
            shortfalls=tuple(shortfalls),
        )

    def _level_db(self, weights: ComplexArray) -> FloatArray:
        return decibels(self._array.level(weights, self._directions))

    def _null_db(self, weights: ComplexArray, level: FloatArray, index: int) -> float:
        alone = Mask(nulls=self._mask.nulls[index : index + 1])

        def inside(db: FloatArray, at: Limits) -> FloatArray:
            return np.where(at.ceiling_db < np.inf, db, -np.inf)

        return self._highest(weights, level, inside, alone)[0]

    def _highest(
        self, weights: ComplexArray, level: FloatArray, score: _Score, mask: Mask | None = None
    ) -> tuple[float, float, float]:
        """The highest score and its direction. Over an area, the best samples climb their lobes."""
        azimuth, elevation, view = self._azimuth, self._elevation, self._array.view
        scores = score(level, mask.limits(azimuth, elevation) if mask else self._limits)
        if not view.is_cut and np.isfinite(scores.max()):
            best = np.flatnonzero(scores > scores.max() - _PEAK_SEARCH_WINDOW_DB)
            best = best[self._sampler.highest_of_each_lobe(self._directions[best], scores[best])]
            azimuth, elevation = azimuth[best], elevation[best]
            across, upward = np.mgrid[-1:2, -1:2].reshape(2, 9, 1)
            for climb in range(_PEAK_SEARCH_STEPS):
                step = self._step_deg / 2**climb
                azimuths, elevations = azimuth + across * step, elevation + upward * step
                inside = view.contains(azimuths, elevations)
                azimuths = np.where(inside, azimuths, azimuth).ravel()
                elevations = np.where(inside, elevations, elevation).ravel()
                near = decibels(self._array.level(weights, unit(azimuths, elevations)))
                tried = score(near, (mask or self._mask).limits(azimuths, elevations))
                won = tried.reshape(9, -1).argmax(axis=0) * len(best) + np.arange(len(best))
                azimuth, elevation, scores = azimuths[won], elevations[won], tried[won]
        at = int(scores.argmax())
        return float(scores[at]), float(azimuth[at]), float(elevation[at])

    def _width(
        self, weights: ComplexArray, azimuth: float, elevation: float, across: int, upward: int
    ) -> float | None:
        """The half-power width along one angle, or None where the view ends first."""
        offsets = np.concatenate([[0], np.geomspace(self._step_deg, 180, _BEAMWIDTH_SAMPLES)])
        width = 0.0
        for side in (-offsets, offsets):
            azimuths, elevations = azimuth + across * side, elevation + upward * side
            inside = np.logical_and.accumulate(self._array.view.contains(azimuths, elevations))
            level = decibels(self._array.level(weights, unit(azimuths, elevations)[inside]))
            drop = level[0] - level
            first = int((drop >= _HALF_POWER_DB).argmax())
            if first == 0:
                return None
            last_two = slice(first - 1, first + 1)
            width += float(np.interp(_HALF_POWER_DB, drop[last_two], offsets[last_two]))
        return width


def _on_top(level_db: FloatArray, limits: Limits) -> FloatArray:
    return np.where(limits.top, level_db - limits.shape_db, -np.inf)
