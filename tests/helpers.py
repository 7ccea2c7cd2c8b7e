"""Small panels with known contents."""

from contextlib import contextmanager

import dask
import numpy as np
import pytest
import xarray as xr

import twsf_xr as tw

PAPER = {"lags": 8, "unit_rank": 3, "time_rank": 4, "inference": "plugin"}
PAPER_EFFECT = PAPER | {"control_lags": 6, "control_rank": 4}
EITHER_INFERENCE = pytest.mark.parametrize(
    "settings", [PAPER_EFFECT, {}], ids=["paper", "defaults"]
)
BOUNDS = ["estimate", "std_error", "lower", "upper"]


def outcomes(units=12, periods=120, noise=0.1, seed=0, level=3.0):
    """Rank-3 series of two harmonics, as (state, unit, time): expected, and with noise."""
    rng = np.random.default_rng(seed)
    t = np.arange(periods)
    basis = np.array([f(t * 2 * np.pi / p) for p in (7, 23) for f in (np.sin, np.cos)])
    loadings = np.c_[np.ones(units), 0.5 * rng.standard_normal((units, 2))]
    expected = level + loadings @ rng.standard_normal((2, 3, 4)) @ basis
    return expected, expected + noise * rng.standard_normal(expected.shape)


def panel_of(values, adopted):
    """The observed panel of (state, unit, time) values; the first units adopt at ``adopted``."""
    _, units, periods = values.shape
    starts = np.r_[adopted, np.full(units - len(adopted), np.inf)]
    observed = np.where(np.arange(periods) >= starts[:, None], values[1], values[0])
    labels = [f"u{i:02d}" for i in range(units)]
    array = xr.DataArray(observed, {"unit": labels, "time": np.arange(periods)})
    return tw.from_array(array, adoption=dict(zip(labels, adopted, strict=False)))


def small_panel(adopted=(40,) * 8, **options):
    return panel_of(outcomes(**options)[1], adopted)


def ragged_panel(seed):
    """Staggered, drifting, of unequal sizes, and with scattered gaps."""
    rng = np.random.default_rng(seed)
    values = outcomes(16, 90, noise=0.3, seed=seed, level=10.0)[1]
    values = (values + 0.1 * rng.standard_normal((16, 90)).cumsum(axis=1)) * rng.lognormal(
        size=(16, 1)
    )
    values[:, rng.random((16, 90)) < 0.03] = np.nan
    return panel_of(values, rng.integers(25, 70, 7).tolist())


def with_values(panel, value, **where):
    changed = panel.copy(deep=True)
    changed.loc[where] = value
    return changed


def assert_same(first, second, rtol=1e-8):
    """Whole results agree: numbers to rounding, and everything else exactly."""
    assert set(first.variables) == set(second.variables)
    first, second = first.compute(), second.compute()
    for name, variable in first.variables.items():
        other = second.variables[name]
        assert variable.dims == other.dims, name
        if variable.dtype.kind == "f":
            scale = np.nanmax(np.abs(np.nan_to_num(variable.values, posinf=0)), initial=0)
            np.testing.assert_allclose(variable, other, rtol, rtol * scale, err_msg=name)
        elif variable.dtype.kind == "M":
            np.testing.assert_array_equal(variable, other, err_msg=name)
        else:
            assert variable.values.tolist() == other.values.tolist(), name


@contextmanager
def nothing_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        yield
