"""Sweeps on worker processes, over TCP."""

import os
import signal

import dask
import pytest
import xarray as xr

import twsf_xr as tw
from twsf_xr.study.checkpoint import Checkpoint

GIVEN = {"lags": 25, "unit_rank": 4, "time_rank": 8, "inference": "plugin"}
SETTINGS = GIVEN | {"horizon": 3, "method": ["direct", "recursive"], "unit_rank": [4, 26]}
SMALL = {"n": 25, "n_max": 25}
DRAWS = {"n_latent": 6, "n_noise": 2, "batch_size": 1}


def in_memory(*arguments, **options):
    with dask.config.set(scheduler="sync"):
        return tw.sweep(*arguments, **options)


def tasks_run(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.parametrize("more", [{}, {"simultaneous": True}], ids=["quick", "general"])
def test_a_cluster_gives_the_in_memory_result(more, client, tmp_path):
    before = sum(tasks_run(client).values())
    study = tw.sweep(SMALL, SETTINGS | more, store=tmp_path, **DRAWS)
    assert sum(tasks_run(client).values()) - before >= 12
    xr.testing.assert_identical(study, in_memory(SMALL, SETTINGS | more, **DRAWS))


def test_panels_are_drawn_on_the_workers(client, tmp_path):
    def process(**arguments):
        (tmp_path / str(os.getpid())).touch()
        return tw.simulate(**arguments)

    tw.sweep(SMALL | {"chunks": 1}, GIVEN, process=process, **DRAWS)
    drew = {int(path.name) for path in tmp_path.iterdir()}
    assert drew and drew <= set(client.run(os.getpid).values())


def test_an_error_in_the_process_reaches_the_caller(client):
    def broken(**draw):
        raise ZeroDivisionError("in the process")

    with pytest.raises(ZeroDivisionError, match="in the process"):
        tw.sweep(None, GIVEN, process=broken, **DRAWS)


def test_a_sweep_begun_on_a_cluster_resumes_without_it(client, tmp_path, monkeypatch):
    save = Checkpoint.save

    def save_and_stop(*part):
        save(*part)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Checkpoint, "save", save_and_stop)
        tw.sweep(SMALL, SETTINGS, store=tmp_path, **DRAWS)
    assert len(list(tmp_path.glob("parts/*.npz"))) == 1
    resumed = in_memory(SMALL, SETTINGS, store=tmp_path, **DRAWS)
    xr.testing.assert_identical(resumed, in_memory(SMALL, SETTINGS, **DRAWS))


def test_a_worker_killed_mid_sweep_changes_nothing(client, tmp_path):
    workers, killed = set(client.run(os.getpid).values()), tmp_path / "killed"

    def fatal_once(*, latent, replication, **arguments):
        if (latent, replication) == (3, 0) and os.getpid() in workers and not killed.exists():
            killed.write_text(str(os.getpid()))
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return tw.simulate(latent=latent, replication=replication, **arguments)

    study = tw.sweep(SMALL, SETTINGS, process=fatal_once, **DRAWS)
    client.wait_for_workers(2, timeout=60)
    assert int(killed.read_text()) in workers - set(client.run(os.getpid).values())
    xr.testing.assert_identical(study, in_memory(SMALL, SETTINGS, process=fatal_once, **DRAWS))
