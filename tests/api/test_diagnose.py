"""What a forecast rests on, and its checks."""

import literal
import numpy as np
import pytest
from helpers import PAPER, outcomes, panel_of, small_panel
from numpy.testing import assert_allclose

from twsf_xr.api.imputed_history import imputed_history


def test_diagnose_shows_the_papers_quantities():
    values = outcomes()[1]
    found = panel_of(values, [40] * 8).twsf.diagnose(3, **PAPER).sel(unit="u09")
    data = values[0, :8, :40], values[0, 9, :40], values[1, :8, 40:]
    paper = literal.treated(*data, np.eye(3)[2], 8, 3, 4, "recursive")
    assert_allclose(found.unit_weights, paper.beta)
    assert_allclose(found.fitted, paper.beta @ data[0])
    assert_allclose(found.variance_terms[-1], paper.rss / paper.dof * np.array(paper.terms))
    assert_allclose(found.unit_leverage[-1], np.linalg.norm(paper.q_beta))
    assert_allclose(found.unit_spectrum, np.linalg.svd(data[0], compute_uv=False))
    assert (found.unit_spectrum > 1.1 * found.unit_noise_edge).sum() == 3
    roots = np.linalg.eigvals(literal.companion(found.time_weights.values[::-1]))
    assert_allclose(found.largest_root, np.abs(roots).max())


def spoil(check, values, rng):
    if check == "fit":
        values[0, -1, :40] = 5 * rng.standard_normal(40)
    elif check == "autocorrelation":
        values[0, -1, :40] += 0.4 * np.sin(np.arange(40) / 9)
    elif check == "unit_transport":
        values[1] += 2 * rng.standard_normal((len(values[1]), 1))
    elif check == "time_transport":
        values[1, :, -4:] += 3 * np.array([1, -1, 1, -1])
    elif check == "dual_leverage":
        values[1] *= 30
    elif check == "unit_leverage":
        values[0, :-1, :40] += 300
    elif check == "weak_factor":
        values[0] += 1.5 * rng.standard_normal(values[0].shape)


@pytest.mark.parametrize(
    "check",
    [
        "fit",
        "autocorrelation",
        "unit_transport",
        "time_transport",
        "dual_leverage",
        "unit_leverage",
        "weak_factor",
    ],
)
@pytest.mark.filterwarnings("ignore:The time rule explodes")
def test_each_check_passes_on_sound_data_and_fails_on_its_fault(check):
    values, call = outcomes(units=21)[1], PAPER | {"time_rank": 5}
    sound = panel_of(values, [40] * 20).twsf.diagnose(3, **call).squeeze("unit")
    assert sound.passed.all()
    assert sound["flags"] == ""
    spoil(check, values, np.random.default_rng(0))
    panel = panel_of(values, [40] * 20)
    spoilt = panel.twsf.diagnose(3, **call).squeeze("unit")
    assert not spoilt.passed.sel(check=check)
    assert spoilt.verdict.sel(check=check) != sound.verdict.sel(check=check)
    assert panel.twsf.forecast(3, **call)["flags"].item() == spoilt["flags"].item() != ""


@pytest.mark.parametrize("settings", [PAPER, {}])
def test_the_imputed_history_is_the_twin_that_was_forecast(settings):
    panel = small_panel()
    imputed = imputed_history(panel.twsf.forecast(3, origin=110, **settings), panel)
    weights = panel.twsf.diagnose(3, origin=110, **settings).unit_weights.values
    assert_allclose(imputed[:, 40:111], weights @ panel.sel(state="treated").values[:8, 40:111])
    assert imputed.count() == 4 * 71
