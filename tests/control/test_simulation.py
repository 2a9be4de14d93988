"""A short run of the simulation, and proof that it notices a controller that is wrong."""

import inspect
import textwrap
from collections import Counter

import pytest

from beamctl.control import board_set, board_status, request_queue, supervisor
from beamctl.control.backlog import Backlog
from beamctl.control.controller import Controller
from beamctl.control.duplicates import Duplicates
from beamctl.control.handlers import operation
from beamctl.control.handlers.base import Context, Handler
from beamctl.control.identities import Identities
from beamctl.control.scheduler import Scheduler
from beamctl.control.setup import Setup
from beamctl.control.store_schedule import StoreSchedule
from beamctl.control.supervisor import Supervisor
from tests.control.promises import BrokenPromiseError
from tests.control.simulation import WEIGHTS, simulate

SEEDS = range(60)


def test_the_promises_hold_in_any_order_of_events():
    counts = sum(map(simulate, SEEDS), Counter())
    assert counts["switches"] > 5000 and all(counts[kind] for kind in WEIGHTS)


def test_a_seed_replays_its_run():
    runs = [], []
    for lines in runs:
        simulate(7, lambda *words, lines=lines: lines.append(repr(words)))
    assert runs[0] == runs[1] and len(runs[0]) > 1000


def edited(owner, name, old, new):
    """That function, with a piece of its source replaced."""
    source, found = textwrap.dedent(inspect.getsource(function := getattr(owner, name))), {}
    assert old in source
    exec(source.replace(old, new), function.__globals__, found)
    return owner, name, found[name]


def idle(owner, name, result=None):
    return owner, name, lambda *_, **__: result


BoardSet = board_set.BoardSet
PLANTED = {
    "safe does not set the latch": [idle(BoardSet, "_preempt")],
    "safe leaves the queue as it is": [idle(Scheduler, "refuse_all")],
    "safe is confirmed before it is stored": [idle(StoreSchedule, "has_tried", True)],
    "a fault is not stored": [edited(Supervisor, "_keep", "self.fault or ", "")],
    "identities are not compared": [idle(Identities, "_misplaced")],
    "a waiting request never expires": [idle(Handler, "time_left_s", float("inf"))],
    "codes are not checked": [idle(Setup, "misfit")],
    "safe leaves a phase-only beam as it is": [idle(BoardSet, "use_safe_phases")],
    "raw codes are stored as safe": [
        edited(Supervisor, "_keep", "beam.name,", "beam.name or None,")
    ],
    "a restart forgets its answers": [idle(Duplicates, "recall")],
    "a fault leaves the other boards loud": [
        edited(Supervisor, "_enter_fault", "self._boards.go_safe(but_lost=True)", "pass"),
        edited(Supervisor, "follow_boards", "if self.fault or ", "if "),
    ],
    "a failed exchange is not retried": [(board_status, "_TRIES", 1)],
    "nothing is loaded before the latch": [
        edited(BoardSet, "_plan", '"load", "latch"', '"latch",')
    ],
    "latching boards do not wait for each other": [
        edited(BoardSet, "_plan", '"load", "latch"', '"set",')
    ],
    "rising attenuations are not written first": [
        edited(board_set, "_without_latches", "tuple(map(max, old, share.attenuators))", "old")
    ],
    "lost codes are never restored": [
        edited(Supervisor, "restore", "board.held != board.wanted", "False")
    ],
    "the queue has no bound": [(request_queue, "MOST_WAITING", 10**9)],
    "the queue is too short": [(request_queue, "MOST_WAITING", 8)],
    "a sequence never steps": [idle(Scheduler, "begin_step", False)],
    "stop does nothing": [edited(operation.Stop, "begin", "supervisor.end_sequence()", "pass")],
    "a reload leaves the old codes on the boards": [
        edited(operation.Reload, "begin", "beams.by_name.get(old.name)", "old")
    ],
    "a reload keeps the old codes for later switches": [
        edited(
            Context,
            "use",
            "self.beams = beams",
            "self.beams = self.beams if self.beams.by_name else beams",
        )
    ],
    "a hold refuses nothing": [idle(Scheduler, "_check_hold")],
    "a restart forgets the hold": [
        edited(Controller, "_take_recalled", "event.state.held", "False")
    ],
    "release does nothing": [edited(operation.Release, "begin", "is_held=False", "is_held=True")],
    "a direct safe forgets the broker's backlog": [idle(Backlog, "open")],
    "a slow request outlives a later safe": [
        edited(Scheduler, "overtake", "self._safe_at =", "_ =")
    ],
    "a withdrawal is ignored": [idle(Scheduler, "take_repeat")],
    "a switch that was given up stays": [(Supervisor, "_undo", Supervisor._succeed)],
    "a run does not go back": [
        edited(Supervisor, "end_run", "beam or self.confirmed", "beam or self.run.beam")
    ],
    "safe does not end a run": [edited(Supervisor, "confirm", "self.run, None", "None, self.run")],
    "a run's steps are published one by one": [(supervisor, "_PROGRESS_S", 0)],
    "a deleted state is not stored again": [idle(StoreSchedule, "lost")],
}
# It shows only if the daemon dies while a board is away, just after a write has landed.
RARE = {"a fault is not stored"}


@pytest.mark.parametrize("fault", PLANTED)
def test_a_planted_fault_is_caught_with_a_seed_that_replays_it(fault, monkeypatch):
    for change in PLANTED[fault]:
        monkeypatch.setattr(*change)
    with pytest.raises(BrokenPromiseError) as caught:
        for seed in range(400) if fault in RARE else SEEDS:
            simulate(seed)
    assert caught.value.__notes__[0].endswith(f"simulation {seed}")
