"""The stations that the simulation draws from."""

from dataclasses import replace

from beamctl.control.setup import BoardSetup, Setup
from tests.control.hardware import TOP

ELEMENTS, PHASE_BITS, LONGEST_JOB_S = 4, 20, 3.0


def random_setup(rng):
    def board(name, attenuators, shifters, *, latches=False, reads_back=True):
        return BoardSetup(
            name=name,
            address=name,
            attenuators=attenuators,
            phase_shifters=shifters,
            highest_code=TOP,
            safe_code=TOP,
            latches=latches,
            reads_back=reads_back,
            has_serial=False,
            longest_job_s=LONGEST_JOB_S,
        )

    every, latches = (1, 2, 3, 4), rng.random() < 0.5
    boards = rng.choice(
        [
            [board("only", every, every, latches=latches)],
            [
                board(n, share, share, latches=latches)
                for n, share in (("x", (1, 3)), ("y", (4, 2)))
            ],
            [board("levels", every, ()), board("phases", (), every, reads_back=latches)],
            [
                board("levels", every, (), reads_back=False),
                board("phases", (), every, latches=True),
            ],
        ]
    )
    lacking = rng.choice([None, None, None, "attenuators", "attenuators", "phase_shifters"])
    if lacking:
        boards = [replace(board, **{lacking: ()}) for board in boards]
        boards = [board for board in boards if board.attenuators or board.phase_shifters]
    return Setup(
        boards=tuple(boards),
        elements=ELEMENTS,
        attenuator_bits=TOP.bit_length() * (lacking != "attenuators"),
        phase_bits=PHASE_BITS * (lacking != "phase_shifters"),
        phase_states=2 ** (PHASE_BITS * (lacking != "phase_shifters")),
        identity_file="boards.json",
        start=rng.choice(["last"] * 4 + ["safe", "a"]),
        restores=rng.random() < 0.75,
        safe_on_exit=rng.random() < 0.2,
        has_instrument=True,
        safe_after_offline_s=rng.choice([None, None, 1.0]),
    )
