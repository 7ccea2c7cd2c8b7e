"""Flags mark the exceptions."""

import numpy as np
import pandas as pd
import pytest
from planted import MODELS, rollout, step

import twsf_xr as tw


@pytest.mark.parametrize("model", MODELS)
def test_an_ordinary_panel_has_few_and_a_giant_is_picked_out(model):
    panel = rollout(step).panel.copy(deep=True)
    assert (panel.twsf.forecast(8, model=model)["flags"] != "").mean() <= 0.25
    panel.loc[{"unit": "u20"}] *= 1000
    flags = panel.twsf.forecast(8, model=model)["flags"]
    assert flags.unit[flags.str.contains("unusual size")].values.tolist() == ["u20"]


@pytest.mark.slow
def test_most_targets_of_real_rollouts_have_none(real_data):
    shares = {}
    for name, horizon in (
        pd.read_csv(real_data / "rollouts/catalog.csv").set_index("name").horizon.items()
    ):
        table = pd.read_csv(
            real_data / f"rollouts/{name}.csv.gz",
            dtype={"unit": str},
            keep_default_na=False,
            na_values={"outcome": "", "adopted": ""},
        )
        if not pd.api.types.is_numeric_dtype(table.time):
            table = table.assign(
                time=pd.to_datetime(table.time), adopted=pd.to_datetime(table.adopted)
            )
        adoption = table.groupby("unit").adopted.first().dropna()
        eve = adoption.sort_values().iloc[int(0.75 * len(adoption))]
        values = table[table.time < eve].set_index(["unit", "time"]).outcome.to_xarray()
        adoption = adoption[(adoption < eve) & adoption.index.isin(values.unit.values)]
        found = tw.from_array(values, adoption=adoption.to_dict()).twsf.forecast(horizon)
        shares[name] = (found["flags"] != "")[found.status == "ok"].mean().item()
    assert len(shares) == 16
    assert np.median(list(shares.values())) < 0.25, shares
    assert sum(share > 0.75 for share in shares.values()) <= 3, shares
