"""One beam's measured cut, judged against its mask as the prediction is."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicHermiteSpline, PchipInterpolator

from beamctl.array.directions import angles
from beamctl.array.model import ArrayModel, decibels
from beamctl.array.parts import Parts
from beamctl.array.types import ComplexArray, FloatArray
from beamctl.errors import BeamctlError, InputError, warn
from beamctl.masks.judge import Figures, Judge
from beamctl.masks.mask import Mask
from beamctl.measurement.azimuths import Azimuths, warn_if_near
from beamctl.measurement.readings import SAME_BENCH_DB
from beamctl.measurement.recorder import Progress, Recorder
from beamctl.measurement.rig import Rig
from beamctl.measurement.stops import Stops, check_drift
from beamctl.profile.codebook import Beam
from beamctl.runs.watch import BenchError, Fault

PER_LOBE = 8
"""At this many steps to a lobe, a crest lies under 0.2 dB over the nearest reading."""
# With fewer, it can lie 1 dB over it.
_FEWEST_PER_LOBE = 3
# A cut that stays over this share of its peak may be a leak, and not the array.
_FLAT = 0.5
# A reading whose neighbours are both over this share of it has no null beside it.
_ROUND = 0.5
_ONE = np.ones(1, complex)


@dataclass(frozen=True, eq=False)
class Curve:
    level_db: FloatArray
    """From the mask's reference level."""
    figures: Figures


@dataclass(frozen=True, eq=False)
class MeasuredCut:
    azimuth_deg: FloatArray
    """As the turntable read them."""
    measured: Curve
    predicted: Curve
    array: ArrayModel
    """The profile's, with the cut as its field of view."""
    advice: str | None


