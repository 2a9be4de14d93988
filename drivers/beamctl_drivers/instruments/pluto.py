"""A PlutoSDR with two receivers, which finds one tone and follows it. It never transmits.

Each block of samples starts at an arbitrary time, so only the phase between the two receivers
means anything.

Behind the Phaser's mixers, a block without the tone has two causes that look alike: both halves of
the array are in a null, or the source has moved. So such a reading looks for the source nearby, and
in a few more steps of the kit's band. If it is not there, the reading is a null.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from beamctl_drivers.errors import MismatchError, ReplyError
from beamctl_drivers.iio.client import IioClient
from beamctl_drivers.instruments.pluto_radio import PlutoRadio
from beamctl_drivers.instruments.tones import SAME_TONE_HZ, Spectrum

HIGHEST_HZ = 6e9
# The tone is kept at the first offset from the centre, or at the second if a stray tone is there.
# Both are clear of the centre and of the band's edge.
_OFFSET_HZ, _SPARE_OFFSET_HZ = 2e6, -3e6
# A tone is tried at this offset first. There, it and its image are clear of the two above.
_TRIAL_OFFSET_HZ = -0.7e6
# A free-running source is followed by this much from one block to the next. A tone that is further
# off has to prove itself, so that a stray is not taken for the source in a null.
_DRIFT_HZ = 0.5e6
# The Phaser's source is built for 10.1 to 10.5 GHz, and some lie a little over that.
_SEARCH_HZ = 9.9e9, 10.7e9
# Steps that put any tone well inside the band at least once, and clear of the centre.
_SEARCH_STEP_HZ = 4e6
# Half as many as the look nearby takes. So a null stays quick, and 40 in a row cover the band.
_FAR_STEPS = 5
# This far from the profile's frequency, the outer elements of a Phaser are about 1° out.
_SAME_FREQUENCY = 2e-3


class Pluto:
    """With `mixer`, which leads to the Phaser's host, it sits behind that kit's mixers at `if_hz`,
    and each receiver has half of the array. Without, the first receiver has the probe, and the
    second a sample of the source."""

    def __init__(
        self, client: IioClient, gain_db: int, mixer: IioClient | None = None, if_hz: float = 0.0
    ) -> None:
        self._radio, self._has_mixers = PlutoRadio(client, gain_db, mixer, if_hz), mixer is not None
        self._frequency_hz, self._offset_hz = math.nan, _OFFSET_HZ
        self._source_hz: float | None = None
        self._far_centres: Iterator[float] | None = None
        self.hears_source = False
        """Whether the latest reading held the tone. If not, that reading is the noise."""

    def open(self, frequency_hz: float) -> str:
        """The source has to be heard the first time, and after it was found at a wrong frequency.
        Otherwise the array may be in a null."""
        version = self._radio.open(frequency_hz)
        if self._source_hz is None or frequency_hz != self._frequency_hz:
            self._frequency_hz, self._source_hz = frequency_hz, None
            self._accept(self._find())
        assert self._source_hz is not None
        self._keep_in_place(self._source_hz)
        return f"PlutoSDR, iiod {version}, source at {self._source_hz / 1e9:.4f} GHz"

    def close(self) -> None:
        self._radio.close()

    def read(self) -> complex:
        """Behind the mixers, the size of the halves' sum. Otherwise, the probe over the source."""
        first, second = self.receivers()
        return abs(first + second) if self._has_mixers else first / second

    def receivers(self) -> tuple[complex, complex]:
        """The tone in each, as a share of full scale, with an arbitrary phase common to both."""
        pair = self._follow()
        if not self.hears_source:
            self._look_again()
            pair = self._follow()
        if not (self.hears_source or self._has_mixers):
            raise ReplyError(
                "its second receiver, which needs a sample of the source, is silent. Check the "
                "source and its frequency"
            )
        return pair

    def _follow(self) -> tuple[complex, complex]:
        """What lies at the tone, or else where the tone was last heard."""
        if self._source_hz is None:
            raise ReplyError("it has not found the source")
        self._keep_in_place(self._source_hz)
        spectrum, offset_hz = self._radio.spectrum(), self._source_hz - self._radio.centre_hz
        tone = spectrum.tone_near(offset_hz, _DRIFT_HZ)
        self.hears_source = tone is not None
        if tone is not None:
            offset_hz, self._far_centres = tone.offset_hz, None
            self._source_hz = self._radio.centre_hz + offset_hz
        return spectrum.at(offset_hz)

    def _keep_in_place(self, source_hz: float) -> None:
        centre_hz = source_hz - self._offset_hz
        if not math.isclose(centre_hz, self._radio.centre_hz, abs_tol=_DRIFT_HZ):
            self._radio.tune(centre_hz)

    def _look_again(self) -> None:
        assert self._source_hz is not None
        self._radio.reclaim()
        if self._far_centres is None:
            self._far_centres = itertools.cycle(self._band(self._source_hz))
        far = itertools.islice(self._far_centres, _FAR_STEPS)
        if found_hz := self._search(_nearby(self._source_hz)) or self._search(far):
            self._accept(found_hz)

    def _find(self) -> float:
        """At the profile's frequency, or else the strongest source in the kit's band."""
        hertz = self._frequency_hz
        closest = [hertz - _SEARCH_STEP_HZ / 2, hertz + _SEARCH_STEP_HZ / 2]
        if found_hz := self._search(closest) or self._search(_nearby(hertz) + self._band(hertz)):
            return found_hz
        if self._has_mixers:
            raise MismatchError(
                "it hears no source from {:g} to {:g} GHz. Switch the source on and aim it, turn a "
                "beam to it, or raise gain_db".format(*np.divide(_SEARCH_HZ, 1e9))
            )
        raise MismatchError(
            f"it hears no source at {hertz / 1e9:g} GHz. Switch the source on and give the second "
            "receiver a sample of it, or raise gain_db"
        )

    def _accept(self, source_hz: float) -> None:
        if abs(source_hz - self._frequency_hz) > _SAME_FREQUENCY * self._frequency_hz:
            self._source_hz = None
            raise MismatchError(
                f"the source is at {source_hz / 1e9:.4f} GHz, and the profile is for "
                f"{self._frequency_hz / 1e9:g} GHz. Put frequency_hz = {source_hz / 1e9:.4f}e9 in "
                "the profile's [array]"
            )
        self._source_hz = source_hz

    def _band(self, source_hz: float) -> list[float]:
        """The centres in the kit's band that `_nearby` leaves out, the nearest first."""
        centres = np.arange(*_SEARCH_HZ, _SEARCH_STEP_HZ).tolist() if self._has_mixers else []
        reach_hz = max(_nearby(source_hz)) - source_hz
        far = (centre for centre in centres if abs(centre - source_hz) > reach_hz)
        return sorted(far, key=lambda centre: abs(centre - source_hz))

    def _search(self, centres_hz: Iterable[float]) -> float | None:
        """The frequency of the strongest tone around those centres that is no stray."""
        heard = [(tone, centre) for centre in centres_hz for tone in self._listen(centre).tones]
        strays_hz: list[float] = []
        for tone, centre_hz in sorted(heard, reverse=True):
            # A leak shows at one offset in every step, and is tried only once.
            if all(abs(tone.offset_hz - stray) > SAME_TONE_HZ for stray in strays_hz):
                if source_hz := self._confirm(centre_hz + tone.offset_hz):
                    return source_hz
                strays_hz.append(tone.offset_hz)
        return None

    def _confirm(self, source_hz: float) -> float | None:
        """A stray does not keep its frequency when the tuning moves. It takes two tunings to
        tell, since a stray may lie just where one of them expects the source."""
        trial = self._listen(source_hz - _TRIAL_OFFSET_HZ)
        if trial.tone_near(_TRIAL_OFFSET_HZ, SAME_TONE_HZ) is None:
            return None
        # The source may lie one drift from its offset, and is looked for one drift from there.
        is_taken = trial.tone_near(_OFFSET_HZ, 2 * _DRIFT_HZ) is not None
        offset_hz = _SPARE_OFFSET_HZ if is_taken else _OFFSET_HZ
        if (tone := self._listen(source_hz - offset_hz).tone_near(offset_hz, SAME_TONE_HZ)) is None:
            return None
        self._offset_hz = offset_hz
        return self._radio.centre_hz + tone.offset_hz

    def _listen(self, centre_hz: float) -> Spectrum:
        self._radio.tune(centre_hz)
        return self._radio.spectrum()


def _nearby(source_hz: float) -> list[float]:
    """Centres that take in all that counts as the same frequency."""
    each_side = max(round(_SAME_FREQUENCY * source_hz / _SEARCH_STEP_HZ), 1)
    return [source_hz + (n + 0.5) * _SEARCH_STEP_HZ for n in range(-each_side, each_side)]
