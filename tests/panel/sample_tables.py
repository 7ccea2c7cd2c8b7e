"""Small tables with known contents, and short ways to make panels of them."""

import warnings

import numpy as np
import pandas as pd

from twsf_xr.panel.build import from_frame

DAYS = pd.date_range("2021-03-01", periods=6)


NEW_YEAR = pd.date_range("2020-12-20", "2021-01-31")


MONTHS = pd.date_range("2019-11-01", periods=16, freq="MS")


def table(times=DAYS):
    """Unit a adopts at the third time, b at the fifth, and c never."""
    rows = [
        (unit, time, 10.0 * i + t, int(t >= start))
        for i, (unit, start) in enumerate({"a": 2, "b": 4, "c": np.inf}.items())
        for t, time in enumerate(times)
    ]
    return pd.DataFrame(rows, columns=["u", "t", "y", "d"])


def build(df, **options):
    flags = {} if "adoption" in options else {"treatment": "d"}
    return from_frame(df, **{"unit": "u", "time": "t", "outcome": "y"} | flags | options)


def observed():
    return build(table()).sum("state").drop_vars(["adopted", "arm"])


def edited(row, **values):
    df = table().astype(dict.fromkeys(values, object))
    df.loc[row, list(values)] = list(values.values())
    return df


def panel_over(times, **options):
    df = pd.DataFrame({"u": "a", "t": times, "y": np.arange(len(times))})[::-1]
    return from_frame(df, unit="u", time="t", outcome="y", **options)


def assert_read_as(labels, times, **options):
    panel = panel_over(labels, **options)
    np.testing.assert_array_equal(panel["time"], times)
    np.testing.assert_array_equal(panel[0, :, 0], np.arange(len(times)))


SHOPS = ["Ayr", "Bath", "Cork", "Derby", "Ely", "Fife", "Hull", "Leek", "St Ives", "Évry"]
WEEKS = pd.date_range("2022-01-03", periods=50, freq="7D")


def shops(times=WEEKS):
    """Steady sales in ten shops, of which the first six adopt half way."""
    rng, steps = np.random.default_rng(1), np.arange(len(times))
    treated = (np.arange(10)[:, None] < 6) & (steps >= len(steps) // 2)
    sales = rng.uniform(150, 400, (10, 1)) * (1 + 0.05 * np.sin(steps / 3) + 0.1 * treated)
    sales = (sales + rng.normal(0, 5, sales.shape)).round()
    columns = {"u": np.repeat(SHOPS, len(steps)), "t": list(times) * 10}
    return pd.DataFrame(columns | {"y": sales.ravel(), "d": treated.ravel().astype(int)})


def warned(df, **options):
    """The panel, and the one message that building it gives."""
    with warnings.catch_warnings(record=True, action="always") as heard:
        panel = build(df, **options)
    (message,) = (str(warning.message) for warning in heard)
    return panel, message
