"""Which beam a start takes up, from what was stored and what the boards hold.

A restart must decide as the running daemon would have. Where it cannot know, it stays safe.
"""

from dataclasses import dataclass

from beamctl.control.beam_index import BeamIndex
from beamctl.control.beams import RAW, ServedBeam, ServedBeams, StoredState
from beamctl.control.board_set import BoardSet
from beamctl.control.events import Recalled
from beamctl.control.setup import Setup


@dataclass(frozen=True)
class Choice:
    beam: ServedBeam | None
    is_on_boards: bool = False
    """The boards are taken to hold it already, also those that cannot be read."""
    why_safe: str = ""


def starts_safe(setup: Setup, stored: StoredState) -> bool:
    """Whether that is plain before any board is read or any beam is computed."""
    if setup.starts_on_a_beam:
        return stored.overrides_start or stored.held
    return setup.start == "safe" or stored.beam is None


def choose(setup: Setup, recalled: Recalled, beams: ServedBeams, boards: BoardSet) -> Choice:
    stored, resumes = recalled.state, not setup.starts_on_a_beam
    wanted = beams.recalled(stored) if resumes else beams.named(setup.start)
    if wanted is None and stored.beam == RAW:
        return Choice(None, why_safe="the stored raw codes no longer fit the array")
    if wanted is None:
        return Choice(None, why_safe=f"the profile no longer has the beam {stored.beam!r}")
    # In a folder that cannot be written, a later safe may have gone unrecorded.
    is_current = recalled.error is None
    known = [(wanted, stored.codes)] if stored.codes is not None else []
    known.append((wanted, wanted.codes))
    # A named beam is stored just after its reply, and a sequence's steps are not stored at all.
    name = beams.index.held_by([board.held for board in boards.boards])
    is_adoptable = resumes and stored.allows_adoption
    found = [(beams.named(name), beams.named(name).codes)] if name and is_adoptable else []
    if is_current or boards.verified:
        for beam, codes in known + found:
            if boards.seem_to_hold(codes):
                return Choice(beam, is_on_boards=codes == beam.codes)
    expects_a_beam = stored.allows_adoption or not is_current
    own = BeamIndex({str(n): codes for n, (_, codes) in enumerate(known)}, setup.boards)
    if expects_a_beam and _were_made_safe(boards, own, beams.index):
        return Choice(None, why_safe="the boards were made safe after the state was last stored")
    if resumes and not is_current:
        return Choice(None, why_safe="the stored beam may be out of date")
    if resumes and not setup.restores and stored.codes is not None:
        return Choice(None, why_safe="a board has lost its codes, and on_recovery is safe")
    return Choice(wanted)


def _were_made_safe(boards: BoardSet, *indexes: BeamIndex) -> bool:
    """Safe leaves a beam's phases on a board, or its own, and a power cut does not."""
    for board in boards.boards:
        if (held := board.held) is None or not any(held.phases):
            continue
        if any(index.has_share(board.name, held) for index in indexes):
            continue
        if held.phases in map(board.setup.share_of_phases, boards.safe_patterns):
            return True
        is_of_a_beam = any(index.has_phases(board.name, held.phases) for index in indexes)
        if held.attenuators and board.is_quiet and is_of_a_beam:
            return True
    return False
