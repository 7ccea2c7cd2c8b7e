"""Scoring a backtest's forecasts and their rivals."""

import xarray as xr

OURS = "twsf"


def with_scores(cases: xr.Dataset) -> xr.Dataset:
    """Add the scores by lead, over the cases that every forecaster has a value for.

    A rival with no value at all does not count against the rest.
    """
    forecasters = cases["forecaster"]
    forecasts = cases.rename(estimate=OURS)[forecasters.to_numpy().tolist()]
    errors = forecasts.drop_vars("forecaster", errors="ignore").to_dataarray("forecaster")
    errors = (errors - cases["actual"]).assign_coords(forecaster=forecasters)
    absent = errors.isnull().all("case") & (forecasters != OURS)
    scored = (errors.notnull() | absent).all("forecaster")
    count = scored.sum("case")

    def mean(values: xr.DataArray) -> xr.DataArray:
        return values.where(scored, 0).sum("case", skipna=False) / count.where(count > 0)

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
