"""A short run of the simulation, and proof that it notices a controller that is wrong."""

from collections import Counter
from dataclasses import replace

import pytest

from beamctl.control.board_set import BoardSet
from beamctl.control.duplicates import Duplicates
from beamctl.control.identities import Identities
from beamctl.control.request_queue import Waiting
from beamctl.control.scheduler import Scheduler
from beamctl.control.setup import Setup
from beamctl.control.store_schedule import StoreSchedule
from tests.control.promises import BrokenPromiseError
from tests.control.simulation import WEIGHTS, simulate

SEEDS = range(60)


def test_the_promises_hold_in_any_order_of_events():
    counts = sum(map(simulate, SEEDS), Counter())
    assert counts["switches"] > 5000 and all(counts[kind] for kind in WEIGHTS)


def test_boards_may_be_swapped_between_going_safe_and_the_reply():
    assert simulate(1397)["swap"]


def test_a_seed_replays_its_run():
    runs = [], []
    for lines in runs:
        simulate(7, lambda *words, lines=lines: lines.append(repr(words)))
    assert runs[0] == runs[1] and len(runs[0]) > 1000


def without_the_fault_mark(schedule, state, keep=StoreSchedule.keep):
    keep(schedule, replace(state, fault=False))


def without_raw_codes(schedule, state, keep=StoreSchedule.keep):
    keep(schedule, replace(state, beam=state.beam or None))


PLANTED = {
    "safe does not set the latch": (BoardSet, "_preempt", lambda _: None),
    "safe leaves the queue as it is": (Scheduler, "refuse_all", lambda *_: None),
    "safe is confirmed before it is stored": (StoreSchedule, "has_tried", lambda *_: True),
    "a fault is not stored": (StoreSchedule, "keep", without_the_fault_mark),
    "identities are not compared": (Identities, "_misplaced", lambda *_: None),
    "a waiting request never expires": (Waiting, "time_left_s", lambda *_: float("inf")),
    "codes are not checked": (Setup, "misfit", lambda *_: None),
    "safe leaves a phase-only beam as it is": (BoardSet, "use_safe_phases", lambda *_: None),
    "raw codes are stored as safe": (StoreSchedule, "keep", without_raw_codes),
    "a restart forgets its answers": (Duplicates, "recall", lambda *_: None),
}


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught_with_a_seed_that_replays_it(fault, monkeypatch):
    monkeypatch.setattr(*PLANTED[fault])
    with pytest.raises(BrokenPromiseError) as caught:
        for seed in range(400):
            simulate(seed)
    assert caught.value.__notes__[0].endswith(f"simulation {seed}")
