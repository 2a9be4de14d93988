"""A million switches by the real controller in a simulated world, with its promises checked."""

from collections import Counter

from benchmarks import workbench as wb
from tests.control.simulation import WEIGHTS, simulate

SWITCHES, BATCH = 1_000_000, 250


def batch(first: int) -> Counter[str]:
    """A broken promise raises, with the seed that replays it."""
    return sum(map(simulate, range(first, first + BATCH)), Counter())


def run() -> bool:
    counts, seeds = Counter[str](), 0
    while counts["switches"] < SWITCHES:
        firsts = [(seeds + n * BATCH,) for n in range(4)]
        counts, seeds = sum(wb.side_by_side(batch, firsts), counts), seeds + 4 * BATCH
    names = "switches", "events", *WEIGHTS
    wb.table(("What", "Count"), [("seeds", seeds), *((name, counts[name]) for name in names)])
    return all(counts[name] for name in names)
