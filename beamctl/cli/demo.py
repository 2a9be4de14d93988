"""The demo: a broker, simulated boards and the daemon in one go."""

import contextlib
import shutil
import sys
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from beamctl.cli import panel
from beamctl.cli.console import complain, finish, interruptible, say, wait_for_ctrl_c
from beamctl.system import shell_word

if TYPE_CHECKING:
    from beamctl.sim.bench import Bench


def demo(
    once: Annotated[bool, typer.Option("--once", help="Exit after the tour.")] = False,
) -> None:
    """Switch a simulated array between its beams over MQTT."""
    from beamctl.sim.bench import Bench
    from beamctl.sim.broker import LocalBroker

    class DemoBench(Bench):
        def _broker(self) -> LocalBroker:
            return LocalBroker(self.folder, prefer_embedded=True)

    say("Computing the codes of a 9-element cylindrical array...")
    with interruptible(), DemoBench() as bench:
        say(f"A broker is at {bench.host}:{bench.port}. The daemon drives two simulated boards.")
        right = [_visit(bench, beam) for beam in bench.source.profile.beam_names]
        if not once:
            with contextlib.suppress(KeyboardInterrupt):
                _stay(bench)
    finish(all(right))


def _visit(bench: "Bench", beam: str) -> bool:
    from beamctl.report.sketch import sketch

    reply = bench.client.select(beam)
    say(f"\nbeamctl/{bench.id}/request/select {beam} -> ok in {reply['apply_ms']:.1f} ms")
    for name, board in bench.boards.items():
        say(f"  board {name}: attenuators {board.attenuator_codes}, phases {board.phase_codes}")
    array, mask, figures = (
        bench.hardware.array,
        bench.source.profile.masks[beam],
        bench.figures(beam),
    )
    say(sketch(array.model, mask, array.weights()))
    ripple = f", ripple {figures.ripple_db:.2f} dB" if figures.ripple_db else ""
    say(
        f"  The simulated array radiates sidelobes of {figures.sidelobe_db:.2f} dB "
        f"(asked {mask.sidelobe_db:g}){ripple}: {'met' if figures.met else 'NOT MET'}."
    )
    if not figures.met:
        complain(f"{beam}: {figures.message}")
    return figures.met


def _stay(bench: "Bench") -> None:
    command, where = _own_command(), f"--port {bench.port} --id {bench.id}"
    say("\nTry these in another terminal:")
    for words in ("select pencil", "steer 5", "codes --element 5", "history", "status", "safe"):
        say(f"  {command} {words} {where}")
    say(f"  mosquitto_pub -p {bench.port} -t beamctl/{bench.id}/request/select -m flat_top")
    threading.Thread(target=_narrate, args=[bench], daemon=True).start()
    if not panel.is_installed():
        say("\nInstall beamctl[panel] for the web panel. Ctrl-C ends the demo.")
        wait_for_ctrl_c()
    from beamctl.panel.server import serve_panel
    from beamctl.protocol.broker import Broker

    serve_panel(
        bench.id,
        Broker(bench.host, bench.port),
        port=0,
        announce=lambda url: say(f"\nThe panel is at {url}\nCtrl-C ends the demo.\n"),
    )


def _narrate(bench: "Bench") -> None:
    """Says what the boards hold whenever it changes."""
    last = bench.codes()
    while not threading.Event().wait(0.2):
        if (codes := bench.codes()) != last:
            last = codes
            say(f"The boards hold attenuators {codes[0]}, phases {codes[1]}")


def _own_command() -> str:
    """How to run this very installation, whose environment need not be active."""
    folder = Path(sys.executable).parent
    script = Path(shutil.which("beamctl", path=folder) or folder / "beamctl")
    if Path(shutil.which("beamctl") or "") == script:
        return "beamctl"
    return (
        shell_word(str(script)) if script.exists() else f"{shell_word(sys.executable)} -m beamctl"
    )
