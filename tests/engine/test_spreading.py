"""The cases of a backtest and the searches of a design go to a cluster, and show progress."""

import dask
import pytest
from helpers import PAPER, assert_same, small_panel

import twsf_xr as tw
from twsf_xr import _progress
from twsf_xr.engine import runner
from twsf_xr.models.interface import Model
from twsf_xr.models.registry import MODELS

CALLS = {
    "backtest": lambda panel: tw.backtest(panel, 3, n_origins=1, **PAPER).compute(),
    "design": lambda panel: tw.design(panel, [3, 5], size=[1, 2, 3], top=2),
}
STEPS = {"backtest": ("backtest", "run_trial"), "design": ("designing", "best")}


@pytest.fixture(scope="module")
def panel():
    return small_panel([38, 40, 40, 42, 44, 47, 50, 50], units=20)


@pytest.fixture
def watched(monkeypatch):
    monkeypatch.setattr(_progress, "watched", lambda: True)
    monkeypatch.setattr(runner, "_BAR", {"delay": 0})


@pytest.mark.parametrize("lazy", [False, True], ids=["in memory", "lazy"])
@pytest.mark.parametrize("name", CALLS)
def test_the_steps_run_on_a_cluster(panel, client, cluster, name, lazy, watched, capsys):
    with dask.config.set(scheduler="synchronous"):
        expected = CALLS[name](panel)
    capsys.readouterr()
    cluster.scheduler.transition_log.clear()
    assert_same(CALLS[name](panel.chunk(unit=4) if lazy else panel), expected)
    done = [
        entry[0]
        for entry in cluster.scheduler.transition_log
        if entry[1:3] == ("processing", "memory") and dask.utils.key_split(entry[0]) in STEPS[name]
    ]
    assert len(done) == (6 if name == "design" else 8)
    # A lazy backtest is computed by its caller, under dask's own bar.
    assert ("100%" in capsys.readouterr().err) == (name == "design" or not lazy)


@pytest.mark.parametrize(("name", "lazy"), [("backtest", 0), ("design", 0), ("design", 1)])
def test_progress_shows_without_a_cluster(panel, name, lazy, watched, capsys):
    CALLS[name](panel.chunk(unit=4) if lazy else panel)
    assert f"{STEPS[name][0]}: 100%" in capsys.readouterr().err


def test_a_fault_on_a_worker_reaches_the_caller(panel, client):
    with pytest.raises(ZeroDivisionError):
        tw.backtest(panel, 3, n_origins=1, baseline=lambda history, horizon: 1 / 0)


def test_a_model_that_only_the_caller_has_registered_reaches_the_workers(
    panel, client, monkeypatch
):
    class OneMore(Model):
        def predict(self, targets):
            return targets.untreated.mean + 1

    monkeypatch.setitem(MODELS, "one more", OneMore)
    found = tw.backtest(panel, 3, n_origins=1, model="one more", targets=["u05", "u06"])
    assert float((found.estimate - found.untreated).mean()) == pytest.approx(1)
