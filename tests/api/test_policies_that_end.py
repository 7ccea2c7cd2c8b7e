"""Spells: measuring a carry-over, foretelling a campaign, and what stopping would do."""

import numpy as np
import pytest
import xarray as xr
from helpers import PAPER, assert_same
from numpy.testing import assert_allclose
from planted import labels, rollout, sales, step

import twsf_xr as tw

FADING = 0.1 * 0.5 ** np.arange(6)
SPELLS = {f"u{i:02}": [(30 + 4 * i, 35 + 4 * i)] for i in range(10)}


def campaigns(spells=SPELLS, after=FADING, seed=0):
    """+20% in each spell, from its first time to its last, and the lifts ``after`` it."""
    values = sales(periods=100, seed=seed, noise=0.01, drift=0.002)[1]
    for unit, own in spells.items():
        for first, last in own:
            values[int(unit[1:]), first : None if last is None else last + 1] *= 1.2
            if last is not None:
                values[int(unit[1:]), last + 1 : last + 1 + len(after)] *= 1 + after[: 99 - last]
    array = xr.DataArray(values, {"unit": labels(30), "time": np.arange(100)})
    return tw.from_array(array, adoption=spells, reversals="keep")


def test_impact_follows_a_launch_through_its_end():
    found = campaigns().twsf.impact(10)
    assert (found.active == (found.lead <= 6)).all()
    assert_allclose(found.relative.mean("unit"), [0.2] * 6 + [*FADING[:4]], atol=0.015)
    assert_allclose(found.overall, found.estimate.where(found.active).mean())
    assert_allclose(found.carryover, found.estimate.where(~found.active).mean())
    assert_allclose(found.total, found.estimate.sum())
    assert 0 < found.carryover_lower < found.carryover_upper < found.overall_lower


def test_a_promotion_that_pulled_sales_forward_has_a_total_near_zero():
    found = campaigns(after=np.full(6, -0.2)).twsf.impact(12)
    assert found.overall_lower > 0 > found.carryover_upper
    assert abs(found.overall_relative) < 0.01


def test_each_spell_is_measured_by_itself():
    panel = campaigns({"u00": [(30, 35), (70, 72)], "u01": [(40, 43), (47, 50)], "u02": [(60, 61)]})
    first, second = (panel.twsf.impact(10, spell=spell) for spell in (1, 2))
    assert first.estimate.count("lead").values.tolist() == [10, 7, 10]
    assert second.time.sel(lead=1).values.tolist() == [70, 47]
    assert_allclose(second.relative.sel(unit="u00")[:4], [0.2, 0.2, 0.2, 0.1], atol=0.04)


def test_a_unit_is_a_control_again_only_after_the_washout():
    panel = campaigns({"u00": [(50, 55)], "u01": [(60, None)]})
    weights = [
        panel.twsf.impact(4, targets="u01", weights=True, washout=washout).weight[0, 0]
        for washout in (5, 4, None)
    ]
    assert weights[0] == 0 and weights[1] != 0 and weights[2] == weights[1]


def test_a_campaign_is_foretold_with_the_donors_carry_over():
    found = campaigns().twsf.effect(10, duration=4)
    assert found.sizes["unit"] == 30 and found.n_stopped == 10
    assert_allclose(found.relative.mean("unit"), [0.2] * 4 + [*FADING], atol=0.015)
    assert (found.active == (found.lead <= 4)).all()
    assert (found.flags == "").all()


def test_each_target_may_have_its_own_start_and_duration():
    plan = {"duration": {"u20": 2}, "schedule": {"u20": 102, "u21": 100}}
    found = campaigns().twsf.effect(6, targets=["u20", "u21"], **plan)
    assert_allclose(found.relative, [[0, 0, 0.2, 0.2, 0.1, 0.05], [0.2] * 6], atol=0.015)


def test_if_no_donor_has_stopped_the_assumption_is_flagged():
    found = rollout(step).panel.twsf.effect(6, duration=4)
    assert (found.estimate.sel(lead=[5, 6]) == 0).all() and (found.estimate[:, :4] > 0).all()
    assert all("carry-over assumed" in flags for flags in found.flags.values)


@pytest.mark.parametrize("chunked", [False, True])
def test_what_stopping_would_do(chunked):
    running = {"u10": [(50, None)], "u11": [(70, None)], "u12": [(97, None)]}
    panel = campaigns(SPELLS | running)
    asked = {"state": "control", "reference": "treated", "targets": list(running)}
    found = (panel.chunk(unit=4) if chunked else panel).twsf.effect(4, **asked)
    assert_allclose(found.relative, np.tile((1 + FADING[:4]) / 1.2 - 1, (3, 1)), atol=0.02)
    untreated = sales(periods=100, noise=0.01, drift=0.002)[0][10:13, 93:97]
    assert_allclose(found.under_reference, 1.2 * untreated, rtol=0.05)
    with pytest.raises(tw.TwsfError, match="'u20' are not in state 'treated'"):
        panel.twsf.effect(4, **asked | {"targets": ["u10", "u20"]})


