"""No analysis reads past its origin."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import assert_same
from planted import MODELS, STARTS, as_panel, labels, lifted, ramp, sales

import twsf_xr as tw

DAYS, LAST = pd.date_range("2024-01-01", periods=100), 69
VALUES = lifted(sales(14, 100)[1], STARTS, ramp)
PRICE = xr.DataArray(sales(14, 100, seed=1)[1], {"unit": labels(14), "time": DAYS}, name="price")
KNOWN = {"covariates": PRICE, "holidays": {"fair": DAYS[[20, 72, 90]]}}
CALLS = [
    *((analysis, {"model": model}) for analysis in (tw.forecast, tw.effect) for model in MODELS),
    (tw.effect, {"inference": "plugin"}),
    (tw.effect, KNOWN),
    (tw.effect, {"schedule": DAYS[72], "groups": {"g": ["u09", "u12"]}}),
    (tw.tune, {}),
    (tw.diagnose, {}),
    (tw.backtest, {"n_origins": 1, "targets": ["u00", "u06"]}),
    (tw.impact, {}),
    (tw.impact, KNOWN),
    (tw.power, {"lift": 0.03}),
]


@pytest.mark.filterwarnings("ignore:The time rule explodes")
@pytest.mark.parametrize(
    ("analysis", "options"), CALLS, ids=[f"{f.__name__}-{'-'.join(o)}" for f, o in CALLS]
)
def test_a_spoilt_future_gives_what_no_future_does(analysis, options):
    spoilt = as_panel(np.where(np.arange(100) > LAST, -1e9, VALUES), STARTS, DAYS)
    past = as_panel(VALUES[:, : LAST + 1], [start for start in STARTS if start <= LAST], DAYS)
    assert_same(analysis(spoilt, 5, origin=DAYS[LAST], **options), analysis(past, 5, **options))
