"""How late the codes land on a board, by the board's own clock."""

import time

import numpy as np

from benchmarks import workbench as wb

DWELL_S, PASSES = 0.02, 500


def run() -> bool:
    landed: list[float] = []
    with wb.station(1) as bench:
        board = bench.boards["board0"]
        apply = board.apply
        board.apply = lambda codes: (landed.append(time.time()), apply(codes))
        asked = []
        for beam in ("left", "right") * 50:
            asked.append(time.time() + 0.05)
            bench.client.select(beam, at=asked[-1])
        timed = 1000 * (np.array(landed) - asked)
        landed.clear()
        start = time.time() + 0.2
        bench.client.sequence([("left", DWELL_S), ("right", DWELL_S)], repeat=PASSES, at=start)
        time.sleep(2 * PASSES * DWELL_S + 0.2)
    steps = 1000 * ((np.array(landed) - start) % DWELL_S)
    parts = {
        "`at`": timed,
        "Sequence": steps,
        "Its first 100": steps[:100],
        "Its last 100": steps[-100:],
    }
    wb.table(
        ("Switches", "Count", "Median ms late", "p99", "Most"),
        [(name, len(late), *np.percentile(late, [50, 99, 100])) for name, late in parts.items()],
    )
    return len(steps) == 2 * PASSES and abs(np.median(steps[-100:]) - np.median(steps[:100])) < 1