def test_twsf_leaves_out_those_that_stopped_and_says_so():
    lasting = {f"u{i}": [(50, None)] for i in range(10, 16)}
    panel = campaigns(SPELLS | lasting)
    found = panel.twsf.forecast(3, targets="u20", **PAPER)
    assert "u00 (spell ended)" in found.left_out.item()
    alone = panel.drop_sel(unit=list(SPELLS)).twsf.forecast(3, targets="u20", **PAPER)
    assert_allclose(found.upper, alone.upper)
    with pytest.raises(tw.InfeasibleError, match="have stopped"):
        campaigns().twsf.forecast(3, model="twsf")


def test_an_end_after_the_origin_is_not_known():
    running = {
        unit: [(first, last if last < 50 else None)] for unit, ((first, last),) in SPELLS.items()
    }
    later, then = campaigns(), campaigns(running).sel(time=slice(50))
    assert_same(later.twsf.effect(4, duration=2, origin=50), then.twsf.effect(4, duration=2))
    assert_same(later.twsf.impact(8, origin=50), then.twsf.impact(8))


def test_a_backtest_and_several_origins_know_who_was_untreated():
    panel = campaigns()
    found = panel.twsf.forecast(2, origin=[60, 80], targets=["u07", "u20"])
    assert (found.status == "ok").values.tolist() == [[False, True], [True, True]]
    tried = panel.twsf.backtest(3, targets=["u08"], n_origins=1)
    assert abs(tried.estimate / tried.actual - 1).max() < 0.06


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 0}, "whole number"),
        ({"duration": {"nowhere": 3}}, "nowhere"),
        ({"washout": -1}, "from 0 up"),
        ({"duration": 3, **PAPER}, "calibrated"),
    ],
    ids=str,
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(tw.TwsfError, match=message):
        rollout().panel.twsf.forecast(4, **options)


@pytest.mark.parametrize(("last", "flags"), [(92, ""), (97, "in its washout")])
def test_a_targets_own_spell_and_washout_are_neither_followed_nor_called_missing(last, flags):
    panel, asked = campaigns(SPELLS | {"u20": [(88, last)]}), {"targets": "u20", "washout": 6}
    found, clean = (p.twsf.forecast(3, state="control", **asked) for p in (panel, campaigns()))
    assert_allclose(found.estimate, clean.estimate, rtol=0.015)
    assert found.filled == 0 and found.flags == flags
    wild = panel.where((panel.unit != "u20") | ~panel.time.isin([last + 1, last + 2]), panel * 1.05)
    wild.loc[{"unit": "u20", "time": 80}] = panel.loc[{"unit": "u20", "time": 80}] = np.nan
    first, second = (p.twsf.forecast(3, state="control", **asked) for p in (panel, wild))
    assert_allclose(first.estimate, second.estimate, rtol=1e-3)
    assert first.filled == 1


def test_diagnose_and_power_leave_the_washout_out_too():
    panel = campaigns(SPELLS | {"u20": [(0, 97)]})
    assert panel.twsf.diagnose(3, targets="u20").status.item().endswith("lower `washout`")
    with pytest.raises(tw.InfeasibleError, match="lower `washout`"):
        panel.twsf.power(3, targets="u20")


def test_a_backtest_finds_origins_within_spells_that_are_over():
    spells = {f"u0{i}": [(60, 65)] for i in range(3)} | {"u03": [(20, 25)]}
    tried = campaigns(spells).twsf.backtest(3, n_origins=1, model="launch")
    donors = tried.sel(case=tried.role == "donor")
    assert (donors.origin == 62).all() and abs(donors.estimate / donors.actual - 1).max() < 0.06
    with pytest.raises(tw.InfeasibleError, match="within those spells"):
        campaigns({"u00": [(60, 65)], "u01": [(60, 65)]}).twsf.backtest(3, origin=[80])


@pytest.mark.parametrize(
    ("analysis", "options"),
    [
        (tw.impact, {"spell": 2}),
        (tw.effect, {}),
        (tw.effect, {"neighbours": {"u00": "u01"}}),
        (tw.power, {}),
        (tw.design, {"size": 2}),
        (tw.design, {"size": 2, "include": "u00"}),
    ],
)
def test_an_error_that_the_washout_causes_names_it(analysis, options):
    panel = campaigns({u: [(20, 22), (30 + i, 32 + i)] for i, u in enumerate(labels(30))})
    with pytest.raises(tw.TwsfError, match="`washout`") as raised:
        analysis(panel, 4, washout=90, **options)
    assert "`neighbours`" not in str(raised.value)


def test_so_does_the_status_of_an_adopter_whose_past_it_hides():
    found = campaigns({"u00": [(0, 50), (53, 60)], "u01": [(9, 9), (53, 60)]}).twsf.impact(
        4, spell=2
    )
    assert found.status[0].item().endswith("lower `washout`") and found.status[1] == "ok"
