import pytest
import xarray as xr
from sample_files import (
    CSV,
    NAMES,
    PANEL,
)

from twsf_xr.errors import TwsfError
from twsf_xr.io.files.read import read_panel

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    "schedule",
    [
        "store,opened\nNA,2020-12-31\nSão Paulo,2021-01-01\n04013,\n",
        "Openings\n\nOpened;Shop\n31.12.2020;NA\n01.01.2021; São Paulo\nnever;04013\n",
        "store,manager,kick_off\nNA,Ann,31 Dec 2020\nSão Paulo,Bo,1 Jan 2021\n",
    ],
)
def test_adoption_from_a_second_file(schedule, save):
    second = save(schedule, "opened.csv")
    for adoption in (second, str(second)):
        xr.testing.assert_identical(read_panel(save(CSV), **NAMES, adoption=adoption), PANEL)


def test_a_schedule_with_arms_and_two_columns_of_times(save):
    second = save("store,planned,opened,plan\nNA,2020-01-01,2020-12-31,gold\n", "opened.csv")
    with pytest.raises(TwsfError, match="adoption_column"):
        read_panel(save(CSV), **NAMES, adoption=second)
    panel = read_panel(save(CSV), **NAMES, adoption=second, adoption_column="opened", arm="plan")
    assert panel.sel(state="gold").count("time").values.tolist() == [0, 3, 0]


def test_a_schedule_without_a_header_does_not_lose_its_first_unit(save):
    second = save("NA,2020-12-31\nSão Paulo,2021-01-01\n", "opened.csv")
    with pytest.raises(TwsfError, match="no header"):
        read_panel(save(CSV), **NAMES, adoption=second)
