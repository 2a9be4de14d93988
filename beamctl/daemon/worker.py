"""The process that computes for a daemon: codebooks, steered beams, patterns and runs."""

import contextlib
import logging
import os
import pickle
import threading
import warnings
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Any, BinaryIO

from beamctl.collector import collect_less_often
from beamctl.control.actions import BeginRun, Compute, KeepBeam, LoadBeams, SteerBeam, TakeReading
from beamctl.control.events import Computed
from beamctl.errors import BeamctlError, BeamctlWarning, InputError, RefusedError
from beamctl.protocol.replies import INTERNAL, Refusal
from beamctl.system import be_nice

if TYPE_CHECKING:
    from beamctl.daemon.beam_models import BeamModels

log = logging.getLogger(__name__)
# Several at once would take every core, and the daemon's threads would queue for one.
_ONE_PATTERN = threading.Lock()
# The daemon's threads then get a core at once, and a busy machine still leaves these a quarter.
_NICENESS = 5
# More than the daemon has jobs, with those that are cancelled and have yet to notice.
_MOST_THREADS = 256


class _ToDaemon(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        # Standard output itself goes to the log, so that no stray print breaks a message.
        self._pipe = os.fdopen(os.dup(1), "wb")
        os.dup2(2, 1)

    def send(self, message: object) -> None:
        data = pickle.dumps(message)
        assert self.lock is not None
        with self.lock, contextlib.suppress(OSError):
            self._pipe.write(data)
            self._pipe.flush()

    def emit(self, record: logging.LogRecord) -> None:
        self.send((record.levelno, "%s", self.format(record)))


def _run(order: Compute, models: "BeamModels", stop: threading.Event, daemon: _ToDaemon) -> None:
    def tick(_: float) -> None:
        if stop.is_set():
            raise BeamctlError("cancelled")

    work = order.work
    result: Any
    try:
        if isinstance(work, LoadBeams):
            result = models.load(work, tick)
        elif isinstance(work, SteerBeam):
            result = models.steer(work, tick)
        elif isinstance(work, KeepBeam):
            result = models.keep(work)
        elif isinstance(work, BeginRun):
            result = models.runs.begin(order.job, work, models.opened(work.model))
        elif isinstance(work, TakeReading):
            result = models.runs.read(work, models.opened(work.model), stop)
        else:
            with _ONE_PATTERN:
                result = models.predict(work)
    except RefusedError as error:
        result = Refusal.of(error)
    except BeamctlError as error:
        result = Refusal("bad_profile" if isinstance(error, InputError) else "internal", str(error))
    except BaseException as error:
        log.error("a computation failed", exc_info=error)
        result = INTERNAL
    if not stop.is_set():
        daemon.send(Computed(order.job, result))
    stop.set()


def _die(error: BaseException | None) -> None:
    log.error("a thread of the process that computes has failed", exc_info=error)
    os._exit(1)


def _die_if_failed(job: Future[None]) -> None:
    if (error := job.exception()) is not None:
        _die(error)


def _taken_from_stdin() -> BinaryIO:
    """On Windows, loading a library or starting a process hangs while a thread reads stdin."""
    orders = os.fdopen(os.dup(0), "rb")
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        os.dup2(nothing.fileno(), 0)
    return orders


def main() -> None:
    collect_less_often()
    # Imported only now, since it brings NumPy.
    from beamctl.daemon.beam_models import BeamModels

    # The daemon then fails this process's jobs, and starts another.
    threading.excepthook = lambda failure: _die(failure.exc_value)
    daemon = _ToDaemon()
    logging.basicConfig(format="%(message)s", handlers=[daemon])
    logging.getLogger("beamctl").setLevel(logging.INFO)
    warnings.simplefilter("default", BeamctlWarning)
    warnings.showwarning = lambda message, *_, **__: log.warning("%s", message)
    stops: dict[int, threading.Event] = {}
    # They are used again, since starting one takes a good part of a quick reading's time.
    nice_threads = ThreadPoolExecutor(_MOST_THREADS, "job", be_nice, (_NICENESS,))
    orders, model = _taken_from_stdin(), b""
    with contextlib.suppress(EOFError, pickle.UnpicklingError):
        models = BeamModels(pickle.load(orders))
        while True:
            order = pickle.load(orders)
            stops = {job: stop for job, stop in stops.items() if not stop.is_set()}
            if isinstance(order, Compute):
                if not isinstance(order.work, LoadBeams):
                    model = order.work.model or model
                    order = replace(order, work=replace(order.work, model=model))
                stops[order.job] = threading.Event()
                arguments = order, models, stops[order.job], daemon
                if isinstance(order.work, LoadBeams):
                    threading.Thread(target=_run, args=arguments, daemon=True).start()
                else:
                    nice_threads.submit(_run, *arguments).add_done_callback(_die_if_failed)
            elif order.job in stops:
                stops[order.job].set()
    os._exit(0)


if __name__ == "__main__":
    main()