class BeamCut:
    """Making one checks it, and touches no hardware."""

    def __init__(self, rig: Rig, sweep: Azimuths, mask: Mask) -> None:
        self._rig, self._sweep = rig, sweep
        # A cut has no absolute level to count the loss from.
        self._mask = replace(mask, max_loss_db=None, distance_wl=None)
        self._distance_wl = mask.distance_wl
        self._check_plan()

    def prepare(self, beam: Beam, journal_path: Path) -> Recorder:
        self._codes = beam.attenuator_codes, beam.phase_codes
        azimuths = self._sweep.azimuths_deg.tolist()
        self.recorder = Recorder(self._rig, journal_path, len(azimuths), self._codes, azimuths)
        return self.recorder

    def run(self, progress: Progress) -> MeasuredCut:
        recorder, targets = self.recorder, self._sweep.azimuths_deg.tolist()
        with recorder.running(targets, progress):
            cut = Stops(recorder, targets, lambda: recorder.level(*self._codes), self._again).read()
            azimuths, sizes = cut.azimuths_deg, np.abs(cut.readings[:, 0])
            self._check_heard(sizes)
        array = replace(self._rig.station.profile.array, view=self._sweep.view, band=())
        weights = array.parts.weights(*self._codes)
        first, last = targets[0], targets[-1]
        expected = np.abs([self._rig.probe.paths(a) @ weights for a in azimuths.clip(first, last)])
        curves = (self._judged(array, azimuths, each) for each in (sizes, expected))
        measured, predicted = curves
        try:
            check_drift(cut, measured.figures.margin_db)
        except BeamctlError:
            recorder.journal.path.unlink()
            raise
        return MeasuredCut(
            azimuths, measured, predicted, array, self._advice(array, weights, predicted)
        )

    def _advice(self, array: ArrayModel, weights: ComplexArray, predicted: Curve) -> str | None:
        """Where the model meets the mask at the beam's own distance, and not at the probe's."""
        as_designed = Judge(array, replace(self._mask, distance_wl=self._distance_wl))
        if predicted.figures.met or not as_designed.limited_figures(weights).met:
            return None
        distance_m = self._rig.probe.table.distance_m
        own = "in the far field" if self._distance_wl is None else "at its own distance"
        mend = (
            f"To design it for the probe, give the beam distance_m = {distance_m:g}."
            if distance_m
            else "Give the instrument its distance_m, or take distance_m out of the beam."
        )
        return f"The probe's distance makes this beam miss: the model meets the mask {own}. {mend}"

    def _again(self, _: int) -> complex:
        return self._rig.read(*self._codes)

    def _check_heard(self, sizes: FloatArray) -> None:
        """A flat cut is the array's own only if other codes give another level."""
        low, high = sizes.min(), sizes.max()
        if low >= _FLAT * high:
            margin = high * 10 ** (SAME_BENCH_DB / 20) - low
            others = (abs(self.recorder.read(a, phased=False)) for a in self.recorder.others)
            if all(low - margin <= size <= high + margin for size in others):
                self.recorder.journal.forget("")
                raise BenchError(Fault.FROZEN if low == high else Fault.DEAF, high)

    def _judged(self, array: ArrayModel, azimuths_deg: FloatArray, sizes: FloatArray) -> Curve:
        cut = _Cut(array.elements.positions_wl, azimuths_deg, sizes, self._sweep.is_full_turn)
        judge = Judge(ArrayModel(cut, Parts(_ONE[None], _ONE[None]), array.view), self._mask)
        return Curve(decibels(sizes) - judge.reference_db(_ONE), judge.figures(_ONE))

    def _check_plan(self) -> None:
        probe, sweep, mask = self._rig.probe, self._sweep, self._mask
        azimuth, elevation = mask.centre
        if not sweep.view.contains(sweep.view.azimuth_deg[0], elevation):
            raise InputError(
                f"{probe.place}: the beam points at elevation {elevation:g}°, and the probe is at "
                f"{probe.table.elevation_deg:g}°. Put the probe there, and give its elevation_deg."
            )
        if not sweep.view.contains([azimuth, *mask.top_sector.azimuth_deg], elevation).all():
            raise InputError(
                f"--from-deg and --to-deg: the cut must take in the beam's top, at "
                f"{mask.top_sector}."
            )
        for each in sweep.azimuths_deg[[0, -1]]:
            probe.paths(each)
        if sweep.step_deg > sweep.lobe_deg / _FEWEST_PER_LOBE:
            warn(
                f"This array's lobes are {sweep.lobe_deg:.2g}° wide, so a sidelobe's crest can "
                f"hide between steps of {sweep.step_deg:g}°."
            )
        if self._distance_wl is None:
            warn_if_near(self._rig, "The mask is for the far field, so a sound beam may miss it.")


class _Cut:
    """A cut as an array of one element, for the judge. Its level passes the readings on either
    side only on a round crest, whose place and height it then finds."""

    covers_sphere, lattice = False, None

    def __init__(
        self, positions_wl: FloatArray, azimuths_deg: FloatArray, sizes: FloatArray, closed: bool
    ) -> None:
        self.positions_wl = positions_wl
        if closed:
            azimuths_deg = np.concatenate([azimuths_deg + turn for turn in (-360, 0, 360)])
            sizes = np.tile(sizes, 3)
        self._nodes, kept = np.unique(azimuths_deg, return_index=True)
        sizes = sizes[kept]
        slopes = PchipInterpolator(self._nodes, sizes)(self._nodes, 1)
        lower_neighbour = np.minimum(np.roll(sizes, 1), np.roll(sizes, -1))
        is_round = (_ROUND * sizes < lower_neighbour) & (lower_neighbour < sizes)
        slopes = np.where(is_round, np.gradient(sizes, self._nodes), slopes)
        self._curve = CubicHermiteSpline(self._nodes, sizes, slopes)

    def steering(self, directions: FloatArray) -> ComplexArray:
        azimuths = angles(directions)[0].clip(self._nodes[0], self._nodes[-1])
        return np.asarray(self._curve(azimuths), complex)[None, :, None]

    def field(self, weights: ComplexArray, directions: FloatArray) -> ComplexArray:
        return self.steering(directions) @ weights.T

    def at(self, distance_wl: float | None) -> "_Cut":
        """It has the distance at which it was measured."""
        return self

    def mirror(self, axis: int) -> None: ...
