"""python -m benchmarks [NAME...]"""

import sys
from importlib import import_module

NAMES = (
    "quality",
    "feasible",
    "stages",
    "swarm",
    "rivals",
    "cone",
    "scaling",
    "release",
    "papers",
    "grid",
    "steering",
    "tuning",
    "latency",
    "timing",
    "faults",
    "simulation",
    "memory",
    "readers",
    "calibration",
    "watch",
)

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(NAMES):
        sys.exit(f"Choose among: {', '.join(NAMES)}")
    missed = []
    for name in sys.argv[1:] or NAMES:
        print(f"\n## {name}", flush=True)
        if not import_module(f"benchmarks.{name}").run():
            missed.append(name)
    sys.exit(f"Targets missed in: {', '.join(missed)}" if missed else 0)
