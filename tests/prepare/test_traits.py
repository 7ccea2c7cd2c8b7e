"""Traits that would be misread."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from planted import labels, rollout

import twsf_xr as tw
from twsf_xr.panel.layout import layout_of
from twsf_xr.prepare.trait_table import traits_of

FLOOR = pd.Series(40 + np.arange(30) * 7 % 30, labels(30), name="floor")


def read(traits):
    return traits_of(layout_of(rollout().panel), traits, 99)


@pytest.mark.parametrize("codes", [[9999], [-999], [9999, 9999], [9999, -999]])
def test_an_adopters_far_value_is_named(codes):
    coded = FLOOR.copy()
    coded.iloc[3 : 3 + len(codes)] = codes
    with pytest.warns(tw.TwsfWarning, match="'floor' reaches -?999+ for .*'u03'"):
        read(coded)


def test_codes_doses_and_arrays_are_read_as_meant():
    assert read((FLOOR % 3).astype(str)).labels == ["floor: 0", "floor: 2"]
    assert read(FLOOR.where(FLOOR.index == "u03", 0)).labels == ["floor"]
    both = xr.DataArray(np.c_[FLOOR, FLOOR**2], {"unit": labels(30), "trait": ["a", "b"]})
    assert read(both.T).labels == ["a", "b"]
    assert read(both.assign_coords(floor=("unit", FLOOR.values)).floor).labels == ["floor"]
    with pytest.warns(tw.TwsfWarning, match="alone in their category"):
        read(FLOOR.astype("category"))


@pytest.mark.parametrize(
    ("traits", "message"),
    [
        (FLOOR.astype(str), "numbers as text"),
        ((100 * FLOOR).map("${:,}".format).mask(FLOOR < 42, "n/a"), "numbers as text"),
        (FLOOR.to_frame().assign(c="k").set_index("c", append=True), "by unit alone"),
        ({"unit": ["u00", "u01"], "floor": [1]}, "makes no table"),
    ],
)
def test_what_cannot_be_read_is_refused(traits, message):
    with pytest.raises(tw.TwsfError, match=message):
        read(traits)
