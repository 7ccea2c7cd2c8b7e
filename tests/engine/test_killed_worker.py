"""A worker that dies in the middle of a forecast changes no number."""

import os
import signal

import pytest
from helpers import assert_same
from planted import rollout


@pytest.mark.slow
def test_a_worker_killed_mid_forecast_changes_nothing(client, tmp_path):
    workers, killed = set(client.run(os.getpid).values()), tmp_path / "killed"

    def fatal_once(history, horizon):
        # Only a chunk of targets holds the giant, so the fit is done by then.
        if history.max() > 1e5 and len(history) <= 4 and os.getpid() in workers:
            try:
                with killed.open("x") as note:
                    note.write(str(os.getpid()))
            except FileExistsError:
                pass
            else:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return history[:, -7:][:, :horizon]

    panel = rollout().panel.copy(deep=True)
    panel.loc[{"unit": "u21"}] *= 1e4
    call = {"horizon": 4, "baseline": fatal_once, "controls": panel.unit[10:20]}
    found = panel.chunk(unit=4).twsf.effect(**call).compute()
    client.wait_for_workers(2, timeout=60)
    assert int(killed.read_text()) in workers - set(client.run(os.getpid).values())
    assert_same(found, panel.twsf.effect(**call))
