import dask
import dask.dataframe
import numpy as np
import pytest
import xarray as xr
from panel.sample_tables import (
    DAYS,
    build,
    observed,
    table,
)

from twsf_xr.errors import TwsfError, TwsfWarning
from twsf_xr.panel.build import from_array, from_frame


def test_from_array_equals_from_frame():
    panel = build(table())
    shuffled = observed().isel(time=[5, 0, 3, 1, 2, 4]).T
    xr.testing.assert_identical(from_array(shuffled, adoption=panel["adopted"][::-1]), panel)
    labelled = shuffled.assign_coords(adopted=panel["adopted"])
    xr.testing.assert_identical(from_array(labelled, adoption="adopted"), panel)


def test_from_array_reads_nothing_and_keeps_further_dimensions():
    def refuse(*args, **kwargs):
        raise AssertionError("computed")

    array = observed().drop_isel(time=1).expand_dims(replication=[7, 8])
    with dask.config.set(scheduler=refuse):
        lazy = from_array(array.chunk(unit=2, time=2, replication=1), adoption={"c": DAYS[3]})
    assert lazy.dims == ("unit", "time", "state", "replication")
    assert lazy.isel(replication=1, unit=2).count("time").values.tolist() == [2, 3]
    xr.testing.assert_identical(lazy.compute(), from_array(array, adoption={"c": DAYS[3]}))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda da: da.values, "DataArray"),
        (lambda da: da.rename(unit="store"), "rename"),
        (lambda da: da.drop_vars("time"), "missing on `time`"),
        (lambda da: da.isel(unit=[0, 0]), "repeat: 'a'"),
        (lambda da: da.isel(time=[0, 1, 1]), "2021-03-02 repeats"),
        (lambda da: da + np.inf, "infinite"),
    ],
)
def test_bad_arrays_are_refused(change, message):
    with pytest.raises(TwsfError, match=message):
        from_array(change(observed()), adoption={})


def test_the_advice_for_text_reads_a_bound():
    array = observed().astype(object)
    array[0, 0] = "<1"
    with pytest.raises(TwsfError, match=r"da.to_dataframe\('y'\) to from_frame"):
        from_array(array, adoption={})
    with pytest.warns(TwsfWarning, match="bound"):
        panel = from_frame(array.to_dataframe("y"), unit="unit", time="time", outcome="y")
    assert panel[0, 0, 0] == 0.5
