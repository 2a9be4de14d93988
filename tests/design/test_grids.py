import subprocess
import sys
from contextlib import ExitStack

import pytest
from distributed import Client

import beamctl
from beamctl.design.cluster import on_cluster
from beamctl.design.jobs import in_this_process
from beamctl.design.plan import settings_for
from beamctl.design.steering import neighbours
from beamctl.design.synthesize import compute
from beamctl.sim.broker import free_port
from tests.rigs import PENCIL, load


def grid(folder, last, **changes):
    steps = {"azimuth_deg": [-12, last], "azimuth_step_deg": 2}
    return load(folder, beams={"scan": PENCIL | {"grid": steps}}, **changes)


def test_the_codes_are_the_same_at_any_worker_count(tmp_path):
    profile = grid(tmp_path, 0)
    assert beamctl.synthesize(profile, workers=2) == beamctl.synthesize(profile, workers=1)


def test_a_beam_that_starts_from_its_neighbour_is_nearly_as_good_as_one_on_its_own(tmp_path):
    profile, behind_db = grid(tmp_path, 20), []
    assert 10 < len(dict(neighbours(profile))) < len(profile.beam_names)
    for name, beam in list(beamctl.synthesize(profile).beams.items())[1::3]:
        aimed = PENCIL | {"azimuth_deg": profile.masks[name].azimuth_deg}
        alone = beamctl.synthesize(load(tmp_path, beams={"b": aimed})).beams["b"]
        behind_db.append(alone.margin_db - beam.margin_db)
    assert sum(behind_db) / len(behind_db) < 0.3


def test_a_large_grid_can_share_one_taper(tmp_path):
    codebook = beamctl.synthesize(grid(tmp_path, 14, synthesis__shared_amplitudes=True))
    assert codebook.met and len(codebook.beams) == 14
    assert len({tuple(beam.attenuator_codes) for beam in codebook.beams.values()}) == 1


def test_only_what_is_missing_is_computed_again(tmp_path):
    computed = []

    def runner(array, jobs, tick):
        for job, beams in in_this_process(array, jobs, tick):
            yield job, beams
            computed.extend(job.names)
            if len(computed) == 2:
                raise KeyboardInterrupt

    def synth(profile):
        return compute(profile, settings_for(profile), runner, cache_folder=tmp_path / "cache")

    with pytest.raises(KeyboardInterrupt):
        synth(grid(tmp_path, -6))
    synth(grid(tmp_path, -6))
    wider = grid(tmp_path, -4)
    assert synth(wider) == beamctl.synthesize(wider) and computed == wider.beam_names
    next((tmp_path / "cache").iterdir()).write_text("{")
    assert synth(wider) == beamctl.synthesize(wider) and len(computed) == 6


def test_a_cluster_that_loses_a_worker_gives_the_same_codes(tmp_path):
    profile, port = grid(tmp_path, 20), free_port()
    address = f"tcp://127.0.0.1:{port}"
    with ExitStack() as stack:

        def dask(*words):
            loopback = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
            line = [sys.executable, "-m", "dask", *words, *loopback]
            process = stack.enter_context(subprocess.Popen(line, cwd=tmp_path))
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", str(port))
        workers = [dask("worker", address, "--nthreads", "1", "--no-nanny") for _ in range(2)]
        with Client(address, timeout=60) as client:
            client.wait_for_workers(2, timeout=60)

        def progress(share):
            if share > 0:
                workers[0].kill()

        found = compute(profile, settings_for(profile), on_cluster(address), progress)
        assert workers[0].wait(5) == -9
    assert found == beamctl.synthesize(profile)
