"""Textbook tapers over an array's columns and rows."""

import warnings
from dataclasses import dataclass

import numpy as np

from beamctl.array.types import FloatArray, IntArray

# Places that agree to this many decimals, in wavelengths, are one column or row.
_DECIMALS = 2
# A triangular lattice fills half of its places, and a round outline most of the rest.
_MOST_PLACES_PER_ELEMENT = 3


@dataclass(frozen=True)
class Taper:
    kind: str
    sidelobe_db: float = -30.0
    """Of Chebyshev's and Taylor's."""
    nbar: int = 4
    """Taylor's n̄: one more than the sidelobes on each side that keep that level."""

    def window(self, count: int) -> FloatArray:
        # Imported here: it takes a second to load.
        from scipy.signal import windows

        # Of two points, the windows that end at zero would leave nothing.
        if count < 3 or self.kind == "uniform":
            return np.ones(count)
        if self.kind == "taylor":
            return np.asarray(windows.taylor(count, self.nbar, -self.sidelobe_db))  # type: ignore[call-overload]
        if self.kind != "chebyshev":
            return np.asarray(getattr(windows, self.kind)(count))
        with warnings.catch_warnings():
            # SciPy's warning under 45 dB is about spectral analysis.
            warnings.simplefilter("ignore", UserWarning)
            return np.asarray(windows.chebwin(count, -self.sidelobe_db))

    def amplitudes(self, positions_wl: FloatArray) -> FloatArray:
        """By element, the window across times the window up."""
        places = self.places(positions_wl)
        assert places is not None
        return np.asarray(np.prod([self.window(own.max() + 1)[own] for own in places], axis=0))

    def places(self, positions_wl: FloatArray) -> IntArray | None:
        """By axis and element. None unless the elements stand in a line, or in columns and rows."""
        x, y, z = positions_wl.round(_DECIMALS).T + 0.0
        flat = [y if np.ptp(y) else x, z if np.ptp(z) else x]
        # In a ring, or in an array that lies flat, x goes to and fro along y.
        turns = np.sign(np.diff(x[np.lexsort((x, y))]))
        is_ring = np.ptp(y) > 0 and np.count_nonzero(np.diff(turns[turns != 0])) > 1
        # An arc or a slanting line has one element in each column.
        axes = flat[:1] if len(np.unique(flat[0])) == len(x) else flat
        ranks = np.array([np.unique(axis, return_inverse=True)[1] for axis in axes])
        is_shared = np.unique(ranks, axis=1).shape[1] < len(x)
        is_sparse = (ranks.max(axis=1) + 1).prod() > _MOST_PLACES_PER_ELEMENT * len(x)
        return None if (is_ring or is_shared or is_sparse) and self.kind != "uniform" else ranks
