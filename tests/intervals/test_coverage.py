"""Intervals at 90% hold the truth about that often, on panels whose truth is known."""

import numpy as np
import pytest
from planted import held, labels, nothing, ramp, rollout, step

import twsf_xr as tw

pytestmark = pytest.mark.slow
GROUPS = {f"g{i}": labels(30)[10 + 5 * i : 15 + 5 * i] for i in range(4)}


def cases(lift, count=12):
    return [rollout(lift, seed=seed, drift=0.008) for seed in range(count)]


def grouped(values):
    return values.reshape(4, 5, -1).sum(axis=1)


@pytest.mark.parametrize(("model", "lift"), [("auto", ramp), ("launch", ramp), ("twsf", step)])
def test_outcomes(model, lift):
    hits = [
        held(case.panel.twsf.forecast(8, model=model, interval="prediction"), case.seen)
        for case in cases(lift, 10)
    ]
    assert 0.83 < np.mean(hits) < 0.97
    assert np.mean(hits, axis=(0, 1)).min() > 0.75


def test_effects_and_expected_outcomes():
    hits = []
    for case in cases(ramp):
        found = case.panel.twsf.effect(8)
        truths = {"": case.treated - case.untreated, "under_state_": case.treated}
        truths["under_reference_"] = case.untreated
        hits.append([held(found, truth, side).mean() for side, truth in truths.items()])
    assert (np.mean(hits, axis=0) > 0.82).all()
    assert (np.mean(hits, axis=0)[1:] < 0.995).all()


def test_no_effect_is_seldom_found_and_a_real_one_mostly():
    def found(lift):
        means = (c.panel.twsf.effect(8, estimand="mean").isel(lead=-1) for c in cases(lift, 8))
        return np.mean([~held(mean, 0) for mean in means])

    assert found(nothing) <= 0.25
    assert found(step) >= 0.8


def test_the_running_totals_of_groups():
    call = {"groups": GROUPS, "estimand": "cumulative", "interval": "prediction"}
    hits = [
        held(case.panel.twsf.forecast(8, **call), grouped(case.seen).cumsum(axis=1))
        for case in cases(ramp, 20)
    ]
    assert 0.8 < np.mean(hits) < 0.99


def test_bands_hold_whole_paths():
    call = {"simultaneous": True, "interval": "prediction"}
    hits = [held(c.panel.twsf.forecast(8, **call), c.seen).all(axis=1) for c in cases(ramp)]
    assert 0.8 < np.mean(hits) < 0.99


def test_another_level():
    call = {"level": 0.5, "interval": "prediction"}
    assert (
        0.4 < np.mean([held(c.panel.twsf.forecast(8, **call), c.seen) for c in cases(ramp)]) < 0.66
    )


def test_noise_that_persists_is_left_out_of_a_confidence_interval():
    shares = []
    for seed in range(6):
        panel = tw.simulate(50, latent=seed, autocorrelation=0.5)[0]
        mean, seen = (
            panel.twsf.forecast(10, anchoring=False, interval=kind).std_error[0, 0]
            for kind in ("confidence", "prediction")
        )
        shares.append(mean / seen)
    assert np.mean(shares) < 0.6


def test_a_confidence_band_allows_for_the_error_in_each_leads_variance():
    panel = rollout(nothing, drift=0).panel
    pointwise, band = (
        panel.twsf.forecast(6, state="control", simultaneous=on).dof for on in (False, True)
    )
    assert band < pointwise / 2
