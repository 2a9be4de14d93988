"""The judge: what given weights achieve against a mask, on a grid finer than the search's."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from beamctl.array.directions import between_deg, unit, wrap_deg
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.masks.mask import Limits, Mask
from beamctl.masks.outline import Angles
from beamctl.masks.sampling import Sampler

# Far below what any instrument resolves, and above single-precision rounding.
ROUNDING_DB = 1e-4
# A cut is cheap enough to sample right up to each crest. An area is not, so crests are climbed.
_CUT_PER_LOBE, _AREA_PER_LOBE = 96, 7
# A sample further under the best cannot hide a higher crest at this density.
_PEAK_SEARCH_WINDOW_DB = 1
# Each step halves the stride, and so quarters the error that is left in a crest's level.
_PEAK_SEARCH_STEPS = 5
# A peak's level settles sooner than its place, which these bring to a 2,000th of a lobe.
_POINTING_SEARCH_STEPS = 8
# Spaced geometrically, to suit any beamwidth. Fewer coarsen the interpolation at half power.
_BEAMWIDTH_SAMPLES = 300
_HALF_POWER_DB = 10 * np.log10(2)

_Score = Callable[[FloatArray, Limits], FloatArray]


@dataclass(frozen=True)
class Shortfall:
    """A limit that fails."""

    limit: str
    text: str
    excess: float
    unit: str = " dB"

    def __str__(self) -> str:
        return f"{self.text} by {self.excess:.3g}{self.unit}"


@dataclass(frozen=True)
class Figures:
    """What a beam achieves. Levels are in dB from its reference level, and infinite where the
    mask has no such region. Across a band, each figure that has a limit is the worst."""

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
    pointing_error_deg: float | None = None
    shortfalls: tuple[Shortfall, ...] = ()

    @property
    def breaks_hard_limit(self) -> bool:
        """One under which room earns no margin."""
        return any(shortfall.limit not in ("sidelobes", "null") for shortfall in self.shortfalls)


class Judge:
    """At the array's own frequency. `BandJudge` takes in the rest of its band."""

    def __init__(self, array: ArrayModel, mask: Mask) -> None:
        array = array.at(mask.distance_wl)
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

    def worst_sidelobe(self, weights: ComplexArray) -> tuple[float, float] | None:
        """The azimuth and elevation at which the margin is least, if the mask has one."""
        excess, *direction = self._highest(weights, self._level_db(weights), _over_ceiling)
        return (float(wrap_deg(direction[0])), direction[1]) if np.isfinite(excess) else None

    def worst_directions(self, weights: ComplexArray) -> Angles:
        """Where the reference lies, the peak, and the level that is worst for each limit."""
        level, scores = self._level_db(weights), (_on_top, _as_it_is, _under_floor, _over_cap)
        found = np.array([self._highest(weights, level, s) for s in (*scores, _over_ceiling)])
        _, azimuth, elevation = found[np.isfinite(found[:, 0])].T
        return azimuth, elevation

    def figures(self, weights: ComplexArray) -> Figures:
        found = self.limited_figures(weights)
        azimuth, elevation, view = (
            found.peak_azimuth_deg,
            found.peak_elevation_deg,
            self._array.view,
        )
        assert azimuth is not None and elevation is not None
        peak = float(self._array.level(weights, unit(azimuth, elevation)[None])[0])
        across, upward = (
            self._width(weights, azimuth, elevation, *axis) if spanned else None
            for axis, spanned in (((1, 0), view.spans_azimuth), ((0, 1), view.spans_elevation))
        )
        directivity = self._array.directivity_dbi(weights, peak) if peak else None
        return replace(
            found, beamwidth_deg=across, elevation_beamwidth_deg=upward, directivity_dbi=directivity
        )

    def limited_figures(self, weights: ComplexArray) -> Figures:
        """Without the beamwidths and the directivity, which no mask limits."""
        mask, level = self._mask, self._level_db(weights)
        reference = self._highest(weights, level, _on_top)[0]

        def worst(score: _Score) -> float:
            return self._highest(weights, level, score)[0] - reference

        peak, azimuth, elevation = self._highest(weights, level, _as_it_is)
        pointing = float(between_deg(unit(azimuth, elevation), unit(*mask.centre)))
        margin, overshoot = -worst(_over_ceiling), mask.overshoot_db
        under = worst(_under_floor) + 2 * reference
        over = worst(lambda db, at: np.where(at.cap_db < overshoot, db - at.cap_db, -np.inf))
        ripple = worst(lambda db, at: np.where(at.top, at.shape_db - db, -np.inf)) + 2 * reference
        loss = float(decibels(self._array.full_level(unit(*mask.centre)))) - reference
        nulls = [self._null_db(weights, level, n) - reference for n in range(len(mask.nulls))]
        sidelobes = worst(lambda db, at: db - at.sidelobe_db)
        passed = [
            Shortfall("sidelobes", "the sidelobes exceed their limit", sidelobes),
            *(
                Shortfall("null", f"null {n} exceeds its limit", depth - null.level_db)
                for n, (depth, null) in enumerate(zip(nulls, mask.nulls, strict=True), 1)
            ),
            Shortfall("ripple", "the top drops under its ripple or lower bound", under),
            Shortfall("upper", "the level exceeds its upper bound", over),
            Shortfall(
                "overshoot",
                f"the peak exceeds the {overshoot:g} dB overshoot limit",
                peak - reference - overshoot,
            ),
        ]
        if mask.max_loss_db is not None:
            passed.append(Shortfall("loss", "the loss exceeds its limit", loss - mask.max_loss_db))
        if mask.pointing_deg is not None:
            astray = pointing - mask.pointing_deg
            passed.append(Shortfall("pointing", "the peak strays past pointing_deg", astray, "°"))
        shortfalls = [shortfall for shortfall in passed if shortfall.excess > ROUNDING_DB]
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
            pointing_error_deg=pointing if mask.has_one_peak else None,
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
        is_pointing = score is _as_it_is and self._mask.has_one_peak
        if (is_pointing or not view.is_cut) and np.isfinite(scores.max()):
            best = np.flatnonzero(scores > scores.max() - _PEAK_SEARCH_WINDOW_DB)
            best = best[self._sampler.highest_of_each_lobe(self._directions[best], scores[best])]
            azimuth, elevation = azimuth[best], elevation[best]
            # Staying comes first, so that it wins a tie.
            across, upward = (np.mgrid[1:4, 1:4].reshape(2, 9, 1) % 3) - 1
            steps = _POINTING_SEARCH_STEPS if is_pointing else _PEAK_SEARCH_STEPS
            for climb in range(_PEAK_SEARCH_STEPS if view.is_cut else steps):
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


