"""10,000 switches over two boards while everything fails, from a seed. Then safe is timed."""

import random
import signal
import threading
import time
from collections import Counter

import beamctl
from beamctl.station.station import load_station
from beamctl_drivers.simulated.device import SimulatedBoard
from benchmarks import safe_timing
from benchmarks import workbench as wb

SWITCHES, SEED, TIMEOUT_S = 10_000, 0, 0.1
# Each fault's chance before a switch.
CHANCES = {
    "drop": 0.01,
    "garble": 0.01,
    "late": 0.01,
    "reset within a switch": 0.005,
    "burst of drops": 0.001,
    "reset": 0.001,
    "unplug": 0.001,
    "broker restart": 0.0006,
    "kill": 0.001,
}


class Run:
    def __init__(self, bench: beamctl.Bench) -> None:
        self.bench, self.random, self.counts = bench, random.Random(SEED), Counter[str]()
        beams = load_station(bench.station).stored_codebook().beams
        self.codes = {name: (b.attenuator_codes, b.phase_codes) for name, b in beams.items()}
        self.confirmed = ""

    def step(self) -> None:
        bench, rng = self.bench, self.random
        fault = rng.choices([*CHANCES, "none"], [*CHANCES.values(), 1 - sum(CHANCES.values())])[0]
        board = rng.choice(list(bench.boards.values()))
        beam = rng.choice([name for name in self.codes if name != self.confirmed])
        self.counts[fault] += 1
        if fault == "kill":
            return self.kill_during(beam)
        if fault == "broker restart":
            bench.broker.stop(), bench.broker.start()
            self.recover({self.confirmed})
        elif fault == "reset":
            board.reset()
            self.recover({self.confirmed})
        elif fault == "reset within a switch":
            reset_after_load(board)
        elif fault == "late":
            board.delay(rng.uniform(0.5, 1.8) * TIMEOUT_S)
        elif fault == "burst of drops":
            board.drop(rng.randint(2, 6))
        elif fault != "none":
            getattr(board, fault)()
        if not self.switch(beam):
            board.mend(), board.plug()
            self.recover({self.confirmed})
        return None

    def switch(self, beam: str, *, live: bool = True) -> bool:
        try:
            self.bench.client.select(beam)
        except beamctl.RefusedError:
            self.counts["refused"] += 1
            return False
        except beamctl.UnreachableError:
            self.counts["UNANSWERED" if live else "lost with the daemon"] += 1
            return False
        self.counts["ok" if self.bench.codes() == self.codes[beam] else "FALSE OK"] += 1
        self.confirmed = beam
        return True

    def kill_during(self, beam: str) -> None:
        """A beam may be stored just after its reply, so any of them may come back."""
        delay_s = self.random.uniform(0, 0.003)
        killer = threading.Timer(delay_s, self.bench.daemon.stop, [signal.SIGKILL])
        own = self.bench.client
        with beamctl.Client.from_station(self.bench.station, timeout_s=0.5) as self.bench.client:
            killer.start()
            self.switch(beam, live=False)
        self.bench.client = own
        killer.join()
        self.bench.daemon.start()
        self.recover(set(self.codes))

    def recover(self, beams: set[str]) -> None:
        """Waits, asking for no switch, until the boards and the state agree on such a beam."""
        deadline = time.monotonic() + 15
        while time.monotonic() < deadline:
            try:
                with beamctl.Client.from_station(self.bench.station, timeout_s=0.5) as client:
                    beam = client.status()["beam"]
            except beamctl.UnreachableError:
                beam = None
            if beam in beams and self.bench.codes() == self.codes[beam]:
                self.confirmed = beam
                self.counts["recovered by itself"] += 1
                return
            time.sleep(0.05)
        self.counts["NOT RECOVERED"] += 1
        print(
            f"Waited for {beams}, and found {beam}. The log ends:\n{self.bench.daemon.log[-1500:]}"
        )


def reset_after_load(board: SimulatedBoard) -> None:
    def answer(command: bytes) -> bytes:
        reply = type(board).answer(board, command)
        if b"LOAD" in command:
            del board.answer
            board.power_up()
        return reply

    board.answer = answer


def run() -> bool:
    with wb.station(2, timeout_s=TIMEOUT_S, boot_s=0) as bench:
        trial = Run(bench)
        trial.switch("left")
        time.sleep(0.3)
        trial.counts.clear()
        for _ in range(SWITCHES):
            trial.step()
    failures = "FALSE OK", "UNANSWERED", "NOT RECOVERED"
    outcomes = "ok", "refused", "lost with the daemon", "recovered by itself", *failures
    for names in (tuple(CHANCES), outcomes):
        wb.table(names, [[trial.counts[name] for name in names]])
    return safe_timing.run() and not any(trial.counts[name] for name in failures)
