"""Python's garbage collector, set for a process that beamctl owns."""

import atexit
import gc

# New objects between two collections. At Python's 700, a quarter of a command's start goes to them.
_THRESHOLD = 10_000


def collect_less_often() -> None:
    gc.set_threshold(_THRESHOLD)
    # An exit would go through every object of every module several times.
    atexit.register(gc.freeze)
