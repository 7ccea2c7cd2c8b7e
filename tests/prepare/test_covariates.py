"""Drivers that are known in advance."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import BOUNDS, assert_same, nothing_computed
from planted import MODELS, STARTS, as_panel, error, labels, lifted, nothing, sales, step

import twsf_xr as tw

RNG = np.random.default_rng(0)
HEAT = xr.DataArray(RNG.standard_normal(108), {"time": np.arange(108)}, name="heat")
PRICE = xr.DataArray(
    RNG.standard_normal((30, 108)), {"unit": labels(30), "time": np.arange(108)}, name="price"
)


def driven(driver, lift=step):
    expected, noisy = (values * np.exp(0.1 * driver.values) for values in sales())
    return as_panel(lifted(noisy[:, :100], STARTS, lift), STARTS), 1.1 * expected[10:, 100:]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("driver", [HEAT, PRICE], ids=["shared", "by unit"])
def test_a_driver_is_followed(driver, model):
    panel, truth = driven(driver)
    told, untold = (panel.twsf.forecast(8, covariates=c, model=model) for c in (driver, None))
    assert error(told.estimate, truth) < min(0.035, 0.5 * error(untold.estimate, truth))
    assert told.std_error.mean() < untold.std_error.mean()


def test_each_unit_has_its_own_response():
    panel, truth = driven(np.tile([2.0, 0.0], 15)[:, None] * HEAT.broadcast_like(PRICE))
    assert error(panel.twsf.forecast(8, covariates=HEAT).estimate, truth) < 0.03


def test_a_driver_that_rose_at_the_launches_is_kept_out_of_the_effect():
    price = PRICE.copy()
    for row, start in enumerate(STARTS):
        price[row, start:] += 2
    panel, _ = driven(price, nothing)
    for analysis in (tw.effect, tw.impact):
        assert analysis(panel, 8).relative.mean() > 0.1
        assert abs(analysis(panel, 8, covariates=price).relative.mean()) < 0.025


def test_order_extra_labels_and_the_unit_of_measure_do_not_matter():
    panel, _ = driven(PRICE)
    other = PRICE.reindex(unit=["spare", *labels(30)[::-1]], time=np.arange(-5, 120), fill_value=0)
    found = (panel.twsf.forecast(4, covariates=c)[BOUNDS] for c in (PRICE, 50 + 1000 * other.T))
    assert_same(*found, 1e-6)


@pytest.mark.parametrize("analysis", [tw.effect, tw.impact, tw.diagnose])
def test_lazy_drivers_stay_lazy(analysis):
    panel, both = driven(PRICE)[0], xr.merge([HEAT, PRICE])
    with nothing_computed():
        lazy = analysis(panel.chunk(unit=7), 4, covariates=both.chunk(unit=11))
    assert_same(lazy, analysis(panel, 4, covariates=both))


DAYS = pd.date_range("2024-01-01", periods=108)


@pytest.mark.parametrize(
    ("zone", "hour", "given"),
    [
        ("Europe/Berlin", 0, DAYS),
        ("Europe/London", 0, DAYS.date),
        ("America/Denver", 23, DAYS.strftime("%Y-%m-%d")),
        ("Asia/Tokyo", 6, DAYS + pd.Timedelta(hours=6)),
        ("Asia/Tokyo", 0, DAYS - pd.Timedelta(hours=9)),
        (None, 0, DAYS.tz_localize("Asia/Tokyo")),
        ("Asia/Tokyo", 0, DAYS + pd.Timedelta(hours=12)),
        ("Asia/Tokyo", 0, DAYS.strftime("%d/%m/%Y")),
    ],
    ids=[
        "dates",
        "objects",
        "text",
        "local times",
        "UTC",
        "only it has a zone",
        "noon",
        "day first",
    ],
)
@pytest.mark.versions
def test_a_daily_driver_is_matched_across_time_zones(zone, hour, given):
    def forecast(times, labels):
        coords = {"unit": range(30), "time": times[:100]}
        panel = tw.from_array(xr.DataArray(values, coords), adoption={})
        heat = HEAT.assign_coords(time=labels)
        return panel.twsf.forecast(8, state="control", covariates=heat).estimate.values

    values = sales()[1][:, :100] * np.exp(0.1 * HEAT.values[:100])
    local = (DAYS + pd.Timedelta(hours=hour)).tz_localize(zone)
    np.testing.assert_allclose(forecast(local, given), forecast(DAYS, DAYS))


def test_a_driver_that_never_varies_does_no_harm():
    panel, _ = driven(0 * HEAT)
    told, untold = (panel.twsf.forecast(4, covariates=c) for c in (0 * HEAT + 3, None))
    assert error(told.estimate, untold.estimate.values) < 0.005


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (HEAT[:106], "106.*107"),
        (HEAT.where(HEAT.time != 104), "104"),
        (PRICE.drop_sel(unit="u20"), "u20"),
        (HEAT.rename(time="day"), "time"),
        (HEAT.values, "DataArray"),
    ],
    ids=["short", "a gap ahead", "a unit missing", "no time", "no labels"],
)
def test_what_is_missing_is_named(covariates, message):
    with pytest.raises(tw.TwsfError, match=message):
        driven(HEAT)[0].twsf.forecast(8, covariates=covariates)
