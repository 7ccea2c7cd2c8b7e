"""The example that chooses the next launches."""

import runpy
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).resolve().parents[2] / "examples" / "next_markets.py"


def test_the_example_chooses_well_and_says_how_sure_it_is(capsys):
    tables = runpy.run_path(str(EXAMPLE))["main"]()
    printed = capsys.readouterr().out
    markets = tables["contrast"].index.tolist()
    assert f"Answer: launch points in {', '.join(markets)}." in printed
    assert "the best is points in" in printed

    points = tables["ranking"].xs("points", level="state")
    assert points["truth"][markets].sum() > 0.95 * points["truth"].nlargest(3).sum()
    assert (tables["contrast"]["lower"] > 0).all()
    for table in tables.values():
        assert table["estimate"].to_numpy() == pytest.approx(table["truth"].to_numpy(), rel=0.25)

    launch, band = tables["launch"].iloc[-1], tables["band"].iloc[-1]
    assert launch["truth"] == pytest.approx(points["truth"][markets].sum())
    assert band["lower"] < launch["lower"] < launch["upper"] < band["upper"]