class BandJudge:
    """Each frequency has its own reference level, and the figures are the worst of them."""

    def __init__(self, array: ArrayModel, mask: Mask) -> None:
        self.judges = [Judge(tuned, mask) for tuned in array.at_each_frequency]

    def figures(self, weights: ComplexArray) -> Figures:
        """`weights` are by frequency and element."""
        return worst_of(self.by_frequency(weights))

    def by_frequency(self, weights: ComplexArray) -> list[Figures]:
        others = zip(self.judges[1:], weights[1:], strict=True)
        return [self.judges[0].figures(weights[0]), *(j.limited_figures(w) for j, w in others)]


def worst_of(found: list[Figures]) -> Figures:
    """The peak's place, the beamwidths and the directivity are those of the first."""
    failing = sorted((s for one in found for s in one.shortfalls), key=lambda s: s.excess)
    first_seen = {s.text: s for one in found for s in one.shortfalls}
    pointing = [one.pointing_error_deg for one in found if one.pointing_error_deg is not None]
    return replace(
        found[0],
        met=all(one.met for one in found),
        margin_db=min(one.margin_db for one in found),
        sidelobe_db=max(one.sidelobe_db for one in found),
        ripple_db=max(one.ripple_db for one in found),
        overshoot_db=max(one.overshoot_db for one in found),
        loss_db=max(one.loss_db for one in found),
        null_db=tuple(map(max, zip(*(one.null_db for one in found), strict=True))),
        pointing_error_deg=max(pointing, default=None),
        shortfalls=tuple((first_seen | {s.text: s for s in failing}).values()),
    )


def _as_it_is(level_db: FloatArray, _: Limits) -> FloatArray:
    return level_db


def _over_ceiling(level_db: FloatArray, limits: Limits) -> FloatArray:
    return level_db - limits.ceiling_db


def _under_floor(level_db: FloatArray, limits: Limits) -> FloatArray:
    return limits.floor_db - level_db


def _over_cap(level_db: FloatArray, limits: Limits) -> FloatArray:
    return level_db - limits.cap_db


def _on_top(level_db: FloatArray, limits: Limits) -> FloatArray:
    return np.where(limits.top, level_db - limits.shape_db, -np.inf)
