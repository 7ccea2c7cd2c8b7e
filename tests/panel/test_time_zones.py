import numpy as np
import pandas as pd
import pytest
from panel.sample_tables import (
    NEW_YEAR,
    panel_over,
)

from twsf_xr.errors import TwsfError


@pytest.mark.parametrize("zone", ["Europe/Paris", "UTC+05:30"])
@pytest.mark.parametrize("frequency", ["h", "D"])
def test_the_zone_is_kept_and_adoption_is_read_in_it(zone, frequency):
    times = pd.date_range("2021-10-30", periods=60, freq=frequency, tz=zone)
    text = [time.isoformat() for time in times]
    named = {} if zone == "UTC+05:30" else {"timezone": zone}
    for labels, options in ((times, {}), (text, named)):
        panel = panel_over(labels, adoption={"a": "2021-11-01"}, **options)
        np.testing.assert_array_equal(panel["time"], times.tz_convert(None))
        assert panel["time"].attrs["timezone"] == panel.attrs["timezone"] == zone
        assert panel["adopted"][0] == pd.Timestamp("2021-11-01", tz=zone).to_datetime64()


def test_local_times_that_a_clock_change_repeats_are_refused():
    with pytest.raises(TwsfError, match="02:00:00 in `time` is skipped or repeated"):
        panel_over(pd.date_range("2021-10-31", periods=5, freq="h"), timezone="Europe/Paris")
    with pytest.raises(TwsfError, match="Unknown time zone"):
        panel_over(NEW_YEAR, timezone="Europe/Atlantis")
