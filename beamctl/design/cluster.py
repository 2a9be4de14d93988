"""Running jobs on a Dask cluster."""

import pickle
import time
from collections.abc import Sequence
from typing import Any

from threadpoolctl import threadpool_limits

from beamctl.array.model import ArrayModel
from beamctl.design.cache import search_digest
from beamctl.design.jobs import TICK_S, Job, Results, Runner, Tick
from beamctl.errors import BeamctlError, InputError
from beamctl.profile.codebook import Beam

_CONNECT_S = 10
_WITHOUT_WORKERS_S = 120


def on_cluster(address: str) -> Runner:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install beamctl[cluster].") from None
    dask: Any = distributed

    def run(array: ArrayModel, jobs: Sequence[Job], tick: Tick) -> Results:
        try:
            client = dask.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except ValueError as error:
            raise InputError(f"--scheduler {address}: {error}.") from None
        except OSError:
            raise BeamctlError(f"No Dask scheduler answers at {address}.") from None
        with client:
            # As a task, not scattered data, the array can be made again when its worker dies.
            shared = client.submit(pickle.loads, pickle.dumps(array))
            futures = client.map(
                _run_on_worker, jobs, array=shared, search=search_digest(), pure=False
            )
            pending, staffed = dict(zip(futures, jobs, strict=True)), time.monotonic()
            while pending:
                for future in [future for future in pending if future.done()]:
                    yield pending.pop(future), _result(future, address)
                tick(0)
                if client.status != "running":
                    raise BeamctlError(f"Lost the Dask scheduler at {address}.")
                if client.scheduler_info().get("workers"):
                    staffed = time.monotonic()
                elif time.monotonic() - staffed > _WITHOUT_WORKERS_S:
                    raise BeamctlError(f"The Dask scheduler at {address} has no workers.")
                time.sleep(TICK_S)

    return run


def _result(future: Any, address: str) -> list[Beam]:
    try:
        beams: list[Beam] = future.result()
    except Exception as error:
        raise BeamctlError(f"A job failed on the cluster at {address}: {error!r}") from None
    return beams


def _run_on_worker(job: Job, array: ArrayModel, search: str) -> list[Beam]:
    if search != search_digest():
        raise BeamctlError("this worker has another release of beamctl")
    # For good: a search that ends would otherwise lift the limit for those in other threads.
    threadpool_limits(1)
    return job.run(array)
