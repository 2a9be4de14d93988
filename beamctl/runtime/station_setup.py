"""From a station to what the controller knows of it."""

from pathlib import Path

from beamctl.control.setup import BoardSetup, Setup
from beamctl.runtime.state_files import identity_path
from beamctl.station.board_plan import BoardPlan
from beamctl.station.wiring import Wiring
from beamctl_drivers.boards.board import Board, Latching


def setup_of(
    wiring: Wiring, plans: list[BoardPlan], boards: list[Board], folder: Path, *, serves_beams: bool
) -> Setup:
    file = wiring.file
    return Setup(
        boards=tuple(
            BoardSetup(
                name=plan.table.name,
                address=plan.table.address,
                attenuators=tuple(plan.table.attenuators),
                phase_shifters=tuple(plan.table.phase_shifters),
                highest_code=(1 << plan.spec.attenuator_bits) - 1,
                safe_code=plan.spec.safe_code,
                latches=isinstance(board, Latching),
                reads_back=board.reads_back,
                has_serial=plan.table.serial is not None,
                longest_job_s=plan.longest_job_s,
            )
            for plan, board in zip(plans, boards, strict=True)
        ),
        elements=wiring.elements,
        attenuator_bits=wiring.parts.attenuator_bits,
        phase_bits=wiring.parts.phase_bits,
        phase_states=wiring.parts.phase_states,
        identity_file=str(identity_path(folder, file.id)),
        serves_beams=serves_beams,
        start=file.start.lower() if file.start.lower() in ("last", "safe") else file.start,
        restores=file.on_recovery == "restore",
        safe_on_exit=file.on_exit == "safe",
        safe_after_offline_s=file.safe_after_offline_s if serves_beams else None,
        has_instrument=file.instrument is not None,
    )
