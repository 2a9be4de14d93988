"""Schedules of descent. An entry is one step: its temperature in dB, and its cap on penalties."""

from beamctl.synthesis.continuous.smoothing import SoftMinimax

# Hot, with low penalties, so that a start can cross ridges. Colder, it stays in the nearest basin.
EXPLORE = [SoftMinimax(6, 5)] * 3 + [SoftMinimax(3, 8)] * 2 + [SoftMinimax(2, 12)] * 2
# Brings the penalties up in stages: all at once, they would stall the steps at the limits.
ENFORCE = [SoftMinimax(1.2, 20)] * 2 + [SoftMinimax(0.7)] * 2
# Near enough to the true cost to rank basins.
RANK = [SoftMinimax(0.4)] * 5
# Rounding would undo what colder steps gain.
CONVERGE = [SoftMinimax(0.2)] * 4
# For weights that are never rounded. A cost this sharp allows only short steps, so it takes many.
POLISH = [SoftMinimax(t) for t in (0.1, 0.04, 0.015, 0.005) for _ in range(12)]
# These fit the finer part to the coarser. They stop early, as their result is rounded next.
REFIT = ENFORCE[1:] + RANK[:2]
SETTLE = ENFORCE + RANK[:3]
