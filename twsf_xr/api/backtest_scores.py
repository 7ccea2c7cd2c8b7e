"""Scoring a backtest's forecasts and baselines."""

import xarray as xr

FORECASTERS = ("twsf", "own_mean", "twin_mean")


def with_scores(cases: xr.Dataset) -> xr.Dataset:
    """Add the scores by lead, over the cases that every forecaster has a value for."""
    forecasts = cases[["estimate", *FORECASTERS[1:]]].to_dataarray("forecaster")
    errors = (forecasts - cases["actual"]).assign_coords(forecaster=cases["forecaster"])
    scored = errors.notnull().all("forecaster")
    count = scored.sum("case")

    def mean(values: xr.DataArray) -> xr.DataArray:
        return values.where(scored, 0).sum("case") / count.where(count > 0)

    width = cases["upper"] - cases["lower"]
    miss = (cases["lower"] - cases["actual"]).clip(min=0)
    miss = miss + (cases["actual"] - cases["upper"]).clip(min=0)
    return cases.assign(
        n_cases=count,
        mae=mean(abs(errors)),
        rmse=mean(errors**2) ** 0.5,
        bias=mean(errors),
        coverage=mean(miss == 0),
        width=mean(width),
        interval_score=mean(width + 2 / (1 - cases.attrs["level"]) * miss),
    )
