"""``baseline=`` takes the place of the built-in untreated forecast."""

import os

import numpy as np
import pytest
from helpers import assert_same, with_values
from numpy.testing import assert_allclose
from planted import error, rollout, step

import twsf_xr as tw


def last_week(history, horizon):
    return history[:, -7:][:, np.arange(horizon) % 7]


@pytest.fixture(scope="module")
def case():
    return rollout(step)


@pytest.fixture
def statsforecast_models():
    if os.environ.get("TWSF_NEEDS_STATSFORECAST") == "1":
        from statsforecast import models

        return models
    return pytest.importorskip("statsforecast.models")


def test_a_function_gives_the_untreated_forecast_and_the_donors_the_effect(case):
    found = case.panel.twsf.effect(8, model="launch", baseline=last_week)
    history = case.panel.sel(state="control").values[10:]
    assert_allclose(found.under_reference, last_week(history, 8), rtol=1e-9)
    assert abs(found.relative.mean() - 0.1) < 0.025
    assert found.attrs["baseline"] == "last_week"


def test_a_poor_baseline_gets_a_wider_interval(case):
    def stale(history, horizon):
        return np.repeat(history[:, :1], horizon, axis=1)

    good, poor = (
        case.panel.twsf.forecast(8, model="launch", baseline=given, interval="prediction")
        for given in (last_week, stale)
    )
    assert poor.std_error.mean() > 1.5 * good.std_error.mean()


def test_a_function_is_given_no_gap_and_cannot_spoil_the_panel(case):
    def careless(history, horizon):
        assert np.isfinite(history).all()
        made = last_week(history, horizon)
        history[:] = -1
        return made

    panel = with_values(case.panel, np.nan, unit="u20", time=[5, 96])
    before = panel.copy(deep=True)
    found = panel.twsf.forecast(8, baseline=careless)
    assert error(found.estimate, case.treated) < 0.05
    assert panel.identical(before)


def test_it_works_lazily(case):
    found = (p.twsf.effect(4, baseline=last_week) for p in (case.panel.chunk(unit=7), case.panel))
    assert_same(*found)


def test_a_target_that_the_baseline_fails_on_is_not_called_ok(case):
    def fussy(history, horizon):
        return np.where(history[:, -1:] > 1e4, np.nan, last_week(history, horizon))

    panel = case.panel.copy(deep=True)
    panel.loc[{"unit": "u20"}] *= 1000
    found = panel.twsf.forecast(4, model="launch", baseline=fussy)
    assert (found.upper.notnull().all("lead") == (found.status == "ok")).all()
    assert (found.status.drop_sel(unit="u20") == "ok").all()


@pytest.mark.parametrize(
    ("baseline", "message"),
    [
        ("ets", "must be a statsforecast model"),
        (dict, "must be a statsforecast model"),
        (lambda history, horizon: history[:, -1], "units × horizon"),
        (lambda history, horizon: np.full((len(history), horizon), np.nan), "`baseline`"),
        (lambda history, horizon: np.full((len(history), horizon), np.inf), "`baseline`"),
        (lambda history, horizon: np.full((len(history), horizon), "a"), "`baseline`"),
    ],
)
def test_what_is_no_forecaster_is_refused(case, baseline, message):
    with pytest.raises(tw.TwsfError, match=message):
        case.panel.twsf.forecast(4, baseline=baseline)


def test_a_statsforecast_model_gives_its_own_forecast(case, statsforecast_models):
    model = statsforecast_models.SimpleExponentialSmoothing(alpha=0.3)
    found = case.panel.twsf.effect(4, model="launch", baseline=model)
    history = case.panel.sel(state="control").values[10:]
    expected = [model.forecast(y=series.copy(), h=4)["mean"] for series in history]
    assert_allclose(found.under_reference, expected, rtol=1e-6)
    assert np.isfinite(found.upper).all()
