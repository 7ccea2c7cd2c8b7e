import numpy as np
import pandas as pd
import pytest
from sample_files import (
    LONG,
)

from twsf_xr.io.files.read import read_panel

pytestmark = pytest.mark.filterwarnings("error")


GEOLIFT = dict.fromkeys(["chicago", "portland"], "2021-04-01")


REAL = {
    "guanajuato_crime_ssc.csv": ("idunico time hom_all_rate Policial", None, (33, 264, 11)),
    "walmart_weekly_sales.csv": ("store week sales", None, (45, 143, 0)),
    "geolift_test_data.csv": ("location date Y", GEOLIFT, (40, 105, 2)),
    "california_prop99.csv": ("state year PacksPerCapita treated", None, (39, 31, 1)),
    "repgermany.dta": ("country year gdp", {"West Germany": 1990}, (17, 44, 1)),
    "castle.dta": ("sid year homicide post", None, (50, 11, 21)),
    "mpdta.csv": ("countyreal year lemp", "first.treat", (500, 5, 191)),
}


@pytest.mark.parametrize("name", REAL)
def test_real_panels_load(name, real_data):
    columns, adoption, expected = REAL[name]
    arguments = dict(zip(LONG, columns.split(), strict=False))
    panel = read_panel(real_data / "panels" / name, **arguments, adoption=adoption)
    assert (*panel.shape[:2], panel["adopted"].count()) == expected


def test_real_county_counts_load(real_data):
    folder, columns = real_data / "nfl", {"time": "date", "outcome": "cases", "cumulative": True}
    markets = read_panel(
        folder / "county_cases.csv", unit="market", adoption=folder / "openings.csv", **columns
    )
    assert (*markets.shape[:2], markets["adopted"].count()) == (30, 300, 19)
    totals = pd.read_csv(folder / "county_cases.csv").groupby(["market", "date"]).cases.sum()
    np.testing.assert_array_equal(markets.sum("state"), np.diff(totals.unstack()))
    assert "04013" in read_panel(folder / "county_cases.csv", unit="fips", **columns)["unit"]
    assert read_panel(folder / "county_cases_extra.csv", unit="fips", **columns).sizes["unit"] == 10


def test_real_rollouts_look_clean(real_data):
    paths = sorted((real_data / "rollouts").glob("*.csv.gz"))
    assert len(paths) == 16
    for path in paths:
        columns = {name: name for name in ("unit", "time", "outcome")}
        panel = read_panel(path, **columns, adoption="adopted", repair="all")
        assert panel.count() == pd.read_csv(path).outcome.count(), path.name
