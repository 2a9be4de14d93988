"""The answer to `request/pattern`: what the model says that the boards' codes radiate."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from beamctl.control.controller import Controller
from beamctl.control.request_queue import Answer, refusal_for
from beamctl.errors import RefusedError
from beamctl.protocol.replies import pattern_subject
from beamctl.report.prediction import predicted_cuts

_MOST_WAITING = 8


class Predictor:
    """Works beside the controller, so no switch waits for a drawing."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._waiting = controller, 0
        self._thread = ThreadPoolExecutor(1, "pattern")

    def predict(self, answer: Answer) -> None:
        if self._waiting >= _MOST_WAITING:
            raise RefusedError("busy", f"{_MOST_WAITING} patterns are already being computed")
        served, state = self._controller.served, self._controller.supervisor.state
        subject = pattern_subject(state | {"fingerprint": served.codebook.fingerprint})
        codes = state["attenuator_codes"], state["phase_codes"]
        if None in codes[0] + codes[1]:
            return answer(subject | {"cuts": []})
        setting = self._controller.supervisor.shown

        def compute() -> dict[str, Any]:
            beam = (served.mask(setting), setting.beam.loss_db) if setting else None
            return subject | predicted_cuts(served.station.profile, *codes, beam)

        def done(future: "asyncio.Future[dict[str, Any]]") -> None:
            self._waiting -= 1
            error = future.exception()
            answer(refusal_for(error) if error else future.result())

        self._waiting += 1
        asyncio.get_running_loop().run_in_executor(self._thread, compute).add_done_callback(done)
        return None
