"""Real results of every model can be read, tabled, drawn and sent."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
from planted import MODELS, rollout
from report.report_helpers import Page, figures_closed, prose, words  # noqa: F401

import twsf_xr as tw

pytestmark = [pytest.mark.usefixtures("figures_closed"), pytest.mark.filterwarnings("error")]
DAYS = pd.date_range("2024-01-01", periods=108)
PLAN = {"u10": DAYS[100], "u11": DAYS[102]}
GROUPS = {"west": ["u10", "u11"], "east": ["u12"]}
CALLS = {
    "scheduled": lambda p, **o: p.twsf.effect(4, schedule=PLAN, holidays="US", **o),
    "groups": lambda p, **o: p.twsf.forecast(4, groups=GROUPS, schedule=PLAN, estimand="mean", **o),
    "tuning": lambda p, **o: p.twsf.tune(4, **o),
    "diagnosis": lambda p, **o: p.twsf.diagnose(4, **o),
    "backtest": lambda p, **o: p.twsf.backtest(4, n_origins=1, targets=["u08"], **o),
}

AMONG_THE_CASES = {("tuning", "auto"), ("tuning", "launch"), ("diagnosis", "launch")}


@pytest.fixture(scope="module")
def panel():
    return rollout(units=13, times=DAYS).panel


@pytest.mark.parametrize(
    ("name", "model"), [pair for pair in product(CALLS, MODELS) if pair not in AMONG_THE_CASES]
)
def test_a_summary_a_table_and_a_plot(panel, name, model):
    result = CALLS[name](panel, model=model)
    assert not {"nan", "nan%", "inf", "None"} & set(prose(result).split())
    if "estimate" in result:
        assert (
            np.sort(tw.to_frame(result).estimate).tolist()
            == np.sort(result.estimate, None).tolist()
        )
    figure = tw.plot(result, panel)
    assert all(chart.has_data() for chart in figure.axes)
    assert "cannot be refitted" not in words(figure)


def test_the_opening_sentence_gives_the_total_of_a_plan(panel):
    result = panel.twsf.effect(4, schedule=PLAN)
    assert f"{result.estimate.sum().item():.3g}" in tw.summary(result).paragraphs[0]


@pytest.mark.parametrize(
    "make",
    [
        lambda p: p.twsf.effect(4, schedule=PLAN, model="launch", bounds=(0, 1e4)),
        lambda p: p.twsf.forecast(4, groups=GROUPS, model="twsf", transform=None),
    ],
    ids=["launch", "twsf"],
)
@pytest.mark.slow
def test_a_report(panel, tmp_path, make):
    result = make(panel)
    texts = Page(tw.save_report(result, panel, tmp_path / "page.html").read_text("utf-8")).texts
    assert tw.summary(result).paragraphs[0] in texts
    assert any(text.startswith("The backtest sets") for text in texts)
